"""Internal. The paper's Algorithm 1: an inner set, by a recursion on polytopes."""

TAKES = frozenset({"time_varying", "other_noise", "first_hit"})
