"""Gramian factors from matrix products alone: a Cayley transform, then Smith's doubling."""

import numpy as np
from scipy.linalg import lapack

from delaymor import progress
from delaymor.linalg.arrays import EPS, Array

_MAX_DOUBLINGS = 20  # each one doubles the rounding error of the slowest mode
_MAX_GROWTH = 50  # of the powers; squaring loses digits in proportion to its square
_SMALL = 40  # states, up to which looking for a lower rank costs more than it saves


def doubled_factors(A: Array, B: Array, C: Array, discrete: bool) -> tuple[Array, Array] | None:
    """Return both Gramian factors, or `None` where this method would be inaccurate.

    With P = sum M^k Z Z' M'^k, each step Z <- [Z, M Z], M <- M M doubles the number of terms.
    The powers vanish only if A is stable.
    """
    n = len(A)
    start = (A, B, C.T) if discrete else _cayley(A, B, C)
    if start is None:
        return None
    M, R, L = start
    for step in range(_MAX_DOUBLINGS):
        size = np.linalg.norm(M)
        if not size < _MAX_GROWTH * np.sqrt(n):
            return None
        R, L = _extended(R, M), _extended(L, M.T)
        if size**2 < EPS:
            return compressed(R), compressed(L)
        if n > 500:
            progress.report("Gramians", step)
        M = M @ M
    return None


def compressed(Z: Array) -> Array:
    """Return a factor of Z Z' with at most as many columns as rows."""
    n, columns = Z.shape
    if n <= _SMALL or columns == 0:
        return Z if columns <= n else np.tril(lapack.dgeqrf(Z.T)[0][:n].T)
    packed, order, *_ = lapack.dgeqp3(Z.T, lwork=34 * n + 32)
    pivots = np.abs(packed.diagonal())
    rank = np.count_nonzero(pivots > EPS * pivots[0])
    factor = np.empty((n, rank))
    factor[order - 1] = np.tril(packed[:rank].T)
    return factor


def _extended(Z: Array, M: Array) -> Array:
    if Z.shape[1] > _SMALL:
        Z = compressed(Z)
    return np.concatenate([Z, M @ Z], axis=1)


def _cayley(A: Array, B: Array, C: Array) -> tuple[Array, Array, Array] | None:
    """Return a discrete system with the same Gramians, as (M, B, C')."""
    size = lapack.dlange("1", A.T)
    lu, _, singular = lapack.dgetrf(A.T)
    inverse_condition = 0 if singular else lapack.dgecon(lu, size)[0]
    if not inverse_condition > 1e-11:
        return None
    shift = size * np.sqrt(inverse_condition)  # midway between the slowest and the fastest pole
    shifted = A / shift
    shifted.flat[:: len(A) + 1] -= 1
    lu, pivots, singular = lapack.dgetrf(shifted.T, overwrite_a=1)
    if singular:
        return None
    M = 2 * lapack.dgetri(lu, pivots, lwork=64 * len(A), overwrite_lu=1)[0].T
    weight = 1 / np.sqrt(2 * shift)
    R, L = weight * (M @ B), weight * (C @ M).T
    M.flat[:: len(A) + 1] += 1
    return M, R, L
