"""Setting the planner up: the β that its runs can show, and a pilot as large as the work allows."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._arrays import Floats, as_count, as_number
from ..._compute.machine import Pool
from ..._errors import ProblemError
from ..._formula.graph import in_order
from ..._model.features import require_features
from ..._model.problem import Problem, require_problem
from ..lifted import lifting
from ..method import Options, require_work
from ..nominal import box_of
from ..sampled.widening import flawless_runs, scale_for, shown_beta, widened
from ..way_out import general_method
from . import TAKES
from .pilot import train
from .planner import PathPlanner
from .solution import PlansSolution

# Rough nanoseconds at an effort of 1: for the runs that show β from one start, and for the pilot.
RUNS_WORK, PILOT_WORK = 4e6, 4e9
# The fewest and the most starts of the pilot, and the most states among which they are sought.
PILOT_STARTS, SOUGHT = (64, 1024), 20_000
# A pilot, a survey and a picture take at least this many starts.
FEWEST_STARTS = 400
# A start takes about this many passes along its path, and this many times the runs that show β.
PASSES, ROUNDS = 60, 3
# Rough nanoseconds in a step of one start: for an operation of a formula, for a product of the
# matrices, and for a call of a Python function.
OPERATION_WORK, PRODUCT_WORK, CALL_WORK = 0.3, 0.15, 200.0


@lifting(convex=False)
def solve_plans(
    problem: Problem,
    *,
    seed: int = 0,
    effort: float = 1.0,
    threads: int | None = None,
    scheduler: Any = None,
    progress: Callable[[float], None] | None = None,
) -> PlansSolution:
    """Plan one path for each start, with linear feedback round it, and simulate that.

    It needs no grid, so it suits nonlinear models of five states and more. The result's
    `contains(points)` says where a plan reaches β, and `controller(start)` gives that plan as a
    `policy(points, step)`. The set is an estimate that errs on the small side.

    `effort` multiplies the pilot from which guesses are learnt. The starts are shared among
    `threads`, or among the workers of a Dask `scheduler`, with the same result.
    """
    require_problem(problem)
    require_features(problem.features, TAKES, "The method plans", _way_out(problem))
    seed, pool = as_count(seed, "seed", least=0), Pool.of(threads, progress)
    if as_number(effort, "effort") <= 0:
        raise ProblemError(f"effort is {effort:g}, but must be above 0; the default is 1")

    beta, work = _beta_and_work(problem, effort)
    scale, (fewest, most) = scale_for(problem, beta), PILOT_STARTS
    count = int(np.clip(effort * PILOT_WORK / work, fewest, max(most * effort, fewest)))
    lower, upper = box_of(problem)
    states = np.random.default_rng([seed, 4]).uniform(lower, upper, (SOUGHT, problem.dimension))

    n, m, last = problem.dimension, problem.input_set.dimension, problem.horizon
    known = np.empty((0, last + 1, n)), np.empty((0, last, m))
    planner = PathPlanner(widened(problem, beta, scale), seed, known)
    train(planner, states[problem.status(states, 0)[1]][:count], pool)
    return PlansSolution(problem, beta, scale, effort, work, planner, threads, scheduler)


def plan(problem: Problem, work: float, asked: Floats) -> Options:
    """Pass the method over in an automatic run, if even a rough survey would take too long."""
    require_work(FEWEST_STARTS * _beta_and_work(problem, 1.0)[1], work)
    return {}


def _beta_and_work(problem: Problem, effort: float) -> tuple[float, float]:
    """The β that runs are to show, and the rough nanoseconds for a start."""
    run_work, pass_work = _works(problem)
    beta = shown_beta(problem, effort * RUNS_WORK / run_work)
    return beta, PASSES * pass_work + ROUNDS * len(problem.hidden.held_cases) * flawless_runs(
        beta
    ) * run_work


def _way_out(problem: Problem) -> str:
    if problem.is_closed:
        return "there is nothing to plan, so use monte_carlo"
    if problem.measuring:
        return f"use {general_method(problem.features)}"
    return "use dp" + ", or give a finite horizon" * (problem.goal.deadline is None)


def _works(problem: Problem) -> tuple[float, float]:
    """Rough nanoseconds for one simulated run, and for one pass along one path."""
    n, size = problem.dimension, problem.dimension + problem.input_set.dimension
    sets = sum(len(region.pieces) for region in problem.goal.rule(problem.horizon).regions)
    if (formulas := problem.transition(0).next_formulas) is None:
        step = CALL_WORK + problem.system_at(0).call_cost
        slopes = size * step
    else:
        step = OPERATION_WORK * (len(in_order(formulas)) + 4 * size * sets)
        slopes = 2 * step
    return problem.horizon * step, problem.horizon * (slopes + PRODUCT_WORK * n * size**2)
