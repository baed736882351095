import numpy as np
import pytest
import scipy.linalg as la

import delaymor as dm
from benchmarks.semidefinite import random_plant, singular_values
from delaymor.errors import MethodError
from tests.state_delay_plants import POINTS, as_dde, peak, values, varying_gain, yoo

LAGS = "1/((s - 0.2)(s + 1)^6)"


def points(G):
    return POINTS[1:] if G.dt is None else np.exp(1j * np.linspace(0.01, np.pi, 300))


def assert_factors_fit(result, exact=True):
    """The factors give the two plants, and their distance is within the bound."""
    s, (p, m) = points(result.model), result.model.shape
    both = [factor.response(s) for factor in (result.factor, result.reduced_factor)]
    outside = np.exp(-s[:, None] * result.outside) if result.outside.any() else np.ones((1, 1))
    for F, G in list(zip(both, (result.original, result.model), strict=True))[not exact :]:
        if result.left:
            ratio = outside[:, :, None] * np.linalg.solve(F[:, :, m:], F[:, :, :m])
        else:
            ratio = F[:, :p] @ np.linalg.inv(F[:, p:]) * outside[:, None]
        assert ratio == pytest.approx(G.response(s), rel=1e-7, abs=1e-9)
    assert peak(both[0]) <= 1 + 1e-8
    assert peak(both[0] - both[1]) <= result.bound.total


def test_the_papers_example():
    result = dm.coprime_truncation(yoo(), 3, cost="trace")
    assert result.hsv == pytest.approx([0.9853, 0.5217, 0.3749, 0.1085], abs=1e-3)
    assert result.bound.total == pytest.approx(0.217, abs=5e-4)
    assert result.factor_error == pytest.approx(0.076, abs=5e-4)
    printed = [[0.3640, 0.3833, 0.0982], [-0.0784, -0.2575, 0.9385], [0.0060, -0.9655, -0.2621]]
    assert np.poly(result.model.A) == pytest.approx(np.poly(printed), abs=3e-3)
    assert result.model.dcgain() == pytest.approx(-0.930, abs=3e-3)
    assert "not of the plant" in str(result.bound)
    assert "not on the plant" in result.notes[0]
    assert ("factor error", f"{result.factor_error:.4g}") in result.details()


def test_the_other_costs_lower_the_bound():
    bounds = [dm.coprime_truncation(yoo(), 3, cost=cost).bound.total for cost in ("sum", "tail")]
    assert bounds == pytest.approx([0.1571, 0.1099], abs=2e-3)


@pytest.mark.parametrize(("k", "delays"), [(2, 1), (4, 1), (1, 2)])
def test_the_cost_is_that_of_a_semidefinite_solver(k, delays):
    plant = random_plant(4, k, k, delays=delays)
    result = dm.coprime_truncation(as_dde(plant, 0.1), 2, cost="trace")
    reference = singular_values(plant, 0.1, coprime=True)
    assert np.sum(result.hsv**2) == pytest.approx(np.sum(reference**2), rel=0.01)


@pytest.mark.parametrize("seed", range(5))
def test_the_bound_holds_for_other_delays(seed):
    G = as_dde(random_plant(6, 3, seed, size=0.2, delays=2, shape=(3, 2)), rate=0.1)
    result = dm.coprime_truncation(G, 1 + seed)
    assert_factors_fit(result)
    for h in (0, 0), (0.3, 7), (50, 2):
        full, reduced = values(result.factor, h), values(result.reduced_factor, h)
        assert peak(full - reduced) <= result.bound.total
        assert peak(full) <= 1 + 1e-12


def test_the_bound_holds_for_a_varying_delay():
    result = dm.coprime_truncation(as_dde(random_plant(5, 3, shape=(3, 2)), rate=0.5), 3)
    assert 0 < varying_gain(result.factor, result.reduced_factor, 0.5) <= result.bound.total
    assert 0.5 < varying_gain(result.factor, 0 * result.factor, 0.5) <= 1


@pytest.mark.parametrize("kind", ["state delay", "rational", "discrete"])
def test_factors_and_their_bezout_partners(kind):
    plant = A, _, B, C, D = random_plant(5, 2, size=0.2, delays=2, shape=(3, 2))
    dt = 0.1 if kind == "discrete" else None
    G = as_dde(plant, 0.3) if kind == "state delay" else dm.ss(A, B, C, D, dt=dt)
    f, s = dm.coprime_factors(G), points(G)
    N, M, X, Y, Nl, Ml, Xl, Yl = (
        part.response(s) for part in (f.N, f.M, f.X, f.Y, f.Nl, f.Ml, f.Xl, f.Yl)
    )
    assert peak(N @ np.linalg.inv(M) - G.response(s)) < 1e-8
    assert peak(np.linalg.solve(Ml, Nl) - G.response(s)) < 1e-8
    assert peak(X @ N + Y @ M - np.eye(2)) < 1e-8
    assert peak(Nl @ Xl + Ml @ Yl - np.eye(3)) < 1e-8
    assert all(dm.is_stable(part) for part in (f.right, f.left, f.X, f.Xl))
    gains = np.hstack([np.linalg.svd(F.response(s), compute_uv=False) for F in (f.right, f.left)])
    assert gains.max() <= 1 + 1e-9
    assert (gains.min() > 1 - 1e-9) == (kind != "state delay")


