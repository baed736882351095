"""A figure that needs no display. Importing this module imports Matplotlib."""

import io
import sys

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.backends.registry import BackendFilter, backend_registry
from matplotlib.figure import Figure


class Picture(Figure):
    """A figure that a notebook can show although pyplot does not know of it."""

    def _repr_png_(self) -> bytes:
        stream = io.BytesIO()
        self.savefig(stream, format="png")
        return stream.getvalue()


def new_figure(width: float, height: float, *, window: bool) -> Figure:
    """Return a figure: pyplot's if `window` is set and pyplot is in use and can open one."""
    pyplot = sys.modules.get("matplotlib.pyplot")
    if window and pyplot is not None:
        backend = pyplot.get_backend().lower()
        silent = backend_registry.list_builtin(BackendFilter.NON_INTERACTIVE)  # type: ignore[no-untyped-call]
        if backend not in silent and "inline" not in backend:
            return pyplot.figure(figsize=(width, height), layout="constrained")
    figure = Picture(figsize=(width, height), layout="constrained")
    FigureCanvasAgg(figure)
    return figure
