"""The global search, in which a free delay must beat both the plant's own delay and none."""

from functools import cached_property

import numpy as np

from delaymor.analysis.objectives import Input
from delaymor.linalg.arrays import Array
from delaymor.methods.optimal.floor import hankel_floors
from delaymor.methods.optimal.ladder import Ladder
from delaymor.methods.optimal.problem import Problem
from delaymor.methods.optimal.solution import Solution
from delaymor.methods.optimal.starts import Starts


class Search:
    """The ladder for the delays asked for, with its rivals. Orders count stable states only."""

    def __init__(self, problem: Problem, fixed: Array | None) -> None:
        self.problem, starts = problem, Starts(problem)
        delays = [] if fixed is not None else [problem.own]
        # Far enough back, an unstable part leaves a stable share that overflows.
        if delays and 0 < problem.own.max() < problem.kept.longest_move():
            delays.append(0 * problem.own)
        self.ladder = Ladder(problem, starts, fixed)
        self.rivals = [Ladder(problem, starts, own) for own in delays]
        # A peak error has a floor, which mostly shows that a rival need not run at all.
        self.floored = not isinstance(problem.aim, Input) and problem.weight is None

    def climb(self, order: int) -> Solution | None:
        """Search the next order."""
        found = [] if self.floored else [rival.climb(order) for rival in self.rivals]
        return self.ladder.climb(order, [solution for solution in found if solution])

    def best(self, order: int) -> Solution | None:
        """Search the next order, and return the best model that any ladder has for it."""
        best = self.climb(order)
        for rival, floors in zip(self.rivals, self._floors, strict=False):
            if best is None or floors[order + self.problem.kept.order :][:1].sum() < best.error:
                found = rival.climb(order)
                best = found if found and (best is None or found.error <= best.error) else best
        return best

    @cached_property
    def _floors(self) -> list[Array]:
        delays = [np.asarray(rival.fixed) for rival in self.rivals if self.floored]
        return [hankel_floors(self.problem, fixed) for fixed in delays]
