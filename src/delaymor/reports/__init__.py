"""Plots, and the HTML page. Matplotlib and Jinja2 are imported only when one is made."""

from delaymor.reports.figure import plot
from delaymor.reports.page import report

__all__ = ["plot", "report"]
