"""The models of process control: first or second order plus dead time."""

from delaymor.methods.process.best import fopdt, sopdt
from delaymor.methods.process.skogestad import half_rule

__all__ = ["fopdt", "half_rule", "sopdt"]
