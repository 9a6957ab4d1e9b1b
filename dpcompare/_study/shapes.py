"""Every set of a run, cut by a section: a polytope if it is convex, a raster if it is on a grid."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Floats
from .._geometry.polytope import Polytope
from .raster import Raster
from .section import Section

MARGIN = 0.06
# The view takes in the safe set and the marks, unless that makes it about this many times as wide.
TOO_WIDE = 5.0
# Where the sets give no width to go by, a mark this far off is still shown.
FARTHEST = 1e100


@dataclass(frozen=True, eq=False)
class Shapes:
    """The sets, over the section's axes in the order in which they are drawn."""

    section: Section
    safe: Polytope
    target: Polytope
    obstacles: list[Polytope]
    regions: dict[str, Polytope]
    rasters: dict[str, Raster]

    def window(self, marks: Floats) -> tuple[Floats, Floats]:
        """The corners of a view that shows the sets and the points `marks`."""
        corners = [np.array(each.bounds) for each in (self.target, *self.regions.values())]
        corners += [raster.extent for raster in self.rasters.values()]
        found, safe = np.vstack(corners), np.array(self.safe.bounds)
        sides = []
        for axis in range(self.safe.dimension):
            near, walls = (each[np.isfinite(each)] for each in (found[:, axis], safe[:, axis]))
            both = np.concatenate([near, walls])
            if len(near) and 0 < TOO_WIDE * np.ptp(near) < np.ptp(both):
                both = near
            low, high = (both.min(), both.max()) if len(both) else (0.0, 0.0)
            reach = TOO_WIDE * (high - low) or FARTHEST
            close = marks[(low - reach <= marks[:, axis]) & (marks[:, axis] <= high + reach), axis]
            low, high = close.min(initial=low), close.max(initial=high)
            margin = MARGIN * (high - low) or MARGIN * abs(low) or 1.0
            sides.append((low - margin, high + margin))
        lower, upper = np.array(sides).T
        return lower, upper


def visible_corners(polytope: Polytope, window: tuple[Floats, Floats]) -> Floats:
    """The corners of `polytope` in order, with anything far outside the window cut off."""
    lower, upper = window
    near = polytope.intersect(Polytope.box(2 * lower - upper, 2 * upper - lower))
    return np.empty((0, len(lower))) if near.is_empty else near.vertices
