"""The cells of one step, and how wide they are beside the noise."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..._arrays import Bools, Floats, Ints
from ..._formula.enclosure import Interval
from ..._geometry.intervals import Sides
from ..._grid.lattice import Grid
from .scale import Scale

# An edge is within this share of the mesh's coordinates of its place on the even lattice.
EDGE_ROUNDING = 2.0**-46
# A state may count as in a set that it misses by this share of its coordinates.
TOUCH = 2.0**-39
# Derivatives of the expected value are of use up to this cell width, in deviations.
WIDEST_SMOOTH = 1.0


@dataclass(frozen=True, eq=False)
class Mesh:
    """Even cells in the frame, whose `edges` lie exactly on any face that is within rounding.

    `wraps` marks the periodic axes. A void mesh stands in at a step where no state can succeed.
    """

    edges: tuple[Floats, ...]
    deviations: Floats
    wraps: Bools
    is_void: bool = False
    scale: Scale = field(default_factory=Scale)

    @classmethod
    def over(
        cls,
        box: Sides,
        counts: Sequence[int],
        faces: Iterable[tuple[int, float]],
        deviations: Floats,
        wraps: Bools,
        scale: Scale,
    ) -> "Mesh":
        """`counts` cells that tile the box. Each of `faces` is an axis and a place along it."""
        edges = [np.linspace(*side, count + 1) for side, count in zip(box, counts, strict=True)]
        for axis, place in faces:
            inner = edges[axis][1:-1]
            inner[np.abs(inner - place) <= EDGE_ROUNDING / 4 * max(map(abs, box[axis]))] = place
        return cls(tuple(edges), deviations, wraps, False, scale)

    @cached_property
    def grid(self) -> Grid:
        """The even lattice, with a node at the centre of each cell."""
        shape = tuple(len(each) - 1 for each in self.edges)
        low, high = np.transpose([each[[0, -1]] for each in self.edges])
        spacing, axes = (high - low) / shape, len(shape)
        periods = tuple(np.where(self.wraps, shape, 0).tolist())
        return Grid(low + spacing / 2, spacing, (0,) * axes, shape, np.arange(axes), False, periods)

    @cached_property
    def rounding(self) -> Floats:
        """How far an edge may be from its even place, in cells."""
        largest = np.array([np.abs(each[[0, -1]]).max() for each in self.edges])
        return np.asarray(EDGE_ROUNDING * largest / self.grid.spacing)

    @cached_property
    def quiet(self) -> Bools:
        """The axes whose noise stays within half a cell. There it counts as a bounded push."""
        return np.asarray(self.scale.span * self.deviations < self.grid.spacing / 2)

    @cached_property
    def widths(self) -> Floats:
        """The width of a cell along each axis, in deviations. It is infinite on a quiet axis."""
        widths = np.full(len(self.edges), np.inf)
        np.divide(self.grid.spacing, self.deviations, out=widths, where=~self.quiet)
        return widths

    @property
    def is_smooth(self) -> bool:
        """Whether the noise spans the cells, so that second-order arguments are of use."""
        return bool(self.widths.max() <= WIDEST_SMOOTH)

    @property
    def cells(self) -> list[Interval]:
        """The sides of all cells, as arrays that broadcast to the grid's shape."""
        lows, highs = np.ix_(*(e[:-1] for e in self.edges)), np.ix_(*(e[1:] for e in self.edges))
        return list(map(Interval, lows, highs))

    def index(self, axis: int, places: Floats) -> Ints:
        """The cell of each place: −1 below the mesh, and the count of cells above it.

        A cell holds its lower edge, and the last cell holds its upper edge too.
        """
        edges = self.edges[axis]
        return np.asarray(np.searchsorted(edges, places, "right") - 1 - (places == edges[-1]))

    def locate(self, points: Floats) -> tuple[Ints, Floats]:
        """The flat index of each point's nearest cell, and its place there, from −½ to ½."""
        grid = self.grid
        indices = np.array([self.index(axis, column) for axis, column in enumerate(points.T)])
        indices = np.clip(indices.T, 0, np.subtract(grid.shape, 1))
        with np.errstate(over="ignore"):
            within = np.clip((points - grid.origin) / grid.spacing - indices, -0.5, 0.5)
        return np.asarray(np.ravel_multi_index(tuple(indices.T), grid.shape)), within

    def holds(self, points: Floats) -> Bools:
        """Whether each point is in the mesh, or outside only by rounding."""
        low, high = np.transpose([each[[0, -1]] for each in self.edges])
        play = TOUCH * np.maximum(abs(low), abs(high))
        inside = ((low - play <= points) & (points <= high + play)).all(axis=1)
        return np.asarray(inside & (not self.is_void))
