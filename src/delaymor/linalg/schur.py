"""The poles of a real Schur form, and the complex Schur form that belongs to it."""

import numpy as np

from delaymor.linalg.arrays import Array


def schur_poles(T: Array) -> Array:
    """Return the eigenvalues along the diagonal of a real Schur form."""
    poles = T.diagonal().astype(complex)
    pairs = np.flatnonzero(T.diagonal(-1))
    imaginary = np.sqrt(np.abs(T[pairs, pairs + 1])) * np.sqrt(np.abs(T[pairs + 1, pairs]))
    poles[pairs] += 1j * imaginary
    poles[pairs + 1] -= 1j * imaginary
    return poles


def complex_schur(T: Array, U: Array) -> tuple[Array, Array]:
    """Make a real Schur form triangular, as SciPy's `rsf2csf`, but rotating all pairs at once."""
    poles, top = schur_poles(T), np.flatnonzero(T.diagonal(-1))
    low = top + 1
    size = np.hypot(poles.imag[top], T[low, top])
    c, s = 1j * poles.imag[top] / size, T[low, top] / size
    T, U = T.astype(complex), U.astype(complex)
    for M, cosine in (T.T, c.conj()), (T, c), (U, c):
        first, second = M[:, top], M[:, low]
        M[:, top], M[:, low] = first * cosine + second * s, second * cosine.conj() - first * s
    T[low, top] = 0
    np.fill_diagonal(T, poles)
    return T, U
