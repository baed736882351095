"""Square-root balancing of a dense stable system."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from delaymor.linalg.arrays import EPS, Array, Matrix
from delaymor.linalg.gramians import gramian_factors
from delaymor.linalg.scaling import Triple


@dataclass(frozen=True, eq=False)
class Balanced:
    """A system with the projections that balance it.

    `hsv` holds the computed Hankel singular values, decreasing; any further ones are zero to
    rounding. The first `minimal_order` of them exceed `rounding`. The balanced states are
    `left @ x`, and `right` maps them back.
    """

    A: Matrix
    B: Array
    C: Array
    hsv: Array
    rounding: float
    left: Array
    right: Array

    @classmethod
    def from_factors(
        cls, A: Matrix, B: Array, C: Array, R: Array, L: Array, *, condition: float = 1
    ) -> "Balanced":
        """Balance the Gramians R R' and L L', which may be weighted or generalised ones.

        `condition` is by how much the errors of the factors may exceed plain rounding. It serves
        to recognise a system that is zero by cancellation.
        """
        product = L.T @ R
        try:
            U, hsv, Vt = np.linalg.svd(product, full_matrices=False)
        except np.linalg.LinAlgError:
            U, hsv, Vt = la.svd(product, full_matrices=False, lapack_driver="gesvd")
        # The size of the terms that cancel in L' R, whatever the units of the states.
        terms = np.linalg.norm(R, axis=1) @ np.linalg.norm(L, axis=1)
        rounding = float(16 * EPS * terms)
        if hsv.size and hsv[0] <= condition * rounding:
            rounding = max(rounding, float(hsv[0]))
        order = np.count_nonzero(hsv > rounding)
        roots = np.sqrt(hsv[:order])
        return cls(A, B, C, hsv, rounding, (L @ U[:, :order] / roots).T, R @ Vt[:order].T / roots)

    @property
    def minimal_order(self) -> int:
        """The number of Hankel singular values above rounding."""
        return len(self.left)

    def truncate(self, order: int) -> Triple:
        """Return the first `order` balanced states, or `minimal_order` if that is fewer."""
        left, right = self.left[:order], self.right[:, :order]
        # Rounding leaves left @ right short of the identity in the weakest states.
        left = np.linalg.solve(left @ right, left)
        return left @ (self.A @ right), left @ self.B, self.C @ right


def balance(A: Array, B: Array, C: Array, *, discrete: bool = False) -> Balanced:
    """Balance a stable system. Raises `NotStableError`, a `MethodError`, for any other."""
    R, L = gramian_factors(A, B, C, discrete=discrete)
    # Roughly the time for which the system remembers, in units of its fastest rate.
    drive = np.linalg.norm(B, axis=1) @ np.linalg.norm(C, axis=0)
    memory = np.linalg.norm(R, axis=1) @ np.linalg.norm(L, axis=1) / drive if drive else 1
    rate = 1 if discrete or not drive else np.sqrt(np.abs(A * A.T).sum(axis=1).max())
    return Balanced.from_factors(A, B, C, R, L, condition=min(8 * rate * memory, 3e4))
