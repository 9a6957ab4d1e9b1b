"""The noise's effect on z-scores: `G = Φ⁻¹(E Φ(Z(y + w)))`, at the nodes of a window.

Along axes on which the noise is finer than a cell, `local.py` gives G from Z's differences. Along
the others the probabilities are summed over the cells, given that the run goes on, since the faces
that end it are counted apart.
"""

import dataclasses
from functools import lru_cache

import numpy as np

from ...._arrays import Bools, Floats
from ...._grid.codegen import ITEM
from ...._grid.interpolation import larger, look_up
from ...._grid.landing import at_each
from ...._grid.lattice import Grid
from ...._grid.machine import Pool
from ...._grid.smoothing import Smoother
from ...._model.formula import variable
from ...._model.noise import Noise, quantile
from ...._model.noise.weights import Cells, Span
from ..chances import TINY, Chance, normal_tables
from .local import spread_locally

# Noise is wide on an axis if its deviation is at least this many cells. Noise that is not Gaussian
# is also summed over the cells if its tails reach further than this many.
WIDE, LONG_TAILS = 0.6, 2.0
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


def summed_axes(noise: Noise, tail: float, grid: Grid) -> Bools:
    """The array axes along which the noise is summed over cells."""
    lower, upper = noise.span(tail)
    reach = (upper - lower) / 2 * ("other_noise" in noise.features)
    is_wide = noise.widths[grid.order] >= WIDE * grid.spacing
    return np.asarray(is_wide | (reach[grid.order] > LONG_TAILS * grid.spacing))


@lru_cache(maxsize=8)
def _as_gaussian(noise: Noise, risk: float) -> tuple[Floats, Floats]:
    """A Gaussian with the noise's mean, counted from its centre, and tails that are no shorter.

    They are compared where `risk` is left, so one large disturbance is allowed for as well as the
    sum of many small ones.
    """
    if noise.gaussian:
        return 0 * noise.centre, noise.covariance_like
    offsets = noise.quantiles((np.arange(QUANTILES) + 0.5) / QUANTILES) - noise.centre
    mean, level = offsets.mean(axis=0), min(max(risk, 1e-9), 0.05)
    ends = noise.quantiles(np.array([level, 1 - level])) - noise.centre - mean
    deviations = np.maximum(offsets.std(axis=0), np.abs(ends).max(axis=0) / quantile(level))
    scales = deviations / np.where(noise.widths > 0, noise.widths, 1.0)
    return mean, noise.covariance_like * np.outer(scales, scales)


class Spread:
    """Takes scores on part of `grid` to G on `window`. Past its sides, the grid's scores repeat.

    `region` holds the nodes that the sums take in. `risk` is 1 − β.
    """

    def __init__(
        self, noise: Noise, risk: float, tail: float, spans: list[Span], grid: Grid, window: Grid
    ) -> None:
        self.window, self._grid = window, grid
        summed = summed_axes(noise, tail, grid)
        self._smoother, self.region = None, grid.part(window.start, window.stop)
        if summed.any():
            # Along the other axes, one cell is made to hold all of the noise.
            spacing = np.where(summed, grid.spacing, 1e6 * grid.spacing)
            lower, upper = (
                (side - noise.centre)[grid.order] / spacing for side in noise.span(tail)
            )
            reach = np.transpose([np.floor(lower), np.ceil(upper)])
            spans = [
                tuple(np.clip(own, *most).astype(int).tolist()) if each else (0, 0)
                for own, most, each in zip(reach, spans, summed, strict=True)
            ]
            endless = grid.part([-_ENDLESS] * len(spans), [_ENDLESS] * len(spans))
            stencil = noise.weights(Cells(grid.order, spacing, spans), tail)
            self._smoother = Smoother(stencil, dataclasses.replace(endless, periods=()), window)
            self.region = self._smoother.source
        cells = grid.spacing[grid.array_axes]
        drift, covariance = _as_gaussian(noise, risk)
        is_fine = ~summed[grid.array_axes]
        core = np.where(~is_fine & (noise.widths < HIDDEN_CORE * cells), noise.widths**2, 0.0)
        covariance = covariance * (is_fine | is_fine[:, None]) + np.diag(core)
        self._moments = drift * is_fine / cells, covariance / np.outer(cells, cells)

    @property
    def is_summed(self) -> bool:
        """Whether any axis is summed over cells."""
        return self._smoother is not None

    @property
    def source(self) -> Grid:
        """The part of the grid that the window depends on."""
        grid, region = self._grid, self.region
        start = np.clip(np.subtract(region.start, 1), 0, np.subtract(grid.shape, 1))
        stop = np.clip(np.add(region.stop, 1), 1, grid.shape)
        return grid.read_by(grid.part(start.tolist(), stop.tolist()))

    def __call__(self, scores: Floats, source: Grid, going: Floats | float, pool: Pool) -> Floats:
        """G, from the scores on `source`. `going` is each cell's share in which the run goes on."""
        local = spread_locally(scores, (self.region, source, self._grid), *self._moments, pool)
        if self._smoother is None:
            return local
        given, weights, sums = {"local": [local], **normal_tables()}, going + ENDED, []
        for side in _CHANCE:
            chances = at_each(side, given, local.shape, pool)
            sums.append(self._smoother(np.multiply(chances, weights, out=chances), pool))
        return at_each(_SCORE, given | {"sum": sums}, sums[0].shape, pool)
