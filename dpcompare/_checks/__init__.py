"""Internal. Checks of one method by another: containment and simulation."""
