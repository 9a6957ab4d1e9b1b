"""Closed forms, which need no linear program: boxes, bounds in the plane, invertible maps."""

import numpy as np

from .._arrays import Bools, Floats
from .._errors import LimitError
from .tolerances import FLATNESS, MAX_CORNERS, MAX_ENTRIES, balance_rows, cancel, leeway

Bounds = tuple[Floats, Floats]

# Bounds in the plane come from all pairs of rows, up to this many rows.
MAX_PAIRED_ROWS = 100
# A map is inverted only up to this condition number, in the units that suit it best.
MAX_CONDITION = 1e6


def no_bounds(dimension: int) -> Bounds:
    """The bounds of an empty set."""
    return np.full(dimension, np.inf), np.full(dimension, -np.inf)


def box_bounds(A: Floats, b: Floats) -> Bounds:
    """The sides of a set whose rows each limit one axis at most."""
    upper, lower = no_bounds(A.shape[1])
    row, axis = np.nonzero(A)
    slopes = A[row, axis]
    with np.errstate(over="ignore"):
        sides = b[row] / slopes + 0.0
    np.minimum.at(upper, axis[slopes > 0], sides[slopes > 0])
    np.maximum.at(lower, axis[slopes < 0], sides[slopes < 0])
    with np.errstate(over="ignore", invalid="ignore"):
        widths = upper - lower
    allowed = 2 * FLATNESS * np.minimum(np.abs(lower), np.abs(upper))
    if not (widths >= -allowed).all() or (np.delete(b, row) < 0).any():
        return no_bounds(A.shape[1])
    return np.where(widths < allowed, upper, lower), upper


def box_leeways(bounds: Bounds) -> Floats:
    """The `leeway` of each axis."""
    lower, upper = bounds
    with np.errstate(all="ignore"):
        return leeway(upper / 2 - lower / 2, np.abs(lower / 2 + upper / 2))


def forgiving_bounds(bounds: Bounds, leeways: Floats) -> Bounds:
    """The box, with the points that are outside it only by rounding."""
    lower, upper = bounds
    return lower * (1 - 2 * leeways * np.sign(lower)), upper * (1 + 2 * leeways * np.sign(upper))


def box_holds(bounds: Bounds, leeways: Floats, points: Floats) -> Bools:
    """For each point, whether it is in the box, or outside only by rounding."""
    lower, upper = forgiving_bounds(bounds, leeways)
    if len(points) <= len(lower):
        return np.asarray(((points >= lower) & (points <= upper)).all(axis=1))
    inside = np.ones(len(points), np.bool_)
    for column, least, most in zip(points.T, lower, upper, strict=True):
        inside &= (column >= least) & (column <= most)
    return inside


def box_furthest(bounds: Bounds, directions: Floats) -> Floats:
    """For each direction, a point of a box that is furthest along it. It may be infinite."""
    lower, upper = bounds
    level = np.clip(0, lower, upper)
    return np.where(directions > 0, upper, np.where(directions < 0, lower, level))


def box_corners(bounds: Bounds) -> Floats:
    """The corners of a box that has a finite side on each axis."""
    sides = [np.unique(pair[np.isfinite(pair)]) for pair in np.column_stack(bounds)]
    wide = [axis for axis, side in enumerate(sides) if len(side) == 2]
    if 2 ** len(wide) > min(MAX_CORNERS, MAX_ENTRIES // len(sides)):
        raise LimitError(f"a box has 2^{len(wide)} vertices, which is too many to list")
    numbers = np.arange(2 ** len(wide))
    corners = np.tile([side[0] for side in sides], (len(numbers), 1))
    for bit, axis in enumerate(wide):
        corners[:, axis] = sides[axis][(numbers >> bit) & 1]
    return corners


def box_generators(bounds: Bounds) -> tuple[Floats, Floats]:
    """Points and rays that make up any box that is not empty."""
    lower, upper = bounds
    axes = np.eye(len(lower))
    rays = np.vstack([axes[upper == np.inf], -axes[lower == -np.inf]])
    free = np.isinf(lower) & np.isinf(upper)
    return box_corners((np.where(free, 0, lower), upper)), rays


def plane_bounds(A: Floats, b: Floats) -> Bounds | None:
    """The bounds of a polygon, by eliminating each axis in turn. `None` if they are in doubt."""
    if A.shape[1] != 2 or len(A) > MAX_PAIRED_ROWS:
        return None
    table = np.column_stack(balance_rows(A, b))
    upper, lower = no_bounds(2)
    for axis in range(2):
        rates, rest = table[:, 1 - axis], table[:, [axis, 2]]
        rising, falling = rates > 0, rates < 0
        with np.errstate(all="ignore"):
            above = rest[rising, None] * -rates[falling, None]
            below = rest[falling] * rates[rising, None, None]
            pairs = cancel(above + below, np.abs(above)).reshape(-1, 2)
            slopes, limits = np.vstack([pairs, rest[rates == 0]]).T
            sides = limits / slopes + 0.0
        upper[axis] = sides.min(where=slopes > 0, initial=np.inf)
        lower[axis] = sides.max(where=slopes < 0, initial=-np.inf)
        if not lower[axis] < upper[axis] or (limits[slopes == 0] < 0).any():
            return None
    return lower, upper


def safe_inverse(matrix: Floats) -> Floats | None:
    """The inverse of `matrix`, if it has one that rounding leaves accurate."""
    if matrix.shape[0] != matrix.shape[1] or not np.linalg.slogdet(matrix).sign:
        return None
    inverse = np.linalg.inv(matrix).astype(np.float64)
    with np.errstate(all="ignore"):
        growth = np.abs(inverse) @ np.abs(matrix)
    if not np.isfinite(growth).all() or np.abs(np.linalg.eigvals(growth)).max() > MAX_CONDITION:
        return None
    return cancel(inverse, growth @ np.abs(inverse) / 100)
