"""Splitting a dense system by its poles, and removing the states that do nothing."""

from graphlib import TopologicalSorter

import numpy as np
import scipy.linalg as la
from scipy.linalg import lapack

from delaymor.errors import MethodError
from delaymor.linalg.arrays import EPS, Array
from delaymor.linalg.balancing import Balanced, balance
from delaymor.linalg.boundary import NotStableError, stable_poles
from delaymor.linalg.scaling import Triple, rescaled, state_scales
from delaymor.linalg.schur import complex_schur
from delaymor.linalg.structure import Graph


def schur_system(A: Array, B: Array, C: Array) -> Triple:
    """Return the system, well scaled, with A in real Schur form."""
    A, B, C = rescaled(A, B, C, state_scales(A, B, C))
    T, U = la.schur(A)
    return T, U.T @ B, C @ U


def split_schur(T: Array, B: Array, C: Array, chosen: Array) -> tuple[Triple, Triple]:
    """Write a system in real Schur form as the sum of two: the chosen poles, and the others.

    `chosen` is a mask along the diagonal, the same for both poles of a complex pair.
    """
    n, k = len(T), np.count_nonzero(chosen)
    X = np.zeros((k, n - k))
    if 0 < k < n:
        T, U, *_, failed = lapack.dtrsen(chosen, T, np.eye(n), job="N")
        X, scale, _ = lapack.dtrsyl(T[:k, :k], T[k:, k:], -T[:k, k:], isgn=-1)
        if failed or scale < 1:
            raise MethodError(
                "the poles to be separated are too close to tell apart; keep or drop them together"
            )
        B, C = U.T @ B, C @ U
    return (T[:k, :k], B[:k] - X @ B[k:], C[:, :k]), (T[k:, k:], B[k:], C[:, :k] @ X + C[:, k:])


def split_stable(A: Array, B: Array, C: Array, *, discrete: bool = False) -> tuple[Triple, Triple]:
    """Write a system as its stable part plus the rest, which takes the poles on the boundary.

    A system that is all of one kind is returned in its own coordinates.
    """
    nothing = (A[:0, :0], B[:0], C[:, :0])
    if len(A) == 0:
        return nothing, nothing
    As, Bs, Cs = rescaled(A, B, C, state_scales(A, B, C))
    heads, tails = As.nonzero()
    graph = Graph(len(A), tails, heads)
    T, U, owners = _schur_by_blocks(As, graph.components("strong"))
    stable = stable_poles(As, complex_schur(T, U)[0], discrete=discrete)
    pairs = np.flatnonzero(T.diagonal(-1))
    stable[pairs] = stable[pairs + 1] = stable[pairs] & stable[pairs + 1]
    if stable.all():
        return (A, B, C), nothing
    if not stable.any():
        return nothing, (A, B, C)
    first, (Au, Bu, Cu) = split_schur(T, U.T @ Bs, Cs @ U, stable)
    # Rounding must not lend these poles to a channel with no path to them: however faintly it
    # had them, its error would be infinite.
    inputs = Bs[graph.reversed().reached(owners[~stable])].any(axis=0)
    outputs = Cs[:, graph.reached(owners[~stable])].any(axis=1, keepdims=True)
    return first, (Au, np.where(inputs, Bu, 0), np.where(outputs, Cu, 0))


def _schur_by_blocks(A: Array, labels: Array) -> tuple[Array, Array, Array]:
    """Return a real Schur form T, U, and for each of its poles a state of the loop that has it.

    `labels` names the strong components. Each is rotated on its own, so that a slow one gets none
    of the rounding of a fast one.
    """
    heads, tails = A.nonzero()
    feeders: dict[int, set[int]] = {label: set() for label in labels.tolist()}
    between = labels[heads] != labels[tails]
    for head, tail in np.unique([labels[heads[between]], labels[tails[between]]], axis=1).T:
        feeders[int(head)].add(int(tail))
    order = list(TopologicalSorter(feeders).static_order())[::-1]
    blocks = [np.flatnonzero(labels == label) for label in order]
    owners, forms = np.concatenate(blocks), [la.schur(A[np.ix_(k, k)]) for k in blocks]
    T, U = (la.block_diag(*parts) for parts in zip(*forms, strict=True))
    U = U[np.argsort(owners)]
    if between.any():
        T = np.where(labels[owners, None] == labels[owners], T, U.T @ A @ U)
    return T, U, owners


def joined(*parts: Triple) -> Triple:
    """Return the sum of systems."""
    As, Bs, Cs = zip(*parts, strict=True)
    return la.block_diag(*As), np.vstack(Bs), np.hstack(Cs)


def connected(A: Array, B: Array, C: Array) -> Triple:
    """Drop the states that lie on no path of nonzero entries from an input to an output."""
    links, keep = A != 0, np.ones(len(A), dtype=bool)
    for graph, seeds in (links, B.any(axis=1)), (links.T, C.any(axis=0)):
        found, new = seeds.copy(), seeds
        while new.any() and not found.all():
            new = graph[:, new].any(axis=1) & ~found
            found |= new
        keep &= found
    return (A, B, C) if keep.all() else (A[np.ix_(keep, keep)], B[keep], C[:, keep])


