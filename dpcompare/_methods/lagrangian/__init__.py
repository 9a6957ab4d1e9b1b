"""Internal. The paper's Algorithm 1: an inner set, by a recursion on polytopes."""

TAKES = frozenset({"offset", "time_varying", "no_input", "other_noise", "no_target", "first_hit"})
