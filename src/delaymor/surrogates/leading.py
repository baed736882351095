"""Moved to `delaymor.models.leading`."""

from delaymor.models.leading import factor_delays

__all__ = ["factor_delays"]
