"""The command and printing to a terminal."""
