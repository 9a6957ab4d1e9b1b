"""Proved bounds on the value under Gaussian noise, refined until they are close enough."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Floats, as_number, as_points, spread_points
from ..._errors import LimitError, ProblemError
from ..._grid.counts import Counts, grid_counts
from ..._grid.machine import Pool, Progress
from ..._grid.memory import fits, require_memory
from ..._model.problem import Problem, require_problem
from ..notes import Note
from . import require_provable
from .extent import shown_box
from .field import LOWER, UPPER
from .layout import USUAL_SWEEPS, Layout
from .planes import Planes
from .recursion import Recursion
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
# Which gap will settle a state is only a guess, so those rounds grow less.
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
# A state whose bounds lie either side of β is given up at this gap.
CLOSEST = 1e-3
# An upper bound this near 1 has not begun to fall.
STALLED = 1e-3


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
    return Refinement(problem, inputs, gap, at, work, Pool.of(threads, progress)).run(grid)


class Refinement:
    """Internal. Solves on finer and finer grids, until the bounds are as close as was asked."""

    def __init__(
        self,
        problem: Problem,
        inputs: Counts,
        gap: float | None,
        at: ArrayLike | None,
        work: float | None,
        pool: Pool,
    ) -> None:
        require_problem(problem)
        require_provable(problem)
        if gap is not None and not 0 < as_number(gap, "gap") <= 1:
            raise ProblemError(f"gap is {gap:g}, but must be above 0 and at most 1")
        if work is not None and as_number(work, "work") <= 0:
            raise ProblemError(f"work is {work:g}, but must be above 0")
        self.problem, self.inputs, self.gap, self.pool = problem, inputs, gap, pool
        self.work, self._left = work, work or MOST_WORK
        # How many times its expected work the last solve took.
        self._overrun = 1.0
        self.at = None if at is None else problem.wrap(as_points(at, problem.dimension)[0])

    def run(self, grid: Counts) -> BoundsSolution:
        """The first bounds that are close enough, or else the last that the limits allow."""
        refines = self.gap is not None or self.at is not None
        first = FIRST_GRIDS.get(self.problem.dimension)
        counts = grid_counts(self.problem, first if grid is None else grid, 2)
        layout = Layout(self.problem)
        _require_defined(layout)
        if grid is None:
            counts = layout.balanced(counts if refines else _default(layout, counts))
        if self.work is not None and (needed := layout.work(counts)) > self.work:
            raise LimitError(
                f"the first grid takes {needed:.2g} of work, but work is {self.work:g}"
            )
        solution = self._solve(layout, counts)
        return self._refined(layout, solution) if refines else solution

    def _refined(self, layout: Layout, solution: BoundsSolution) -> BoundsSolution:
        # The gap also moves with how the cells meet the sets, so one small step shows no trend.
        best = narrowed = solution
        most_growth = GROWTH[1] if self.gap else MOST_GROWTH_TO_SETTLE
        while (excess := self._excess(solution)) > 1:
            order = ORDER[self._reached(solution) > WIDE_GAP]
            if not layout.frame.deviations.all():
                order = ORDER_WITHOUT_NOISE
            growth = min(max(1.05 * excess ** (1 / order), GROWTH[0]), most_growth)
            try:
                counts = _finer(layout, solution.grid, growth, self._left / self._overrun)
                solution = self._solve(layout, counts)
            except LimitError as limit:
                return self._stopped(best, str(limit))
            best = min(solution, best, key=self._reached)
            if self._reached(solution) <= STUCK * self._reached(narrowed):
                narrowed = solution
            is_stuck = max(solution.grid) >= PATIENCE * max(narrowed.grid)
            obstacle = is_stuck and _obstacle(layout, narrowed.grid, self.at is None)
            if obstacle and self._excess(solution) > 1:
                return self._stopped(best, obstacle)
        return solution

    def _solve(self, layout: Layout, counts: tuple[int, ...]) -> BoundsSolution:
        require_memory(layout.memory, counts)
        problem, notes = self.problem, []
        states = np.empty((0, problem.dimension)) if self.at is None else self.at
        modes = problem.goal.rule(0).after(0, states)
        asked = modes[modes >= 0], states[modes >= 0] @ layout.frame.shear.T
        recursion = Recursion(layout, counts, self.inputs, asked)

        def is_enough(planes: Planes) -> bool:
            lower, upper = (planes.at(side, *asked) for side in (LOWER, UPPER))
            return self.at is not None and self._excess_at(lower, upper) <= 1

        if problem.goal.deadline is not None:
            certificate = recursion.to_deadline(self.pool)
        else:
            toll = min(TOLL[0], TOLL[1] * (self.gap or 1.0))
            least = 0.0 if self.work else layout.work(counts) * LEAST_SWEEPS / USUAL_SWEEPS
            most = max(self._left, least)
            certificate, sweeps = recursion.to_fixed_point(toll, most, is_enough, self.pool)
            if sweeps is not None:
                wording = "The bounds were still closing in after {sweeps:,} sweeps."
                notes.append(Note("unsettled", wording, sweeps=sweeps))
        self._left -= recursion.work
        self._overrun = max(recursion.work / layout.work(counts), LEAST_OVERRUN)
        self.pool.report(1.0)
        shown = grid_over(shown_box(problem, layout.extents[0].support), counts)
        solution = BoundsSolution(
            problem, counts, recursion.table, shown, layout.frame, certificate
        )
        if problem.goal.deadline is None and not is_enough(certificate.first):
            notes += _stall(solution, self.at, self.gap or 0.1)
        solution.notes = tuple(notes)
        return solution

    def _reached(self, solution: BoundsSolution) -> float:
        """The gap where it was asked for."""
        if self.at is None:
            return solution.gap
        lower, upper = solution.lower(self.at), solution.upper(self.at)
        return float((upper - lower).max(initial=0.0, where=self._is_open(lower, upper)))

    def _is_open(self, lower: Floats, upper: Floats) -> Any:
        return self.gap is not None or (lower < self.problem.beta) & (upper >= self.problem.beta)

    def _excess(self, solution: BoundsSolution) -> float:
        """How many times narrower the bounds have to become."""
        if self.at is None:
            return solution.gap / (self.gap or 1.0)
        return self._excess_at(solution.lower(self.at), solution.upper(self.at))

    def _excess_at(self, lower: Floats, upper: Floats) -> float:
        # To settle a state, the gap must be about twice its middle's distance from β.
        wanted = self.gap or np.maximum(abs(lower + upper - 2 * self.problem.beta) / 1.5, CLOSEST)
        return float(((upper - lower) / wanted).max(initial=0.0, where=self._is_open(lower, upper)))

    def _stopped(self, solution: BoundsSolution, limit: str) -> BoundsSolution:
        where = "" if self.at is None else " at the states asked about"
        values = {"gap": self._reached(solution), "wanted": self.gap, "limit": limit}
        aim = ", which leaves β between the bounds" if self.gap is None else ", not {wanted:g}"
        if self.gap is not None and self.work:
            aim = ""  # On a budget, the gap is only where to stop early.
        wording = f"The gap{where} is {{gap:.3g}}{aim}: refinement met {{limit}}."
        solution.notes = (Note("limit", wording, **values), *solution.notes)
        return solution


def _default(layout: Layout, least: tuple[int, ...]) -> tuple[int, ...]:
    """The points per axis when no gap is asked for."""
    axes = len(least)
    if axes not in DEFAULT_GRIDS:
        return least
    wanted = np.maximum(layout.resolving(DEFAULT_WIDTH), 1.0).prod() ** (1 / axes)
    return (math.ceil(np.clip(wanted, *DEFAULT_GRIDS[axes])),) * axes


def _finer(
    layout: Layout, counts: tuple[int, ...], growth: float, most_work: float
) -> tuple[int, ...]:
    """Up to `growth` times the points per axis. A `LimitError` names what allows no more."""
    while True:
        finer = tuple(math.ceil(count * growth) for count in counts)
        # A finer grid has more inputs too, and each cell's search visits more of them.
        if layout.work(finer) * math.sqrt(growth) > most_work:
            limit = "its limit of work"
        elif not fits(layout.memory(finer)):
            limit = "the limit of this machine's memory"
        else:
            return finer
        growth /= GROWTH[0]
        if growth < GROWTH[0]:
            raise LimitError(limit)


def _obstacle(layout: Layout, counts: tuple[int, ...], is_everywhere: bool) -> str:
    """Why a gap that has not narrowed since `counts` will not on finer grids, or else nothing."""
    if not layout.frame.deviations.all():
        # The band round a jump narrows, so it leaves any one state that is not on the jump.
        return "a direction without noise, across which the value can jump" * is_everywhere
    if any(mesh.widths.max() > FINE_CELL and not mesh.is_void for mesh in layout.meshes(counts)):
        return ""
    if layout.problem.goal.deadline is None:
        return "bounds that finer grids do not bring together"
    return "a place where the dynamics jump, or cannot be enclosed"


def _stall(solution: BoundsSolution, at: Floats | None, gap: float) -> list[Note]:
    """A note if the upper bound has stayed at 1 where the lower one is more than `gap` below."""
    states = solution.nodes(20_000) if at is None else at
    lower = solution.lower(states)[solution.upper(states) > 1 - STALLED].min(initial=1.0)
    wording = (
        "The upper bound stays at 1 where the lower one is {lower:.3g}. With no deadline, it "
        "cannot fall at states from which a controller may be able to wait safely."
    )
    return [Note("stalled", wording, lower=lower)] if lower < 1 - gap else []


def _require_defined(layout: Layout) -> None:
    """Refuse dynamics that give NaN at a sample of the safe set, as simulation would."""
    problem, support = layout.problem, layout.extents[0].support
    if support is not None and not problem.is_linear:
        shares, (low, high) = spread_points(512, 1 + problem.dimension), np.transpose(support)
        states = low + shares[:, 1:] * (high - low)
        going = problem.status(states, 0)[1]
        problem.system_at(0).step(states[going], problem.input_set.spread(shares[going, 0]))