def minimal_parts(A: Array, B: Array, C: Array, *, discrete: bool = False) -> tuple[Triple, Triple]:
    """Like `split_stable`, but without the poles of the rest that cancel."""
    A, B, C = connected(A, B, C)
    stable, rest = split_stable(A, B, C, discrete=discrete)
    if len(rest[0]) == 0:
        return stable, rest
    A, B, C = rescaled(A, B, C, state_scales(A, B, C))
    if len(stable[0]) == 0:
        rest = A, B, C
    # What cancels is judged against the whole system, channel by channel, since the split's
    # rounding errors are of that size.
    inputs = np.maximum(*(np.linalg.norm(M, axis=0) for M in (B, stable[1])))
    outputs = np.maximum(*(np.linalg.norm(M, axis=1) for M in (C, rest[2])))
    size = float(np.linalg.norm(A, 1))
    Au, Bu, Cu = rest
    V = _reachable(Au, Bu, inputs, size)
    Au, Bu, Cu = V.T @ Au @ V, V.T @ Bu, Cu @ V
    V = _reachable(Au.T, Cu.T, outputs, size)
    fewer = V.T @ Au @ V, V.T @ Bu, Cu @ V
    if V.shape[1] == len(rest[0]) or _spoils_an_entry((A, B, C), stable[0], rest, fewer, discrete):
        return stable, rest
    return stable, fewer


def _spoils_an_entry(
    whole: Triple, stable: Array, rest: Triple, fewer: Triple, discrete: bool
) -> bool:
    """Return whether putting `fewer` for `rest` changes an entry by more than its own rounding.

    An entry in small units can need a state that is negligible in its row and in its column.
    """
    A, B, C = whole
    if len(C) == B.shape[1] == 1 or not len(fewer[0]):
        return False
    own, others = (np.abs(np.linalg.eigvals(M) - discrete) for M in (rest[0], stable))
    rate = max(own.max(), others.min() if len(others) else 1e-4 * np.abs(A).max()) or 1

    def inverse(M: Array) -> Array:
        return np.linalg.inv((discrete + rate * (2 + 1j)) * np.eye(len(M)) - M)

    before, after = (part[2] @ inverse(part[0]) @ part[1] for part in (rest, fewer))
    sizes = np.abs(C) @ np.abs(inverse(A)) @ np.abs(B)
    noise = 1e-13 * np.sqrt(np.outer(sizes.max(axis=1), sizes.max(axis=0)))
    return bool(np.any(np.abs(before - after) > 1e-6 * sizes + noise))


def balanced_parts(
    A: Array, B: Array, C: Array, *, discrete: bool = False
) -> tuple[Balanced, Triple]:
    """Return the stable part, balanced, and the minimal rest. A stable system needs no split."""
    try:
        return balance(A, B, C, discrete=discrete), (A[:0, :0], B[:0], C[:, :0])
    except NotStableError:
        stable, rest = minimal_parts(A, B, C, discrete=discrete)
        size = float(np.linalg.norm(rescaled(A, B, C, state_scales(A, B, C))[0], 1))
        return balance(*stable, discrete=discrete), _snapped(rest, 16 * EPS * size, discrete)


def _snapped(rest: Triple, rounding: float, discrete: bool) -> Triple:
    """Make exact the integrators that rounding has scattered, some to the stable side."""
    A, B, C = rest
    I, poles = np.eye(len(A)), np.linalg.eigvals(A)
    if np.all(np.abs(poles) >= 1 if discrete else poles.real >= 0):
        return rest
    M, B, C = A - discrete * I, B.copy(), C.copy()
    for k in range(len(A)):
        _, values, Vt = np.linalg.svd(M[k:, k:])
        if values[-1] > rounding * len(A):
            break
        V = Vt[::-1].T
        M[:, k:], C[:, k:] = M[:, k:] @ V, C[:, k:] @ V
        M[k:], B[k:] = V.T @ M[k:], V.T @ B[k:]
        M[k:, k] = 0
    return M + discrete * I, B, C


def minimal(A: Array, B: Array, C: Array, *, discrete: bool = False) -> Triple:
    """Remove the states whose effect is at rounding level, from a stable or unstable system.

    A system that has none is returned as it is.
    """
    A, B, C = connected(A, B, C)
    stable, rest = minimal_parts(A, B, C, discrete=discrete)
    # Each channel is judged in its own units.
    inputs, outputs = (
        np.where(size > 0, size, 1)
        for size in (np.linalg.norm(stable[1], axis=0), np.linalg.norm(stable[2], axis=1)[:, None])
    )
    balanced = balance(stable[0], stable[1] / inputs, stable[2] / outputs, discrete=discrete)
    if balanced.minimal_order + len(rest[0]) == len(A):
        return A, B, C
    Ar, Br, Cr = balanced.truncate(balanced.minimal_order)
    return joined((Ar, Br * inputs, Cr * outputs), rest)


def _reachable(A: Array, B: Array, input_sizes: Array, size: float) -> Array:
    """Return an orthonormal basis of the states that B reaches (the staircase algorithm)."""
    n, tolerance = len(A), 2000 * EPS
    basis, block = np.zeros((n, 0)), B / np.where(input_sizes > 0, input_sizes, 1)
    while basis.shape[1] < n and block.size:
        for _ in range(2):
            block = block - basis @ (basis.T @ block)
        U, values, _ = np.linalg.svd(block, full_matrices=False)
        new = U[:, values > tolerance][:, : n - basis.shape[1]]
        basis, block = np.hstack([basis, new]), A @ new / (size or 1)
    return basis
