"""Internal. What counts as success, from a target or a task."""
