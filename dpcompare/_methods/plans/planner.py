"""The search for a plan from each start: attempts in turn, until simulation accepts one.

An *attempt* begins with a guess. It improves the path in *stages*, which widen every margin's
deviation less and less, so that the path is first drawn to the goal from afar. After each stage,
the plans that look good are simulated. A start that only just misses β gets its best plan polished,
and then judged by fresh runs.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ..._arrays import Bools, Floats, Ints
from ..._compute.machine import LONGEST_CHUNK, Pool
from ..._model.problem import Problem
from ..._simulation.trials import Tally
from ..sampled.widening import AT_LAST, SURELY
from .descent import Descent, Manner
from .guesses import Guess, nearest_guess, sketch
from .judge import Judge
from .model import PlanningModel
from .plan import Plans

# The widening of each stage of an attempt, and of a polish, in shares of the states' ranges.
WIDENINGS, POLISHING = (0.06, 0.02, 0.006, 0.002, 0.0), (0.006, 0.002, 0.0, 0.0, 0.0)
# Attempts are made in the first manner, and a polish in each of the others.
MANNERS = (
    Manner(effort=0.1, room_price=0.003, converged=0.005, most_steps=15),
    Manner(effort=0.03, room_price=0.003, converged=1e-4, most_steps=40),
    Manner(effort=0.3, room_price=0.003, converged=1e-4, most_steps=40),
    Manner(effort=0.1, room_price=1e-5, converged=1e-4, most_steps=40),
    Manner(effort=0.5, room_price=0.03, converged=1e-4, most_steps=40),
    Manner(effort=0.001, room_price=0.003, converged=1e-4, most_steps=40),
)
# A path is given up if a stage leaves it this many of its widenings outside a set.
HOPELESS, LEAST_WIDENING = 1.5, 0.002
# A plan is simulated if the linearised loop gives it a cost under this, or under twice what
# β allows. A path that misses the goal without noise can still reach a β under ½.
PROMISING = 1.0
# A start is polished, and then judged, if its risk seems under these multiples of 1 − β.
NEAR, VERY_NEAR = 5.0, 1.5
# The inputs that an attempt keeps in reserve can cost this much risk, however little is allowed.
RESERVE_RISK = 0.1
# The most runs in an attempt, in a polish and in the last judgement, in those that can show β.
RUNS = (4, 16, 256)
# The paths that are improved together fill about this many numbers, so as to stay in the cache.
TOGETHER, PACKS = 2**19, (3, 31)


class Attempt(NamedTuple):
    """A `guess` of k ≥ 0 is sketch k, and one of −k the plan of the kth nearest known start.

    It is made for the starts whose best path so far has a least margin of `floor` or more.
    """

    guess: int
    floor: float = -np.inf


class BestPlans(NamedTuple):
    """For each start: the best plan, its share of successes, and whether it reaches β.

    `margins` has the least margin of the path that came nearest to the goal.
    """

    plans: Plans
    shares: Floats
    inside: Bools
    margins: Floats

    @classmethod
    def nothing(cls, problem: Problem, starts: Floats) -> BestPlans:
        """What there is before any attempt."""
        shares = np.zeros(len(starts))
        return cls(Plans.idle(problem, starts), shares, shares > 0, shares - np.inf)


class PathPlanner:
    """`known` holds the states and the inputs of plans that reach β from other starts."""

    def __init__(
        self, problem: Problem, seed: int, known: Guess, attempts: Sequence[Attempt] = ()
    ) -> None:
        self.problem, self.seed, self.known, self.attempts = problem, seed, known, attempts

    def __reduce__(self) -> tuple[type[PathPlanner], tuple[object, ...]]:
        """Machine code does not travel, and is compiled when it is first needed."""
        return PathPlanner, (self.problem, self.seed, self.known, self.attempts)

    @cached_property
    def model(self) -> PlanningModel:
        """The compiled problem."""
        return PlanningModel(self.problem)

    @cached_property
    def _judges(self) -> list[Judge]:
        return [Judge(self.problem, (self.seed, i), runs) for i, runs in enumerate(RUNS)]

    def search(self, starts: Floats, pool: Pool) -> BestPlans:
        """The plans for starts from which runs go on."""
        found, risk = BestPlans.nothing(self.problem, starts), 1 - self.problem.beta
        for attempt in self.attempts:
            self.attempt(found, attempt, pool)
        for manner in MANNERS[1:]:
            near = ~found.inside & (1 - found.shares < np.clip(NEAR * risk, RESERVE_RISK, 1))
            self._in_chunks(partial(self._polish, found, manner), near, pool)
        near = ~found.inside & (1 - found.shares < min(VERY_NEAR * risk, 1))
        self._in_chunks(partial(self._judge, found), near, pool)
        return found

    def attempt(self, found: BestPlans, attempt: Attempt, pool: Pool) -> None:
        """Make an attempt for the starts that are not inside yet."""

        def make(rows: Ints) -> None:
            starts = found.plans.states[rows, 0]
            if attempt.guess >= 0:
                guess = sketch(self.model, starts, attempt.guess)
            else:
                guess = nearest_guess(self.model, self.known, starts, -attempt.guess)
            self._descend(found, rows, guess, MANNERS[0], WIDENINGS, self._judges[0])

        if -attempt.guess <= len(self.known[0]):
            self._in_chunks(make, ~found.inside & (found.margins >= attempt.floor), pool)

    def precise_shares(self, plans: Plans, error: float) -> Floats:
        """Each plan's share of successes in fresh runs, to about this standard error."""

        def is_exact(tally: Tally) -> Bools:
            risks = (tally.failures + 1) / (tally.runs + 2)
            return risks * (1 - risks) <= tally.runs * error**2

        return self._judges[2].settle(plans, is_exact).shares

    def _in_chunks(self, work: Callable[[Ints], None], chosen: Bools, pool: Pool) -> None:
        # A user's function may not be safe to call from two threads, and gains from large batches.
        is_compiled = self.model.is_compiled and self._judges[0].is_compiled
        rows, pool = np.flatnonzero(chosen), pool.quiet if is_compiled else Pool()
        packs = TOGETHER // (8 * self.model.path_size)
        most = 8 * int(np.clip(packs, *PACKS) if is_compiled else PACKS[1])
        count = -(-len(rows) // (most * pool.threads)) * pool.threads
        chunks = np.array_split(rows, min(count, -(-len(rows) // 8))) if len(rows) else []
        pool.run(lambda i, j: list(map(work, chunks[i:j])), len(chunks), LONGEST_CHUNK)

    def _polish(self, found: BestPlans, manner: Manner, rows: Ints) -> None:
        guess = found.plans.states[rows], found.plans.inputs[rows]
        self._descend(found, rows, guess, manner, POLISHING, self._judges[1], from_stage=1)

    def _judge(self, found: BestPlans, rows: Ints) -> None:
        tally = self._judges[2].settle(found.plans[rows])
        found.inside[rows], found.shares[rows] = tally.exceeds(AT_LAST), tally.shares

    def _descend(
        self,
        found: BestPlans,
        rows: Ints,
        guess: Guess,
        manner: Manner,
        widenings: Sequence[float],
        judge: Judge,
        from_stage: int = 0,
    ) -> None:
        descent, beta = Descent(self.model, manner), self.problem.beta
        most_cost = max(PROMISING, -2 * np.log(beta))
        paths = descent.begin(found.plans.states[rows, 0], *guess)
        for stage, widening in enumerate(widenings):
            descent.improve(paths, widening)
            law, costs, margins = descent.track(paths, widening)
            # Until a plan succeeds at all, the one that comes nearest is the best attempt.
            nearer = np.flatnonzero((margins > found.margins[rows]) & (found.shares[rows] == 0))
            found.plans[rows[nearer]] = paths.plans(law, nearer)
            found.margins[rows] = np.fmax(found.margins[rows], margins)
            is_promising = ((margins > 0) | (beta < 0.5)) & (costs < most_cost)
            tried = np.flatnonzero(is_promising & (stage >= from_stage))
            _keep_better(found, rows[tried], paths.plans(law, tried), judge)
            going = ~found.inside[rows] & (margins > -HOPELESS * max(widening, LEAST_WIDENING))
            if not going.any():
                return
            paths, rows = paths.take(np.flatnonzero(going)), rows[going]


def _keep_better(found: BestPlans, rows: Ints, plans: Plans, judge: Judge) -> None:
    tally = judge.settle(plans)
    inside = tally.exceeds(SURELY)
    is_better = inside | (tally.shares > found.shares[rows])
    rows = rows[is_better]
    found.plans[rows], found.inside[rows] = plans[is_better], inside[is_better]
    found.shares[rows] = tally.shares[is_better]
