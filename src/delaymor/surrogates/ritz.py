"""The small model that a basis gives, cleared of the unstable poles that the plant lacks."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg as la

from delaymor.linalg.arrays import EPS, Array
from delaymor.linalg.krylov import Basis
from delaymor.linalg.pencils import separated
from delaymor.linalg.resolvent import Resolvent, solve
from delaymor.linalg.scaling import Triple
from delaymor.linalg.schur import schur_poles
from delaymor.linalg.spectral import joined, schur_system, split_schur
from delaymor.surrogates.pencil import Pencil, axis_points
from delaymor.surrogates.steady import matching_output


@dataclass(frozen=True, eq=False)
class Small:
    """A strictly proper system with A in real Schur form."""

    A: Array
    B: Array
    C: Array
    discrete: bool

    @cached_property
    def poles(self) -> Array:
        """The poles along the diagonal, mapped to continuous time."""
        poles = schur_poles(self.A)
        return (poles - 1) / (poles + 1 + EPS**2) if self.discrete else poles

    @cached_property
    def _resolvent(self) -> Resolvent:
        return Resolvent(self.A, self.B, self.C, None)

    def __call__(self, frequencies: Array) -> Array:
        points = axis_points(1j * frequencies, self.discrete)
        if np.count_nonzero(self.A) > np.count_nonzero(self.A.diagonal()):
            return self._resolvent(points)
        return self.C / (points[:, None, None] - self.A.diagonal()) @ self.B

    def split(self, chosen: Array) -> tuple["Small", "Small"]:
        """Return the part with the chosen poles, and the rest."""
        first, second = split_schur(self.A, self.B, self.C, chosen)
        return Small(*first, self.discrete), Small(*second, self.discrete)

    def plus(self, other: "Small") -> "Small":
        """Return the sum."""
        return Small(*joined(*((G.A, G.B, G.C) for G in (self, other))), self.discrete)

    def with_gain(self, target: Array) -> "Small":
        """Return the system with the least change of C that gives it this DC gain."""
        C = matching_output(self.A, self.B, self.C, target, discrete=self.discrete)
        return Small(self.A, self.B, C, self.discrete)


@dataclass(frozen=True, eq=False)
class Projection:
    """W' E V, W' A V and W' B, with the basis V. `E` is `None` for the identity."""

    pencil: Pencil
    V: Array
    E: Array | None
    A: Array
    B: Array
    symmetric: bool = False

    @classmethod
    def one_sided(cls, pencil: Pencil, basis: Basis) -> "Projection":
        """Project with W = V, which keeps a dissipative plant stable."""
        E, A = basis.projected()
        V = basis.V
        return cls(pencil, V, None if pencil.E is None else E, A, V.T @ pencil.B, basis.symmetric)

    @classmethod
    def inverted(cls, pencil: Pencil, basis: Basis, shift: float, solved: Array) -> "Projection":
        """Project M^-1 E and `solved` = M^-1 B, for the M at a real shift.

        With a singular E, rounding leads the basis off the constraints. In this form that makes
        only poles near infinity, which are left out; otherwise it makes them anywhere.
        """
        T, U = la.schur(basis.projected()[0])
        lags, discrete = np.abs(schur_poles(T)), pencil.discrete
        finite = lags > min(1e-2 / pencil.rate, 1e-9 * lags.max())
        E, B, U = split_schur(T, U.T @ (basis.V.T @ solved), U, finite)[0]
        A = ((shift + discrete) * E - np.eye(len(E))) / (1 - discrete * shift)
        return cls(pencil, basis.V @ U, E, A, B)

    @classmethod
    def two_sided(cls, pencil: Pencil, left: Basis, right: Basis) -> "Projection":
        """Project with as many vectors on each side, which matches twice as many moments."""
        size = min(left.size, right.size)
        W, V = left.V[:, :size], right.V[:, :size]
        E, A = (
            W.T @ V if M is None else np.array([M @ vector for vector in V.T]).dot(W).T
            for M in (pencil.E, pencil.A)
        )
        return cls(pencil, V, E, A, W.T @ pencil.B)


def small_model(projection: Projection, integrating: bool, tol: float) -> tuple[Small, Small]:
    """Return the projected model, and its unstable part that is no part of the plant."""
    pencil = projection.pencil
    whole = Small(*_triangular(projection), pencil.discrete)
    still = _at_rest(whole.poles, pencil.rate) & integrating
    scatter = np.abs(whole.poles[still]).max(initial=0)
    integrators, whole = whole.split(still)
    spurious = whole.poles.real >= 0
    if spurious.any():
        spurious[spurious] = ~_confirmed(projection, whole.poles[spurious])
    dropped, whole = whole.split(spurious)
    if still.any():
        unit = pencil.discrete * np.eye(len(integrators.A))
        links = integrators.A - unit
        exact = unit + links * (np.abs(links) > max(30 * scatter, 1e3 * EPS * pencil.rate))
        integrators = Small(exact, integrators.B, integrators.C, pencil.discrete)
        slowest = np.abs(whole.poles).min(initial=pencil.rate)[None] / 1.1
        if np.abs(integrators(slowest)).max() > tol * np.abs(whole(slowest)).max():
            whole = whole.plus(integrators)
    return whole, dropped


def _at_rest(poles: Array, rate: float) -> Array:
    """Mark the poles that rounding in the large matrices has moved away from zero.

    A double one, such as a free body's, is split by the square root of that into opposite halves.
    """
    ranked, noise = poles[np.argsort(np.abs(poles))], 100 * EPS * rate
    sizes = np.abs(ranked)
    split = (np.abs(np.cumsum(ranked)) <= noise + 1e-2 * sizes) & (sizes**2 <= noise * rate)
    apart = 300 * sizes <= np.append(sizes[1:], np.inf)
    return np.abs(poles) <= sizes[split & apart].max(initial=noise)


def _triangular(projection: Projection) -> Triple:
    pencil, E, A = projection.pencil, projection.E, projection.A
    B, C = projection.B, pencil.C @ projection.V
    if projection.symmetric:
        try:
            poles, modes = la.eigh(A, E, check_finite=False)
        except np.linalg.LinAlgError:
            pass  # E is indefinite
        else:
            return np.diag(poles), modes.T @ B, C @ modes
    if E is not None:
        A, B, C = separated(E, A, B, C)[0]
    return schur_system(A, B, C) if len(A) else (A, B, C)


def _confirmed(projection: Projection, poles: Array) -> Array:
    """Return which poles the large model shares, by the residuals of their Ritz vectors."""
    pencil, V, A = projection.pencil, projection.V, projection.A
    E, steady = np.eye(len(A)) if projection.E is None else projection.E, pencil.at(0)
    confirmed, rejected = np.zeros(len(poles), dtype=bool), 0
    for pole in sorted(poles[poles.imag >= 0], key=abs):
        M = axis_points(pole * (1 + 1e-13), pencil.discrete) * E - A
        mode = solve(M, E @ solve(M, np.random.default_rng(0).standard_normal((len(A), 1))))
        state = V @ mode.real + 1j * (V @ mode.imag)
        slope = pencil.slope_times(state)
        allowed = max(1e-3 * pole.real, 1e-7 * abs(pole)) * np.linalg.norm(slope)
        if np.linalg.norm(pole * slope + steady @ state) <= allowed:
            confirmed |= (poles == pole) | (poles == pole.conjugate())
        elif (rejected := rejected + 1) == 3:
            break  # the rest count as error, which draws the next shifts to them
    return confirmed
