"""Logs of known plants, simulated without the code under test."""

import numpy as np
from scipy.signal import lfilter, lsim


def held_response(numerator, denominator, delay, u, dt=1.0, fine=4):
    """Simulate on a grid `fine` times as dense, of which the delay must be a multiple."""
    shift = round(delay / dt * fine)
    assert abs(shift - delay / dt * fine) < 1e-6
    held = np.concatenate([np.zeros(shift), np.repeat(u, fine)])[: fine * len(u)]
    t = np.arange(len(held)) * dt / fine
    return np.atleast_1d(lsim((numerator, denominator), held, t, interp=False)[1])[::fine]


def lag_response(t, moves, gain, lag, delay):
    """The closed form for a first-order plant whose input moves by (time, size) pairs."""
    return sum(gain * size * -np.expm1(-np.maximum(t - at - delay, 0) / lag) for at, size in moves)


def binary_input(rng, rows, hold):
    """A random signal of 0 and 1 that rests at first."""
    return np.repeat(np.append(0, rng.integers(2, size=rows // hold + 1)), hold)[:rows] * 1.0


def coloured_noise(rng, rows, denominator):
    """Stationary autoregressive noise of unit variance."""
    impulse = lfilter([1], denominator, np.eye(1, 5000)[0])
    return lfilter([1], denominator, rng.normal(size=rows + 2000))[2000:] / np.linalg.norm(impulse)
