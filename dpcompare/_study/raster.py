"""A grid method's result on a section, sampled finely near the edge of its set and coarsely away.

These are estimates, for pictures and for the areas of sections. No proof rests on them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Bools, Floats
from .section import Section

# Cells per axis before refinement, by the number of axes. A speck finer than that can be missed.
COARSE_CELLS = {1: 1024, 2: 96}
REFINEMENTS = 3
# A set that spans less than this share of the window is sampled again, in a window of its own.
ZOOM_BELOW = 0.4

Field = Callable[[Floats], Any]


class Fineness(NamedTuple):
    """Coarse `cells` per axis, and how often they are halved within `reach` nodes of the edge."""

    cells: int
    refinements: int = REFINEMENTS
    reach: int = 2


@dataclass(frozen=True, eq=False)
class Raster:
    """`values[i, j]` at `(nodes[0][i], nodes[1][j])`. The set is where they reach `level`."""

    nodes: tuple[Floats, ...]
    values: Floats
    level: float

    @property
    def inside(self) -> Bools:
        """Which nodes lie in the set."""
        return self.values >= self.level

    @property
    def area(self) -> float:
        """The set's area, or on one axis its length."""
        return float(self.inside.sum() * np.prod([axis[1] - axis[0] for axis in self.nodes]))

    @property
    def extent(self) -> Floats:
        """Two opposite corners of the box around the set, or no rows if it is empty."""
        places = np.nonzero(self.inside)
        if not len(places[0]):
            return np.empty((0, len(self.nodes)))
        pairs = zip(self.nodes, places, strict=True)
        return np.column_stack([axis[[where.min(), where.max()]] for axis, where in pairs])

    def loops(self) -> list[Floats]:
        """The set's edges, anticlockwise but round holes. On a line, each interval's two ends."""
        if len(self.nodes) == 1:
            ends = np.flatnonzero(np.diff(self.inside, prepend=False, append=False))
            ends[1::2] -= 1
            return list(self.nodes[0][ends].reshape(-1, 2, 1))
        from contourpy import contour_generator

        x, y = self.nodes
        generator = contour_generator(x, y, self.values.T, fill_type="OuterOffset")
        # Nudged, so that a plateau at the level itself (β = 1) is inside.
        nudge = min(1e-12, (1 - self.level) / 100) if self.level < 1 - 5e-13 else 1e-12
        parts: Any = generator.filled(self.level * (1 - nudge), np.inf)
        pairs = zip(*parts, strict=True)
        return [loop[:-1] for points, starts in pairs for loop in np.split(points, starts[1:-1])]


def sample(
    field: Field,
    level: float,
    box: tuple[Floats, Floats],
    section: Section,
    fineness: Fineness | None = None,
) -> Raster:
    """`field` on the section, given a box of states outside which it is 0."""
    lower, upper = (np.asarray(side, dtype=np.float64)[list(section.axes)] for side in box)
    if not (np.isfinite(lower) & np.isfinite(upper) & (lower < upper)).all():
        nodes = (np.array([0.0, 1.0]),) * len(section.axes)
        return Raster(nodes, np.zeros((2,) * len(nodes)), level)
    fineness = fineness or Fineness(COARSE_CELLS[len(lower)])
    raster = _sample(field, level, lower, upper, section, fineness)
    extent, cell = raster.extent, (upper - lower) / fineness.cells
    if len(lower) == 2 and len(extent) and (np.ptp(extent, 0) < ZOOM_BELOW * (upper - lower)).any():
        lower, upper = np.maximum(lower, extent[0] - cell), np.minimum(upper, extent[1] + cell)
        return _sample(field, level, lower, upper, section, fineness)
    return raster


def _sample(
    field: Field, level: float, lower: Floats, upper: Floats, section: Section, fineness: Fineness
) -> Raster:
    # The box's sides fall midway between nodes, so that a set which touches them has its full area.
    cells = fineness.cells * 2**fineness.refinements
    half = (upper - lower) / (cells - 1) / 2
    nodes = tuple(np.linspace(lower - half, upper + half, cells + 1, axis=1))
    values = np.zeros((fineness.cells + 1,) * len(nodes))
    wanted, known = np.ones(values.shape, dtype=np.bool_), np.zeros(values.shape, dtype=np.bool_)
    for stride in 2 ** np.arange(fineness.refinements, -1, -1):
        places = np.nonzero(wanted & ~known)
        if len(places[0]):
            pairs = zip(nodes, places, strict=True)
            points = np.column_stack([axis[where * stride] for axis, where in pairs])
            values[places] = field(section.lift(points))
        if stride > 1:
            known = _halve_cells((wanted | known).astype(np.float64), between=False) > 0
            mixed = _halve_cells((values >= level).astype(np.float64))
            wanted = _widen((mixed > 0) & (mixed < 1), fineness.reach)
            values = _halve_cells(values)
    return Raster(nodes, values, level)


def _halve_cells(values: Floats, between: bool = True) -> Floats:
    """Put a node between each two, with their mean, or with 0 if `between` is false."""
    for _ in range(values.ndim):
        finer = np.zeros((2 * len(values) - 1, *values.shape[1:]))
        finer[::2] = values
        if between:
            finer[1::2] = (values[:-1] + values[1:]) / 2
        values = finer.T
    return values


def _widen(mask: Bools, reach: int) -> Bools:
    """`mask` and every node within `reach` of it."""
    for _ in range(reach * mask.ndim):
        wider = mask.copy()
        wider[1:] |= mask[:-1]
        wider[:-1] |= mask[1:]
        mask = wider.T
    return mask
