"""First and second order plus dead time, and the half rule."""

import numpy as np
import pytest
from scipy.optimize import minimize

import delaymor as dm


@pytest.mark.parametrize(
    ("plant", "first", "second"),
    [
        ("(-s+1)exp(-s)/((6s+1)(2s+1)^2)", 0.1084942, 0.01335105),
        ("1/(s+1)^7", 0.1520792, 0.04312397),
        ("(1+1.53s)/((1.4s+1)(1.89s+1)(s^2/3.84+0.133s+1))", 0.208836, 0.2083957),
    ],
)
def test_the_lowest_errors_of_a_many_start_search_are_met(plant, first, second):
    assert dm.fopdt(plant).error("step") <= first * (1 + 1e-5)
    assert dm.sopdt(plant).error("step") <= second * (1 + 1e-5)


def test_the_parameters_describe_the_model():
    s, plant = 0.3 + 0.7j, "-3exp(-s)/((10s+1)(3s+1)(0.5s+1))"
    first, second, rings = dm.fopdt(plant), dm.sopdt(plant), dm.sopdt("2/(s+1)^4")
    assert first.model(s) == pytest.approx(-3 * np.exp(-first.dead_time * s) / (first.lag * s + 1))
    lags = np.prod([lag * s + 1 for lag in second.lags])
    assert second.model(s) == pytest.approx(second.gain * np.exp(-second.dead_time * s) / lags)
    w, zeta = rings.natural_frequency, rings.damping
    assert rings.model(s) * (s**2 / w**2 + 2 * zeta * s / w + 1) == pytest.approx(
        rings.gain * np.exp(-rings.dead_time * s)
    )
    assert rings.lags == ()
    assert "natural frequency" in str(rings)
    assert "lags" in str(second)


def test_a_second_lag_that_does_not_help_is_zero():
    result = dm.sopdt("100/(s+10)^2 * (1/(s+1) + 0.5/(s+0.05))")
    assert result.error("step") <= dm.fopdt(result.original).error("step")
    assert result.lags[1] < 1e-4 * result.lags[0]


def test_an_integrating_plant_gives_the_integrating_forms():
    plant = dm.tf("0.2exp(-s)/(s(3s+1)(s+1))")
    first, second = dm.fopdt(plant), dm.sopdt(plant)
    assert (first.gain, first.dead_time, first.lag) == (pytest.approx(0.2), pytest.approx(5), None)
    assert second.lag + second.dead_time == pytest.approx(5)

    def error(x):
        return dm.error(plant, dm.tf([0.2], [5 - x[0], 1, 0], delay=x[0]), "step")

    best = minimize(error, [1.5], method="Nelder-Mead", options={"fatol": 1e-9, "xatol": 1e-5})
    assert second.error("step") == pytest.approx(best.fun, rel=1e-6)
    assert second.error("step") < first.error("step") < np.inf


def test_an_unstable_plant_has_a_negative_lag():
    result = dm.sopdt("exp(-0.2s)/((4s-1)(s+1)(0.3s+1))")
    assert result.lag == pytest.approx(-4)
    assert len(result.model.num) == 1
    assert result.error("step") < 0.01


def test_an_integrator_with_a_lead_is_said_to_leave_an_offset():
    result = dm.fopdt("(5s+1)/(s(s+1))")
    assert (result.dead_time, result.error("step")) == (0, np.inf)
    assert "offset" in result.notes[-1]


def test_a_transfer_matrix_is_fitted_entry_by_entry():
    rows = [["2exp(-s)/(5s+1)", "1/(s+1)^3"], ["s/(s+1)^2", "exp(-2s)/(s(s+1))"], [0, "3exp(-4s)"]]
    result = dm.fopdt(dm.tf(rows, input_names=["steam", "reflux"]))
    alone = dm.fopdt(rows[0][1])
    np.testing.assert_allclose(result.gain, [[2, 1], [0, 1], [0, 3]], atol=1e-12)
    np.testing.assert_allclose(result.dead_time, [[1, alone.dead_time], [0, 3], [0, 4]])
    assert result.model[0, "reflux"](1j) == pytest.approx(alone.model(1j))
    assert any(note.startswith("steam -> y2: the DC gain is zero") for note in result.notes)


