"""Boxes that a successful run stays in, unless its noise leaves its span.

Going back, a state matters only if some input can land it in the next step's box. Going forward,
a side that is still open is closed where no state of the earlier box can reach. The upper bound
rests on these boxes, so none of them is sampled.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._formula.enclosure import Interval, ranges
from ..._geometry.intervals import (
    Box,
    Sides,
    hull,
    is_finite,
    minus,
    nonempty,
    overlap,
    plus,
    sides_of,
)
from ..._grid.supports import box_of, open_box_error, states_that_land, winning_box, with_sides
from ..._model.dynamics.system import System
from ..._model.problem import Problem
from ..._model.sets.state_set import StateSet

# The image of a box under nonlinear dynamics is enclosed on about this many parts of it.
IMAGE_PARTS = 4096


class Extent(NamedTuple):
    """Where a step's value can be other than zero, and a box around the mean of its state."""

    support: Box
    image: Box = None


def extents(problem: Problem, tail: float) -> list[Extent]:
    """The boxes of the steps 0 to N, or with no deadline the one box of all steps."""
    assert problem.noise.gaussian is not None
    goal, span = problem.goal, sides_of(problem.noise.gaussian.span(tail))

    @lru_cache(maxsize=1)
    def back(system: System, domain: StateSet, following: Box) -> Box:
        landing = following and minus(following, span)
        return states_that_land(problem, system, domain, landing, ((0.0, 0.0),) * len(span))

    @lru_cache(maxsize=1)
    def forward(system: System, earlier: Box, going: Box, won: Box) -> tuple[Box, Extent]:
        if earlier is None:
            return None, Extent(None)
        image = _image(problem, system, earlier)
        reach = with_sides(plus(image, span), problem.periods)
        if going is not None and reach is not None:
            going = nonempty(sides_of(np.where(np.isfinite(going), going, reach).T))
        return going, Extent(_bounded(problem, hull(going, overlap(won, reach))), image)

    winning = lru_cache(maxsize=1)(lambda rule: winning_box(rule, problem.periods))
    if goal.deadline is None:
        going = _bounded(problem, with_sides(box_of(goal.domain(0)), problem.periods))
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
    won = winning_box(problem.goal.rule(0), problem.periods)
    return hull(going, won) if won is not None and is_finite(won) else going


def _image(problem: Problem, system: System, box: Sides) -> Sides:
    """A box around `f(x, u)`, for `x` in `box`, every allowed input and all hidden values."""
    assert system.formulas is not None
    sides = [*box, *sides_of(problem.plant_inputs.bounds)]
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
        raise open_box_error(problem, box, "bound it in the safe set and in the target")
    return box
