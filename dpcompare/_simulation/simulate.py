"""Monte Carlo simulation of a controller: a check that shares nothing with the solvers."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, Ints, as_count, as_points
from .._errors import ProblemError
from .._limits import MAX_HORIZON, check_limit
from .._model.controller import Controller, Moment, Policy
from .._model.goal.rules import LOST, WON
from .._model.problem import Problem, require_problem
from .counting import count, simulator_for
from .draws import Draws, NumberedRuns
from .plain import BATCH, MAX_STEPS, controller_of, moments

CONFIDENCE = 0.99
KEPT_TRAJECTORIES = 20
# The compiled simulator adds up no cost, so NumPy repeats this many of its runs for that.
COSTED_RUNS = 100_000


@dataclass(frozen=True, eq=False)
class Simulation:
    """How often a controller succeeded: `successes` of `runs`.

    `trajectories` holds the first few runs, with shape `(runs, horizon + 1, states)`, or with no
    deadline as many steps as the longest took. It is NaN after the step at which a run succeeded or
    failed. `modes`, of shape `(runs, steps)`, holds the mode after each of those states: −1 once
    the run has succeeded, and −2 once it has failed. `unfinished` runs were cut off with no
    deadline, and are no successes. `cost` is the mean of the problem's cost over the runs that
    succeeded. It is None if there is no cost, or no such run.
    """

    successes: int
    runs: int
    trajectories: Floats = field(repr=False)
    unfinished: int = 0
    modes: Ints = field(repr=False, default_factory=lambda: np.zeros((0, 0), np.int64))
    cost: float | None = None

    @property
    def estimate(self) -> float:
        """The share of runs that succeeded."""
        return self.successes / self.runs

    @property
    def interval(self) -> tuple[float, float]:
        """The exact binomial (Clopper–Pearson) 99% interval for the probability of success.

        Its upper end allows that every unfinished run would have succeeded.
        """
        from scipy.special import betaincinv

        least, most, tail = self.successes, self.successes + self.unfinished, (1 - CONFIDENCE) / 2
        lower = betaincinv(least, self.runs - least + 1, tail) if least else 0.0
        upper = betaincinv(most + 1, self.runs - most, 1 - tail) if most < self.runs else 1.0
        return float(lower), float(upper)


def simulate(
    problem: Problem,
    policy: Policy | None,
    start: ArrayLike,
    runs: int = 10_000,
    seed: int = 0,
    *,
    max_steps: int = MAX_STEPS,
    memory: bool = False,
    threads: int | None = None,
    scheduler: Any = None,
    uncertain: Mapping[str, float] | None = None,
) -> Simulation:
    """Run `policy(points, step)` from the state `start`, `runs` times, with fresh noise.

    At each step the policy gets the states of the runs that are still going. Under a task, it also
    gets their `modes=` if it has that parameter. If not, or with `memory=True`, it gets a row for
    every run at every step, so that it can keep its own memory. An input outside the input set is
    an error. `policy=None` is the problem's own `controller`, or no input. With no deadline,
    runs are cut off after `max_steps`. The same seed gives the same result.

    Where the model and the controller are formulas, a large job is compiled. It runs on `threads`,
    or on the Dask cluster of `scheduler`, an address or a client. Neither changes the result.

    `uncertain` holds the problem's uncertain values at these numbers. Those that it does not name
    are nominal. With a delay, a rate or sensors, the policy gets a row for every run at every step,
    and with sensors the rows hold the measured outputs.
    """
    require_problem(problem)
    problem = problem if uncertain is None else problem.holding(uncertain)
    starts, _ = as_points(start, problem.dimension, "start")
    if len(starts) != 1:
        raise ProblemError(f"start holds {len(starts)} states, but must be one state")
    controller = controller_of(problem, policy, memory)
    runs, max_steps = as_count(runs, "runs"), as_count(max_steps, "max_steps")
    check_limit(max_steps, MAX_HORIZON, "max_steps", "steps")
    seed = as_count(seed, "seed", least=0)
    threads = None if threads is None else as_count(threads, "threads")
    if simulator := simulator_for(problem, controller, runs, max_steps):
        every = NumberedRuns.of(problem.wrap(starts), 0, runs, seed)
        won, unfinished = count(
            problem, controller, every, max_steps, simulator, threads, scheduler
        )
        successes, few = int(won[0]), min(runs, KEPT_TRAJECTORIES)
        kept = simulator.moments(every, range(few))
        kept = kept or _in_numpy(problem, controller, starts, few, seed, max_steps)[2]
        costed = min(runs, COSTED_RUNS) * (problem.cost is not None)
        cost = _in_numpy(problem, controller, starts, costed, seed, max_steps)[3]
    else:
        # With a given controller, every policy meets the noise that it would if it were compiled.
        source = seed if problem.given else np.random.default_rng(seed)
        successes, unfinished, kept, cost = _in_numpy(
            problem, controller, starts, runs, source, max_steps
        )
    shape = min(runs, KEPT_TRAJECTORIES), (problem.goal.deadline or len(kept) - 1) + 1
    trajectories, modes = np.full((*shape, problem.dimension), np.nan), np.full(shape, LOST)
    for step, moment in enumerate(kept):
        trajectories[moment.runs, step], modes[moment.runs, step] = moment.states, moment.modes
    modes[np.logical_or.accumulate(modes == WON, axis=1)] = WON
    return Simulation(successes, runs, trajectories, unfinished, modes, cost)


def _in_numpy(
    problem: Problem,
    controller: Controller,
    start: Floats,
    runs: int,
    source: int | np.random.Generator,
    max_steps: int,
) -> tuple[int, int, list[Moment], float | None]:
    """The successes, the runs that were cut off, the moments of the first few, and the cost."""
    successes = unfinished = 0
    kept: list[Moment] = []
    total = 0.0
    for done in range(0, runs, BATCH):
        numbers = np.arange(done, min(done + BATCH, runs))
        noise = (
            Draws(problem.transition(0).source, source, numbers)
            if isinstance(source, int)
            else source
        )
        states, spent = np.tile(start, (len(numbers), 1)), np.zeros(len(numbers))
        for moment in moments(problem, controller, states, noise, max_steps, True, spent):
            winners = moment.runs[moment.modes == WON]
            successes, total = successes + len(winners), total + float(spent[winners].sum())
            if not done and (few := np.searchsorted(moment.runs, KEPT_TRAJECTORIES)):
                kept.append(Moment._make(part[:few].copy() for part in moment))
        unfinished += int(np.count_nonzero(moment.modes >= 0))
    has_cost = successes and problem.cost is not None
    return successes, unfinished, kept, total / successes if has_cost else None
