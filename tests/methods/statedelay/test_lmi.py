import mpmath
import numpy as np
import pytest
import scipy.linalg as la

import delaymor as dm
from benchmarks.semidefinite import random_plant, singular_values
from delaymor.errors import MethodError
from tests.state_delay_plants import POINTS, as_dde, peak, stable_yoo, values, varying_gain, yoo


def test_known_values_on_a_stable_variant_of_the_papers_example():
    result = dm.lmi_truncation(stable_yoo(), 2, cost="trace")
    assert result.hsv == pytest.approx([0.8140, 0.3447, 0.1247, 0.0451], abs=3e-4)
    assert result.bound.total == pytest.approx(0.3396, abs=1e-3)
    assert result.error("hinf") == pytest.approx(0.1212, abs=1e-3)
    assert (result.model.order, result.model.rate, set(result.model.delays)) == (2, 0.1, {1})


@pytest.mark.parametrize(("k", "delays"), [(2, 1), (4, 1), (1, 2)])
def test_the_cost_is_that_of_a_semidefinite_solver(k, delays):
    plant = random_plant(4, k, k, abscissa=-0.9, delays=delays)
    result = dm.lmi_truncation(as_dde(plant, 0.3), 2, cost="trace")
    reference = singular_values(plant, 0.3, coprime=False, sweeps=4)
    assert np.sum(result.hsv**2) == pytest.approx(np.sum(reference**2), rel=0.01)


@pytest.mark.parametrize("seed", range(6))
def test_the_bound_holds_for_other_delays(seed):
    plant = random_plant(6, 1 + seed, seed, abscissa=-1, size=0.3, delays=2, shape=(3, 2))
    G = as_dde(plant)
    result = dm.lmi_truncation(G, 1 + seed % 5, cost=("sum", "trace", "tail")[seed % 3])
    errors = [peak(values(G, h) - values(result.model, h)) for h in [(0, 0), (0.3, 7), (50, 2)]]
    assert 0.05 * result.bound.total < max(errors) <= result.bound.total


def test_the_bound_holds_for_a_varying_delay():
    G = as_dde(random_plant(5, 3, abscissa=-1, shape=(3, 2)), rate=0.5)
    result = dm.lmi_truncation(G, 2)
    assert 0 < varying_gain(G, result.model, 0.5) <= result.bound.total


@pytest.mark.parametrize("method", [dm.lmi_truncation, dm.coprime_truncation])
def test_the_certificate_holds_in_sixty_digits(method):
    A, [(F, G)], B, C, _ = random_plant(4, 2, abscissa=-0.8)
    units = 10.0 ** np.array([-5, 0, 2, 6])
    A, Ad = (M * units / units[:, None] for M in (A, F @ G))
    B, C = B / units[:, None], C * units
    proof = method(dm.dde(A, [(Ad, 1)], B, C, rate=0.3), 2).certificate
    assert np.allclose(proof.F @ proof.G, Ad, rtol=1e-12, atol=0)
    sides = (
        (A, B, C, proof.F, proof.G, proof.X, proof.R),
        (A.T, C.T, B.T, proof.G.T, proof.F.T, proof.Y, proof.S),
    )
    with mpmath.workdps(60):
        for side in sides:
            a, b, c, f, g, X, R = map(mpmath.matrix, side)
            W = f * R**-1 * f.T / 0.7 - b * b.T * int(method is dm.coprime_truncation)
            left = a.T * X + X * a + X * W * X + c.T * c + g.T * R * g
            assert max(mpmath.eigsy(left)[0]) < 0 < min(mpmath.eigsy(X)[0])


def test_each_delay_has_its_own_multiplier():
    # A full multiplier would certify this plant, which has a root at +0.52.
    G = dm.dde([[-1]], [([[2]], 0.1), ([[-2]], 2)], [[1]], [[1]])
    assert dm.poles(G)[0].real == pytest.approx(0.52, abs=0.01)
    for attempt in dm.lmi_truncation, dm.delay_independent_bound:
        with pytest.raises(MethodError, match="no certificate found"):
            attempt(G)


@pytest.mark.parametrize(("time", "gain"), [(1e-9, 1), (1e6, 1), (1, 1e-12), (1, 1e12)])
def test_units_do_not_matter(time, gain):
    result = dm.lmi_truncation(stable_yoo(time=time, gain=gain), 2)
    assert result.hsv / gain == pytest.approx(dm.lmi_truncation(stable_yoo(), 2).hsv, rel=0.01)


