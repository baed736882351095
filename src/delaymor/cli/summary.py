"""What the commands say about a result, as lines and as JSON."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from delaymor import progress
from delaymor.analysis.objectives import Input
from delaymor.errors import DelaymorError, DelaymorWarning
from delaymor.files.jsonformat import encode
from delaymor.methods.reduction import Bound, Reduction

Rows = list[tuple[str, str]]

TITLES = {"h2": "H2", "step": "step", "hinf": "H-inf"}


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Gather the package's warnings in a list, which is full when the block ends."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DelaymorWarning)
        yield messages
    messages += dict.fromkeys(str(w.message) for w in caught if w.category is DelaymorWarning)


def number(value: float, digits: int = 4) -> str:
    """Return a number as text."""
    return f"{value + 0.0:.{digits}g}".replace("inf", "infinite").replace("nan", "undefined")


def explained(value: float, text: str, note: str | None) -> str:
    """Return a value's text with its note, which stands alone if the value is not finite."""
    return text if not note else f"{text}, {note}" if math.isfinite(value) else note


def gain(value: Any) -> str:
    """Return a gain, or a matrix of them in aligned rows."""
    cells = [[f"{entry + 0.0:.6g}" for entry in row] for row in np.atleast_2d(value)]
    if np.size(value) == 1:
        return cells[0][0].replace("inf", "infinite").replace("nan", "undefined")
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)) for row in cells)


def bound_json(bound: Bound | None) -> dict[str, Any] | None:
    """Return a bound with its terms and what it bounds."""
    if bound is None:
        return None
    return {
        "total": bound.total,
        "terms": bound.terms,
        "of": bound.of,
        "estimated": bound.estimated,
    }


def summarise(result: Reduction, options: dict[str, Any]) -> tuple[Rows, dict[str, Any]]:
    """Measure a result, and return its lines (without its notes) and its JSON object."""
    wanted: list[tuple[str, str, Any, Any]] = [(k, title, k, None) for k, title in TITLES.items()]
    objective = options.get("objective", "h2")
    if options.get("weight") is not None and "objective" in options:
        wanted.append(("weighted", "weighted", objective, options["weight"]))
    elif isinstance(objective, Input):
        wanted.append(("input", "input's", objective, None))

    rows = [("method", result.method), ("model", str(result.model)), *result.details()]
    errors, relative, reasons = {}, {}, list[str]()
    for done, (key, title, kind, weight) in enumerate(wanted):
        progress.report("measuring the errors", done, len(wanted))
        errors[key], relative[key], reason = _measured(result, kind, weight)
        share = 100 * relative[key]
        text = number(errors[key]) + f"  ({share:.{3 + (share >= 999)}g}%)" * (0 < share < math.inf)
        rows.append((f"{title} error", explained(errors[key], text, reason)))
        reasons += [f"the {title} error is {reason}"] * bool(reason)
    gains = {"plant": result.original.dcgain(), "model": result.model.dcgain()}
    if result.model.shape == (1, 1):
        rows.append(("DC gain", ", ".join(f"{name} {gain(K)}" for name, K in gains.items())))
    else:
        rows += [(f"{name} DC gain", gain(K)) for name, K in gains.items()]
    if result.bound is not None:
        rows.append(("bound", str(result.bound)))
    if result.floor is not None:
        floor = f"{number(result.floor)}: no model of this order and delay has a lower H-inf error"
        rows.append(("floor", floor))
    return rows, {
        "method": result.method,
        "model": encode(result.model),
        "text": str(result.model),
        "order": result.model.order,
        "details": dict(result.details()),
        "errors": errors,
        "relative_errors": relative,
        "dc_gain": gains,
        "bound": bound_json(result.bound),
        "floor": result.floor,
        "hsv": result.hsv,
        "notes": [*result.notes, *reasons],
    }


def _measured(result: Reduction, objective: Any, weight: Any) -> tuple[float, float, str | None]:
    """Return an error, absolute and relative, and why it is infinite, inexact or missing."""
    try:
        measurement = result.measure(objective, weight=weight)
        return measurement.value, result.error(objective, True, weight=weight), measurement.note
    except DelaymorError as error:  # the model is still worth having
        return math.nan, math.nan, f"not measured: {error}"
