"""Regular grids of cells, with a node at the centre of each."""

import math
import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import Bools, Floats, Ints
from .._geometry.intervals import Sides, sides_of

# The share of a coordinate by which rounding may move it: sixteen units in the last place.
LAST_DIGITS = 2.0**-48
# An array that is read at any point of a periodic axis repeats this many nodes on each side.
GHOSTS = 2

Arrays = Mapping[str, NDArray[Any]]


@dataclass(eq=False)
class Grid:
    """A box of cells on an endless lattice, whose node `i` lies at `origin + i * spacing`.

    The grid holds the nodes from `start` to `start + shape - 1`. Every field is in array order:
    array axis `a` is the state `order[a]`, so that the axis which vectorises best can come last.
    Points and boxes, going in or out, are in the order of the states. A void grid stands in at a
    step where no state can succeed: its values are zero, wherever it lies. `periods` has
    the cells in a turn of each periodic axis, which are the nodes from 0, and 0 for other axes.
    `whole` has the nodes to a step of each state that takes whole values, of which the node 0 of a
    fitted grid is one, and 0 for other axes. Such nodes stand for themselves, not for their cells.
    """

    origin: Floats
    spacing: Floats
    start: tuple[int, ...]
    shape: tuple[int, ...]
    order: Ints
    is_void: bool = False
    periods: tuple[int, ...] = ()
    whole: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        self.periods = self.periods or (0,) * len(self.shape)
        self.whole = self.whole or (0,) * len(self.shape)

    @property
    def is_whole(self) -> Bools:
        """Which states take whole values."""
        return np.array(self.whole, np.bool_)[self.array_axes]

    @property
    def size(self) -> int:
        """The number of nodes."""
        return math.prod(self.shape)

    @property
    def first(self) -> Floats:
        """The first node, in array order."""
        return self.origin + self.spacing * self.start if any(self.start) else self.origin

    @cached_property
    def array_axes(self) -> Ints:
        """The array axis of each state."""
        return self.order.argsort()

    @cached_property
    def sides(self) -> Sides:
        """The box of the cells."""
        axes = zip(
            self.order.tolist(), self.first.tolist(), self.spacing.tolist(), self.shape, strict=True
        )
        return tuple([(first - h / 2, first + (n - 0.5) * h) for _, first, h, n in sorted(axes)])

    @property
    def box(self) -> Floats:
        """The lower and upper corner of the cells, as two rows."""
        return np.transpose(self.sides)

    @cached_property
    def rounding(self) -> float:
        """How far rounding may move a position on the grid, in cells."""
        axes = zip(self.first.tolist(), self.spacing.tolist(), self.shape, strict=True)
        return LAST_DIGITS * float(max(abs(first) / h + count for first, h, count in axes))

    @property
    def ticks(self) -> list[Floats]:
        """The nodes along the axis of each state."""
        return [self.first[a] + self.spacing[a] * np.arange(self.shape[a]) for a in self.array_axes]

    def points(self, cells: Ints, within: Floats | float = 0.0) -> Floats:
        """The centres of the cells with these flat indices, moved by `within` cell widths."""
        indices = np.column_stack(np.unravel_index(cells, self.shape))
        points = self.first + (indices + within) * self.spacing
        return np.ascontiguousarray(points[:, self.array_axes])

    def locate(self, points: Floats) -> Ints:
        """The flat index of the cell that is nearest to each point."""
        position = np.rint((points[:, self.order] - self.first) / self.spacing)
        indices = np.clip(position, 0, np.subtract(self.shape, 1)).astype(np.int64)
        return np.asarray(np.ravel_multi_index(tuple(indices.T), self.shape))

    def part(self, start: Sequence[int], stop: Sequence[int]) -> "Grid":
        """Other nodes of the same lattice. They may reach beyond this grid."""
        shape = tuple(max(0, high - low) for low, high in zip(start, stop, strict=True))
        return Grid(self.origin, self.spacing, tuple(start), shape, *self._kind)

    @property
    def stop(self) -> tuple[int, ...]:
        """One past the last node."""
        return tuple(map(operator.add, self.start, self.shape))

    def overlap(self, other: "Grid") -> "Grid":
        """The nodes that two parts of one lattice share."""
        return self.part(
            list(map(max, self.start, other.start)), list(map(min, self.stop, other.stop))
        )

    def read_by(self, needed: "Grid") -> "Grid":
        """The part of this grid that holds the nodes of `needed`: all of a periodic axis."""
        sides = zip(self.periods, needed.start, needed.stop, strict=True)
        start, stop = zip(*((0, n) if n else (low, high) for n, low, high in sides), strict=True)
        return self.overlap(self.part(start, stop))

    def slices(self, part: "Grid") -> tuple[slice, ...]:
        """Where `part` lies in an array over this grid."""
        if part.shape == self.shape:
            return ()
        return tuple(
            slice(low - own, low - own + count)
            for own, low, count in zip(self.start, part.start, part.shape, strict=True)
        )

    def moved(self, shift: Floats) -> "Grid":
        """The same grid, with `shift` (in array order) added to every node."""
        return Grid(self.origin + shift, self.spacing, self.start, self.shape, *self._kind)

    def padded(self, cells: int) -> "Grid":
        """The grid with more cells on both sides of each axis that is not periodic."""
        extra = np.where(self.periods, 0, cells)
        return self.moved(-extra * self.spacing).part(self.start, (self.stop + 2 * extra).tolist())

    @property
    def _kind(self) -> tuple[Ints, bool, tuple[int, ...], tuple[int, ...]]:
        return self.order, self.is_void, self.periods, self.whole

    def corners(self) -> "Grid":
        """The grid whose nodes are the corners of these cells."""
        return self.moved(-self.spacing / 2).part(self.start, [end + 1 for end in self.stop])

    def blocks(self, most: int) -> list["Grid"]:
        """Parts of at most `most` nodes that tile the grid, with rows kept whole if they can be."""
        if self.size <= most:
            return [self]
        leading = self.shape[:-1]
        axis = leading.index(max(leading)) if max(leading, default=1) > 1 else len(leading)
        stop, start = list(self.stop), list(self.start)
        stop[axis] = start[axis] = self.start[axis] + self.shape[axis] // 2
        halves = self.part(self.start, stop), self.part(start, self.stop)
        return [block for half in halves for block in half.blocks(most)]

    def in_state_order(self, array: NDArray[Any]) -> NDArray[Any]:
        """A view of an array whose last axes are this grid's, with those in the states' order."""
        leading = array.ndim - len(self.shape)
        return array.transpose([*range(leading), *(leading + self.array_axes)])

    def in_array_order(self, array: NDArray[Any]) -> NDArray[Any]:
        """Undo `in_state_order`, in memory too. An array of another shape is an error."""
        leading = max(0, array.ndim - len(self.shape))
        array = array.reshape(*array.shape[:leading], *(self.shape[a] for a in self.array_axes))
        return np.ascontiguousarray(array.transpose([*range(leading), *(leading + self.order)]))


