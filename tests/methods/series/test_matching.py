import tracemalloc
from fractions import Fraction
from math import comb, factorial

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import delaymor as dm
from tests import exact_series as exact
from tests.exact_series import exponential, matching_terms, over, random_plant, taylor, times

pytestmark = pytest.mark.filterwarnings("ignore:the approximant is unstable")

BAND = [2.0**k for k in range(-6, 10)]


def test_taiwo_example_4_1():
    result = dm.moment_matching("(1 - exp(-2s)) / (s + 1)", 2, zeros=1)
    assert_allclose(result.model.num, [1.5, 0], atol=1e-13)
    assert_allclose(result.model.den, [1, 1.5, 0.75], rtol=1e-13)
    assert result.model.delay == result.model.dcgain() == 0
    assert ("plant's series", "0, 2, -4, 5.33333, -6") in result.details()


@pytest.mark.parametrize("dt", [None, 0.1])
@pytest.mark.parametrize("feedthrough", [False, True])
@pytest.mark.parametrize("zeros", range(4))
def test_every_numerator_degree_matches_its_count_and_no_more(dt, feedthrough, zeros):
    for seed in range(2):
        G = random_plant(seed, dt=dt, feedthrough=feedthrough)
        model = dm.moment_matching(G, 3, zeros=zeros).model
        assert (model.order, model.dt, len(model.num)) == (3, dt, zeros + 1)
        assert matching_terms(model, taylor(G, 9)) == zeros + 4


@pytest.mark.parametrize("dt", [None, 1])
@pytest.mark.parametrize(
    ("shape", "order", "zeros", "count"),
    [
        ((2, 2), 4, None, 4),
        ((2, 2), 4, 0, 3),
        ((2, 2), 4, 2, 5),
        ((3, 3), 3, None, 2),
        ((3, 1), 4, None, 5),
        ((2, 3), 4, None, 3),
    ],
)
def test_matrix_approximants(shape, order, zeros, count, dt):
    G = random_plant(4, 9, shape, dt=dt)
    model = dm.moment_matching(G, order, zeros=zeros).model
    assert model.order == order
    assert matching_terms(model, taylor(G, 7)) == count


def test_left_and_right_fractions_are_the_same_function():
    result, s = dm.moment_matching(random_plant(5, 8, (2, 2)), 4), 0.3 + 1j
    V, T, Q, P = (
        np.tensordot(s ** np.arange(2, -1, -1), p, 1)
        for p in (*result.right_fraction(), *result.left_fraction())
    )
    assert_allclose(V @ np.linalg.inv(T), result.model(s), rtol=1e-10)
    assert_allclose(np.linalg.inv(P) @ Q, result.model(s), rtol=1e-10)


@pytest.mark.parametrize("dt", [None, 1])
@pytest.mark.parametrize("shape", [(1, 1), (2, 2)])
@pytest.mark.parametrize("counts", [{np.inf: 6}, {1.0: 1, np.inf: 5}, {1.5: 3, 4.0: 2, np.inf: 1}])
def test_infinity_and_several_points(counts, shape, dt):
    G = random_plant(6, 10, shape, dt=dt, feedthrough=True)
    model = dm.moment_matching(G, 3 * shape[0], points=counts).model
    for point, count in counts.items():
        assert matching_terms(model, taylor(G, 9, point), point) == count + (point == np.inf)


@pytest.mark.parametrize("plant", ["exp(-2s)/(s+1)^2", "1/(s+2+0.5exp(-s))", "1/cosh(sqrt(s))"])
@pytest.mark.parametrize(("points", "zeros"), [([0, 0.5j, 2j], 3), ("1+1j, 3", 2), ([1j, 2j], 1)])
def test_complex_points_interpolate_the_true_plant(plant, points, zeros):
    result = dm.moment_matching(plant, 4, points=points, zeros=zeros, delay=0)
    assert sum(n * (1 + bool(p.imag)) for p, n in result.points.items()) == zeros + 5
    assert len(result.model.num) == zeros + 1
    for point, count in result.points.items():
        wanted = dm.taylor_coefficients(plant, count, at=point)
        assert_allclose(dm.taylor_coefficients(result.model, count, at=point), wanted, rtol=1e-8)


