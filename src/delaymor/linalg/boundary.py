"""Which poles are stable beyond doubt, given the rounding in A."""

import numpy as np
import scipy.linalg as la
from scipy.linalg import lapack

from delaymor.errors import MethodError
from delaymor.linalg.arrays import EPS, Array

_ENTRYWISE_LIMIT = 120  # states; the entrywise test costs an inverse for each point
_SLOW_POLE_LIMIT = 400  # the same on the real axis, where suspects are few
_PATIENCE = 12  # suspects cleared in a row, after which those further in are cleared too


class NotStableError(MethodError):
    """A computation that needs a stable system met one that is not."""


def stable_poles(A: Array, T: Array, *, discrete: bool = False) -> Array:
    """Return a mask of the stable poles on the diagonal of T, the complex Schur form of A.

    Rounding scatters a k-fold pole on the boundary by eps^(1/k), some of it to the stable side.
    So a pole counts as stable only if rounding in A cannot carry it to the boundary.
    """
    poles, n = T.diagonal(), len(T)
    if n == 0:
        return np.ones(0, dtype=bool)
    margin = 1 - np.abs(poles) if discrete else -poles.real
    stable = margin > (4 * EPS if discrete else EPS * np.abs(poles).max())
    size = np.abs(T).sum(axis=0).max()
    near = np.flatnonzero(stable & (margin < (0.1 if discrete else 0.02 * size)))
    cleared = 0
    for k in near[np.argsort(margin[near])]:
        pole = poles[k]
        clustered = np.count_nonzero(np.abs(poles - pole) < 8 * margin[k]) > 1
        if margin[k] > 1e-7 * size and not clustered:
            continue
        edge = pole / abs(pole) if discrete else 1j * pole.imag
        # The edge alone may be another pole's doing, so two points on the way there are tried.
        if all(_could_be_pole(A, T, edge + part * (pole - edge)) for part in (0, 0.382, 0.707)):
            stable[k], cleared = False, 0
        elif (cleared := cleared + 1) == _PATIENCE:
            break
    return stable


def _could_be_pole(A: Array, T: Array, point: complex) -> bool:
    """Return whether a change of A at rounding level gives it a pole at `point`."""
    n = len(A)
    rounding = 8 * (n + 4) * EPS
    shifted = T.copy(order="F")
    np.fill_diagonal(shifted, T.diagonal() - point)
    distance = lapack.ztrcon(shifted)[0] * lapack.zlange("1", shifted)
    if distance > rounding * lapack.zlange("1", T):
        return False
    if n > _ENTRYWISE_LIMIT:
        doubtful = bool(distance <= 8 * EPS * lapack.zlange("1", T))
        if not doubtful or n > _SLOW_POLE_LIMIT or abs(point.imag) > EPS * np.abs(T).max():
            return doubtful
    # A stiff plant's slow poles are small beside A, yet its entries may fix them well. The radius
    # of |inverse| |A| is the condition number for relative changes of each entry (Bauer, Skeel).
    lu, pivots, singular = lapack.zgetrf(A - point * np.eye(n))
    if singular:
        return True
    with np.errstate(all="ignore"):
        growth = np.abs(lapack.zgetri(lu, pivots)[0]) @ np.abs(A)
    return not np.isfinite(growth).all() or bool(np.abs(la.eigvals(growth)).max() * rounding > 1)
