"""Does a region lie inside the level set `{V[0] ≥ β}`?"""

import math
from dataclasses import dataclass

import numpy as np

from .._arrays import Bools, Floats
from .._errors import LimitError, NotApplicableError, ProblemError
from .._geometry.polytope import Polytope
from .._geometry.region import Region
from .._grid.counts import LEVEL_TOLERANCE, counts_text
from .._methods.bounds.solution import BoundsSolution
from .._methods.bounds.solve import solve_bounds
from .._methods.dp.solution import DPSolution
from .._model.noise import Gaussian
from .probes import boundary_points, obstacle_points, polytopes_around, pulled_in

MOST_NODES = 200_000
# Up to this many nodes over all steps, a doubtful estimate is put to proved bounds on its grid.
MOST_NODES_TO_REFUTE = 2_000_000
LOWEST_POINTS = 1000
# Where cells are this many times wider than the noise on every axis, a middling value is the
# grid's blur and not a probability. Only a value clear of that blur counts as reaching β.
BLURRED = 4.0
CLEAR_OF_BLUR = 0.95
UNBOUNDED = "The region is unbounded, and no point that was checked fails. Check a bounded part."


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

    With the result of `solve_dp`, this looks at the region's vertices, its boundary and the nodes
    inside it, and says "fails" only if the grid's error cannot explain a low value. With the
    result of `solve_bounds`, "holds" and "fails" are proofs.
    """
    solution = dp_or_bounds
    if not isinstance(solution, DPSolution | BoundsSolution):
        raise ProblemError(
            f"the solution is a {type(solution).__name__}, "
            "but must come from solve_dp or solve_bounds"
        )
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
    points = np.vstack([points, *obstacle_points(region, outside, solution.problem.avoid)])
    if not len(points):
        return Containment("undecided", False, 0, None, None, UNBOUNDED)
    if isinstance(solution, BoundsSolution):
        return _from_bounds(solution, points, outside)
    return _from_estimate(solution, points)


def _from_estimate(dp: DPSolution, points: Floats) -> Containment:
    problem, values = dp.problem, dp.value(points)
    beta, found = problem.beta, f"The value falls to {values.min():.4g}"
    lost = ~np.logical_or(*problem.status(points, 0))
    if lost.any():
        message = "Part of the region is outside the safe set, or in an obstacle."
        return _at_lowest("fails", points, values, message, among=lost)
    enough = max(beta, CLEAR_OF_BLUR) if dp.coarseness.min() > BLURRED else beta
    if values.min() >= enough * (1 - LEVEL_TOLERANCE):
        return _at_lowest(
            "holds", points, values, "The estimate is at least β at every point checked."
        )
    if values.min() + dp.allowance < beta:
        message = f"{found}, more than the grid's error of about {dp.allowance:.2g} below β."
        return _at_lowest("fails", points, values, message)
    refuted = np.zeros(len(points), dtype=np.bool_)
    lowest = np.argsort(values)[:LOWEST_POINTS]
    refuted[lowest] = _upper_bound(dp, points[lowest]) < beta
    if refuted.any():
        message = (
            f"The value falls to {values[refuted].min():.4g}, and a proved bound is below β there."
        )
        return _at_lowest("fails", points, values, message, among=refuted)
    growth = min(max(1.0 if dp.finer_inputs else 2.0, dp.coarseness.max() / 1.5), 8.0)
    doubt = "but the grid or the inputs are too coarse to trust that"
    if dp.allowance < 1:
        doubt = f"within the error of about {dp.allowance:.2g} that this grid and its inputs allow"
    message = f"{found}, {doubt}. {_try(dp.grid, growth, dp.finer_inputs)}"
    return _at_lowest("undecided", points, values, message)


def _upper_bound(dp: DPSolution, points: Floats) -> Floats:
    """A proved upper bound on the same grid, where one is to be had cheaply; otherwise 1."""
    problem = dp.problem
    cheap = math.prod(dp.grid) * problem.horizon <= MOST_NODES_TO_REFUTE
    if cheap and problem.is_linear and isinstance(problem.noise, Gaussian):
        try:
            return np.asarray(solve_bounds(problem, dp.grid).upper(points))
        except (LimitError, NotApplicableError):
            pass
    return np.ones(len(points))


def _from_bounds(bounds: BoundsSolution, points: Floats, outside: Polytope) -> Containment:
    problem, upper = bounds.problem, bounds.upper(points)
    if upper.min() < problem.beta:
        message = f"Proved: the value is at most {upper.min():.4g} at a point of the region."
        return _at_lowest("fails", points, upper, message, certified=True)
    least = 0.0
    if outside.is_bounded and not problem.avoid and problem.objective == "terminal":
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
    message = f"The bounds are up to {bounds.gap:.2g} apart, too far to say. {_try(bounds.grid, 2)}"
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


def _try(counts: tuple[int, ...], growth: float, inputs: tuple[int, ...] = ()) -> str:
    grid = counts_text([math.ceil(count * growth) for count in counts])
    return f"Try inputs {counts_text(inputs)} on grid {grid}." if inputs else f"Try grid {grid}."
