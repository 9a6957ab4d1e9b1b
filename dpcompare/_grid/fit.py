"""Fitting each step's grid to the box in which its value can be other than zero."""

import math
from collections.abc import Sequence

import numpy as np

from .._geometry.intervals import Sides
from .._model.problem import Problem
from .lattice import Grid
from .supports import Support, remembering, supports_of
from .whole_values import ROUNDING, WholeValues

# The first node, the spacing and the number of nodes along a state's axis.
Axis = tuple[float, float, int]

# The expected value is needed on the box widened by the noise. Cells are made coarser if that
# would take more than this many times the nodes of the grid.
WIDEST_WINDOW = 9.0
# A cell is at least this share of its distance from the origin wide.
FINEST_CELL = 1e-12


def fit_grids(
    problem: Problem, counts: Sequence[int], noise: Sides, values: WholeValues | None = None
) -> list[Grid]:
    """The grids of the steps 0 to N, for noise that stays in the box `noise`.

    Their nodes lie on any whole `values`. Steps that come out the same share one object.
    """
    periods, order = problem.periods, _array_order(problem)
    nodes = values.nodes_per_step(counts) if values else [0] * len(order)
    whole = tuple(nodes[state] for state in order)

    @remembering
    def grid_of(axes: tuple[Axis, ...] | None) -> Grid:
        cells = [axes[state] if axes else (0.0, 1.0, 1) for state in order]
        origin, spacing, shape = zip(*cells, strict=True)
        turns = tuple(n if periods[state] else 0 for state, n in zip(order, shape, strict=True))
        lattice = np.array(origin), np.array(spacing), (0,) * len(order), shape, np.array(order)
        return Grid(*lattice, not axes, turns, whole if axes else ())

    @remembering
    def fitted(support: Support) -> Grid:
        if support.box is None:
            return grid_of(None)
        axes = _axes_over(support.box, support.window or support.box, counts)
        for state, side in enumerate(support.box):
            if values and nodes[state]:
                own = values.origin[state], values.steps[state], nodes[state]
                axes[state] = _axis_on(side, *own, wraps=bool(periods[state]))
        return grid_of(tuple(axes))

    return list(map(fitted, supports_of(problem, noise)))


def _axis_on(
    side: tuple[float, float], origin: float, step: float, nodes: int, wraps: bool
) -> Axis:
    """The axis that covers a side, from one whole value to another, with `nodes` to a step."""
    first = math.floor((side[0] - origin) / step + ROUNDING)
    last = math.ceil((side[1] - origin) / step - ROUNDING)
    return origin + first * step, step / nodes, (last - first) * nodes + (not wraps)


def _axes_over(box: Sides, window: Sides, counts: Sequence[int]) -> list[Axis]:
    """`counts` cells that tile the box, or fewer along an axis where `window` is far wider."""
    axes, ratio = [], WIDEST_WINDOW ** (1 / len(counts))
    for (low, high), (near, far), count in zip(box, window, counts, strict=True):
        least = max((far - near) / (count * ratio), FINEST_CELL * abs(low))
        if high == low:
            least = least or FINEST_CELL
        if high - low < least * count:
            count = max(1, int((high - low) / least))
        spacing = max((high - low) / count, least)
        axes.append(((low + high - spacing * (count - 1)) / 2, spacing, count))
    return axes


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
