"""Methods that match terms of a series: Padé, Cauer, Routh and the stability equations."""

from delaymor.methods.series.continued import cauer, from_quotients
from delaymor.methods.series.matching import moment_matching
from delaymor.methods.series.stable import routh, stability_equation

__all__ = ["cauer", "from_quotients", "moment_matching", "routh", "stability_equation"]
