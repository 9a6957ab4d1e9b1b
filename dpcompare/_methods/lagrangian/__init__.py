"""Internal. The paper's Algorithm 1: an inner set, by a recursion on polytopes."""

from ..description import SetKind

ROBUST_SET = SetKind("lagrangian", "Algorithm 1", "Algorithm 1's set", "inside")

TAKES = frozenset(
    {
        *("offset", "time_varying", "no_input", "other_noise", "no_target", "first_hit"),
        *("added_uncertain", "delay", "rate"),
    }
)
