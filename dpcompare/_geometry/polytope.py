"""Convex polyhedra in halfspace form."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import (
    Bools,
    Floats,
    as_count,
    as_floats,
    as_matrix,
    as_number,
    as_points,
    as_vector,
    unbatch,
)
from .._errors import NumericalError, ProblemError
from . import boxes
from .corners import Generators, add_generators, find_generators, find_halfspaces
from .frame import Frame, find_frame
from .hull import Skeleton, find_skeleton
from .membership import nudge_inside, row_leeways, satisfies
from .region import Region
from .tolerances import MAX_CORNERS, cancel, product
from .volume import find_volume


class _Supported(Protocol):
    def support(self, directions: Floats, /) -> Any: ...


class Polytope(Region):
    """The points with `A x ≤ b`. It may be empty, flat or unbounded, and it never changes.

    No result depends on units, offsets or the scaling of rows, beyond rounding.
    """

    def __init__(self, A: ArrayLike, b: ArrayLike) -> None:
        A, b = as_matrix(A, "A"), as_vector(b, "b", infinite=True)
        if len(A) != len(b):
            raise ProblemError(f"A has {len(A)} rows, but b has {len(b)} entries")
        if not A.shape[1]:
            raise ProblemError("A has no columns, but must have one for each axis")
        if np.isinf(b).any():
            raise ProblemError("b contains an infinity; leave out a row that limits nothing")
        self._A, self._b = A, b

    @classmethod
    def box(cls, lower: ArrayLike, upper: ArrayLike) -> Polytope:
        """The points with `lower ≤ x ≤ upper`. A side may be infinite."""
        lower = as_vector(lower, "lower", infinite=True)
        upper = as_vector(upper, "upper", infinite=True)
        if len(lower) != len(upper) or not len(lower):
            raise ProblemError(
                f"lower has {len(lower)} entries and upper has {len(upper)}, "
                "but both must have one for each axis"
            )
        for axis in np.flatnonzero((lower > upper) | (lower == np.inf) | (upper == -np.inf)):
            raise ProblemError(
                f"lower is {lower[axis]} and upper is {upper[axis]} in entry {axis + 1}, "
                "but lower must be at most upper, with a finite number in their range"
            )
        axes, b = np.eye(len(lower)), np.concatenate([upper, 0.0 - lower])
        return cls(np.vstack([axes, 0.0 - axes])[b < np.inf], b[b < np.inf])

    @classmethod
    def from_vertices(cls, points: ArrayLike) -> Polytope:
        """The convex hull of `points`, one to a row. They need not all be corners."""
        points = as_matrix(points, "points")
        return cls._generated(Generators(points, points[:0]))

    @classmethod
    def empty(cls, dimension: int) -> Polytope:
        """The set with no points."""
        return cls(np.zeros((1, as_count(dimension, "dimension"))), [-1.0])

    @property
    def A(self) -> Floats:
        """The rows of `A x ≤ b`, as given. Some may be redundant."""
        return self._A

    @property
    def b(self) -> Floats:
        """The right-hand side of `A x ≤ b`, as given."""
        return self._b

    @property
    def dimension(self) -> int:
        """The number of coordinates."""
        return int(self.A.shape[1])

    @cached_property
    def is_box(self) -> bool:
        """Internal. Whether each row limits one axis at most."""
        return bool((np.count_nonzero(self.A, axis=1) <= 1).all())

    @cached_property
    def frame(self) -> Frame | None:
        """Internal. Coordinates in which the set is solid and round; `None` if it is empty."""
        return find_frame(self.A, self.b)

    @cached_property
    def bounds(self) -> boxes.Bounds:
        """Internal. The smallest box around the set: `(lower, upper)`, or `(inf, -inf)`."""
        found = (boxes.box_bounds if self.is_box else boxes.plane_bounds)(self.A, self.b)
        if found is None:
            axes = np.eye(self.dimension)
            back, upper = np.split(self.support(np.vstack([-axes, axes])), 2)
            found = (0.0 - back if self.is_empty else np.minimum(0.0 - back, upper)), upper
        for side in found:
            side.flags.writeable = False
        return found

    @cached_property
    def leeways(self) -> Floats:
        """Internal. The share that `contains` forgives: on each axis of a box, or else each row."""
        if self.is_box:
            return boxes.box_leeways(self.bounds)
        # A set that holds 0 is not far from it, and needs no frame.
        return row_leeways(self.A, None if (self.b >= 0).all() else self.frame)

    @property
    def is_empty(self) -> bool:
        """Whether the set has no point at all. A flat set is not empty."""
        return bool(self.bounds[0][0] > self.bounds[1][0]) if self.is_box else self.frame is None

    @property
    def is_bounded(self) -> bool:
        """Whether some box holds the set."""
        if self.is_box:
            return self.is_empty or bool(np.isfinite(self.bounds).all())
        return self.frame is None or not (self.frame.has_rays or self.frame.lines.size)

    @cached_property
    def vertices(self) -> Floats:
        """The corners, one to a row; in the plane, in anticlockwise order.

        An unbounded set is more than the hull of its corners, and has none if it holds a line.
        """
        corners = np.zeros((0, self.dimension))
        if self.is_box:
            if not self.is_empty and np.isfinite(self.bounds).any(axis=0).all():
                corners = boxes.box_corners(self.bounds)
        elif self.frame is not None and not self.frame.lines.size:
            corners = self._generators.points
        if self.dimension == 2 and len(corners) > 2:
            x, y = ((corners - corners.mean(axis=0)) / np.ptp(corners, axis=0)).T
            corners = corners[np.argsort(np.arctan2(y, x))]
        return as_floats(corners, "vertices")

    @cached_property
    def volume(self) -> float:
        """Length, area or volume: 0 if empty or flat, and otherwise `inf` if unbounded."""
        if self.is_box:
            lower, upper = self.bounds
            with np.errstate(over="ignore"):
                return float(np.prod(upper - lower)) if (lower < upper).all() else 0.0
        if self.frame is None or len(self.frame.equalities):
            return 0.0
        return find_volume(self.frame, self._skeleton) if self.is_bounded else np.inf

    def contains(self, points: ArrayLike) -> Any:
        """A bool for one point `(n,)`, or an array of them for a batch `(m, n)`.

        The boundary is inside, and so is a point that misses it only by rounding.
        """
        batch, single = as_points(points, self.dimension)
        return unbatch(self._holds(batch), single)

    def support(self, direction: ArrayLike) -> Any:
        """The largest `direction · x` over the set: `-inf` if empty, `inf` if there is none.

        A batch of directions `(m, n)` gives an array.
        """
        batch, single = as_points(direction, self.dimension, "direction")
        if self.is_empty:
            return unbatch(np.full(len(batch), -np.inf), single)
        values = (batch * self._furthest(batch)).sum(axis=1)
        return unbatch(np.where(np.isnan(values), np.inf, values), single)

    def support_point(self, direction: ArrayLike) -> Floats:
        """A point of the set that attains a finite `support(direction)`."""
        batch, single = as_points(direction, self.dimension, "direction")
        if self.is_empty:
            raise ProblemError("the set is empty, so it has no support point")
        points = self._furthest(batch)
        if not np.isfinite(points).all():
            raise ProblemError("the set is unbounded along direction, so it has no support point")
        if not self.is_box:
            points = nudge_inside(self.A, self.b, points, self._solid_frame)
        return points[0] if single else points

    def section(self, fixed: Mapping[int, float]) -> Polytope:
        """The slice at `{axis: value}`, over the remaining axes. Axes count from 0."""
        if not isinstance(fixed, Mapping):
            raise ProblemError(f"section is {fixed!r}, but must map axes to values, as {{2: 0.0}}")
        axes = [as_count(axis, "a section's axis", least=0) for axis in fixed]
        if len(axes) >= self.dimension or max(axes, default=0) >= self.dimension:
            raise ProblemError(
                f"section fixes the axes {axes}, but must fix some of the axes 0 to "
                f"{self.dimension - 1} and leave at least one free"
            )
        values = np.array([as_number(fixed[axis], f"section[{axis}]") for axis in fixed])
        b = cancel(self.b - self.A[:, axes] @ values, np.abs(self.A[:, axes]) @ np.abs(values))
        return Polytope(np.delete(self.A, axes, axis=1), b)

    def corners_near(self, window: tuple[Floats, Floats]) -> Floats:
        """Internal. The corners in order, with anything far outside the window cut off."""
        lower, upper = window
        near = self.intersect(Polytope.box(2 * lower - upper, 2 * upper - lower))
        return np.empty((0, len(lower))) if near.is_empty else near.vertices

    def intersect(self, other: Polytope) -> Polytope:
        """The points in both sets."""
        self._check_partner(other)
        return Polytope(np.vstack([self.A, other.A]), np.concatenate([self.b, other.b]))

    def preimage(self, matrix: ArrayLike) -> Polytope:
        """The points that `matrix` maps into the set. It need not be square or invertible."""
        return Polytope(product(self.A, self._as_map(matrix, 0)), self.b)

    def transform(self, matrix: ArrayLike) -> Polytope:
        """The image of the set under `matrix`. It need not be square or invertible."""
        matrix = self._as_map(matrix, 1)
        if self.is_empty:
            return Polytope.empty(len(matrix))
        if (inverse := boxes.safe_inverse(matrix)) is not None:
            return self.preimage(inverse)
        return self._generated(Generators(*(product(part, matrix.T) for part in self._generators)))

    def erode(self, other: _Supported) -> Polytope:
        """The points that stay in the set when any point of `other` is added to them."""
        if isinstance(other, Region) or not hasattr(other, "support"):
            self._check_partner(other, Region)
        reach = np.asarray(other.support(self.A))
        if (reach == np.inf).any():
            return Polytope.empty(self.dimension)
        kept = reach > -np.inf
        return Polytope(self.A[kept], cancel(self.b - reach, np.abs(self.b))[kept])

    def add(self, other: Polytope) -> Polytope:
        """The Minkowski sum: every point of this set plus every point of `other`."""
        self._check_partner(other)
        if self.is_empty or other.is_empty:
            return Polytope.empty(self.dimension)
        if self.is_box and other.is_box:
            return Polytope.box(*np.add(self.bounds, other.bounds))
        return self._generated(add_generators(self._generators, other._generators))

    def __repr__(self) -> str:
        if self.is_box and self.dimension <= 6 and not self.is_empty:
            return f"Polytope.box({self.bounds[0].tolist()}, {self.bounds[1].tolist()})"
        return f"<Polytope of {len(self.b)} rows {self._summary()}>"

    def __reduce__(self) -> tuple[type[Polytope], tuple[Floats, Floats]]:
        return type(self), (self.A, self.b)

    @classmethod
    def _generated(cls, generators: Generators) -> Polytope:
        if not generators.points.size:
            return cls.empty(generators.points.shape[1])
        return cls(*find_halfspaces(generators))

    @property
    def _solid_frame(self) -> Frame:
        if self.frame is None:
            raise NumericalError("a polytope is within rounding of being empty")
        return self.frame

    @cached_property
    def _skeleton(self) -> Skeleton:
        return find_skeleton(self._solid_frame, MAX_CORNERS)

    @cached_property
    def _generators(self) -> Generators:
        if self.is_box:
            return Generators(*boxes.box_generators(self.bounds))
        points, rays = find_generators(self._solid_frame, self._skeleton)
        return Generators(nudge_inside(self.A, self.b, points, self._solid_frame), rays)

    def _holds(self, points: Floats) -> Bools:
        if self.is_box:
            return boxes.box_holds(self.bounds, self.leeways, points)
        return satisfies(self.A, self.b, points, self.leeways)

    def _furthest(self, directions: Floats) -> Floats:
        if self.is_box:
            return boxes.box_furthest(self.bounds, directions)
        return self._solid_frame.furthest(directions)

    def _check_partner(self, other: object, kind: type[Region] | None = None) -> None:
        if not isinstance(other, Region) or not isinstance(other, kind or Polytope):
            raise ProblemError(f"other is a {type(other).__name__}, but must be a Polytope")
        if other.dimension != self.dimension:
            raise ProblemError(
                f"other has {other.dimension} axes, but this set has {self.dimension}"
            )

    def _as_map(self, matrix: ArrayLike, side: int) -> Floats:
        matrix = as_matrix(matrix, "matrix")
        if matrix.shape[side] != self.dimension or not matrix.size:
            raise ProblemError(
                f"matrix is {len(matrix)}×{matrix.shape[1]}, but must have {self.dimension} "
                f"{('rows', 'columns')[side]}, one for each axis of the set"
            )
        return matrix
