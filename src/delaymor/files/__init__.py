"""Reading and writing models and logs."""
