import numpy as np
import pytest
from numpy.testing import assert_allclose

import delaymor as dm
from delaymor.errors import MethodError
from tests.hard_plants import hard_plant
from tests.paper_plants import liu_anderson

METHODS = [dm.balanced_truncation, dm.balanced_residualization, dm.hankel_approximation]
LOW = "(s+10)/(s+0.1)"


@pytest.mark.parametrize("method", [dm.balanced_truncation, dm.hankel_approximation])
@pytest.mark.parametrize("side", ["input_weight", "output_weight"])
def test_a_weight_lowers_the_weighted_error(method, side):
    plant = dm.tf("1/(s+1)^6")
    weighted, plain = method(plant, 3, **{side: LOW}), method(plant, 3)
    assert weighted.bound is None
    assert weighted.weighted_error == pytest.approx(weighted.error("hinf", weight=LOW))
    assert weighted.weighted_error < plain.error("hinf", weight=LOW)


@pytest.mark.parametrize("method", METHODS[:2])
def test_a_constant_weight_changes_nothing(method):
    plant, delay = liu_anderson(1)
    weighted, plain = (method(plant, 2, delay=delay, input_weight=W).model for W in (3, None))
    assert_allclose(weighted([0.5j, 2j]), plain([0.5j, 2j]), rtol=1e-8)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("dt", "weight"), [(None, LOW), (0.2, "(z-0.2)/(z-0.9)")])
@pytest.mark.parametrize("seed", range(3))
def test_two_sided_weights_give_stable_models(method, dt, weight, seed):
    plant = dm.ss(*hard_plant("plain", seed, discrete=dt is not None, shape=(2, 3)), dt=dt)
    for order in 1, 4, 8:
        result = method(plant, order, input_weight=weight, output_weight=weight)
        assert (result.model.order, result.model.dt) == (order, dt)
        assert dm.is_stable(result.model)
    assert result.measure("hinf").value < 1e-7 * dm.norm(plant, "hinf")


def test_the_unstable_case_of_two_sided_weights_is_repaired():
    """Sreeram, Anderson and Madievski's counterexample (1995) to stability in Enns's method."""
    plant = dm.tf([8, 6, 2], [1, 4, 5, 2])
    result = dm.balanced_truncation(plant, 1, input_weight="1/(s+3)", output_weight="1/(s+4)")
    assert result.model.order == 1
    assert dm.is_stable(result.model)
    assert "enlarged" in result.notes[0]


def test_the_weighted_hankel_error_is_the_next_weighted_value():
    """For one channel, the mirrored weight is W(-s)."""
    plant, mirror = dm.tf("1/(s+1)^5"), dm.tf("(s-10)/(s-0.1)")
    result = dm.hankel_approximation(plant, 2, input_weight=LOW)
    found = dm.hsv(mirror * (plant - result.model))
    assert found[np.isfinite(found)][0] == pytest.approx(result.hsv[2], rel=1e-7)
    assert result.hsv[2] <= result.weighted_error
    for change in -0.01, 0.01:  # the feedthrough is fitted on a grid, so only to a few digits
        assert result.weighted_error < dm.error(plant, result.model + change, "hinf", weight=LOW)


def test_weighted_residualization_holds_the_weak_weighted_states():
    plant = dm.tf("1/(s+1)^6")
    whole = dm.balanced_truncation(plant, 6, input_weight=LOW).model
    found = dm.balanced_residualization(plant, 3, input_weight=LOW).model
    assert_allclose(found([0, 2j]), dm.residualize_states(whole, [0, 1, 2]).model([0, 2j]))


@pytest.mark.parametrize("method", METHODS)
def test_tol_is_on_the_weighted_error(method):
    plant = dm.tf("exp(-s)/(s+1)^6")
    result = method(plant, tol=1e-3, output_weight=LOW)
    lower = method(plant, result.model.order - 1, output_weight=LOW)
    assert result.weighted_error <= 1e-3 * 100 < lower.weighted_error


def test_a_matrix_weight_can_single_out_an_output():
    plant = dm.block([["1/((s+1)(s+2))"], ["50/(s+3)^4"]])
    model = dm.balanced_truncation(plant, 2, output_weight=dm.tf([["1", "0"]])).model
    assert model[0, 0](1j) == pytest.approx(plant[0, 0](1j))


@pytest.mark.parametrize(
    ("method", "weight", "message"),
    [
        (dm.balanced_truncation, "1/s", "not stable"),
        (dm.balanced_truncation, "exp(-s)/(s+1)", "rational"),
        (dm.balanced_truncation, "[1; 2]", "does not fit"),
        (dm.balanced_truncation, (0.1, 2), "band"),
        (dm.balanced_truncation, 0, "zero"),
        (dm.balanced_truncation, dm.tf([1], [1, -0.5], dt=1), "dt"),
        (dm.hankel_approximation, "1/(s+1)", "minimum phase"),
        (dm.hankel_approximation, "(s-1)/(s+2)", "minimum phase"),
    ],
)
def test_bad_weights(method, weight, message):
    with pytest.raises(MethodError, match=message):
        method("1/(s+1)^3", 1, input_weight=weight)
