"""Does a region lie inside the level set `{V[0] ≥ β}`?"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from .._arrays import Bools, Floats
from .._geometry.polytope import Polytope
from .._messages import bound_text, probability_text
from .._methods.dp.certainty import level_of
from .._model.controller import Policy
from .._simulation.counting import USUAL_STEPS, step_work
from .._simulation.trials import CLEARLY, Trials
from .clairvoyant_bound import clairvoyant_losses
from .probes import points_between, pulled_in

if TYPE_CHECKING:
    from .._methods.bounds.solution import BoundsSolution
    from .._methods.dp.solution import DPSolution

# The steps that the clairvoyant bound follows, over all of its starts.
FORESEEN_STEPS = 200
LOWEST_POINTS = 1000
# Simulation starts from this many points with the lowest estimates, and from the fewest to the most
# that are drawn from the whole region.
WORST_POINTS, DRAWN_POINTS = 8, (200, 2000)
# The first runs from a worst point, and the most from any.
FIRST_RUNS, MOST_RUNS = 64, 20_000
# Rough nanoseconds for the full trial of one point.
TRIAL_WORK = 3e7
# The chance that the clairvoyant bound refutes a point from which β can be reached.
REFUTING_RISK = 1e-9
UNBOUNDED = "The region is unbounded, and no point that was checked fails. Check a bounded part."
THIN_OBSTACLE = (
    "An obstacle is thinner than a cell, and so is the noise. The states that run into it may lie "
    "between the points that were checked."
)
# With no other features, the value is log-concave.
LOG_CONCAVE = frozenset({"time_varying", "offset", "no_input", "no_target"})


@dataclass(frozen=True, eq=False)
class Containment:
    """`verdict` is `"holds"`, `"fails"`, `"undecided"` or `"empty"`, and `message` says why.

    `certified` is true if "holds" or "fails" was proved from bounds. `min_value` is the value at
    `worst_point`: the estimate, the lower bound, or for a proved "fails" the upper bound.
    `points_checked` counts the states that were looked at.
    """

    verdict: str
    certified: bool
    points_checked: int
    min_value: float | None
    worst_point: Floats | None
    message: str


def by_estimate(
    dp: DPSolution,
    points: Floats,
    whole_policy: Callable[[], Policy | None],
    upper_bound: Callable[[Floats], Floats],
) -> Containment:
    """The verdict at `points`. The two functions are called only if the verdict needs them."""
    problem, rng = dp.problem, np.random.default_rng(0)
    steps = problem.goal.deadline or USUAL_STEPS
    affordable = int(TRIAL_WORK / (step_work(problem, dp.query_work) * steps))
    drawn = points_between(points, int(np.clip(affordable, *DRAWN_POINTS)), rng)
    points = np.vstack([points, drawn])
    values = dp.value(points)
    verdict = partial(_at_lowest, points=points, values=values)
    lost = ~np.logical_or(*problem.status(points, 0))
    if lost.any():
        message = "Part of the region is outside the safe set, or in an obstacle."
        return verdict("fails", message=message, among=lost)
    doubted = values < level_of(problem)
    doubt = f"The estimate falls to {probability_text(values.min())}"
    if not doubted.any():
        if (policy := whole_policy()) is None:
            message = "The estimate is at least β, but its controller cannot be simulated."
            return verdict("undecided", message=message)
        trials = partial(Trials, problem, policy, rng=rng)
        most = int(np.clip(affordable, FIRST_RUNS, MOST_RUNS))
        doubted = _falls_short(trials, points, values, len(drawn), most)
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
    losses = clairvoyant_losses(problem, points[worst], rng)
    refuted[worst], why = losses.falls_short(REFUTING_RISK), "even perfect foresight stays below β"
    if not refuted.any():
        refuted[lowest] = upper_bound(points[lowest]) < problem.beta
        why = "a proved bound is below β"
    if refuted.any():
        return verdict("fails", message=f"{doubt}, and {why} there.", among=refuted)
    message = f"{doubt}. That may be the grid's fault: nothing shows that no controller reaches β."
    return verdict("undecided", message=message, among=doubted)


def _falls_short(
    trials: Callable[[Floats], Trials], points: Floats, values: Floats, drawn: int, most: int
) -> Bools:
    """Where the controller is in doubt, among the worst points and the last `drawn`.

    From the worst, its rate must reach β. The others get one run each, and more while they fail.
    """
    short = np.zeros(len(points), dtype=np.bool_)
    tally = trials(points[-drawn:]).run(1, most, lambda tally: tally.keeps_up)
    short[-drawn:] = tally.falls_short(CLEARLY)
    worst = np.argsort(values, kind="stable")[:WORST_POINTS]
    tally = trials(points[worst]).run(FIRST_RUNS, most, lambda tally: tally.exceeds(CLEARLY))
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


def by_bounds(bounds: BoundsSolution, points: Floats, outside: Polytope) -> Containment:
    """The verdict for a region that holds `points` and lies in `outside`."""
    problem, upper = bounds.problem, bounds.upper(points)
    if upper.min() < problem.beta:
        message = (
            f"Proved: the value is at most {bound_text(upper.min(), 1)} at a point of the region."
        )
        return _at_lowest("fails", points, upper, message, certified=True)
    least = 0.0
    if outside.is_bounded and problem.features <= LOG_CONCAVE:
        # The value is then log-concave, so over a polytope it is least at a vertex.
        least = bounds.lower(pulled_in(outside.vertices)).min()
    elif outside.is_bounded:
        least = bounds.least_on(outside, pulled_in(outside.vertices))
    lower = bounds.lower(points)
    if least >= problem.beta:
        message = f"Proved: the value is at least {bound_text(least, -1)} all over the region."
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
