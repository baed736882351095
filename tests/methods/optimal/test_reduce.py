"""dm.reduce on stable continuous plants with one channel."""

import numpy as np
import pytest
from scipy.optimize import minimize

import delaymor as dm
from tests.hard_plants import rotated

TABLE_ONE = "exp(-s)/(s+1)^2"
EXAMPLE_TWO = "(s+1)(s-1)(s+10) exp(-0.5s) / ((s+2)^3 (s+3)(s+4))"


@pytest.mark.parametrize(
    ("plant", "order", "error"),
    [
        *zip(
            [TABLE_ONE] * 9,
            range(3, 12),
            [
                0.062677,
                0.030795,
                0.017726,
                0.011436,
                0.007997,
                0.005926,
                0.004585,
                0.003667,
                0.00301,
            ],
            strict=True,
        ),
        ("exp(-s)/(s+0.1)", 2, 0.424094),
        ("exp(-s)/(s+0.1)", 8, 0.138456),
    ],
)
def test_zhang_and_lam_without_delay(plant, order, error):
    result = dm.reduce(plant, order, delay=0)
    assert result.error("h2") == pytest.approx(error, abs=6e-7)
    assert (result.model.order, result.model.delay) == (order, 0)


def test_zhang_and_lam_example_two():
    second, first = dm.reduce(EXAMPLE_TWO, 2), dm.reduce(EXAMPLE_TWO, 1)
    np.testing.assert_allclose(second.model.num, [0.20316, -0.23650], atol=1e-5)
    np.testing.assert_allclose(second.model.den, [1, 1.67039, 2.44441], atol=1e-5)
    assert (second.model.delay, second.error()) == pytest.approx((0.6371, 0.04138), abs=5e-5)
    assert (first.model.delay, first.error()) == pytest.approx((1.3651, 0.08489), abs=5e-5)


def test_the_error_keeps_falling_at_high_order():
    lower, higher = (dm.reduce(TABLE_ONE, order, delay=0) for order in (19, 20))
    assert higher.model.order == 20
    assert higher.error() < 0.95 * lower.error()


def test_the_narrow_valley_of_a_ringing_plant_is_found():
    """A descent from the plant's own delay, or from a coarse grid, ends 3% higher."""
    plant = dm.tf(
        "(1-1.06s)(1-4.28s) / ((1.07s+1)(1.1s+1)(6.21s+1)"
        "(s^2/3.23+0.336s+1)(s^2/19.2+0.134s+1)(s^2/25.1+0.0462s+1))"
    )
    scanned = min(dm.reduce(plant, 1, delay=delay).error() for delay in (1.8, 2, 2.2, 4))
    assert dm.reduce(plant, 1).error() <= scanned


@pytest.mark.parametrize("objective", ["h2", "step", dm.Input(1, 0.5, 2, 3)], ids=str)
def test_no_nearby_model_is_better(objective):
    plant = dm.tf("(1-2s) exp(-s) / ((s+1)^3 (4s+1))")
    result = dm.reduce(plant, 2, objective=objective, zeros=1, match_dc=True)

    def error(x):
        return dm.error(plant, dm.tf([x[0], x[2]], [1, x[1], x[2]], delay=x[3]), objective)

    start = [np.append(0, result.model.num)[-2], *result.model.den[1:], result.model.delay]
    found = minimize(error, start, method="Nelder-Mead", options={"maxfev": 80})
    assert result.error(objective) <= found.fun * (1 + 1e-7)
    assert result.model.dcgain() == pytest.approx(1, rel=1e-12)


