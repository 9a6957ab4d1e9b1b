"""One Bellman step of a proved bound: from a bound on V[k+1] to planes that bound Q[k]."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._arrays import Choices, Floats, Ints
from ..._compute.machine import Pool
from ..._formula.graph import Formula
from ..._geometry.intervals import Sides
from ..._grid.lattice import Grid
from .affine import bent_by
from .cases import Branches
from .cover import Cover
from .discretisation import search_work
from .field import CellBounds, Expectation, Field
from .inputs import Tree
from .mesh import Mesh
from .risk_field import RiskExpectation
from .scale import LOWER, UPPER
from .search import RUN, search
from .tiles import REMAINDER, SLOPES, UNKNOWN, Maps, maps_of

# The search's tolerance is this share of the sum of the squared cell widths, in deviations. On a
# mesh that is not smooth it is the second number.
TOLERANCE = (0.02, 2e-3)
# In the logarithm of a risk, the tolerance is this many times as much.
LOOSER = 4.0
# The nanoseconds that the search takes on a cell, for sharing it among threads.
COST = 300


class Found(NamedTuple):
    """A plane that bounds Q in each cell, and for a lower bound the row of its input.

    Under the noise's density, the plane still bounds Q on average once it is moved by its gain.
    """

    planes: Floats
    gains: Floats
    choices: Choices


class Step:
    """The step from the cells that `following` covers, back to `mesh`.

    No run goes on outside the box `domain`. For each side, `trees` has the inputs and `cases` the
    hidden values. `work` adds up what its searches have taken, each with its field.
    """

    def __init__(
        self,
        dynamics: Sequence[Formula],
        trees: dict[int, Tree],
        cases: dict[int, Branches],
        mesh: Mesh,
        domain: Sides,
        following: Cover,
    ) -> None:
        self.mesh, self._trees, self._cases, onto = mesh, trees, cases, following.mesh
        self.work = 0.0
        upper = maps_of(dynamics, trees[UPPER], cases[UPPER], mesh, domain, onto)
        is_uncertain = cases[LOWER].low.size > 0
        if is_uncertain or any(
            family == "u" for family, _ in bent_by(dynamics, cases[UPPER].fixed)
        ):
            lower = maps_of(dynamics, trees[LOWER], cases[LOWER], mesh, domain, onto)
        else:
            lower = upper._replace(patches=np.zeros(len(trees[LOWER].low), np.int64))
        self._maps = {LOWER: lower, UPPER: upper}
        # The upper bound's maps have every input, but only the lower's have every uncertain value.
        sides = (LOWER, UPPER) if is_uncertain else (UPPER,)
        window = _window(onto, [(self._maps[s], trees[s], cases[s]) for s in sides])
        self._tolerance = TOLERANCE[0] * (onto.widths**2).sum() if onto.is_smooth else TOLERANCE[1]
        self.field: Expectation | RiskExpectation
        if onto.scale.floor:
            self.field = RiskExpectation(onto, window)
            self._tolerance *= LOOSER / onto.scale.depth
        else:
            self.field = Expectation(onto, window, following.halvings)

    def planes(
        self, side: int, bounds: Sequence[CellBounds], live: Sequence[Ints], sags: bool, pool: Pool
    ) -> Found:
        """For each mode, what the search finds in its `live` cells."""
        size, axes = self.mesh.grid.size, len(self.mesh.edges)
        planes = np.zeros((len(bounds), 1 + axes, size))
        gains, choices = np.zeros((len(bounds), size)), np.zeros((len(bounds), size), np.uint16)
        for mode, (bound, cells) in enumerate(zip(bounds, live, strict=True)):
            if len(cells):
                field, share = self.field(side, bound, pool), pool.share(mode, len(bounds))
                found = self.search(side, field, cells, share, sags=sags)
                planes[mode][:, cells], gains[mode, cells], choices[mode, cells] = found
        return Found(planes, gains, choices)

    def search(
        self, side: int, field: Field, cells: Ints, pool: Pool, parts: int = 1, sags: bool = False
    ) -> Found:
        """The planes of some cells, or of their parts if each is split `parts` ways an axis.

        Without `sags` there are no gains, and the planes alone are as tight as they can be.
        """
        grid, window, maps = self.mesh.grid, self.field.window, self._maps[side]
        centres = np.empty((len(cells), len(grid.shape)))
        centres.T[:] = np.unravel_index(cells, grid.shape)
        tiles = maps.tiles[cells]
        if parts > 1:
            places = centres_of_parts(len(grid.shape), parts)
            centres = (centres[:, None] + places).reshape(-1, len(grid.shape))
            tiles = tiles.repeat(len(places))
        planes = np.zeros((1 + len(grid.shape), len(tiles)))
        gains, choices = np.zeros(len(tiles)), np.zeros(len(tiles), np.uint16)
        visits = np.zeros(len(tiles), np.int64)
        task = partial(
            search,
            side,
            window.shape,
            (0,) * self._trees[side].cuts.shape[1],
            np.array([window.start, window.periods]),
            field,
            self.field.has_envelope,
            self._trees[side],
            maps.rows,
            maps.patches,
            len(self._cases[side].low),
            self._cases[side].weights,
            tiles,
            centres,
            1 / parts,
            0.0 if self.mesh.is_smooth or parts > 1 else 0.5,
            self._tolerance,
            _sag_share(self.mesh) if sags else 0.0,
            planes,
            gains,
            choices,
            visits,
        )
        pool.run(task, math.ceil(len(tiles) / RUN), RUN * COST * len(grid.shape))
        self.work += search_work(len(grid.shape), int(visits.sum()), len(tiles), window.size)
        return Found(planes, gains, choices)


def _sag_share(mesh: Mesh) -> float:
    """The least mean of `¼ − t²` over a cell, under noise that has the cell within its span."""
    if not mesh.is_smooth or mesh.scale.floor:
        return 0.0
    width = float(mesh.widths.max())
    tilt = max((mesh.scale.span + width) * width, 0.1)
    return 1 / (tilt * math.tanh(tilt / 2)) - 2 / tilt**2


def centres_of_parts(axes: int, parts: int) -> Floats:
    """Where the parts of a cell lie, in cells from its centre."""
    return np.asarray((np.indices((parts,) * axes).reshape(axes, -1).T + 0.5) / parts - 0.5)


def _window(onto: Mesh, sides: Sequence[tuple[Maps, Tree, Branches]]) -> Grid:
    """The nodes around every landing from which the noise can reach the mesh.

    Along a periodic axis, they are one turn and the width of a cell's image under all inputs.
    """
    grid, axes = onto.grid, len(onto.edges)
    widths, image = np.zeros(axes), np.vstack([maps.image for maps, _, _ in sides])
    for maps, tree, cases in sides:
        rows = maps.rows[:, maps.patches[0] * cases.terms :][:, : cases.terms]
        ranges = np.concatenate([np.ones(axes), tree.high[0] - tree.low[0]])
        remainders = np.where(rows[..., REMAINDER] < UNKNOWN, rows[..., REMAINDER], 0.0)
        own = np.abs(rows[..., SLOPES : SLOPES + len(ranges)]) @ ranges + 2 * remainders
        widths = np.maximum(widths, own.max(axis=(0, 1)))
    start, stop = [], []
    for axis, count in enumerate(grid.shape):
        if onto.wraps[axis]:
            low, high = 0, count + math.ceil(min(widths[axis], count)) + 2
        else:
            beyond = math.ceil(onto.scale.span / onto.widths[axis]) + 2
            low = min(max(math.floor(image[:, axis].min()) - 2, -beyond - 2), count + beyond)
            high = min(max(math.ceil(image[:, axis].max()) + 3, -beyond), count + beyond + 2)
        start.append(low)
        stop.append(high + (high - low) % 2)
    return grid.part(start, stop)
