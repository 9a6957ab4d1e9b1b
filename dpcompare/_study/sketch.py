"""A simulated set on a section, from as many states as can be afforded."""

from typing import TypeVar

import numpy as np

from .._arrays import Floats
from .._methods.claim import Claim, FieldClaim, SampledClaim
from .._model.problem import Problem
from .raster import Fineness, sample
from .section import Section

# The fewest and the most coarse cells, on a line and in the plane.
CELLS = {1: (24, 128), 2: (10, 24)}
# The steps in the edge are smoothed over this many fine cells.
SMOOTHING = 0.8

Given = TypeVar("Given", bound=Claim)


def sketched(
    claim: Given, problem: Problem, section: Section, window: Floats | None = None
) -> Given | FieldClaim:
    """A claim that is quick to read on the section. Only a simulated one needs to change.

    Its field is then no probability, but 1 in the set and 0 outside. `window` has the corners that
    stand in for infinite ones.
    """
    if not isinstance(claim, SampledClaim):
        return claim
    from scipy.ndimage import gaussian_filter, map_coordinates

    axes, box = list(section.axes), np.array(claim.box)
    if window is not None:
        box[:, axes] = np.where(np.isfinite(box[:, axes]), box[:, axes], window)
    fewest, most = CELLS[len(axes)]
    cells = max(claim.affordable(most ** len(axes)) ** (1 / len(axes)), fewest)
    # With an even number of cells, the middle of the box is tried.
    fineness = Fineness(2 * round(cells / 2), refinements=2, reach=0)
    raster = sample(claim.contains, 0.5, (box[0], box[1]), section, fineness)
    inside = gaussian_filter(raster.inside.astype(np.float64), SMOOTHING)
    first, step = np.array([[axis[0], axis[1] - axis[0]] for axis in raster.nodes]).T

    def field(points: Floats) -> Floats:
        won, going = problem.status(points, 0)
        found = map_coordinates(inside, ((points[:, axes] - first) / step).T, order=1)
        return np.where(going, found, won)

    return FieldClaim(claim.method, claim.kind, field, 0.5, (box[0], box[1]), claim.measure)