def test_a_stiff_companion_form():
    den = np.poly(-np.geomspace(1, 1000, 8))
    A, B, C = np.eye(8, k=1), den[-1] * np.eye(8, 1, -7), np.eye(1, 8)
    A[-1] = -den[:0:-1]
    G = dm.dde(A, [(0.6 * B @ C, 1)], B, C)
    result = dm.lmi_truncation(G, 4)
    exact = 1 / (np.polyval(den, POINTS) / den[-1] - 0.6 * np.exp(-POINTS))
    assert np.abs(result.model(POINTS) - exact).max() <= result.bound.total < 0.02


def test_hidden_states_cost_next_to_nothing():
    A, [(F, G)], B, C, D = random_plant(3, 2, abscissa=-1)
    twice = [la.block_diag(M, M) for M in (A, F @ G)]
    plant = dm.dde(twice[0], [(twice[1], 1)], np.vstack([B, B]), np.hstack([C, C]), D)
    result = dm.lmi_truncation(plant, tol=1e-3)
    assert result.model.order == 3
    assert peak(values(plant) - values(result.model)) < 1e-6


@pytest.mark.parametrize("cost", ["sum", "tail"])
def test_tol_picks_the_lowest_order(cost):
    G = as_dde(random_plant(10, 2, abscissa=-1))
    result, budget = dm.lmi_truncation(G, tol=0.02, cost=cost), 0.02 * dm.norm(G, "hinf")
    assert result.bound.total <= budget < 2 * result.hsv[result.model.order - 1 :].sum()
    with pytest.warns(dm.DelaymorWarning, match="raise max_order"):
        assert dm.lmi_truncation(G, tol=1e-6, max_order=2).model.order == 2


def test_an_order_that_drops_nothing():
    result = dm.lmi_truncation(stable_yoo(), 9)
    assert result.bound.total == 0
    assert "none of the plant's 4 states" in result.notes[0]
    assert peak(values(result.model) - values(stable_yoo())) < 1e-13


def test_a_zero_plant():
    G = dm.dde(-np.eye(3), [(np.full((3, 3), 0.1), 1)], np.ones((3, 1)), np.zeros((1, 3)))
    assert dm.lmi_truncation(G).model(1j) == 0


def test_input_delays_descriptor_form_and_names_are_kept():
    A, [(Ad, _)], B, C, _ = stable_yoo().state_delay_form()
    E = np.eye(4) + np.eye(4, k=1)
    G = dm.dde(E @ A, [(E @ Ad, 1)], E @ B, C, E=E, rate=0.1) * dm.tf("exp(-3s)")
    result = dm.lmi_truncation(G.labelled(input_names="valve"), 2)
    expected = dm.lmi_truncation(stable_yoo(), 2).model(POINTS) * np.exp(-3 * POINTS)
    assert result.model(POINTS) == pytest.approx(expected, abs=2e-3)
    assert result.model.input_names == ("valve",)


def test_without_a_state_delay_it_is_balanced_truncation():
    result, plain = (f("exp(-s)/(s+1)^5", 2) for f in (dm.lmi_truncation, dm.balanced_truncation))
    assert result.model(POINTS) == pytest.approx(plain.model(POINTS))
    assert (result.bound.total, result.certificate) == (plain.bound.total, None)


SHORT = dm.dde([[-2, 0], [0, -0.9]], [([[-1, 0], [-1, -1]], 0.846)], [[-0.5], [1]], [[1, 1]])
DISCRETE = dm.dde(np.diag([0.5, 0.1]), [(0.1 * np.eye(2), 2)], [[1], [1]], [[1, 1]], dt=1)


@pytest.mark.parametrize(
    ("G", "cause", "method"),
    [
        (SHORT, "no certificate found", "structured_truncation"),
        (SHORT, "no certificate found", "balanced_truncation"),
        (yoo(), "no certificate found", "coprime_truncation"),
        (dm.dde([[-2]], [([[1]], 1)], [[1]], [[1]], rate=1), "below 1", "structured_truncation"),
        (dm.tf("(1 + exp(-2s))/(s + 2 + exp(-s))"), "not of the form", "structured_truncation"),
        (DISCRETE, "continuous time", "balanced_truncation"),
    ],
)
def test_a_refusal_names_a_method_that_works(G, cause, method):
    with pytest.raises(MethodError, match=f"{cause}.*dm.{method}"):
        dm.lmi_truncation(G, 1)
    assert getattr(dm, method)(G, 1).model.order == 1


def test_an_unknown_cost():
    with pytest.raises(MethodError, match='"sum", "trace"'):
        dm.lmi_truncation(stable_yoo(), 2, cost="best")
