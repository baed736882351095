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
        poles = self.A.diagonal().astype(complex)
        pairs = np.flatnonzero(self.A.diagonal(-1))
        poles[pairs] += 1j * np.sqrt(np.abs(self.A.diagonal(-1) * self.A.diagonal(1))[pairs])
        poles[pairs + 1] = poles[pairs].conj()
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


def galerkin(pencil: Pencil, basis: Basis, integrating: bool, tol: float) -> tuple[Small, Small]:
    """Return the projected model, and its unstable part that is no part of the plant."""
    E, A = basis.projected()
    whole = Small(*_triangular(pencil, basis, E, A), pencil.discrete)
    # Rounding in the large matrix moves a pole at zero by this much.
    still = (np.abs(whole.poles) <= 100 * EPS * pencil.rate) & integrating
    integrators, whole = whole.split(still)
    spurious = whole.poles.real >= 0
    if spurious.any():
        spurious[spurious] = ~_confirmed(pencil, basis, whole.poles[spurious])
    dropped, whole = whole.split(spurious)
    if still.any():
        exact = np.triu(integrators.A, 1) * (np.abs(integrators.A) > 1e3 * EPS * pencil.rate)
        exact += pencil.discrete * np.eye(len(exact))
        integrators = Small(exact, integrators.B, integrators.C, pencil.discrete)
        slowest = np.abs(whole.poles).min(initial=pencil.rate)[None] / 1.1
        if np.abs(integrators(slowest)).max() > tol * np.abs(whole(slowest)).max():
            whole = whole.plus(integrators)
    return whole, dropped


def _triangular(pencil: Pencil, basis: Basis, E: Array, A: Array) -> Triple:
    B, C = basis.V.T @ pencil.B, pencil.C @ basis.V
    if basis.symmetric and not pencil.singular:
        try:
            poles, modes = la.eigh(A, E, check_finite=False)
        except np.linalg.LinAlgError:
            pass  # E is indefinite
        else:
            return np.diag(poles), modes.T @ B, C @ modes
    if pencil.E is not None:
        A, B, C = separated(E, A, B, C)[0]
    return schur_system(A, B, C) if len(A) else (A, B, C)


def _confirmed(pencil: Pencil, basis: Basis, poles: Array) -> Array:
    """Return which poles the large model shares, by the residuals of their Ritz vectors."""
    (E, A), confirmed = basis.projected(), {}
    for pole in poles[poles.imag >= 0]:
        M = axis_points(pole * (1 + 1e-13), pencil.discrete) * E - A
        mode = np.random.default_rng(0).standard_normal((len(A), 1))
        mode = solve(M, E @ solve(M, mode))
        state = basis.V @ mode.real + 1j * (basis.V @ mode.imag)
        residual = np.linalg.norm(pencil.at(pole)[0] @ state)
        allowed = max(1e-3 * pole.real, 1e-7 * abs(pole))
        confirmed[pole] = residual <= allowed * np.linalg.norm(pencil.slope_times(state))
    return np.array([confirmed[complex(pole.real, abs(pole.imag))] for pole in poles], dtype=bool)
