"""Modest dense rational stand-ins, of known accuracy, for plants of every kind."""
