"""Gramian factors as the sum of a series, with no Schur form: Smith's doubling, and ADI."""

from itertools import cycle, islice

import numpy as np
from scipy.linalg import lapack

from delaymor import progress
from delaymor.linalg.arrays import EPS, Array

_MAX_DOUBLINGS = 20  # each one doubles the rounding error of the slowest mode
_MAX_GROWTH = 50  # of the powers; squaring loses digits in proportion to its square
_SMALL = 56  # states, up to which looking for a lower rank costs more than it saves
_LARGE = 300  # states, from which one product of matrices costs as much as a whole ADI run


def doubled_factors(A: Array, B: Array, C: Array, discrete: bool) -> tuple[Array, Array] | None:
    """Return both Gramian factors, or `None` where a series would be slow or inaccurate."""
    if discrete:
        return _doubling(A, B, C.T)
    fastest, spread = _rates(A)
    if not spread > 1e-11:
        return None
    if len(A) >= _LARGE and (factors := _adi(A, B, C.T, fastest, spread)):
        return factors
    cayley = _Cayley(A, fastest * np.sqrt(spread))
    if cayley.singular:
        return None
    inverse = lapack.dgetri(cayley.lu, cayley.pivots, lwork=64 * len(A), overwrite_lu=1)[0].T
    R, L = cayley.weight * (inverse @ B), cayley.weight * (C @ inverse).T
    return _doubling(np.eye(len(A)) + 2 * inverse, R, L)


def compressed(Z: Array) -> Array:
    """Return a factor of Z Z' with at most as many columns as rows."""
    n, columns = Z.shape
    if n <= _SMALL or columns == 0:
        if columns <= n:
            return Z
        # The last terms of a series are often below rounding in every state.
        sizes = np.abs(Z)
        Z = Z[:, (sizes > EPS * sizes.max(axis=1, keepdims=True)).any(axis=0)]
        return Z if Z.shape[1] <= n else np.tril(lapack.dgeqrf(Z.T, overwrite_a=1)[0][:n].T)
    packed, order, *_ = lapack.dgeqp3(Z.T, lwork=34 * n + 32)
    pivots = np.abs(packed.diagonal())
    rank = np.count_nonzero(pivots > EPS * pivots[0])
    factor = np.empty((n, rank))
    factor[order - 1] = np.tril(packed[:rank].T)
    return factor


def _rates(A: Array) -> tuple[float, float]:
    """Estimate the fastest rate in A, and the ratio of the slowest to it."""
    lu, pivots, singular = lapack.dgetrf(A.T)
    size = lapack.dlange("1", A.T)
    spread = 0 if singular else lapack.dgecon(lu, size)[0]
    if len(A) < _LARGE or not spread > EPS:
        return size, spread
    # The 1-norms of a large dense matrix are far too wide, so power iteration refines them.
    fast = slow = np.random.default_rng(0).standard_normal(len(A))
    for step in range(6):
        fast = (A.T if step % 2 else A) @ (fast / np.linalg.norm(fast))
        slow = lapack.dgetrs(lu, pivots, slow / np.linalg.norm(slow), trans=step % 2)[0]
    fastest = float(np.linalg.norm(fast))
    return fastest, min(1 / float(fastest * np.linalg.norm(slow)), 1.0)


class _Cayley:
    """M = (A + pI)(A - pI)^-1 = I + 2 (A/p - I)^-1, which maps stable poles into the unit disc."""

    def __init__(self, A: Array, shift: float) -> None:
        shifted = A / shift
        shifted.flat[:: len(A) + 1] -= 1
        self.lu, self.pivots, self.singular = lapack.dgetrf(shifted.T, overwrite_a=1)
        self.weight = np.sqrt(2 / shift)


def _doubling(M: Array, R: Array, L: Array) -> tuple[Array, Array] | None:
    """Sum M^k R R' M'^k and its dual. Each step Z <- [Z, M Z], M <- M M doubles the terms.

    The powers vanish only if M is stable.
    """
    n = len(M)
    for step in range(_MAX_DOUBLINGS):
        size = np.linalg.norm(M)
        if not size < _MAX_GROWTH * np.sqrt(n):
            return None
        if size < EPS:
            break
        R, L = _extended(R, M), _extended(L, M.T)
        if size**2 < EPS:
            break
        if n >= _LARGE:
            progress.report("Gramians", step)
        M = M @ M
    else:
        return None
    return compressed(R), compressed(L)


def _extended(Z: Array, M: Array) -> Array:
    if Z.shape[1] > (4 if len(Z) <= _SMALL else 2) * _SMALL:
        Z = compressed(Z)
    return np.concatenate([Z, M @ Z], axis=1)


def _adi(
    A: Array, B: Array, Ct: Array, fastest: float, spread: float
) -> tuple[Array, Array] | None:
    """Sum the series a term at a time, at n^2 each, while that stays cheaper than doubling."""
    n = len(A)
    steps = 3 * n // (B.shape[1] + Ct.shape[1] + 1)
    count = int(np.ceil(-np.log10(spread) / 1.5 + 0.01))
    if steps < 60 * count or count > 5:
        return None
    shifts = [_Cayley(A, fastest * spread ** ((k + 0.5) / count)) for k in range(count)]
    if any(shift.singular for shift in shifts):
        return None
    # A random vector dies away only if A is stable, even in the modes that B and C miss.
    probe = np.random.default_rng(0).standard_normal((n, 1))
    factors: list[Array] = []
    for Z, transposed, drop in (probe, False, 1e-10), (B, False, EPS), (Ct, True, EPS):
        progress.report("Gramians", len(factors), 3)
        series = [np.zeros((0, n))]
        for z in Z.T:
            if (terms := _series(shifts, z, transposed, steps, drop)) is None:
                return None
            series += terms
        factors.append(np.vstack(series).T)
    return compressed(factors[1]), compressed(factors[2])


def _series(
    shifts: list[_Cayley], z: Array, transposed: bool, steps: int, drop: float
) -> list[Array] | None:
    """Return the ADI terms until the residual z has fallen by `drop`, if it does so in time."""
    first, terms = np.linalg.norm(z), list[Array]()
    for step, shift in enumerate(islice(cycle(shifts), steps)):
        size = np.linalg.norm(z)
        if size <= drop * first:
            return terms
        if not size < first * (_MAX_GROWTH if 3 * step < steps else 0.1):
            break
        solved = lapack.dgetrs(shift.lu, shift.pivots, z, trans=not transposed)[0]
        terms.append(shift.weight * solved)
        z = z + 2 * solved
    return None
