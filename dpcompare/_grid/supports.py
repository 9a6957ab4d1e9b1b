"""The box of each step in which its value can be other than zero. It serves every grid.

Going back from the target, a state matters only if some input can land it in the next step's
box. Going forward, a side that is still open is closed where no state of the earlier box can
reach. The proved bounds rest on `box_of`, `winning_box` and `states_that_land`, so those must
never sample.
"""

import math
from collections.abc import Callable
from functools import cache, lru_cache, partial, reduce
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._errors import NotApplicableError
from .._geometry.intervals import (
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
from .._geometry.polytope import Polytope
from .._model.dynamics.system import System
from .._model.goal.rules import WON, Rule
from .._model.inputs import spread_pairs
from .._model.problem import Problem
from .._model.sets.periodic import Periods
from .._model.sets.state_set import StateSet
from .narrowing import narrowed

Result = TypeVar("Result")

# A side that comes from a linear program moves out by this share of the box's width.
PROGRAM_MARGIN = 1e-6
# The states by which dynamics are known again.
PROBES = 16
# A problem with no other features than these has a method that needs no grid.
_CONVEX = {"offset", "time_varying", "first_hit", "no_input", "no_target", "other_noise"}
_EVERYWHERE = (-math.inf, math.inf)


class Support(NamedTuple):
    """The `box` that a step's grid covers, and the `window` of successors that can reach it."""

    box: Box
    window: Box = None


def per_problem(find: Callable[[Problem, Sides], Result]) -> Callable[[Problem, Sides], Result]:
    """`find`, with its last few results kept for as long as the dynamics give the same states.

    A Python function may read a global that has changed since.
    """
    kept = lru_cache(maxsize=4)(lambda problem, noise, _: find(problem, noise))

    def found(problem: Problem, noise: Sides) -> Result:
        changeable = [each for each in problem.systems if each.features & {"function", "flow"}]
        pairs = changeable and spread_pairs(safe_boxes(problem)[0], problem.plant_inputs, PROBES)
        return kept(problem, noise, tuple(each.step(*pairs).tobytes() for each in changeable))

    return found


@per_problem
def supports_of(problem: Problem, noise: Sides) -> tuple[Support, ...]:
    """The supports of the steps 0 to N, for noise that stays in the box `noise`.

    With no deadline, one stands twice: for a step, and for the step after it.
    """
    goal, periods = problem.goal, problem.periods
    if not problem.is_linear:
        safe_boxes(problem)  # Nothing else limits the states at which f is called.
    winning = cache(partial(winning_box, periods=periods))
    wins = [winning(goal.rule(step)) for step in range((goal.deadline or 1) + 1)]

    @remembering
    def forward(system: System, earlier: Box, going: Box, won: Box) -> tuple[Box, Support]:
        if earlier is None:
            return None, Support(None)
        image = system.image(earlier, problem.plant_inputs)
        reach = plus(image, noise)
        if going is not None and not is_finite(going):
            going = nonempty(sides_of(np.where(np.isfinite(going), going, reach).T))
        box = hull(going, overlap(won, with_sides(reach, periods)))
        return going, Support(box, box and with_sides(overlap(minus(box, noise), image), periods))

    boxes = narrowed(problem, _going_boxes(problem, wins, noise), wins, noise)
    going = _require_bounded(problem, boxes[0])
    supports = [Support(hull(going, wins[0] if wins[0] and is_finite(wins[0]) else None))]
    if goal.deadline is None:
        only = forward(problem.system_at(0), going, supports[0].box, wins[0])[1]
        return (only if going else supports[0],) * 2
    for step in range(1, goal.deadline + 1):
        going, support = forward(problem.system_at(step - 1), going, boxes[step], wins[step])
        supports.append(support)
    return tuple(supports)


def _going_boxes(problem: Problem, wins: list[Box], noise: Sides) -> list[Box]:
    """For each step, a box around the states that can go on and win."""
    if problem.goal.deadline is None:
        return [with_sides(box_of(problem.safe_set(0)), problem.periods)]
    boxes, back = list[Box]([None]), remembering(partial(states_that_land, problem, noise=noise))
    for step in reversed(range(problem.horizon)):
        following = hull(boxes[-1], wins[step + 1])
        boxes.append(back(problem.system_at(step), problem.safe_set(step), following))
    return boxes[::-1]


def winning_box(rule: Rule, periods: Periods, modes: slice = slice(None)) -> Box:
    """A box around the states with which a run in one of `modes` wins."""
    box, seen = None, list[int]()
    for column in np.flatnonzero((rule.table[modes] == WON).any(axis=0)).tolist():
        if not any(fewer & column == fewer for fewer in seen):
            seen.append(column)
            inside = [box_of(each) for bit, each in enumerate(rule.regions) if column >> bit & 1]
            box = hull(box, reduce(overlap, inside) if inside else (_EVERYWHERE,) * len(periods))
    return with_sides(box, periods)


def with_sides(box: Box, sides: Periods) -> Box:
    """The box, with those of `sides` that are given in place of its own."""
    return box and tuple([new or own for own, new in zip(box, sides, strict=True)])


def remembering(function: Callable[..., Result]) -> Callable[..., Result]:
    """`function`, which repeats its last result when it is given equal arguments again."""
    memory: list[tuple[tuple[Any, ...], Result]] = []

    def remembered(*arguments: Any) -> Result:
        if not memory or arguments != memory[0][0]:
            memory[:] = [(arguments, function(*arguments))]
        return memory[0][1]

    return remembered


def states_that_land(
    problem: Problem, system: System, safe: StateSet, following: Box, noise: Sides
) -> Box:
    """A box around the safe states that some input and noise can take into `following`."""
    own = with_sides(box_of(safe), problem.periods)
    if own is None or following is None:
        return None
    # If the next box holds this one, a fit gains little, and equal boxes make the rows line up.
    if system.affine is None or (is_finite(own) and overlap(own, following) == own):
        return own
    pushes = plus(system.image(((0.0, 0.0),) * len(own), problem.plant_inputs), noise)
    lower, upper = np.transpose(minus(following, pushes))
    limits = np.concatenate([-lower, upper])
    closed = np.isfinite(limits) & ([period is None for period in problem.periods] * 2)
    rows = np.vstack([-system.affine.A, system.affine.A])[closed]
    within = safe.polytope or Polytope.box(*np.transpose(own))
    landing = Polytope(np.vstack([within.A, rows]), np.concatenate([within.b, limits[closed]]))
    return with_sides(overlap(_widened(nonempty(sides_of(landing.bounds))), own), problem.periods)


def box_of(states: StateSet) -> Box:
    """A box around a set. It is exact for boxes."""
    box = nonempty(sides_of(states.bounds))
    return box if all(piece.polytope.is_box for piece in states.pieces) else _widened(box)


def _widened(box: Box) -> Box:
    if box is None:
        return None
    # A side with one end has no width to go by, so its end's own size stands in.
    sizes = [b - a if b - a < math.inf else min(abs(a), abs(b), 1e300) for a, b in box]
    return plus(box, tuple((-PROGRAM_MARGIN * size, PROGRAM_MARGIN * size) for size in sizes))


def safe_boxes(problem: Problem) -> list[Sides]:
    """The box of each safe set that is not empty, or else of a point. Each must be finite."""
    distinct = dict.fromkeys(map(problem.safe_set, range(problem.goal.deadline or 1)))
    boxes = [_require_bounded(problem, box_of(each)) for each in distinct]
    return [box for box in boxes if box] or [((0.0, 0.0),) * problem.dimension]


def _require_bounded(problem: Problem, box: Box) -> Box:
    if box is not None and not is_finite(box):
        method = "lagrangian or inner" if problem.noise.gaussian else "lagrangian"
        other = f", or use the {method} method" if problem.features <= _CONVEX else ""
        raise open_box_error(problem, box, f"bound it in the safe set{other}")
    return box


def open_box_error(problem: Problem, box: Sides, advice: str) -> NotApplicableError:
    """The refusal of a box that is not finite. It names the first state that has no limit."""
    axis = int(np.isinf(box).any(axis=1).argmax())
    name = problem.state_names[axis] if problem.state_names else f"x{axis + 1}"
    return NotApplicableError(
        f"a grid needs a finite range for every state, but nothing limits {name}: {advice}"
    )