def test_a_sampled_plant_gives_times_in_time_units():
    result = dm.fopdt(dm.sample("2exp(-3s)/(5s+1)", 0.5))
    assert (result.gain, result.lag, result.dead_time) == pytest.approx((2, 5, 3))
    assert result.model.delay == 6
    second = dm.sopdt(dm.sample("1/((4s+1)(s+1)(0.5s+1))", 0.1))
    assert second.lags == pytest.approx(dm.sopdt("1/((4s+1)(s+1)(0.5s+1))").lags, rel=0.05)


@pytest.mark.parametrize("plant", ["1/cosh(sqrt(s))", "0.1exp(-5s)/(s+0.1exp(-5s))"])
def test_plants_without_a_rational_form(plant):
    first, second = dm.fopdt(plant), dm.sopdt(plant)
    assert first.gain == pytest.approx(1)
    assert second.error("step") < first.error("step")


@pytest.mark.parametrize(
    ("plant", "order", "gain", "lags", "dead_time"),
    [
        # Examples of Skogestad (2003).
        ("1/((s+1)(0.2s+1)(0.04s+1)(0.008s+1))", 1, 1, [1.1], 0.148),
        ("1/((s+1)(0.2s+1)(0.04s+1)(0.008s+1))", 2, 1, [1, 0.22], 0.028),
        ("(-0.3s+1)(0.08s+1)/((2s+1)(s+1)(0.4s+1)(0.2s+1)(0.05s+1)^3)", 1, 1, [2.5], 1.47),
        ("(-0.3s+1)(0.08s+1)/((2s+1)(s+1)(0.4s+1)(0.2s+1)(0.05s+1)^3)", 2, 1, [2, 1.2], 0.77),
        ("2(15s+1)/((20s+1)(s+1)(0.1s+1)^2)", 1, 1.5, [1.05], 0.15),
        ("(6s+1)(3s+1)exp(-0.3s)/((10s+1)(8s+1)(s+1))", 1, 0.225, [1], 0.3),
        ("1/(s+1)^7", 2, 1, [1.5, 1], 4.5),
        ("1/(s(s+1)^2)", 2, 1, [1.5], 0.5),
    ],
)
def test_half_rule(plant, order, gain, lags, dead_time):
    result = dm.half_rule(plant, order)
    assert (result.gain, *result.lags, result.dead_time) == pytest.approx((gain, *lags, dead_time))


def test_half_rule_sees_repeated_lags_through_rounding():
    result = dm.half_rule(dm.tf([1], np.poly([-1 / 0.7] * 5)), 1)
    assert (result.lag, result.dead_time) == pytest.approx((1.05, 2.45))


@pytest.mark.parametrize("plant", ["1/(s^2+s+1)", "1/(s-1)", "exp(-sqrt(s))", "s/(s+1)^2"])
def test_half_rule_names_a_method_that_works(plant):
    with pytest.raises(dm.DelaymorError, match="fopdt"):
        dm.half_rule(plant, 1)


def test_half_rule_does_not_cancel_away_its_own_dead_time():
    result = dm.half_rule("(0.17s+1)^2/(s(s+1)^2(0.028s+1))", 2)
    assert result.gain == pytest.approx(1)
    assert result.lag + result.dead_time == pytest.approx(2.028 - 0.34)


def test_a_plant_that_leads_gets_no_lag():
    result = dm.fopdt("(2s+1)exp(-s)/(s+1)")
    assert (result.lag, result.model.order) == (0, 0)
    assert "no lag" in result.notes[-1]
