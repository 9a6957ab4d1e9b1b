"""Internal. Problem files, and the built-in problems."""
