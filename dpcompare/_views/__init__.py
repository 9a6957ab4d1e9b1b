"""Internal. What pictures and the page show of a finished run, as plain data."""
