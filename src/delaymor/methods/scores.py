"""A result with all the figures by which it is judged."""

import math
from dataclasses import dataclass

from delaymor.analysis.norms import relative_to
from delaymor.analysis.objectives import Objective
from delaymor.analysis.stability import is_stable
from delaymor.errors import DelaymorError
from delaymor.methods.reduction import Reduction
from delaymor.models.base import Model
from delaymor.models.formatting import number

TITLES = {"h2": "H2", "step": "step", "hinf": "H-inf", "input": "input's"}


@dataclass(frozen=True, eq=False)
class Row:
    """One method's line in a comparison.

    Attributes
    ----------
    method : str
        The name of its function.
    result : Reduction
    errors, relative_errors : dict
        By "h2", "step", "hinf", and "input" for an `Input`. NaN if one could not be measured.
    remarks : dict
        Why an error is infinite, inexact or missing.
    stable : bool or None
        Whether the model is stable; `None` if that cannot be decided.
    seconds : float
        The time that the method took, without measuring its errors.
    """

    method: str
    result: Reduction
    errors: dict[str, float]
    relative_errors: dict[str, float]
    remarks: dict[str, str]
    stable: bool | None
    seconds: float

    @property
    def bound(self) -> float | None:
        """The bound on the plant's error. One on anything else, such as factors, gives `None`."""
        bound = self.result.bound
        return bound.total if bound is not None and bound.on_plant else None

    def percent(self, key: str) -> str:
        """Return a relative error as text, or nothing if it is zero or not finite."""
        share = 100 * self.relative_errors[key]
        return f"{share:.{3 + (share >= 999)}g}%" if 0 < share < math.inf else ""

    def error_facts(self) -> list[tuple[str, str]]:
        """Return each error's title with its value, its relative size and its remark."""
        facts = []
        for key, value in self.errors.items():
            share = self.percent(key)
            parts = [number(value) + f"  ({share})" * bool(share)] if math.isfinite(value) else []
            parts += [self.remarks[key]] if key in self.remarks else []
            facts.append((f"{TITLES.get(key, key)} error", ", ".join(parts) or "infinite"))
        return facts


class Scoring:
    """Measures results against one plant, whose own sizes are found once."""

    def __init__(self, plant: Model, signal: Objective | None = None) -> None:
        self.plant, self.sizes = plant, dict[str, float]()
        self.objectives: dict[str, Objective] = {key: key for key in ("h2", "step", "hinf")}
        if signal is not None:
            self.objectives["input"] = signal

    def row(self, method: str, result: Reduction, seconds: float = math.nan) -> Row:
        """Measure a result. An error that cannot be measured does not cost the others."""
        errors, relative, remarks = {}, {}, {}
        for key, objective in self.objectives.items():
            errors[key] = relative[key] = math.nan
            try:
                found = result.measure(objective)
                errors[key], note = float(found.value), found.note
                relative[key] = errors[key] / (self._size(key) if errors[key] < math.inf else 1)
            except DelaymorError as error:
                note = f"not measured: {error}"
            if note:
                remarks[key] = note
        try:
            stable = bool(is_stable(result.model))
        except DelaymorError:
            stable = None
        return Row(method, result, errors, relative, remarks, stable, seconds)

    def _size(self, key: str) -> float:
        if key not in self.sizes:
            self.sizes[key] = relative_to(self.plant, self.objectives[key])
        return self.sizes[key]
