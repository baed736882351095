"""A large sparse model made ready for projection: scaled, strictly proper, with few inputs."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from delaymor.errors import MethodError, ModelError
from delaymor.linalg.arrays import Array, Matrix
from delaymor.linalg.krylov import Factorization, SingularError
from delaymor.linalg.pencils import SINGULAR_PENCIL
from delaymor.linalg.resolvent import identity_like
from delaymor.linalg.scaling import power_of_two, sparse_scales
from delaymor.models.descriptor import improper
from delaymor.models.statespace import StateSpace


class HighIndexError(MethodError):
    """A descriptor model's algebraic equations cannot be resolved while it stays sparse."""


def axis_points(s: Array, discrete: bool) -> Array:
    """Return s, or the z that the bilinear map gives it, so that one search serves both kinds."""
    return (1 + s) / (1 - s) if discrete else s


@dataclass(frozen=True, eq=False)
class Pencil:
    """C (sE - A)^-1 B + D, which is the plant, or its transpose if `flipped`.

    `rate` is about the fastest rate in it; `singular` says whether E is singular.
    """

    E: Matrix | None
    A: Matrix
    B: Array
    C: Array
    D: Array
    discrete: bool
    flipped: bool
    rate: float
    singular: bool

    @classmethod
    def of(cls, model: StateSpace) -> "Pencil":
        """Prepare a model. Raises if it is improper."""
        E, A, B, C, D = model.E, sp.csr_array(model.A), model.B, model.C, model.D
        if E is not None:
            # The same scaling on both sides keeps symmetry and dissipativity.
            diagonal = E.diagonal()
            scales = power_of_two(np.where(diagonal != 0, np.abs(diagonal), 1) ** -0.5)
            if not diagonal.all() and diagonal.any():
                scales[diagonal == 0] = np.median(scales[diagonal != 0])
            left = sp.diags_array(np.where(diagonal < 0, -scales, scales))
            E, A = (sp.csr_array(left @ M @ sp.diags_array(scales)) for M in (E, A))
            B, C = left @ B, C * scales
        decoupled = E is None or np.count_nonzero(E.diagonal()) == E.nnz == len(B)
        if decoupled and (units := sparse_scales(A)) is not None:
            A = sp.csr_array(sp.diags_array(1 / units) @ A @ sp.diags_array(units))
            B, C = B / units[:, None], C * units
        rate, discrete = fastest_rate(E, A), model.dt is not None
        singular = E is not None and Factorization.if_regular(E) is None
        for flipped in sorted([False, True], key=lambda flip: B.shape[1] if not flip else len(C)):
            system = (E, A, B, C, D)
            if flipped:
                system = (None if E is None else E.T, A.T, C.T, B.T, D.T)
            proper = _strictly_proper(*system, rate, discrete, flipped) if singular else system
            if proper:
                return cls(*proper, discrete, flipped, 1.0 if discrete else rate, singular)
        raise HighIndexError(
            "the model's algebraic equations differentiate its inputs (its index is above one), "
            f"which can be resolved only in dense form, and {model.order:,} states are too many; "
            "eliminate those equations first"
        )

    def at(self, s: complex) -> Matrix:
        """Return M: the plant at `axis_points(s)` is D + C M^-1 B, with (1 - s) B if discrete."""
        E = identity_like(self.A) if self.E is None else self.E
        return (1 + s) * E - (1 - s) * self.A if self.discrete else s * E - self.A

    def multipliers(self) -> Array | None:
        """Mark the states that only enforce constraints, such as a flow's pressure, if unseen."""
        if not self.singular or self.E is None:
            return None
        ones, size = np.ones(len(self.B)), abs(self.E)
        seen = ones @ size + (size @ ones == 0) @ abs(self.A) + np.abs(self.C).sum(axis=0)
        return seen == 0

    def slope_times(self, V: Array, *, transposed: bool = False) -> Array:
        """Return dM/ds V, from which a solve makes the next Krylov vectors."""
        EV = V if self.E is None else (self.E.T if transposed else self.E) @ V
        return EV + (self.A.T if transposed else self.A) @ V if self.discrete else EV


def fastest_rate(E: Matrix | None, A: Matrix) -> float:
    """Estimate the largest pole from the rows that hold a derivative."""
    ones = np.ones(A.shape[0])
    pull, inertia = abs(A) @ ones, ones if E is None else abs(E) @ ones
    return float(np.max(pull[inertia > 0] / inertia[inertia > 0], initial=0)) or 1.0


def _strictly_proper(
    E: Matrix, A: Matrix, B: Array, C: Array, D: Array, rate: float, discrete: bool, flipped: bool
) -> tuple[Matrix, Matrix, Array, Array, Array] | None:
    """Move the states' instant response X into D. `None` if X does not stay finite.

    As E X = 0, (sE - A)^-1 B = X + (sE - A)^-1 (B + A X).
    """
    far = 1e6 * rate * np.array([1, 2, 4])
    try:
        solved = [Factorization(s * E - A).solve(B) for s in far]
    except SingularError:
        raise ModelError(SINGULAR_PENCIL) from None
    first, second, third = (C @ X for X in solved)
    rise, earlier = third - second, second - first
    growing = (np.abs(rise) > 1.5 * np.abs(earlier)) & (np.abs(rise) > 1e-3 * np.abs(third))
    growing &= np.abs(rise) > 1e-9 * np.abs(C) @ np.abs(solved[2])
    if growing.any():
        degree = max(1, round(np.log2(np.abs(rise[growing] / earlier[growing]).max())))
        top = np.where(growing, rise, 0) / (far[2] ** degree - far[1] ** degree)
        raise improper([0 * top] * degree + [top.T if flipped else top], discrete)
    sizes = [np.linalg.norm(X, axis=0) for X in solved]
    if (sizes[2] > 1.5 * sizes[1]).any():
        return None
    # Richardson's extrapolation in 1/s.
    X = (solved[0] - 6 * solved[1] + 8 * solved[2]) / 3
    X[np.abs(X) < 1e-6 * np.abs(solved[2])] = 0
    direct = C @ X
    return (
        E,
        A,
        B + A @ X,
        C,
        D + np.where(np.abs(direct) > 1e-9 * np.abs(C) @ np.abs(X), direct, 0),
    )
