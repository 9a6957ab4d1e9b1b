"""Internal. Proved lower and upper bounds on the probability of success."""

from typing import TYPE_CHECKING

from ..._model.features import require_features
from ..description import SetKind
from ..way_out import general_method

if TYPE_CHECKING:
    from ..._model.problem import Problem

LOWER_SET = SetKind("lower", "Proved lower bound", "the proved lower bound's set", "inside")
UPPER_SET = SetKind(
    "upper", "Proved upper bound", "the proved upper bound's set", "around", "_upper"
)

TAKES = frozenset(
    {
        *("formulas", "offset", "time_varying", "periodic"),
        *("no_input", "finite_inputs", "curved_inputs"),
        *("obstacles", "timed_obstacles", "curved_sets", "union_target"),
        *("no_target", "first_hit", "no_deadline", "task", "law", "delay", "rate"),
        *("added_uncertain", "uncertain", "discrete_draws"),
    }
)


def require_provable(problem: "Problem") -> None:
    """Refuse what the proofs do not cover, and say how to get round it."""
    way_out = f"{general_method(problem.features)} gives an estimate"
    if "flow" in problem.features:
        way_out = (
            f"write one step of the integrator in system.step to prove that model, or {way_out}"
        )
    elif "function" in problem.features:
        way_out = f"give the dynamics as expressions, as in system.step, or {way_out}"
    elif problem.features & {"other_noise", "varying_noise"}:
        way_out = f"its proof needs Gaussian noise of one size, but {way_out}"
    require_features(problem.features, TAKES, "the method bounds", way_out)
