"""Simulating a controller from many states at once, each until it is clear how it compares to β."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arrays import Bools, Floats, Ints
from .._model.controller import Policy
from .._model.problem import Problem
from .counting import count, run_work, simulator_for
from .draws import NumberedRuns
from .plain import MAX_STEPS, controller_of, moments

# Each round takes the runs of the states that are still in doubt up this many times.
GROWTH = 4
# Runs stop early at this level of significance. Those that went all the way are read at the next.
CLEARLY, PROBABLY = 1e-3, 0.025
# With no deadline, this many runs show how long a run lasts. Later ones are cut off, and count as
# failures, at this many times the longest of those that ended.
PILOT_RUNS, PATIENCE = 64, 5


@dataclass(frozen=True, eq=False)
class Tally:
    """The runs from each of some states, and how many of them failed."""

    beta: float
    runs: Ints
    failures: Ints

    @classmethod
    def empty(cls, beta: float, states: int) -> "Tally":
        """A tally of no runs."""
        return cls(beta, *np.zeros((2, states), np.int64))

    @property
    def shares(self) -> Floats:
        """The share of successes. It is 0 where there are no runs."""
        return np.asarray((self.runs - self.failures) / np.maximum(self.runs, 1))

    @property
    def keeps_up(self) -> Bools:
        """Where the share of successes is at least β."""
        return self.runs - self.failures >= self.beta * self.runs

    def take_worse(self, rows: Ints, other: "Tally") -> None:
        """For some states, keep the other tally where it is the worse.

        That is the lower share, unless the two differ in how well they show β.
        """
        from scipy.special import bdtr

        own = bdtr(self.failures[rows], self.runs[rows], 1 - self.beta)
        theirs = bdtr(other.failures, other.runs, 1 - self.beta)
        is_open = (np.maximum(own, theirs) > CLEARLY) & (np.minimum(own, theirs) < 0.5)
        is_worse = np.where(is_open, theirs > own, other.shares < self.shares[rows])
        self.runs[rows[is_worse]] = other.runs[is_worse]
        self.failures[rows[is_worse]] = other.failures[is_worse]

    def falls_short(self, significance: float = PROBABLY) -> Bools:
        """Where a controller that achieves β would fail this often only with that probability."""
        from scipy.special import bdtrc

        return np.asarray(bdtrc(self.failures - 1, self.runs, 1 - self.beta) <= significance)

    def exceeds(self, significance: float) -> Bools:
        """Where a controller that misses β would fail this seldom only with that probability."""
        from scipy.special import bdtr

        return np.asarray(bdtr(self.failures, self.runs, 1 - self.beta) <= significance)


class Trials:
    """One of our policies on trial from some `states`. `rng` makes the outcome repeat.

    `tally` holds the runs so far. The policy takes about `policy_work` nanoseconds for each state.
    """

    def __init__(
        self,
        problem: Problem,
        policy: Policy | None,
        states: Floats,
        rng: np.random.Generator,
        policy_work: float = 0.0,
        threads: int | None = None,
    ) -> None:
        self.problem, self._states, self._rng = problem, states, rng
        self._controller, self._threads = controller_of(problem, policy), threads
        self.tally = Tally.empty(problem.beta, len(states))
        deadline = problem.goal.deadline
        steps, self.max_steps = (deadline, deadline) if deadline else self._pilot()
        self.steps, self._policy_work = steps, policy_work

    @cached_property
    def run_work(self) -> float:
        """About how many nanoseconds one run takes on one thread."""
        return run_work(self.problem, self._controller, self.steps, self._policy_work)

    def run(self, first: Ints | int, most: int, done: Callable[[Tally], Bools]) -> Tally:
        """Simulate each state until it is `done`, clearly falls short, or has had `most` runs.

        A state that has no runs yet gets `first` of them.
        """
        tally = self.tally
        while True:
            going = ~(tally.falls_short(CLEARLY) | done(tally)) | (tally.runs == 0)
            runs = np.maximum(GROWTH * tally.runs, first)
            runs = np.where(1.5 * runs > most, most, runs)  # A last, short round is not worth it.
            if not (going & (runs > tally.runs)).any():
                return tally
            self.extend(np.where(going, runs, 0))

    def extend(self, runs: Ints | int) -> Tally:
        """Bring each state up to this many runs."""
        tally = self.tally
        more = np.maximum(runs - tally.runs, 0)
        problem, controller, ends = self.problem, self._controller, np.cumsum(more)
        simulator = simulator_for(problem, controller, int(more.sum()), self.max_steps)
        # No two states share a run's number, so their tallies are independent.
        seed, rng = (int(self._rng.integers(2**63)), None) if simulator else (0, self._rng)
        new = NumberedRuns.of(problem.wrap(self._states), ends - more, ends, seed)
        won, _ = count(problem, controller, new, self.max_steps, simulator, self._threads, rng=rng)
        tally.runs[:], tally.failures[:] = tally.runs + more, tally.failures + more - won
        return tally

    def _pilot(self) -> tuple[float, int]:
        """With no deadline: the steps that a run takes on average, and those that it is allowed."""
        chosen = np.linspace(0, len(self._states) - 1, PILOT_RUNS if len(self._states) else 0)
        starts = self._states[chosen.astype(np.int64)]
        going, allowed = [], MAX_STEPS
        for step, now in enumerate(
            moments(self.problem, self._controller, starts, self._rng, MAX_STEPS)
        ):
            going.append(len(now.runs))
            if (now.modes < 0).any():
                allowed = min(PATIENCE * max(step, PILOT_RUNS), MAX_STEPS)
        return max(sum(going[:allowed]) / PILOT_RUNS, 1.0), allowed
