"""Noise whose size depends on the state or the input, as a ladder of fixed sizes.

The expected value is formed for each size on the ladder. The logarithm of each deviation that
varies is then one more axis along which a landing point is interpolated. Deviations that keep
in proportion share an axis, which is that of the first.
"""

import itertools
import math

import numpy as np

from ...._grid.discretisation import Discretisation
from ...._grid.lattice import Grid
from ...._model.noise import Gaussian, Noise

# Neighbouring sizes are this far apart, unless that makes more combinations than this.
RATIO, MOST_LEVELS = 1.25, 100
# Noise under this share of a cell changes no score, and needs no level of its own.
NEGLIGIBLE = 0.02


class Levels:
    """`noises` has an entry for each combination of the deviations `varying`, the last fastest."""

    def __init__(self, layout: Discretisation, grid: Grid) -> None:
        self.noises: list[Noise] = [layout.noise]
        self.varying: tuple[int, ...] = ()
        self.ticks: list[list[float]] = []
        if (seen := layout.deviations_seen) is None:
            return
        mixing = layout.problem.noise.mixing
        cells = np.abs(mixing / grid.spacing[grid.array_axes, None]).max(axis=0)
        most = seen.max(axis=0)
        least = np.maximum(seen.min(axis=0), NEGLIGIBLE / np.maximum(cells, 1e-300))
        ladders: dict[int, list[int]] = {}
        for axis in np.flatnonzero(least < most * (1 - 1e-9)).tolist():
            own = seen[:, axis] / most[axis]
            alike = (first for first in ladders if np.allclose(seen[:, first] / most[first], own))
            ladders.setdefault(next(alike, axis), []).append(axis)
        self.varying = tuple(ladders)
        for first, axes in ladders.items():
            lowest = (least[axes] / most[axes]).min()
            wanted = math.ceil(-math.log(lowest, RATIO)) + 1
            count = min(wanted, max(3, int(MOST_LEVELS ** (1 / len(ladders)))))
            self.ticks.append(np.log(most[first] * np.geomspace(lowest, 1, count)).tolist())
        self.noises, sizes = [], most.copy()
        for logarithms in itertools.product(*self.ticks):
            for (first, axes), logarithm in zip(ladders.items(), logarithms, strict=True):
                sizes[axes] = most[axes] * math.exp(logarithm) / most[first]
            self.noises.append(Gaussian(layout.centre, (mixing * sizes) @ (mixing * sizes).T))

    def around(self, window: Grid) -> Grid:
        """The window with an axis for each ladder in front. They count as the next states."""
        states, count = len(window.shape), len(self.ticks)
        return Grid(
            np.append([ticks[0] for ticks in self.ticks], window.first),
            np.append([ticks[1] - ticks[0] for ticks in self.ticks], window.spacing),
            (0,) * (count + states),
            (*map(len, self.ticks), *window.shape),
            np.append(states + np.arange(count), window.order),
            periods=(0,) * count + window.periods,
        )
