"""Which facets of `rows @ z ≤ 1` meet at each corner: the convex hull of the rows, checked.

Hull codes fail where many facets meet in one corner, or nearly do. So each facet first moves
inwards by its own tiny random amount. That leaves exactly `n` facets at each corner, keeps every
normal as it was, and can only shrink the set. Qhull is tried first, and cdd if Qhull fails.
"""

import math
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats, Ints
from .._errors import LimitError, NumericalError
from .frame import Frame
from .tolerances import BLOCK, HULL_ERROR, SHRINKAGES

# Above this dimension a corner costs so much more that fewer of them are allowed.
PLAIN_DIMENSION = 6
# A hull that cannot have more corners than this is built in one go.
SMALL_HULL = 20_000
# A stage of a larger hull may be forecast to pass the limit on corners by this factor.
OVERSHOOT = 3
# A corner costs Qhull about this many times as much when it merges facets.
MERGING_COST = 10
# cdd is slow and cannot be stopped, so it only gets hulls that cannot have more corners than this.
CDD_CORNERS = 100_000


@dataclass(frozen=True, eq=False)
class Skeleton:
    """The corners of `rows @ z ≤ offsets`, where each offset is just below 1."""

    offsets: Floats
    bases: Ints
    """For each corner, the `n` rows that meet there. `len(rows)` stands for infinity."""
    corners: Floats
    """For each corner, `(z, 1)` scaled to `‖z‖ = 1`. A last entry of 0 makes `z` a ray."""

    @property
    def facets(self) -> Ints:
        """The rows that are not redundant."""
        used = np.unique(self.bases)
        return used[used < len(self.offsets)]

    @property
    def neighbours(self) -> Ints:
        """The pairs of facets that meet, one pair to a row."""
        count = len(self.offsets) + 1
        first, second = np.triu_indices(self.bases.shape[1], 1)
        bases = np.sort(self.bases, axis=1)
        pairs = np.column_stack(
            divmod(np.unique(bases[:, first] * count + bases[:, second]), count)
        )
        return pairs[pairs[:, 1] < len(self.offsets)]


def find_skeleton(frame: Frame, max_corners: int) -> Skeleton:
    """The checked skeleton of a set in its frame. `LimitError` if it has too many corners."""
    count, dimension = frame.rows.shape
    if dimension == 0:
        return Skeleton(np.ones(count), np.zeros((1, 0), np.int64), np.ones((1, 1)))
    limit = max(int(max_corners * min(1, PLAIN_DIMENSION / dimension) ** 3), dimension + 1)
    for offsets, points, hull in _attempts(frame, limit):
        if _is_whole(points, *hull, HULL_ERROR * (1 - offsets.max())):
            return Skeleton(offsets, *hull)
    raise NumericalError(
        f"neither Qhull nor cdd gave a sound hull of {count:,} rows in {dimension} dimensions"
    )


