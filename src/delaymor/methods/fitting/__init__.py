"""Fitting a model with dead time to measurements."""
