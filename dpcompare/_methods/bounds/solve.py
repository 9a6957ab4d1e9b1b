"""Proved bounds on the value, for linear systems with Gaussian noise, refined to a given gap."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from ..._arrays import as_number
from ..._errors import LimitError, NotApplicableError, ProblemError
from ..._grid.backward import per_step
from ..._grid.counts import Counts, grid_counts, input_counts, tail_of
from ..._grid.discretisation import Discretisation
from ..._grid.kernels import Choices
from ..._grid.lattice import Grid
from ..._grid.machine import Pool, Progress
from ..._grid.memory import require_memory
from ..._model.dynamics import LinearSystem
from ..._model.features import require_features
from ..._model.noise import Gaussian
from ..._model.problem import Problem, require_problem
from . import TAKES
from .shear import decorrelating_shear, in_frame
from .solution import BoundsSolution
from .step import LOWER, UPPER, BoundStep, Cells

# Points per axis when no gap is asked for, and at the start of a refinement.
DEFAULT_GRIDS = {1: 4000, 2: 400, 3: 64, 4: 24}
FIRST_GRIDS = {1: 200, 2: 100, 3: 30, 4: 12}
# Without a gap, the default table of inputs stops at this many state–input pairs a step.
DEFAULT_PAIRS = 10**8
MOST_INPUTS = 4096
# A refinement stops before a solve of more state–input pairs than this, over all its steps.
MOST_PAIRS = 2 * 10**10
# Each round multiplies the points per axis by a factor in this range.
GROWTH = (1.1, 4.0)


def solve_bounds(
    problem: Problem,
    grid: Counts = None,
    inputs: Counts = None,
    *,
    gap: float | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> BoundsSolution:
    """Bound the best probability of success from below and above, at every state.

    The bounds hold on any grid, and for the whole input set. With `gap`, the grid is refined until
    they are that close everywhere; if a limit comes first, the result's `note` names it. `grid`
    is then where the refinement starts. By default the inputs are as fine as the grid.
    """
    require_problem(problem)
    require_features(
        problem.features - {"function", "other_noise"},
        TAKES,
        "the method bounds",
        "the dp method gives an estimate",
    )
    if not problem.is_linear or not isinstance(problem.noise, Gaussian):
        need = "Gaussian noise" if problem.is_linear else "linear dynamics"
        raise NotApplicableError(f"proved bounds need {need}; the dp method gives an estimate")
    if gap is not None and not 0 < as_number(gap, "gap") <= 1:
        raise ProblemError(f"gap is {gap:g}, but must be above 0 and at most 1")
    defaults = DEFAULT_GRIDS if gap is None else FIRST_GRIDS
    counts = grid_counts(problem, defaults.get(problem.dimension) if grid is None else grid, 2)
    solver = _Solver(problem, problem.noise, inputs, Pool.of(threads, progress))
    if grid is None:
        counts = solver.balanced(counts)
    if gap is None:
        return solver.solve(counts, DEFAULT_PAIRS)
    return _refine(solver, counts, gap)


def _refine(solver: "_Solver", counts: tuple[int, ...], gap: float) -> BoundsSolution:
    solution = solver.solve(counts, MOST_PAIRS)
    while solution.gap > gap:
        # The gap falls with the square of the cell width, once the noise spans a few cells.
        growth = min(max(1.02 * math.sqrt(solution.gap / gap), GROWTH[0]), GROWTH[1])
        limit = f"the limit of {MOST_PAIRS:.0e} state–input pairs; a larger grid can be given"
        finer = None
        while finer is None and growth >= GROWTH[0]:
            counts = tuple(math.ceil(count * growth) for count in solution.grid)
            growth /= GROWTH[0]
            try:
                finer = solver.solve(counts, MOST_PAIRS) if solver.affords(counts) else None
            except LimitError:
                limit = "the limit of this machine's memory"
        if finer is not None and solver.is_singular and finer.gap > 0.95 * solution.gap:
            solution, finer = finer, None
            limit = "a direction without noise, across which the value can jump"
        if finer is None:
            solution.note = f"The gap is {solution.gap:.3g}, not {gap:g}: refinement met {limit}."
            break
        solution = finer
    return solution


class _Solver:
    """Solves one problem on any grid, in the coordinates that make its noise independent."""

    def __init__(self, problem: Problem, noise: Gaussian, inputs: Counts, pool: Pool) -> None:
        self.problem, self.inputs, self.pool = problem, inputs, pool
        self.shear = decorrelating_shear(noise, problem.safe_at(0))
        self.tail = tail_of(problem) / 100
        self.framed = in_frame(problem, noise, self.shear, self.tail)
        self.fitter = Discretisation.of(self.framed, (1,) * problem.inputs.dimension, self.tail)
        self.spread = self.fitter.reach
        self.is_singular = not self.spread.all()

    def balanced(self, counts: tuple[int, ...]) -> tuple[int, ...]:
        """As many nodes, shared so that each axis resolves its noise about as well."""
        if self.is_singular:
            return counts
        box = self.fitter.grids(counts)[0].box
        logs = np.log((box[1] - box[0]) / self.spread)
        shares = np.exp(np.clip(logs - logs.mean(), -1.0, 1.0))
        shares /= shares.prod() ** (1 / len(counts))
        return tuple(max(2, round(each)) for each in shares * counts)

    def affords(self, counts: tuple[int, ...]) -> bool:
        """Whether a refinement may solve on this grid."""
        rows = math.prod(self._input_counts(self.fitter.grids(counts), math.inf))
        # Smoothing a node costs about as much as trying 100 inputs on it.
        return math.prod(counts) * (rows + 100) * self.problem.horizon <= MOST_PAIRS

    def solve(self, counts: tuple[int, ...], pairs: float) -> BoundsSolution:
        """The bounds on one grid, with at most `pairs` state–input pairs a step by default."""
        grids = self.fitter.grids(counts)
        layout = Discretisation.of(self.framed, self._input_counts(grids, pairs), self.tail)
        steps = per_step(self.framed, grids, partial(BoundStep, layout))
        working = max(6 * step.window.size + 8 * step.grid.size for step in set(steps))
        require_memory(8 * working + 2 * sum(grid.size for grid in grids), counts)

        horizon, pool = self.problem.horizon, self.pool
        last = Cells(layout, horizon, grids[-1])
        low, high = last.terminal(LOWER, pool), last.terminal(UPPER, pool)
        best: dict[int, Choices] = {}
        for done, step in enumerate(range(horizon - 1, 0, -1)):
            low, best[step] = steps[-1].apply(low, pool.share(2 * done, 2 * horizon))
            high, _ = steps.pop().apply(high, pool.share(2 * done + 1, 2 * horizon))
        pool.report(1.0)
        second = {LOWER: low, UPPER: high}
        return BoundsSolution(
            self.problem, counts, grids, self.shear, layout, second, best, pool.quiet
        )

    def _input_counts(self, grids: Sequence[Grid], pairs: float) -> tuple[int, ...]:
        """At least two points on an input's range; by default, enough to land a cell apart."""
        ticks = input_counts(self.problem, self.inputs)
        lower, upper = self.problem.inputs.bounds
        if self.inputs is None:
            system, grid = self.framed.system_at(0), grids[0]
            assert isinstance(system, LinearSystem)
            cells = (np.abs(system.B[grid.order]) / grid.spacing[:, None]).max(axis=0)
            most = min(MOST_INPUTS, pairs / grid.size) ** (1 / len(ticks))
            wanted = np.minimum(cells * (upper - lower) + 1, most)
            ticks = tuple(map(max, ticks, map(int, wanted)))
        return tuple(max(2, n) if wide else 1 for n, wide in zip(ticks, upper > lower, strict=True))
