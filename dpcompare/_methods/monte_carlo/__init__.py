"""Internal. The set of a given controller, or of a system with no input, by simulation alone."""

from ..description import SetKind

SIMULATED_SET = SetKind("monte_carlo", "Simulated set", "the simulated set", "estimate")

TAKES = frozenset(
    {
        *("formulas", "flow", "function", "offset", "time_varying", "periodic"),
        *("no_input", "finite_inputs", "curved_inputs", "other_noise", "varying_noise"),
        *("obstacles", "timed_obstacles", "curved_sets", "union_target", "no_target"),
        *("first_hit", "no_deadline", "task", "law", "controller"),
        *("added_uncertain", "uncertain", "discrete_draws", "continuous_draws", "delay", "rate"),
        *("sensors", "start_error"),
    }
)
