"""Model reduction for systems with time delay."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_PUBLIC = {
    "errors": "DelaymorError DelaymorWarning",
    "models.base": "Model",
    "models.statespace": "StateSpace",
    "models.delaysystem": "DelaySystem",
    "models.frequency": "FrequencyModel",
    "models.constructors": "tf zpk ss dde",
    "models.second_order": "second_order",
    "models.algebra": "feedback block",
    "models.sampling": "sample",
    "models.delays": "Delays",
    "analysis.objectives": "Input",
    "analysis.norms": "norm error",
    "analysis.hankel": "hsv",
    "analysis.stability": "poles is_stable",
    "analysis.responses": "step impulse simulate",
    "analysis.margins": "margins",
    "analysis.series": "taylor_coefficients time_moments markov_parameters",
    "methods.reduction": "Reduction Bound",
    "methods.optimal": "reduce",
    "methods.process": "fopdt sopdt half_rule",
    "methods.approximation": "approximate_delays",
    "methods.balanced": "balanced_truncation balanced_residualization balanced_realization",
    "methods.hankel": "hankel_approximation",
    "methods.modal": "modal_truncation modal_residualization",
    "methods.states": "truncate_states residualize_states",
    "methods.head": "head_error",
    "methods.series": "moment_matching cauer from_quotients routh stability_equation",
    "methods.statedelay": "lmi_truncation coprime_truncation structured_truncation "
    "coprime_factors delay_independent_bound small_gain_check",
    "methods.comparison": "compare Comparison",
    "methods.batch": "reduce_many",
    "methods.fitting": "fit Fit",
    "methods.export": "to_control to_scipy to_pymor",
    "files": "load save",
    "files.logs": "read_log",
    "report": "plot report",
}


def __getattr__(name: str) -> Any:
    for module, names in _PUBLIC.items():
        if name in names.split():
            globals()[name] = getattr(import_module(f"delaymor.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module 'delaymor' has no attribute {name!r}")
