"""Polytopes inside convex sets that are known only by their extreme points."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._arrays import Bools, Floats, Ints
from ..._errors import LimitError, NumericalError, ProblemError
from ..._geometry.polytope import Polytope
from ..._geometry.region import Region
from .margins import FLAT, OUTLINE

# The most directions asked of a set, by its dimension. A hull's facets multiply with each axis.
MAX_QUERIES = {1: 2, 2: 600, 3: 1200, 4: 1600, 5: 800, 6: 400}
MAX_OUTLINE_DIMENSION = max(MAX_QUERIES)
# A hull with this many corners is final if its last round added less than this share of its volume.
MANY_CORNERS, SETTLED = 200, 1e-3


@dataclass(frozen=True, eq=False)
class Hull:
    """The convex hull of `points`. It is `A x ≤ b`, unless it is flat and `volume` is 0."""

    points: Floats
    A: Floats
    b: Floats
    volume: float

    @classmethod
    def flat(cls, points: Floats) -> Hull:
        """A hull with no inside."""
        return cls(points, np.zeros((1, points.shape[1])), np.array([-1.0]), 0.0)

    def holds(self, batch: Floats) -> Bools:
        """Which points lie strictly inside."""
        pieces = np.array_split(batch, 1 + len(batch) * len(self.b) // 2_000_000)
        return np.concatenate([(piece @ self.A.T < self.b).all(axis=1) for piece in pieces])


class ImplicitRegion(Region):
    """Internal. An inner set with no list of facets, which is drawn and measured from inside."""

    @abstractmethod
    def hulls(self) -> Iterator[Hull]:
        """Ever larger hulls inside the set, which is not empty. They are always the same."""

    @cached_property
    def outline(self) -> Hull:
        """Internal. The largest of the hulls."""
        if self.dimension > MAX_OUTLINE_DIMENSION:
            raise LimitError(
                f"the set has {self.dimension} axes, but a volume or an outline takes at most "
                f"{MAX_OUTLINE_DIMENSION}: take a section first"
            )
        *_, last = self.hulls()
        return last

    def corners_near(self, window: tuple[Floats, Floats]) -> Floats:
        """Internal. As for a polytope, of one inside the set."""
        return as_polytope(self).corners_near(window)


def as_polytope(region: Region) -> Polytope:
    """Internal. A polytope that errs on the region's own side, for plots and saved runs.

    A polytope, and so every outer set, passes through. An inner set gives a polytope inside it,
    cut off far out if the set is unbounded.
    """
    if isinstance(region, Polytope):
        return region
    if not isinstance(region, ImplicitRegion):
        raise ProblemError(f"region is a {type(region).__name__}, but must come from a solver")
    if region.is_empty:
        return Polytope.empty(region.dimension)
    return Polytope.from_vertices(region.outline.points)


def trace(extremes: Callable[[Floats], Floats], units: Floats) -> Iterator[Hull]:
    """Ever larger hulls of a bounded convex set, whose `extremes` lie along rows of directions.

    Each round pushes out the last hull's largest facets, until that gains little or the queries
    run out. `units` is a typical length on each axis, to tell what is flat.
    """
    from scipy.spatial import ConvexHull, QhullError

    points, axes = _span(extremes, units)
    rank, dimension = axes.shape
    if rank == dimension == 1:
        ends = np.array([points.max(), -points.min()])
        yield Hull(points, np.array([[1.0], [-1.0]]), ends, float(ends.sum()))
        return
    if rank <= 1:
        yield Hull.flat(points)
        return
    # In the coordinates `(x − center) @ whiten` the set is about as wide as the unit ball.
    center = points.mean(axis=0)
    _, spread, turn = np.linalg.svd((points - center) / units @ axes.T, full_matrices=False)
    whiten = (axes / units).T @ turn.T / spread * np.sqrt(len(points) / rank)
    left, last_volume = MAX_QUERIES[rank], 0.0
    asked: set[bytes] = set()
    while True:
        try:
            hull = ConvexHull((points - center) @ whiten, qhull_options="Qt Q12")
        except QhullError:
            if not asked:
                raise NumericalError("the outline of a set could not be traced") from None
            return  # The last hull stands.
        normals, offsets = hull.equations[:, :-1], -hull.equations[:, -1]
        points, rows = points[hull.vertices], normals @ whiten.T
        if rank < dimension:
            yield Hull.flat(points)
        else:
            volume = float(hull.volume / abs(np.linalg.det(whiten)))
            yield Hull(points, rows, offsets + rows @ center, volume)
        if not left or (len(points) > MANY_CORNERS and hull.volume < (1 + SETTLED) * last_volume):
            return
        last_volume = hull.volume
        sizes = np.abs(np.linalg.det(hull.points[hull.simplices] - hull.points.mean(axis=0)))
        chosen = _unasked(normals, np.argsort(-sizes), asked, min(left, max(len(points), 16)))
        if not len(chosen):
            return
        left -= len(chosen)
        chosen = chosen[tour(normals[chosen])]
        found = extremes(rows[chosen])
        gains = ((found - center) * rows[chosen]).sum(axis=1) - offsets[chosen]
        points = np.vstack([points, found[gains > OUTLINE]])


def tour(directions: Floats) -> list[int]:
    """An order in which each unit vector is near the last, so that warm starts pay."""
    closeness = directions @ directions.T
    order = [0] if len(directions) else []
    while len(order) < len(directions):
        closeness[:, order[-1]] = -np.inf
        order.append(int(closeness[order[-1]].argmax()))
    return order


def _unasked(normals: Floats, order: Ints, asked: set[bytes], count: int) -> Ints:
    """The first `count` facets in `order` whose normals are new. They are added to `asked`."""
    keys = np.round(normals * 1e7).astype(np.int64)
    chosen: list[int] = []
    for facet in order:
        if len(chosen) == count:
            break
        if keys[facet].tobytes() not in asked:
            asked.add(keys[facet].tobytes())
            chosen.append(facet)
    return np.array(chosen, dtype=np.int64)


def _span(extremes: Callable[[Floats], Floats], units: Floats) -> tuple[Floats, Floats]:
    """Points that span the set, and orthonormal rows along which it has width, in `units`."""
    wide: list[Floats] = []
    thin: list[Floats] = []
    points = []
    for known in range(len(units)):
        direction = np.linalg.svd([*wide, *thin])[2][-1] if known else np.eye(len(units))[0]
        points += list(extremes(np.array([direction, -direction]) / units))
        chord = (points[-2] - points[-1]) / units
        if direction @ chord > FLAT:
            wide.append(chord / np.linalg.norm(chord))
        else:
            thin.append(direction)
    axes = np.linalg.qr(np.reshape(wide, (-1, len(units))).T)[0].T
    return np.array(points), axes
