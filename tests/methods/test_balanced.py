import numpy as np
import pytest
import scipy.linalg as la
import slycot
from numpy.testing import assert_allclose

import delaymor as dm
from benchmarks.plants import dense_pipe, duct
from delaymor.errors import MethodError
from tests.hard_plants import hard_plant, values

POINTS = np.array([0.1j, 1j, 2 + 5j])
FOUR_LAGS = dm.ss(-np.diag([1.0, 2, 3, 4]), np.ones((4, 1)), np.ones((1, 4)))
ALL = [
    dm.balanced_truncation,
    dm.balanced_residualization,
    dm.hankel_approximation,
    dm.modal_truncation,
    dm.modal_residualization,
]


@pytest.mark.parametrize(("domain", "dt"), [("C", None), ("D", 0.2)])
def test_agreement_with_slicot(domain, dt):
    A, B, C = hard_plant("plain", 4, discrete=dt is not None, n=20, shape=(3, 2))
    D = np.arange(6.0).reshape(3, 2)
    plant = dm.ss(A, B, C, D, dt=dt)
    _, *truncated, hsv = slycot.ab09ad(domain, "B", "N", 20, 2, 3, A, B, C, nr=5)
    result = dm.balanced_truncation(plant, 5)
    assert_allclose(result.hsv, hsv, atol=1e-11 * hsv[0])
    assert_allclose(result.model.response(POINTS), values(truncated, POINTS) + D, rtol=1e-8)
    assert result.bound.total == pytest.approx(2 * hsv[5:].sum(), rel=1e-9)


def test_residualization_agrees_with_slicot():
    A, B, C = hard_plant("plain", 4, n=20, shape=(3, 2))
    _, *held, D, _, _ = slycot.ab09nd("C", "B", "N", 20, 2, 3, A, B, C, np.zeros((3, 2)), nr=5)
    found = dm.balanced_residualization(dm.ss(A, B, C), 5).model.response(POINTS)
    assert_allclose(found, values(held, POINTS) + D, rtol=1e-8)


def test_discrete_residualization_holds_the_weak_states_of_slicots_balanced_model():
    A, B, C = hard_plant("plain", 4, discrete=True, shape=(3, 2))
    _, *whole, _ = slycot.ab09ad("D", "B", "N", 8, 2, 3, A, B, C, nr=8)
    held = dm.residualize_states(dm.ss(*whole, dt=1), range(5)).model
    found = dm.balanced_residualization(dm.ss(A, B, C, dt=1), 5).model
    assert_allclose(found(POINTS), held(POINTS), rtol=1e-8)


def test_both_gramians_of_the_balanced_realization_are_the_singular_values():
    result = dm.balanced_realization(dm.ss(*hard_plant("non-minimal", 1), input_delay=2))
    G = result.model
    assert (G.order, G.input_delay[0], result.notes) == (5, 2, ())
    for A, B in (G.A, G.B), (G.A.T, G.C.T):
        gramian = la.solve_continuous_lyapunov(A, -B @ B.T)
        assert_allclose(gramian, np.diag(result.hsv[:5]), atol=1e-10)


def test_a_stable_plant_needs_no_schur_form(monkeypatch):
    monkeypatch.delattr(la, "schur")
    assert dm.balanced_truncation(dm.ss(*dense_pipe(80)), 6).model.order == 6


def test_a_large_sparse_plant_with_a_searched_delay():
    result = dm.balanced_truncation(dm.ss(*duct(200, 12)), 3, delay="auto")
    assert result.error("hinf") <= min(result.bound.total, 0.03)
    assert "stand-in" in result.bound.terms


@pytest.mark.parametrize("method", ALL)
@pytest.mark.parametrize("order", [1, 2, 9])
def test_a_hidden_state_is_never_returned(method, order):
    result = method(dm.ss([[-1, 0], [0, -2]], [[1], [0]], [[1, 1]]), order)
    assert result.model.order == 1
    assert_allclose(result.model(POINTS), 1 / (POINTS + 1), rtol=1e-13)
    assert "minimal model" in result.notes[0]


@pytest.mark.parametrize("method", ALL)
def test_a_tolerance_that_no_lower_order_meets(method):
    result = method(FOUR_LAGS, tol=1e-12)
    assert result.model.order == 4
    assert "no order below" in result.notes[0]


@pytest.mark.parametrize("options", [{"tol": 1e-9, "max_order": 2}, {"delay": 3}])
def test_a_missed_tolerance_warns(options):
    with pytest.warns(dm.DelaymorWarning, match="was not met"):
        dm.balanced_truncation(FOUR_LAGS, **options)


@pytest.mark.parametrize("method", ALL)
@pytest.mark.parametrize("gain", [0, 2])
def test_a_static_plant_stays_as_it_is(method, gain):
    result = method(dm.tf([gain], [1], delay=1), 1)
    assert (result.model.order, result.model.dcgain(), result.bound.total) == (0, gain, 0)