def _order_20_cases():
    poles = np.arange(1, 31)
    modes = dm.ss(-np.diag(poles), np.ones((30, 1)), np.ones((1, 30)))
    yield modes, [sum(Fraction((-1) ** k, int(p) ** (k + 1)) for p in poles) for k in range(40)]
    yield "1/(s+1)^30", [Fraction((-1) ** k * comb(29 + k, k)) for k in range(40)]
    yield "exp(-s)/(s+1)", over(exponential(-1, 40), [1, 1], 40)
    yield "1/(s+exp(-s))", over([1], [c * (k != 1) for k, c in enumerate(exponential(-1, 40))], 40)


@pytest.mark.parametrize(
    ("plant", "terms"), list(_order_20_cases()), ids=["modes", "lags", "delay", "loop"]
)
def test_order_20_equals_the_exact_approximant(plant, terms):
    model = dm.moment_matching(plant, 20, delay=0).model
    assert model.order == 20
    assert exact.distance(model, *exact.pade(terms, 19, 20), BAND) < 1e-12


def test_irrational_plant_at_a_high_order():
    terms = over([1], [Fraction(1, factorial(2 * k)) for k in range(16)], 16)
    model = dm.moment_matching("1/cosh(sqrt(s))", 8).model
    assert exact.distance(model, *exact.pade(terms, 7, 8), BAND) < 1e-10


def test_fewer_zeros_for_a_pure_delay():
    model = dm.moment_matching("exp(-s)", 11, zeros=7, delay=0).model
    assert exact.distance(model, *exact.pade(exponential(-1, 19), 7, 11), BAND) < 1e-10
    with pytest.warns(dm.DelaymorWarning, match=r"unstable, with a pole at 0\.23981.*routh"):
        result = dm.moment_matching("exp(-s)", 5, zeros=0, delay=0)
    assert "unstable" in result.notes[0]


@pytest.mark.parametrize("delay", ["keep", 0, 1.25, 2.5])
def test_the_results_delay_divides_the_true_series(delay):
    G = random_plant(7)
    model = dm.moment_matching(G.replace(input_delay=2), 3, delay=delay).model
    assert model.delay == (2 if delay == "keep" else delay)
    assert matching_terms(model, times(exponential(model.delay - 2, 8), taylor(G, 8))) == 6


@pytest.mark.parametrize("delay", [0, 3, 5])
def test_discrete_delays(delay):
    G = random_plant(8, dt=0.1).replace(output_delay=3)
    model = dm.moment_matching(G, 2, delay=delay).model
    assert (model.dt, model.delay, model.order) == (0.1, delay, 2)
    assert_allclose(dm.time_moments(model, 4), dm.time_moments(G, 4), rtol=1e-9)


@pytest.mark.parametrize(("unit", "gain"), [(1e-9, 1e12), (1e6, 1e-12)])
@pytest.mark.parametrize("lag", ["1", "exp(-{0}s)", "1/({0}s+2+exp(-{0}s))"])
def test_units_do_not_matter(unit, gain, lag):
    def reduced(unit, gain):
        G = dm.tf(f"{lag.format(unit)}/({unit}s+2)^3") * dm.tf(f"{gain}/({unit}s+1)^3")
        return dm.moment_matching(G, 4, delay=0).model(3j / unit) / gain

    assert_allclose(reduced(unit, gain), reduced(1, 1), rtol=1e-10)


def test_a_delay_in_each_entry():
    G = dm.tf(
        [
            ["12.8exp(-s)/(16.7s+1)", "-18.9exp(-3s)/(21s+1)"],
            ["6.6exp(-7s)/(10.9s+1)", "-19.4exp(-3s)/(14.4s+1)"],
        ]
    )
    model = dm.moment_matching(G, 4).model
    assert model.has_delay
    assert_allclose(dm.time_moments(model, 4), dm.time_moments(G, 4), rtol=1e-9)


