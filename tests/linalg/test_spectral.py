import numpy as np
import pytest
import scipy.linalg as la

from delaymor.linalg.spectral import joined, minimal, split_stable
from tests.hard_plants import hard_plant, rotated, values

POINTS = np.array([0.3 + 2j, 1.5 + 0.4j])
OSCILLATOR = np.array([[0, 1.0], [-1, 0]])
BOUNDARY = {
    "integrator": np.zeros((1, 1)),
    "double integrator": np.eye(2, k=1),
    "fourfold integrator": np.eye(4, k=1),
    "oscillator": OSCILLATOR,
    "double oscillator": np.kron(np.eye(2), OSCILLATOR) + np.eye(4, k=2),
    "unstable": np.array([[0.5]]),
}


def companion(poles, zeros=()):
    n = len(poles)
    C = np.zeros((1, n))
    C[0, n - 1 - len(zeros) :] = np.poly(zeros)
    return la.companion(np.poly(poles)), np.eye(n, 1), C


@pytest.mark.parametrize("speed", [1e-8, 1, 1e8, "discrete"])
@pytest.mark.parametrize("name", BOUNDARY)
def test_boundary_poles_in_a_dense_basis_go_to_the_rest(name, speed):
    F, discrete = BOUNDARY[name], speed == "discrete"
    speed = 1 if discrete else speed
    for seed in range(5):
        part = hard_plant("plain", seed, n=4, shape=(1, 1))
        A, B, C = rotated(*joined(part, (F, np.ones((len(F), 1)), np.ones((1, len(F))))), seed)
        A = la.expm(0.3 * A) if discrete else speed * A
        stable, rest = split_stable(A, B, C, discrete=discrete)
        assert len(rest[0]) == len(F)
        total = values(joined(stable, rest), speed * POINTS)
        assert total == pytest.approx(values((A, B, C), speed * POINTS), rel=1e-9, abs=0)
        assert len(minimal(A, B, C, discrete=discrete)[0]) == len(A)


@pytest.mark.parametrize("poles", [[-1e-7, -1, -1e7], [-1e-9 + 1j, -1e-9 - 1j], [-1.0] * 20])
def test_slow_and_lightly_damped_poles_are_stable(poles):
    assert len(split_stable(*companion(poles))[1][0]) == 0


@pytest.mark.parametrize(
    ("poles", "zeros", "order"),
    [
        ([1, -2, -3], [1], 2),
        ([0, 0, -3], [0], 2),
        ([0, -1, -1, 2], [-1, 2], 2),
        ([1, -2], [1 + 1e-9], 2),
        ([1, 2, 3], [2], 2),
        ([0, 0, 0], [], 3),
        ([0, -1e-3, -1e3], [], 3),
    ],
)
def test_minimal_removes_only_what_cancels(poles, zeros, order):
    plant = companion(poles, zeros)
    small = minimal(*plant)
    assert len(small[0]) == order
    assert values(small, POINTS) == pytest.approx(values(plant, POINTS), rel=1e-10)


def test_minimal_keeps_a_channel_in_small_units():
    assert len(minimal(-np.diag([1.0, 2]), np.diag([1e-12, 1e12]), np.eye(2))[0]) == 2
