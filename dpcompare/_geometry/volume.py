"""The volume of a polytope, from its skeleton.

A face of dimension `k` is a union of pyramids from one of its corners, the apex, over those of its
own facets that miss the apex. Each has the volume `height × base / k`. All faces of one dimension
are treated at once. No second hull is needed, which would fail on facets with many corners.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import Ints
from .._errors import LimitError
from .corners import find_corners
from .frame import Frame
from .hull import Skeleton, row_keys
from .tolerances import MAX_ENTRIES

# If undoing the shrinkage moves a corner further than this, faces might fold over each other.
SAFE_MOVE = 1e-5


class _Level(NamedTuple):
    """The faces of one dimension, and each pyramid as a face here and a base one level down."""

    apexes: Ints
    faces: Ints
    bases: Ints


def find_volume(frame: Frame, skeleton: Skeleton) -> float:
    """The volume of a solid, bounded set: exact, or that of its shrunken skeleton."""
    shrunk = skeleton.corners[:, :-1] / skeleton.corners[:, -1:]
    corners, exact, _ = find_corners(frame, skeleton)
    if len(corners) < len(shrunk) or not exact.all() or np.abs(corners - shrunk).max() > SAFE_MOVE:
        corners = shrunk
    levels, anchors = _pyramids(skeleton.bases)
    volumes, spans = np.ones(len(anchors)), np.zeros((len(anchors), 0, corners.shape[1]))
    for dimension, (apexes, faces, bases) in enumerate(reversed(levels), start=1):
        rises, span = corners[apexes[faces]] - corners[anchors[bases]], spans[bases]
        for _ in range(2):  # Gram–Schmidt needs a second pass to be accurate.
            rises -= np.einsum("pk,pkn->pn", np.einsum("pkn,pn->pk", span, rises), span)
        heights = np.linalg.norm(rises, axis=1)
        pieces = heights * volumes[bases] / dimension
        # A face's directions are those of its largest pyramid, which rounding affects least.
        order = np.lexsort((pieces, faces))
        largest = np.zeros(len(apexes), np.int64)
        largest[faces[order]] = order
        upward = rises[largest] / np.maximum(heights[largest], 1e-300)[:, None]
        spans = np.concatenate([span[largest], upward[:, None]], axis=1)
        volumes, anchors = np.bincount(faces, pieces, len(apexes)).astype(np.float64), apexes
    with np.errstate(over="ignore"):  # The axes of a solid set's frame form a triangular matrix.
        return float(volumes[0] * np.abs(frame.axes.diagonal()).prod())


def _pyramids(meeting: Ints) -> tuple[list[_Level], Ints]:
    """The levels from the whole polytope down to its edges, and the corners at the bottom."""
    count, dimension = meeting.shape
    keys = row_keys(int(meeting.max()) + 1)
    # Each corner of each face, as two parallel arrays; and each face's name and apex.
    corner, face = np.arange(count), np.zeros(count, np.int64)
    names, apexes = np.zeros(1, np.uint64), np.zeros(1, np.int64)
    levels = []
    for _ in range(dimension):
        if len(corner) * dimension**2 > 4 * MAX_ENTRIES:
            raise LimitError(
                f"a polytope with {count:,} corners in {dimension} dimensions has too many faces "
                "for an exact volume; take a section of it first"
            )
        rows = meeting[corner]
        misses_apex = (rows[:, :, None] != meeting[apexes[face]][:, None, :]).all(axis=2)
        member, slot = np.nonzero(misses_apex)
        corner, parent = corner[member], face[member]
        names, first, face = np.unique(
            names[parent] + keys[rows[member, slot]], return_index=True, return_inverse=True
        )
        pyramids = np.unique(parent * len(names) + face)
        levels.append(_Level(apexes, *divmod(pyramids, len(names))))
        # A base that several faces share is listed once.
        once = parent == parent[first][face]
        apexes, corner, face = corner[first], corner[once], face[once]
    return levels, apexes
