"""What a problem may have that a method may not take.

The plainest problem has none of these: linear dynamics, a polytope of inputs, one Gaussian noise,
a convex safe set, and a convex target to be in at the last step. A method lists the features that
it takes, and so refuses any that is added later, until it lists that one too.
"""

from collections.abc import Collection

from .._errors import NotApplicableError

# Each feature, as messages and the docs name it.
FEATURES = {
    "formulas": "nonlinear dynamics given as expressions",
    "flow": "nonlinear dynamics in continuous time",
    "function": "nonlinear dynamics given as a Python function",
    "offset": "an offset or an operating point",
    "time_varying": "dynamics or safe sets that change over time",
    "periodic": "periodic states",
    "no_input": "no input",
    "finite_inputs": "a finite set of inputs",
    "curved_inputs": "an input set given by inequalities",
    "other_noise": "noise that is not Gaussian",
    "varying_noise": "noise whose size depends on the state or the input",
    "obstacles": "obstacles",
    "timed_obstacles": "obstacles that come and go",
    "curved_sets": "sets given by inequalities",
    "union_target": "a union of targets",
    "no_target": "no target",
    "first_hit": "the first-hit objective",
    "no_deadline": "no deadline",
    "for_ever": "the goal of staying safe for ever",
    "task": "a task in temporal logic",
    "law": "a given law",
    "controller": "a given controller that is no plain law",
    "added_uncertain": "uncertain values that only add to linear dynamics",
    "uncertain": "uncertain values in other dynamics",
    "discrete_draws": "random values with a few outcomes",
    "continuous_draws": "random values with many outcomes",
    "delay": "a delay",
    "rate": "a limit on the inputs' rate",
    "sensors": "sensors",
    "start_error": "a start that is known only roughly",
}


def require_features(
    features: Collection[str], takes: Collection[str], title: str, way_out: str
) -> None:
    """Refuse, by name, each of a problem's `features` that the method `title` does not take."""
    lacking = [words for key, words in FEATURES.items() if key in features and key not in takes]
    if lacking:
        raise NotApplicableError(
            f"{title} does not take a problem with {', or with '.join(lacking)}; {way_out}"
        )
