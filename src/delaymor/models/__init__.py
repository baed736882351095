"""The model types, their algebra and the expression parser."""
