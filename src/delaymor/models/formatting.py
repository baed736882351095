"""Models as an engineer writes them, in plain text and in LaTeX."""

import re
from dataclasses import dataclass

import numpy as np

from delaymor.errors import DelaymorError
from delaymor.linalg.arrays import Array
from delaymor.models.base import Model
from delaymor.models.delaysystem import DelaySystem, delayed_terms
from delaymor.models.frequency import FrequencyModel
from delaymor.models.statespace import StateSpace

_MAX_ORDER = 20  # of one channel; beyond it, a model is described and not written out
_MAX_ENTRIES = 64


def number(value: float, digits: int = 4) -> str:
    """Round to `digits` figures. Trailing zeros are shown only where they come from rounding."""
    text = f"{value:.{digits}g}"
    if abs(float(text) - value) > 1e-12 * abs(value):
        text = f"{value:#.{digits}g}".replace(".e", "e").rstrip(".")
    return text


@dataclass(frozen=True)
class _Style:
    latex: bool
    variable: str
    digits: int

    def number(self, value: float) -> str:
        text = number(value, self.digits)
        return re.sub(r"e\+?(-?)0*(\d+)", r" \\cdot 10^{\1\2}", text) if self.latex else text

    def power(self, k: int) -> str:
        exponent = f"^{{{k}}}" if self.latex else f"^{k}"
        return "" if k == 0 else self.variable + ("" if k == 1 else exponent)

    def delay(self, delay: float) -> str:
        if self.variable == "z":
            return self.power(-int(delay))
        exponent = self.sum([(-delay, "s")])
        return f"e^{{{exponent}}}" if self.latex else f"exp({exponent})"

    def sum(self, terms: list[tuple[float, str]]) -> str:
        text = ""
        for coefficient, factor in terms:
            if coefficient:
                size = self.number(abs(coefficient))
                text += " - " if coefficient < 0 else " + "
                text += factor if size == "1" and factor else f"{size} {factor}".strip()
        return "0" if not text else text[3:] if text[1] == "+" else "-" + text[3:]

    def monomials(self, p: Array, factor: str = "") -> list[tuple[float, str]]:
        return [(c, f"{self.power(len(p) - 1 - k)} {factor}".strip()) for k, c in enumerate(p)]

    def fraction(self, top: str, bottom: str) -> str:
        if bottom == "1" or top == "0":
            return top
        if self.latex:
            return rf"\frac{{{top}}}{{{bottom}}}"
        return " / ".join(f"({x})" if " " in x else x for x in (top, bottom))

    def term(self, G: StateSpace, delay: float) -> str:
        top, bottom = (self.sum(self.monomials(_tidy(p))) for p in (G.num, G.den))
        text = self.fraction(top, bottom)
        if not delay or top == "0":
            return text
        if text in ("1", "-1"):
            return text[:-1] + self.delay(delay)
        return text + (r"\," if self.latex else " * ") + self.delay(delay)


def _tidy(p: Array) -> Array:
    """Clear a coefficient that is rounding beside its neighbours."""
    if not np.isfinite(p).all():
        raise DelaymorError("the coefficients overflow")
    size = np.abs(p)
    clear = np.zeros(len(p), dtype=bool)
    clear[1:-1] = size[1:-1] < 1e-13 * np.sqrt(size[:-2]) * np.sqrt(size[2:])
    if len(p) > 2 and size[-3]:
        clear[-1] = size[-1] < 1e-15 * size[-2] * (size[-2] / size[-3])
    return np.where(clear, 0, p)


def _channel(G: Model, style: _Style) -> str | None:
    if not isinstance(G, StateSpace | DelaySystem) or G.order > _MAX_ORDER:
        return None
    terms = delayed_terms(G)
    if terms is None:
        return _loop(G, style) if isinstance(G, DelaySystem) else None
    if len(terms) > 8 or any(term.order > _MAX_ORDER for _, term in terms):
        return None
    return " + ".join(style.term(term, delay) for delay, term in terms).replace(" + -", " - ")


