"""Proved bounds on the value under Gaussian noise, refined until they are close enough."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Floats, as_number, spread_points
from ..._compute.machine import Pool, Progress
from ..._compute.memory import fits, require_memory
from ..._errors import LimitError, ProblemError
from ..._grid.counts import Counts, grid_counts
from ..._model.closed_loop import closed_loop
from ..._model.problem import Problem, require_problem
from ..lifted import lifting
from ..notes import Note
from . import require_provable
from .aim import Aim
from .discretisation import USUAL_SWEEPS, MeshDiscretisation, Shape
from .extent import shown_box
from .planes import Planes
from .recursion import Recursion
from .scale import LOWER, UPPER
from .solution import BoundsSolution, grid_over

# With no gap asked for, cells are this many deviations wide, within these points per axis.
DEFAULT_WIDTH = 0.2
DEFAULT_GRIDS = {1: (2000, 4000), 2: (160, 400), 3: (54, 64), 4: (20, 24)}
# Points per axis at the start of a refinement.
FIRST_GRIDS = {1: 200, 2: 64, 3: 24, 4: 10}
# By default, a refinement stops before it has taken about this many nanoseconds of one core.
MOST_WORK = 2e11
# A round is expected to be no cheaper than this share of the estimate, whatever the last took.
LEAST_OVERRUN = 0.3
# Each round multiplies the points per axis by a factor in this range.
GROWTH = (1.15, 3.0)
# Which gap will settle a state is only a guess, so those rounds grow less. For a small risk it is
# a better one.
MOST_GROWTH_TO_SETTLE = 1.8
# The power of the cell width with which the gap falls: a narrow gap, and a wide one.
ORDER = (2.2, 3.0)
WIDE_GAP = 0.1
ORDER_WITHOUT_NOISE = 1.0
# The gap is stuck if this share of it is left on a grid that is this many times as fine.
STUCK, PATIENCE = 0.95, 1.5
# On cells wider than this many deviations, a gap may stay put and still fall later.
FINE_CELL = 0.3
# With no deadline, the lower bound pays this for each step, or this share of a smaller gap.
TOLL = (1e-5, 1e-3)
# Unless `work` is given, there is room for about this many sweeps on any grid.
LEAST_SWEEPS = 200
# An upper bound this near 1 has not begun to fall.
STALLED = 1e-3


@lifting(convex=False)
def solve_bounds(
    problem: Problem,
    grid: Counts = None,
    inputs: Counts = None,
    *,
    gap: float | None = None,
    at: ArrayLike | None = None,
    work: float | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> BoundsSolution:
    """Bound the best probability of success from below and above, at every state.

    The bounds hold on any grid, and for the whole input set. With `gap`, the grid is refined until
    they are that close everywhere, or only at the states `at`. With `at` alone, it is refined until
    the bounds at each of those lie on one side of β. `grid` is then where the refinement starts,
    and if a limit comes first, the result's `note` names it. `inputs` sets the table that the
    policy chooses from, which by default is as fine as the grid. `work` limits the whole call, in
    rough nanoseconds of one core. It is counted, not timed, so results repeat.
    """
    pool = Pool.of(threads, progress)
    require_problem(problem)
    require_provable(problem)
    problem = closed_loop(problem)
    aim = Aim(problem, gap, at)
    if work is not None and as_number(work, "work") <= 0:
        raise ProblemError(f"work is {work:g}, but must be above 0")
    counts = grid_counts(problem, FIRST_GRIDS.get(problem.dimension) if grid is None else grid, 2)
    discretisation = MeshDiscretisation(problem, aim.scale)
    _require_defined(discretisation)
    if grid is None:
        counts = discretisation.balanced(counts if aim.is_set else _default(discretisation, counts))
    if work is not None and (needed := discretisation.work(counts)) > work:
        raise LimitError(f"the first grid takes {needed:.2g} of work, but work is {work:g}")
    solve = partial(_solve, discretisation, inputs, aim, pool, 0 if work else LEAST_SWEEPS)
    solution, limit = _refine(solve, discretisation, aim, counts, work or MOST_WORK)
    if limit:
        solution.notes = (aim.missed(solution, limit, on_budget=bool(work)), *solution.notes)
    return solution


def _refine(
    solve: Callable[[Shape, float], tuple[BoundsSolution, float]],
    discretisation: MeshDiscretisation,
    aim: Aim,
    counts: Shape,
    work: float,
) -> tuple[BoundsSolution, str]:
    """The first bounds that meet the aim, or else the closest, and the limit that stopped them."""
    solution, spent = solve(counts, work)
    best, gaps = solution, {}
    while aim.excess(solution) > 1:
        best = min(solution, best, key=aim.reached)
        gaps[counts], work = aim.reached(solution), work - spent
        overrun = max(spent / discretisation.work(counts), LEAST_OVERRUN)
        try:
            _require_progress(discretisation, aim, gaps)
            growth = _growth(discretisation, aim, solution)
            counts = _finer(discretisation, counts, growth, work / overrun)
            solution, spent = solve(counts, work)
        except LimitError as limit:
            return best, str(limit)
    return solution, ""


def _solve(
    discretisation: MeshDiscretisation,
    inputs: Counts,
    aim: Aim,
    pool: Pool,
    least_sweeps: int,
    counts: Shape,
    work: float,
) -> tuple[BoundsSolution, float]:
    """The bounds on one grid, and the work that they took. `work` only limits sweeps."""
    require_memory(discretisation.memory, counts)
    problem, frame, notes = discretisation.problem, discretisation.frame, []
    states = np.empty((0, problem.dimension)) if aim.at is None else aim.at
    modes = problem.goal.rule(0).after(0, states)
    asked = modes[modes >= 0], frame.place(states[modes >= 0])
    recursion = Recursion(discretisation, counts, inputs, asked)

    def is_enough(planes: Planes) -> bool:
        lower, upper = (planes.at(side, *asked) for side in (LOWER, UPPER))
        return aim.at is not None and aim.excess_between(lower, upper) <= 1

    if problem.goal.deadline is not None:
        certificate = recursion.to_deadline(pool)
    else:
        toll = min(TOLL[0], TOLL[1] * (aim.gap or 1.0))
        work = max(work, discretisation.work(counts) * least_sweeps / USUAL_SWEEPS)
        certificate, sweeps = recursion.to_fixed_point(toll, work, is_enough, pool)
        if sweeps is not None:
            wording = "The bounds were still closing in after {sweeps:,} sweeps."
            notes.append(Note("unsettled", wording, sweeps=sweeps))
    pool.report(1.0)
    shown = grid_over(shown_box(problem, discretisation.extents[0].support), counts)
    solution = BoundsSolution(problem, counts, recursion.table, shown, frame, certificate)
    if problem.goal.deadline is None and not is_enough(certificate.first):
        notes += _stall(solution, aim.at, aim.gap or 0.1)
    solution.notes = tuple(notes)
    return solution, recursion.work


def _default(discretisation: MeshDiscretisation, least: Shape) -> Shape:
    """The points per axis when no gap is asked for."""
    axes = len(least)
    if axes not in DEFAULT_GRIDS:
        return least
    wanted = np.maximum(discretisation.resolving(DEFAULT_WIDTH), 1.0).prod() ** (1 / axes)
    return (math.ceil(np.clip(wanted, *DEFAULT_GRIDS[axes])),) * axes


def _growth(discretisation: MeshDiscretisation, aim: Aim, solution: BoundsSolution) -> float:
    """How many times the points per axis the aim is expected to need."""
    has_noise = discretisation.frame.deviations.all()
    order = ORDER[aim.reached(solution) > WIDE_GAP] if has_noise else ORDER_WITHOUT_NOISE
    most = GROWTH[1] if aim.gap or aim.scale.floor else MOST_GROWTH_TO_SETTLE
    return float(np.clip(1.05 * aim.excess(solution) ** (1 / order), GROWTH[0], most))


def _finer(discretisation: MeshDiscretisation, counts: Shape, growth: float, work: float) -> Shape:
    """Up to `growth` times the points per axis. A `LimitError` names what allows no more."""
    most = np.maximum(discretisation.most_cells, counts)
    while True:
        finer = tuple(map(math.ceil, np.minimum(np.multiply(counts, growth), most)))
        if finer == counts:
            raise LimitError("the precision of floating point, at states so far from 0")
        # A finer grid has more inputs too, and each cell's search visits more of them.
        if discretisation.work(finer) * math.sqrt(growth if discretisation.inputs else 1) > work:
            limit = "its limit of work"
        elif not fits(discretisation.memory(finer)):
            limit = "the limit of this machine's memory"
        else:
            return finer
        growth /= GROWTH[0]
        if growth < GROWTH[0]:
            raise LimitError(limit)


def _require_progress(
    discretisation: MeshDiscretisation, aim: Aim, gaps: dict[Shape, float]
) -> None:
    """Raise `LimitError` if the `gaps` of the grids so far show that finer ones will not help."""
    # The gap also moves with how the cells meet the sets, so one small step shows no trend.
    *_, last = gaps
    coarser = [counts for counts in gaps if PATIENCE * max(counts) <= max(last)]
    if not coarser or gaps[last] <= STUCK * gaps[coarser[-1]]:
        return
    if not discretisation.frame.deviations.all():
        # The band round a jump narrows, so it leaves any one state that is not on the jump.
        if aim.at is None:
            raise LimitError("a direction without noise, across which the value can jump")
    elif all(m.is_void or m.widths.max() <= FINE_CELL for m in discretisation.meshes(coarser[-1])):
        if discretisation.problem.goal.deadline is None:
            raise LimitError("bounds that finer grids do not bring together")
        raise LimitError("a place where the dynamics jump, or cannot be enclosed")


def _stall(solution: BoundsSolution, at: Floats | None, gap: float) -> list[Note]:
    """A note if the upper bound has stayed at 1 where the lower one is more than `gap` below."""
    states = solution.nodes(20_000) if at is None else at
    stalled = min(STALLED, 1 - solution.problem.beta) or STALLED
    lower = solution.lower(states)[solution.upper(states) > 1 - stalled].min(initial=1.0)
    wording = (
        "The upper bound stays at 1 where the lower one is {lower:.3g}. With no deadline, it "
        "cannot fall at states from which a controller may be able to wait safely."
    )
    return [Note("stalled", wording, lower=lower)] if lower < 1 - gap else []


def _require_defined(discretisation: MeshDiscretisation) -> None:
    """Refuse dynamics that give NaN at a sample of the safe set, as simulation would."""
    problem, support = discretisation.problem, discretisation.extents[0].support
    if support is not None and not problem.is_linear:
        shares, (low, high) = spread_points(512, 1 + problem.dimension), np.transpose(support)
        states = low + shares[:, 1:] * (high - low)
        going = problem.status(states, 0)[1]
        problem.system_at(0).step(states[going], problem.plant_inputs.spread(shares[going, 0]))