@pytest.mark.parametrize(("unit", "gain"), [(1, 1), (1e-9, 1e12), (1e6, 1e-12)])
def test_first_order_plus_dead_time_from_mean_and_variance(unit, gain):
    lags = unit * np.array([1, 2, 3, 4])
    G = dm.zpk([], -1 / lags, gain / lags.prod(), delay=unit)
    model, spread = dm.moment_matching(G, 1, delay="auto").model, np.linalg.norm(lags)
    found = model.dcgain(), 1 / model.den[1], model.delay
    assert_allclose(found, [gain, spread, unit + lags.sum() - spread], rtol=1e-10)


@pytest.mark.parametrize(
    "plant", ["exp(-s)/(s+1)^4", "1/cosh(sqrt(s))", "1/((s+2+0.5exp(-s))(s+1)^3)"]
)
@pytest.mark.parametrize("zeros", [0, None])
def test_second_order_plus_dead_time(plant, zeros):
    result = dm.moment_matching(plant, 2, delay="auto", zeros=zeros)
    count = len(result.model.num) + 3
    assert result.points == {0: count}
    assert exact.is_stable(result.model)
    assert_allclose(dm.time_moments(result.model, count), dm.time_moments(plant, count), rtol=1e-9)


def test_a_hidden_delay_is_recovered():
    G = dm.tf(lambda s: np.exp(-2 * s) / (s + 1) / (2 * s + 1))
    model = dm.moment_matching(G, 2, delay="auto").model
    assert_allclose([model.delay, *model.den], [2, 1, 1.5, 0.5], rtol=1e-8)


def test_no_delay_fits_a_variance_above_the_squared_mean():
    with pytest.warns(dm.DelaymorWarning, match="no delay of 0 or more"):
        assert dm.moment_matching("1/(s+1) + 1/(10s+1)", 1, delay="auto").model.delay == 0


def test_a_discrete_free_delay_is_whole():
    G = dm.tf([1], [1, -0.8], dt=1) * dm.tf([1], [1, 0, 0, 0], dt=1)
    model = dm.moment_matching(G, 1, delay="auto").model
    assert_allclose([model.delay, *model.den], [3, 1, -0.8])


@pytest.mark.parametrize(("shape", "dt"), [((1, 1), None), ((1, 1), 1), ((2, 2), None)])
def test_automatic_points_are_stable_and_near_the_best(shape, dt):
    G = random_plant(3, 10, shape, dt=dt)
    result = dm.moment_matching(G, 4, points="auto")
    assert exact.is_stable(result.model)
    assert result.error("h2") <= dm.moment_matching(G, 4).error("h2")
    assert (
        result.error("h2")
        < (1.001 if shape == (1, 1) else 3) * dm.balanced_truncation(G, 4).error()
    )


def test_automatic_points_for_the_step_error_keep_the_gain():
    result = dm.moment_matching("exp(-s)/(s+1)^3", 2, points="auto", objective="step", delay=0)
    assert result.error("step") <= dm.moment_matching(result.original, 2, delay=0).error("step") < 1


@pytest.mark.parametrize("kind", ["plain", "singular E", "input delay", "state delay"])
def test_large_sparse_plants_need_no_dense_matrix(kind):
    n, rates = 6000, np.linspace(1, 50, 6000)
    A, B, C = -sp.diags_array(rates), np.ones((n, 1)), np.ones((1, n)) / n
    lags = np.where(np.arange(n) % 2, 0.0, 2.0) if kind == "singular E" else np.ones(n)
    terms = np.array([np.mean((-lags) ** k / rates ** (k + 1)) for k in range(6)])
    if kind == "state delay":
        G = dm.dde(A, [(-0.5 * sp.eye_array(n), 1)], B, C)
        s = 0.3 * np.exp(2j * np.pi * np.arange(64) / 64)[:, None]
        values = np.mean(1 / (s + rates + 0.5 * np.exp(-s)), axis=1)
        terms = np.fft.fft(values).real[:6] / 64 / 0.3 ** np.arange(6)
    elif kind == "input delay":
        G, terms = (
            dm.ss(A, 1e-12 * B, C, input_delay=1),
            1e-12 * np.array(times(exponential(-1, 6), terms)),
        )
    else:
        G = dm.ss(A, B, C, E=sp.diags_array(lags))
    tracemalloc.start()
    model = dm.moment_matching(G, 3, delay=0).model
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * n * n / 4
    assert_allclose(dm.taylor_coefficients(model, 6), terms, rtol=1e-9)


