"""Noise whose size depends on the state or the input, as a few fixed sizes.

The expected value is formed for each size, and the sizes lie along further axes of the grid.
Deviations that take only a few values, as under a finite set of inputs, get just those. Otherwise
each deviation has a ladder of sizes, and is interpolated in its logarithm. Deviations that keep in
proportion share a ladder, which is that of the first.
"""

import itertools
import math

import numpy as np

from ...._arrays import Floats
from ...._formula.graph import Formula, apply, constant, variable, variables, variables_in
from ...._grid.discretisation import Discretisation
from ...._grid.interpolation import larger, smaller
from ...._grid.lattice import Grid
from ...._model.noise import Gaussian, Noise
from ...._model.transition import SUCCESSOR

# Neighbouring sizes are this far apart, unless that makes more combinations than this.
RATIO, MOST_LEVELS = 1.25, 100
# Deviations with up to so many values get a level for each.
MOST_CASES = 16
# Noise under this share of a cell changes no score, and needs no level of its own.
NEGLIGIBLE = 0.02


def _are_all(discretisation: Discretisation) -> bool:
    """Whether the deviations that were seen are all that there are, if they are few."""
    formulas, inputs = discretisation.problem.noise.deviation_formulas, len(discretisation.gaps)
    is_hidden = formulas and all(f == "u" and i >= inputs for f, i in variables_in(formulas))
    return bool(is_hidden) or not discretisation.gaps.any()


class Levels:
    """`noises` has an entry for each combination of `ticks`, the last axis fastest.

    `coordinates` place a successor along those axes, and `bindings` holds their variables.
    """

    def __init__(self, discretisation: Discretisation, grid: Grid) -> None:
        self.noises: list[Noise] = [discretisation.noise]
        self.ticks: list[list[float]] = []
        self.coordinates: tuple[Formula, ...] = ()
        self.bindings: dict[str, Floats] = {}
        self.ratio = 1.0
        """The most by which neighbouring sizes on a ladder differ."""
        if not discretisation.noise_varies:
            return
        seen, mixing = discretisation.deviations_seen, discretisation.problem.noise.mixing
        own = variables(SUCCESSOR, sum(mixing.shape))[len(mixing) :]
        deviations = [apply("abs", each) for each in own]
        if discretisation.guarded and _are_all(discretisation) and 1 < len(seen) <= MOST_CASES:
            sizes = self._cases(deviations, seen)
        else:
            cells = np.abs(mixing / grid.spacing[grid.array_axes, None]).max(axis=0)
            sizes = self._ladders(deviations, seen, NEGLIGIBLE / np.maximum(cells, 1e-300))
        factors = (mixing * each for each in sizes)
        self.noises = [Gaussian(discretisation.centre, each @ each.T) for each in factors]

    def _cases(self, deviations: list[Formula], seen: Floats) -> list[Floats]:
        """One axis with a tick for each row of deviations. A successor takes the nearest."""
        nearest, least = constant(0), constant(math.inf)
        for case in range(len(seen)):
            sizes = (variable("case", case * len(deviations) + k) for k in range(len(deviations)))
            gap = sum(apply("abs", a - b) for a, b in zip(deviations, sizes, strict=True))
            nearest, least = apply("if_less", gap, least, case, nearest), smaller(gap, least)
        self.ticks, self.coordinates = [list(map(float, range(len(seen))))], (nearest,)
        self.bindings = {"case": seen.ravel()}
        return list(seen)

    def _ladders(self, deviations: list[Formula], seen: Floats, floor: Floats) -> list[Floats]:
        """An axis for each group of deviations. None needs sizes under its `floor`."""
        most, least = seen.max(axis=0), np.maximum(seen.min(axis=0), floor)
        ladders: dict[int, list[int]] = {}
        for axis in np.flatnonzero(least < most * (1 - 1e-9)).tolist():
            own = seen[:, axis] / most[axis]
            alike = (first for first in ladders if np.allclose(seen[:, first] / most[first], own))
            ladders.setdefault(next(alike, axis), []).append(axis)
        for number, (first, axes) in enumerate(ladders.items()):
            lowest = (least[axes] / most[axes]).min()
            wanted = math.ceil(-math.log(lowest, RATIO)) + 1
            count = min(wanted, max(3, int(MOST_LEVELS ** (1 / len(ladders)))))
            self.ticks.append(np.log(most[first] * np.geomspace(lowest, 1, count)).tolist())
            self.ratio = max(self.ratio, lowest ** (-1 / (count - 1)))
            size = larger(apply("log", deviations[first]), variable("least", number))
            self.coordinates += (smaller(size, variable("most", number)),)
        ends = np.reshape([(ticks[0], ticks[-1]) for ticks in self.ticks], (-1, 2))
        self.bindings, sizes = {"least": ends[:, 0], "most": ends[:, 1]}, []
        for logarithms in itertools.product(*self.ticks):
            sizes.append(most.copy())
            for (first, axes), logarithm in zip(ladders.items(), logarithms, strict=True):
                sizes[-1][axes] *= math.exp(logarithm) / most[first]
        return sizes

    def around(self, window: Grid) -> Grid:
        """The window with the axes of the sizes in front. They count as the next states."""
        states, count = len(window.shape), len(self.ticks)
        return Grid(
            np.append([ticks[0] for ticks in self.ticks], window.first),
            np.append([ticks[1] - ticks[0] for ticks in self.ticks], window.spacing),
            (0,) * (count + states),
            (*map(len, self.ticks), *window.shape),
            np.append(states + np.arange(count), window.order),
            periods=(0,) * count + window.periods,
        )
