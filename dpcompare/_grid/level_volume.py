"""The volume of a set that is known at the nodes of a grid, and can be asked about any point."""

import math
from collections.abc import Callable

import numpy as np

from .._arrays import Bools, Floats, spread_points
from .._errors import LimitError
from .._geometry.intervals import is_finite
from .._model.problem import Problem
from .lattice import Grid
from .supports import winning_box

SAMPLES_PER_CELL = 32
MOST_SAMPLES = 50_000
SLAB = 2**24
SPREAD = 4096


def sampled_volume(
    contains: Callable[[Floats], Bools],
    box: tuple[Floats, Floats],
    affordable: Callable[[int], int],
) -> float:
    """An estimate of the volume of a set in a box, from as many states as are affordable."""
    lower, upper = box
    if not np.isfinite(box).all():
        raise LimitError("this set has a volume only in a bounded safe set")
    points = lower + spread_points(affordable(SPREAD), len(lower)) * (upper - lower)
    return (
        float(contains(points).mean() * np.prod(upper - lower)) if (lower <= upper).all() else 0.0
    )


def volume_of(
    problem: Problem, grid: Grid, values: Floats, level: float, contains: Callable[[Floats], Bools]
) -> float:
    """An estimate of the volume of a set that is about `values ≥ level`, and exactly `contains`.

    Cells whose neighbours all agree with them count whole or not at all. The rest are sampled.
    """
    wins = winning_box(problem.goal.rule(0), problem.periods, slice(1))
    if wins is not None and not is_finite(wins):
        return math.inf
    whole, borders, blocks = 0, [], grid.blocks(SLAB)
    per_cell = SAMPLES_PER_CELL ** (1 + any(grid.whole))  # Whole values make few, wide cells.
    for block in blocks:
        around = grid.overlap(block.part([i - 1 for i in block.start], [i + 1 for i in block.stop]))
        inside = values[grid.slices(around)] >= level
        own = around.slices(block)
        core = ~_spread(~inside, edge=True)[own]
        whole += int(core.sum())
        border = np.flatnonzero(_spread(inside, edge=False)[own] & ~core)
        count = min(per_cell * len(border), MOST_SAMPLES // len(blocks) + 1)
        if count:
            cells = border[(2 * np.arange(count) + 1) * len(border) // (2 * count)]
            points = block.points(cells, spread_points(count, len(grid.shape)) - 0.5)
            borders.append(len(border) * contains(points).mean())
    return float((whole + sum(borders)) * grid.spacing.prod())


def _spread(marked: Bools, edge: bool) -> Bools:
    """The cells that touch a marked cell, or, if `edge` is set, the edge of the array."""
    for axis in range(marked.ndim):
        before, marked = np.moveaxis(marked, axis, 0), marked.copy()
        after = np.moveaxis(marked, axis, 0)
        after[1:] |= before[:-1]
        after[:-1] |= before[1:]
        after[[0, -1]] |= edge
    return marked
