"""Internal. Saved runs, and the files that are exported beside them."""
