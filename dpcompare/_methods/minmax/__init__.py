"""Internal. The robust set of the paper's min-max recursion, on a grid."""

from ..description import SetKind

ROBUST_SET = SetKind("minmax", "Min-max DP", "the min-max set", "cautious estimate")

TAKES = frozenset(
    {
        *("formulas", "flow", "function", "offset", "time_varying"),
        *("no_input", "finite_inputs", "curved_inputs", "other_noise"),
        *("obstacles", "timed_obstacles", "union_target", "no_target", "first_hit"),
    }
)
