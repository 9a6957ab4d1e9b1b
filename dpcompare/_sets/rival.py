"""How an inner set compares with Algorithm 1's, whose nonlinear controller can do better."""

import numpy as np

from .._errors import LimitError, NumericalError
from .._geometry.polytope import Polytope
from .._geometry.region import Region
from .._model.problem import Problem
from .inner_region import HULL_DIMENSION, InnerRegion
from .lagrangian import MAX_FACETS, LagrangianSolution, solve_lagrangian
from .tolerances import OUTLINE

# The comparison must stay cheap beside the inner set itself.
MOST_STATES = 8
MOST_FACETS_IN_ALL_STEPS = 200_000
MOST_FACETS_IN_MANY_DIMENSIONS = 3_000
MOST_CORNERS_TIMES_STEPS = 150_000

UNKNOWN = (
    "Algorithm 1's set is too costly to compare here, and may hold states that this one lacks."
)


def weigh(problem: Problem, region: Region) -> tuple[LagrangianSolution | None, str]:
    """Algorithm 1's solution if its set is the larger, and a note unless `region` holds it."""
    if problem.dimension > MOST_STATES:
        return None, UNKNOWN
    few = problem.dimension <= HULL_DIMENSION
    facets = MAX_FACETS if few else MOST_FACETS_IN_MANY_DIMENSIONS
    try:
        rival = solve_lagrangian(
            problem, max_facets=min(facets, MOST_FACETS_IN_ALL_STEPS // problem.horizon)
        )
        if rival.region.is_empty:
            return None, ""
        if isinstance(region, InnerRegion) and not region.is_empty:
            body = rival.region
            if not body.is_bounded:
                # Both sets run off in the same directions, so their near parts decide.
                body = body.intersect(Polytope.box(*region.window))
            corners = body.vertices
            if not len(corners) or len(corners) * problem.horizon > MOST_CORNERS_TIMES_STEPS:
                return None, UNKNOWN
            if np.all(region.contains(corners + OUTLINE * (corners.mean(axis=0) - corners))):
                return None, ""
            if not few:
                return (
                    None,
                    "Algorithm 1's set holds states that this one lacks, and may be larger.",
                )
            if region.outline.volume >= body.volume:
                return None, "Algorithm 1's set is no larger, but holds states that this one lacks."
    except (LimitError, NumericalError):
        return None, UNKNOWN
    return rival, (
        "Algorithm 1's set is larger here than that of any linear feedback tried, so it stands as "
        "the inner set, with its own controller."
    )
