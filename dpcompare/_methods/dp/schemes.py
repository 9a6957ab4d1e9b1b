"""The schemes of value iteration, and which of them suits a grid."""

import math
from collections.abc import Sequence
from functools import lru_cache, partial

import numpy as np

from ..._arrays import Floats
from ..._errors import LimitError, NotApplicableError, ProblemError
from ..._grid.backward import per_step
from ..._grid.discretisation import Discretisation
from ..._grid.lattice import Grid
from ..._model.formula import variable
from ..._model.problem import Problem
from .chances import Chance
from .direct import DirectStage
from .faces import Faces
from .fast import FastStage
from .sharp.stage import SharpStage
from .stage import Stage

SCHEMES: dict[str, type[Stage]] = {"fast": FastStage, "direct": DirectStage, "sharp": SharpStage}
# With cells of up to this many deviations, the fast scheme's values are within about 0.005. The
# sharp scheme's are closer on any grid, and take two to ten times as long.
FINE_ENOUGH = 0.4


def coarseness(layout: Discretisation, grids: Sequence[Grid]) -> Floats:
    """Each axis's widest cell after the first step, in deviations of the noise."""
    cells = [grid.spacing[grid.array_axes] for grid in set(grids[1:]) if not grid.is_void]
    widest, widths = np.max([0 * layout.centre, *cells], axis=0), layout.noise.widths
    return np.where(widths > 0, widest / np.where(widths > 0, widths, 1.0), np.inf)


def scheme_for(layout: Discretisation, grids: Sequence[Grid], asked: str | None) -> str:
    """The scheme that was asked for, or else the one that suits these grids."""
    is_varying = "varying_noise" in layout.problem.noise.features
    if asked is None:
        widest = coarseness(layout, grids).max()
        is_sharp = is_varying or (widest > FINE_ENOUGH and widest > _sharp_from(layout.problem))
        return "sharp" if is_sharp else "fast"
    if not isinstance(asked, str) or asked not in SCHEMES:
        raise ProblemError(f"scheme is {asked!r}, but must be 'sharp', 'fast' or 'direct'")
    if is_varying and asked != "sharp":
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
            faces = Faces(problem, rule)
            is_exact &= faces.is_exact
            for mode in range(goal.modes):
                faces.rough_chance(mode, lambda end: Chance.of(variable("scores", end)))
    except LimitError:
        return math.inf
    return FINE_ENOUGH if is_exact else 1.0


def stages_of(layout: Discretisation, grids: Sequence[Grid], scheme: str) -> list[Stage]:
    """The stages of the steps 0 to N−1, or the only one if there is no deadline."""
    return per_step(layout.problem, grids, partial(SCHEMES[scheme], layout))
