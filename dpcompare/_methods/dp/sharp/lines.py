"""Noise as a sum of moves along lines, each of them wider than a cell, and a remainder that is not.

The first line follows the axis on which the noise is widest, and leans on each other axis as that
axis's noise does on average. The next does the same for what is left, as in Cholesky's method. So
noise of rank one is a single line, whichever way it points among the cells. The moves are
uncorrelated, and count as independent, which they are for a Gaussian.
"""

import itertools
import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ...._arrays import Floats, Ints
from ...._compute.jit import kernel
from ...._compute.machine import Pool
from ...._grid.discretisation import Discretisation
from ...._grid.far_tails import far_along
from ...._grid.lattice import Grid
from ...._model.noise import Noise
from ...._model.noise.weights import Span
from ..chances import STEPS, normal_tables

# Noise is wide on an axis if its deviation is at least this many cells. Noise that is not Gaussian
# also counts as wide if its tails reach further than this many.
WIDE, LONG_TAILS = 0.6, 2.0
# A rare failure takes a move of several deviations, which a node's neighbours cannot foresee. So
# for a small risk, noise is wide from this many cells. Its deviation then spans at least so
# many of the points that are summed.
WIDE_FOR_RISKS, LEAST_POINTS = 0.25, 0.8
# A line that moves an axis by less than this share of that axis's deviation does not lean on it.
LEAST_LEAN = 0.05
# About the nanoseconds that one point of a line takes for a node, and for each corner round it.
POINT_COST, CORNER_COST = 3.0, 1.5


class NoiseLine(NamedTuple):
    """A move of `reading · (w − centre)` cells along `axis`, and `slope` times that on each axis.

    `deviation` is the move's own. `reading` is in the states' order, and the rest in the array's.
    Sums over the move take points that are `step` cells apart.
    """

    axis: int
    slope: Floats
    reading: Floats
    deviation: float
    step: float


def wideness(noise: Noise, solve: Discretisation, grid: Grid) -> Floats:
    """For each array axis, a measure of the noise that is at least 1 where it is wide."""
    lower, upper = noise.span(solve.tail)
    least = WIDE_FOR_RISKS if solve.is_far else WIDE
    reach = (upper - lower) / 2 * ("other_noise" in noise.features)
    measure = np.maximum(noise.widths / least, reach / LONG_TAILS)[grid.order] / grid.spacing
    # Noise in whole values is always summed over them, however seldom it strikes.
    return np.where(np.array(grid.whole) * measure > 0, np.maximum(measure, 2), measure)


def lines_of(noise: Noise, solve: Discretisation, grid: Grid) -> tuple[list[NoiseLine], Floats]:
    """The lines, and the matrix that takes `w − centre` to the remainder, in cells."""
    remainder = np.eye(noise.dimension)[grid.order] / grid.spacing[:, None]
    whole = np.sqrt(np.diag(remainder @ noise.covariance_like @ remainder.T))
    per_deviation = wideness(noise, solve, grid) / np.maximum(whole, 1e-300)
    lines: list[NoiseLine] = []
    for _ in grid.shape:
        covariance = remainder @ noise.covariance_like @ remainder.T
        deviations = np.sqrt(np.maximum(np.diag(covariance), 0))
        axis = int(np.argmax(deviations * per_deviation))
        if deviations[axis] * per_deviation[axis] < 1:
            break
        slope = covariance[axis] / covariance[axis, axis]
        slope *= np.abs(slope) * deviations[axis] >= LEAST_LEAN * deviations
        slope[[line.axis for line in lines]] = 0
        deviation = float(deviations[axis])
        is_split = solve.is_far and deviation >= WIDE_FOR_RISKS and not grid.whole[axis]
        step = 1 / math.ceil(LEAST_POINTS / deviation) if is_split else 1.0
        lines.append(NoiseLine(axis, slope, remainder[axis], deviation, step))
        remainder = remainder - np.outer(slope, remainder[axis])
    return lines, remainder


