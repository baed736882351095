"""The rightmost roots of det(sE - A - sum Ad exp(-s delay)) for large sparse matrices.

Shift-and-invert Arnoldi finds the roots near a point but says nothing of the others. To rule
those out, a random vector is passed through Cayley transforms about a vertical line. None of them
shrinks a mode on or right of the line, so if the vector dies away there is no such mode.
"""

from collections.abc import Callable, Sequence

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as sla

from delaymor import progress
from delaymor.linalg.arrays import EPS, Array, Matrix
from delaymor.linalg.loops import delay_line
from delaymor.linalg.resolvent import identity_like
from delaymor.linalg.roots import UndecidedError, right_to_left

Terms = Sequence[tuple[Matrix, float]]

FEW_CHANNELS = 25
_MAX_SHIFTS = 150
_MAX_LINE_STATES = 64


class Pencil:
    """E x' = A x + sum Ad x(t - delay), with delay lines that are accurate near `centre`."""

    def __init__(self, A: Matrix, E: Matrix | None, terms: Terms, centre: float = 0.0) -> None:
        self.n = A.shape[0]
        self.A = sp.csc_array(A)
        self.E = sp.eye_array(self.n, format="csc") if E is None else sp.csc_array(E)
        self.terms = [(sp.csc_array(Ad), delay) for Ad, delay in terms]
        self.rate = _norm(self.A) / (_norm(self.E) or 1) or 1.0
        self.lines, self.resolved_to, start = [], np.inf, 1
        top = self._highest_frequency(centre) if terms else 0.0
        for Ad, delay in self.terms:
            states = 10 + 0.8 * top * delay
            if states > _MAX_LINE_STATES:
                states = _MAX_LINE_STATES
                self.resolved_to = min(self.resolved_to, states / delay)
            rows = slice(start, start := start + int(states))
            self.lines.append((Ad, rows, *delay_line(int(states), delay, centre)))
        self.size = start * self.n

    def _highest_frequency(self, line: float) -> float:
        """Bound |Im s| for the roots right of `line`, from s x*Ex = x*(A + Ad exp(-s delay))x."""
        read = np.flatnonzero(sum(abs(Ad).sum(axis=0) for Ad, _ in self.terms))
        if not _is_definite(self.E, symmetric=True):
            return self._bandwidth(line, read) if len(read) <= FEW_CHANNELS else np.inf
        unit = sp.diags_array(self.E.diagonal() ** -0.5)
        least, E = 1.0, unit @ self.E @ unit
        while E.nnz > self.n and not _is_definite(E - least * sp.eye_array(self.n)):
            least /= 2
        delayed = sum(_norm(unit @ Ad @ unit) * np.exp(-line * h) for Ad, h in self.terms)
        return float(_norm(unit @ (self.A - self.A.T) @ unit) / 2 + delayed) / least

    def _bandwidth(self, line: float, read: Array) -> float:
        """Return a frequency above which the gain round the delayed states `read` is small."""
        longest = max(delay for _, delay in self.terms)
        inputs = np.hstack([Ad[:, read].toarray() * np.exp(-line * h) for Ad, h in self.terms])
        top = np.inf
        for w in 4 * 1.5 ** np.arange(16, -1, -1) / longest:
            L = _factored((line + 1j * w) * self.E - self.A).solve(inputs + 0j)[read]
            if np.abs(la.eigvals(sum(np.hsplit(np.abs(L), len(self.terms))))).max() > 0.9:
                break
            top = w
        return top

    def mass(self, x: Array) -> Array:
        """Return the pencil's E times x."""
        return np.r_[self.E @ x[: self.n], x[self.n :]]

    def stiffness(self, x: Array) -> Array:
        """Return the pencil's A times x."""
        X = x.reshape(-1, self.n)
        Y = np.empty_like(X)
        Y[0] = self.A @ X[0]
        for Ad, rows, A, b, c in self.lines:
            Y[0] += Ad @ (c @ X[rows])
            Y[rows] = A @ X[rows] + np.outer(b, X[0])
        return Y.ravel()

    def inverse(self, shift: complex) -> Callable[[Array], Array]:
        """Return the map x -> (A - shift E)^-1 E x, for one factorization of size n."""
        M, parts = self.A - shift * self.E, []
        for Ad, rows, A, b, c in self.lines:
            R = np.linalg.inv(A - shift * np.eye(len(A)))
            M = M - (c @ R @ b) * Ad
            parts.append((Ad, rows, R, R @ b, c))
        lu = _factored(M)

        def apply(x: Array) -> Array:
            X = x.reshape(-1, self.n)
            Y = np.empty(X.shape, dtype=M.dtype)
            forcing = self.E @ X[0]
            for Ad, rows, R, _, c in parts:
                Y[rows] = R @ X[rows]
                forcing = forcing - Ad @ (c @ Y[rows])
            Y[0] = lu.solve(forcing.astype(M.dtype))
            for _, rows, _, Rb, _ in parts:
                Y[rows] -= np.outer(Rb, Y[0])
            return Y.ravel()

        return apply

    def rounding(self, vector: Array) -> float:
        """Return how far rounding in the matrices moves the root of this eigenvector."""
        x = np.abs(vector[: self.n])
        force = x @ sum((abs(Ad) @ x for Ad, _ in self.terms), abs(self.A) @ x)
        return float(16 * EPS * force / max(x @ (abs(self.E) @ x), 1e-300)) or EPS**2 * self.rate

    def refined(self, root: complex, vector: Array) -> complex:
        """Return a root of the true equation, by Newton's method from one of the pencil."""
        x, s = vector[: self.n], root if root.imag else root.real
        x = x if root.imag else x.real
        for _ in range(8 if self.terms else 0):
            lags = [(Ad * np.exp(-s * delay), delay) for Ad, delay in self.terms]
            M = sum((Ad for Ad, _ in lags), self.A - s * self.E)
            y = _factored(M).solve(sum((h * (Ad @ x) for Ad, h in lags), self.E @ x))
            step = np.vdot(x, x) / np.vdot(x, y)
            s, x = s + step, y / np.linalg.norm(y)
            if abs(step) <= 1e-9 * abs(s) + self.rounding(x):
                break
        return complex(0 if abs(s.real) <= self.rounding(x) else s.real, s.imag)


