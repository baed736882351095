"""Transfer functions as people type them: text, then a tree, then exact factors, then states."""
