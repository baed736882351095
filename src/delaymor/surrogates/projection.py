"""Small stand-ins for large models, by projection on rational Krylov spaces."""

from contextlib import suppress
from dataclasses import replace

from delaymor.linalg.arrays import Matrix
from delaymor.models.delaysystem import DelaySystem
from delaymor.models.descriptor import standard_delay_system, standard_form
from delaymor.models.statespace import StateSpace
from delaymor.surrogates.delay_projection import interpolated
from delaymor.surrogates.pencil import HighIndexError
from delaymor.surrogates.rational_krylov import projected
from delaymor.surrogates.result import TOLERANCE, Surrogate, remembered

DENSE_LIMIT = 600  # states, up to which a sparse model is simply made dense
_FALLBACK_LIMIT = 2500  # the same, for one that a projection cannot serve
_POOR = 1e-5  # relative error of such a projection


def project(model: StateSpace, tol: float = TOLERANCE) -> Surrogate[StateSpace]:
    """Return a dense model with no E, and the same delays, within `tol` of the peak gain."""
    if model.E is None and not model.is_sparse:
        return Surrogate(model)
    contents: tuple[Matrix, ...] = model.A, model.E, model.B, model.C, model.D
    found = remembered(model, (tol, model.dt), lambda: _dense(model, tol), *contents)
    delays = {"input_delay": model.input_delay, "output_delay": model.output_delay}
    return replace(found, model=found.model.replace(**delays, **model.labels))


def _dense(model: StateSpace, tol: float) -> Surrogate[StateSpace]:
    if model.is_sparse and model.order > DENSE_LIMIT:
        if model.order > _FALLBACK_LIMIT:
            return projected(model, tol)
        with suppress(HighIndexError):
            found = projected(model, tol)
            if found.relative_error <= max(tol, _POOR):
                return found
    return Surrogate(standard_form(model))


def project_delay_system(model: DelaySystem, tol: float = TOLERANCE) -> Surrogate[DelaySystem]:
    """Return a small dense system with no E and the same delays, within `tol` of the peak gain."""
    if model.order <= 24:
        return Surrogate(standard_delay_system(model))
    contents = model.A, model.E, model.B, model.C, model.D, model.delays
    key = "delays kept", tol, model.dt, model.rate
    found = remembered(model, key, lambda: interpolated(model, tol), *contents)
    return replace(found, model=found.model.labelled(**model.labels))
