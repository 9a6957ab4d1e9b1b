"""Does a region lie inside the level set `{V[0] ≥ β}`?"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from .._arrays import Bools, Floats
from .._errors import LimitError, NotApplicableError, ProblemError
from .._geometry.polytope import Polytope
from .._geometry.region import Region
from .._grid.counts import LEVEL_TOLERANCE, counts_text
from .._grid.memory import fits
from .._methods.dp import cost
from .._methods.dp.solution import DPSolution
from .._methods.dp.solve import solve_dp
from .foresight import foreseen_losses
from .probes import boundary_points, obstacle_points, points_between, polytopes_around, pulled_in
from .trials import CLEARLY, Trials, run_work

if TYPE_CHECKING:
    from .._methods.bounds.solution import BoundsSolution

MOST_NODES = 200_000
# A doubtful estimate is put to proved bounds on its grid, if they take at most this work. They say
# nothing unless a cell is under so many deviations wide, or each step has so many cells to lose.
REFUTING_WORK, WIDEST_CELL, CELLS_PER_STEP = 3e9, 2.0, 8
# The steps that foresight follows, over all of its starts.
FORESEEN_STEPS = 200
MOST_NODES_TO_KEEP = 30_000_000
LOWEST_POINTS = 1000
# Simulation starts from this many points with the lowest estimates, and from the fewest to the most
# that are drawn from the whole region.
WORST_POINTS, DRAWN_POINTS = 8, (200, 2000)
# The first runs from a worst point, and the most from any.
FIRST_RUNS, MOST_RUNS = 64, 20_000
# Rough nanoseconds: for the full trial of one point, and for a solve that advice may name.
TRIAL_WORK, ADVISED_WORK = 3e7, 3e11
# The chance that foresight's runs refute a point from which β can be reached.
REFUTING_RISK = 1e-9
UNBOUNDED = "The region is unbounded, and no point that was checked fails. Check a bounded part."
THIN_OBSTACLE = (
    "An obstacle is thinner than a cell, and so is the noise. The states that run into it may lie "
    "between the points that were checked."
)
OWN_PROOF = (
    "The inner set has a proof of its own. Its edge lies at about β, where no grid can decide."
)
# With no other features, the value is log-concave.
LOG_CONCAVE = frozenset({"time_varying", "offset", "no_input", "no_target"})


@dataclass(frozen=True, eq=False)
class Containment:
    """`verdict` is `"holds"`, `"fails"`, `"undecided"` or `"empty"`, and `message` says why.

    `certified` is true if "holds" or "fails" was proved from bounds. `min_value` is the value at
    `worst_point`: the estimate, the lower bound, or for a proved "fails" the upper bound.
    """

    verdict: str
    certified: bool
    points_checked: int
    min_value: float | None
    worst_point: Floats | None
    message: str


def check_containment(region: Region, dp_or_bounds: DPSolution | BoundsSolution) -> Containment:
    """Check that the value is at least β all over `region`.

    With the result of `solve_bounds`, "holds" and "fails" are proofs. With that of `solve_dp`, the
    estimate only picks the points to look at. "holds" then needs its controller to reach β from
    them in simulation, and "fails" needs evidence that no controller can.
    """
    from .._methods.bounds.solution import BoundsSolution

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
    outside, corners = polytopes_around(region, solution.box)
    nodes = solution.nodes(MOST_NODES if len(outside.b) <= 200 else MOST_NODES // 10)
    points = nodes[outside.contains(nodes)]
    if region is not outside:
        points = points[region.contains(points)]
    if len(corners):
        points = np.vstack(
            [pulled_in(np.vstack([corners, boundary_points(region, corners)])), points]
        )
    obstacles = solution.problem.goal.obstacles(0)
    points = np.vstack([points, *obstacle_points(region, outside, obstacles)])
    if not len(points):
        return Containment("undecided", False, 0, None, None, UNBOUNDED)
    if isinstance(solution, DPSolution):
        found = _from_estimate(solution, points)
    else:
        found = _from_bounds(solution, points, outside)
    if found.verdict != "undecided" or found.message in (UNBOUNDED, THIN_OBSTACLE):
        return found
    if region is not outside:
        advice = OWN_PROOF
    else:
        advice = _advice(solution) if advise else "The set has a proof of its own, which stands."
    return replace(found, message=f"{found.message} {advice}")


def _from_estimate(dp: DPSolution, points: Floats) -> Containment:
    problem, rng = dp.problem, np.random.default_rng(0)
    affordable = int(TRIAL_WORK / run_work(problem, len(dp.inputs)))
    drawn = points_between(points, int(np.clip(affordable, *DRAWN_POINTS)), rng)
    points = np.vstack([points, drawn])
    values = dp.value(points)
    verdict = partial(_at_lowest, points=points, values=values)
    lost = ~np.logical_or(*problem.status(points, 0))
    if lost.any():
        message = "Part of the region is outside the safe set, or in an obstacle."
        return verdict("fails", message=message, among=lost)
    doubted = values < problem.beta * (1 - LEVEL_TOLERANCE)
    doubt = f"The estimate falls to {values.min():.4g}"
    if not doubted.any():
        if (simulated := _with_every_step(dp)) is None:
            message = "The estimate is at least β, but its controller cannot be simulated."
            return verdict("undecided", message=message)
        trials, most = Trials(problem, simulated.policy, rng), min(affordable, MOST_RUNS)
        doubted = _falls_short(trials, points, values, len(drawn), max(most, FIRST_RUNS))
        if not doubted.any() and _hides_an_obstacle(dp):
            return verdict("undecided", message=THIN_OBSTACLE)
        if not doubted.any():
            message = "The estimate is at least β at every point checked, and simulation agrees."
            return verdict("holds", message=message)
        doubt = "The estimate is at least β, but in simulation its controller falls short"

    suspects = np.flatnonzero(doubted)[np.argsort(values[doubted], kind="stable")]
    refuted = np.zeros(len(points), dtype=np.bool_)
    worst = suspects[: int(np.clip(FORESEEN_STEPS / problem.horizon, 1, WORST_POINTS))]
    lowest = suspects[:LOWEST_POINTS]
    losses = foreseen_losses(problem, points[worst], rng)
    refuted[worst], why = losses.falls_short(REFUTING_RISK), "even perfect foresight stays below β"
    if not refuted.any():
        refuted[lowest] = _upper_bound(dp, points[lowest]) < problem.beta
        why = "a proved bound is below β"
    if refuted.any():
        return verdict("fails", message=f"{doubt}, and {why} there.", among=refuted)
    message = f"{doubt}. That may be the grid's fault: nothing shows that no controller reaches β."
    return verdict("undecided", message=message, among=doubted)


def _with_every_step(dp: DPSolution) -> DPSolution | None:
    """The solution with a policy at every step. A small one that lacks it is solved again."""
    deadline = dp.problem.goal.deadline
    if dp.problem.goal.for_ever:
        return None
    try:
        dp.policy(dp.box[0], (deadline or 1) - 1)
    except ProblemError:
        if math.prod(dp.grid) * (deadline or 1) > MOST_NODES_TO_KEEP:
            return None
        return solve_dp(dp.problem, dp.grid, dp.input_counts or None, dp.scheme)
    return dp


def _falls_short(trials: Trials, points: Floats, values: Floats, drawn: int, most: int) -> Bools:
    """Where the controller is in doubt, among the worst points and the last `drawn`.

    From the worst, its rate must reach β. The others get one run each, and more while they fail.
    """
    short = np.zeros(len(points), dtype=np.bool_)
    tally = trials.run(points[-drawn:], 1, most, lambda tally: tally.keeps_up)
    short[-drawn:] = tally.falls_short(CLEARLY)
    worst = np.argsort(values, kind="stable")[:WORST_POINTS]
    tally = trials.run(points[worst], FIRST_RUNS, most, lambda tally: tally.exceeds(CLEARLY))
    short[worst] |= ~tally.keeps_up
    return short


def _hides_an_obstacle(dp: DPSolution) -> bool:
    """Whether, in some direction, an obstacle and the noise are both narrower than a cell."""
    problem, cell = dp.problem, (dp.box[1] - dp.box[0]) / dp.grid
    obstacles = {problem.goal.obstacles(step) for step in range((problem.goal.deadline or 0) + 1)}
    for piece in (piece for each in obstacles for piece in each.pieces):
        if (piece.bounds[0] > piece.bounds[1]).any():
            continue
        shape = piece.polytope
        if piece.curves:
            shape = shape.intersect(Polytope.box(*piece.bounds))
        normals = shape.A
        thickness = shape.b + shape.support(-normals)
        blur = np.linalg.norm(normals * problem.noise.widths, axis=1)
        if (np.maximum(thickness, blur) < np.abs(normals * cell).max(axis=1)).any():
            return True
    return False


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


def _from_bounds(bounds: BoundsSolution, points: Floats, outside: Polytope) -> Containment:
    problem, upper = bounds.problem, bounds.upper(points)
    if upper.min() < problem.beta:
        message = f"Proved: the value is at most {upper.min():.4g} at a point of the region."
        return _at_lowest("fails", points, upper, message, certified=True)
    least = 0.0
    if outside.is_bounded and problem.features <= LOG_CONCAVE:
        # The value is then log-concave, so over a polytope it is least at a vertex.
        least = bounds.lower(pulled_in(outside.vertices)).min()
    elif outside.is_bounded:
        least = bounds.least_on(outside, pulled_in(outside.vertices))
    lower = bounds.lower(points)
    if least >= problem.beta:
        message = (
            f"Proved: the value is at least {math.floor(least * 1e4) / 1e4:g} all over the region."
        )
        return _at_lowest("holds", points, lower, message, certified=True)
    message = f"The bounds are up to {bounds.gap:.2g} apart, too far to say."
    return _at_lowest("undecided", points, lower, message if outside.is_bounded else UNBOUNDED)


def _at_lowest(
    verdict: str,
    points: Floats,
    values: Floats,
    message: str,
    among: Bools | bool = True,
    certified: bool = False,
) -> Containment:
    worst = np.where(among, values, np.inf).argmin()
    return Containment(
        verdict, certified, len(points), float(values[worst]), points[worst], message
    )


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
