"""The noise's effect on z-scores: `G = Φ⁻¹(E Φ(Z(y + w)))`, at the nodes of a window.

`lines.py` splits the noise into moves that are wider than a cell, and a remainder. For the
remainder, `local.py` gives G from Z's differences. Over the moves the probabilities are summed,
given that the run goes on, since the faces that end it are counted apart.
"""

import dataclasses
from functools import lru_cache

import numpy as np

from ...._arrays import Floats
from ...._compute.codegen import ITEM
from ...._compute.machine import Pool
from ...._formula.graph import variable
from ...._grid.discretisation import Discretisation
from ...._grid.interpolation import larger, look_up
from ...._grid.lattice import Grid
from ...._grid.smoothing import Smoother
from ...._grid.successors import at_each
from ...._model.noise import Gaussian, Noise, quantile
from ...._model.noise.weights import GRID_VARIANCE, Cells, Span
from ..chances import TINY, Chance, normal_tables
from .lines import LineSum, NoiseLine, lines_of, needs_line_sums
from .local import FineNoise, spread_locally

# The weight of a cell in which the run has ended, so that the sum is defined everywhere.
ENDED = 1e-7
# Noise with long tails and a deviation of under this many cells has a core that the sum misses.
HIDDEN_CORE = 0.17
# The mean of noise that is not Gaussian is that of so many quantiles, which heavy tails have too.
QUANTILES = 500
_ENDLESS = 2**40

# A node's chances from its score, and its score from the sums of each, which need not add to 1.
_CHANCE = Chance.of(look_up(variable("local"), ITEM))
_SUMS = [larger(look_up(variable("sum", side), ITEM), TINY) for side in range(2)]
_SCORE = Chance(*(each / sum(_SUMS) for each in _SUMS)).score


@lru_cache(maxsize=8)
def _as_gaussian(noise: Noise, risk: float) -> tuple[Floats, Floats]:
    """A Gaussian with the noise's mean, counted from its centre, and tails that are no shorter.

    They are compared where `risk` is left, so one large disturbance is allowed for as well as the
    sum of many small ones.
    """
    if noise.gaussian:
        return 0 * noise.centre, noise.covariance_like
    offsets = noise.quantiles((np.arange(QUANTILES) + 0.5) / QUANTILES) - noise.centre
    mean, level = offsets.mean(axis=0), min(risk, 0.05)
    ends = noise.quantiles(np.array([level, 1 - level])) - noise.centre - mean
    deviations = np.maximum(offsets.std(axis=0), np.abs(ends).max(axis=0) / quantile(level))
    scales = deviations / np.where(noise.widths > 0, noise.widths, 1.0)
    return mean, noise.covariance_like * np.outer(scales, scales)


class Spread:
    """Takes scores on part of `grid` to G on `window`. Past its sides, the grid's scores repeat.

    `region` holds the nodes that the sums take in.
    """

    def __init__(
        self, noise: Noise, solve: Discretisation, spans: list[Span], grid: Grid, window: Grid
    ) -> None:
        self.window, self._grid, tail = window, grid, solve.tail
        lines, remainder = lines_of(noise, solve, grid)
        self._ended = min(ENDED, tail) if solve.is_far else ENDED
        self.is_summed = bool(lines)
        self.region = grid.part(window.start, window.stop)
        self._smoother: Smoother | None = None
        self._line_sums: list[LineSum] = []
        if needs_line_sums(lines, noise):
            for line in lines:
                self._line_sums.insert(
                    0, LineSum(line, noise, solve, spans[line.axis], self.region)
                )
                self.region = self._line_sums[0].source
        elif lines:
            self._smoother = _over_cells(lines, noise, solve, spans, self.region)
            self.region = self._smoother.source
        risk = max(1 - solve.problem.beta, 0.0 if solve.is_far else 1e-9)
        drift, covariance = _as_gaussian(noise, risk)
        remainder[[line.axis for line in lines]] = 0
        covariance = remainder @ covariance @ remainder.T
        is_bounded = ~solve.unbounded_axes[grid.order]
        for axis, slope, _, deviation, _ in lines:
            if deviation < HIDDEN_CORE and not grid.whole[axis]:
                covariance += np.outer(slope, slope) * deviation**2
            elif solve.is_far and is_bounded[axis] and not grid.whole[axis]:
                # All risk may lie between a node and a wall, so a node stands for its whole cell.
                covariance[axis, axis] += GRID_VARIANCE
        states = grid.array_axes
        cliffs_under = 0.0 if solve.guarded else -np.inf
        self._fine = FineNoise(
            (remainder @ drift)[states], covariance[np.ix_(states, states)], cliffs_under
        )

    @property
    def source(self) -> Grid:
        """The part of the grid that the window depends on."""
        grid, region = self._grid, self.region
        start = np.clip(np.subtract(region.start, 1), 0, np.subtract(grid.shape, 1))
        stop = np.clip(np.add(region.stop, 1), 1, grid.shape)
        return grid.read_by(grid.part(start.tolist(), stop.tolist()))

    def fill(
        self, into: Floats, scores: Floats, source: Grid, going: Floats | float, pool: Pool
    ) -> None:
        """G, from the scores on `source`. `going` is each cell's share in which the run goes on."""
        local = np.empty(self.region.shape) if self.is_summed else into
        spread_locally(scores, (self.region, source, self._grid), self._fine, local, pool)
        weights, tables = np.asarray(going + self._ended), normal_tables()
        if self._smoother:
            sums = []
            for side in _CHANCE:
                chances = at_each(side, {"local": [local], **tables}, np.empty(local.shape), pool)
                sums.append(self._smoother(np.multiply(chances, weights, out=chances), pool))
            at_each(_SCORE, {"sum": sums, **tables}, into, pool)
        for each in self._line_sums:
            sums = each(local, weights, pool)
            local = into if each is self._line_sums[-1] else np.empty(each.window.shape)
            at_each(_SCORE, {"sum": sums, **tables}, local, pool)
            weights = np.add(*sums)


def _over_cells(
    lines: list[NoiseLine], noise: Noise, solve: Discretisation, spans: list[Span], window: Grid
) -> Smoother:
    """The sum over the cells of the lines' axes. Along the others, one cell holds all the noise."""
    tail, summed = solve.tail, np.isin(np.arange(len(spans)), [line.axis for line in lines])
    spacing = np.where(summed, window.spacing, 1e6 * window.spacing)
    lower, upper = ((side - noise.centre)[window.order] / spacing for side in noise.span(tail))
    reach = np.transpose([np.floor(lower), np.ceil(upper)])
    spans = [
        tuple(np.clip(own, *most).astype(int).tolist()) if each else (0, 0)
        for own, most, each in zip(reach, spans, summed, strict=True)
    ]
    endless = window.part([-_ENDLESS] * len(spans), [_ENDLESS] * len(spans))
    if solve.guarded and (gaussian := noise.gaussian):
        # Its weights leave room for the blur of interpolated values, which scores do not have.
        blur = GRID_VARIANCE * (summed * window.spacing**2)[window.array_axes]
        noise = Gaussian(gaussian.mean, gaussian.covariance + np.diag(blur))
    stencil = solve.weights(noise, Cells(window.order, spacing, spans))
    return Smoother(stencil, dataclasses.replace(endless, periods=()), window)
