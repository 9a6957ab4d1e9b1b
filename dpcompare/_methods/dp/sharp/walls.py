"""How scores are read beside the walls of the safe set's box.

A state may near a wall for ever and be safe, as a level that drains does, while a state just past
it is lost. Interpolating across that jump would lose both. So a node past a wall holds the score at
the wall, and is read as the straight line through that and a node inside. A successor on a wall or
past it reads the scores at the wall, so `Rests` is left only the faces inside the box.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...._arrays import Bools, Floats
from ...._compute.machine import Pool
from ...._formula.graph import Formula, variable
from ...._geometry.boxes import Bounds
from ...._geometry.intervals import FAR
from ...._grid.interpolation import larger, smaller
from ...._grid.lattice import ConfinedGrid, Grid
from ..chances import LIMIT

# Scores are taken this many cells inside a wall. On it, noise that grows with the distance is nil,
# and its risk would be missed.
INSET = 1e-3
# The node inside is at least this many cells from the wall, so that rounding cannot tilt the line.
SHORTEST = 0.1


def within_walls(successor: Sequence[Formula]) -> list[Formula]:
    """Where scores are read. A run that goes on from past a wall has been blown back to it."""
    return [
        smaller(larger(each, variable("lower_wall", state)), variable("upper_wall", state))
        for state, each in enumerate(successor)
    ]


class _Wall(NamedTuple):
    """A wall across an array axis, at a `position` among the nodes. `outward` is 1 or −1."""

    axis: int
    position: float
    outward: int
    inner: int


class Walls:
    """The walls of a box, among the nodes of a grid. An empty box has none."""

    def __init__(self, grid: Grid, box: Bounds) -> None:
        lower, upper = np.sort(box, axis=0)
        inset = np.minimum(INSET * grid.spacing[grid.array_axes], (upper - lower) / 2)
        inset *= ~grid.is_whole
        self._box, self._grid = (lower + inset, upper - inset), grid

    def confined(self, part: Grid) -> Grid:
        """The states whose scores the nodes of a part hold."""
        return ConfinedGrid.of(part, *self._box)

    def limits(self, axes: Bools, centre: Floats) -> dict[str, Floats]:
        """The variables of `within_walls`: where successors meet the walls across some axes."""
        has_walls = (axes & ~np.array(self._grid.periods, bool))[self._grid.array_axes]
        lower, upper = np.where(has_walls, self._box - centre, [[-FAR], [FAR]]).clip(-FAR, FAR)
        return {"lower_wall": lower, "upper_wall": upper}

    def needed_for(self, part: Grid) -> Grid:
        """The part, widened by the nodes that `continued` reads."""
        start, stop = list(part.start), list(part.stop)
        for axis, _, _, inner in self._walls_in(part):
            start[axis], stop[axis] = min(start[axis], inner), max(stop[axis], inner + 1)
        return part.part(start, stop)

    def continued(self, scores: Floats, part: Grid, pool: Pool) -> Floats:
        """Scores on a part, with the lines in place of what the nodes past a wall hold."""
        scores = pool.fill(np.empty(scores.shape, scores.dtype), scores)
        for axis, position, outward, inner in self._walls_in(part):
            layers, first = np.moveaxis(scores, axis, 0)[:, None], part.start[axis]
            nodes, inside = np.arange(first, part.stop[axis]), layers[inner - first].copy()
            for node in nodes[outward * (nodes - position) > 0].tolist():
                line = inside + (layers[node - first] - inside) * (
                    (node - inner) / (position - inner)
                )
                line.clip(-LIMIT, LIMIT, out=layers[node - first])
        return scores

    def _walls_in(self, part: Grid) -> Iterator[_Wall]:
        """The walls that have nodes of the part past them, and a node of the grid inside."""
        grid = self._grid
        sides = [((side[grid.order] - grid.origin) / grid.spacing).tolist() for side in self._box]
        for axis, (low, high) in enumerate(zip(*sides, strict=True)):
            low_end, high_end = max(low, grid.start[axis]), min(high, grid.stop[axis] - 1)
            for position, outward, end in ((low, -1, part.start), (high, 1, part.stop)):
                if outward * (end[axis] - (outward > 0) - position) > 0:
                    inner = outward * math.floor(outward * position - SHORTEST)
                    if low_end <= inner <= high_end:
                        yield _Wall(axis, position, outward, inner)
