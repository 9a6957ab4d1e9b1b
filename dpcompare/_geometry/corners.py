"""From halfspaces to corners and rays, and back."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._arrays import Bools, Floats, Ints
from .._errors import LimitError, NumericalError
from .frame import Frame, find_frame
from .hull import Skeleton, find_skeleton, worst_excess
from .scaling import axis_scales
from .tolerances import (
    BLUR_MARGIN,
    CANCELLATION,
    CORNER_ERROR,
    CORNER_SPACING,
    FLATNESS,
    HORIZON,
    MAX_CORNERS,
    WIDEST_SPACING,
    cancel,
)


class Generators(NamedTuple):
    """The hull of `points`, plus any non-negative multiples of `rays`. Both are one to a row."""

    points: Floats
    rays: Floats


def add_generators(first: Generators, second: Generators) -> Generators:
    """Generators of the Minkowski sum."""
    if (count := len(first.points) * len(second.points)) > MAX_CORNERS:
        raise LimitError(
            f"a sum has {count:,} pairs of vertices, past the limit of {MAX_CORNERS:,}"
        )
    sums = cancel(first.points[:, None] + second.points, np.abs(second.points))
    return Generators(sums.reshape(count, -1), np.vstack([first.rays, second.rays]))


class Corners(NamedTuple):
    """A skeleton's finite corners, in the frame, with the shrinkage undone."""

    points: Floats
    exact: Bools
    """Where a set has detail finer than the shrinkage, a corner is not exact, but just inside."""
    squareness: Floats
    """How squarely the corner's facets meet: near 1, or near 0 if they share a whole edge."""


def find_corners(frame: Frame, skeleton: Skeleton) -> Corners:
    """Solve for each corner again, on the facets where they really are."""
    finite = skeleton.corners[:, -1] > HORIZON
    bases, planes = skeleton.bases[finite], skeleton.corners[finite]
    shrunk = planes[:, :-1] / planes[:, -1:]
    if not frame.rows.size:
        return Corners(shrunk, np.ones(1, np.bool_), np.ones(1))
    systems = np.vstack([frame.rows, np.zeros(frame.rows.shape[1])])[bases]
    solvable = np.linalg.slogdet(systems).sign != 0
    systems = systems[solvable]
    points, squareness = shrunk.copy(), np.zeros(len(bases))
    points[solvable] = np.linalg.solve(systems, np.ones(bases.shape[1]))
    normals = systems / np.linalg.norm(systems, axis=2, keepdims=True)
    squareness[solvable] = np.linalg.svd(normals, compute_uv=False)[:, -1]
    # The far corners of an unbounded set are judged in proportion to their distance.
    reach = np.maximum(1, np.linalg.norm(shrunk, axis=1) / (4 * len(frame.rows)))
    tolerance = max(CORNER_ERROR, BLUR_MARGIN * frame.blur) * reach
    exact = solvable & (worst_excess(points, frame.rows) <= 1 + tolerance)
    return Corners(np.where(exact[:, None], points, shrunk), exact, squareness * reach)


def find_generators(frame: Frame, skeleton: Skeleton) -> Generators:
    """The distinct corners and rays of a set, in its own coordinates. A line is two rays."""
    points, exact, squareness = find_corners(frame, skeleton)
    spacing = min(max(CORNER_SPACING, BLUR_MARGIN * frame.blur), WIDEST_SPACING)
    best_first = np.lexsort((-squareness, ~exact))
    points = points[best_first[squareness[best_first] > spacing]]
    rays = skeleton.corners[skeleton.corners[:, -1] <= HORIZON, :-1]
    # Unit rays are only accurate as a whole, and not entry by entry.
    rays = cancel(rays[_distinct(rays, spacing)] @ frame.axes.T, np.abs(frame.axes).sum(axis=1))
    points = frame.place(points[_distinct(points, spacing)])
    return Generators(points, np.vstack([rays, frame.lines.T, -frame.lines.T]))


