"""A model made ready for measuring: of modest size and, if it can be, a sum of delayed terms."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from delaymor.linalg.arrays import EPS, Array
from delaymor.linalg.balancing import balance
from delaymor.linalg.boundary import NotStableError
from delaymor.linalg.resolvent import Resolvent
from delaymor.linalg.scaling import Triple, rescaled, state_scales
from delaymor.linalg.spectral import connected, minimal, minimal_parts
from delaymor.models.base import Model
from delaymor.models.delaysystem import DelaySystem, absorb_delays, delayed_terms
from delaymor.models.descriptor import standard_form
from delaymor.models.statespace import StateSpace

_MODEST = 400  # states, up to which a model is measured as it stands
_PROJECTION_TOLERANCE = 1e-10


@dataclass(frozen=True, eq=False)
class Term:
    """A rational matrix, stable + rest + D, with a delay on each entry.

    `rest` has the poles on and beyond the stability boundary that do not cancel. `poles` are
    those of `stable`, and `rate` is the size of the A that both came from.
    """

    delays: Array
    stable: Triple
    rest: Triple
    D: Array
    poles: Array
    rate: float
    dt: float | None

    @cached_property
    def inverse(self) -> Array:
        """The inverse of the stable A, or of A - I in discrete time."""
        A = self.stable[0]
        return np.linalg.inv(A if self.dt is None else A - np.eye(len(A)))

    @cached_property
    def condition(self) -> float:
        """Roughly how much the response magnifies a relative change in the entries of A."""
        if not len(self.poles):
            return 1.0
        size = np.abs(self.poles)
        sharpness = np.max(size / -self.poles.real if self.dt is None else 1 / (1 - size))
        # The spectral radius of |inverse| |A| does not depend on the units of the states.
        inverse, A, x = np.abs(self.inverse), np.abs(self.stable[0]), np.ones(len(size))
        for _ in range(4):
            x = inverse @ (A @ (x / x.max())) + EPS
        return float(abs(sharpness) + x.max())

    @cached_property
    def _resolvents(self) -> list[Resolvent]:
        return [Resolvent(*part, None) for part in (self.stable, self.rest) if len(part[0])]

    def values(self, s: Array) -> Array:
        """Return the values without the delays, at s or at z = exp(s dt)."""
        points = s if self.dt is None else np.exp(s * self.dt)
        values = np.zeros((len(s), *self.D.shape), dtype=complex) + self.D
        for resolvent in self._resolvents:
            values += resolvent(points)
        return values


_terms: WeakKeyDictionary[Model, list[Term] | None] = WeakKeyDictionary()
_shrunk: WeakKeyDictionary[Model, tuple[Model, float] | None] = WeakKeyDictionary()


def terms_of(model: Model) -> list[Term] | None:
    """Return the terms whose sum is the model, or `None` for a delay loop or an irrational one."""
    if model not in _terms:
        _terms[model] = _found_terms(model)
    return _terms[model]


def _found_terms(model: Model) -> list[Term] | None:
    if isinstance(model, StateSpace):
        return [_term(model, model.output_delay[:, None] + model.input_delay)]
    if not isinstance(model, DelaySystem):
        return None
    found = delayed_terms(model)
    if found is None:
        return None if model.dt is None else terms_of(modest(absorb_delays(model))[0])
    return [_term(part, np.full(model.shape, float(delay))) for delay, part in found]


def _term(model: StateSpace, delays: Array) -> Term:
    if model.E is not None or model.is_sparse:
        model = standard_form(model)
    discrete = model.dt is not None
    A, B, C = connected(model.A, model.B, model.C)
    A, B, C = stable = rescaled(A, B, C, state_scales(A, B, C))
    rest = A[:0, :0], B[:0], C[:, :0]
    poles, rate = np.linalg.eigvals(A), float(np.abs(A).sum(axis=0).max(initial=0))
    if not np.all((1 - np.abs(poles) if discrete else -poles.real) > 1e-8 * rate):
        stable, rest = minimal_parts(A, B, C, discrete=discrete)
        if len(stable[0]) < len(A):
            poles = np.linalg.eigvals(stable[0])
    return Term(np.asarray(delays, dtype=float), stable, rest, model.D, poles, rate, model.dt)


def modest(model: Model) -> tuple[Model, float]:
    """Return the model or, for a large one, a small stand-in, with the relative error of that."""
    if not isinstance(model, StateSpace | DelaySystem) or model.order <= _MODEST:
        return model, 0.0
    if model not in _shrunk:
        small, accuracy = _shrink(model)
        _shrunk[model] = None if small is model else (small, accuracy)
    return _shrunk[model] or (model, 0.0)


def _shrink(model: StateSpace | DelaySystem) -> tuple[Model, float]:
    if isinstance(model, DelaySystem):
        if not model.is_sparse:
            return model, 0.0
        from delaymor.surrogates.projection import project_delay_system

        return _projected(project_delay_system(model, _PROJECTION_TOLERANCE))
    if model.is_sparse:
        from delaymor.surrogates.projection import project

        return _projected(project(model, _PROJECTION_TOLERANCE))
    plant = standard_form(model)
    A, B, C = _without_idle_states(plant.A, plant.B, plant.C, plant.dt is not None)
    if 2 * len(A) > plant.order:
        return plant, 0.0
    # The slowest pole has moved by rounding in the whole of A.
    poles = np.linalg.eigvals(A)
    margins = np.abs(poles.real if plant.dt is None else 1 - np.abs(poles))
    rate = np.abs(poles).max(initial=0)
    spread = np.max(rate / margins[margins > 1e-12 * rate], initial=plant.order)
    return plant.replace(A=A, B=B, C=C), float(16 * EPS * spread)


def _without_idle_states(A: Array, B: Array, C: Array, discrete: bool) -> Triple:
    """Like `minimal`, but with no Schur form for a stable model of one channel."""
    if B.shape[1] == len(C) == 1:
        try:
            balanced = balance(A, B, C, discrete=discrete)
        except NotStableError:
            return minimal(A, B, C, discrete=discrete)
        return balanced.truncate(balanced.minimal_order)
    return minimal(A, B, C, discrete=discrete)


def _projected(surrogate: Any) -> tuple[Model, float]:
    return surrogate.model, surrogate.relative_error
