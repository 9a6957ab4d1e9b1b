"""Cutting sets by a section. This asks the solutions, so that drawing need not."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Bools, Floats
from .._geometry.polytope import Polytope
from .._geometry.region import Region
from .._geometry.window import checked_window
from .._methods.claim import Claim, ConvexClaim, FieldClaim, SampledClaim
from .._model.problem import Problem
from .._model.sets.state_set import Piece
from .._study.raster import Raster, sample
from .._study.section import Section
from .._study.sketch import sketched
from .landmarks import Landmark, landmarks
from .shapes import Leg, Shapes, Window, window_around

STATES_DRAWN = 500  # More would hide the sets.
CONTOUR_NODES = 200


def cut(
    problem: Problem,
    claims: Sequence[Claim],
    section: Section,
    view: ArrayLike | None = None,
    answer: FieldClaim | None = None,
    legs: Sequence[Leg] = (),
    states: Sequence[Mapping[str, Any]] = (),
) -> Shapes:
    """The problem's sets and those of `claims`, within the corners `view` or a view that fits.

    `answer` is shown in place of the estimates, as far as the proofs allow it.
    """
    axes = list(section.axes)
    window = None if view is None else checked_window(view, len(axes))
    marks = landmarks(problem)
    starts = [row["state"] for row in states[:STATES_DRAWN]]
    shown_points = [np.reshape(starts, (-1, problem.dimension))[:, axes]]
    points = np.vstack(shown_points + [leg.points[:, axes] for leg in legs])
    # A simulated estimate has no probabilities to draw, and a grid beside it has only poor ones.
    is_sketch = any(
        isinstance(c, SampledClaim) and c.kind.side == "estimate" for c in [*claims, answer]
    )
    if any(isinstance(claim, SampledClaim) for claim in claims):
        ends = np.array(window or _fitting_window(problem, section, marks, [], points))
        claims = [sketched(claim, problem, section, ends) for claim in claims]
        answer = answer and sketched(answer, problem, section, ends)
    regions, rasters = {}, {}
    for claim in claims:
        if isinstance(claim, ConvexClaim):
            regions[claim.kind.key] = _section_of(claim.region, section)
        else:
            assert isinstance(claim, FieldClaim), claim
            rasters[claim.kind.key] = sample(claim.field, claim.level, claim.box, section)
    cuts: dict[str, Polytope | Raster] = {**regions, **rasters}
    shown = {
        c.kind: cuts[c.kind.key] for c in claims if not answer or "estimate" not in c.kind.side
    }
    if answer:
        field = partial(_kept_to_proofs, answer, claims, regions, axes)
        shown[answer.kind] = sample(field, answer.level, answer.box, section)

    if window is None:
        window = _fitting_window(problem, section, marks, shown.values(), points)

    outlines = {
        mark: [loop for piece in mark.pieces for loop in _piece_loops(piece, section, window)]
        for mark in marks
    }
    sets = {kind: _loops(shown[kind], window) for kind in shown}
    probability = None if is_sketch else _probability(problem, claims, section, window)
    drawn = problem, section, window, outlines, sets, regions, rasters, probability
    return Shapes(*drawn, legs, states[:STATES_DRAWN], len(states))


def _fitting_window(
    problem: Problem,
    section: Section,
    marks: Sequence[Landmark],
    sets: Iterable[Polytope | Raster],
    points: Floats,
) -> Window:
    """A view of what was found and what is aimed at. A periodic state gets just its range."""
    aims = [piece for mark in marks if mark.role in ("target", "region") for piece in mark.pieces]
    if not aims and problem.target is not None:
        aims = marks[0].pieces
    none = np.empty((0, len(section.axes)))
    found = [each.extent if isinstance(each, Raster) else np.array(each.bounds) for each in sets]
    found += [_bounds(piece, section) for piece in aims]
    walls = [_bounds(piece, section) for piece in marks[0].pieces]
    lower, upper = window_around(np.vstack([none, *found]), np.vstack([none, *walls]), points)
    for place, axis in enumerate(section.axes):
        if period := problem.periods[axis]:
            lower[place], upper[place] = period
    return lower, upper


def _section_of(region: Region, section: Section) -> Polytope:
    piece = section.cut(region)
    if not isinstance(piece, Polytope):
        from .._methods.convex.outline import as_polytope

        piece = as_polytope(piece)
    if list(section.axes) == sorted(section.axes):
        return piece
    return Polytope(piece.A[:, ::-1], piece.b)


def _kept_to_proofs(
    answer: FieldClaim,
    claims: Sequence[Claim],
    regions: Mapping[str, Polytope],
    axes: list[int],
    points: Floats,
) -> Floats:
    """The answer's field, moved across its level at the states where a proof objects."""

    def holds(claim: Claim, states: Floats) -> Bools:
        region = regions.get(claim.kind.key)
        return claim.contains(states) if region is None else region.contains(states[:, axes])

    values = np.array(answer.field(points), np.float64)
    for side in ("inside", "around"):
        for claim in claims:
            open_ = np.flatnonzero((values >= answer.level) == (side == "around"))
            if claim.kind.side == side and len(open_):
                wrong = open_[holds(claim, points[open_]) == (side == "inside")]
                values[wrong] = answer.level * (1.1 if side == "inside" else 0.9)
    return values


