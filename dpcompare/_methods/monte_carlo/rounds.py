"""Simulating each state in rounds, until it is clear on which side of β it lies.

Run number `r` meets the same noise from every state, and each state stops by its own runs alone. So
its result does not depend on the batch that it comes in.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._arrays import Bools, Floats
from ..._model.problem import Problem
from ..._simulation.counting import successes
from ..._simulation.plain import controller_of
from ..._simulation.trials import CLEARLY, Tally
from ..sampled.widening import AT_LAST, SURELY, flawless_runs
from .clearance import clearances

# The runs after each of the first rounds, in which a clearance may settle a state.
SCREENS = (6, 24, 96)
# After this many runs, and enough to show β, weaker evidence leaves a state out.
PATIENT_RUNS, GIVING_UP = 400, 0.1


class Verdicts(NamedTuple):
    """Each state's runs, whether it is in the set, and a column of clearances for each screen."""

    tally: Tally
    inside: Bools
    clearances: Floats


@dataclass(frozen=True, eq=False)
class Rounds:
    """No state gets more than `most_runs`. A clearance above its screen's bar puts it inside."""

    problem: Problem
    seed: int
    most_runs: int
    max_steps: int
    bars: tuple[float, ...] = ()
    threads: int | None = None

    @cached_property
    def _totals(self) -> list[int]:
        """The runs after each round. They double, and one round ends just as β can be shown."""
        flawless = flawless_runs(self.problem.beta)
        doubling = (math.ceil(flawless * 2.0**power) for power in range(-32, 32))
        between = [runs for runs in doubling if 1.5 * SCREENS[-1] < runs < self.most_runs / 1.4]
        return [*SCREENS, *between, self.most_runs]

    def settle(self, states: Floats, error: float = math.inf) -> Verdicts:
        """The verdicts. Runs go on until each share of successes has a standard `error` or less.

        A state is inside if it is under each of the uncertain values that are held in turn.
        """
        first, *others = map(self.problem.holding, self.problem.hidden.held_cases)
        found = self._settle(first if others else self.problem, states, error)
        for problem in others:
            rows = np.flatnonzero(found.inside | (error < math.inf))
            tally, inside, clearances = self._settle(problem, states[rows], error)
            found.tally.take_worse(rows, tally)
            found.inside[rows] &= inside
            found.clearances[rows] = np.minimum(found.clearances[rows], clearances)
        return found

    def _settle(self, problem: Problem, states: Floats, error: float) -> Verdicts:
        controller = controller_of(problem, None)
        tally, inside = Tally.empty(problem.beta, len(states)), np.zeros(len(states), np.bool_)
        found = np.zeros((len(states), len(self.bars)))
        going, first = np.arange(len(states)), 0
        patience = max(flawless_runs(problem.beta), PATIENT_RUNS)
        for index, last in enumerate(self._totals):
            if not len(going):
                break
            runs = states[going], first, last, self.seed
            if index < len(self.bars):
                won, found[going, index] = clearances(problem, *runs, self.max_steps)
            else:
                won = successes(problem, controller, *runs, self.threads, max_steps=self.max_steps)
            tally.runs[going], first = last, last
            tally.failures[going] += last - runs[1] - won
            now = Tally(problem.beta, tally.runs[going], tally.failures[going])
            is_clear = (found[going] > self.bars).any(axis=1) & now.keeps_up
            inside[going] = is_clear | now.exceeds(SURELY if last < self.most_runs else AT_LAST)
            risks = (now.failures + 1) / (last + 2)
            is_exact = risks * (1 - risks) <= last * error**2
            is_out = now.falls_short(CLEARLY if last < patience else GIVING_UP)
            going = going[~(is_exact & (inside[going] | is_out))]
        return Verdicts(tally, inside, found)
