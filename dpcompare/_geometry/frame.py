"""Coordinates in which a polyhedron is solid, centred and round.

The origin is the analytic centre, which maximises the product of the slacks, and the unit ball is
the Dikin ellipsoid there. Both follow any change of coordinates and ignore row scaling, so
whatever is computed in the frame does too.
"""

from dataclasses import dataclass

import numpy as np

from .._arrays import Bools, Floats, Ints
from .._errors import NumericalError
from .interior import axis_scales, find_interior, split_lines
from .linear_program import LinearProgram
from .tolerances import CANCELLATION, PROGRAM_ERROR, balance_rows, product

NEWTON_STEPS = 200
# Centring stops at this Newton decrement. Any value below 1 proves that the set is bounded.
CENTRED = 0.5
# The step lengths tried, as shares of the way to the nearest facet.
STEP_SHARES = np.array([0.03, 0.1, 0.2, 0.35, 0.5, 0.7, 0.9])
# Past this ratio of lengths, centring suspects that the set is unbounded, and the rows decide.
SUSPECT = 1e-7


@dataclass(frozen=True, eq=False)
class Frame:
    """A set that is not empty, as `center + axes @ z + lines @ t` for `rows @ z ≤ 1` and any `t`."""

    center: Floats
    axes: Floats
    lines: Floats
    rows: Floats
    loose: Ints
    """Which of the given rows `rows` are."""
    slack: Floats
    """The slack of those given rows at the centre."""
    equalities: Ints
    """Independent given rows that hold with equality on the whole set."""
    has_rays: bool
    """Whether `rows @ z ≤ 1` is unbounded."""
    blur: float
    """How far rounding in the given rows can move a facet, as a share of its slack."""

    def furthest(self, directions: Floats) -> Floats:
        """For each direction, a point of the set that is furthest along it; NaN if none is."""
        points = np.tile(self.center, (len(directions), 1))
        endless = product(directions, self.lines).any(axis=1)
        points[endless] = np.nan
        aims = product(directions, self.axes)
        pending = np.flatnonzero(aims.any(axis=1) & ~endless)
        if len(pending):
            norms = np.maximum(np.linalg.norm(self.rows, axis=1), 1e-100)
            program = LinearProgram(self.rows / norms[:, None], 1 / norms)
            for index in pending:
                found = program.maximize(aims[index] / np.abs(aims[index]).max())
                if found is None and not self.has_rays:
                    raise NumericalError("a bounded polytope was reported as unbounded")
                points[index] = np.nan if found is None else self.place(found)
        return points

    def place(self, points: Floats) -> Floats:
        """From the frame's coordinates to the set's own."""
        sums = self.center + points @ self.axes.T
        terms = np.abs(points) @ np.abs(self.axes.T)
        return np.where(np.abs(sums) <= CANCELLATION * terms, 0.0, sums)


def find_frame(A: Floats, b: Floats) -> Frame | None:
    """The frame of `A x ≤ b`, or `None` if the set is empty."""
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise", under="ignore"):
            return _find_frame(A, b)
    except (FloatingPointError, np.linalg.LinAlgError) as error:
        raise NumericalError(f"a polytope is beyond the range of floating point: {error}") from None


def _find_frame(A: Floats, b: Floats) -> Frame | None:
    inside = find_interior(*balance_rows(A, b))
    if inside is None:
        return None
    G, slack, span = inside.rows, inside.slack, inside.span
    lines, has_rays = span[:, :0], False
    centred = _centre(G, slack, SUSPECT)
    if centred is None:
        solid, unseen = split_lines(G, axis_scales(G, slack, slack))
        G, span, lines = G[:, solid], span[:, solid], product(span, unseen)
        receding = _receding_rows(G)
        has_rays = bool(receding.any())
        centred = _centre_near_corners(G, slack, receding) if has_rays else _centre(G, slack, 0)
    if centred is None:
        raise NumericalError("cannot find the centre of a polytope: it is too thin for its length")
    shift, axes = centred
    center, slack = inside.point + span @ shift, slack - G @ shift
    rows, axes = G @ axes / slack[:, None], span @ axes

    given = A[inside.loose]
    slack = np.ldexp(slack, np.frexp(np.abs(given).max(axis=1, initial=0))[1])
    terms = np.abs(given) @ (np.abs(center) + np.abs(axes).sum(axis=1)) / slack
    blur = float(np.finfo(np.float64).eps * terms.max(initial=1))
    return Frame(center, axes, lines, rows, inside.loose, slack, inside.equalities, has_rays, blur)


def _centre(G: Floats, h: Floats, suspect: float) -> tuple[Floats, Floats] | None:
    """Newton's method from 0 for the centre of `G z ≤ h`, and the axes of its Dikin ellipsoid.

    `None` if the set looks unbounded.
    """
    point = np.zeros(G.shape[1])
    if not len(point):
        return point, np.eye(0)
    for _ in range(NEWTON_STEPS if len(G) > len(point) else 0):
        slack = h - G @ point
        if slack.min() <= 0:
            return None
        weighted = G / slack[:, None]
        Q, R = np.linalg.qr(weighted)
        if (np.abs(R.diagonal()) <= suspect * np.abs(weighted).max(axis=0)).any():
            return None
        axes, descent = np.linalg.inv(R), -Q.sum(axis=0)
        decrement = np.linalg.norm(descent)
        if decrement < CENTRED:
            return point, axes
        step = axes @ descent
        rates = weighted @ step
        if rates.max() <= suspect * -rates.min():
            return None
        lengths = np.append(STEP_SHARES / rates.max(), 1 / (1 + max(decrement, rates.max())))
        gains = np.log1p(-lengths[:, None] * rates).sum(axis=1)
        point = point + lengths[gains.argmax()] * step
        if suspect and (suspect**2 * slack > h).any():
            return None
    return None


def _receding_rows(G: Floats) -> Bools:
    """The rows whose slack has no upper limit: those not constant on the cone `G z ≤ 0`."""
    cone = find_interior(G, np.zeros(len(G)))
    if cone is None:
        raise NumericalError("a cone was reported as empty")
    return np.isin(np.arange(len(G)), cone.loose)


def _centre_near_corners(G: Floats, h: Floats, receding: Bools) -> tuple[Floats, Floats] | None:
    """An unbounded set has no centre, so take that of the part around its innermost corner."""

    def scaled(slack: Floats) -> tuple[Floats, Floats, Floats]:
        scales = axis_scales(G, np.where(slack > PROGRAM_ERROR * h, slack, 0), h)
        norms = np.linalg.norm(G * scales, axis=1)
        return scales, norms, (G / norms[:, None])[receding].mean(axis=0)

    scales, norms, inwards = scaled(h)
    aim = inwards * scales
    found = LinearProgram(G * scales / norms[:, None], h / norms).maximize(aim / np.abs(aim).max())
    corner = np.zeros_like(scales) if found is None else found * scales
    _, _, inwards = scaled(h - G @ corner)
    # Cut the set one typical length beyond that corner, and start from between it and 0.
    depth = float(inwards @ corner)
    length = max(1.0, SUSPECT * depth)
    start = corner * max(0.0, 1 - length / (2 * depth)) if depth > 0 else 0 * corner
    if (G @ start >= h).any():
        start, length = 0 * corner, 2 * depth
    centred = _centre(np.vstack([G, -inwards]), np.append(h - G @ start, length / 2), 0)
    return None if centred is None else (start + centred[0], centred[1])
