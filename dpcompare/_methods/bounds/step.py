"""One Bellman step of a proved bound: from a bound on V[k+1] to planes that bound Q[k]."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from ..._arrays import Floats, Ints
from ..._geometry.intervals import Sides
from ..._grid.kernels import Choices
from ..._grid.lattice import Grid
from ..._grid.machine import Pool
from ..._model.formula import Formula
from .affine import bent_by
from .cover import Cover
from .field import LOWER, UPPER, Cells, Expectation, Field
from .inputs import Tree
from .mesh import SPAN, Mesh
from .search import RUN, search
from .tiles import REMAINDER, SLOPES, UNKNOWN, Maps, maps_of

# The search's tolerance is this share of the sum of the squared cell widths, in deviations, and
# at most the second number.
TOLERANCE = (0.01, 2e-3)
# The nanoseconds that the search takes on a cell, for sharing it among threads.
COST = 300


class Step:
    """The step from the cells that `following` covers, back to `mesh`.

    No run goes on outside the box `domain`. `trees` has the inputs for each side.
    """

    def __init__(
        self,
        dynamics: Sequence[Formula],
        trees: dict[int, Tree],
        mesh: Mesh,
        domain: Sides,
        following: Cover,
    ) -> None:
        self.mesh, self._trees, onto = mesh, trees, following.mesh
        upper = maps_of(dynamics, trees[UPPER], mesh, domain, onto)
        if any(family == "u" for family, _ in bent_by(dynamics)):
            lower = maps_of(dynamics, trees[LOWER], mesh, domain, onto)
        else:
            lower = upper._replace(patches=np.zeros(len(trees[LOWER].low), np.int64))
        self._maps = {LOWER: lower, UPPER: upper}
        self.field = Expectation(onto, _window(onto, upper, trees[UPPER]), following.halvings)
        self._tolerance = min(TOLERANCE[0] * float((onto.widths**2).sum()), TOLERANCE[1])

    def planes(
        self, side: int, bounds: Sequence[Cells], live: Sequence[Ints], pool: Pool
    ) -> tuple[Floats, Choices]:
        """For each mode, the planes of its `live` cells and the inputs behind a lower bound."""
        size, axes = self.mesh.grid.size, len(self.mesh.edges)
        planes = np.zeros((len(bounds), 1 + axes, size))
        choices = np.zeros((len(bounds), size), np.uint16)
        for mode, (bound, cells) in enumerate(zip(bounds, live, strict=True)):
            if len(cells):
                field, share = self.field(side, bound, pool), pool.share(mode, len(bounds))
                planes[mode][:, cells], choices[mode, cells] = self.search(
                    side, field, cells, share
                )
        return planes, choices

    def search(
        self, side: int, field: Field, cells: Ints, pool: Pool, parts: int = 1
    ) -> tuple[Floats, Choices]:
        """The planes of some cells, or of their parts if each is split `parts` ways an axis."""
        grid, window, maps = self.mesh.grid, self.field.window, self._maps[side]
        centres = np.empty((len(cells), len(grid.shape)))
        centres.T[:] = np.unravel_index(cells, grid.shape)
        tiles = maps.tiles[cells]
        if parts > 1:
            places = centres_of_parts(len(grid.shape), parts)
            centres = (centres[:, None] + places).reshape(-1, len(grid.shape))
            tiles = tiles.repeat(len(places))
        planes = np.zeros((1 + len(grid.shape), len(tiles)))
        choices = np.zeros(len(tiles), np.uint16)
        task = partial(
            search,
            side,
            window.shape,
            np.array([window.start, window.periods]),
            field,
            self.field.has_envelope,
            self._trees[side],
            maps.rows,
            maps.patches,
            tiles,
            centres,
            1 / parts,
            0.0 if self.mesh.is_smooth or parts > 1 else 0.5,
            self._tolerance,
            planes,
            choices,
        )
        pool.run(task, math.ceil(len(tiles) / RUN), RUN * COST * len(grid.shape))
        return planes, choices


def centres_of_parts(axes: int, parts: int) -> Floats:
    """Where the parts of a cell lie, in cells from its centre."""
    return np.asarray((np.indices((parts,) * axes).reshape(axes, -1).T + 0.5) / parts - 0.5)


def _window(onto: Mesh, maps: Maps, tree: Tree) -> Grid:
    """The nodes around every landing from which the noise can reach the mesh.

    Along a periodic axis, they are one turn and the width of a cell's image under all inputs.
    """
    grid, axes = onto.grid, len(onto.edges)
    rows, ranges = maps.rows[:, maps.patches[0]], tree.high[0] - tree.low[0]
    widths = np.abs(rows[..., SLOPES:]) @ np.concatenate([np.ones(axes), ranges])
    remainders = np.where(rows[..., REMAINDER] < UNKNOWN, rows[..., REMAINDER], 0.0)
    start, stop = [], []
    for axis, count in enumerate(grid.shape):
        if onto.wraps[axis]:
            width = (widths + 2 * remainders)[:, axis].max()
            low, high = 0, count + math.ceil(min(width, count)) + 2
        else:
            beyond = math.ceil(SPAN / onto.widths[axis]) + 2
            low = min(max(math.floor(maps.image[0, axis]) - 2, -beyond - 2), count + beyond)
            high = min(max(math.ceil(maps.image[1, axis]) + 3, -beyond), count + beyond + 2)
        start.append(low)
        stop.append(high + (high - low) % 2)
    return grid.part(start, stop)