def needs_line_sums(lines: list[NoiseLine], noise: Noise) -> bool:
    """Whether the noise is too thin for weights on the nodes, along a line or across its lean."""
    if (noise.gaussian or noise.is_separable) and any(line.step < 1 for line in lines):
        return True
    axes = [line.axis for line in lines]
    if noise.gaussian and any(line.deviation < 1 for line in lines):
        return any(np.count_nonzero(line.slope) > 1 for line in lines)
    return any(np.delete(line.slope, axes).any() for line in lines)


class LineSum:
    """The sum over points of a line through each node of `window`.

    It reads the nodes of `source`. Between them it interpolates scores, so an edge that runs
    along the line stays as sharp as it is. `span` limits the moves.
    """

    def __init__(
        self, line: NoiseLine, noise: Noise, solve: Discretisation, span: Span, window: Grid
    ) -> None:
        moves, self._masses = _masses(line, noise, solve, span)
        points, leans = np.outer(moves, line.slope), np.flatnonzero(line.step * line.slope % 1)
        sides = np.zeros((2 ** len(leans), len(line.slope)), np.int64)
        sides[:, leans] = list(itertools.product((0, 1), repeat=len(leans)))
        corners = np.floor(points).astype(np.int64)[:, None] + sides
        self._shares = np.prod(1 - np.abs(corners - points[:, None]), axis=2)
        low, high = corners.min(axis=(0, 1)), corners.max(axis=(0, 1))
        self.window = window
        self.source = window.part((low + window.start).tolist(), (high + window.stop).tolist())
        self._strides = np.cumprod([1, *self.source.shape[:0:-1]])[::-1]
        self._offsets: Ints = (corners - low) @ self._strides
        self.cost = len(moves) * (POINT_COST + CORNER_COST * len(sides))
        """About the nanoseconds for a node."""

    def __call__(self, scores: Floats, weights: Floats, pool: Pool) -> list[Floats]:
        """The weighted sums of the chances of success and of failure."""
        steps = (np.arange(n) * k for n, k in zip(self.window.shape, self._strides, strict=True))
        starts, sums = np.ravel(sum(np.ix_(*steps))), np.empty((2, self.window.size))
        weights = np.broadcast_to(weights, scores.shape).flatten()
        line = self._masses, self._offsets, self._shares
        task = partial(
            _sum_points, scores.ravel(), weights, *line, normal_tables()["tails"][0], starts, sums
        )
        pool.quiet.run(task, len(starts), self.cost)
        return list(sums.reshape(2, *self.window.shape))


def _masses(
    line: NoiseLine, noise: Noise, solve: Discretisation, span: Span
) -> tuple[Floats, Floats]:
    """The moves along a line that matter, and the probability of each."""
    moves = np.arange(span[0], span[1] + line.step / 2, line.step)
    if noise.gaussian:
        masses = np.exp(-0.5 * (moves / line.deviation) ** 2) / line.deviation
    else:
        tails = far_along(noise, line.reading) if solve.is_far else noise.along(line.reading)
        masses = np.diff(tails.below(np.append(moves, moves[-1] + line.step) - line.step / 2))
    masses = np.nan_to_num(masses)
    matter = masses >= solve.tail * masses.max() / len(moves)
    return moves[matter], masses[matter]


@kernel
def _sum_points(
    scores: Floats,
    weights: Floats,
    masses: Floats,
    offsets: Ints,
    shares: Floats,
    tails: Floats,
    starts: Ints,
    sums: Floats,
    first: int,
    last: int,
) -> None:
    for node in range(first, last):
        success = failure = 0.0
        for point in range(len(masses)):
            score = weight = 0.0
            for corner in range(offsets.shape[1]):
                at, share = np.uintp(starts[node] + offsets[point, corner]), shares[point, corner]
                score += share * scores[at]
                weight += share * weights[at]
            place = min(len(tails) - 2.0, abs(score) * STEPS)
            entry = int(place)
            tail = tails[entry] + (place - entry) * (tails[entry + 1] - tails[entry])
            success += masses[point] * weight * (tail if score < 0 else 1 - tail)
            failure += masses[point] * weight * (1 - tail if score < 0 else tail)
        sums[0, node], sums[1, node] = success, failure
