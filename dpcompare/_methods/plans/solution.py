"""The planned set. It holds no values: each state is planned for when it is asked about."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._arrays import Bools, Floats, as_points
from ..._cluster import connect, result
from ..._compute.machine import Pool
from ..._errors import ProblemError
from ..._model.problem import Problem
from ..sampled.solution import VALUE_ERROR, SampledSolution
from ..sampled.widening import widened
from . import PLANNED_SET
from .plan import Following, PlanPolicy, Plans
from .planner import Attempt, PathPlanner

# The plans that are held at once fill about this many numbers. A task on a cluster has no more.
HELD = 2**23


@dataclass(frozen=True, eq=False, repr=False)
class PlansSolution(SampledSolution):
    """The starts for which a plan is found that reaches β in simulation.

    For any other start a better controller may exist, so it is unknown, and not outside.
    """

    planner: PathPlanner
    threads: int | None = None
    scheduler: Any = None

    kind, queries_work = PLANNED_SET, 1e10

    def controller(self, start: ArrayLike) -> PlanPolicy:
        """The `policy(points, step)` for runs from `start`. Outside the set, the best attempt."""
        starts, _ = as_points(start, self.problem.dimension, "start")
        if len(starts) != 1:
            raise ProblemError(f"start holds {len(starts)} states, but must be one state")
        return self.policy_from(starts[0])

    def policy_from(self, start: Floats) -> PlanPolicy:
        """Internal. `controller`, for a checked start."""
        return next(self.policies_from(start[None]))

    def policies_from(self, starts: Floats) -> Iterator[PlanPolicy]:
        """Internal. The same for each of many starts, which is quicker."""
        for batch in self._batches(starts):
            plans = self.plans_from(batch)
            yield from (PlanPolicy(self.problem, plans[[row]]) for row in range(len(plans)))

    def steering(self) -> Following:
        """Internal. What steers runs from any starts."""
        return Following(self.problem, self.plans_from)

    def plans_from(self, starts: Floats) -> Plans:
        """Internal. The best plan for each start."""
        starts = self.problem.wrap(starts)
        plans, going = Plans.idle(self.problem, starts), self.problem.status(starts, 0)[1]
        plans[going] = self.planner.search(starts[going], Pool.of(self.threads)).plans
        return plans

    def _settle(self, states: Floats) -> tuple[Floats, Bools]:
        rows = self._in_batches(_verdicts, states)
        return rows[:, 0], rows[:, 1] > 0

    def _shares(self, states: Floats) -> Floats:
        return self._in_batches(_precise_shares, states)[:, 0]

    def _in_batches(self, work: Callable[..., Floats], states: Floats) -> Floats:
        if not len(states):
            return np.empty((0, 2))
        states = self.problem.wrap(states)
        if self.scheduler is None:
            return np.vstack([work(self.planner, self.threads, b) for b in self._batches(states)])
        with connect(self.scheduler) as client:
            batches = self._batches(states, sum(client.nthreads().values()))
            # Dask would search the arguments of a task for keys, but leaves a function whole.
            task = partial(work, self.planner, self.threads or 1)
            waiting = [client.submit(task, each, pure=False) for each in batches]
            return np.vstack([result(each) for each in waiting])

    def _batches(self, states: Floats, fewest: int = 1) -> list[Floats]:
        n, m = self.problem.dimension, self.problem.input_set.dimension
        count = max(
            math.ceil(len(states) * self.problem.horizon * (n + 1) * (m + 1) / HELD), fewest
        )
        return np.array_split(states, min(count, len(states))) if len(states) else []

    @property
    def entry(self) -> dict[str, Any]:
        """Internal. The most guesses that a start gets, and the factor on the noise of its runs."""
        return {"attempts": len(self.planner.attempts), "noise_scale": self.scale}

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        """Internal. What repeats its answers, for a saved run."""
        planner = self.planner
        return {
            "seed": np.frombuffer(str(planner.seed).encode(), np.uint8),  # It may be of any size.
            "known_states": planner.known[0],
            "known_inputs": planner.known[1],
            "attempts": np.array(planner.attempts, np.float64),
            "widening": np.array([self.beta, self.scale]),
            "costs": np.array([self.effort, self.work]),
        }

    @classmethod
    def from_arrays(cls, problem: Problem, arrays: Mapping[str, Any]) -> PlansSolution:
        """Internal. Undo `to_arrays`."""
        (beta, scale), (effort, work) = arrays["widening"].tolist(), arrays["costs"].tolist()
        known, seed = (
            (arrays["known_states"], arrays["known_inputs"]),
            int(arrays["seed"].tobytes()),
        )
        attempts = [Attempt(int(guess), floor) for guess, floor in arrays["attempts"].tolist()]
        planner = PathPlanner(widened(problem, beta, scale), seed, known, attempts)
        return cls(problem, beta, scale, effort, work, planner)


def _verdicts(planner: PathPlanner, threads: int | None, starts: Floats) -> Floats:
    found = planner.search(starts, Pool.of(threads))
    return np.column_stack([found.shares, found.inside])


def _precise_shares(planner: PathPlanner, threads: int | None, starts: Floats) -> Floats:
    plans = planner.search(starts, Pool.of(threads)).plans
    return planner.precise_shares(plans, VALUE_ERROR)[:, None]
