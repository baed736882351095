"""Yoo's inequalities as semidefinite programs: the reference for the Riccati iteration."""

import warnings

import cvxpy as cp
import numpy as np
import scipy.linalg as la

_STRICT = 1e-7


def random_plant(n, k, seed=0, *, abscissa=0.1, size=0.4, delays=1, shape=(2, 2)):
    """Return A, the factors (F, G) of each delay's matrix, B, C and D.

    The rightmost eigenvalue of A has the real part `abscissa`, and each F G the norm `size`.
    """
    draw, (p, m) = np.random.default_rng(seed).standard_normal, shape
    A = draw((n, n)) / np.sqrt(n) - np.diag(np.linspace(0, 4, n))
    A += (abscissa - la.eigvals(A).real.max()) * np.eye(n)
    pairs = [(draw((n, k)), draw((k, n))) for _ in range(delays)]
    shares = [np.sqrt(size / la.norm(F @ G, 2)) for F, G in pairs]
    pairs = [(F * share, G * share) for (F, G), share in zip(pairs, shares, strict=True)]
    return A, pairs, draw((n, m)), draw((p, n)), draw((p, m))


def _unknowns(pairs):
    """Return the stacked F and G, a symmetric unknown, and a block-diagonal multiplier."""
    Fs, Gs = zip(*pairs, strict=True)
    F, G = np.hstack(Fs), np.vstack(Gs)
    picks = np.split(np.eye(len(G)), np.cumsum([len(part) for part in Gs])[:-1])
    R = sum(E.T @ cp.Variable((len(E), len(E)), symmetric=True) @ E for E in picks)
    return F, G, cp.Variable((len(F), len(F)), symmetric=True), R


def _minimize(cost, negative, *others):
    strict = negative << -_STRICT * np.eye(negative.shape[0])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        return cp.Problem(cp.Minimize(cost), [strict, *others]).solve(solver=cp.CLARABEL)


def _dual(A, pairs, B, C, D):
    return A.T, [(G.T, F.T) for F, G in pairs], C.T, B.T, D.T


def _gramian(A, pairs, B, C, D, rate, other):
    """Inequality (5), with the cost trace(X Y)."""
    F, G, X, R = _unknowns(pairs)
    top = A.T @ X + X @ A + C.T @ C + G.T @ R @ G
    _minimize(cp.trace(other @ X), cp.bmat([[top, X @ F], [F.T @ X, -(1 - rate) * R]]), X >> 0)
    return X.value


def _inverse_gramian(A, pairs, B, C, D, rate, other):
    """Inequality (15), with the cost (33)."""
    F, G, Z, R = _unknowns(pairs)
    I, V, H = np.eye(len(A)), cp.Variable(A.shape, symmetric=True), la.sqrtm(other).real
    D1, D2 = np.eye(D.shape[1]) + D.T @ D, np.eye(len(D)) + D @ D.T
    A1, zeros = A - B @ la.solve(D1, D.T @ C), np.zeros((len(G), len(C)))
    top = A1 @ Z + Z @ A1.T - B @ la.solve(D1, B.T) + F @ R @ F.T / (1 - rate)
    whole = cp.bmat([[top, Z @ G.T, Z @ C.T], [G @ Z, -R, zeros], [C @ Z, zeros.T, -D2]])
    _minimize(cp.trace(V), whole, Z >> _STRICT * I, cp.bmat([[V, I], [I, I + H @ Z @ H]]) >> 0)
    return Z.value


def singular_values(plant, rate, *, coprime, sweeps=3):
    """Run the paper's iteration, which minimises the sum of their squares."""
    step, second = _inverse_gramian if coprime else _gramian, np.eye(len(plant[0]))
    for _ in range(sweeps):
        first = step(*plant, rate, second)
        second = step(*_dual(*plant), rate, first)
    squares = np.abs(la.eigvals(first @ second))
    return np.sort(np.sqrt(1 / (1 + squares) if coprime else squares))[::-1]


def gain_bound(plant, rate):
    """Return the least gamma of inequality (4)."""
    A, pairs, B, C, D = plant
    F, G, X, S = _unknowns(pairs)
    square, zeros, side = cp.Variable(), np.zeros((len(G), B.shape[1])), X @ B + C.T @ D
    whole = cp.bmat(
        [
            [A.T @ X + X @ A + C.T @ C + G.T @ S @ G, X @ F, side],
            [F.T @ X, -(1 - rate) * S, zeros],
            [side.T, zeros.T, D.T @ D - square * np.eye(B.shape[1])],
        ]
    )
    return float(np.sqrt(_minimize(square, whole, X >> 0)))
