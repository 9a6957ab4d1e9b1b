"""What an automatic run asks of the bounds, and whether its budget buys any that are of use."""

import math
from typing import Any

import numpy as np

from ..._arrays import Floats
from ..._errors import LimitError
from ..._grid.counts import grid_counts
from ..._model.problem import Problem
from ..method import require_work
from . import require_provable
from .layout import USUAL_SWEEPS, Layout

# The bounds say something once no cell is wider than this many deviations of the noise.
WIDEST_CELL = 0.5
# They do without that where the steps are few: each loses a cell, so this many are needed a step.
CELLS_PER_STEP = 60
# No finer gap is sought over all states.
GAP = 0.01
LEAST_GRID, MOST_BYTES = 16, 1.5e9


def plan(problem: Problem, work: float, asked: Floats) -> dict[str, Any]:
    """Options for `solve_bounds` that start from the coarsest useful grid, and keep to `work`."""
    require_provable(problem)
    least, layout = grid_counts(problem, LEAST_GRID, 2), Layout(problem)
    by_steps = CELLS_PER_STEP * (problem.goal.deadline or USUAL_SWEEPS)
    counts = tuple(map(math.ceil, np.clip(layout.resolving(WIDEST_CELL), least, by_steps)))
    if layout.memory(counts) > MOST_BYTES:
        raise LimitError("the noise is too fine for any grid that the budget allows")
    require_work(layout.work(counts), work, " for a useful grid")
    return {"grid": counts, "work": work} | ({"at": asked} if len(asked) else {"gap": GAP})
