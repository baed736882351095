"""The reduction methods and their results."""
