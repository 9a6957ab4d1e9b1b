"""Internal. Proved lower and upper bounds on the probability of success."""

TAKES = frozenset({"time_varying", "obstacles", "first_hit"})
