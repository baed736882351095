"""Plots, and the HTML page. Matplotlib and Jinja2 are imported only when one is made."""

from delaymor.report.figure import plot
from delaymor.report.page import report

__all__ = ["plot", "report"]
