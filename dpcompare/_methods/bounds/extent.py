"""Boxes that a successful run stays in, unless its noise leaves its span.

Going back, a state matters only if some input can land it in the next step's box. Going forward,
a side that is still open is closed where no state of the earlier box can reach. The upper bound
rests on these boxes, so none of them is sampled.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._errors import NotApplicableError
from ..._geometry.intervals import (
    Box,
    Sides,
    hull,
    is_finite,
    mapped,
    minus,
    nonempty,
    overlap,
    plus,
    sides_of,
)
from ..._geometry.polytope import Polytope
from ..._model.dynamics import System
from ..._model.enclosure import Interval, ranges
from ..._model.goal import WON, Rule
from ..._model.problem import Problem
from ..._model.sets import StateSet
from .mesh import TAIL

# A side that comes from a linear program moves out by this share of the box's width.
PROGRAM_MARGIN = 1e-6
# The image of a box under nonlinear dynamics is enclosed on about this many parts of it.
IMAGE_PARTS = 4096


class Extent(NamedTuple):
    """Where a step's value can be other than zero, and a box around the mean of its state."""

    support: Box
    image: Box = None


def extents(problem: Problem) -> list[Extent]:
    """The boxes of the steps 0 to N, or with no deadline the one box of all steps."""
    assert problem.noise.gaussian is not None
    goal, span = problem.goal, sides_of(problem.noise.gaussian.span(TAIL))

    @lru_cache(maxsize=1)
    def back(system: System, domain: StateSet, following: Box) -> Box:
        return _states_that_land(problem, system, domain, following and minus(following, span))

    @lru_cache(maxsize=1)
    def forward(system: System, earlier: Box, going: Box, won: Box) -> tuple[Box, Extent]:
        if earlier is None:
            return None, Extent(None)
        image = _image(problem, system, earlier)
        reach = _wrapped(problem, plus(image, span))
        if going is not None and reach is not None:
            going = nonempty(sides_of(np.where(np.isfinite(going), going, reach).T))
        return going, Extent(_bounded(problem, hull(going, overlap(won, reach))), image)

    winning = lru_cache(maxsize=1)(lambda rule: winning_box(problem, rule))
    if goal.deadline is None:
        going = _bounded(problem, _wrapped(problem, box_of(goal.domain(0))))
        return [forward(problem.system_at(0), going, going, winning(goal.rule(0)))[1]]
    boxes: list[Box] = [None] * (goal.deadline + 1)
    for step in reversed(range(goal.deadline)):
        following = hull(boxes[step + 1], winning(goal.rule(step + 1)))
        boxes[step] = back(problem.system_at(step), goal.domain(step), following)
    going = _bounded(problem, boxes[0])
    found = [Extent(shown_box(problem, going))]
    for step, box in enumerate(boxes[1:]):
        going, extent = forward(problem.system_at(step), going, box, winning(goal.rule(step + 1)))
        found.append(extent)
    return found


def shown_box(problem: Problem, going: Box) -> Box:
    """`going`, with the states that win at once if those are bounded."""
    won = winning_box(problem, problem.goal.rule(0))
    return hull(going, won) if won is not None and is_finite(won) else going


def box_of(region: StateSet) -> Box:
    """A box around a set. It is exact for boxes."""
    is_exact = all(piece.polytope.is_box for piece in region.pieces)
    box = nonempty(sides_of(region.bounds))
    return box if is_exact else _widened(box)


def winning_box(problem: Problem, rule: Rule) -> Box:
    """A box around the states at which a run in some mode wins."""
    boxes, whole = [box_of(each) for each in rule.regions], ((-math.inf, math.inf),)
    won: Box = None
    for column in np.flatnonzero((rule.table == WON).any(axis=0)).tolist():
        shared: Box = whole * problem.dimension
        for bit, box in enumerate(boxes):
            shared = overlap(shared, box) if column >> bit & 1 else shared
        won = hull(won, shared)
    return _wrapped(problem, won)


def _widened(box: Box) -> Box:
    if box is None:
        return None
    # A side with one end has no width to go by, so its end's own size stands in.
    sizes = [b - a if b - a < math.inf else min(abs(a), abs(b), 1e300) for a, b in box]
    return plus(box, tuple((-PROGRAM_MARGIN * size, PROGRAM_MARGIN * size) for size in sizes))


def _wrapped(problem: Problem, box: Box) -> Box:
    return box and tuple(turn or side for turn, side in zip(problem.periods, box, strict=True))


def _states_that_land(problem: Problem, system: System, domain: StateSet, landing: Box) -> Box:
    """A box around the states of `domain` that some input takes into `landing`."""
    own = _wrapped(problem, box_of(domain))
    if own is None or landing is None:
        return None
    # If the next box holds this one, a fit gains little, and equal steps can share their work.
    if system.affine is None or (is_finite(own) and overlap(own, landing) == own):
        return own
    A, B, offset = system.affine
    inputs = sides_of(problem.input_set.bounds)
    lower, upper = np.transpose(minus(landing, mapped(B, inputs))) - offset
    limits = np.concatenate([-lower, upper])
    closed = np.isfinite(limits) & np.tile([not turn for turn in problem.periods], 2)
    allowed = Polytope.box(*np.transpose(own))
    allowed = allowed if domain.polytope is None else allowed.intersect(domain.polytope)
    rows = np.vstack([allowed.A, np.vstack([-A, A])[closed]])
    found = Polytope(rows, np.concatenate([allowed.b, limits[closed]]))
    return _wrapped(problem, overlap(_widened(nonempty(sides_of(found.bounds))), own))


def _image(problem: Problem, system: System, box: Sides) -> Sides:
    """A box around `f(x, u)`, for `x` in `box` and every allowed input."""
    assert system.formulas is not None
    sides = [*box, *sides_of(problem.input_set.bounds)]
    count = 1 if system.affine else int(IMAGE_PARTS ** (1 / len(sides)))
    edges = [np.linspace(low, high, count + 1) for low, high in sides]
    parts: Sequence[Interval] = list(
        map(Interval, np.ix_(*(e[:-1] for e in edges)), np.ix_(*(e[1:] for e in edges)))
    )
    found = ranges(system.formulas, {"x": parts[: len(box)], "u": parts[len(box) :]})
    return tuple(
        (float(np.fmax(np.min(low), -np.inf)), float(np.fmin(np.max(high), np.inf)))
        for low, high in found
    )


def _bounded(problem: Problem, box: Box) -> Box:
    if box is not None and not is_finite(box):
        axis = int(np.isinf(box).any(axis=1).argmax())
        name = problem.state_names[axis] if problem.state_names else f"x{axis + 1}"
        raise NotApplicableError(
            f"a grid needs a finite range for every state, but nothing limits {name}: "
            "bound it in the safe set and in the target"
        )
    return box
