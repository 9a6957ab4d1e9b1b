"""Internal. Value iteration: an estimate of the probability of success, and a policy."""

TAKES = frozenset(
    {"formulas", "flow", "function", "time_varying", "other_noise", "obstacles", "first_hit"}
)