@pytest.mark.parametrize("G", ["exp(-s)/(s-1)", yoo() * dm.tf("exp(-s)"), "exp(-sqrt(s))"])
def test_factors_need_a_plant_without_outer_delays(G):
    with pytest.raises(MethodError, match="approximate_delays"):
        dm.coprime_factors(G)


def test_without_delay_the_values_are_those_of_the_normalised_factors():
    A, _, B, C, _ = random_plant(6, 1)
    X = la.solve_continuous_are(A, B, C.T @ C, np.eye(2))
    Y = la.solve_continuous_are(A.T, C.T, B @ B.T, np.eye(2))
    squares = np.sort(la.eigvals(X @ Y).real)[::-1]
    result = dm.coprime_truncation(dm.ss(A, B, C), 3)
    assert result.hsv == pytest.approx(np.sqrt(squares / (1 + squares)), rel=1e-6)
    assert result.bound.total == pytest.approx(2 * result.hsv[3:].sum())
    assert_factors_fit(result)


@pytest.mark.parametrize(
    ("G", "delay"),
    [
        (LAGS, 2),
        ("1/(s (s + 1)^5)", 1.5),
        (f"exp(-s) * {LAGS}", "keep"),
        (f"exp(-s) * {LAGS}", 0),
        (f"1 + {LAGS}", 0.5),
        (dm.sample(LAGS, 0.5), 3),
        ([[LAGS], ["1/(s+1)^3"]], [2, 0.5]),
        ([[LAGS, "1/(s+1)^3"]], dm.Delays(inputs=[2, 0.5])),
        ([["exp(-s)/(s-1)", "exp(-2s)/(s+1)^3"]], "keep"),
        (dm.ss(np.diag([1, -1, -2, -4]), np.eye(4, 2) + 1, np.eye(2, 4) + 1,
               input_delay=[0, 1], output_delay=[2, 0.5]), "keep"),
        ([["exp(-s)/(s-0.2)"], ["exp(-s)/(s+1)^2"]], 0),
        (yoo() * dm.tf("exp(-2s)"), "keep"),
    ],
)  # fmt: skip
def test_delays_of_the_result(G, delay):
    result = dm.coprime_truncation(G, 3, delay=delay)
    assert result.model.order == 3
    assert_factors_fit(result)
    if isinstance(delay, int | float) and isinstance(result.model, dm.StateSpace):
        assert (result.model.output_delay + result.model.input_delay == delay).all()


def test_a_delay_in_the_numerator_pays():
    none, some, best = (dm.coprime_truncation(LAGS, 2, delay=delay) for delay in (0, 2, "auto"))
    assert list(some.bound.terms) == ["head", "truncation"]
    assert best.factor_error < some.factor_error < none.factor_error / 2


def test_another_delay_replaces_a_state_delay():
    result = dm.coprime_truncation(yoo(), 3, delay=0)
    assert isinstance(result.model, dm.StateSpace)
    assert result.bound.estimated
    assert_factors_fit(result, exact=False)


@pytest.mark.parametrize("G", [yoo(), LAGS])
def test_tol_is_on_the_factors(G):
    result = dm.coprime_truncation(G, tol=0.2)
    assert result.bound.total <= 0.2 < 2 * result.hsv[result.model.order - 1 :].sum()


def test_a_bound_too_large_to_be_of_use_is_pointed_out():
    results = [dm.coprime_truncation(LAGS, order) for order in (1, 3)]
    assert ["guarantees nothing" in result.notes[-1] for result in results] == [True, False]


def test_static_and_cancelling_plants():
    assert dm.coprime_truncation(2, 1).model.dcgain() == pytest.approx(2)
    hidden = dm.ss(np.diag([1, -2]), [[0], [1]], [[1, 1]])
    assert dm.coprime_truncation(hidden, 1).model(1j) == pytest.approx(1 / (1j + 2))


def test_refusals():
    # The input cannot reach the second state, which is stable only for delays below 6.2.
    G = dm.dde([[1, 1], [0, -0.9]], [([[0, 0], [0, -1]], 1)], [[1], [0]], [[1, 0]])
    with pytest.raises(MethodError, match=r"no certificate found.*dm\.reduce.*delay=0"):
        dm.coprime_truncation(G, 1)
    assert dm.coprime_truncation(G, 1, delay=0).model(1j) == pytest.approx(1 / (1j - 1))
    square = dm.ss(-np.eye(2), np.eye(2), np.ones((2, 2)))
    with pytest.raises(MethodError, match="both sides"):
        dm.coprime_truncation(square, 1, delay=dm.Delays([0, 1], [1, 0]))
