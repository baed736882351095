"""The unstable poles of a function known only by its values.

Circles cover the right half-plane. Where the negative Fourier terms of a circle show a singularity
nearby, their ratios point at it, and the circle moves there and shrinks. A pole is reported only
once the function winds backwards round a tiny circle, which a branch cut never makes it do.
"""

from collections.abc import Callable

import numpy as np

from delaymor.linalg.arrays import Array
from delaymor.linalg.contour import circle

_NODES = circle(32)
_MODULI = np.geomspace(1e-10, 1e13, 113)[:, None]
_ANGLES, _RADII = np.array([0.1, 0.8, 1.3, 1.5]), np.array([0.55, 0.55, 0.25, 0.4])
_SHRINKINGS = 21  # by a third each, down to about 1e-10 of the modulus


def unstable_poles(function: Callable[[Array], Array]) -> Array:
    """Return poles with Re >= 0 of a real scalar function, repeated by their multiplicity.

    Those returned are certain, but one that a zero nearly cancels may be missed.
    """
    poles, orders = _poles(function)
    damping = -poles.real / np.abs(poles)
    # Far up a stable chain of poles, the damping ratio is lost in rounding.
    undamped = (np.abs(damping) < 1e-9) & (np.abs(poles) < 10 * np.abs(poles).min(initial=np.inf))
    poles = np.where(undamped, 1j * poles.imag, poles)
    found = np.repeat(poles, orders * (undamped | (damping < -1e-6)))
    return np.append(found, found[found.imag > 0].conj())


def _poles(function: Callable[[Array], Array]) -> tuple[Array, Array]:
    """Return the distinct poles that the circles close in on, with Im >= 0, and their orders."""
    centres, radii = (_MODULI * np.exp(1j * _ANGLES)).ravel(), (_MODULI * _RADII).ravel()
    poles, orders = centres.copy(), np.zeros(len(centres), dtype=int)
    live = np.arange(len(centres))
    for _ in range(_SHRINKINGS):
        with np.errstate(all="ignore"):
            points = centres[:, None] + radii[:, None] * _NODES
            values = function(points.ravel()).reshape(points.shape)
            values = values / np.abs(values).max(axis=1, keepdims=True)
            terms = values @ _NODES[:, None] ** np.arange(1, 9) / len(_NODES)
            turns = np.angle(np.roll(values, -1, axis=1) / values)
            # For a pole of order m at x, k terms[k] / terms[k + 1] is (k - m + 1) / x.
            a, b, c = terms[:, -3:].T
            moves = np.where(np.abs(c) > 1e-12, 1 / (7 * b / c - 6 * a / b), 0)
        steady = (turns < 0).all(axis=1) & (turns > -2).all(axis=1)
        sure = steady & (radii < 1e-4 * np.abs(centres)) & (np.abs(values).min(axis=1) > 0.5)
        poles[live[sure]] = centres[sure]
        orders[live[sure]] = np.round(-turns[sure].sum(axis=1) / (2 * np.pi))
        centres, radii = centres + radii * moves, radii / 3
        kept = (np.abs(terms).max(axis=1) > 1e-10) & (np.abs(moves) < 2)
        kept &= centres.real > -6 * radii
        centres, radii, live = centres[kept], radii[kept], live[kept]
        if not len(live):
            break
    poles, orders = poles[orders > 0], orders[orders > 0]
    poles = poles.real + 1j * np.abs(poles.imag) * (np.abs(poles.imag) > 1e-6 * np.abs(poles))
    repeated = np.tril(np.abs(poles - poles[:, None]) < 1e-5 * np.abs(poles), -1).any(axis=1)
    return poles[~repeated], orders[~repeated]