@pytest.mark.parametrize("states", [50, 400])
def test_idle_states_give_the_minimal_model(states):
    A, B = sp.diags_array(-np.arange(1.0, states + 1)), np.eye(states, 1)
    result = dm.moment_matching(dm.ss(A, B, np.ones((1, states))), 9)
    assert_allclose([*result.model.num, *result.model.den], [1, 1, 1])
    assert "returned" in result.notes[0]


@pytest.mark.parametrize(
    ("plant", "order", "options", "message"),
    [
        ("1/(s^2+1)", 1, {}, "Padé system of order 1 about s = 0 is singular: the leading"),
        ("s/(s+1)^2", 1, {}, "singular: the denominator would vanish"),
        ("1/(s(s+1)^2)", 2, {}, "pole or a branch point at s = 0"),
        ("exp(-sqrt(s))", 2, {}, "branch point at s = 0"),
        ("exp(-s)/(s+1)^3", 2, {"delay": 0, "points": np.inf}, "Markov parameters"),
        (random_plant(0, 8, (2, 2)), 3, {}, r"multiple of 2 \(2, 4, 6, ...\); ask for 2 or 4"),
        (random_plant(0, 8, (2, 2)), 2, {"delay": "auto"}, "one input, one output"),
        ("1/(s+1)^3", 2, {"zeros": 3}, "improper"),
        ("1/(s+1)^3", 1, {"points": [0, 1, 2]}, "ask for 3 coefficients"),
        ("1/(s+1)^3", 1, {"points": 1j}, "add a real point"),
        ("1/(s+1)^3", 2, {"points": "best"}, "points must be"),
        ("1/(s+1)^3", 2, {"points": 1, "delay": "auto"}, "leave out points"),
        ("1/(s-1)^3", 2, {"points": "auto"}, "not stable"),
        ("1/(s+1)^3", 0, {}, "order must be"),
    ],
)
def test_refusals_name_the_cause(plant, order, options, message):
    with pytest.raises(dm.DelaymorError, match=message):
        dm.moment_matching(plant, order, **options)


@pytest.mark.parametrize("method", ["moment_matching", "cauer", "routh", "stability_equation"])
def test_a_state_delay_that_is_zero_or_idle(method):
    A, Ad, B, C = np.array([[-2, 0], [1, -3]]), np.eye(2), [[1], [0]], [[1, 1]]
    reduce, s = getattr(dm, method), np.array([0, 1j, 5j])
    G, rational = dm.dde(A, [(Ad, 0)], B, C), dm.ss(A + Ad, B, C)
    assert_allclose(reduce(G, 1).model(s), reduce(rational, 1).model(s))
    assert_allclose(dm.taylor_coefficients(G, 3), [3 / 2, -7 / 4, 15 / 8])
    assert_allclose(reduce(dm.dde(A, [(Ad, 1)], B, [[0, 0]], [[2]]), 1).model(s), 2)


def test_a_model_that_rounding_in_a_function_decides_comes_with_a_warning():
    hidden = dm.tf(lambda s: np.exp(-s) / (s + 1))
    assert dm.moment_matching(hidden, 6).notes == ()
    with pytest.warns(dm.DelaymorWarning, match="known only by its values"):
        dm.moment_matching(hidden, 16)
