"""Fitting a model with dead time to a log or a frequency response."""

from delaymor.methods.fitting.data import FrequencyTable, Log
from delaymor.methods.fitting.result import Fit

__all__ = ["Fit", "FrequencyTable", "Log"]
