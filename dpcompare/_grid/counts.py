"""What the grid methods are asked for: points per axis, and the table of inputs to try."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from .._arrays import Floats, as_count
from .._compute.memory import fits, require_memory
from .._errors import LimitError, ProblemError
from .._geometry.intervals import sides_of
from .._geometry.polytope import Polytope
from .._limits import MAX_GRID_STATES as MAX_STATES
from .._model.inputs import InputSet, as_input_set
from .._model.problem import Problem, require_problem

Counts = int | Sequence[int] | None

# A curved set's edge is found by this many halvings of the way to one of this many members.
HALVINGS, MEMBERS_TRIED = 40, 2000
# The best input of a node is stored as a 16-bit row number of the table.
MAX_INPUTS = 65_536
# A value this close to β counts as reaching it, so that a sum of weights can reach β = 1.
LEVEL_TOLERANCE = 1e-13
# A risk 1 − β under this is lost in the rounding of the values, and counts as none at all.
SMALLEST_RISK = 5e-13
# Under this one, errors have to be small beside the risk, and not just beside 1.
SMALL_RISK = 5e-4
# Past this many steps, fitting the grids can take seconds.
LONG_HORIZON = 200
# The least and about the most that a step works with, for each node.
WORKING_BYTES = (24, 200)

DEFAULT_GRIDS = {1: 1000, 2: 82, 3: 64, 4: 32, 5: 16, 6: 10, 7: 7}


def grid_counts(problem: Problem, grid: Counts, kept: int = 0) -> tuple[int, ...]:
    """Points per state axis, for a method that keeps `kept` bytes for each node of each step."""
    require_problem(problem)
    states, steps = problem.dimension, problem.goal.deadline or 1
    counts = _per_axis(DEFAULT_GRIDS.get(states, 5) if grid is None else grid, states, "grid", 2)
    if states > MAX_STATES:
        raise LimitError(
            f"a grid takes at most {MAX_STATES} states, not {states}. "
            "solve_plans, solve_inner and solve_outer need no grid"
        )
    nodes, each = min(math.prod(counts), 10**280), kept * steps
    # Each method measures its needs on the fitted grids. Do not wait for that if it is hopeless.
    slow_to_fit = nodes >= 2**62 or (kept and steps > LONG_HORIZON)
    if slow_to_fit and not fits(nodes * (each + WORKING_BYTES[0])):
        require_memory(lambda c: math.prod(c) * (each + WORKING_BYTES[1]), counts)
    return counts


def input_counts(problem: Problem, inputs: Counts) -> tuple[int, ...]:
    """Points per input axis."""
    axes = problem.input_set.dimension
    if problem.input_set.values is not None:
        return (1,) * axes  # Every value is tried.
    if inputs is None:
        inputs = 11 if axes == 1 else {2: 11 if problem.dimension <= 2 else 7, 3: 5}.get(axes, 3)
    counts = _per_axis(inputs, axes, "inputs", 1)
    sides = zip(counts, sides_of(problem.input_set.bounds), strict=True)
    return tuple([count if high > low else 1 for count, (low, high) in sides])


def _per_axis(given: int | Sequence[int], axes: int, field: str, least: int) -> tuple[int, ...]:
    if not isinstance(given, list | tuple) and not getattr(given, "ndim", 0):
        return (as_count(given, field, least),) * axes
    counts = tuple(as_count(count, field, least) for count in np.ravel(given).tolist())
    if len(counts) not in (1, axes):
        raise ProblemError(
            f"{field} has {len(counts)} entries, but must be one number, or one for each of "
            f"the {axes} axes"
        )
    return counts * (axes // len(counts))


def counts_text(counts: Sequence[int]) -> str:
    """Points per axis, as the command line takes them."""
    return str(counts[0]) if len(set(counts)) == 1 else ",".join(map(str, counts))


def input_table(given: InputSet | Polytope, counts: Sequence[int]) -> Floats:
    """The inputs to try, one to a row: a lattice over the set's bounding box, cut to the set.

    Where the set's edge crosses a cell of the lattice, the vertices of the part inside are added.
    So, given two points per axis, every allowed input is a blend of rows from its own cell.
    """
    inputs = as_input_set(given)
    if inputs.values is not None:
        _require_few(len(inputs.values))
        return inputs.values
    _require_few(math.prod(counts))
    lower, upper = inputs.bounds
    ticks = list(map(_ticks, lower.tolist(), upper.tolist(), counts))
    if (allowed := inputs.polytope) is None:
        return _curved_table(inputs, _product(ticks))
    if len(ticks) == 1:
        return ticks[0][:, None]
    lattice = _product(ticks)
    if allowed.is_box:
        return lattice
    if max(counts) == 1:
        return np.asarray(allowed.vertices.mean(axis=0, keepdims=True))
    edges = [
        t if len(t) > 1 else np.array(ends) for t, *ends in zip(ticks, lower, upper, strict=True)
    ]
    points = np.vstack([lattice[allowed.contains(lattice)], *_cut_cell_vertices(allowed, edges)])
    scaled = np.round((points - lower) / np.where(upper > lower, upper - lower, 1.0), 9)
    points = points[np.unique(scaled + 0.0, axis=0, return_index=True)[1]]
    # A vertex may come out a rounding error outside the set.
    outside = ~allowed.contains(points)
    points[outside] += 1e-9 * (points.mean(axis=0) - points[outside])
    _require_few(len(points))
    return points


def _curved_table(inputs: InputSet, lattice: Floats) -> Floats:
    """The lattice, with each point outside the set moved towards a member, up to the edge."""
    from scipy.spatial import KDTree

    widths = np.maximum(inputs.bounds[1] - inputs.bounds[0], 1e-300)
    is_inside = inputs.holds(lattice)
    outside = lattice[~is_inside]
    members = inputs.members[:: 1 + len(inputs.members) // MEMBERS_TRIED]
    inside = members[KDTree(members / widths).query(outside / widths)[1]]
    for _ in range(HALVINGS):
        middle = (inside + outside) / 2
        holds = inputs.holds(middle)[:, None]
        inside, outside = np.where(holds, middle, inside), np.where(holds, outside, middle)
    return np.vstack([lattice[is_inside], inside])


def _ticks(low: float, high: float, count: int) -> Floats:
    if count == 1:
        return np.array([(low + high) / 2])
    return np.array([low + (high - low) * i / (count - 1) for i in range(count - 1)] + [high])


def _cut_cell_vertices(allowed: Polytope, edges: Sequence[Floats]) -> list[Floats]:
    lowers, uppers = _product([e[:-1] for e in edges]), _product([e[1:] for e in edges])
    slack = allowed.b - (lowers + uppers) / 2 @ allowed.A.T
    radius = (uppers - lowers) / 2 @ np.abs(allowed.A).T
    cut = (slack < radius).any(axis=1) & (slack >= -radius * (1 + 1e-9)).all(axis=1)
    cells = itertools.starmap(Polytope.box, zip(lowers[cut], uppers[cut], strict=True))
    return [part.vertices for part in map(allowed.intersect, cells) if not part.is_empty]


def _product(ticks: Sequence[Floats]) -> Floats:
    return np.array(list(itertools.product(*ticks)), dtype=np.float64)


def _require_few(rows: int) -> None:
    if rows > MAX_INPUTS:
        raise LimitError(
            f"inputs makes {rows:,} combinations, past the limit of {MAX_INPUTS:,}; "
            "give fewer points per axis"
        )


def tail_of(problem: Problem) -> float:
    """The probability that is cut off each side of the noise. It is small beside 1 − β."""
    risk, steps = 1 - problem.beta, problem.goal.deadline
    if risk < SMALLEST_RISK:
        return 1e-11
    return min(1e-11, 1e-6 * risk) if steps is None else min(1e-6, 1e-3 * risk / steps)


def has_small_risk(problem: Problem) -> bool:
    """Whether β allows some risk, but so little that the noise's far tails decide the set."""
    return SMALLEST_RISK <= 1 - problem.beta < SMALL_RISK


def rounding_of(problem: Problem) -> float:
    """How far apart two values may be and still count as equal."""
    risk = 1 - problem.beta
    return LEVEL_TOLERANCE if risk < SMALLEST_RISK else min(LEVEL_TOLERANCE, risk / 1000)
