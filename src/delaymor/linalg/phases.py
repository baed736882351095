"""The highest gain of a sum of delayed constants, which it may only ever approach."""

from fractions import Fraction
from math import lcm

import numpy as np

from delaymor.linalg.arrays import Array, largest_gain
from delaymor.linalg.peaks import local_peaks

_LONGEST_PERIOD = 5000  # turns of one phase; delays in a finer ratio count as unrelated


def largest_sum(delays: Array, Ds: Array) -> float:
    """Return the supremum over w of the largest singular value of sum(D exp(-j w delay)).

    The phases of delays with no whole-number relation come as close as one likes to any values
    (Kronecker), so the search is over one angle for each independent delay.
    """
    if len(delays) < 2 or (len(delays) == 2 and Ds[0].size == 1):
        return float(largest_gain(Ds).sum())
    # Row by row, a sum of an input and an output delay follows from those before it.
    order = np.argsort((Ds != 0).reshape(len(Ds), -1).argmax(axis=1), kind="stable")
    turns, Ds = _multiples(delays[order]), Ds[order]
    unit = np.abs(Ds).max()
    flat = Ds.reshape(len(Ds), -1) / unit

    def gains(angles: Array) -> Array:
        sums = np.exp(1j * angles.reshape(len(angles), -1) @ turns.T) @ flat
        return largest_gain(sums.reshape(-1, *Ds.shape[1:]))

    if turns.shape[1] == 1:
        grid = np.linspace(0, np.pi, min(8 * int(np.ptp(turns)) + 9, 200_000))
        return float(unit * local_peaks(gains, grid, 0.9)[1][0])

    def loss(angles: Array) -> tuple[float, Array]:
        phases = np.exp(1j * turns @ angles)
        U, values, Vh = np.linalg.svd((phases @ flat).reshape(Ds.shape[1:]))
        slopes = (1j * phases * (flat @ np.outer(U[:, 0], Vh[0]).conj().ravel())).real
        return -values[0], -slopes @ turns

    from scipy.optimize import minimize

    starts = np.random.default_rng(0).uniform(0, 2 * np.pi, (4000, turns.shape[1]))
    starts = starts[np.argsort(-gains(starts))[:8]]
    return float(-unit * min(minimize(loss, x, jac=True, method="BFGS").fun for x in starts))


def _multiples(delays: Array) -> Array:
    """Write the delays, less the first, as whole multiples of as few independent ones as found."""
    slack, delays = 1e-14 * delays.max(), delays - delays[0]
    rows = np.zeros((len(delays), len(delays)))
    basis, periods = list[float](), list[int]()
    for k, delay in enumerate(delays[1:], 1):
        known = delays[: min(k, 72)]
        for column, base in enumerate(basis):
            ratio = Fraction(delay / base).limit_denominator(_LONGEST_PERIOD)
            period = lcm(periods[column], ratio.denominator)
            close = abs(float(ratio) * base - delay) <= slack * (1 + abs(ratio))
            if close and period * max(abs(ratio), 1) <= _LONGEST_PERIOD:
                rows[k, column], periods[column] = float(ratio), period
                break
        else:
            sums = delays[:k, None, None] + known[:, None] - known
            if len(found := np.argwhere(np.abs(sums - delay) <= 4 * slack)):
                rows[k] = [1, 1, -1] @ rows[found[0]]
            else:
                rows[k, len(basis)] = 1
                basis, periods = [*basis, delay], [*periods, 1]
    return np.round(rows[:, : len(basis)] * periods)
