"""Rows times expm(A t) for many times at once, with the derivative with respect to A."""

from collections.abc import Callable

import numpy as np

from delaymor.linalg.arrays import Array

_TERMS = 8  # of Taylor's series, enough for a step of 1/32 of the fastest time

Pullback = Callable[[Array], tuple[Array, Array]]


class Flow:
    """The transition matrices of A, or of a stack; of I + A, at whole times, if discrete.

    A time is split into powers of two times a short step, whose matrices all times share. They
    are held less the identity, which keeps slow modes accurate beside fast ones.
    """

    def __init__(self, A: Array, discrete: bool) -> None:
        self.A, self.discrete, self.step = A, discrete, 1.0
        if discrete:
            self.squares = [A]
            return
        size = np.fmax.reduce(np.abs(A).sum(axis=-1), None, initial=1e-300)
        self.step = float(np.exp2(np.floor(np.log2(1 / (32 * size)))))
        change, self.stages = self._series(np.eye(A.shape[-1]), np.array(self.step))
        self.squares = [change]

    def _series(self, rows: Array, time: Array) -> tuple[Array, list[Array]]:
        """Return rows (expm(A time) - I) by Horner's rule, and its intermediate rows."""
        stages = [rows]
        for k in range(_TERMS, 0, -1):
            change = stages[-1] @ self.A * (time / k)
            stages.append(rows + change)
        return change, stages[:-1]

    def _series_back(self, stages: list[Array], time: Array, seed: Array) -> tuple[Array, Array]:
        on_rows = on_A = np.zeros(())
        for k, stage in enumerate(reversed(stages), 1):
            seed = seed * (time / k)
            on_A, seed = on_A + stage.mT @ seed, seed @ self.A.mT
            on_rows = on_rows + seed
        return on_rows, on_A

    def __call__(self, rows: Array, times: Array) -> tuple[Array, Pullback]:
        """Advance each row by its time, which is not negative.

        Also returns the map from a gradient on the result to the gradients on the rows and on A.
        """
        counts = np.floor(times / self.step)
        levels = int(np.frexp(counts.max(initial=0))[1])
        bits = np.floor(counts[..., None] / np.exp2(np.arange(levels))) % 2
        rest = (times - counts * self.step)[..., None]
        if not self.discrete:
            change, stages = self._series(rows, rest)
            rows = rows + change
        history = []
        for j in range(levels):
            if j == len(self.squares):
                self.squares.append(2 * self.squares[-1] + self.squares[-1] @ self.squares[-1])
            history.append(bits[..., j, None] * rows)
            rows = rows + history[-1] @ self.squares[j]

        def pullback(seed: Array) -> tuple[Array, Array]:
            on_square = np.zeros(self.A.shape)
            for j in reversed(range(levels)):
                F = self.squares[j].mT
                on_square = 2 * on_square + on_square @ F + F @ on_square + history[j].mT @ seed
                seed = seed + bits[..., j, None] * (seed @ F)
            if self.discrete:
                return seed, on_square
            on_rows, on_A = self._series_back(stages, rest, seed)
            on_step = self._series_back(self.stages, np.array(self.step), on_square)[1]
            return seed + on_rows, on_A + on_step

        return rows, pullback
