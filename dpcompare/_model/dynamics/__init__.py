"""Internal. The noise-free step: matrices, expressions, flows and Python functions."""
