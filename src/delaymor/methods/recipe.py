"""The steps that the balanced, Hankel and modal methods share.

Take a stand-in, set its unstable part aside, move its delays, reduce what is left, add up the bound.
"""

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from delaymor.analysis.hankel import listed
from delaymor.analysis.norms import relative_to
from delaymor.errors import MethodError
from delaymor.linalg.arrays import Array
from delaymor.linalg.realizations import Quad
from delaymor.methods.delay_search import Probe, best_delays
from delaymor.methods.options import Target, checked_delay, minimal_note
from delaymor.methods.reduction import Bound, Reduction
from delaymor.methods.shifting import Constant, Parts, Shifted, moves, resolve_delays, split
from delaymor.methods.weights import WeightedReduction, Weights
from delaymor.models.base import Model
from delaymor.models.delays import Delays
from delaymor.models.statespace import StateSpace
from delaymor.surrogates import Surrogate, surrogate
from delaymor.surrogates.approximants import Approximant, family_name

_STATES_PER_DELAY = (4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128)
_MAX_ADDED_STATES = 400
WHOLE = Target(None, None, sys.maxsize)  # no reduction beyond the minimal model
_SMALL = 0.1  # an approximant's error beside the truncation's, or beside the tolerance


class Step(NamedTuple):
    """A reduced stable part, the bound on what reducing it cost, and what to tell the user."""

    system: Quad
    bound: float
    notes: tuple[str, ...] = ()


class Reducer(ABC):
    """One method, set up for the stable part of one shifted plant."""

    size: int  # the order at which nothing is lost
    hsv: Array | None = None

    @abstractmethod
    def reduce(self, order: int) -> Step:
        """Return the stable part with at most `order` states, for an order up to `size`."""

    def least(self, order: int) -> float:
        """Return a cheap value that the bound at this order cannot be below."""
        return 0.0


@dataclass(frozen=True, eq=False)
class Recipe:
    """A method with its options. `own_states` asks for the plant's states, not balanced ones."""

    method: str
    reducer: Callable[[Shifted], Reducer]
    family: str = "pade"
    states_per_delay: int | None = None
    constant: Constant = None
    weights: Weights | None = None
    own_states: bool = False

    def run(self, original: Model, target: Target, delay: object) -> Reduction:
        """Reduce a plant."""
        checked_delay(delay, original)
        stand_in = self._stand_in(original, target)
        job = _Job(self, stand_in, split(stand_in.model), target)
        delays = resolve_delays(stand_in.model, delay) or job.best_delays()
        shifted, reducer = job.prepare(delays)
        step, notes = job.finish(shifted, reducer)

        model, unstable = shifted.assemble(step.system), len(shifted.rest[0])
        notes = (*stand_in.notes, *shifted.notes, *step.notes, *notes)
        hsv = reducer.hsv
        if hsv is not None:
            states = len(shifted.system[0]) if shifted.approximant else 0
            hsv = listed(hsv, unstable, max(states + unstable, stand_in.model.order))
        if self.weights is not None:
            return WeightedReduction(model, original, self.method, notes, hsv, weights=self.weights)
        terms = job.shift_terms(shifted) | {"truncation": step.bound + shifted.parts.noise}
        floor = None
        if hsv is not None and not unstable:
            blur = stand_in.error + terms.get("approximant", 0) + shifted.balanced.rounding
            floor = max(float(hsv[len(step.system[0]) :].max(initial=0)) - blur, 0.0)
        bound = Bound(terms, estimated=stand_in.estimated)
        return Reduction(model, original, self.method, notes, hsv, bound, floor)

    def _stand_in(self, original: Model, target: Target) -> Surrogate:
        family = family_name(self.family)
        if self.states_per_delay is not None:
            return surrogate(original, approximant=Approximant(self.states_per_delay, family))
        if isinstance(original, StateSpace):
            return surrogate(original)
        if family != "pade":
            return surrogate(original, approximant=Approximant(32, family))
        # A stand-in finer than the tolerance needs would only lengthen the tail in the bound.
        return (
            surrogate(original) if target.tol is None else surrogate(original, _SMALL * target.tol)
        )