@pytest.mark.parametrize("method", ALL[:3])
def test_a_plant_with_coefficients_from_1e_5_to_1e_31_reduces_to_every_order(method):
    # fmt: off
    num = [9.9400435e-13, 2.67602795e-11, 2.31058712e-10, 1.15119493e-09, 5.04635153e-09,
           1.34066064e-08, 2.11938725e-08, 2.39940325e-08, 2.05897777e-08, 1.17092854e-08,
           4.71236875e-09, 1.19497537e-09, 1.90815347e-10, 1.00655454e-11, 1.47388887e-13,
           8.40314881e-16, 1.67195685e-18]
    den = [9.43513863e-11, 6.05312352e-08, 7.92752628e-07, 5.23764693e-06, 1.82502556e-05,
           1.24355899e-05, 8.68206174e-06, 2.73818482e-06, 4.29133144e-07, 3.85554417e-08,
           1.62631575e-09, 8.41098151e-12, 9.85278302e-15, 4.07646645e-18, 5.55496497e-22,
           3.06560494e-26, 5.98908988e-31]
    # fmt: on
    s = 1j * np.append(np.logspace(-7, 3, 200), 0)
    exact = np.polyval(num, s) / np.polyval(den, s)
    for order in range(1, 10):
        result = method(dm.tf(num, den), order)
        assert np.linalg.eigvals(result.model.A).real.max() < 0
        assert np.abs(result.model(s) - exact).max() <= result.bound.total


@pytest.mark.parametrize("method", ALL[:3])
@pytest.mark.parametrize("order", [1, 2, 3])
def test_a_cut_through_equal_values_is_stable_and_counts_them_once(method, order):
    result = method(dm.tf([1, -20, 180, -840, 1680], [1, 20, 180, 840, 1680]), order)
    assert dm.is_stable(result.model)
    assert result.error("hinf") <= result.bound.total < 2 + 1e-9


def test_the_default_approximant_has_a_small_share_of_the_bound():
    result = dm.balanced_truncation("exp(-s)/(s+1)^2", 5, delay=0)
    assert not result.model.has_delay
    assert 0 < result.bound.terms["approximant"] <= 0.11 * result.bound.terms["truncation"]
    assert result.error("hinf") <= result.bound.total


def test_an_absorbed_delay_allows_an_order_above_the_plants():
    assert dm.balanced_truncation("exp(-s)/(s+1)", 20, delay=0).model.order == 20


def test_a_tolerance_chooses_the_approximant_too():
    result = dm.balanced_truncation("exp(-s)/(s+1)^3", tol=1e-3, delay=0)
    assert result.error("hinf") <= result.bound.total <= 1e-3


def test_unstable_roots_of_a_loop_are_kept_accurately():
    result = dm.balanced_truncation("1/(s + exp(-2s))", 4)
    root = max(np.linalg.eigvals(result.model.A), key=lambda s: (s.real, s.imag))
    assert abs(root + np.exp(-2 * root)) < 1e-10
    assert "frequency axis" in result.bound.of


def test_labels_follow_and_the_plant_is_unchanged():
    plant = FOUR_LAGS.labelled(input_names=["valve"], output_names=["level"], time_unit="min")
    assert dm.balanced_residualization(plant, 2, delay=0.1).model.labels == plant.labels
    assert_allclose(plant.A, -np.diag([1, 2, 3, 4]), rtol=0)


@pytest.mark.parametrize(
    ("plant", "options", "message"),
    [
        ("1/(s^2 (s+1))", {"order": 1}, "order must be at least 2"),
        ("1/(s+1)", {"order": 0}, "order"),
        ("1/(s+1)", {"order": 1, "tol": 0.1}, "not both"),
        ("1/(s+1)", {"delay": -1}, "delay"),
        ("1/(s+1)", {"delay": "best"}, "auto"),
        ("1/(s+1)", {"delay": [1, 2]}, "delay"),
        ("1/(s+1)", {"family": "taylor"}, "no family"),
        ("exp(-s)/(s+1)", {"delay": 0, "family": "kautz", "states_per_delay": 3}, "even"),
        ("1/(s-1)", {"order": 1, "delay": 1e4}, "overflow"),
    ],
)
def test_bad_requests_name_their_cause(plant, options, message):
    with pytest.raises(dm.DelaymorError, match=message):
        dm.balanced_truncation(plant, **options)


def test_a_discrete_delay_is_whole_samples():
    with pytest.raises(dm.DelaymorError, match="samples"):
        dm.balanced_truncation(dm.tf([1], [1, -0.5], dt=1), 1, delay=0.5)
    with pytest.raises(MethodError, match="memory"):
        dm.balanced_truncation(dm.tf([1], [1, -0.5], dt=1, delay=10**7), 1, delay=0)
