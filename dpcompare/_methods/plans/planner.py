"""The search for a plan from each start: attempts in turn, until simulation accepts one.

An *attempt* begins with a guess. It improves the path in *stages*, in which every margin's deviation
is widened less and less, so that the path is first drawn to the goal from afar. After each stage,
the plans that look good are simulated.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._arrays import Bools, Floats, Ints
from ..._model.problem import Problem
from ..._simulation.trials import PROBABLY, Tally
from ..sampled.widening import AT_LAST, SURELY, flawless_runs
from .descent import Descent, Paths
from .guesses import Guess, neighbours, sketch
from .judge import Judge
from .model import PlanningModel
from .plan import Plans

# The widening of each stage, in shares of the states' ranges, and the most steps that it takes.
WIDENINGS, MOST_STEPS = (0.06, 0.02, 0.006, 0.002, 0.0, 0.0), 15
# A path is given up if a stage leaves it this many of its widenings outside a set.
HOPELESS, LEAST_WIDENING = 1.5, 0.002
# A plan is simulated if the linearised loop gives it a cost under this.
PROMISING = 1.0
# The most runs in choosing a plan, and in judging the chosen one, in those that can show β.
CHOOSING, JUDGING = 8, 64
POLISH = ((0.3, 1.0, 0.003), (0.03, 10.0, 0.003), (0.03, 0.1, 0.003), (3, 1.0, 0.003))


class Found(NamedTuple):
    """The best plan for each start, its share of successes, and whether it reaches β.

    `margins` has the least margin of the path that came nearest to the goal.
    """

    plans: Plans
    shares: Floats
    inside: Bools
    margins: Floats


@dataclass(frozen=True, eq=False)
class Planner:
    """An attempt `k ≥ 0` guesses sketch k, and `−k` the plan of the kth nearest `known` start."""

    problem: Problem
    seed: int
    attempts: tuple[int, ...] = (0,)
    known: Plans | None = None

    @cached_property
    def model(self) -> PlanningModel:
        """The compiled problem."""
        return PlanningModel(self.problem)

    @cached_property
    def _descent(self) -> Descent:
        return Descent(self.model)

    @cached_property
    def _judges(self) -> tuple[Judge, Judge]:
        runs = flawless_runs(self.problem.beta)
        return Judge(self.problem, (self.seed, 0), CHOOSING * runs), Judge(self.problem, (self.seed, 1), JUDGING * runs)

    def search(self, starts: Floats) -> Found:
        count = len(starts)
        found = Found(Plans.idle(self.problem, starts), np.zeros(count), np.zeros(count, bool), np.full(count, -np.inf))
        for attempt in self.attempts:
            self.attempt(found, starts, attempt)
        self.finish(found)
        return found

    def finish(self, found):
        near = np.flatnonzero(~found.inside & (1 - found.shares < 1.5 * (1 - self.problem.beta)))
        tally = self._judges[1].settle(found.plans[near])
        found.inside[near], found.shares[near] = tally.exceeds(AT_LAST), tally.shares

    def attempt(self, found: Found, starts: Floats, attempt: int) -> None:
        if not len(rows := np.flatnonzero(~found.inside)):
            return
        descent = self._descent
        paths = descent.begin(starts[rows], *self._guess(starts[rows], attempt))
        for widening in WIDENINGS:
            descent.improve(paths, widening, MOST_STEPS)
            law, costs, margins = descent.track(paths, widening)
            self._consider(found, rows, paths, law, costs, margins)
            going = ~found.inside[rows] & (margins > -HOPELESS * max(widening, LEAST_WIDENING))
            if not going.any():
                return
            paths, rows = paths.take(np.flatnonzero(going)), rows[going]

    def _consider(self, found, rows, paths, law, costs, margins):
        nearer = np.flatnonzero((margins > found.margins[rows]) & (found.shares[rows] == 0))
        found.plans[rows[nearer]] = paths.plans(law, nearer)
        found.margins[rows] = np.fmax(found.margins[rows], margins)
        tried = np.flatnonzero((margins > 0) & (costs < PROMISING))
        plans = paths.plans(law, tried)
        tally = self._judges[0].settle(plans, lambda t: t.exceeds(SURELY) | t.falls_short(PROBABLY))
        inside = tally.exceeds(SURELY)
        better = inside | (tally.shares > found.shares[rows[tried]])
        rows = rows[tried[better]]
        found.plans[rows], found.shares[rows], found.inside[rows] = plans[better], tally.shares[better], inside[better]

    def _guess(self, starts: Floats, attempt: int) -> Guess:
        if attempt >= 0:
            return sketch(self.model, starts, attempt)
        assert self.known is not None
        rows = neighbours(self.model, self.known.states[:, 0], starts, -attempt)[:, -1]
        return self.known.states[rows], self.known.inputs[rows]
