"""Rational Krylov projection of a large sparse model, with adaptive shifts and error control.

The pencil is factorised at zero first, which fixes the DC gain and the time scale. Each round then
adds solves near the frequencies where the projected model still moves most. Once it has settled,
exact solves at new frequencies check it, and any that disagree extend the basis in turn.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from delaymor import progress
from delaymor.errors import DelaymorError, ModelError
from delaymor.linalg.arrays import EPS, Array, largest_gain
from delaymor.linalg.krylov import Basis, Factorization, SingularError
from delaymor.linalg.peaks import summits
from delaymor.linalg.pencils import SINGULAR_PENCIL
from delaymor.linalg.realizations import Quad, transposed
from delaymor.models.statespace import StateSpace
from delaymor.surrogates.pencil import Pencil
from delaymor.surrogates.result import Surrogate, accuracy_note
from delaymor.surrogates.ritz import Projection, Small, small_model

_MAX_VECTORS = 500
_MAX_TWO_SIDED = 120
_CHECK_BUDGET = 3e8  # multiplications, for the factorisations of one round of checks
_HELD_ENTRIES = 5e7  # of the factorisations kept for reuse


@dataclass
class _Shift:
    """A factorisation, with the right-hand sides that continue its Krylov sequence."""

    point: complex
    factors: Factorization
    pending: Array
    transposed: bool = False


@dataclass(frozen=True)
class _Step:
    """A projected model, with how far it moved from the one before at each frequency."""

    small: Small
    grid: Array
    gaps: Array  # in units of each channel's peak
    moved: float
    gain: float


def projected(model: StateSpace, tol: float) -> Surrogate[StateSpace]:
    """Return a small dense model within `tol` of the peak gain, or the best of limited size."""
    pencil = Pencil.of(model)
    if pencil.B.any() and pencil.C.any():
        step, error = _Search(pencil, tol).run()
        small, gain = step.small, step.gain
        system: Quad = small.A, small.B, small.C, pencil.D
    else:
        system, error, gain = (np.zeros((0, 0)), pencil.B[:0], pencil.C[:, :0], pencil.D), 0, 0
    result = StateSpace(*(transposed(system) if pencil.flipped else system), dt=model.dt)
    how = f"the plant's {model.order:,} states were first projected onto {result.order}"
    return Surrogate(result, error, True, (accuracy_note(how, error, gain, tol),), gain)


class _Search:
    def __init__(self, pencil: Pencil, tol: float) -> None:
        self.pencil, self.tol = pencil, tol
        self.states, self.inputs = pencil.B.shape
        self.dc_gain: Array | None = None
        self.checks = 0
        if factors := Factorization.if_regular(pencil.at(0)):
            first = _Shift(0, factors, pencil.B)
            self.dc_gain = pencil.C @ factors.solve(pencil.B)
        else:
            first = self._factorized(1e-7 * pencil.rate)
        self.shifts, matrices = [first], [pencil.E, pencil.A]
        self.project = partial(Projection.one_sided, pencil)
        if pencil.singular:
            matrices, solved = (
                [first.factors.inverse_times(pencil.E)],
                first.factors.solve(pencil.B),
            )
            self.project = partial(
                Projection.inverted, pencil, shift=first.point.real, solved=solved
            )
        most = _MAX_VECTORS + 4 * self.inputs
        self.basis = Basis(matrices, self.states, most, ignored=pencil.multipliers())
        # A factorisation costs about as much as `fill` solves, so each is used for a share of that.
        fill = first.factors.entries / self.states
        self.run_length = int(np.clip(fill / 4, 6, 40))
        self.probes = int(np.clip(_CHECK_BUDGET / (self.states * (fill**2 + 400)), 1, 12))

    def run(self) -> tuple[_Step, float]:
        """Return the last step and its estimated error."""
        self._advance(self.shifts[0], self.run_length // 2)
        step = self._step(self.project(self.basis), None)
        # Transport has a narrow band, which two sides cover with the one factorisation.
        transport = not (self.basis.symmetric or self.pencil.singular)
        if transport and self.dc_gain is not None and (found := self._from_both_sides(step)):
            return found
        if not self.shifts:
            self.shifts.append(self._factorized(step.grid[len(step.grid) // 2]))
        self._advance(self.shifts[0], self.run_length // 2)
        history, best = list[float](), step
        while True:
            size = self.basis.size
            step = self._step(self.project(self.basis), step.small)
            history.append(step.gaps.max())
            best = min(step, best, key=lambda each: each.gaps.max())
            # Rounding in the large matrices sets a floor, which shows as rounds without progress.
            floor = len(history) > 5 and 0.5 * min(history[:-4]) < history[-1] < 1e-6
            last = self.basis.full or floor or len(history) > 100
            if history[-1] > self.tol and not last:
                if self.probes > 4 and 0.1 * min(history[:-2], default=1) < history[-1] < 1e-5:
                    # Long Krylov sequences drift from the response itself, and progress stalls.
                    worst = self._factorized(1j * step.grid[step.gaps.argmax()])
                    self.basis.extend(worst.factors.solve(worst.pending))
                self._enrich(step)
            if self.basis.size == size:
                # Short of `last`, a basis that takes no more vectors spans all that B reaches.
                checked = (
                    best if last else replace(step, moved=step.moved * (history[-1] <= self.tol))
                )
                error, passed = self._check(checked)
                if passed or last or self.basis.size == size:
                    return checked, error if passed else 2 * error
                best = replace(best, gaps=best.gaps + error / (step.gain or 1))

    def _from_both_sides(self, step: _Step) -> tuple[_Step, float] | None:
        """Match moments at zero from the inputs and the outputs, while that converges quickly."""
        left, history = Basis([], self.states, _MAX_TWO_SIDED), list[float]()
        dual = _Shift(0, self.shifts[0].factors, self.pencil.C.T, transposed=True)
        while len(history) < 5 or history[-1] < 0.2 * max(history[-3:-1]):
            size = left.size
            self._advance(self.shifts[0], max(4, self.basis.size // 6))
            self._advance(dual, self.basis.size - left.size, left)
            if left.full or left.size == size:
                break
            try:
                step = self._step(Projection.two_sided(self.pencil, left, self.basis), step.small)
            except DelaymorError:  # the two spaces are orthogonal in some direction
                break
            history.append(step.gaps.max())
            if history[-1] <= self.tol:
                del left, dual
                error, passed = self._check(step)
                return (step, error) if passed else None
        return None

    def _step(self, projection: Projection, previous: Small | None) -> _Step:
        progress.report("projecting", self.basis.size)
        small, dropped = small_model(projection, self.dc_gain is None, self.tol)
        small = small if self.dc_gain is None else small.with_gain(self.dc_gain)
        grid = self._grid(small, previous or small, dropped)
        values = small(grid)
        self._weigh(values)
        moved = np.abs(values - (previous(grid) if previous else 0)) + np.abs(dropped(grid))
        peaks = (float(largest_gain(M).max()) for M in (moved, values + self.pencil.D))
        return _Step(small, grid, largest_gain(moved * self.weights), *peaks)

    def _grid(self, *models: Small) -> Array:
        """Return frequencies that span the poles and meet each resonance."""
        poles = np.concatenate([model.poles for model in models])
        poles = poles[(poles != 0) & (poles.imag >= 0)]
        rates = np.abs(poles) if len(poles) else np.array([self.pencil.rate])
        high = 30 * min(rates.max(), 1e8 if self.pencil.discrete else 1e6 * self.pencil.rate)
        low = min(rates.min() / 10.3, high / 100)
        grid = np.geomspace(low, high, int(16 * np.log10(high / low)))
        resonant = poles[poles.imag > 4 * np.abs(poles.real)]
        # An undamped mode is judged a little way off, where its gain is finite.
        aside = np.where(np.abs(resonant.real) < 1e-9 * resonant.imag, 1.001, 1)
        return np.union1d(grid, resonant.imag * aside)

    def _weigh(self, values: Array) -> None:
        """Set weights that bring each output's and input's peak near one, if it is not tiny."""
        peaks = np.abs(values).max(axis=0) + np.abs(self.pencil.D)
        peaks = peaks if peaks.any() else np.ones_like(peaks)
        rows = np.maximum(peaks.max(axis=1, keepdims=True), 1e-3 * peaks.max())
        self.weights = 1 / (rows * np.maximum((peaks / rows).max(axis=0), 1e-3))

    def _enrich(self, step: _Step) -> None:
        """Add about a fifth more vectors, near the highest peaks of the gap."""
        goal, size = self.basis.size + max(1, self.basis.size // 5), self.basis.size
        grid, gaps, peaks = step.grid, step.gaps, summits(step.gaps)
        peaks = peaks[np.argsort(-gaps[peaks], kind="stable")]
        for frequency in grid[peaks[gaps[peaks] > max(self.tol, 1e-3 * gaps.max())]]:
            self._advance(self._shift_for(frequency, step.small.poles), self.run_length)
            if self.basis.size >= goal or self.basis.full:
                return
        if self.basis.size == size:
            self._advance(self._factorized(1j * grid[peaks[0]]), self.run_length)

    def _shift_for(self, frequency: float, poles: Array) -> _Shift:
        """Return a shift near a frequency: real among damped poles, else close to the axis."""
        nearest = poles[np.argmin(np.abs(poles - 1j * frequency))] if len(poles) else -frequency
        distance = abs(nearest - 1j * frequency) / frequency
        point: complex = frequency * (0.01 + 1j) if distance < 0.2 else frequency
        # The dearer a factorisation, the further afield an old one is reused.
        reach = 0.3 if self.probes > 4 else 0.8
        for shift in self.shifts:
            apart = abs(shift.point - point) / abs(np.conj(shift.point) + point)
            if apart < reach and shift.pending.size:
                return shift
        while self.shifts and sum(old.factors.entries for old in self.shifts) > _HELD_ENTRIES:
            self.shifts.pop(0)
        self.shifts.append(self._factorized(point))
        return self.shifts[-1]

    def _factorized(self, point: complex) -> _Shift:
        for nudge in 1, 1.013:
            try:
                factors = Factorization(self.pencil.at(point * nudge))
            except SingularError:
                continue
            return _Shift(point * nudge, factors, self.pencil.B)
        raise ModelError(SINGULAR_PENCIL)

    def _advance(self, shift: _Shift, vectors: int, basis: Basis | None = None) -> None:
        basis = basis or self.basis
        goal = basis.size + vectors
        while basis.size < goal and shift.pending.size and not basis.full:
            novel = basis.extend(shift.factors.solve(shift.pending, transposed=shift.transposed))
            if not novel.size and shift.pending is self.pencil.B:
                # The basis holds this response already, but perhaps not its neighbours'.
                novel = basis.V[:, -self.inputs :]
            shift.pending = self.pencil.slope_times(novel, transposed=shift.transposed)

    def _check(self, step: _Step) -> tuple[float, bool]:
        """Return the error after exact solves at new frequencies, and whether all met `tol`."""
        small, grid, gaps = step.small, step.grid, step.gaps
        # The golden ratio puts each round's sweep between those before it.
        self.checks += 1
        sweep = (np.arange(self.probes - 1) + self.checks * 0.618034 % 1) / max(1, self.probes - 1)
        top = max(grid[-1], 3 * self.pencil.rate)
        frequencies = np.append(grid[gaps.argmax()], grid[0] * (top / grid[0]) ** sweep)
        if self.probes == 1:
            self.shifts.clear()
        worst, passed = max(step.moved, 16 * EPS * step.gain), True
        for frequency, states, allowed in self._exact(frequencies):
            exact = self.pencil.C @ states * (1 - 1j * frequency * self.pencil.discrete)
            error = exact - small(np.array([frequency]))
            worst = max(worst, float(largest_gain(error)[0]))
            if largest_gain(error * self.weights)[0] > allowed:
                passed = False
                self.basis.extend(states)
        # The samples miss the very peak.
        return float(2 * worst), passed

    def _exact(self, frequencies: Array) -> Iterator[tuple[float, Array, float]]:
        """Yield frequencies with the states' response there, and the error that is allowed."""
        pencil = self.pencil
        for frequency in frequencies:
            shift = self._factorized(1j * frequency)
            yield shift.point.imag, shift.factors.solve(pencil.B), self.tol
        if pencil.E is None and not pencil.discrete:
            # Beyond every pole a series needs no factorisation. Only the tail of a missed fast
            # resonance shows there, so less is allowed.
            frequency, states = 4 * pencil.rate, np.zeros(pencil.B.shape, complex)
            for _ in range(24):
                states = (pencil.B + pencil.A @ states) / (1j * frequency)
            yield frequency, states, self.tol / 30
