"""Fitting each step's grid to the box in which its value can be other than zero.

Going back from the target, a state matters only if some input can land it in the next step's
box. Going forward, a side that is still open is closed where no state of the earlier box can
reach.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from .._errors import NotApplicableError
from .._geometry.intervals import (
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
from .._geometry.polytope import Polytope
from .._model.dynamics import LinearSystem, System
from .._model.problem import Problem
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


def fit_grids(problem: Problem, counts: Sequence[int], noise: Sides) -> list[Grid]:
    """The grids of the steps 0 to N, for noise that stays in the box `noise`.

    Steps that come out the same share one object.
    """
    first_hit, last = problem.objective == "first_hit", problem.horizon
    target, order = _box_of(problem.target), _array_order(problem)
    steps = [(problem.system_at(step), problem.safe_at(step)) for step in range(last)]

    @remembering
    def back(system: System, safe: Polytope, following: Box) -> Box:
        support = hull(following, target) if first_hit else following
        return _states_that_land(system, problem.inputs, safe, support, noise)

    @remembering
    def forward(system: System, earlier: Box, going: Box, can_win: bool) -> tuple[Box, Axes]:
        if earlier is None:
            return None, None
        image = system.image(earlier, problem.inputs)
        reach = plus(image, noise)
        if going is not None and not is_finite(going):
            going = nonempty(sides_of(np.where(np.isfinite(going), going, reach).T))
        support = hull(going, overlap(target, reach)) if can_win else going
        return going, _axes_over(support, support and overlap(minus(support, noise), image), counts)

    @remembering
    def grid_of(axes: Axes) -> Grid:
        cells = [axes[state] if axes else (0.0, 1.0, 1) for state in order]
        origin, spacing, shape = zip(*cells, strict=True)
        start = (0,) * len(order)
        return Grid(np.array(origin), np.array(spacing), start, shape, np.array(order), not axes)

    boxes: list[Box] = [None] * (last + 1)
    for step in reversed(range(last)):
        boxes[step] = back(*steps[step], target if step == last - 1 else boxes[step + 1])

    going = _require_bounded(problem, boxes[0])
    shown = first_hit and target is not None and is_finite(target)
    grids = [grid_of(_axes_over(hull(going, target) if shown else going, None, counts))]
    for step in range(1, last + 1):
        going, axes = forward(steps[step - 1][0], going, boxes[step], first_hit or step == last)
        grids.append(grid_of(axes))
    return grids


def remembering(function: Callable[..., Result]) -> Callable[..., Result]:
    """`function`, which repeats its last result when it is given equal arguments again."""
    memory: list[tuple[tuple[Any, ...], Result]] = []

    def remembered(*arguments: Any) -> Result:
        if not memory or arguments != memory[0][0]:
            memory[:] = [(arguments, function(*arguments))]
        return memory[0][1]

    return remembered


def _states_that_land(
    system: System, inputs: Polytope, safe: Polytope, following: Box, noise: Sides
) -> Box:
    """A box around the safe states that some input and noise can take into `following`."""
    own = _box_of(safe)
    if own is None or following is None:
        return None
    # If the next box holds this one, a fit gains little, and equal boxes make the rows line up.
    if not isinstance(system, LinearSystem) or (is_finite(own) and overlap(own, following) == own):
        return own
    lower, upper = np.transpose(
        minus(following, plus(mapped(system.B, sides_of(inputs.bounds)), noise))
    )
    limits = np.concatenate([-lower, upper])
    closed = np.isfinite(limits)
    rows = np.vstack([safe.A, np.vstack([-system.A, system.A])[closed]])
    landing = Polytope(rows, np.concatenate([safe.b, limits[closed]]))
    return overlap(_box_of(landing, exact=False), own)


def _box_of(polytope: Polytope, exact: bool = True) -> Box:
    box = nonempty(sides_of(polytope.bounds))
    if box is None or (exact and polytope.is_box):
        return box
    margins = [PROGRAM_MARGIN * (high - low) if high - low < math.inf else 0.0 for low, high in box]
    return plus(box, tuple((-margin, margin) for margin in margins))


def _require_bounded(problem: Problem, box: Box) -> Box:
    boxes = [box]
    if not problem.is_linear:
        boxes = [_box_of(problem.safe_at(step)) for step in range(problem.horizon)]
    for each in boxes:
        if each is not None and not is_finite(each):
            axis = int(np.isinf(each).any(axis=1).argmax())
            name = problem.state_names[axis] if problem.state_names else f"x{axis + 1}"
            other = ", or use the lagrangian, inner or outer method" if problem.is_linear else ""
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
    systems = problem.system if isinstance(problem.system, Sequence) else [problem.system]
    states = list(range(problem.dimension))
    columns = [system.A.T.tolist() for system in systems if isinstance(system, LinearSystem)]
    for axis in reversed(states if columns else []):
        if not any(any(each[axis][:axis] + each[axis][axis + 1 :]) for each in columns):
            states.append(states.pop(axis))
            break
    return states
