"""The work and the memory that value iteration takes, known before any of it is done."""

import math
from collections.abc import Sequence

import numpy as np

from ..._grid.counts import Counts, grid_counts, input_counts, tail_of
from ..._grid.discretisation import Discretisation
from ..._grid.smoothing import LONGEST_SUM
from ..._model.problem import Problem
from .schemes import scheme_for, stages_of
from .stage import Stage

# With no deadline the number of steps is not known. This many is usual, from below and from above.
USUAL_STEPS = 200
# The arrays of values that the iteration with no deadline holds at once.
ENDLESS_ARRAYS = 10


def work(problem: Problem, grid: Counts, inputs: Counts, scheme: str | None = None) -> float:
    """About how many nanoseconds one core takes for `solve_dp`."""
    stages = _stages(problem, grid, inputs, scheme)
    each = {stage: stage.work for stage in set(stages)}
    return sum(map(each.__getitem__, stages)) * (1 if problem.goal.deadline else USUAL_STEPS)


def memory(
    problem: Problem, grid: Counts, inputs: Counts, scheme: str | None = None, keep: bool = True
) -> int:
    """About the most bytes that `solve_dp` holds, or that its policy does in a simulation.

    A policy that cannot keep every step's expected values forms them anew for each batch of runs.
    """
    stages = _stages(problem, grid, inputs, scheme)
    expected = sum(stage.modes * stage.field_bytes(stage.window) for stage in stages)
    return max(bytes_needed(stages, keep), expected * keep)


def bytes_needed(stages: Sequence[Stage], keep: bool) -> int:
    """The arrays that are kept, and the most that any one step holds beside them."""
    last, working = stages[-1], 0
    noise = last.layout.noise
    for stage in set(stages):
        lengths = [high - low + 1 for low, high in stage.spans]
        smoothing = (2 + stage.fields) * math.prod(
            map(max, stage.window.shape, stage.following.shape)
        )
        if not noise.is_separable or (not noise.gaussian and max(lengths) > LONGEST_SUM):
            smoothing += 4 * math.prod(map(sum, zip(stage.following.shape, lengths, strict=True)))
        kept = stage.dynamics.bytes_kept(stage.grid) if stage.dynamics.formulas is None else 0
        working = max(working, 8 * (smoothing + (1 + last.modes) * stage.grid.size) + kept)
    sizes = [stage.grid.size for stage in stages] + [last.following.size]
    if last.layout.problem.goal.deadline is None:
        return working + 8 * ENDLESS_ARRAYS * last.modes * sizes[0]
    per_node = last.modes * (np.dtype(last.kind).itemsize + 2)
    return int(working + per_node * (sum(sizes) if keep else 2 * max(sizes)))


def _stages(problem: Problem, grid: Counts, inputs: Counts, scheme: str | None) -> list[Stage]:
    layout = Discretisation.of(problem, input_counts(problem, inputs), tail_of(problem))
    grids = layout.grids(grid_counts(problem, grid, 0, here=False))
    return stages_of(layout, grids, scheme_for(layout, grids, scheme))
