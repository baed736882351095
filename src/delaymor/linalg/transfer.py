"""Zeros, poles and gain of a dense system with one input and one output."""

import numpy as np
import scipy.linalg as la

from delaymor.linalg.arrays import EPS, Array
from delaymor.linalg.scaling import rescaled, state_scales


def zeros_poles_gain(A: Array, B: Array, C: Array, D: Array) -> tuple[Array, Array, float]:
    """Return z, p and k of k (s - z1)(s - z2)... / ((s - p1)(s - p2)...), cancelling nothing."""
    n = len(A)
    if n == 0:
        return np.zeros(0, complex), np.zeros(0, complex), float(D[0, 0])
    poles = la.eigvals(A)
    A, B, C = rescaled(A, B, C, state_scales(A, B, C))
    # In Hessenberg form the input enters the first state and passes down the chain, so the first
    # state that the output sees gives the relative degree.
    H, Q = la.hessenberg(np.block([[np.zeros((1, n + 1))], [B, A]]), calc_q=True)
    c, links = np.append(D[0, 0], C[0] @ Q[1:, 1:]), H.diagonal(-1)
    seen = np.abs(c) > 64 * n * EPS * np.linalg.norm(c[1:])
    seen[0] = c[0] != 0
    if not seen.any():
        return np.zeros(0, complex), poles, 0.0
    k = int(np.argmax(seen))
    inverse = H[k + 1 :, k + 1 :] - np.outer(H[k + 1 :, k], c[k + 1 :] / c[k])
    zeros = la.eigvals(inverse) if k < n else np.zeros(0, complex)
    with np.errstate(over="ignore"):
        return zeros, poles, float(c[k] * np.prod(links[:k]))
