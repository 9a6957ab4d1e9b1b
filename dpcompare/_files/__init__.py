"""Internal. The built-in problems, and the readers of problem files and tables."""
