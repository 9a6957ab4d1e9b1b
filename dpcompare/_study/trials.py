"""Simulating a controller from many states at once, each until it is clear how it compares to β."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._arrays import Bools, Floats, Ints
from .._model.problem import Problem
from .simulation import Policy, count_successes

# Each round takes the runs of the states that are still in doubt up this many times.
GROWTH = 4
# Runs stop early at this level of significance. Those that went all the way are read at the next.
CLEARLY, PROBABLY = 1e-3, 0.025
# A full trial has at least this many runs, and enough for this many failures at the rate 1 − β.
FULL_RUNS, FULL_FAILURES = 256, 4
# Rough nanoseconds for a step of one run, and more for each corner of a cell under each input.
STEP_WORK, CORNER_WORK = 300, 3
# The steps that a run is taken to last when there is no deadline.
USUAL_STEPS = 100


@dataclass(frozen=True, eq=False)
class Tally:
    """The runs from each of some states, and how many of them failed."""

    beta: float
    runs: Ints
    failures: Ints

    @property
    def keeps_up(self) -> Bools:
        """Where the share of successes is at least β."""
        return self.runs - self.failures >= self.beta * self.runs

    def falls_short(self, significance: float = PROBABLY) -> Bools:
        """Where a controller that achieves β would fail this often only with that probability."""
        from scipy.special import bdtrc

        return np.asarray(bdtrc(self.failures - 1, self.runs, 1 - self.beta) <= significance)

    def exceeds(self, significance: float) -> Bools:
        """Where a controller that misses β would fail this seldom only with that probability."""
        from scipy.special import bdtr

        return np.asarray(bdtr(self.failures, self.runs, 1 - self.beta) <= significance)


@dataclass(frozen=True, eq=False)
class Trials:
    """A controller on trial. `rng` makes the outcome repeat."""

    problem: Problem
    policy: Policy
    rng: np.random.Generator

    def run(self, states: Floats, first: int, most: int, done: Callable[[Tally], Bools]) -> Tally:
        """Simulate each state until it is `done`, clearly falls short, or has had `most` runs."""
        tally, runs = self.fresh(states), min(first, most)
        going = np.ones(len(states), np.bool_)
        while going.any():
            self.extend(tally, states, going, runs)
            going &= ~(tally.falls_short(CLEARLY) | done(tally)) & (runs < most)
            runs = most if 1.5 * GROWTH * runs > most else GROWTH * runs
        return tally

    def fresh(self, states: Floats) -> Tally:
        """A tally of no runs."""
        return Tally(self.problem.beta, *np.zeros((2, len(states)), np.int64))

    def extend(self, tally: Tally, states: Floats, chosen: Bools, runs: int) -> None:
        """Bring each of the `chosen` states up to `runs` runs."""
        more = runs - tally.runs[chosen]
        successes, _ = count_successes(self.problem, self.policy, states[chosen], more, self.rng)
        tally.failures[chosen] += more - successes
        tally.runs[chosen] = runs


def run_work(problem: Problem, inputs: int) -> float:
    """Rough nanoseconds for one run of a grid's controller that tries this many inputs."""
    step = STEP_WORK + CORNER_WORK * inputs * 2.0**problem.dimension
    step += (inputs + 1) * problem.system_at(0).call_cost
    return step * (problem.goal.deadline or USUAL_STEPS)


def full_runs(beta: float, affordable: float) -> int:
    """The runs that tell a success rate from β, or as many as can be afforded."""
    wanted = max(FULL_RUNS, FULL_FAILURES / (1 - beta)) if beta < 1 else math.inf
    return max(GROWTH**2, math.ceil(min(wanted, affordable)))
