"""Whether points satisfy `A x ≤ b`, allowing for rounding and no more."""

import numpy as np

from .._arrays import Bools, Floats
from .frame import Frame
from .tolerances import BLOCK, BLUR_MARGIN, CORNER_SPACING, MEMBERSHIP, balance_rows, cancel, leeway


def row_leeways(A: Floats, frame: Frame | None) -> Floats:
    """The `leeway` of each row of a set. Those that hold it flat keep the whole share."""
    shares = np.full(len(A), MEMBERSHIP)
    if frame is not None:
        shares[frame.loose] = leeway(frame.slack, np.abs(A[frame.loose]) @ np.abs(frame.center))
    return shares


def satisfies(A: Floats, b: Floats, points: Floats, shares: Floats) -> Bools:
    """For each point, whether no row is broken by more than its share of that row's own terms."""
    A, b = balance_rows(A, b)
    table, limits = np.hstack([A, -shares[:, None] * np.abs(A)]), (b + shares * np.abs(b))[:, None]
    inside, size = np.empty(len(points), np.bool_), max(16, BLOCK // max(len(b), 1))
    with np.errstate(over="ignore", invalid="ignore"):
        for start in range(0, len(points), size):
            block = points[start : start + size].T
            sums = table @ np.vstack([block, np.abs(block)])
            inside[start : start + size] = (sums <= limits).all(axis=0)
    return inside


def nudge_inside(A: Floats, b: Floats, points: Floats, frame: Frame) -> Floats:
    """Computed boundary points, moved where rounding has left them outside the set."""
    points, shares = points.copy(), row_leeways(A, frame) / 2
    outside = np.flatnonzero(~satisfies(A, b, points, shares))
    given, share = points[outside], 1e-15
    while len(outside) and share < min(max(CORNER_SPACING, BLUR_MARGIN * frame.blur), 1):
        moved = given + share * (frame.center - given)
        if len(frame.equalities):
            moved = _onto_flat(A[frame.equalities], b[frame.equalities], moved, frame)
        fixed = satisfies(A, b, moved, shares)
        points[outside[fixed]] = moved[fixed]
        outside, given, share = outside[~fixed], given[~fixed], 4 * share
    return points


def _onto_flat(A: Floats, b: Floats, points: Floats, frame: Frame) -> Floats:
    """One step of iterative refinement towards `A x = b`."""
    scales = np.abs(frame.center) + np.abs(frame.axes).sum(axis=1)
    norms = np.maximum(np.abs(A) @ scales, 1e-300)
    steps = np.linalg.lstsq(A * scales / norms[:, None], ((b - points @ A.T) / norms).T)[0]
    return cancel(points + steps.T * scales, np.abs(points))
