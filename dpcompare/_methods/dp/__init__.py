"""Internal. Value iteration: an estimate of the probability of success, and a policy."""

from ..description import SetKind

LEVEL_SET = SetKind("dp", "DP level set", "the DP's level set", "estimate")

SCHEMES = ("sharp", "fast", "direct")

TAKES = frozenset(
    {
        *("formulas", "flow", "function", "offset", "time_varying", "periodic"),
        *("no_input", "finite_inputs", "curved_inputs", "other_noise", "varying_noise"),
        *("obstacles", "timed_obstacles", "curved_sets", "union_target", "no_target"),
        *("first_hit", "no_deadline", "for_ever", "task", "law"),
        *("added_uncertain", "uncertain", "discrete_draws", "continuous_draws", "delay", "rate"),
    }
)
