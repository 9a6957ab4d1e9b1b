"""The share of each cell that a rule sends to each outcome.

With these, the value of a cell is the sum of each share times its outcome's value. Counting a cell
by its centre alone would make the error first order in its width. A face that is within rounding
of a cell's edge counts as lying on it. Along a state that takes whole values, a cell has no width.
The shares are estimates, and no proof rests on them.
"""

from collections.abc import Iterator, Sequence
from functools import reduce

import numpy as np

from .._arrays import Bools, Floats, spread_points
from .._formula.graph import Formula, evaluate, variables_in
from .._geometry.intervals import sides_of
from .._model.goal.rules import LOST, Rule
from .._model.sets.state_set import Piece
from .lattice import Grid

# The points that stand for a cell which the edge of a set crosses, and the most that go at once.
SAMPLES = 32
BATCH = 2**16
# The cells that are looked at together, so that only the results grow with the grid.
SLAB = 2**17
# A node that stands for a whole value is on a face if it is within this share of a cell of it.
ON_FACE = 1e-9

# For each outcome but LOST, its share of each cell. The arrays broadcast to the grid's shape.
Shares = dict[int, Floats]
# One array of indices, whole or not, for each array axis. Together they broadcast.
Places = Sequence[Floats]


def shares_of(rule: Rule, grid: Grid) -> list[Shares]:
    """The shares for a run in each mode."""
    if grid.is_void:
        return [{} for _ in rule.table]
    regions = [[_Cut(piece, grid) for piece in region.pieces] for region in rule.regions]
    ones = (1,) * len(grid.shape)
    if all(len(cuts) == 1 and cuts[0].holds_everything for cuts in regions):
        return [{} if end == LOST else {end: np.ones(ones)} for end in rule.table[:, -1].tolist()]
    # Only the axes that some edge leans on need more than one entry.
    involved = np.any(
        [np.zeros(len(ones)), *(cut.axes for cuts in regions for cut in cuts)], axis=0
    )
    shape = tuple(np.where(involved, grid.shape, 1).tolist())
    found = [{end: np.empty(shape) for end in set(row.tolist()) - {LOST}} for row in rule.table]
    offsets = _sample_offsets(involved & np.equal(grid.whole, 0))
    whole = grid.part([0] * len(shape), shape)
    for block in whole.blocks(SLAB):
        nodes = np.ix_(
            *(np.arange(float(a), b) for a, b in zip(block.start, block.stop, strict=True))
        )
        columns, is_cut = np.zeros(block.shape, np.int64), np.zeros(block.shape, np.bool_)
        for bit, cuts in enumerate(regions):
            share = _union(cuts, nodes, 1.0)
            columns += (share == 1) << bit
            is_cut |= (share > 0) & (share < 1)
        for row, shares in zip(rule.table, found, strict=True):
            for end, share in shares.items():
                share[whole.slices(block)] = row[columns] == end
        cells = np.flatnonzero(is_cut)
        for first in range(0, len(cells), BATCH // SAMPLES):
            within = np.unravel_index(cells[first : first + BATCH // SAMPLES], block.shape)
            indices = tuple(map(np.add, within, block.start))
            places = [at[:, None] + offset for at, offset in zip(indices, offsets.T, strict=True)]
            mixed = _mixed(rule, [_union(cuts, places, 1 / SAMPLES) for cuts in regions])
            for row, shares in zip(rule.table, found, strict=True):
                for end, share in shares.items():
                    share[indices] = sum(part for at, part in mixed.items() if row[at] == end)
    return found


def _sample_offsets(involved: Bools) -> Floats:
    """A Latin hypercube around a cell's centre: exact for one face along the axes."""
    ranks = spread_points(SAMPLES, len(involved)).argsort(axis=0).argsort(axis=0)
    ranks[:, involved.argmax()] = np.arange(SAMPLES)
    return np.asarray((ranks + 0.5) / SAMPLES - 0.5) * involved


def _mixed(rule: Rule, shares: list[Floats]) -> dict[int, Floats]:
    """The columns of the rule that some cells have, with each cell's share, from its samples'.

    Regions overlap in a sample as far as they can, but for obstacles, which keep to its other side.
    So a sample is a line from 0 to 1, which each region cuts at one point.
    """
    parts: list[tuple[int, Floats, Floats]] = [(0, np.zeros(()), np.ones(()))]
    for bit, share in enumerate(shares):
        is_obstacle = (rule.table[:, np.arange(rule.table.shape[1]) >> bit & 1 > 0] == LOST).all()
        edge, below, above = (1 - share, 0, 1 << bit) if is_obstacle else (share, 1 << bit, 0)
        lower = [(column + below, low, np.minimum(high, edge)) for column, low, high in parts]
        upper = [(column + above, np.maximum(low, edge), high) for column, low, high in parts]
        parts = [(column, low, high) for column, low, high in lower + upper if (low < high).any()]
    return {column: np.maximum(high - low, 0).mean(axis=1) for column, low, high in parts}


def _union(cuts: Sequence["_Cut"], places: Places, size: float) -> Floats:
    return np.asarray(np.minimum(sum(cut.share(places, size) for cut in cuts), 1.0))


class _Cut:
    """A piece of a region, as the faces and curves that cut off some of a grid."""

    def __init__(self, piece: Piece, grid: Grid) -> None:
        self._grid, self._curves = grid, piece.curves
        self._is_wide = np.equal(grid.whole, 0)
        self._normals, self._limits = np.empty((0, len(grid.shape))), np.empty(0)
        if not (piece.polytope.is_box and self._box_holds_grid(piece)):
            normals = piece.polytope.A[:, grid.order]
            limits, normals = piece.polytope.b - normals @ grid.first, normals * grid.spacing
            limits += ON_FACE * np.abs(normals) @ ~self._is_wide
            radius = np.abs(normals) @ self._is_wide / 2
            farthest = np.maximum(normals, 0) @ np.subtract(grid.shape, 1.0)
            cutting = limits - farthest < radius * (1 - 2 * grid.rounding)
            self._normals, self._limits = normals[cutting], limits[cutting]
        self.holds_everything = not len(self._limits) and not self._curves

    def _box_holds_grid(self, piece: Piece) -> bool:
        """The usual case, and quicker to see than the faces."""
        grid = self._grid
        play = [grid.rounding * spacing for spacing in grid.spacing[grid.array_axes].tolist()]
        sides = zip(sides_of(piece.polytope.bounds), grid.sides, play, strict=True)
        return all(a <= low + bit and high - bit <= b for (a, b), (low, high), bit in sides)

    @property
    def axes(self) -> Bools:
        """The array axes along which the piece changes."""
        curved = np.isin(self._grid.order, [state for _, state in variables_in(self._curves)])
        return np.asarray(self._normals.any(axis=0) | curved)

    def share(self, places: Places, size: float) -> Floats:
        """How much of a box of `size` cell widths, around each place, is in the piece."""
        play, outside = 2 * self._grid.rounding / size, np.zeros(())
        for slack, radius in self._edges(places):
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                depth = np.where(slack >= radius * size, 1.0, slack / (radius * size))
            lost = np.where(depth > play - 1, np.where(depth >= 1 - play, 0, 0.5 - 0.5 * depth), 1)
            # In a whole cell, it only matters whether the share is 0, 1 or something between.
            outside = outside + lost if size < 1 else np.maximum(outside, lost)
        return np.asarray(np.maximum(1 - outside, 0.0))

    def _edges(self, places: Places) -> Iterator[tuple[Floats, Floats]]:
        """The slack in each face and curve, and how far it changes from a cell's centre."""
        for normal, limit in zip(self._normals, self._limits, strict=True):
            terms = (a * place for a, place in zip(normal, places, strict=True) if a)
            yield limit - reduce(np.add, terms, np.zeros(())), np.abs(normal) @ self._is_wide / 2
        for curve in self._curves:
            here = self._values(curve, places, 0.0)
            slack, radius = -here, np.zeros(here.shape)
            for axis in np.flatnonzero(self.axes).tolist():
                step = np.eye(len(places))[axis] / 2
                sides = (abs(self._values(curve, places, side) - here) for side in (step, -step))
                change = np.nan_to_num(np.fmax(*sides))
                if self._is_wide[axis]:
                    radius += change
                else:
                    slack += ON_FACE * change
            yield slack, radius

    def _values(self, curve: Formula, places: Places, step: Floats | float) -> Floats:
        grid, indices = self._grid, np.stack(np.broadcast_arrays(*places), axis=-1)
        points = (grid.first + (indices + step) * grid.spacing)[..., grid.array_axes]
        return evaluate([curve], x=points.reshape(-1, len(places))).reshape(indices.shape[:-1])
