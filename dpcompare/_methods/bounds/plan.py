"""What an automatic run asks of the bounds, and whether its budget buys any that are of use."""

import math
from typing import Any

import numpy as np

from ..._arrays import Floats
from ..._errors import LimitError
from ..._grid.counts import grid_counts
from ..._model.augmented import on_a_grid
from ..._model.problem import Problem
from ..method import require_work
from . import require_provable
from .discretisation import USUAL_SWEEPS, MeshDiscretisation

# The bounds say something once no cell is wider than this many deviations of the noise.
WIDEST_CELL = 0.5
# They do without that where the steps are few: each loses a cell, so this many are needed a step.
CELLS_PER_STEP = 60
# For a small risk, cells are the first of these widths that the work allows, or a share of it.
RISK_CELLS, FIRST_SHARE = (0.03, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.7, 0.95), 0.02
# No finer gap is sought over all states.
GAP = 0.01
LEAST_GRID, MOST_BYTES = 16, 1.5e9


def arguments(options: dict[str, Any], asked: Floats) -> dict[str, Any]:
    """The keywords of `solve_bounds`, which knows `gap_at` as a `gap` at the states `at`."""
    rest = {key: value for key, value in options.items() if key != "gap_at"}
    return rest | {"gap": options["gap_at"], "at": asked} if "gap_at" in options else rest


def plan(problem: Problem, work: float, asked: Floats) -> dict[str, Any]:
    """Options for `solve_bounds` that start from the coarsest useful grid, and keep to `work`."""
    require_provable(problem)
    has_actuator, problem = problem.actuator is not None, on_a_grid(problem)
    least, discretisation = grid_counts(problem, LEAST_GRID, 2), MeshDiscretisation(problem)
    by_steps = CELLS_PER_STEP * (problem.goal.deadline or USUAL_SWEEPS)

    def cells(width: float) -> tuple[int, ...]:
        counts = np.clip(discretisation.resolving(width), least, by_steps)
        if has_actuator:  # A held input has no noise, so each step loses a cell along every axis.
            counts[:] = np.exp(np.log(counts).mean())
        return tuple(map(math.ceil, counts))

    counts, aim = cells(WIDEST_CELL), dict[str, Any](gap=GAP)
    if discretisation.scale.floor:
        # No gap suits all states, so there is one grid. Those asked about start on a cheap one.
        share, grids = FIRST_SHARE if len(asked) else 1.0, list(map(cells, RISK_CELLS))
        fitting = (each for each in grids if discretisation.work(each) <= share * work)
        counts, aim = next(fitting, grids[-1]), {}
    if discretisation.memory(counts) > MOST_BYTES:
        raise LimitError("the noise is too fine for any grid that the budget allows")
    require_work(discretisation.work(counts), work, " for a useful grid")
    return {"grid": counts, "work": work} | ({"at": asked} if len(asked) else aim)
