"""What a search finds."""

from dataclasses import dataclass

import numpy as np

from delaymor.analysis.objectives import Input
from delaymor.linalg.transfer import zeros_poles_gain
from delaymor.methods.optimal.family import Points
from delaymor.methods.optimal.problem import Problem
from delaymor.models.base import Model
from delaymor.models.constructors import zpk
from delaymor.models.statespace import StateSpace


@dataclass(frozen=True, eq=False)
class Solution:
    """A model with its error, and the point of its order that it came from."""

    model: Model
    error: float
    point: Points


def better(known: Solution | None, new: Solution | None) -> Solution | None:
    """Return the new solution only if it is lower by more than rounding."""
    return new if known is None or (new and new.error < known.error * (1 - 1e-9)) else known


def without_far_zeros(problem: Problem, found: Solution) -> Solution:
    """Drop a zero that is on its way to infinity, if the error stays as it is.

    A far zero acts like a small delay. With the delay free, the optimum therefore often has a
    leading coefficient of exactly zero, which a descent only approaches.
    """
    G = found.model
    if not isinstance(G, StateSpace) or G.shape != (1, 1) or G.dt or not 0 < G.order <= 20:
        return found
    zeros, poles, gain = zeros_poles_gain(G.A, G.B, G.C, G.D)
    rate = np.abs(poles).max() or problem.rates[1]
    far = (zeros.imag == 0) & (np.abs(zeros) > 100 * rate)
    if not far.any():
        return found
    delay = max(G.delay + np.sum(1 / zeros[far].real), 0)
    if problem.is_own(found.point.x[0, :2]):
        delay = G.delay
    plain = zpk(zeros[~far], poles, gain * np.prod(-zeros[far].real), delay=delay)
    error = problem.error(plain)
    slack = 1e-7 if isinstance(problem.aim, Input) else 1e-3
    return Solution(plain, error, found.point) if error <= found.error * (1 + slack) else found
