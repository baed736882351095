from fractions import Fraction
from math import factorial

import mpmath
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import delaymor as dm
from tests.exact_series import exponential, over, random_plant, taylor, times


def floats(terms):
    return np.array(terms).astype(float)


def test_taiwo_example_4_1():
    terms = dm.taylor_coefficients("(1 - exp(-2s)) / (s + 1)", 6)
    assert_allclose(terms, [0, 2, -4, 16 / 3, -6, 94 / 15], atol=1e-14)


@pytest.mark.parametrize("dt", [None, 0.5])
@pytest.mark.parametrize("at", [None, 2.5])
def test_rational_plants_against_exact_arithmetic(dt, at):
    G = random_plant(1, shape=(2, 3), dt=dt, feedthrough=True)
    assert_allclose(dm.taylor_coefficients(G, 12, at=at), floats(taylor(G, 12, at)), rtol=1e-10)
    assert_allclose(dm.markov_parameters(G, 8), floats(taylor(G, 8, np.inf)), rtol=1e-12)


def test_input_and_output_delays_add_in_each_entry():
    G = random_plant(2, shape=(2, 2))
    terms = dm.taylor_coefficients(G.replace(input_delay=[0, 2], output_delay=[0.5, 1]), 8)
    for (i, j), delay in np.ndenumerate([[0.5, 2.5], [1, 3]]):
        wanted = times(exponential(-delay, 8), taylor(G, 8)[:, i, j])
        assert_allclose(terms[:, i, j], floats(wanted), rtol=1e-11)


@pytest.mark.parametrize("kind", [np.array, sp.csc_array])
def test_state_delay(kind):
    G = dm.dde(kind([[-2.0]]), [(kind([[-1.0]]), 1.5)], [[1]], [[1]])
    den = exponential(-1.5, 30)
    den[0], den[1] = den[0] + 2, den[1] + 1
    assert_allclose(dm.taylor_coefficients(G, 30), floats(over([1], den, 30)), rtol=1e-11)
    assert_allclose(dm.markov_parameters(G, 4), [0, 1, -2, 4])


def test_delay_in_an_algebraic_loop():
    den = [c / 2 for c in exponential(-1, 10)]
    den[0] += 1
    wanted = over(over([1], den, 10), [1, 1], 10)
    assert_allclose(dm.taylor_coefficients("1/((s+1)(1+0.5exp(-s)))", 10), floats(wanted), 1e-12)


def test_a_pole_that_cancels():
    wanted = [-c for c in exponential(-2, 13)[1:]]
    assert_allclose(dm.taylor_coefficients("(1 - exp(-2s)) / s", 12), floats(wanted), rtol=1e-10)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e6])
def test_irrational_plant_in_any_time_unit(unit):
    wanted = over([1], [Fraction(1, factorial(2 * k)) for k in range(20)], 20)

    def rod(s):
        wave = np.exp(-np.sqrt(unit * s))
        return 2 * wave / (1 + wave**2)

    terms = dm.taylor_coefficients(dm.tf(rod), 20)
    assert_allclose(terms / unit ** np.arange(20), floats(wanted), rtol=1e-10)


def test_branch_point_elsewhere():
    wanted = mpmath.taylor(lambda s: mpmath.exp(-mpmath.sqrt(s) - s), 1 + 2j, 7)
    terms = dm.taylor_coefficients("exp(-sqrt(s)) exp(-s)", 8, at=1 + 2j)
    assert_allclose(terms, np.array(wanted, complex), rtol=1e-10)


@pytest.mark.parametrize(
    "plant",
    ["1/s^2", "exp(-s)/s", "exp(-sqrt(s))", "1/(1+s^2.5)", dm.tf(lambda s: 1 + 1e-9 / s)],
    ids=str,
)
def test_no_series_at_a_pole_or_branch_point(plant):
    with pytest.raises(dm.DelaymorError, match="pole or a branch point at s = 0"):
        dm.taylor_coefficients(plant, 5)


def test_time_moments_of_a_gamma_density():
    wanted = [factorial(k + 2) / 2 for k in range(8)]
    assert_allclose(dm.time_moments("1/(s+1)^3", 8), wanted, rtol=1e-12)


def test_discrete_moments_and_markov_parameters_come_from_the_impulse_response():
    G, index = dm.tf([1], [1, -0.5], dt=0.1, delay=3), np.arange(200)
    response = np.where(index > 3, 0.5 ** (index - 4.0), 0)
    assert_allclose(dm.markov_parameters(G, 8), response[:8])
    wanted = [((0.1 * index) ** k * response).sum() for k in range(7)]
    assert_allclose(dm.time_moments(G, 7), wanted, rtol=1e-12)


def test_markov_parameters_start_after_each_entrys_dead_time():
    G = dm.tf([["exp(-s)/(s+1)", "2exp(-3s)/(s+2)"], ["1/(s+3)", "(1-exp(-s))/(s+4)"]])
    assert_allclose(dm.markov_parameters(G, 3)[1:], [[[1, 2], [1, 1]], [[-1, -4], [-3, -4]]])


def test_markov_parameters_of_descriptor_and_irrational_plants():
    G = dm.ss([[-1, 1], [0, -1]], [[0], [1]], [[1, 2]], E=[[2, 0], [0, 0]])
    assert_allclose(dm.markov_parameters(G, 3), [2, 0.5, -0.25])
    root = dm.tf(lambda s: np.sqrt(1 + 1 / s))
    assert_allclose(dm.markov_parameters(root, 4), [1, 1 / 2, -1 / 8, 1 / 16], rtol=1e-11)
    with pytest.raises(dm.DelaymorError, match="not analytic at infinity"):
        dm.markov_parameters("1/cosh(sqrt(s))", 3)


@pytest.mark.parametrize(
    ("count", "at", "message"),
    [
        (0, 0, "count"),
        (2.5, 0, "count"),
        (3, np.inf, "markov"),
        (3, "0", "finite"),
        (99, 0, "large"),
    ],
)
def test_bad_requests(count, at, message):
    with pytest.raises(dm.DelaymorError, match=message):
        dm.taylor_coefficients("1/(1e6 s + 1)", count, at=at)