def find_halfspaces(generators: Generators) -> tuple[Floats, Floats]:
    """`A` and `b` of the set that `generators` make. Each row touches it, and no point is outside.

    Seen from a point inside, a set's facets are the corners of its polar set.
    """
    points, rays = generators
    rays = rays[rays.any(axis=1)]
    center = points[0] + (points - points[0]).mean(axis=0)
    scales, blur = _spreads(points, rays)
    offsets = np.where(np.ptp(points, axis=0) > FLATNESS * np.abs(center), points - center, 0)
    steps = rays / scales
    cloud = np.vstack([offsets / scales, steps / np.linalg.norm(steps, axis=1, keepdims=True)])

    moving = cloud.any(axis=0)
    _, lengths, turn = np.linalg.svd(np.linalg.qr(cloud[:, moving], mode="r"))
    rank = np.count_nonzero(lengths > FLATNESS * blur * np.sqrt(len(cloud)))
    directions = np.eye(len(center))[:, moving] @ turn.T
    whiten = directions[:, :rank] / lengths[:rank]
    flat = np.vstack([directions[:, rank:].T, np.eye(len(center))[~moving]])

    normals = _polar_corners(cloud @ whiten, len(points), blur) @ whiten.T
    A = np.vstack([_level_along(normals, cloud[len(points) :]), flat, -flat])
    A = np.where(np.abs(A) > FLATNESS * np.abs(A).max(axis=1, keepdims=True), A, 0) / scales
    A /= np.abs(A).max(axis=1, keepdims=True)
    b = worst_excess(A, points)
    # A facet that passes through the origin but for rounding is put through it.
    lenient = worst_excess(
        np.hstack([A, -CANCELLATION * np.abs(A)]), np.hstack([points, abs(points)])
    )
    b[(lenient <= 0) & (-b <= CANCELLATION * np.abs(A) @ np.abs(points).max(axis=0))] = 0
    # Both sides of a flat direction get one offset, or rounding would give the set a thickness.
    if count := len(flat):
        level = cancel(A[-count:] @ center, np.abs(A[-count:]) @ np.abs(points).max(axis=0))
        b[-2 * count :] = np.concatenate([-level, level])
    return A + 0.0, b + 0.0


def _level_along(normals: Floats, rays: Floats) -> Floats:
    """`normals`, each made exactly square to the unit `rays` that run along its facet."""
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    along = np.abs(normals @ rays.T) <= CORNER_SPACING
    for row in np.flatnonzero(along.any(axis=1)):
        level = rays[along[row]]
        normals[row] -= np.linalg.lstsq(level, level @ normals[row], rcond=1e-4)[0]
    return normals


def _spreads(points: Floats, rays: Floats) -> tuple[Floats, float]:
    """A length for each axis, and how many of them the points lie from the origin, at least 1."""
    sizes, spreads = np.abs(points).max(axis=0), np.ptp(points, axis=0)
    varies = spreads > FLATNESS * sizes
    blur = float((sizes[varies] / spreads[varies]).max(initial=1))
    if varies.all() or not len(rays):
        return np.where(varies, spreads, 1.0), blur
    # Axes on which only the rays move take their length from the rays.
    known = np.abs(rays[:, varies] / spreads[varies]).max(axis=1, initial=0)
    return np.where(varies, spreads, 1 / axis_scales(rays, known, known)), blur


def _polar_corners(cloud: Floats, count: int, blur: float) -> Floats:
    """The facet normals of the set made by `count` points of `cloud`, and the rest as rays."""
    points, rays = cloud[:count], cloud[count:]
    if not cloud.shape[1]:
        return np.zeros((0, 0))
    inside = rays.mean(axis=0) if len(rays) else 0
    limits = np.concatenate([np.ones(count), np.zeros(len(rays))])
    rows = np.vstack([points - inside, rays])
    frame = find_frame(np.where(np.abs(rows) > FLATNESS, rows, 0), limits)
    if frame is None or frame.has_rays or frame.lines.size:
        raise NumericalError("the hull of some points is too thin to tell its facets")
    frame = replace(frame, blur=frame.blur + blur * float(np.finfo(np.float64).eps))
    normals = find_generators(frame, find_skeleton(frame, MAX_CORNERS)).points
    # The origin, if it is a corner, stands for the facet at infinity.
    return normals[worst_excess(normals, points - inside) > 0.5]


def _distinct(points: Floats, spacing: float) -> Ints:
    """The index of the first of each cluster of points."""
    from scipy.spatial import KDTree

    if len(points) < 2:
        return np.arange(len(points))
    # Rounding thins each cluster to a few points, so that few pairs are left to list.
    kept = np.sort(np.unique(np.round(points / spacing) + 0.0, axis=0, return_index=True)[1])
    pairs = KDTree(points[kept]).query_pairs(spacing, output_type="ndarray")
    return np.delete(kept, pairs[:, 1])
