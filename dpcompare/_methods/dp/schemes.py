"""The schemes of value iteration, and which of them suits a grid."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats
from ..._errors import LimitError, NotApplicableError, ProblemError
from ..._formula.graph import variable
from ..._grid.backward import per_step
from ..._grid.cases import cases_of
from ..._grid.counts import Counts, grid_counts, input_counts, tail_of
from ..._grid.discretisation import Discretisation
from ..._grid.lattice import Grid
from ..._model.problem import Problem
from .chances import Chance
from .direct import DirectStage
from .faces import faces_of
from .fast import FastStage
from .sharp.stage import SharpStage
from .stage import Stage

SCHEMES: dict[str, type[Stage]] = {"fast": FastStage, "direct": DirectStage, "sharp": SharpStage}
# With cells of up to this many deviations, the fast scheme's values are within about 0.005. The
# sharp scheme's are closer on any grid, and take two to ten times as long.
FINE_ENOUGH = 0.4
# With up to this many, its small risks are within about a tenth.
FINE_FOR_RISKS = 0.1
# The sharp scheme sums wide noise over nodes past the grid, which in many states are most of them.
# It is not the default where they outnumber the first two of these, if no cell is wider than the
# third in deviations.
MOST_SUMMED, MOST_SUMMED_PER_NODE, WIDEST_FAST = 2**24, 30, 3.0


def coarseness(discretisation: Discretisation, grids: Sequence[Grid]) -> Floats:
    """Each axis's widest cell after the first step, in deviations. It is 0 for whole values."""
    cells = [grid.spacing[grid.array_axes] for grid in set(grids[1:]) if not grid.is_void]
    widest, widths = (
        np.max([0 * discretisation.centre, *cells], axis=0),
        discretisation.noise.widths,
    )
    ratios = np.where(widths > 0, widest / np.where(widths > 0, widths, 1.0), np.inf)
    return np.where(np.any([grid.is_whole for grid in set(grids)], axis=0), 0.0, ratios)


def scheme_for(discretisation: Discretisation, grids: Sequence[Grid], asked: str | None) -> str:
    """The scheme that was asked for, or else the one that suits these grids."""
    if asked is None:
        widest = coarseness(discretisation, grids).max()
        enough = FINE_FOR_RISKS if discretisation.is_far else FINE_ENOUGH
        is_sharp = discretisation.noise_varies or (
            widest > enough and widest > _sharp_from(discretisation.problem)
        )
        return "sharp" if is_sharp else "fast"
    if not isinstance(asked, str) or asked not in SCHEMES:
        raise ProblemError(f"scheme is {asked!r}, but must be 'sharp', 'fast' or 'direct'")
    if discretisation.cases.values.size and asked == "direct":
        raise NotApplicableError(
            "the direct scheme takes no uncertain or random values; use the sharp or the fast one"
        )
    if discretisation.noise_varies and asked != "sharp":
        raise NotApplicableError(
            f"the {asked} scheme needs the same noise everywhere; use the sharp scheme for noise "
            "whose size depends on the state or the input"
        )
    return asked


@lru_cache(maxsize=8)
def _sharp_from(problem: Problem) -> float:
    """The cells, in deviations, from which the sharp scheme is the better one on these sets.

    Where its account of their faces is not exact, finer cells do not make it so.
    """
    goal, is_exact = problem.goal, True
    try:
        for rule in {goal.rule(step + 1) for step in range(goal.deadline or 1)}:
            faces = faces_of(problem, rule)
            is_exact &= faces.is_exact
            for mode in range(goal.modes):
                faces.rough_chance(mode, lambda end: Chance.of(variable("scores", end)))
    except LimitError:
        return math.inf
    return 0.0 if is_exact else 1.0


def stages_of(discretisation: Discretisation, grids: Sequence[Grid], scheme: str) -> list[Stage]:
    """The stages of the steps 0 to N−1, or the only one if there is no deadline."""
    return per_step(discretisation.problem, grids, partial(SCHEMES[scheme], discretisation))


class SolvePlan(NamedTuple):
    """All that is settled before a solve: the points per axis, the scheme, and its stages."""

    counts: tuple[int, ...]
    scheme: str
    stages: list[Stage]


def plan_of(
    problem: Problem, grid: Counts, inputs: Counts, scheme: str | None, kept: int = 0
) -> SolvePlan:
    """The plan for `solve_dp`'s arguments. This process keeps `kept` bytes for a node of a step."""
    discretisation = Discretisation.of(problem, input_counts(problem, inputs), tail_of(problem))
    if isinstance(grid, list | tuple) and len(grid) == problem.dimension and 1 in grid:
        # A count of 1 leaves it to the problem, for a state that takes whole values.
        values = discretisation.whole_values([1] * len(grid))
        grid = [2 if n == 1 and values and values.steps[k] else n for k, n in enumerate(grid)]
    counts = grid_counts(problem, grid, kept)
    if problem.hidden.names:
        discretisation = replace(discretisation, cases=cases_of(problem, tuple(counts)))
    grids = discretisation.grids(counts)
    chosen = scheme_for(discretisation, grids, scheme)
    stages = stages_of(discretisation, grids, chosen)
    is_free = scheme is None and not discretisation.noise_varies
    is_costly = is_free and any(map(_sums_too_far, set(stages)))
    if is_costly and coarseness(discretisation, grids).max() <= WIDEST_FAST:
        return SolvePlan(counts, "fast", stages_of(discretisation, grids, "fast"))
    return SolvePlan(counts, chosen, stages)


def _sums_too_far(stage: Stage) -> bool:
    return stage.summed_nodes > max(MOST_SUMMED, MOST_SUMMED_PER_NODE * stage.following.size)
