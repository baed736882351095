"""Series, Padé approximants, continued fractions and Routh tables in exact rational arithmetic.

Polynomials are lists in ascending powers, and matrices are arrays of `Fraction`.
"""

from fractions import Fraction
from math import factorial

import numpy as np

import delaymor as dm

exact = np.vectorize(lambda x: Fraction(float(x)), otypes=[object])


def solve(M, right):
    """Gauss-Jordan elimination; raises ZeroDivisionError if M is singular."""
    n, rows = len(M), np.hstack([M, right])
    for k in range(n):
        pivot = next((i for i in range(k, n) if rows[i, k]), k)
        rows[[k, pivot]] = rows[[pivot, k]]
        rows[k] = rows[k] / rows[k, k]
        for i in range(n):
            if i != k and rows[i, k]:
                rows[i] = rows[i] - rows[i, k] * rows[k]
    return rows[:, n:]


def inverse(M):
    return solve(M, exact(np.eye(len(M))))


def taylor(G, count, at=None):
    """Coefficients of a StateSpace without its delays; at infinity D, CB, CAB, ..."""
    A, B, C, D = map(exact, (G.A, G.B, G.C, G.D))
    at = int(G.dt is not None) if at is None else at
    if at == np.inf:
        terms, step = [D], A
    else:
        step = inverse(A - exact(at * np.eye(len(A))))
        terms, B = [D - C.dot(step.dot(B))], -step.dot(step.dot(B))
    while len(terms) < count:
        terms.append(C.dot(B))
        B = step.dot(B)
    return np.array(terms)


def times(a, b):
    """The product of two series, as long as the second."""
    return [sum(x * b[k - i] for i, x in enumerate(a[: k + 1])) for k in range(len(b))]


def over(a, b, count):
    """The first terms of a / b."""
    a, terms = [*a, *[0] * count], []
    for k in range(count):
        known = sum(x * terms[k - i] for i, x in enumerate(b[1 : k + 1], 1))
        terms.append(Fraction(a[k] - known) / b[0])
    return terms


def exponential(rate, count):
    return [Fraction(rate) ** k / factorial(k) for k in range(count)]


def pade(terms, zeros, order):
    """The numerator and the denominator, from the Hankel system of the raw coefficients."""
    rows = range(zeros + 1, zeros + order + 1)
    M = np.array(
        [[terms[k - i] if k >= i else Fraction(0) for i in range(order + 1)] for k in rows]
    )
    den = [*solve(M[:, :-1], -M[:, -1:])[:, 0], Fraction(1)]
    return times(den, terms[: zeros + 1]), den


def on_axis(polynomial, frequency):
    terms = [c * Fraction(frequency) ** k * (-1) ** (k // 2) for k, c in enumerate(polynomial)]
    return complex(sum(terms[::2]), sum(terms[1::2]))


def distance(model, num, den, frequencies):
    """The largest difference between a model and num / den, relative to the latter's peak."""
    wanted = np.array([on_axis(num, w) / on_axis(den, w) for w in frequencies])
    return np.abs(model(1j * np.asarray(frequencies)) - wanted).max() / np.abs(wanted).max()


def quotients(num, den, form, count):
    """Taiwo's matrix Routh array for num den^-1."""
    zero = 0 * den[0]
    upper, lower = (list(p[::-1] if form == 1 else p) for p in (den, num))
    found = []
    for _ in range(count):
        first = upper[0].dot(inverse(lower[0]))
        row = [x - first.dot(y) for x, y in zip(upper[1:], [*lower[1:], zero, zero], strict=False)]
        if form == 3:
            last = upper[-1].dot(inverse(lower[-1]))
            row = [x - last.dot(y) for x, y in zip(row[:-1], lower, strict=False)]
        found.append([first, last] if form == 3 else first)
        upper, lower = lower, row
    return np.array(found)


def routh(num, den, order):
    """Alpha, beta, and the convergent of Hutton and Friedland's recurrences."""
    den, num = list(map(Fraction, den)), [*map(Fraction, num), *[0] * len(den)]
    upper, lower, rows = den[::2], den[1::2], [num[::2], num[1::2]]
    alphas, betas, A, B = [], [], [[1], [1]], [[0], [0]]
    for k in range(order):
        alphas.append(upper[0] / lower[0])
        betas.append(rows[k][0] / lower[0])
        padded = [*lower, *[0] * len(num)]
        rows.append([x - betas[-1] * y for x, y in zip(rows[k], padded, strict=False)][1:])
        upper, lower = lower, [x - alphas[-1] * y for x, y in zip(upper, padded, strict=False)][1:]
        for P, constant in (A, 0), (B, betas[-1]):
            grown = [constant, *(alphas[-1] * c for c in P[-1])]
            P.append([x + y for x, y in zip(grown, [*P[-2], 0, 0], strict=False)])
    return alphas, betas, B[-1][:order][::-1], A[-1][::-1]


def from_poles(poles):
    polynomial = [Fraction(1)]
    for pole in poles:
        polynomial = times([-Fraction(pole), 1], [*polynomial, 0])
    return polynomial


def random_plant(seed, states=7, shape=(1, 1), *, dt=None, feedthrough=False):
    """A stable plant whose entries are short binary fractions."""
    rng = np.random.default_rng(seed)
    p, m = shape
    A, B, C, D = (
        rng.choice([-1, 1], size) * rng.integers(1, 64, size) / 32
        for size in ((states, states), (states, m), (p, states), shape)
    )
    poles = np.linalg.eigvals(A)
    if dt is None:
        A -= np.ceil(poles.real.max() + 0.3) * np.eye(states)
    else:
        A /= 2 ** np.ceil(np.log2(1.1 * np.abs(poles).max()))
    return dm.ss(A, B, C, D * feedthrough, dt=dt)


def matching_terms(model, wanted, at=None, tolerance=1e-9):
    """How many of the wanted coefficients the model's rational part has, counted from the first."""
    wanted = np.array(wanted).reshape(len(wanted), *model.shape)
    errors = np.abs(taylor(model, len(wanted), at) - wanted).max(axis=(1, 2))
    sizes = np.abs(wanted).max(axis=(1, 2))
    sizes = np.where(sizes > 0, sizes, sizes.max())
    return int(np.argmin([*(errors <= tolerance * sizes), False]))


def is_stable(model):
    poles = np.linalg.eigvals(model.A)
    return bool((poles.real < 0).all() if model.dt is None else (np.abs(poles) < 1).all())
