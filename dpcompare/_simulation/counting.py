"""Counting the successes among numbered runs, with whichever simulator suits the job.

Both simulators meet the same noise, so they differ by rounding alone.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Generator
from contextlib import closing
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arrays import Floats, Ints
from .._cluster import connect, result
from .._model.controller import Controller
from .._model.goal.rules import LOST, WON
from .._model.problem import Problem
from .draws import UNSETTLED, Draws, Endings, NumberedRuns
from .plain import BATCH, MAX_STEPS, moments

if TYPE_CHECKING:
    from .compiled import CompiledSimulator

# The runs whose endings are held at once, which are also those of a task on a cluster.
SHARE = 20 * BATCH
# Rough nanoseconds for a step of one run in NumPy, apart from the policy and the dynamics.
STEP_WORK = 300
# That is for this many states or fewer.
FEW_STATES = 6
# The steps that a run is taken to last when there is no deadline, before any has been simulated.
USUAL_STEPS = 100
# A job of fewer nanoseconds than this does not even load the compiler.
LEAST_COMPILED = 5e7
# Work is planned for the compiled simulator if it would take a job of this many runs.
MANY_RUNS = 200_000


def successes(
    problem: Problem,
    controller: Controller,
    starts: Floats,
    first: Ints | int,
    last: Ints | int,
    seed: int,
    threads: int | None = None,
    *,
    max_steps: int = MAX_STEPS,
) -> Ints:
    """For each start, how many of the runs with the numbers `range(first, last)` succeed.

    A run meets the same noise from every start, so no count depends on the other starts, or on the
    threads. With no deadline, a run that is cut off after `max_steps` is no success.
    """
    runs = NumberedRuns.of(problem.wrap(starts), first, last, seed)
    simulator = simulator_for(problem, controller, runs.total, max_steps)
    return count(problem, controller, runs, max_steps, simulator, threads)[0]


def simulator_for(
    problem: Problem, controller: Controller, runs: float, max_steps: int
) -> CompiledSimulator | None:
    """The compiled simulator, if it takes the problem and so many runs repay compiling it."""
    if controller.formulas is None:
        return None
    steps = problem.goal.deadline or min(max_steps, USUAL_STEPS)
    work = runs * steps * step_work(problem, 0.0) * max(problem.dimension / FEW_STATES, 1)
    if work < LEAST_COMPILED:
        return None
    from .compiled import CompiledSimulator

    return CompiledSimulator.of(problem, controller, max_steps, work)


def run_work(
    problem: Problem, controller: Controller, steps: float, policy_work: float = 0.0
) -> float:
    """Rough nanoseconds on one thread for each of many runs that last so many steps."""
    simulator = simulator_for(problem, controller, MANY_RUNS, MAX_STEPS)
    return simulator.run_work(steps) if simulator else steps * step_work(problem, policy_work)


def step_work(problem: Problem, policy_work: float) -> float:
    """Rough nanoseconds for one step of one run in NumPy."""
    return STEP_WORK + policy_work + problem.system_at(0).call_cost


def count(
    problem: Problem,
    controller: Controller,
    runs: NumberedRuns,
    max_steps: int,
    simulator: CompiledSimulator | None,
    threads: int | None = None,
    scheduler: Any = None,
    rng: np.random.Generator | None = None,
) -> tuple[Ints, int]:
    """The successes from each start, and the runs that were cut off.

    NumPy takes every run that the `simulator` leaves, or all if there is none. It draws from `rng`,
    if that is given, whatever a run's number.
    """
    shares = [range(at, min(at + SHARE, runs.total)) for at in range(0, runs.total, SHARE)]
    won, unfinished = np.zeros(len(runs.starts), np.int64), 0
    is_foreign = bool(controller.wanted) and controller is not problem.given
    with closing(_compiled_endings(simulator, runs, shares, threads, scheduler)) as compiled:
        for items, endings in zip(shares, compiled, strict=True):
            left = np.flatnonzero(endings == UNSETTLED)
            for done in range(0, len(left), BATCH):
                rows = left[done : done + BATCH]
                starts, numbers = runs.at(items.start + rows)
                noise, endings[rows] = (
                    rng or Draws(problem.transition(0).source, runs.seed, numbers),
                    LOST,
                )
                for now in moments(problem, controller, starts, noise, max_steps, is_foreign):
                    endings[rows[now.runs[now.modes == WON]]] = WON
                endings[rows[now.runs]] = now.modes
            winners = items.start + np.flatnonzero(endings == WON)
            won += np.diff(np.searchsorted(winners, runs.ends), prepend=0)
            unfinished += int(np.count_nonzero(endings >= 0))
    return won, unfinished


def _compiled_endings(
    simulator: CompiledSimulator | None,
    runs: NumberedRuns,
    shares: list[range],
    threads: int | None,
    scheduler: Any,
) -> Generator[Endings, None, None]:
    """The endings of each share in turn."""
    if simulator is None:
        yield from (np.full(len(items), UNSETTLED, np.int8) for items in shares)
    elif scheduler is None:
        yield from (simulator.endings(runs, items, threads) for items in shares)
    else:
        with connect(scheduler) as client:
            # Enough tasks wait to keep the workers busy, and too few to fill their memory.
            waiting, most = deque[Any](), 4 * sum(client.nthreads().values())
            # Dask would search the arguments of a task for keys, but leaves a function whole.
            task = partial(simulator.endings, runs, threads=threads or 1)
            for items in shares:
                waiting.append(client.submit(task, items, pure=False))
                if len(waiting) > most:
                    yield result(waiting.popleft()).copy()
            while waiting:
                yield result(waiting.popleft()).copy()
