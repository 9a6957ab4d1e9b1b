"""What counts as success, as a small automaton that reads each state of a run.

A run is in mode 0 before it reads `x[0]`. Reading `x[k]` takes its mode through `rule(k)`, to WON,
to LOST, or to a live mode, and then the input is chosen from `x[k]` and that mode. So the value
`V[k](m, x)` is 1, 0, or `max_u E V[k+1](m', f(x, u) + w)`, where `m' = rule(k).after(m, x)`.
Terminal time, first hit and staying safe have one mode. A task has one for each of its stages.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._arrays import Floats, Ints
from ..sets.periodic import Periods, unrolled
from ..sets.state_set import StateSet, union

WON, LOST = -1, -2


@dataclass(frozen=True, eq=False)
class Rule:
    """How one step reads a state.

    `table[mode, column]` is the next mode, WON or LOST. Bit `i` of the column says that the state
    is in `regions[i]`. Along periodic states, the regions are unrolled.
    """

    regions: tuple[StateSet, ...]
    table: Ints

    def after(self, modes: Ints | int, points: Floats) -> Ints:
        """What becomes of runs in the live `modes` that read `points`."""
        columns = np.zeros(len(points), np.int64)
        for bit, region in enumerate(self.regions):
            columns += region.holds(points) * (1 << bit)
        return np.asarray(self.table[modes, columns])


# The rules of one mode that wait: whatever the state, and until it is in a region.
_WAIT, _REACH = np.array([[0]]), np.array([[0, WON]])


class Goal:
    """A task's own rule, with safety and the deadline added.

    A run must be in `safe` until it has won, and never in an obstacle. `task` reads the states
    before the deadline, and `last` the one at it. `safe` has one entry, or one for each step.
    Each of `obstacles` comes with its first and its last step.
    """

    def __init__(
        self,
        task: Rule,
        last: Rule,
        safe: Sequence[StateSet],
        obstacles: Sequence[tuple[StateSet, float, float]],
        deadline: int | None,
        periods: Periods,
    ) -> None:
        self.modes, self.deadline = len(task.table), deadline
        # Whether the aim is never to lose, so that a run which goes on for ever succeeds.
        self.for_ever = deadline is None and task.table is _WAIT
        self._task, self._last, self._safe, self._obstacles = task, last, safe, obstacles
        self._periods = periods
        self._rules: dict[tuple[Any, ...], Rule] = {}
        self._by_step: dict[int, Rule] = {}
        self._unrolled: dict[tuple[StateSet, ...], StateSet] = {}

    def domain(self, step: int) -> StateSet:
        """The set outside which no run goes on. It has no faces along a periodic state."""
        return self._region(self._safe[min(step, len(self._safe) - 1)])

    def obstacles(self, step: int) -> StateSet:
        """The union of the obstacles that are there at `step`. It may have no pieces."""
        return self._region(*(each for each, start, end in self._obstacles if start <= step <= end))

    def rule(self, step: int) -> Rule:
        """How `x[step]` is read. Steps that read alike share one object."""
        if step not in self._by_step:
            key = None if step == self.deadline else self.domain(step), self.obstacles(step)
            if key not in self._rules:
                self._rules[key] = self._guarded(*key)
            self._by_step[step] = self._rules[key]
        return self._by_step[step]

    def _guarded(self, safe: StateSet | None, obstacles: StateSet) -> Rule:
        """The task's rule, with a further bit for the safe set and one for any obstacles."""
        task = self._last if safe is None else self._task
        regions, table = [self._region(each) for each in task.regions], task.table
        stopped = np.where(table == WON, WON, LOST)
        if safe is None:
            table = stopped
        else:
            regions, table = [*regions, safe], np.hstack([stopped, table])
        if obstacles.pieces:
            regions, table = [*regions, obstacles], np.hstack([table, np.full_like(table, LOST)])
        table.flags.writeable = False
        return Rule(tuple(regions), table)

    def _region(self, *sets: StateSet) -> StateSet:
        if sets not in self._unrolled:
            whole = sets[0] if len(sets) == 1 else union(len(self._periods), sets)
            self._unrolled[sets] = unrolled(whole, self._periods)
        return self._unrolled[sets]


def waiting() -> Rule:
    """The rule that nothing wins."""
    return Rule((), _WAIT)


def reaching(target: StateSet) -> Rule:
    """The rule that a state in `target` wins."""
    return Rule((target,), _REACH)
