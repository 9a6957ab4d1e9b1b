"""How an inner set compares with Algorithm 1's, whose nonlinear controller can do better."""

import numpy as np

from ..._errors import LimitError, NumericalError
from ..._geometry.polytope import Polytope
from ..._geometry.region import Region
from ..._model.problem import Problem
from ..convex.margins import OUTLINE
from ..lagrangian.solution import LagrangianSolution
from ..lagrangian.solve import solve_lagrangian
from ..notes import Note
from .region import HULL_DIMENSION, InnerRegion

# The comparison must stay cheap beside the inner set itself.
MOST_STATES = 8
MOST_FACETS, MOST_FACETS_IN_ALL_STEPS = 6_000, 100_000
MOST_CORNERS_TIMES_STEPS = 50_000
# A set with more corners than this is first compared by volume.
FEW_CORNERS = 200

UNKNOWN = Note("algorithm_1", "Algorithm 1's set is too costly to compare here, and may be larger.")
LARGER = Note(
    "algorithm_1",
    "Algorithm 1's set is larger here than that of any linear feedback tried, so it stands as the "
    "inner set, with its own controller.",
)
SMALLER = Note(
    "algorithm_1", "Algorithm 1's set is smaller, but holds some states that this one lacks."
)
DIFFERENT = Note(
    "algorithm_1", "Algorithm 1's set holds some states that this one lacks, and may be larger."
)


def compare_with_algorithm_1(
    problem: Problem, region: Region
) -> tuple[LagrangianSolution | None, tuple[Note, ...]]:
    """Algorithm 1's solution if its set is the larger, and a note if it is or may be."""
    if problem.dimension > MOST_STATES:
        return None, (UNKNOWN,)
    facets = min(MOST_FACETS, MOST_FACETS_IN_ALL_STEPS // problem.horizon)
    try:
        solution = solve_lagrangian(
            problem, max_facets=facets if problem.dimension <= HULL_DIMENSION else facets // 2
        )
        if solution.region.is_empty:
            return None, ()
        note: Note | None = LARGER
        if isinstance(region, InnerRegion) and not region.is_empty:
            note = _compare(region, solution.region, problem.horizon)
    except (LimitError, NumericalError):
        return None, (UNKNOWN,)
    return solution if note is LARGER else None, (note,) if note else ()


def _compare(region: InnerRegion, other: Polytope, horizon: int) -> Note | None:
    if not other.is_bounded:
        # Both sets run off in the same directions, so their near parts decide.
        other = other.intersect(Polytope.box(*region.window))
    corners, measurable = other.vertices, region.dimension <= HULL_DIMENSION

    def outweighs() -> bool:
        return measurable and any(hull.volume >= other.volume > 0 for hull in region.hulls())

    if len(corners) > FEW_CORNERS and outweighs():
        return None
    if not 0 < len(corners) * horizon <= MOST_CORNERS_TIMES_STEPS:
        return UNKNOWN
    if np.all(region.contains(corners + OUTLINE * (corners.mean(axis=0) - corners))):
        return None
    if outweighs():
        return SMALLER
    return LARGER if measurable and other.volume > 0 else DIFFERENT