@dataclass(frozen=True, eq=False)
class _Job:
    """One recipe at work on one plant. Orders here count the stable states only."""

    recipe: Recipe
    stand_in: Surrogate
    parts: Parts
    target: Target

    def __post_init__(self) -> None:
        if (self.target.order or self.target.max_order) < self.unstable:
            option = "order" if self.target.order else "max_order"
            raise MethodError(
                f"the plant's unstable or integrating part has order {self.unstable} and is kept "
                f"whole, so {option} must be at least {self.unstable}; dm.coprime_truncation can "
                "reduce that part too"
            )

    @property
    def unstable(self) -> int:
        return len(self.parts.unstable[0])

    @property
    def highest(self) -> int:
        return (self.target.order or self.target.max_order) - self.unstable

    @cached_property
    def compact(self) -> Parts:
        return self.parts.compacted()

    @cached_property
    def probe(self) -> Probe:
        return Probe(self.compact, self.recipe.weights)

    @cached_property
    def scale(self) -> float:
        """The peak gain of the stable part, to which the tolerance is relative."""
        plant, weights = self.parts.plant, self.recipe.weights
        stable: Model = StateSpace(*self.compact.stable, plant.D, dt=plant.dt)
        return relative_to(weights.applied(stable) if weights else stable, "hinf") or 1

    def shifted(self, parts: Parts, delays: Delays, states: int) -> tuple[Shifted, Reducer]:
        recipe = self.recipe
        shifted = parts.shift(
            delays, family=recipe.family, states_per_delay=states, constant=recipe.constant
        )
        return shifted, recipe.reducer(shifted)

    def best_delays(self) -> Delays:
        """Search for the delays of least peak error, or for the lowest order that meets `tol`."""
        hsv = np.zeros(0) if self.parts.balanced is None else self.parts.balanced.hsv
        # States far below the error to be expected cannot sway the search.
        needed = hsv[self.highest + 6 :].max(initial=0)
        exact = self.recipe.own_states or self.recipe.weights
        parts = self.compact if exact else self.parts.compacted(1e-4 * needed)
        states = self.recipe.states_per_delay or 8

        def cost(delays: Delays) -> float:
            try:
                return self.estimate(*self.shifted(parts, delays, states))
            except MethodError:
                return np.inf

        return best_delays(parts, cost)

    def estimate(self, shifted: Shifted, reducer: Reducer) -> float:
        """Return the error at the given order; for a tolerance, the order plus a tie-breaker."""
        if self.target.tol is None:
            return self.probe.error(shifted, reducer.reduce(min(self.highest, reducer.size)).system)
        if self.recipe.weights is not None:
            step, reached = self.lowest(reducer, lambda s: self.probe.error(shifted, s.system))
        else:
            fixed = self.probe.error(shifted, shifted.system) + self.stand_in.error
            step, reached = self.lowest(reducer, lambda s: fixed + s.bound)
        share = reached / self.target.tol
        return len(step.system[0]) + share / 2 if share <= 1 else self.highest + share

    def prepare(self, delays: Delays) -> tuple[Shifted, Reducer]:
        """Shift the plant, with enough states for each absorbed delay unless they were chosen."""
        times = np.concatenate(moves(self.parts.plant, delays))
        parts = self.compact if times.any() and not self.recipe.own_states else self.parts
        lags = np.count_nonzero(times < 0)
        if self.recipe.states_per_delay or parts.discrete or not lags:
            return self.shifted(parts, delays, self.recipe.states_per_delay or 2)

        least = (self.target.order or 0) // lags + 1
        ladder = [n for n in _STATES_PER_DELAY if least <= n <= _MAX_ADDED_STATES / lags]
        tried = []
        for states in ladder or [least + least % 2]:
            shifted, reducer = self.shifted(parts, delays, states)
            error = self.probe.approximant_error(shifted)
            tried.append((shifted, reducer))
            if self.target.tol is not None:
                enough = self.target.tol * self.scale
            else:
                enough = reducer.reduce(min(self.highest, reducer.size)).bound
            # No approximant can follow a delayed feedthrough, whose error is twice its size.
            delayed = shifted.tail[3] * (
                np.add.outer(shifted.lags.outputs, shifted.lags.inputs) > 0
            )
            if error <= max(_SMALL * enough, 10 * parts.noise, 2.1 * np.linalg.norm(delayed, 2)):
                break
        if self.target.tol is None:
            return tried[-1]
        return min(tried, key=lambda pair: self.estimate(*pair))

    def finish(self, shifted: Shifted, reducer: Reducer) -> tuple[Step, tuple[str, ...]]:
        """Reduce to the order asked for, or to the lowest that meets the tolerance."""
        target, weights = self.target, self.recipe.weights
        if target.tol is None:
            step = reducer.reduce(min(self.highest, reducer.size))
        else:
            if weights is not None:
                A, B, C, D = self.compact.whole
                plant = self.parts.plant.replace(A=A, B=B, C=C, D=D)
                step, reached = self.lowest(
                    reducer, lambda s: weights.error(plant, shifted.assemble(s.system))
                )
            else:
                fixed = sum(self.shift_terms(shifted).values()) + shifted.parts.noise
                step, reached = self.lowest(reducer, lambda s: fixed + s.bound)
            if reached > target.tol:
                order = min(self.highest, reducer.size) + self.unstable
                return step, (target.missed(order, reached, "error" if weights else "bound"),)
        reduced = len(step.system[0]) < reducer.size
        if reduced or shifted.approximant or self.stand_in.error or target is WHOLE:
            return step, ()
        return step, (minimal_note(target.order, reducer.size + self.unstable),)

    def lowest(self, reducer: Reducer, error: Callable[[Step], float]) -> tuple[Step, float]:
        """Return the first step that meets the tolerance, or the last, and its relative error."""
        budget, top = (self.target.tol or 0) * self.scale, min(self.highest, reducer.size)
        last = reducer.reduce(top)
        # What the bound holds beside the truncation's own term is the same for every order.
        fixed = 0 if self.recipe.weights else error(last) - last.bound
        for order in range(0 if self.unstable else 1, top):
            if fixed + reducer.least(order) <= budget:
                step = reducer.reduce(order)
                if len(step.system[0]) == order and (reached := error(step)) <= budget:
                    return step, reached / self.scale
        return last, error(last) / self.scale

    def shift_terms(self, shifted: Shifted) -> dict[str, float]:
        """Return the terms of the bound that do not depend on the order."""
        return ({"stand-in": self.stand_in.error} if self.stand_in.error else {}) | shifted.errors
