"""Values at the points where a model's formula is singular."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import delaymor as dm


@pytest.mark.parametrize("time", [1e-9, 1, 1e6])
@pytest.mark.parametrize(
    ("text", "gain"),
    [
        ("(1-exp(-2x))/x", 2),
        ("((1-exp(-x))/x)^2/(100x+1)", 1),
        ("(exp(-x)-1+x)/x^2", 0.5),
        ("(1-exp(-x))/x^2", np.inf),
        ("0.1exp(-5x)/(x+0.1exp(-5x))", 1),
        ("1/(x+1-exp(-x))", np.inf),
        ("x/(x+1-exp(-x))", 0.5),
        ("-1e-12/(x(1e-9x+1)(x+1))", -np.inf),
        ("(x-0.001)/(x^2(x+1))", -np.inf),
        ("1/x^20", np.inf),
        ("1+1e-9/x", np.inf),
        ("exp(-sqrt(x))", 1),
        ("tanh(sqrt(x))/sqrt(x)", 1),
        ("1/sqrt(x)", np.inf),
        ("-1/x^0.01", -np.inf),
        ("x^0.3/x^0.2", 0),
        ("exp(-sqrt(x))/x", np.inf),
    ],
)
def test_dc_gains(text, gain, time):
    G = dm.tf(text.replace("exp", "E^").replace("x", f"({time}s)"))
    assert_allclose(G.dcgain(), gain, 1e-9)


@pytest.mark.parametrize("lag", [1e-9, 1e-3, 1, 1e6])
def test_an_integrator_cancels_beside_poles_of_another_scale(lag):
    G = dm.tf(f"1/(s({lag}s+1)(s+1))") * dm.tf("s/(s+1)")
    assert_allclose([G.dcgain(), G(0)], 1, 1e-9)


@pytest.mark.parametrize("kind", [np.array, sp.csr_array])
@pytest.mark.parametrize("integrators", [1, 2])
@pytest.mark.parametrize("seed", range(4))
def test_integrators_hidden_by_a_rotation(seed, integrators, kind):
    Q = np.linalg.qr(np.random.default_rng(seed).standard_normal((4, 4)))[0]
    A = np.diag([0, integrators - 2, -2, -0.01]) + np.diag([1, 0, 0], 1)
    for B, gain in ([0, 0, 1, 1], 100.5), ([0, -1, 1, 1], -np.inf):
        G = dm.ss(kind(Q @ A @ Q.T), Q @ B, Q.sum(axis=1))
        assert_allclose(G.dcgain(), gain, 1e-8)


def test_each_entry_has_its_own_limit():
    assert_allclose(dm.tf("[1/s, (1-exp(-3s))/s; 0, -2/s]").dcgain(), [[np.inf, 3], [0, -np.inf]])


def test_discrete_dc_gains():
    assert_allclose(dm.tf("(1-z^-50)/(z-1)", dt=0.1).dcgain(), 50)
    assert dm.tf("1/(z-1)", dt=0.1).dcgain() == np.inf


def test_values_at_a_pole():
    assert np.isinf(dm.tf("exp(-s)/(s^2+1)").response([1j])).all()
    assert np.isinf(dm.tf("exp(-s)/(s+1)")(-1))
    assert_allclose(dm.tf("(1-exp(-2s))/s")([0, 1]), [2, 1 - np.exp(-2)])
    assert_allclose((dm.tf("1/(s+1)^2") * dm.tf("(s+1)^2/(s+3)^2"))(-1), 0.25)


def test_values_beside_a_pole_that_cancels():
    s = 1j * np.logspace(-12, 1, 40)
    G = dm.tf("[((1-exp(-s))/s)^3, (1-exp(-s))/s^2]")
    assert_allclose(G(s)[0, 0], (-np.expm1(-s) / s) ** 3, 1e-8)
    assert_allclose(G(s[20:])[0, 1], -np.expm1(-s[20:]) / s[20:] ** 2, 1e-9)