@pytest.mark.parametrize("objective", ["h2", "step"])
@pytest.mark.parametrize(("time", "gain"), [(1e-9, 1e12), (1e6, 1e-12), (3e-4, -7)])
def test_units_do_not_matter(objective, time, gain):
    def error(time, gain):
        s = f"({time!r} s)"
        plant = f"{gain!r} (1-0.5{s}) exp(-0.3{s}) / (({s}+1)^2 ({s}^2+0.6{s}+2)(0.1{s}+1))"
        return dm.reduce(plant, 2, objective=objective).error(objective, relative=True)

    assert error(time, gain) == pytest.approx(error(1, 1), rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_more_freedom_never_hurts(seed):
    rng = np.random.default_rng(seed)
    pair = -rng.uniform(0.05, 1) + 1j * rng.uniform(0.5, 4)
    poles = [pair, pair.conjugate(), *-rng.uniform(0.2, 5, 4)]
    plant = dm.zpk(rng.normal(0, 3, 2 + seed), poles, 1, delay=rng.uniform(0, 2))
    errors = np.array(
        [[dm.reduce(plant, r, delay=d).error() for d in ("auto", "keep", 0)] for r in (1, 2, 3)]
    )
    assert np.all(np.diff(errors, axis=0) <= 0)
    assert np.all(errors[:, 0] <= errors[:, 1:].min(axis=1) * (1 + 1e-9))


def test_the_same_input_gives_the_same_model():
    first, second = (dm.reduce(EXAMPLE_TWO, 3).model for _ in range(2))
    assert np.array_equal(first.A, second.A)
    assert np.array_equal(first.C, second.C)
    assert first.delay == second.delay


@pytest.mark.parametrize("zeros", [0, 1, 2])
def test_zeros_limits_the_numerator(zeros):
    result = dm.reduce("(s+5)(s-2) / ((s+1)^4 (s^2+s+3))", 4, zeros=zeros, delay=0)
    assert len(result.model.num) == zeros + 1
    assert dm.is_stable(result.model)


def test_a_leading_coefficient_that_should_vanish_does():
    result = dm.reduce(EXAMPLE_TWO, 2, objective="step")
    assert not result.model.D.any()
    assert np.isfinite(result.error("h2"))


def test_tol_gives_the_lowest_order_that_meets_it():
    result = dm.reduce("1/(s+1)^20", tol=0.01)
    assert result.error("h2", relative=True) <= 0.01
    assert dm.reduce("1/(s+1)^20", result.model.order - 1).error("h2", relative=True) > 0.01


def test_a_tolerance_out_of_reach_warns():
    with pytest.warns(dm.DelaymorWarning, match="raise max_order"):
        result = dm.reduce(TABLE_ONE, tol=1e-6, delay=0, max_order=3)
    assert result.model.order == 3
    assert "not met" in result.notes[-1]


def test_errors_far_below_the_root_of_rounding_still_fall():
    plant = dm.ss(-np.diag(np.arange(1.0, 21)), np.ones(20), np.ones(20))
    ours = dm.reduce(plant, 9, delay=0).error("h2", relative=True)
    assert ours <= 1.001 * dm.balanced_truncation(plant, 9).error("h2", relative=True) < 1e-8


def test_a_feedthrough_and_its_delay_are_kept_under_h2():
    result = dm.reduce("(s+3)^3 exp(-s) / (s+1)^3", 2)
    assert (result.model.D[0, 0], result.model.delay) == pytest.approx((1, 1))
    assert "feedthrough" in result.notes[0]
    assert np.isfinite(result.error())


@pytest.mark.parametrize("order", [1, 2, 9])
def test_an_order_that_is_enough_gives_the_minimal_model(order):
    A, B, C = rotated(-np.diag(np.arange(1.0, 51)), np.eye(50, 1), np.ones((1, 50)))
    result = dm.reduce(dm.ss(A, B, C, input_delay=2), order)
    assert result.model.order == 1
    assert result.model(1j) == pytest.approx(np.exp(-2j) / (1 + 1j))
    assert "minimal model" in result.notes[0]


@pytest.mark.parametrize("plant", ["0", "3", "2exp(-s)"])
@pytest.mark.parametrize("objective", ["h2", "step", "hinf"])
def test_static_plants_come_back_as_they_are(plant, objective):
    assert dm.reduce(plant, 2, objective=objective).model(1j) == pytest.approx(dm.tf(plant)(1j))


@pytest.mark.parametrize(
    ("plant", "options", "message"),
    [
        (TABLE_ONE, {"order": 0}, "1 or more"),
        (TABLE_ONE, {"order": 1.5}, "whole number"),
        (TABLE_ONE, {"order": 1, "tol": 0.1}, "not both"),
        (TABLE_ONE, {"tol": -1}, "above 0"),
        (TABLE_ONE, {"order": 1, "delay": -1}, "negative delay"),
        (TABLE_ONE, {"order": 1, "delay": "best"}, '"auto", "keep"'),
        (TABLE_ONE, {"order": 1, "zeros": -1}, "0 or more"),
        (TABLE_ONE, {"order": 1, "objective": "l1"}, "objective must be"),
        ("(s+2)exp(-s)/(s+1)", {"order": 3, "delay": 0}, "feedthrough at its own delay"),
        ("(s+2)^3/(s+1)^3", {"order": 2, "zeros": 0}, "fewer zeros than poles"),
        ("1/(s^2 (s+1))", {"order": 1}, "order 2 or more"),
        ("exp(-sqrt(s))", {"order": 2, "objective": "step"}, "infinite because"),
        ("[1/(s+1), 1/(s+2); 1/(s+3), 1/(s+5)]", {"order": 3, "zeros": 0}, "several channels"),
    ],
)
def test_refusals_name_the_cause(plant, options, message):
    with pytest.raises(dm.DelaymorError, match=message):
        dm.reduce(plant, **options)


def test_whole_samples_are_traded_between_an_input_and_an_output():
    plant = dm.tf("[z^-3/((z-1)(z-0.5)), z^-1/(z-0.8); z^-7/(z-0.3), z^-2/(z-1)]", dt=2)
    rival = dm.balanced_residualization(plant, 4, delay=dm.Delays(inputs=[4, 0], outputs=[1, 3]))
    assert dm.reduce(plant, 4).error("h2") <= rival.error("h2") < 0.2
