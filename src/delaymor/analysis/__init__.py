"""Norms, errors, responses, poles and margins, with delays exact."""
