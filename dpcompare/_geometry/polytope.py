"""Convex polyhedra in halfspace form."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, as_floats, as_matrix, as_points, as_vector, unbatch
from .._errors import ProblemError
from .linear_program import LinearProgram
from .region import Region


class Polytope(Region):
    """The points with `A x ≤ b`. It may be empty, flat or unbounded."""

    def __init__(self, A: ArrayLike, b: ArrayLike) -> None:
        self._A, self._b = as_matrix(A, "A"), as_vector(b, "b")
        if len(self._A) != len(self._b):
            raise ProblemError(f"A has {len(self._A)} rows, but b has {len(self._b)} entries")

    @classmethod
    def box(cls, lower: ArrayLike, upper: ArrayLike) -> "Polytope":
        """The points with `lower ≤ x ≤ upper`. A side may be infinite."""
        lower = as_vector(lower, "lower", infinite=True)
        upper = as_vector(upper, "upper", infinite=True)
        if len(lower) != len(upper):
            raise ProblemError(f"lower has {len(lower)} entries, but upper has {len(upper)}")
        if (lower > upper).any():
            raise ProblemError("lower is above upper")
        axes, b = np.eye(len(lower)), np.concatenate([upper, -lower])
        return cls(np.vstack([axes, -axes])[b < np.inf], b[b < np.inf])

    @classmethod
    def empty(cls, dimension: int) -> "Polytope":
        """The set with no points."""
        return cls(np.zeros((1, dimension)), [-1.0])

    @classmethod
    def from_vertices(cls, points: ArrayLike) -> "Polytope":
        """The convex hull of `points`, one to a row."""
        import cdd

        points = as_matrix(points, "points")
        rows = np.column_stack([np.ones(len(points)), points])
        matrix = cdd.matrix_from_array(rows, rep_type=cdd.RepType.GENERATOR)
        found = cdd.copy_inequalities(cdd.polyhedron_from_matrix(matrix))
        rows = np.array(found.array)
        rows = np.vstack([rows, -rows[sorted(found.lin_set)]])
        return cls(-rows[:, 1:], rows[:, 0])

    @property
    def A(self) -> Floats:
        """The rows of `A x ≤ b`, as given."""
        return self._A

    @property
    def b(self) -> Floats:
        """The right-hand side of `A x ≤ b`, as given."""
        return self._b

    @property
    def dimension(self) -> int:
        return int(self.A.shape[1])

    @cached_property
    def is_box(self) -> bool:
        """Internal. Whether each row limits one axis at most."""
        return bool((np.count_nonzero(self.A, axis=1) <= 1).all())

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        """Internal. The smallest box around the set; `(inf, -inf)` if it is empty."""
        n = self.dimension
        lower, upper = np.full(n, -np.inf), np.full(n, np.inf)
        if (self.b[~self.A.any(axis=1)] < 0).any():
            return upper, lower
        if not self.is_box:
            return -self.support(-np.eye(n)), self.support(np.eye(n))
        row, axis = np.nonzero(self.A)
        slope = self.A[row, axis]
        np.minimum.at(upper, axis[slope > 0], (self.b[row] / slope)[slope > 0])
        np.maximum.at(lower, axis[slope < 0], (self.b[row] / slope)[slope < 0])
        return (
            (np.full(n, np.inf), np.full(n, -np.inf)) if (lower > upper).any() else (lower, upper)
        )

    @property
    def is_empty(self) -> bool:
        return bool(self.bounds[0][0] == np.inf)

    @property
    def is_bounded(self) -> bool:
        """Whether some box holds the set."""
        return self.is_empty or bool(np.isfinite(self.bounds).all())

    @cached_property
    def vertices(self) -> Floats:
        """The corners, one to a row; in the plane, in anticlockwise order."""
        import cdd

        if self.is_empty:
            return np.zeros((0, self.dimension))
        rows = np.column_stack([self.b, -self.A])
        matrix = cdd.matrix_from_array(rows, rep_type=cdd.RepType.INEQUALITY)
        found = np.array(cdd.copy_generators(cdd.polyhedron_from_matrix(matrix)).array)
        points = found[found[:, 0] == 1, 1:]
        if self.dimension == 2:
            points = points[np.argsort(np.arctan2(*(points - points.mean(axis=0)).T[::-1]))]
        return as_floats(points, "vertices")

    @cached_property
    def volume(self) -> float:
        from scipy.spatial import ConvexHull

        lower, upper = self.bounds
        if (lower >= upper).any():
            return 0.0
        if self.is_box or not self.is_bounded:
            return float(np.prod(upper - lower))
        if np.linalg.matrix_rank(self.vertices - self.vertices[0]) < self.dimension:
            return 0.0
        return float(ConvexHull(self.vertices).volume)

    def contains(self, points: ArrayLike) -> Any:
        batch, single = as_points(points, self.dimension)
        slack = 1e-12 * (np.abs(batch) @ np.abs(self.A).T + np.abs(self.b))
        return unbatch((batch @ self.A.T <= self.b + slack).all(axis=1), single)

    def support(self, direction: ArrayLike) -> Any:
        batch, single = as_points(direction, self.dimension, "direction")
        if self.is_box:
            if self.is_empty:
                return unbatch(np.full(len(batch), -np.inf), single)
            corner = np.where(batch > 0, self.bounds[1], np.where(batch < 0, self.bounds[0], 0))
            return unbatch((batch * corner).sum(axis=1), single)
        program = self._program()
        return unbatch(np.array([program.maximize(each)[0] for each in batch]), single)

    def support_point(self, direction: ArrayLike) -> Floats:
        point = self._program().maximize(as_vector(direction, "direction"))[1]
        if point is None:
            raise ProblemError("the set is empty, or unbounded in this direction")
        return point

    def _program(self) -> LinearProgram:
        norms = np.linalg.norm(self.A, axis=1)
        norms[norms == 0] = 1
        return LinearProgram(self.A / norms[:, None], self.b / norms)

    def section(self, fixed: Mapping[int, float]) -> "Polytope":
        axes = list(fixed)
        shift = self.A[:, axes] @ np.array(list(fixed.values()), dtype=float)
        return Polytope(np.delete(self.A, axes, axis=1), self.b - shift)

    def intersect(self, other: "Polytope") -> "Polytope":
        """The points in both sets."""
        return Polytope(np.vstack([self.A, other.A]), np.concatenate([self.b, other.b]))

    def preimage(self, matrix: ArrayLike) -> "Polytope":
        """The points that `matrix` maps into the set."""
        return Polytope(self.A @ as_matrix(matrix, "matrix"), self.b)

    def transform(self, matrix: ArrayLike) -> "Polytope":
        """The image of the set under `matrix`."""
        return Polytope.from_vertices(self.vertices @ as_matrix(matrix, "matrix").T)

    def erode(self, other: Any) -> "Polytope":
        """The points that stay in the set when any point of `other` is added."""
        return Polytope(self.A, self.b - other.support(self.A))

    def add(self, other: "Polytope") -> "Polytope":
        """The Minkowski sum."""
        if self.is_empty or other.is_empty:
            return Polytope.empty(self.dimension)
        sums = self.vertices[:, None] + other.vertices
        return Polytope.from_vertices(sums.reshape(-1, self.dimension))