def _loop(G: DelaySystem, style: _Style) -> str | None:
    """Write a small loop as a ratio of polynomials in s and the delays."""
    from delaymor.models.quasipolynomials import quasi_ratio

    sides = quasi_ratio(G)
    if sides is None:
        return None
    top, bottom = (
        style.sum([m for h, p in side for m in style.monomials(p, style.delay(h) if h else "")])
        for side in sides
    )
    return style.fraction(top, bottom)


def formulas(model: Model, latex: bool = False, digits: int = 4) -> list[list[str]] | None:
    """Return the formula of each entry, or `None` if the model is too large to write out."""
    (p, m), style = model.shape, _Style(latex, "s" if model.dt is None else "z", digits)
    if p * m > _MAX_ENTRIES or not isinstance(model, StateSpace | DelaySystem) or model.order > 300:
        return None
    rows: list[list[str]] = [[] for _ in range(p)]
    try:
        with np.errstate(all="ignore"):
            for i, j in np.ndindex(p, m):
                if (text := _channel(model[i, j], style)) is None:
                    return None
                rows[i].append(text)
    except DelaymorError:
        return None
    return rows


def _counted(count: int, thing: str) -> str:
    return f"{count} {thing}{'s' * (count != 1)}"


def _listed(values: Array) -> str:
    return ", ".join(map(number, values[:10])) + (", ..." if len(values) > 10 else "")


def channel_names(model: Model) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Return the names of the outputs and of the inputs, numbered where there are none."""
    outputs = model.output_names or tuple(f"y{i + 1}" for i in range(model.shape[0]))
    return outputs, model.input_names or tuple(f"u{j + 1}" for j in range(model.shape[1]))


def summary(model: Model) -> str:
    """Describe a model in one line: its kind, its size and its delays."""
    parts = [_counted(model.shape[0], "output"), _counted(model.shape[1], "input")]
    if isinstance(model, StateSpace | DelaySystem):
        kind = "sparse " * model.is_sparse + "descriptor " * (model.E is not None)
        parts.insert(0, _counted(model.order, kind + "state"))
    if isinstance(model, StateSpace) and model.shape != (1, 1):
        for side, delays in ("input", model.input_delay), ("output", model.output_delay):
            parts += [f"{side} delays [{_listed(delays)}]"] if delays.any() else []
    elif isinstance(model, DelaySystem):
        parts += [f"delays [{_listed(np.unique(model.delays))}]"] if len(model.delays) else []
    elif isinstance(model, StateSpace | FrequencyModel) and model.delay:
        parts.append(f"delay {number(model.delay)}")
    if model.dt is not None:
        parts.append(f"dt = {model.dt:g}")
    return f"{type(model).__name__} with {', '.join(parts)}"


def as_text(model: Model, digits: int = 4) -> str:
    """Write a small model as a formula, entry by entry, and describe a large one."""
    sampling = "" if model.dt is None else f", dt = {model.dt:g}"
    if isinstance(model, FrequencyModel) and model.expression:
        return " ".join(model.expression.split()) + sampling
    rows = formulas(model, False, digits)
    if rows is None:
        return summary(model)
    if model.shape == (1, 1):
        return rows[0][0] + sampling
    outputs, inputs = channel_names(model)
    lines = [f"  {inputs[j]} -> {outputs[i]}: {rows[i][j]}" for i, j in np.ndindex(model.shape)]
    return "\n".join([summary(model), *lines])


def as_latex(model: Model, digits: int = 4) -> str | None:
    """Return a small model's formula for typesetting, or `None`. It holds none of the user's text."""
    rows = formulas(model, True, digits)
    if rows is None or model.shape == (1, 1):
        return rows[0][0] if rows else None
    return r"\begin{bmatrix}" + r" \\ ".join(" & ".join(row) for row in rows) + r"\end{bmatrix}"
