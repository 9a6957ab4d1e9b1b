"""The hidden values that a grid tries under each input: points of the uncertain values' box, and
for each of those a weighted set of draws.

A draw with a few outcomes gets them all. Other values get evenly spaced points, as many as keep
neighbouring successors close beside the noise. A draw's points are even in its normal score, where
the trapezoidal rule converges fastest.
"""

import itertools
import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._arrays import Floats
from .._errors import LimitError
from .._geometry.intervals import FAR
from .._model.inputs import spread_pairs
from .._model.noise import quantile
from .._model.problem import Problem
from .supports import safe_boxes

# How far apart neighbouring successors may lie, in deviations of the noise: for draws; and for an
# uncertain value whose worst may be where its effect turns back, anywhere between, or at an end.
DRAW_STRIDE, TURNING_STRIDE, BETWEEN_STRIDE, END_STRIDE = 1.5, 0.5, 1.5, 6.0
# Noise counts as at least this share of a state's range, and for uncertain values of a cell.
FINEST, OF_CELL = 0.01, 0.5
# The points of one value, the combinations that are aimed at, and those that are refused.
POINTS, USUAL_CASES, MOST_CASES = (3, 33), 256, 4096
# The draws leave out this share of a step's risk. Their points are at most this far apart in score.
LEFT_OUT, WIDEST_STEP = 0.01, 0.9
# A value's effect is followed over this many points from each of so many states.
ALONG, PROBES, USUAL = 33, 128, 0.9
_BETWEEN = {"obstacles", "union_target", "task", "periodic", "curved_sets"}


class Cases(NamedTuple):
    """A row of `values` for each case. The draws vary fastest, and have these `weights`."""

    values: Floats
    weights: Floats

    def with_inputs(self, inputs: Floats) -> Floats:
        """All the system's inputs: a row for each of `inputs` and then for each case."""
        if not self.values.size:
            return inputs
        return np.hstack(
            [inputs.repeat(len(self.values), 0), np.tile(self.values, (len(inputs), 1))]
        )


ONE_CASE = Cases(np.empty((1, 0)), np.ones(1))


@lru_cache(maxsize=64)
def cases_of(problem: Problem, grid: tuple[int, ...] = ()) -> Cases:
    """The cases for a problem. A `grid` of so many points may not tell many of them apart."""
    hidden = problem.hidden
    if not hidden.names:
        return ONE_CASE
    tail = max(LEFT_OUT * (1 - problem.beta) / (problem.goal.deadline or 100), 1e-16)
    reach, first = quantile(tail), hidden.uncertain
    exact = [hidden.draws.outcomes(axis, tail) for axis in range(hidden.random) if hidden.draws]

    def points(axis: int, count: int) -> tuple[Floats, Floats]:
        if axis < first:
            return np.linspace(hidden.ranges[axis, 0], hidden.ranges[axis, 1], count), np.ones(
                count
            )
        assert hidden.draws is not None
        scores = np.linspace(-reach, reach, count)
        values = hidden.draws.from_normals(np.tile(scores[:, None], hidden.random))
        return exact[axis - first] or (values[:, axis - first], np.exp(-(scores**2) / 2))

    is_fixed = np.array([False] * first + [each is not None for each in exact])
    counts = np.empty(len(is_fixed))
    for axis in range(len(counts)):
        values = points(axis, ALONG)[0]
        counts[axis] = len(values) if is_fixed[axis] else _count(problem, axis, values, reach, grid)
    while counts.prod() > USUAL_CASES and (spare := ~is_fixed & (counts > POINTS[0])).any():
        counts[np.where(spare, counts, 0).argmax()] -= 2
    if counts.prod() > USUAL_CASES:  # With so many uncertain values, only corners can be tried.
        counts[:first] = np.minimum(counts[:first], 2)
    if counts.prod() > MOST_CASES:
        raise LimitError(
            f"the uncertain and random values make {counts.prod():,.0f} cases for each input, past "
            f"a grid's limit of {MOST_CASES:,}; use fewer of them, or the method plans"
        )
    values_by_axis, masses = zip(*map(points, itertools.count(), map(int, counts)), strict=True)
    weights = np.prod(list(itertools.product(*masses[first:])), axis=1)
    return Cases(np.array(list(itertools.product(*values_by_axis))), weights / weights.sum())


def _count(problem: Problem, axis: int, values: Floats, reach: float, grid: tuple[int, ...]) -> int:
    """The odd number of points that one value needs, from how it moves the successors."""
    box, n = safe_boxes(problem)[0], problem.dimension
    x, u = spread_pairs(box, problem.plant_inputs, PROBES)
    is_cut = bool(grid) and axis < problem.hidden.uncertain
    finest = np.maximum(FINEST, OF_CELL / np.array(grid)) if is_cut else FINEST
    units = np.maximum(problem.noise.widest(x, u).widths, finest * np.ptp(box, axis=1) + 1e-300)
    tried = u.repeat(ALONG, 0)
    tried[:, problem.input_set.dimension + axis] = np.tile(values, PROBES)
    ends = np.clip(problem.system_at(0).quick_step(x.repeat(ALONG, 0), tried), -FAR, FAR)
    moves = np.diff(ends.reshape(PROBES, ALONG, n), axis=1) / units
    lengths = np.abs(moves).sum(axis=1)
    if axis >= problem.hidden.uncertain:
        middle = np.abs(moves[:, ALONG // 4 : -ALONG // 4]).max(axis=(1, 2))
        steps = max(np.quantile(middle, USUAL) * (ALONG - 1) / DRAW_STRIDE, 2 * reach / WIDEST_STEP)
    else:
        turns = (
            np.quantile((lengths - np.abs(moves.sum(axis=1))).max(axis=1), USUAL)
            > TURNING_STRIDE / 10
        )
        stride = BETWEEN_STRIDE if problem.features & _BETWEEN else END_STRIDE
        steps = np.quantile(lengths.max(axis=1), USUAL) / (TURNING_STRIDE if turns else stride)
        steps = max(steps, 8) if turns else steps
    if not np.ptp(values):
        return 1
    return int(np.clip(2 * math.ceil(min(steps, POINTS[1]) / 2) + 1, *POINTS))
