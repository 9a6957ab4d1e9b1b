"""Internal. With sensors: a Kalman filter, a law on its estimate, and the set that they achieve."""

from ..description import SetKind

ESTIMATOR_SET = SetKind("estimator", "Estimator's set", "the estimator's set", "cautious estimate")

TAKES = frozenset(
    {
        *("formulas", "flow", "function", "offset", "time_varying", "periodic"),
        *("finite_inputs", "curved_inputs", "other_noise", "varying_noise"),
        *("obstacles", "timed_obstacles", "curved_sets", "union_target", "no_target"),
        *("first_hit", "no_deadline", "task"),
        *("added_uncertain", "uncertain", "discrete_draws", "continuous_draws", "delay", "rate"),
        *("sensors", "start_error"),
    }
)
