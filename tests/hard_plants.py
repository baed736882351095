"""Seeded stable plants that are awkward to balance, as (A, B, C), and a plain way to evaluate."""

import numpy as np
import scipy.linalg as la

KINDS = ["plain", "non-minimal", "badly scaled", "lightly damped", "stiff", "repeated"]


def values(system, points):
    """C (sI - A)^-1 B at each point, with the points along the first axis."""
    A, B, C = system
    return np.array([C @ np.linalg.solve(s * np.eye(len(A)) - A, B) for s in points])


def rotated(A, B, C, seed=0):
    Q = np.linalg.qr(np.random.default_rng(seed).standard_normal(A.shape)).Q
    return Q.T @ A @ Q, Q.T @ B, C @ Q


def hard_plant(kind, seed, *, discrete=False, n=8, shape=None):
    rng = np.random.default_rng(seed)
    p, m = shape or rng.integers(1, 4, 2)
    A, B, C = (rng.standard_normal(size) for size in ((n, n), (n, m), (p, n)))
    A -= (np.linalg.eigvals(A).real.max() + 0.3) * np.eye(n)
    if kind == "non-minimal":
        A = np.triu(A, 1) - np.diag(rng.uniform(0.5, 3, n))
        B[-2:], C[:, :1] = 0, 0
    elif kind == "lightly damped":
        rates = rng.uniform(0.5, 8, n // 2)
        A = la.block_diag(*(w * np.array([[-1e-3, 1], [-1, -1e-3]]) for w in rates))
    elif kind == "stiff":
        A = -np.diag(np.logspace(-3, 3, n))
        B *= np.sqrt(-A.diagonal())[:, None]
    elif kind == "repeated":
        A = np.eye(n, k=-1) - np.eye(n)
    if discrete:
        A = la.expm(0.2 * A)
    A, B, C = rotated(A, B, C, seed)
    if kind == "badly scaled":
        units = 10 ** rng.uniform(-7, 7, n)
        A, B, C = A * units / units[:, None], 1e-9 * B / units[:, None], C * units
    return A, B, C
