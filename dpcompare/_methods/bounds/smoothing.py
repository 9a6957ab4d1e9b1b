"""Sums over the cells of a mesh, with Gaussian weights, at every node of a window."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from ..._arrays import Floats
from ..._compute.machine import Pool
from ..._grid.lattice import Grid
from ..._grid.smoothing import Smoother
from ..._model.noise.weights import Stencil
from .mesh import Mesh

# From the offsets of some cells from a node, and a cell's width in deviations, to their weights.
Weights = Callable[[Floats, float], Floats]
GAUSS_RULE = np.polynomial.legendre.leggauss(12)


def masses(offsets: Floats, width: float) -> Floats:
    """The probability of each cell."""
    from scipy.special import ndtr

    below = -np.abs(offsets)  # On this side, a far cell's probability keeps its digits.
    return np.asarray(ndtr((below + 0.5) * width) - ndtr((below - 0.5) * width))


def moments(offsets: Floats, width: float) -> Floats:
    """The integral over each cell of the density times the place in the cell, from −½ to ½."""
    # The closed form cancels badly on narrow cells. Up to a width of 1, this is right to rounding.
    places, weights = GAUSS_RULE[0] / 2, GAUSS_RULE[1] / 2
    densities = np.exp(-(((offsets[:, None] + places) * width) ** 2) / 2)
    return np.asarray((densities * (places * weights)).sum(axis=1) * width / math.sqrt(math.tau))


def between_nodes(offsets: Floats, width: float) -> Floats:
    """The probability of landing between each node and the one below it."""
    return masses(offsets - 0.5, width)


def most_masses(offsets: Floats, width: float) -> Floats:
    """The greatest probability of each cell, from any point of the node's own cell."""
    return masses(np.maximum(np.abs(offsets) - 0.5, 0.0), width)


def most_slopes(offsets: Floats, width: float) -> Floats:
    """The same for the integral of the size of the density's slope, by a cell's width."""
    return np.asarray(most_masses(offsets, width) * (np.abs(offsets) + 1) * width**2)


class Sums:
    """Adds up arrays over the cells, which are zero outside the mesh but repeat round a period.

    `terms` has, for each array, its weights along each axis. They are cut off beyond the noise's
    span, and a quiet axis has none. The arrays have `spare` entries after the cells of each axis
    that is not periodic.
    """

    def __init__(
        self, mesh: Mesh, window: Grid, terms: Sequence[Sequence[Weights]], spare: int = 0
    ) -> None:
        lows = []
        factors: list[list[Floats]] = [[] for _ in terms]
        for axis, (count, width) in enumerate(zip(mesh.grid.shape, mesh.widths, strict=True)):
            high = 0 if mesh.quiet[axis] else math.ceil(mesh.scale.span / width) + 1
            low, wraps = -high, mesh.wraps[axis]
            if not wraps:
                # No other offset leads from a node to a cell.
                low = min(max(low, 1 - window.stop[axis]), high)
                high = max(min(high, count - window.start[axis]), low)
            offsets = np.arange(low, high + 1.0)
            for found, weights in zip(factors, terms, strict=True):
                line = np.ones(1) if mesh.quiet[axis] else weights[axis](offsets, width)
                if wraps:
                    line = np.asarray(np.bincount(np.arange(len(line)) % count, line), np.float64)
                found.append(line)
            lows.append(low)
        stop = (mesh.grid.shape + ~mesh.wraps * spare).tolist()
        self._grid = mesh.grid.part(mesh.grid.start, stop)
        self._mesh, self._window, self._spare = mesh, window, spare
        stencils = (Stencil(tuple(lows), tuple(each), tail=mesh.scale.tail) for each in factors)
        self._smoothers = [Smoother(each, self._grid, window, is_signed=True) for each in stencils]

    @cached_property
    def outside(self) -> Floats:
        """The probability of landing off the arrays, from each node of the window."""
        from scipy.special import ndtr

        mesh, window, total = self._mesh, self._window, np.zeros(())
        for axis, (count, width) in enumerate(zip(mesh.grid.shape, mesh.widths, strict=True)):
            nodes, margin = np.arange(window.start[axis], window.stop[axis]), (1 + self._spare) / 2
            if mesh.quiet[axis]:
                off = 1.0 * ((nodes < 0) | (nodes >= count + self._spare))
            else:
                off = ndtr((-margin - nodes) * width) + ndtr((nodes - count + 1 - margin) * width)
            total = total[..., None] + (1 - total[..., None]) * off * ~mesh.wraps[axis]
        return total

    def __call__(self, arrays: Sequence[Floats], pool: Pool) -> Floats:
        """The sum at each node of the window."""
        source = self._grid.slices(self._smoothers[0].source)
        total = self._smoothers[0](arrays[0][source], pool)
        for array, smoother in zip(arrays[1:], self._smoothers[1:], strict=True):
            if array.any():
                total += smoother(array[source], pool)
        return total