def worst_excess(points: Floats, rows: Floats) -> Floats:
    """The largest entry in each row of `points @ rows.T`, without forming all of it."""
    size, columns = max(1, BLOCK // len(rows)), np.ascontiguousarray(rows.T)
    starts = range(0, max(len(points), 1), size)
    return np.concatenate([(points[at : at + size] @ columns).max(axis=1) for at in starts])


def row_keys(count: int) -> NDArray[np.uint64]:
    """Random keys. Their sum, which wraps around, names a set of rows."""
    return np.random.default_rng(0).integers(2**64, size=count, dtype=np.uint64)


_Hull = tuple[Ints, Floats]


def _attempts(frame: Frame, limit: int) -> Iterator[tuple[Floats, Floats, _Hull]]:
    """Unchecked hulls, with the offsets and the points that each is for, the likeliest first."""
    count, dimension = frame.rows.shape
    rng = np.random.default_rng(0)

    def shrunk(shrinkage: float) -> tuple[Floats, Floats]:
        offsets: Floats = np.ones(count) - rng.uniform(shrinkage, 2 * shrinkage, count)
        infinity = np.zeros((int(frame.has_rays), dimension))
        return offsets, np.vstack([frame.rows / offsets[:, None], infinity])

    # Merging is slow, but moving the facets cannot part those that meet at infinity.
    is_merging_early = frame.has_rays or _most_corners(count, dimension) <= SMALL_HULL
    for group in [(False, True)] if is_merging_early else [(False,), (True,)]:
        for offsets, points in map(shrunk, SHRINKAGES):
            for merges in group:
                if (hull := _by_qhull(points, limit, merges)) is not None:
                    yield offsets, points, hull
    if not frame.has_rays and _most_corners(count, dimension) <= min(limit, CDD_CORNERS):
        for offsets, points in map(shrunk, SHRINKAGES):
            if (hull := _by_cdd(frame.rows, offsets)) is not None:
                yield offsets, points, hull


def _by_qhull(points: Floats, limit: int, merges: bool) -> _Hull | None:
    """Qhull cannot be stopped once it runs, so a hull that may be huge is grown in stages."""
    count, dimension = points.shape
    if dimension == 1:  # Qhull takes no line, whose hull is its two ends.
        bases = np.array([[points.argmax()], [points.argmin()]])
        return bases, np.array([[1.0, points.max()], [-1.0, -points.min()]])
    from scipy.spatial import ConvexHull, QhullError

    options = "Qt Q5" if merges else "Qt Q5 Q0"
    limit = max(limit // MERGING_COST, dimension + 1) if merges else limit
    taken, corners, allowed = dimension + 1, dimension + 1, min(SMALL_HULL, OVERSHOOT * limit)
    while corners <= limit:
        # Forecast that the corners grow in step with the most that there could be.
        room = allowed * _most_corners(taken, dimension) // corners
        fits = bisect_right(
            range(count + 1), room, taken, key=lambda k: _most_corners(k, dimension)
        )
        taken = max(fits - 1, taken + 1)
        stop = f" TA{taken - dimension - 1}" if taken < count else ""
        try:
            hull = ConvexHull(points, qhull_options=options + stop)
        except QhullError:
            return None
        corners, allowed = len(hull.simplices), OVERSHOOT * limit
        planes = hull.equations * np.append(np.ones(dimension), -1)
        if corners <= limit and (not stop or _holds_all(points, planes, hull.vertices, taken)):
            return hull.simplices.astype(np.int64), planes
    raise LimitError(
        f"a polytope of {count:,} rows in {dimension} dimensions has more than {limit:,} corners"
    )


def _holds_all(points: Floats, planes: Floats, used: Ints, taken: int) -> bool:
    """Whether a hull that was allowed `taken` points ended before it ran out of them."""
    if len(used) == taken:
        return False
    return bool(_excess(points, planes) <= HULL_ERROR * SHRINKAGES[0])


def _by_cdd(rows: Floats, offsets: Floats) -> _Hull | None:
    """cdd copes with many facets at a corner, but silently loses detail as fine as the shrinkage.

    So it finds the corners of the set as it is, and then how each splits, under magnification.
    """
    magnified = (offsets - 1) / (1 - offsets).max()
    bases = [
        meeting[part]
        for meeting in _cdd_corners(rows, np.ones(len(rows)))
        for part in _cdd_corners(rows[meeting], magnified[meeting])
    ]
    if not bases or any(len(basis) != rows.shape[1] for basis in bases):
        return None
    try:
        corners = np.linalg.solve(rows[np.array(bases)], offsets[np.array(bases), None])[..., 0]
    except np.linalg.LinAlgError:
        return None
    planes = np.column_stack([corners, np.ones(len(corners))])
    return np.array(bases), planes / np.linalg.norm(corners, axis=1)[:, None]


def _cdd_corners(A: Floats, b: Floats) -> list[Ints]:
    """The rows that meet at each corner of `A x ≤ b`; nothing if cdd gives up, or is not there."""
    try:
        import cdd
    except ImportError:
        return []

    table = np.column_stack([b, -A]).tolist()
    try:
        found = cdd.polyhedron_from_matrix(
            cdd.matrix_from_array(table, rep_type=cdd.RepType.INEQUALITY)
        )
    except RuntimeError:
        return []
    # cdd adds a last row for infinity, which only the rays meet.
    return [np.array(sorted(rows)) for rows in cdd.copy_incidence(found) if len(b) not in rows]


def _most_corners(facets: int, dimension: int) -> int:
    """McMullen's upper bound on the corners of a polytope."""
    low, high = dimension // 2, (dimension + 1) // 2
    return math.comb(facets - high, low) + math.comb(facets - low - 1, high - 1)


def _excess(points: Floats, planes: Floats) -> float:
    """How far the worst corner lies outside a row, as a share of the row's slack."""
    excess = worst_excess(planes, np.column_stack([points, -np.ones(len(points))]))
    return float((excess / _error_scale(planes)).max())


def _error_scale(planes: Floats) -> Floats:
    # Far corners and rays are judged by their direction.
    scale: Floats = np.maximum(planes[:, -1], 1e-3)
    return scale


def _is_whole(points: Floats, bases: Ints, planes: Floats, tolerance: float) -> bool:
    """Whether each corner lies on its own facets and inside the others, and no corner is missing.

    The corners of a polytope are connected by its edges, so if every edge that leaves a listed
    corner ends in another, all are listed.
    """
    gaps = np.einsum("cfn,cn->cf", points[bases], planes[:, :-1]) - planes[:, -1:]
    on_facets = (np.abs(gaps).max(axis=1) <= tolerance * _error_scale(planes)).all()
    keys = row_keys(len(points))[bases]
    edges = np.sort((keys.sum(axis=1, keepdims=True) - keys).ravel())
    closed = len(edges) % 2 == 0 and (edges[::2] == edges[1::2]).all()
    return bool(on_facets and closed and _excess(points, planes) <= tolerance)
