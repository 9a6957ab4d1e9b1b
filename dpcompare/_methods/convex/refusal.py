"""Refusing a problem that a set method does not take, with a way out that will work."""

from collections.abc import Collection

import numpy as np

from ..._errors import NotApplicableError
from ..._limits import MAX_GRID_STATES
from ..._model.features import require_features
from ..._model.noise.tails import for_each_step
from ..._model.problem import Problem, require_problem
from .. import inner, lagrangian, outer
from ..way_out import PAST_THE_DP, general_method
from .linear_problem import linear_outputs


def require_taken(problem: Problem, takes: Collection[str], title: str) -> None:
    """Refuse the problem by name unless the method `title`, which `takes` these features, can."""
    require_problem(problem)
    if not problem.features <= set(takes):
        require_features(problem.features, takes, title, way_out(problem))


def has_curved_outputs(problem: Problem) -> bool:
    """Whether some sensor's output is not linear, which the inner set refuses."""
    return problem.measuring is not None and linear_outputs(problem) is None


def way_out(problem: Problem, algorithm_1: bool = True) -> str:
    """Advice that names only methods which take the problem. `algorithm_1` may be ruled out."""
    methods = []
    if problem.features <= inner.TAKES and not has_curved_outputs(problem):
        methods.append("the inner set (solve_inner)")
    elif algorithm_1 and problem.features <= lagrangian.TAKES and _noise_has_a_set(problem):
        methods.append("Algorithm 1 (solve_lagrangian)")
    if problem.features & PAST_THE_DP:
        methods.append(general_method(problem.features))
    elif problem.dimension <= MAX_GRID_STATES:
        bounded = np.isfinite(problem.safe_set(0).bounds).all()
        methods.append("the DP (solve_dp)" + ("" if bounded else " with a bounded safe set"))
    if not methods and problem.features <= outer.TAKES:
        methods.append("the outer set (solve_outer), which can only rule states out")
    if not methods:
        return f"reduce the model to {MAX_GRID_STATES} states or fewer, for the DP (solve_dp)"
    return f"use {', or '.join(methods)}"


def _noise_has_a_set(problem: Problem) -> bool:
    try:
        return problem.noise.holding(for_each_step(problem.beta, int(problem.horizon))) is not None
    except NotApplicableError:
        return False
