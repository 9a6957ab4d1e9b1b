"""A simulated set on a section, from as many states as can be afforded."""

from typing import TypeVar

import numpy as np

from .._arrays import Floats, spread_points
from .._methods.claim import Claim, FieldClaim, SampledClaim
from .._model.problem import Problem
from .raster import Fineness, sample
from .section import Section

# The fewest and the most coarse cells, on a line and in the plane.
CELLS = {1: (24, 128), 2: (10, 24)}
# The steps in the edge are smoothed over this many fine cells.
SMOOTHING = 0.8
# A plane shows little if the set, or the rest, has less than this share of so many of its states.
DULL, TRIED = 0.05, 48
MOST_PLANES = 12

Given = TypeVar("Given", bound=Claim)


def telling_section(claim: Claim, problem: Problem, usual: Section) -> Section:
    """`usual`, or if that shows next to no edge, the first axis with the one that shows most."""
    box = np.array(claim.bounds())

    def lesser_share(section: Section) -> float:
        lower, upper = box[:, list(section.axes)]
        if not np.isfinite([lower, upper]).all():
            return 0.0
        states = section.lift(lower + spread_points(TRIED, 2) * (upper - lower))
        held = claim.contains(states[problem.status(states, 0)[1]])
        return float(min(held.sum(), (~held).sum()) / TRIED)

    if not usual.fixed or lesser_share(usual) >= DULL:
        return usual
    others = list(usual.fixed)[:MOST_PLANES]
    planes = [Section.choose(problem, {0: None, axis: None}, off_walls=True) for axis in others]
    return max([usual, *planes], key=lesser_share)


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
