"""`check_containment`, and the two further solves that it may call for.

The check itself is in `_checks/containment.py`, and runs no solver. Against an estimate it may ask
for the policy of a solve that kept only its first step, and for a proved upper bound.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from .._arrays import Floats
from .._checks.containment import THIN_OBSTACLE, UNBOUNDED, Containment, by_bounds, by_estimate
from .._checks.probes import points_to_check
from .._compute.memory import fits
from .._errors import LimitError, NotApplicableError, ProblemError
from .._geometry.region import Region
from .._grid.counts import counts_text
from .._methods.dp import cost
from .._methods.dp.solution import DPSolution
from .._methods.dp.solve import solve_dp
from .._model.controller import Policy

if TYPE_CHECKING:
    from .._methods.bounds.solution import BoundsSolution

# A doubtful estimate is put to proved bounds on its grid, if they take at most this work. They say
# nothing unless a cell is under so many deviations wide, or each step has so many cells to lose.
REFUTING_WORK, WIDEST_CELL, CELLS_PER_STEP = 3e9, 2.0, 8
MOST_NODES_TO_KEEP = 30_000_000
# Rough nanoseconds for a solve that advice may name.
ADVISED_WORK = 3e11
OWN_PROOF = (
    "The inner set has a proof of its own. Its edge lies at about β, where no grid can decide."
)


def check_containment(region: Region, dp_or_bounds: DPSolution | BoundsSolution) -> Containment:
    """Check that the value is at least β all over `region`.

    With the result of `solve_bounds`, "holds" and "fails" are proofs. With that of `solve_dp`, the
    estimate only picks the points to look at. "holds" then needs its controller to reach β from
    them in simulation, and "fails" needs evidence that no controller can. For that it may solve
    again: the DP, if it kept only its first step, and the bounds, if they are quick.
    """
    from .._methods.bounds.solution import BoundsSolution

    own = getattr(dp_or_bounds, "problem", None)
    if own and (own.actuator or own.hidden.names):
        raise NotApplicableError(
            "containment is not checked under uncertain or random values, a delay or a rate"
        )
    if not isinstance(dp_or_bounds, DPSolution | BoundsSolution):
        raise ProblemError(
            f"the solution is a {type(dp_or_bounds).__name__}, "
            "but must come from solve_dp or solve_bounds"
        )
    return containment(region, dp_or_bounds, advise=True)


def containment(region: Region, solution: DPSolution | BoundsSolution, advise: bool) -> Containment:
    """Internal. A run that chose its own grid gives no advice on it, as it checks only proofs."""
    if not isinstance(region, Region):
        raise ProblemError(
            f"region is a {type(region).__name__}, but must be a Polytope or a solution's .region"
        )
    if region.dimension != solution.problem.dimension:
        raise ProblemError(
            f"region has {region.dimension} axes, "
            f"but the system has {solution.problem.dimension} states"
        )
    if region.is_empty:
        return Containment("empty", False, 0, None, None, "The region is empty: nothing to check.")
    obstacles = solution.problem.goal.obstacles(0)
    outside, points = points_to_check(region, solution.box, solution.nodes, obstacles)
    if not len(points):
        return Containment("undecided", False, 0, None, None, UNBOUNDED)
    if isinstance(solution, DPSolution):
        policy, upper_bound = partial(_whole_policy, solution), partial(_upper_bound, solution)
        found = by_estimate(solution, points, policy, upper_bound)
    else:
        found = by_bounds(solution, points, outside)
    if found.verdict != "undecided" or found.message in (UNBOUNDED, THIN_OBSTACLE):
        return found
    if region is not outside:
        advice = OWN_PROOF
    else:
        advice = _advice(solution) if advise else "The set has a proof of its own, which stands."
    return replace(found, message=f"{found.message} {advice}")


def _whole_policy(dp: DPSolution) -> Policy | None:
    """The policy at every step. A small solution that lacks it is solved again."""
    deadline = dp.problem.goal.deadline
    if dp.problem.goal.for_ever:
        return None
    try:
        dp.policy(dp.box[0], (deadline or 1) - 1)
    except ProblemError:
        if math.prod(dp.grid) * (deadline or 1) > MOST_NODES_TO_KEEP:
            return None
        return solve_dp(dp.problem, dp.grid, dp.input_counts or None, dp.scheme).policy
    return dp.policy


def _upper_bound(dp: DPSolution, points: Floats) -> Floats:
    """A proved upper bound on the same grid, where one is to be had cheaply; otherwise 1."""
    problem = dp.problem
    if dp.coarseness.max() <= WIDEST_CELL or min(dp.grid) >= CELLS_PER_STEP * problem.horizon:
        from .._methods.bounds.solve import solve_bounds

        try:
            return np.asarray(solve_bounds(problem, dp.grid, work=REFUTING_WORK).upper(points))
        except (LimitError, NotApplicableError):
            pass
    return np.ones(len(points))


def _advice(solution: DPSolution | BoundsSolution) -> str:
    """The grid, and if need be the inputs, that may decide; but only if that solve would run."""
    growth, inputs = 2.0, list[int]()
    if isinstance(solution, DPSolution):
        inputs = list(solution.finer_inputs)
        growth = min(max(1.0 if inputs else 2.0, solution.coarseness.max() / 1.5), 8.0)
    problem, grid = solution.problem, [math.ceil(count * growth) for count in solution.grid]
    try:
        runs = cost.work(problem, grid, inputs or None) <= ADVISED_WORK
        runs = runs and fits(cost.memory(problem, grid, inputs or None))
    except LimitError:
        runs = False
    if not runs:
        return "A grid fine enough to decide would take too much memory or time."
    text = counts_text(grid)
    return f"Try inputs {counts_text(inputs)} on grid {text}." if inputs else f"Try grid {text}."
