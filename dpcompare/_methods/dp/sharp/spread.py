"""The noise's effect on z-scores: `G = Φ⁻¹(E Φ(Z(y + w)))`, at the nodes of a window.

Along axes on which the noise is finer than a cell, Z is nearly quadratic as far as the noise goes,
and with Σ in cells

    G = (Z + ½ Σᵢⱼ Σᵢⱼ ∂ᵢ∂ⱼZ) / √(1 + Σᵢⱼ Σᵢⱼ ∂ᵢZ ∂ⱼZ),

which is exact where Z is linear. Along the other axes the probabilities are summed over the cells,
given that the run goes on, since the faces that end it are counted apart.
"""

import dataclasses
import math
from functools import lru_cache

import numpy as np

from ...._arrays import Bools, Floats
from ...._grid.compiler import KEPT_SEARCHES, CompiledSearch, compiled_search
from ...._grid.interpolation import larger, look_up, smaller
from ...._grid.landing import cost_of, counters, index_on
from ...._grid.lattice import Grid
from ...._grid.machine import Pool
from ...._grid.smoothing import Smoother
from ...._model.formula import Formula, apply, constant, variable
from ...._model.noise import Noise
from ...._model.noise.weights import Cells, Span
from ..chances import LIMIT, TINY

# Noise is wide on an axis if its deviation is at least this many cells. Noise that is not Gaussian
# is also summed over the cells if its tails reach further than this many.
WIDE, LONG_TAILS = 0.6, 2.0
# The weight of a cell in which the run has ended, so that the sum is defined everywhere.
ENDED = 1e-7
# Correlation with a wide axis sharpens the scores before they are summed, by at most this factor.
SHARPEST = 2.0
_ENDLESS = 2**40


def summed_axes(noise: Noise, tail: float, grid: Grid) -> Bools:
    """The array axes along which the noise is summed over cells."""
    lower, upper = noise.span(tail)
    reach = (upper - lower) / 2 * ("other_noise" in noise.features)
    is_wide = noise.widths[grid.order] >= WIDE * grid.spacing
    return np.asarray(is_wide | (reach[grid.order] > LONG_TAILS * grid.spacing))


class Spread:
    """Takes scores on part of `grid` to G on `window`. Past its sides, the grid's scores repeat.

    `region` holds the nodes that the sums take in.
    """

    def __init__(
        self, noise: Noise, tail: float, spans: list[Span], grid: Grid, window: Grid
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
        is_fine = noise.widths < WIDE * cells
        self._variances = (
            noise.covariance_like / np.outer(cells, cells) * (is_fine | is_fine[:, None])
        )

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
        from scipy.special import ndtr, ndtri

        local = self._local(scores, source, pool)
        if self._smoother is None:
            return local
        tail, weights = ndtr(-np.abs(local)), going + ENDED
        success, failure = (
            np.maximum(self._smoother(weights * np.where(side, 1 - tail, tail), pool), TINY)
            for side in (local > 0, local <= 0)
        )
        size = np.minimum(-ndtri(np.minimum(success, failure) / (success + failure)), LIMIT)
        return np.asarray(np.where(success > failure, size, -size))

    def _local(self, scores: Floats, source: Grid, pool: Pool) -> Floats:
        """The formula for fine axes, on the region."""
        region, tables = self.region, dict[str, list[Floats]](here=[], before=[], after=[])
        for axis in region.array_axes.tolist():
            nodes = np.arange(region.start[axis] - 1, region.stop[axis] + 1)
            period, count = self._grid.periods[axis], self._grid.shape[axis]
            nodes = nodes % period if period else np.clip(nodes, 0, count - 1)
            places = (nodes - source.start[axis]) * float(math.prod(source.shape[axis + 1 :]))
            tables["here"].append(places[1:-1])
            tables["before"].append(-np.diff(places)[:-1])
            tables["after"].append(np.diff(places)[1:])
        search, cost = _local_program(tuple((self._variances != 0).flat))
        given = {"scores": [scores], "variance": self._variances.ravel(), **counters(region)}
        local = np.empty(region.shape)
        task = search.task(given | tables, 1, local.reshape(-1), np.empty(local.size, np.uint16))
        pool.quiet.run(task, local.size, cost)
        return local


@lru_cache(maxsize=KEPT_SEARCHES)
def _local_program(nonzero: tuple[bool, ...]) -> tuple[CompiledSearch, float]:
    axes = range(math.isqrt(len(nonzero)))
    here, before, after = (
        [look_up(variable(name, axis), index_on(axis)) for axis in axes]
        for name in ("here", "before", "after")
    )

    def at(*steps: Formula) -> Formula:
        return look_up(variable("scores"), sum([*here, *steps], constant(0)))

    mean, variance = at(), constant(1)
    for entry in np.flatnonzero(nonzero).tolist():
        i, j = sorted(divmod(entry, len(axes)))
        bend = at(before[i]) - 2 * at() + at(after[i])
        if i != j:
            ends = at(after[i], after[j]) + at(before[i], before[j])
            bend = (ends - at(after[i], before[j]) - at(before[i], after[j])) * 0.25
        slopes = (at(after[i]) - at(before[i])) * (at(after[j]) - at(before[j])) * 0.25
        mean += 0.5 * variable("variance", entry) * bend
        variance += variable("variance", entry) * slopes
    score = mean / apply("sqrt", larger(variance, SHARPEST**-2))
    score = smaller(larger(score, -LIMIT), LIMIT)
    return compiled_search(constant(0), score), 4 * cost_of(score)
