"""Unstable poles of irrational expressions, and what they do to norms and stability."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import delaymor as dm
from delaymor.cli import run
from delaymor.linalg.singularities import unstable_poles


@pytest.mark.parametrize("unit", [1e-6, 1, 1e9])
@pytest.mark.parametrize("poles", [[1], [2, 2, 2], [0.01 - 1j, 0.01 + 1j, 7], [-3j, 3j], []])
def test_poles_are_found_with_their_multiplicity(poles, unit):
    def function(s):
        s = s / unit
        return np.exp(-np.sqrt(s)) / (s + 1) / np.prod(s[:, None] - np.array(poles), axis=1)

    assert_allclose(np.sort_complex(unstable_poles(function) / unit), poles, atol=1e-6)


@pytest.mark.parametrize(
    "text", ["exp(-sqrt(s)) / (s - 1)", "1 / (s^2.5 + 1)", "1 / cosh(s)", "exp(-sqrt(s)) / s"]
)
def test_an_unstable_expression_has_no_finite_norm(text):
    assert not dm.is_stable(text)
    assert dm.norm(text, "hinf") == dm.norm(text, "h2") == np.inf


@pytest.mark.parametrize(
    "text", ["1 / cosh(s + 0.001)", "1 / (s^1.5 + 1)", "(exp(-sqrt(s)) - exp(-1)) / (s - 1)"]
)
def test_a_stable_expression_is_not_accused(text):
    assert dm.is_stable(text)


def test_an_unstable_pole_cancels_between_two_models():
    assert dm.error("exp(-sqrt(s)) + 1 / (s - 1)", "1 / (s - 1)") == pytest.approx(np.pi**-0.5)


def test_the_command_does_not_call_such_a_plant_stable(capsys):
    assert run(["info", "exp(-sqrt(s)) / (s - 1)"]) == 0
    assert "not stable; the formula has a pole" in capsys.readouterr().out
