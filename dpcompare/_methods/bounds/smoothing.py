"""Sums over the cells of a mesh, with Gaussian weights, at every node of a window."""

import math
from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np

from ..._arrays import Floats
from ..._grid.lattice import Grid
from .mesh import SPAN, Mesh

# From the offsets of some cells from a node, and a cell's width in deviations, to their weights.
Weights = Callable[[Floats, float], Floats]


def masses(offsets: Floats, width: float) -> Floats:
    """The probability of each cell."""
    from scipy.special import ndtr

    return np.asarray(ndtr((offsets + 0.5) * width) - ndtr((offsets - 0.5) * width))


def moments(offsets: Floats, width: float) -> Floats:
    """The integral over each cell of the density times the place in the cell, from −½ to ½."""
    near, far = (np.exp(-(((offsets + end) * width) ** 2) / 2) for end in (-0.5, 0.5))
    return np.asarray(
        (near - far) / (width * math.sqrt(math.tau)) - offsets * masses(offsets, width)
    )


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
    span, and a quiet axis has none. An array may have one entry more than the cells on an axis.
    """

    def __init__(self, mesh: Mesh, window: Grid, terms: Sequence[Sequence[Weights]]) -> None:
        from scipy import fft

        self._axes = np.flatnonzero(~mesh.quiet).tolist()
        self._lengths, self._places = [], []
        factors: list[list[Floats]] = [[] for _ in terms]
        for axis, (count, width) in enumerate(zip(mesh.grid.shape, mesh.widths, strict=True)):
            start, stop, reach = window.start[axis], window.stop[axis], math.ceil(SPAN / width) + 1
            low, high, length = -reach, reach, count
            if not mesh.wraps[axis]:
                low, high = max(low, 1 - stop), min(high, count - start)
                # So long that no cell's offset from a node is taken for another, with a weight.
                length = max(count + 2, count + 1 - start - low, high + stop)
                length = fft.next_fast_len(length, real=True)
            self._lengths.append(length)
            self._places.append(np.arange(start, stop) % length)
            if axis in self._axes:
                offsets, shape = np.arange(low, high + 1), np.ones(len(mesh.edges), np.int64)
                shape[axis], transform = -1, fft.rfft if axis == self._axes[-1] else fft.fft
                for found, weights in zip(factors, terms, strict=True):
                    line = np.bincount(
                        -offsets % length, weights[axis](1.0 * offsets, width), length
                    )
                    found.append(transform(line).reshape(shape))
        self._spectra = [reduce(np.multiply, each, np.ones(1)) for each in factors]

    def __call__(self, arrays: Sequence[Floats], threads: int) -> Floats:
        """The sum at each node of the window."""
        from scipy import fft

        lengths, axes = self._lengths, self._axes
        total = np.zeros(1)
        for array, spectrum in zip(arrays, self._spectra, strict=True):
            padded = np.zeros(lengths)
            padded[tuple(map(slice, array.shape))] = array
            total = total + spectrum * (
                fft.rfftn(padded, None, axes, workers=threads) if axes else padded
            )
        if axes:
            total = fft.irfftn(total, [lengths[axis] for axis in axes], axes, workers=threads)
        for axis, places in enumerate(self._places):
            total = total.take(places, axis)
        return total
