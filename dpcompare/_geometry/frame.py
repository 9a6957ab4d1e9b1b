"""Coordinates in which a polyhedron is solid, centred and round.

The origin is the analytic centre, which maximises the product of the slacks, and the unit ball is
the Dikin ellipsoid there. Both follow any change of coordinates and ignore row scaling, so
whatever is computed in the frame does too.
"""

from dataclasses import dataclass

import numpy as np

from .._arrays import Floats, Ints
from .._errors import NumericalError
from .interior import Interior, axis_scales, deepen, find_interior, split_lines
from .linear_program import LinearProgram
from .tolerances import CANCELLATION, PROGRAM_ERROR, balance_rows, product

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
        if not len(pending):
            return points
        norms = np.maximum(np.linalg.norm(self.rows, axis=1), 1e-100)
        normals = self.rows / norms[:, None]
        # A bounded set lies within this many Dikin radii of a point that is centred.
        program = LinearProgram(normals, 1 / norms, np.inf if self.has_rays else 4 * len(norms))
        cone = LinearProgram(normals, 0 * norms, 1) if self.has_rays else None
        for index in pending:
            aim = aims[index] / np.abs(aims[index]).max()
            ray = cone.maximize(aim) if cone else None
            found = program.maximize(aim) if ray is None or aim @ ray <= PROGRAM_ERROR else None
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
    exponents = np.frexp(np.abs(A).max(axis=1, initial=0))[1]
    A, b = balance_rows(A, b)
    inside = find_interior(A, b)
    if inside is None:
        return None
    G, slack, span = inside.rows, inside.slack, inside.span
    lines, has_rays = span[:, :0], False
    centred = _centre(G, slack, SUSPECT)
    if centred is None:
        solid, unseen = split_lines(G, axis_scales(G, slack, slack))
        G, span, lines = G[:, solid], span[:, solid], product(span, unseen)
        cone = find_interior(G, np.zeros(len(G)))
        if cone is not None and len(cone.loose):
            sizes = np.abs(A[inside.loose]) @ np.abs(inside.point)
            has_rays, centred = True, _centre_near_corners(G, slack, sizes, cone)
        else:
            centred = _centre_bounded(G, slack)
    if centred is None:
        raise NumericalError("cannot find the centre of a polytope: it is too thin for its length")
    shift, axes = centred
    center, slack = inside.point + span @ shift, slack - G @ shift
    rows, axes = G @ axes / slack[:, None], span @ axes

    terms = np.abs(A[inside.loose]) @ (np.abs(center) + np.abs(axes).sum(axis=1)) / slack
    slack = np.ldexp(slack, exponents[inside.loose])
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


def _centre_bounded(G: Floats, h: Floats) -> tuple[Floats, Floats] | None:
    """The same for a set that is known to be bounded, however close 0 is to its boundary."""
    start = deepen(G, h)
    centred = _centre(G, h - G @ start, 0)
    return None if centred is None else (start + centred[0], centred[1])


def _centre_near_corners(
    G: Floats, h: Floats, sizes: Floats, cone: Interior
) -> tuple[Floats, Floats] | None:
    """An unbounded set has no centre, so take that of the part around its corners.

    `cone` is the inside of `G z ≤ 0`. Its loose rows are those whose slack can grow without end,
    and their total slack is a height that grows along every ray. `sizes` are the terms of `h`.
    """
    receding = G[cone.loose]
    upward = -(receding / cone.slack[:, None]).mean(axis=0)
    scales = axis_scales(G, h, h)
    norms = np.linalg.norm(G * scales, axis=1)
    program = LinearProgram(G * scales / norms[:, None], h / norms)
    aims = np.vstack([-upward, receding[:: 1 + len(receding) // SAMPLED_CORNERS]]) * scales
    found = [program.maximize(aim / np.abs(aim).max()) for aim in aims]
    corners = np.array([0 * scales if each is None else each * scales for each in found])
    heights = corners @ upward
    terms = ((np.abs(corners) @ np.abs(receding.T) + sizes[cone.loose]) / cone.slack).mean(axis=1)
    lowest = heights.min()
    length = max(np.median(heights) - lowest, LEAST_CUT * terms.max())

    G, h = np.vstack([G, upward]), np.append(h, lowest + 2 * length)
    part = find_interior(G, h)
    if part is None or len(part.equalities):
        return None
    centred = _centre_bounded(G, part.slack)
    return None if centred is None else (part.point + centred[0], centred[1])
