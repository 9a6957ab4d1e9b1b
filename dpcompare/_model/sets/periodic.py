"""States that wrap round, such as angles, and sets repeated along them."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from ..._arrays import Bools, Floats
from ..._errors import ProblemError
from ..._formula.graph import Formula, apply, substitute, variable, variables_in
from ..._geometry.polytope import Polytope
from ..._messages import listed, quoted, suggestion
from .state_set import Piece, StateSet

# For each state, the range round which it wraps, or None.
Periods = Sequence[tuple[float, float] | None]

# Ends that are within this share of a period count as meeting.
_ROUNDING = 1e-12


def periodic_axes(periodic: Sequence[str], names: Sequence[str], states: int) -> list[int]:
    """The axes of the states in `periodic`, each given by its name or as `x1`, `x2`, and so on."""
    numbered = [f"x{axis + 1}" for axis in range(states if periodic else 0)]
    axes: list[int] = []
    for name in periodic:
        found = {axis for row in (names, numbered) for axis, each in enumerate(row) if each == name}
        if len(found) > 1:
            raise ProblemError(f"periodic has {quoted(name)}, which names more than one state")
        if not found:
            raise ProblemError(
                f"periodic has {quoted(name)}, which is no state{suggestion(name, names)} "
                f"The states are {listed(names or numbered)}"
            )
        axes += found
    return axes


def periods_of(axes: Iterable[int], safe: Sequence[StateSet]) -> Periods:
    """The range that the sides of the safe set give each of `axes`, the same at every step."""
    periods: list[tuple[float, float] | None] = [None] * safe[0].dimension
    for axis in axes:
        ranges = {_sides(piece.polytope, axis)[1] for each in set(safe) for piece in each.pieces}
        low, high = periods[axis] = ranges.pop()
        if ranges or not 0 < high - low < math.inf:
            raise ProblemError(
                f"periodic state {axis + 1} wraps round its range in safe, so safe must give it "
                "a finite lower side and a greater upper side, the same at every step"
            )
    return tuple(periods)


def wrap(points: Floats, periods: Periods) -> Floats:
    """`points`, with each periodic state in its range. One that is there already is untouched."""
    if not any(periods):
        return points
    wrapped = np.array(points)
    for axis, period in enumerate(periods):
        if period:
            (low, high), column = period, wrapped[..., axis]
            outside = ((column < low) | (column > high)) & np.isfinite(column)
            column[outside] = np.minimum(low + (column[outside] - low) % (high - low), high)
    return wrapped


def unrolled(region: StateSet, periods: Periods) -> StateSet:
    """`region`, repeated so that it is right for points up to one period outside their range.

    A piece that is no wider than the period may lie anywhere, across the seam too. Any other is
    read on the range. No face is left where a set spans the period, or boxes meet at the seam.
    """
    for axis, period in enumerate(periods):
        if period:
            copies = [copy for piece in region.pieces for copy in _copies(piece, axis, *period)]
            region = StateSet(region.dimension, _joined(copies, axis, *period))
    return region


def _copies(piece: Piece, axis: int, low: float, high: float) -> list[Piece]:
    period, x = high - low, variable("x", axis)
    A, b = piece.polytope.A, piece.polytope.b
    start, end = (float(side[axis]) for side in piece.bounds)
    if start > end:
        return []
    sides, (first, last) = _sides(piece.polytope, axis)
    is_slanted, is_curved = A[~sides, axis].any(), x.value in variables_in(piece.curves)
    slack = _ROUNDING * period
    covers = first <= low + slack and last >= high - slack
    is_whole = covers or (not is_curved and period - slack <= last - first < math.inf)
    if is_whole and not is_slanted and (not is_curved or end - start >= period - slack):
        wrapped = _replaced(piece.curves, x, low + apply("mod", x - low, period))
        return [Piece(Polytope(A[~sides], b[~sides]), wrapped)]
    if end - start > period + slack:
        start, end, along = max(start, low), min(end, high), np.eye(A.shape[1])[axis]
        if start > end:
            return []
        A, b = np.vstack([A, along, -along]), np.append(b, [high, -low])
    turns = range(math.ceil((low - end) / period) - 1, math.floor((high - start) / period) + 2)
    return [
        Piece(Polytope(A, b + A[:, axis] * shift), _replaced(piece.curves, x, x - shift))
        for shift in (turn * period for turn in turns)
    ]


def _sides(polytope: Polytope, axis: int) -> tuple[Bools, tuple[float, float]]:
    """Which rows limit `axis` alone, and the range that they leave it."""
    rows = (polytope.A[:, axis] != 0) & (np.count_nonzero(polytope.A, axis=1) == 1)
    lower, upper = Polytope(polytope.A[rows], polytope.b[rows]).bounds
    return rows, (float(lower[axis]), float(upper[axis]))


def _replaced(curves: Sequence[Formula], old: Formula, new: Formula) -> tuple[Formula, ...]:
    return tuple(substitute(curves, {old: new}))


def _joined(pieces: Iterable[Piece], axis: int, low: float, high: float) -> list[Piece]:
    """`pieces`, with boxes made one where they meet along `axis` and agree along the others."""
    others: list[Piece] = []
    rows: dict[bytes, list[Floats]] = {}
    for piece in pieces:
        if piece.curves or not piece.polytope.is_box:
            others.append(piece)
        else:
            box = np.array(piece.bounds)
            rows.setdefault(np.delete(box, axis, axis=1).tobytes(), []).append(box)
    for boxes in rows.values():
        boxes.sort(key=lambda box: box[0, axis])
        joined = boxes[:1]
        for box in boxes[1:]:
            if box[0, axis] <= joined[-1][1, axis] + _ROUNDING * (high - low):
                joined[-1][1, axis] = max(joined[-1][1, axis], box[1, axis])
            else:
                joined.append(box)
        for box in joined:
            if box[1, axis] - box[0, axis] > 2 * (high - low):
                box[:, axis] = -np.inf, np.inf
            others.append(Piece(Polytope.box(*box)))
    return others
