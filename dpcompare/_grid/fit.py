"""Fitting each step's grid to the box in which its value can be other than zero.

Going back from the target, a state matters only if some input can land it in the next step's
box. Going forward, a side that is still open is closed where no state of the earlier box can
reach.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache, lru_cache, partial, reduce
from typing import Any, TypeVar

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
from .._model.dynamics import System
from .._model.goal import WON, Rule
from .._model.periodic import Periods
from .._model.problem import Problem
from .._model.sets import StateSet
from .lattice import Grid

Result = TypeVar("Result")
# The first node, the spacing and the number of nodes along each state's axis, if there are any.
Axes = tuple[tuple[float, float, int], ...] | None

# A side that comes from a linear program moves out by this share of the box's width.
PROGRAM_MARGIN = 1e-6
# The expected value is needed on the box widened by the noise. Cells are made coarser if that
# would take more than this many times the nodes of the grid.
WIDEST_WINDOW = 9.0
# A cell is at least this share of its distance from the origin wide.
FINEST_CELL = 1e-12
# A problem with no other features than these has a method that needs no grid.
_CONVEX = {"offset", "time_varying", "first_hit", "no_input", "no_target", "other_noise"}
_EVERYWHERE = (-math.inf, math.inf)


def fit_grids(problem: Problem, counts: Sequence[int], noise: Sides) -> list[Grid]:
    """The grids of the steps 0 to N, for noise that stays in the box `noise`.

    Steps that come out the same share one object. With no deadline, one grid stands twice: for a
    step, and for the step after it.
    """
    goal, periods, order = problem.goal, problem.periods, _array_order(problem)
    if not problem.is_linear:
        safe_boxes(problem)  # Nothing else limits the states at which f is called.
    winning = cache(lambda rule: winning_box(rule, periods))

    @remembering
    def forward(system: System, earlier: Box, going: Box, wins: Box) -> tuple[Box, Axes]:
        if earlier is None:
            return None, None
        image = system.image(earlier, problem.input_set)
        reach = plus(image, noise)
        if going is not None and not is_finite(going):
            going = nonempty(sides_of(np.where(np.isfinite(going), going, reach).T))
        support = hull(going, overlap(wins, _with(reach, periods)))
        window = support and _with(overlap(minus(support, noise), image), periods)
        return going, _axes_over(support, window, counts)

    @remembering
    def grid_of(axes: Axes) -> Grid:
        cells = [axes[state] if axes else (0.0, 1.0, 1) for state in order]
        origin, spacing, shape = zip(*cells, strict=True)
        turns = tuple(n if periods[state] else 0 for state, n in zip(order, shape, strict=True))
        lattice = np.array(origin), np.array(spacing), (0,) * len(order), shape, np.array(order)
        return Grid(*lattice, not axes, turns)

    wins = winning(goal.rule(0))
    shown = wins if wins is not None and is_finite(wins) else None
    if goal.deadline is None:
        going = _require_bounded(problem, _with(_box_of(problem.safe_set(0)), periods))
        axes = forward(problem.system_at(0), going, hull(going, shown), wins)[1]
        return [grid_of(axes if going else _axes_over(shown, None, counts))] * 2

    boxes = _going_boxes(problem, noise)
    going = _require_bounded(problem, boxes[0])
    grids = [grid_of(_axes_over(hull(going, shown), None, counts))]
    for step in range(1, goal.deadline + 1):
        system, wins = problem.system_at(step - 1), winning(goal.rule(step))
        going, axes = forward(system, going, boxes[step], wins)
        grids.append(grid_of(axes))
    return grids


@lru_cache(maxsize=1)
def _going_boxes(problem: Problem, noise: Sides) -> tuple[Box, ...]:
    """For each step, a box around the states that can go on and win. It serves every grid."""
    goal, boxes = problem.goal, list[Box]([None])
    winning = cache(partial(winning_box, periods=problem.periods))
    back = remembering(partial(_states_that_land, problem, noise=noise))
    for step in reversed(range(problem.horizon)):
        following = hull(boxes[-1], winning(goal.rule(step + 1)))
        boxes.append(back(problem.system_at(step), problem.safe_set(step), following))
    return tuple(reversed(boxes))


def winning_box(rule: Rule, periods: Periods, modes: slice = slice(None)) -> Box:
    """A box around the states with which a run in one of `modes` wins."""
    box, seen = None, list[int]()
    for column in np.flatnonzero((rule.table[modes] == WON).any(axis=0)).tolist():
        if not any(fewer & column == fewer for fewer in seen):
            seen.append(column)
            inside = [_box_of(each) for bit, each in enumerate(rule.regions) if column >> bit & 1]
            box = hull(box, reduce(overlap, inside) if inside else (_EVERYWHERE,) * len(periods))
    return _with(box, periods)


def _with(box: Box, sides: Periods) -> Box:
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


def _states_that_land(
    problem: Problem, system: System, safe: StateSet, following: Box, noise: Sides
) -> Box:
    """A box around the safe states that some input and noise can take into `following`."""
    own = _with(_box_of(safe), problem.periods)
    if own is None or following is None:
        return None
    # If the next box holds this one, a fit gains little, and equal boxes make the rows line up.
    if system.affine is None or (is_finite(own) and overlap(own, following) == own):
        return own
    pushes = plus(system.image(((0.0, 0.0),) * len(own), problem.input_set), noise)
    lower, upper = np.transpose(minus(following, pushes))
    limits = np.concatenate([-lower, upper])
    closed = np.isfinite(limits) & ([period is None for period in problem.periods] * 2)
    rows = np.vstack([-system.affine.A, system.affine.A])[closed]
    within = safe.polytope or Polytope.box(*np.transpose(own))
    landing = Polytope(np.vstack([within.A, rows]), np.concatenate([within.b, limits[closed]]))
    return _with(overlap(_widened(nonempty(sides_of(landing.bounds))), own), problem.periods)


def _box_of(states: StateSet) -> Box:
    box = nonempty(sides_of(states.bounds))
    return box if all(piece.polytope.is_box for piece in states.pieces) else _widened(box)


def _widened(box: Box) -> Box:
    if box is None:
        return None
    margins = [PROGRAM_MARGIN * (high - low) if high - low < math.inf else 0.0 for low, high in box]
    return plus(box, tuple((-margin, margin) for margin in margins))


def safe_boxes(problem: Problem) -> list[Sides]:
    """The box of each safe set that is not empty, or else of a point. Each must be finite."""
    distinct = dict.fromkeys(map(problem.safe_set, range(problem.goal.deadline or 1)))
    boxes = [_require_bounded(problem, _box_of(each)) for each in distinct]
    return [box for box in boxes if box] or [((0.0, 0.0),) * problem.dimension]


def _require_bounded(problem: Problem, box: Box) -> Box:
    if box is not None and not is_finite(box):
        axis = int(np.isinf(box).any(axis=1).argmax())
        name = problem.state_names[axis] if problem.state_names else f"x{axis + 1}"
        method = "lagrangian or inner" if problem.noise.gaussian else "lagrangian"
        other = f", or use the {method} method" if problem.features <= _CONVEX else ""
        raise NotApplicableError(
            f"a grid needs a finite range for every state, but nothing limits {name}: "
            f"bound it in the safe set{other}"
        )
    return box


def _axes_over(box: Box, window: Box, counts: Sequence[int]) -> Axes:
    """`counts` cells that tile the box, or fewer along an axis where `window` is far wider."""
    if box is None:
        return None
    axes, ratio = [], WIDEST_WINDOW ** (1 / len(counts))
    for (low, high), (near, far), count in zip(box, window or box, counts, strict=True):
        least = max((far - near) / (count * ratio), FINEST_CELL * abs(low))
        if high == low:
            least = least or FINEST_CELL
        if high - low < least * count:
            count = max(1, int((high - low) / least))
        spacing = max((high - low) / count, least)
        axes.append(((low + high - spacing * (count - 1)) / 2, spacing, count))
    return tuple(axes)


def _array_order(problem: Problem) -> list[int]:
    """The states in array order. A state that drives no other comes last, if there is one.

    Along such an axis, a row of nodes lands on a row of the next grid.
    """
    states = list(range(problem.dimension))
    columns = [each.affine.A.T.tolist() for each in problem.systems if each.affine]
    for axis in reversed(states if columns else []):
        if not any(any(each[axis][:axis] + each[axis][axis + 1 :]) for each in columns):
            states.append(states.pop(axis))
            break
    return states
