"""The points of a convex region at which containment is checked."""

from collections.abc import Callable

import numpy as np

from .._arrays import Floats, spread_points
from .._geometry.polytope import Polytope
from .._geometry.region import Region
from .._model.sets.state_set import StateSet

MOST_NODES = 200_000
BOUNDARY_POINTS = 400
DIRECTIONS = 128
# Points move inward by this share of the region's size. A vertex may be a rounding error outside
# the safe set, where the value is 0.
INWARD = 1e-9


def points_to_check(
    region: Region, box: tuple[Floats, Floats], nodes: Callable[[int], Floats], avoid: StateSet
) -> tuple[Polytope, Floats]:
    """A polytope around the region; and its points on its edge, at `nodes` and in obstacles."""
    outside, corners = polytopes_around(region, box)
    points = nodes(MOST_NODES if len(outside.b) <= 200 else MOST_NODES // 10)
    points = points[outside.contains(points)]
    if region is not outside:
        points = points[region.contains(points)]
    if len(corners):
        edge = pulled_in(np.vstack([corners, boundary_points(region, corners)]))
        points = np.vstack([edge, points])
    return outside, np.vstack([points, *obstacle_points(region, outside, avoid)])


def polytopes_around(region: Region, box: tuple[Floats, Floats]) -> tuple[Polytope, Floats]:
    """A polytope that holds the region, and points of the region on its edge.

    For a polytope these are itself and its vertices. If the region is unbounded, the points are
    from a part of it that reaches well beyond `box`.
    """
    n = region.dimension
    if not isinstance(region, Polytope):
        from scipy.special import ndtri

        axes = np.vstack([np.eye(n), -np.eye(n)])
        widths = np.reshape(region.support(axes), (2, n)).sum(axis=0)
        scale = np.where(np.isfinite(widths) & (widths > 0), widths, box[1] - box[0])
        directions = np.vstack([axes, ndtri(spread_points(DIRECTIONS + 1, n)[1:])]) / scale
        limits = region.support(directions)
        closed = np.isfinite(limits)
        outside = Polytope(directions[closed], limits[closed])
        points = [region.support_point(direction) for direction in directions[closed]]
        return outside, np.reshape(points, (-1, n))
    if region.is_bounded:
        return region, region.vertices
    centre, width = (box[0] + box[1]) / 2, box[1] - box[0]
    while region.intersect(Polytope.box(centre - width, centre + width)).is_empty:
        width = 8 * width
    return region, region.intersect(Polytope.box(centre - 2 * width, centre + 2 * width)).vertices


def pulled_in(points: Floats) -> Floats:
    """The points, a hair closer to their mean."""
    inward = points.mean(axis=0) - points
    # Far from the origin, the spacing of floating-point numbers is the larger hair.
    grain = 16 * np.spacing(np.abs(points))
    return np.asarray(points + INWARD * inward + np.clip(inward, -grain, grain))


def boundary_points(region: Region, corners: Floats) -> Floats:
    """Points between the corners: on the faces of a polytope, and just inside any other region."""
    if len(corners) < 2:
        return corners[:0]
    shares = spread_points(BOUNDARY_POINTS, 3)
    one, other = (corners[(shares[:, column] * len(corners)).astype(np.int64)] for column in (0, 1))
    points = one + shares[:, 2:] * (other - one)
    if not isinstance(region, Polytope) or not region.is_bounded:
        return np.asarray(points)
    # Push each point away from the centre until it meets a face.
    centre = corners.mean(axis=0)
    slack = region.b - region.A @ centre
    spread = np.abs(region.A) @ np.ptp(corners, axis=0)
    faces = (slack > 1e-9 * spread) & (slack > 0)
    gauge = ((points - centre) @ (region.A[faces] / slack[faces, None]).T).max(axis=1, initial=0.0)
    return np.asarray(centre + (points - centre)[gauge > 1e-3] / gauge[gauge > 1e-3, None])


def points_between(points: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Random points on the lines between pairs of `points`, and so off the grid's nodes."""
    one, other = rng.choice(points, (2, count))
    return np.asarray(one + rng.random((count, 1)) * (other - one))


def obstacle_points(region: Region, outside: Polytope, avoid: StateSet) -> list[Floats]:
    """A point of the region in each obstacle that it meets, however small that obstacle is."""
    overlaps = [
        outside.intersect(piece.polytope).intersect(Polytope.box(*piece.bounds))
        for piece in avoid.pieces
        if (piece.bounds[0] <= piece.bounds[1]).all()
    ]
    middles = [
        each.vertices.mean(axis=0) for each in overlaps if each.is_bounded and not each.is_empty
    ]
    return [point for point in middles if region.contains(point)]