class ConfinedGrid(Grid):
    """A grid whose nodes outside a box stand for the nearest states inside it."""

    _box: tuple[Floats, Floats]

    @classmethod
    def of(cls, grid: Grid, lower: Floats, upper: Floats) -> "ConfinedGrid":
        """The nodes of `grid`, and the corners of the box."""
        confined = cls(grid.origin, grid.spacing, grid.start, grid.shape, *grid._kind)
        confined._box = lower, upper
        return confined

    @cached_property
    def sides(self) -> Sides:
        return sides_of(np.clip(np.transpose(super().sides), *self._box))

    @property
    def ticks(self) -> list[Floats]:
        return [np.clip(*each) for each in zip(super().ticks, *self._box, strict=True)]

    def points(self, cells: Ints, within: Floats | float = 0.0) -> Floats:
        return np.asarray(np.clip(super().points(cells, within), *self._box))


def grids_to_arrays(grids: Sequence[Grid]) -> dict[str, NDArray[Any]]:
    """The grids of a saved run: a row for each step and a column for each state."""
    axes, whole = grids[0].array_axes, np.array([grid.whole for grid in grids], dtype=np.int64)
    return {
        **({"whole": whole[:, axes]} if whole.any() else {}),
        "first_node": np.array([grid.first for grid in grids])[:, axes],
        "spacing": np.array([grid.spacing for grid in grids])[:, axes],
        "nodes": np.array([grid.shape for grid in grids], dtype=np.int64)[:, axes],
        "order": grids[0].order,
        "periods": np.array([grid.periods for grid in grids], dtype=np.int64)[:, axes],
    }


def grids_from_arrays(arrays: Arrays) -> list[Grid]:
    """Undo `grids_to_arrays`."""
    order = arrays["order"].astype(np.int64)
    columns = [arrays[name] for name in ("first_node", "spacing", "nodes")]
    columns += [arrays.get(name, 0 * arrays["nodes"]) for name in ("periods", "whole")]
    rows, start = zip(*(each[:, order] for each in columns), strict=True), (0,) * len(order)
    return [
        Grid(
            first,
            spacing,
            start,
            tuple(nodes.tolist()),
            order,
            False,
            *(tuple(k.tolist()) for k in kinds),
        )
        for first, spacing, nodes, *kinds in rows
    ]
