"""Values of C (sE - A)^-1 B at many points. A singular point gives NaN or infinity."""

from functools import cached_property

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from delaymor.linalg.arrays import Array, Matrix, dense
from delaymor.linalg.scaling import rescaled, state_scales

_SMALL = 24  # states, up to which an LU factorisation for each point is cheap
_FEW = 12  # points, up to which that is cheaper than a Schur form
_BLOCK = 48
_ENTRIES = 2**21  # of one batch's work arrays


def batches(points: Array, entries_per_point: int) -> list[Array]:
    """Split the points so that the work arrays of a batch stay small."""
    size = max(1, _ENTRIES // max(1, entries_per_point))
    return [points[k : k + size] for k in range(0, max(1, len(points)), size)]


def solve(M: Matrix, B: Array) -> Array:
    """Return M^-1 B for a matrix, dense or sparse, or for a stack; NaN where it is singular."""
    if sp.issparse(M):
        from scipy.sparse.linalg import splu

        try:
            return splu(M.tocsc()).solve(B.astype(M.dtype))
        except RuntimeError:
            return np.full(B.shape, np.nan)
    B = np.broadcast_to(B, (*M.shape[:-1], B.shape[-1]))
    try:
        return np.linalg.solve(M, B)
    except np.linalg.LinAlgError:
        if M.ndim == 2:
            return np.full(B.shape, np.nan)
        return np.array([solve(one, right) for one, right in zip(M, B, strict=True)])


def solve_if_regular(M: Matrix, B: Array) -> Array:
    """Like `solve` for one real matrix, but NaN also where only rounding keeps it regular."""
    if M.shape[0] == 0:
        return B
    size = abs(M)
    rows = dense(size.max(axis=1)).ravel()
    probe = rows * np.random.default_rng(0).uniform(0.5, 1, len(rows))
    X = solve(M, np.column_stack([B, probe]))
    # The probe loses as many digits to cancellation as the matrix is close to singular.
    regular = np.all(size @ np.abs(X[:, -1]) < 1e14 * rows)
    return X[:, :-1] if regular else np.full(B.shape, np.nan)


def identity_like(A: Matrix) -> Matrix:
    """Return the identity of A's size and kind."""
    return sp.eye_array(A.shape[0], format="csc") if sp.issparse(A) else np.eye(len(A))


class Resolvent:
    """Evaluates one system, and keeps its triangular form for the next call."""

    def __init__(self, A: Matrix, B: Array, C: Array, E: Matrix | None) -> None:
        if sp.issparse(A) and A.shape[0] <= 200:
            A, E = dense(A), None if E is None else dense(E)
        if E is None and not sp.issparse(A):
            A, B, C = rescaled(A, B, C, state_scales(A, B, C))
        self.A, self.B, self.C, self.E = A, B, C, E

    def __call__(self, points: Array) -> Array:
        """Return an array of shape (points, outputs, inputs)."""
        A, B, C = self.A, self.B, self.C
        n = A.shape[0]
        if n == 0 or len(points) == 0:
            return np.zeros((len(points), len(C), B.shape[1]), complex)
        if sp.issparse(A) or n <= _SMALL or len(points) <= _FEW:
            E = identity_like(A) if self.E is None else self.E
            if sp.issparse(A):
                return np.array([C @ solve(s * E - A, B) for s in points], dtype=complex)
            parts = [C @ solve(s[:, None, None] * E - A, B) for s in batches(points, n * n)]
        else:
            parts = [self._substitute(s) for s in batches(points, n * B.shape[1])]
        return np.concatenate(parts)

    @cached_property
    def _triangular(self) -> tuple[Array, Array | None, Array, Array]:
        if self.E is None:
            T, U = la.rsf2csf(*la.schur(self.A))
            return np.ascontiguousarray(T), None, U.conj().T @ self.B, self.C @ U
        # QZ does not scale, so each equation and then each state gets a largest entry of one.
        size = np.abs(self.A) / (np.abs(self.A).max() or 1) + np.abs(self.E) / (
            np.abs(self.E).max() or 1
        )
        rows = np.maximum(size.max(axis=1, keepdims=True), 1e-150)
        columns = np.maximum((size / rows).max(axis=0), 1e-150)
        T, S, Q, Z = la.qz(self.A / rows / columns, self.E / rows / columns, output="complex")
        return T, S, Q.conj().T @ (self.B / rows), (self.C / columns) @ Z

    def _substitute(self, points: Array) -> Array:
        """Back-substitute for all points at once, in blocks so that matrix products do the work."""
        T, S, B, C = self._triangular
        n, inputs = B.shape
        s, X = np.repeat(points, inputs), np.tile(B, len(points))

        def coupling(rows: int | slice, known: slice) -> Array:
            total = T[rows, known] @ X[known]
            return total if S is None else total - s * (S[rows, known] @ X[known])

        for end in range(n, 0, -_BLOCK):
            start = max(0, end - _BLOCK)
            X[start:end] += coupling(slice(start, end), slice(end, n))
            for i in range(end - 1, start - 1, -1):
                X[i] += coupling(i, slice(i + 1, end))
                X[i] /= (s if S is None else s * S[i, i]) - T[i, i]
        return (C @ X).reshape(len(C), len(points), inputs).transpose(1, 0, 2)
