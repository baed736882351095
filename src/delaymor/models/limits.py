"""The value of a transfer function where its formula is singular."""

from collections.abc import Callable, Iterable

import numpy as np

from delaymor.linalg.arrays import Array

_POINTS = 64
_NEGLIGIBLE = 1e-11


def limit(evaluate: Callable[[Array], Array], point: complex, radii: Iterable[float]) -> Array:
    """Return the limit at `point`: finite where a pole cancels, and infinite where it does not.

    The values on a circle give the Laurent series. With no negative powers the function is
    analytic inside, and the limit is the mean. The radii are tried in turn.
    """
    circle, radii = np.exp(2j * np.pi * (np.arange(_POINTS) + 0.5) / _POINTS), list(radii)
    powers = circle ** np.arange(_POINTS // 4)[:, None] / _POINTS
    result, pole = np.array(complex("nan")), np.array(complex("nan"))
    for radius in radii:
        values = evaluate(point + radius * circle)
        series = np.tensordot(powers, values, 1)
        noise = _NEGLIGIBLE * np.abs(values).max(axis=0)
        present = np.abs(series) > noise
        usable = np.isfinite(noise)
        mean = np.where(np.abs(series[0]) > 1e-4 * noise, series[0], 0)
        result = np.where(np.isnan(result) & usable & ~present[1:].any(axis=0), mean, result)
        if not np.isnan(result).any():
            return result
        highest = len(series) - 1 - np.argmax(present[::-1], axis=0)
        sign = np.take_along_axis(series, highest[None], 0)[0].real
        pole = np.where(np.isnan(pole) & usable & ~present[-1], np.copysign(np.inf, sign), pole)
    # What is left is a branch point, which is approached along the real axis.
    far, near = evaluate(point + radii[0] * np.array([1e-8, 1e-16], dtype=complex))
    branch = np.where(np.abs(near) < 1.5 * np.abs(far), near, np.copysign(np.inf, near.real))
    return np.where(np.isnan(result), np.where(np.isnan(pole), branch, pole), result)
