import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import delaymor as dm
from tests import exact_series as exact
from tests.exact_series import matching_terms, random_plant, taylor

pytestmark = pytest.mark.filterwarnings("ignore:the approximant is unstable")

POINTS = np.array([0.3j, 2 + 1j, 10j])


def test_taiwo_example_5_5():
    result = dm.cauer(dm.tf([2, 1], [1, 2, 1], dt=1), 2, form="I")
    assert_allclose(result.quotients, [1 / 2, 4 / 3, -9 / 2, -1 / 3], rtol=1e-13)
    assert_allclose(np.concatenate(result.table[2:]), [3 / 2, 1, -1 / 3, 1], rtol=1e-13)
    G = dm.from_quotients(result.quotients, 1, dt=1)
    assert_allclose([*G.num, *G.den], [2, 1, 1, 2, 1], rtol=1e-13)
    assert ("quotients", "0.5, 1.33333, -4.5, -0.333333") in result.details()


@pytest.mark.parametrize("form", [1, 2, 3])
@pytest.mark.parametrize("channels", [1, 2])
@pytest.mark.parametrize("seed", range(3))
def test_quotients_are_those_of_the_exact_routh_array(form, channels, seed):
    num, den = np.random.default_rng(seed).integers(1, 99, (2, 4, channels, channels)) / 8
    A = np.eye(4 * channels, k=channels)
    A[-channels:] = -np.hstack(den)
    G = dm.ss(A, np.eye(4 * channels)[:, -channels:], np.hstack(num))
    monic = exact.exact([*den, np.eye(channels)])
    wanted = exact.quotients(exact.exact(num), monic, form, 4 if form == 3 else 8).astype(float)
    result = dm.cauer(G, 4 * channels, form=form)
    assert_allclose(result.quotients, wanted.squeeze(), rtol=1e-7)
    if channels == 1:
        ratios = [upper[0] / lower[0] for upper, lower in zip(result.table, result.table[1:])]  # noqa: B905
        assert_allclose(ratios, wanted.reshape(len(wanted), -1)[:, 0], rtol=1e-5)


@pytest.mark.parametrize("dt", [None, 0.1])
@pytest.mark.parametrize("feedthrough", [False, True])
@pytest.mark.parametrize("channels", [1, 2])
@pytest.mark.parametrize("form", [1, 2, 3])
def test_matched_terms_and_the_full_expansion(form, channels, feedthrough, dt):
    G = random_plant(form, 6, (channels, channels), dt=dt, feedthrough=feedthrough)
    model = dm.cauer(G, 2 * channels, form=form).model
    assert (model.order, model.dt) == (2 * channels, dt)
    assert matching_terms(model, taylor(G, 7)) == [0, 4 + feedthrough, 2][form - 1]
    if form != 2:
        assert matching_terms(model, taylor(G, 7, np.inf), np.inf) == 1 + [4, 0, 2][form - 1]
    full = dm.cauer(G, 6, form=form)
    back = dm.from_quotients(full.quotients, form, dt=dt, constant=full.constant)
    assert_allclose(back(POINTS), G(POINTS), rtol=1e-8)


@pytest.mark.parametrize("unit", [1e-9, 1e6])
@pytest.mark.parametrize("form", [1, 2, 3])
@pytest.mark.parametrize("feedthrough", [False, True])
def test_units_do_not_matter(unit, form, feedthrough):
    G = random_plant(5, feedthrough=feedthrough)
    scaled = dm.ss(G.A / unit, G.B / unit, 1e-12 * G.C, 1e-12 * G.D)
    got, wanted = (dm.cauer(plant, 3, form=form).model for plant in (scaled, G))
    assert_allclose(1e12 * got(POINTS / unit), wanted(POINTS), rtol=1e-9)


def test_second_form_of_a_delayed_plant_at_order_20():
    terms = exact.over(exact.exponential(-1, 40), [1, 1], 40)
    model = dm.cauer("exp(-s)/(s+1)", 20, delay=0).model
    assert exact.distance(model, *exact.pade(terms, 19, 20), [0.125, 1, 8, 32, 64]) < 1e-12


@pytest.mark.parametrize("form", [1, 2, 3])
def test_a_large_sparse_plant_has_the_quotients_of_its_small_equivalent(form):
    rates = np.arange(1.0, 6)
    small = dm.ss(-np.diag(rates), np.ones((5, 1)), 200 * np.ones((1, 5)), input_delay=2)
    large = dm.ss(sp.diags_array(-np.tile(rates, 200)), np.ones((1000, 1)), np.ones((1, 1000)))
    wanted = dm.cauer(small, 3, form=form)
    assert wanted.model.delay == 2
    assert_allclose(dm.cauer(large, 3, form=form).quotients, wanted.quotients, rtol=1e-9)


def test_an_integrator_ends_the_first_form_on_an_odd_quotient():
    result = dm.cauer("(s+3)/(s(s+1))", 2, form=1)
    assert_allclose(result.quotients, [1, -1 / 2, -2 / 3])
    assert_allclose(result.model(POINTS), result.original(POINTS))


def test_an_unstable_result_is_flagged():
    with pytest.warns(dm.DelaymorWarning, match="unstable.*routh"):
        result = dm.cauer("(3s+1)/(s+1)^2", 1)
    assert_allclose(result.model.den, [1, -1])


@pytest.mark.parametrize(
    ("plant", "order", "options", "message"),
    [
        ("1/(s+1)^3", 2, {"form": 1}, "CB is singular"),
        ("1/(s+1)^3", 2, {"form": 3}, "CB is singular"),
        ("s/(s+1)^2", 1, {}, "DC gain is singular"),
        ("s/(s+1)^2", 1, {"form": 3}, "DC gain is singular"),
        ("(2s+1)/(s+1)^2", 1, {}, "pivot 2 of the Routh array is singular"),
        ("(s+2)/(s+1)^2", 2, {"form": 1}, "pivot 2"),
        ("exp(-s)/(s+1)", 1, {"form": 1, "delay": 0}, "about infinity"),
        ("1/(s+1)^3", 2, {"delay": "auto"}, "moment_matching"),
        ("1/(s+1)^3", 2, {"form": 4}, "form must be"),
        (random_plant(0, shape=(2, 1)), 2, {}, "use moment_matching"),
        (random_plant(0, shape=(3, 3)), 4, {}, "multiple of 3"),
    ],
)
def test_refusals_name_the_condition(plant, order, options, message):
    with pytest.raises(dm.DelaymorError, match=message):
        dm.cauer(plant, order, **options)


@pytest.mark.parametrize(
    ("quotients", "form"), [([], 1), ([1, np.nan], 2), ([1, 2], 3), ([[1, 2]], 1), ([1, 0], 1)]
)
def test_bad_quotients(quotients, form):
    with pytest.raises(dm.DelaymorError, match="quotient"):
        dm.from_quotients(quotients, form)
