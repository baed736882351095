"""A delay system as plain dense arrays."""

from delaymor.linalg.loops import Loop
from delaymor.linalg.memory import require_dense
from delaymor.models.base import Model
from delaymor.models.delaysystem import as_delay_system
from delaymor.models.descriptor import standard_form


def as_loop(model: Model) -> Loop:
    """Return the arrays of a model's core, without E, and its delays."""
    G = as_delay_system(model)
    require_dense(G.order + len(G.delays), "reduce the model first")
    core = standard_form(G.core)
    return Loop(core.A, core.B, core.C, core.D, G.delays)
