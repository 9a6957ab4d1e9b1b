"""A controller for a problem with sensors, and its set.

The law is made for a problem in which the whole state is seen, but the noise is a little wider than
the estimate's jumps, and the limits are drawn in by the estimate's error. That is a design and no
proof, and each state is put in the set by runs of the true loop.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ..._arrays import Floats
from ..._compute.machine import Pool
from ..._errors import LimitError, NotApplicableError
from ..._formula.graph import evaluate
from ..._geometry.intervals import sides_of
from ..._model.augmented import on_a_grid
from ..._model.features import require_features
from ..._model.inputs import spread_pairs
from ..._model.problem import Problem
from .. import plans
from ..dp import cost
from ..dp.solve import solve_dp
from ..monte_carlo.solve import solve_monte_carlo
from ..nominal import box_of
from ..plans.solve import solve_plans
from ..solution import Solution
from ..way_out import general_method
from . import TAKES
from .kalman import KalmanFilter
from .solution import EstimatorSolution, closed, design_problem

# With more states than this, held inputs included, the law is a plan for each start.
MOST_GRID_STATES = 4
# Rough nanoseconds for its grid at an effort of 1, and the fewest points on an axis.
LAW_WORK, FEWEST_POINTS = 2e10, 12
# The filter's doubt is followed from this many states, for at most this many steps.
PROBES, MOST_STEPS = 64, 100
# The law's noise has the estimate's jumps, and this share of the variance of its error.
OF_ERROR = 0.1
# Rough nanoseconds for the runs of a state on the set's edge, at an effort of 1.
EDGE_WORK = 1.5e8


def solve_estimator(
    problem: Problem,
    *,
    seed: int = 0,
    effort: float = 1.0,
    threads: int | None = None,
    progress: Callable[[float], None] | None = None,
) -> EstimatorSolution:
    """The starts from which a Kalman filter, with a law on its estimate, reaches β."""
    way_out = f"use {general_method(problem.features)}"
    require_features(problem.features, TAKES, "the estimator", way_out)
    if problem.measuring is None:
        raise NotApplicableError(f"the estimator is for a problem with sensors; {way_out}")
    kalman, pool = KalmanFilter(problem), Pool.of(threads, progress)
    doubts = _doubts(kalman)
    law = _law(design_problem(problem, doubts), seed, effort, pool.share(0, 2))
    loop, later = closed(kalman, law), pool.share(1, 2).progress
    judged = solve_monte_carlo(
        loop, seed=seed, effort=effort, threads=threads, progress=later, edge_work=EDGE_WORK
    )
    return EstimatorSolution.of(problem, judged, law, doubts)


def _law(design: Problem, seed: int, effort: float, pool: Pool) -> Solution:
    may_plan = design.features <= plans.TAKES
    if on_a_grid(design).dimension <= MOST_GRID_STATES or not may_plan:
        with suppress(*[NotApplicableError, LimitError] * may_plan):
            grid = _grid(on_a_grid(design), effort)
            return solve_dp(design, grid, threads=pool.threads, progress=pool.progress)
    return solve_plans(
        design, seed=seed, effort=effort, threads=pool.threads, progress=pool.progress
    )


def _grid(design: Problem, effort: float) -> list[int]:
    """The usual grid, or one that is as much coarser as the work needs."""
    grid = cost.usual_counts(design)[0]
    while max(grid) > FEWEST_POINTS and cost.work(design, grid, None) > effort * LAW_WORK:
        grid = [max(int(0.85 * count), min(count, FEWEST_POINTS)) for count in grid]
    return grid


def _doubts(kalman: KalmanFilter) -> Floats:
    """The deviations of the law's noise and of the estimate's error, once the filter settles."""
    problem, (lower, upper) = kalman.problem, box_of(kalman.problem)
    assert problem.measuring is not None
    states, inputs = spread_pairs(sides_of((lower, upper)), problem.plant_inputs, PROBES)
    outputs, after = evaluate(problem.measuring.outputs, x=states), kalman.first(states)
    for step in range(min(problem.horizon, MOST_STEPS)):
        before = kalman.predict(after, inputs[:, : problem.input_set.dimension], step)
        before[:, : len(lower)] = states
        after = kalman.correct(before, outputs)
    variances = np.array([before - (1 - OF_ERROR) * after, after])[..., kalman.variances]
    widths = problem.noise.widest(states, inputs).widths
    if problem.hidden.names:  # The law's problem has these too, so they must not count twice.
        sure = np.hstack([states, 0 * after[:, len(lower) :]])
        added = kalman.predict(sure, inputs[:, : problem.input_set.dimension], 0)
        variances[0] -= (added[:, kalman.variances] - widths**2).clip(0)
    noise, errors = np.sqrt(np.median(np.nan_to_num(variances).clip(0), axis=1))
    return np.array([np.fmax(noise, widths), errors])
