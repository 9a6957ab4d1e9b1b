"""The textbook Bellman step: a loop over states, inputs and disturbances.

This is the baseline of the paper, and the check on the fast scheme. The two share their grids and
the weights of the noise, and no arithmetic.
"""

import math
from functools import partial

import numpy as np

from ..._arrays import Choices, Floats
from ..._compute.jit import inlined, kernel
from ..._compute.machine import Pool
from ..._grid.lattice import Grid
from ..._grid.successors import Results
from .fast import FastBlock, FastStage


class DirectStage(FastStage):
    """A step of the direct scheme."""

    def block(self, part: Grid, window: Grid) -> FastBlock:
        return _DirectBlock(self, part, window)

    def work_per_node(self) -> float:
        return (
            len(self.discretisation.inputs)
            * math.prod(self.stencil.shape)
            * 2.0 ** len(self.grid.shape)
        )


class _DirectBlock(FastBlock):
    def _onward(self, following: Floats, weight: Floats | float, pool: Pool, into: Results) -> None:
        stage, source, part = self.stage, self.source, self.part
        weights, periods = stage.stencil.dense(), np.array(source.periods, np.float64)
        padded = np.pad(following, 1)
        for axis in np.flatnonzero(periods).tolist():
            padded = padded.take(
                np.arange(-1, periods[axis] + 1, dtype=int) % following.shape[axis] + 1, axis
            )
        centre = stage.discretisation.centre[source.order] / source.spacing
        disturbances = np.ascontiguousarray(np.argwhere(weights) + stage.stencil.low + centre)
        tables = padded.ravel(), padded.shape, periods, disturbances, weights[weights != 0]
        values, best = pool.fill(into[0], weight).ravel(), into[1].ravel()
        for nodes, successors in self.dynamics.batches(part):
            moved = stage.rests.moved(successors)[..., source.order]
            cells = np.ascontiguousarray((moved - source.first) / source.spacing + 1)
            task = partial(bellman, *tables, cells, values[nodes], best[nodes])
            cost = cells.shape[1] * len(disturbances) * 2 ** len(part.shape)
            pool.share(nodes.start, part.size, len(cells)).run(task, len(cells), cost)


@inlined
def _interpolate(values: Floats, sizes: tuple[int, ...], position: Floats, share: Floats) -> float:
    """Multilinear interpolation at a position counted in cells. It is 0 off the grid."""
    start = 0
    for axis in range(len(sizes)):
        if not 0 <= position[axis] < sizes[axis] - 1:
            return 0.0
        cell = int(position[axis])
        start, share[axis] = start * sizes[axis] + cell, position[axis] - cell
    total = 0.0
    for corner in range(1 << len(sizes)):
        index, weight = 0, 1.0
        for axis in range(len(sizes)):
            side = (corner >> axis) & 1
            index = index * sizes[axis] + side
            weight *= share[axis] if side else 1 - share[axis]
        total += weight * values[np.uintp(start + index)]
    return total


@kernel
def bellman(
    following: Floats,
    sizes: tuple[int, ...],
    periods: Floats,
    disturbances: Floats,
    probabilities: Floats,
    successors: Floats,
    values: Floats,
    best: Choices,
    first: int,
    last: int,
) -> None:
    """Multiply `values[x]` by `max_u Σ_w P(w) · following(f(x, u) + w)`, and note the `u`.

    `successors[x, u]` is `f(x, u)`. It and the disturbances are counted in cells of `following`.
    """
    position, share = np.empty(len(sizes)), np.empty(len(sizes))
    for x in range(first, last):
        top, best[x] = 0.0, 0
        if values[x] == 0:
            continue
        for u in range(successors.shape[1]):
            expected = 0.0
            for w in range(len(probabilities)):
                for axis in range(len(sizes)):
                    position[axis] = successors[x, u, axis] + disturbances[w, axis]
                    if periods[axis]:
                        position[axis] = (position[axis] - 0.5) % periods[axis] + 0.5
                expected += probabilities[w] * _interpolate(following, sizes, position, share)
            if expected > top:
                top, best[x] = expected, u
        values[x] *= min(top, 1.0)
