"""Coordinates in which a polyhedron is solid, centred and round.

The origin is the analytic centre, which maximises the product of the slacks, and the unit ball is
the Dikin ellipsoid there. Both follow any change of coordinates and ignore row scaling, so
whatever is computed in the frame does too.
"""

from dataclasses import dataclass

import numpy as np

from .._arrays import Floats, Ints
from .._errors import NumericalError
from .interior import deepen, find_interior, split_lines
from .linear_program import LinearProgram
from .scaling import axis_scales, balance_axes
from .tolerances import PROGRAM_ERROR, balance_rows, cancel, product

NEWTON_STEPS = 200
# Centring stops at this Newton decrement. Any value below 1 proves that the set is bounded.
CENTRED = 0.5
# The step lengths tried, as shares of the way to the nearest facet.
STEP_SHARES = np.array([0.03, 0.1, 0.2, 0.35, 0.5, 0.7, 0.9])
# Past this ratio of lengths, centring suspects that the set is unbounded, and the rows decide.
SUSPECT = 1e-7
# An unbounded set is cut off at the median height of this many corners, and at no less than this
# share of the terms that make up any of their heights.
SAMPLED_CORNERS = 32
LEAST_CUT = 1e-3


@dataclass(frozen=True, eq=False)
class Frame:
    """The points `center + axes @ z + lines @ t`, for `rows @ z ≤ 1` and any `t`."""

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
        if not len(pending):
            return points
        norms = np.maximum(np.linalg.norm(self.rows, axis=1), 1e-100)
        normals = self.rows / norms[:, None]
        # A bounded set lies within this many Dikin radii of a point that is centred.
        program = LinearProgram.over(
            normals, 1 / norms, np.inf if self.has_rays else 4 * len(norms)
        )
        cone = LinearProgram.over(normals, 0 * norms, 1) if self.has_rays else None
        for index in pending:
            aim = aims[index] / np.abs(aims[index]).max()
            if cone and cone.maximize(aim).value > PROGRAM_ERROR:
                points[index] = np.nan
            else:
                found = program.maximize(aim)
                points[index] = np.nan if found.solution is None else self.place(found.point)
        return points

    def place(self, points: Floats) -> Floats:
        """From the frame's coordinates to the set's own."""
        return cancel(self.center + points @ self.axes.T, np.abs(points) @ np.abs(self.axes.T))


def find_frame(A: Floats, b: Floats) -> Frame | None:
    """The frame of `A x ≤ b`, or `None` if the set is empty."""
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise", under="ignore"):
            return _find_frame(A, b)
    except (FloatingPointError, np.linalg.LinAlgError) as error:
        raise NumericalError(f"a polytope is beyond the range of floating point: {error}") from None


def _find_frame(A: Floats, b: Floats) -> Frame | None:
    exponents = np.frexp(np.abs(A).max(axis=1, initial=0))[1]
    A, b = balance_rows(A, b)
    inside = find_interior(A, b)
    if inside is None:
        return None
    G, h, span = inside.rows, inside.limits, inside.span
    lines, has_rays = span[:, :0], False
    centred = _centre(G, h, inside.point, SUSPECT)
    if centred is None:
        solid, unseen = split_lines(G, balance_axes(G, axis_scales(G, h, np.abs(h))))
        G, span, lines = G[:, solid], span[:, solid], product(span, unseen)
        cone = find_interior(G, np.zeros(len(G)))
        if cone is not None and len(cone.loose):
            has_rays, centred = True, _centre_bounded(*_cut_off(G, h, cone.loose))
        else:
            centred = _centre_bounded(G, h)
    if centred is None:
        raise NumericalError("cannot find the centre of a polytope: it is too thin for its length")
    point, axes = centred
    center, slack = inside.origin + span @ point, h - G @ point
    rows, axes = G @ axes / slack[:, None], span @ axes

    terms = np.abs(A[inside.loose]) @ (np.abs(center) + np.abs(axes).sum(axis=1)) / slack
    slack = np.ldexp(slack, exponents[inside.loose])
    blur = float(np.finfo(np.float64).eps * terms.max(initial=1))
    return Frame(center, axes, lines, rows, inside.loose, slack, inside.equalities, has_rays, blur)


def _centre(G: Floats, h: Floats, start: Floats, suspect: float) -> tuple[Floats, Floats] | None:
    """The centre of `G z ≤ h`, by Newton's method, and the axes of its Dikin ellipsoid.

    `None` if the set looks unbounded.
    """
    point, first_slack = start, h - G @ start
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
        if suspect and (suspect**2 * slack > first_slack).any():
            return None
    return None


def _centre_bounded(G: Floats, h: Floats) -> tuple[Floats, Floats] | None:
    """The same for a solid set that is known to be bounded, from a start well inside it."""
    inside = find_interior(G, h)
    if inside is None or len(inside.equalities):
        return None
    return _centre(G, h, inside.point + deepen(G, h - G @ inside.point), 0)


def _cut_off(G: Floats, h: Floats, receding: Ints) -> tuple[Floats, Floats]:
    """An unbounded set has no centre, so it borrows that of this part around its corners.

    `receding` are the rows whose slack can grow without end, so that any weighted total of it is a
    height that grows along every ray.
    """
    scales = balance_axes(G, axis_scales(G, h, np.abs(h)))
    scales = scales * (np.median(np.abs(h) / np.linalg.norm(G * scales, axis=1)) or 1)
    scales *= max(1, LEAST_CUT * (np.abs(h) / np.linalg.norm(G * scales, axis=1)).max())
    norms = np.linalg.norm(G * scales, axis=1)
    program = LinearProgram.over(G * scales / norms[:, None], h / norms)
    rows = G[receding]
    aims = rows[:: 1 + len(rows) // SAMPLED_CORNERS] * scales
    found = [program.maximize(aim / np.abs(aim).max()) for aim in aims]
    corners = np.array([0 * scales if each.solution is None else each.point for each in found])
    corners *= scales

    levels = corners @ rows.T
    terms = np.abs(rows) @ (np.abs(corners).max(axis=0) + scales) + np.abs(h[receding])
    lengths = np.maximum(levels.max(axis=0) - np.median(levels, axis=0), LEAST_CUT * terms)
    upward = -(rows / lengths[:, None]).mean(axis=0)
    return np.vstack([G, upward]), np.append(h, (corners @ upward).min() + 2)