def _bounds(piece: Piece, section: Section) -> Floats:
    """Two corners of a box around the piece's section, or no rows if the section misses it."""
    lower, upper = _section_of(piece.polytope, section).bounds
    if piece.curves:
        least, most = piece.bounds
        if any(not least[axis] <= at <= most[axis] for axis, at in section.fixed.items()):
            return np.empty((0, len(lower)))
        axes = list(section.axes)
        lower, upper = np.maximum(lower, least[axes]), np.minimum(upper, most[axes])
    return np.array([lower, upper] if (lower <= upper).all() else []).reshape(-1, len(lower))


def _piece_loops(piece: Piece, section: Section, window: Window) -> list[Floats]:
    if not piece.curves:
        return _loops(_section_of(piece.polytope, section), window)
    if not len(box := _bounds(piece, section)):
        return []
    spare = (window[1] - window[0]) / 20
    lower, upper = section.lift(np.clip(box, window[0] - spare, window[1] + spare))
    return sample(piece.holds, 0.5, (lower, upper), section).loops()


def _loops(shape: Polytope | Raster, window: Window) -> list[Floats]:
    if isinstance(shape, Raster):
        return shape.loops()
    corners = shape.corners_near(window)
    if len(corners) and shape.dimension == 1:
        corners = np.array([corners.min(axis=0), corners.max(axis=0)])
    return [corners] if len(corners) else []


def _probability(
    problem: Problem, claims: Sequence[Claim], section: Section, window: Window
) -> Raster | None:
    """The estimate of the probability of success, or else its lower bound, across the plane."""
    fields = [claim for claim in claims if isinstance(claim, FieldClaim)]
    fields = [c for side in ("estimate", "inside") for c in fields if c.kind.side == side]
    if not fields or len(section.axes) != 2:
        return None
    box = np.array(fields[0].box)[:, list(section.axes)]
    lower, upper = np.maximum(box[0], window[0]), np.minimum(box[1], window[1])
    if not (lower < upper).all():
        return None
    nodes = tuple(np.linspace(lower, upper, CONTOUR_NODES, axis=1))
    points = section.lift(np.stack(np.meshgrid(*nodes, indexing="ij"), axis=-1).reshape(-1, 2))
    going, values = problem.status(points, 0)[1], np.full(len(points), np.nan)
    if going.any():
        values[going] = fields[0].field(points[going])
    return Raster(nodes, values.reshape(CONTOUR_NODES, -1), problem.beta)
