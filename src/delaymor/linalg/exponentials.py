"""Rows times expm(A t) for many times at once, with the derivative with respect to A."""

from collections.abc import Callable

import numpy as np

from delaymor.linalg.arrays import Array

_TERMS = 8  # of Taylor's series, enough for a step of 1/32 of the fastest time

Pullback = Callable[[Array], tuple[Array, Array]]


class Flow:
    """The transition matrices of A, or of a stack; of I + A, at whole times, if discrete.

    A time is split into powers of two times a short step, whose matrices all times share. They
    are held less the identity, which keeps slow modes accurate beside fast ones. Giving a `time`
    that most rows will have makes it one such power.
    """

    def __init__(self, A: Array, discrete: bool, time: float = 1.0) -> None:
        self.A, self.discrete, self.step, self.squares = A, discrete, 1.0, [A]
        if not discrete:
            size = np.fmax.reduce(np.abs(A).sum(axis=-1), None, initial=1e-100)
            self.step = time * float(np.exp2(np.floor(np.log2(1 / (32 * size * time)))))
            self.squares[0], self.stages = self._series(np.eye(A.shape[-1]), self.step)

    def _series(self, rows: Array, time: Array | float) -> tuple[Array, list[Array]]:
        """Return rows (expm(A time) - I) by Horner's rule, and its intermediate rows."""
        stages = [rows]
        for k in range(_TERMS, 0, -1):
            change = stages[-1] @ self.A * (time / k)
            stages.append(rows + change)
        return change, stages[:-1]

    def _series_back(self, stages: list[Array], time: Array | float, seed: Array) -> list[Array]:
        on_rows, on_A, At = np.zeros(seed.shape), np.zeros(self.A.shape), self.A.mT
        for k, stage in enumerate(reversed(stages), 1):
            seed = seed * (time / k)
            on_A += stage.mT @ seed
            on_rows += (seed := seed @ At)
        return [on_rows, on_A]

    def __call__(self, rows: Array, times: Array) -> tuple[Array, Pullback]:
        """Advance each row by its time, which is not negative.

        Also returns the map from a gradient on the result to the gradients on the rows and on A.
        """
        counts = np.floor(times / self.step)
        levels = int(np.frexp(counts.max(initial=0))[1])
        bits = np.floor(counts[..., None] / np.exp2(np.arange(levels))) % 2
        used = np.flatnonzero(bits.any(axis=tuple(range(counts.ndim)))).tolist()
        rest = (times - counts * self.step)[..., None]
        stages: list[Array] = []
        if rest.any():
            change, stages = self._series(rows, rest)
            rows = rows + change
        while len(self.squares) < levels:
            self.squares.append(self.squares[-1] @ self.squares[-1] + 2 * self.squares[-1])
        moved = {}
        for j in used:
            moved[j] = bits[..., j, None] * rows
            rows = rows + moved[j] @ self.squares[j]

        def pullback(seed: Array) -> tuple[Array, Array]:
            on_A = np.zeros(self.A.shape)
            for j in reversed(range(levels)):
                F = self.squares[j].mT
                on_A = on_A @ F + F @ on_A + 2 * on_A
                if j in moved:
                    on_A += moved[j].mT @ seed
                    seed = seed + bits[..., j, None] * (seed @ F)
            if not self.discrete:
                on_A = self._series_back(self.stages, self.step, on_A)[1]
            if not stages:
                return seed, on_A
            on_rows, more = self._series_back(stages, rest, seed)
            return seed + on_rows, on_A + more

        return np.broadcast_to(rows, (*times.shape, rows.shape[-1])), pullback
