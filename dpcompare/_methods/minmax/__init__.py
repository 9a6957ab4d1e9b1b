"""Internal. The robust set of the paper's min-max recursion, on a grid."""

TAKES = frozenset(
    {"formulas", "flow", "function", "time_varying", "other_noise", "obstacles", "first_hit"}
)
