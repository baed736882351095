import numpy as np
import pytest
import scipy.sparse as sp

import delaymor as dm
from benchmarks.semidefinite import random_plant
from delaymor.errors import MethodError
from tests.state_delay_plants import POINTS, as_dde, peak, stable_yoo, values, yoo


def heated_rod(n):
    T = sp.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(n, n))
    S, B = sp.diags_array(np.sin(np.linspace(0, np.pi, n))).tocsc(), np.full((n, 1), n**-0.5)
    return dm.dde(((n - 1) / np.pi) ** 2 * T - 2 * S, [(2 * S[:, ::-1], 1)], B, B.T)


@pytest.mark.parametrize("time", [1e-9, 1, 1e6])
@pytest.mark.parametrize("h", [0.5, 1.55])
def test_the_gramian_of_a_delayed_integrator(h, time):
    G = dm.dde([[0]], [([[-1 / time]], h * time)], [[1 / time]], [[1]])
    exact = np.cos(h) / (2 * (1 - np.sin(h)))
    assert dm.structured_truncation(G, 1).hsv == pytest.approx([exact], rel=1e-5)


def test_the_values_are_those_of_plain_quadrature():
    G = as_dde(random_plant(5, 3, abscissa=-0.7, delays=2))
    A, terms, B, C, _ = G.state_delay_form()
    omega = np.tan(angles := (np.arange(4000) + 0.5) * np.pi / 8000)
    resolvent = values(dm.dde(A, terms, np.eye(5), np.eye(5)), points=1j * omega)
    weighted = resolvent / np.cos(angles)[:, None, None] / np.sqrt(8000)
    P, Q = (np.sum(Z @ Z.conj().mT, axis=0).real for Z in (weighted @ B, (C @ weighted).mT))
    expected = np.sort(np.sqrt(np.linalg.eigvals(P @ Q).real))[::-1]
    assert dm.structured_truncation(G, 2).hsv == pytest.approx(expected, rel=1e-3)


def test_a_plant_that_needs_a_short_delay():
    A, pairs, B, C, _ = random_plant(8, 2, abscissa=0, size=0.1)
    G = dm.dde(A, [(pairs[0][0] @ pairs[0][1] - np.eye(8), 0.4)], B, C)
    with pytest.raises(MethodError, match="no certificate found"):
        dm.lmi_truncation(G)
    result = dm.structured_truncation(G, tol=0.02)
    assert result.stable and result.bound is None and set(result.model.delays) == {0.4}
    error = peak(values(G) - values(result.model))
    assert result.error("hinf") == pytest.approx(error, rel=0.01)
    lower = dm.structured_truncation(G, result.model.order - 1)
    assert result.error("hinf", relative=True) <= 0.02 < lower.error("hinf", relative=True)
    assert dict(result.details())["measured H-infinity error"] == f"{result.error('hinf'):.4g}"


def test_delays_anywhere_stay_where_they_are():
    L = dm.tf("0.5 exp(-s)/((s+1)(0.1s+1)(0.05s+1)^2)")
    G = dm.feedback(L) * dm.tf("exp(-2s)")
    result = dm.structured_truncation(G, 2)
    assert result.model.order == 2 and np.array_equal(result.model.delays, G.delays)
    # Reducing the open loop and closing it again has the same structure.
    other = dm.feedback(dm.balanced_truncation(L, 2).model) * dm.tf("exp(-2s)")
    errors = [np.abs(model(POINTS) - G(POINTS)).max() for model in (result.model, other)]
    assert errors[0] < 1.2 * errors[1]


@pytest.mark.parametrize("G", ["1/(s+1)^5", "exp(-s)/(s+1)^5"])
def test_without_a_loop_it_is_balanced_truncation(G):
    result, plain = dm.structured_truncation(G, 2), dm.balanced_truncation(G, 2)
    assert result.model(POINTS) == pytest.approx(plain.model(POINTS), abs=1e-5)


def test_a_large_sparse_plant():
    G = heated_rod(10_000)
    result, s = dm.structured_truncation(G, tol=1e-3), np.array([0, 1j, 4j, 30j])
    assert result.stable and result.model.order <= 4 and set(result.model.delays) == {1}
    assert np.abs(result.model(s) - G(s)).max() <= 1e-3 * G.dcgain()
    certified = dm.lmi_truncation(G, 3)
    assert certified.bound.estimated
    assert np.abs(certified.model(s) - G(s)).max() <= certified.bound.total < 1e-3


def test_an_unstable_result_is_reported():
    # Delayed feedback steadies this oscillator, but cannot steady a single state.
    G = dm.dde([[0, 1], [-1, 0.1]], [([[0, 0], [-0.2, 0]], 4)], [[0], [1]], [[1, 0]])
    assert dm.is_stable(G)
    with pytest.warns(dm.DelaymorWarning, match="unstable"):
        result = dm.structured_truncation(G, 1)
    assert not result.stable and dm.poles(result.model)[0].real > 0


def test_limits():
    assert "minimal model" in dm.structured_truncation(stable_yoo(), 7).notes[-1]
    with pytest.warns(dm.DelaymorWarning, match="raise max_order"):
        dm.structured_truncation(stable_yoo(), tol=1e-9, max_order=2)
    with pytest.raises(MethodError, match=r"unstable.*dm\.coprime_truncation"):
        dm.structured_truncation(yoo(), 2)
    for G in "exp(-sqrt(s))", dm.sample("1/(s+1)^2", 0.1):
        with pytest.raises(MethodError, match=r"dm\.balanced_truncation"):
            dm.structured_truncation(G, 1)