def _norm(M: Matrix) -> float:
    """Bound the 2-norm."""
    return float(np.sqrt(abs(M).sum(axis=0).max()) * np.sqrt(abs(M).sum(axis=1).max()))


def _factored(M: Matrix) -> sla.SuperLU:
    """Return the LU factors of M, moved by rounding if it is exactly singular."""
    try:
        return sla.splu(sp.csc_array(M))
    except RuntimeError:
        return sla.splu(sp.csc_array(M + 4 * EPS * (_norm(M) or 1) * sp.eye_array(M.shape[0])))


def _is_definite(M: Matrix, *, symmetric: bool = False) -> bool:
    """Return whether elimination down the diagonal meets only clearly positive pivots."""
    if (M.diagonal() <= 0).any() or (symmetric and _norm(M - M.T) > 8 * EPS * _norm(M)):
        return False
    M = sp.csc_array(M - 64 * EPS * sp.diags_array(M.diagonal()))
    try:
        lu = sla.splu(M, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:
        return False
    return bool((lu.perm_r == lu.perm_c).all() and (lu.U.diagonal() > 0).all())


def _is_dissipative(pencil: Pencil) -> bool:
    """Try two tests that prove stability for all delays: energy, and diagonal dominance."""
    A, E, n = pencil.A, pencil.E, pencil.n
    if not _is_definite(E, symmetric=True):
        return False
    delayed = [abs(Ad) for Ad, _ in pencil.terms]
    spill = sum((Ad.sum(axis=0) + Ad.sum(axis=1) for Ad in delayed), np.zeros(n))
    if _is_definite(-A - A.T - sp.diags_array(spill)):
        return True
    diagonal = A.diagonal()
    comparison = sum(delayed, abs(A) + sp.diags_array(diagonal - np.abs(diagonal)))
    return E.nnz == n and _is_definite(-comparison)


def _mode_beyond(pencil: Pencil, line: float, known: Array) -> complex | None:
    """Return a root not left of `line` whose vector is outside the span of `known`, if any."""

    def deflated(x: Array) -> Array:
        return x - known @ (known.T @ x)

    x = deflated(np.random.default_rng(0).standard_normal(pencil.size))
    goal = np.log(1e-7 * np.linalg.norm(pencil.mass(x)) / np.sqrt(pencil.size))
    recent: list[Array] = []
    tried: list[complex] = []
    offset: complex = pencil.rate * 1e-3
    for done in range(_MAX_SHIFTS):
        progress.report("Searching for poles", done)
        solve = pencil.inverse(line + offset)
        for _ in range(3):
            # One Cayley transform and its conjugate, in real arithmetic.
            y = deflated(solve(x))
            if offset.imag:
                x = x + 4 * offset.real * (y.real + offset.real / offset.imag * y.imag)
                recent += [y.real, y.imag]
            else:
                x = x + 2 * offset.real * y
                recent.append(y)
            size = np.linalg.norm(pencil.mass(x))
            if size == 0 or (goal := goal - np.log(size)) > 0:
                return None
            x = x / size
        recent = recent[-12:]
        root, vector = _dominant_mode(pencil, recent, x, known)
        doubt = pencil.rounding(vector)
        settled = any(abs(root - old) <= 1e-8 * abs(root) + doubt for old in tried)
        if settled and root.real >= line - doubt:
            return root
        tried.append(root)
        offset = 1.0001 * max(abs(root.real - line), doubt)
        if root.imag > 1e-3 * offset:
            offset += 1j * root.imag
    raise UndecidedError(
        f"the rightmost poles of this {pencil.n}-state sparse model cannot be decided: too many "
        "lie about equally far right; reduce the model first, or give it dense matrices"
    )


def _dominant_mode(
    pencil: Pencil, recent: list[Array], x: Array, known: Array
) -> tuple[complex, Array]:
    """Return the Ritz pair on the span of `recent` that makes up most of x."""
    Q = _basis(recent)
    whole = [*known.T, *Q.T]
    W = np.array(whole)
    A, E = (W @ np.array([M(q) for q in whole]).T for M in (pencil.stiffness, pencil.mass))
    values, vectors = la.eig(A, E)
    finite = np.isfinite(values)
    if not finite.any():
        return complex(-pencil.rate), x
    fresh = vectors[known.shape[1] :]
    shares = np.abs(np.linalg.lstsq(vectors, W @ x)[0]) * np.linalg.norm(fresh, axis=0)
    best = np.argmax(np.where(finite, shares, -1))
    return complex(values[best].real, abs(values[best].imag)), W.T @ vectors[:, best]


def _basis(vectors: Sequence[Array]) -> Array:
    """Return an orthonormal basis of the vectors' span, as columns."""
    scaled = np.array([v / size for v in vectors if (size := np.linalg.norm(v))]).T
    Q, R, _ = la.qr(scaled, mode="economic", pivoting=True, check_finite=False)
    return Q[:, np.abs(R.diagonal()) > 1e-10]


def _nearest(pencil: Pencil, point: complex, count: int, known: Array) -> tuple[Array, Array]:
    """Return roots near `point` that are not yet known, with vectors that extend `known`."""
    solve = pencil.inverse(point)

    def apply(x: Array) -> Array:
        y = solve(x.ravel())
        return y - known @ (known.T @ y)

    start = apply(np.random.default_rng(1).standard_normal(pencil.size))
    operator = sla.LinearOperator((pencil.size,) * 2, matvec=apply, dtype=start.dtype)
    try:
        values, vectors = sla.eigs(
            operator, min(count, pencil.size - 2), v0=start, maxiter=30, tol=1e-12
        )
    except sla.ArpackNoConvergence as partial:
        values, vectors = partial.eigenvalues, partial.eigenvectors
    finite = np.abs(values) > 1e-13 * np.abs(values).max(initial=0)
    return point + 1 / values[finite], vectors[:, finite]


def _rightmost(pencil: Pencil, count: int, start: float) -> tuple[Array, Array]:
    """Return the rightmost roots of a pencil, none missed, and their eigenvectors."""
    known = np.zeros((pencil.size, 0))
    point: complex | None = start
    wanted = count + 4
    for _ in range(count + 20):
        assert point is not None
        vectors = _nearest(pencil, point, wanted, known)[1]
        if not vectors.size:
            break
        before, known = known.shape[1], _basis([*known.T, *vectors.real.T, *vectors.imag.T])
        if known.shape[1] == before:
            break
        AV, EV = (np.array([M(v) for v in known.T]).T for M in (pencil.stiffness, pencil.mass))
        test = la.qr(EV, mode="economic")[0].T
        values, vectors = la.eig(test @ AV, test @ EV)
        order = np.argsort(-values.real, kind="stable")
        values, vectors = values[order], vectors[:, order]
        last = values[min(count, len(values)) - 1].real
        behind = values.real[values.real < last - 1e-6 * abs(last)]
        line = (last + behind[0]) / 2 if len(behind) else last - 1e-3 * abs(last)
        point, wanted = _mode_beyond(pencil, line, known), 6
        if point is None:
            return values[values.real > line], known @ vectors[:, values.real > line]
        point = (point if point.imag else point.real) + 1e-4 * abs(point - line)
    raise UndecidedError(
        f"the rightmost poles of this {pencil.n}-state sparse model cannot be decided: they are "
        "too sensitive to rounding, or too close together; ask for fewer with `count`"
    )


def sparse_roots(
    A: Matrix, E: Matrix | None, terms: Terms, count: int, discrete: bool
) -> tuple[Array, float]:
    """Return the least stable roots, and the frequency up to which none is missed (mostly inf)."""
    if discrete:
        return _outermost(A, identity_like(A) if E is None else E, count), np.inf
    longest = max((delay for _, delay in terms), default=0.0)
    centre = -1 / longest if terms else 0.0
    for _ in range(12):
        pencil = Pencil(A, E, terms, centre)
        start = min(1e-9 * pencil.rate, 0.1 / longest if terms else np.inf)
        values, vectors = _rightmost(pencil, count, start)
        if not terms or values[-1].real >= centre:
            break
        centre = max(values[-1].real - 0.1 / longest, centre - 4 / longest)
    else:
        values, vectors = values[values.real >= centre], vectors[:, values.real >= centre]
    upper = np.array(
        [pencil.refined(s, x) for s, x in zip(values, vectors.T, strict=True) if s.imag >= 0]
    )
    values = np.r_[upper, upper[upper.imag != 0].conj()]
    return values[right_to_left(values)], pencil.resolved_to


def _outermost(A: Matrix, E: Matrix, count: int) -> Array:
    """Return the eigenvalues of largest modulus, by mapping a circle to the imaginary axis."""
    radius, asked = 1.0, count
    for _ in range(12):
        s = sparse_roots(A - radius * E, A + radius * E, [], asked, False)[0]
        z = radius * (1 + s) / (1 - s)
        z = z[np.lexsort((-z.imag, -np.abs(z)))]
        # All roots outside the circle have been found once one inside it has.
        if s[-1].real < 0 and np.abs(z[:count]).min() >= radius:
            return z
        radius = np.abs(z[:count]).min() * (1 - 1e-7)
        asked = np.count_nonzero(np.abs(z) > radius) + 1
    raise UndecidedError("the largest poles of this sparse model cannot be decided; ask for fewer")


def sparse_is_stable(
    A: Matrix, E: Matrix | None, terms: Terms, discrete: bool
) -> tuple[bool, float]:
    """Return whether all roots are stable, and the frequency up to which that was checked."""
    if discrete:
        E = identity_like(A) if E is None else E
        A, E = A - E, A + E
    pencil = Pencil(A, E, terms)
    if _is_dissipative(pencil):
        return True, np.inf
    root = _mode_beyond(pencil, 0.0, np.zeros((pencil.size, 0)))
    if root is not None and root.imag < pencil.resolved_to:
        return False, np.inf
    return root is None, pencil.resolved_to
