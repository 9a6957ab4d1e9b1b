"""Whole runs as a function of standard normal draws, so that the draws can be tilted."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arrays import Bools, Floats, Ints, as_points
from .._errors import NotApplicableError, ProblemError
from .._model.controller import Policy
from .._model.goal.rules import WON
from .._model.noise import Gaussian, Noise
from .._model.problem import Problem, require_problem
from .._simulation.plain import controller_of, moments

# A row for each run: the draws of its start, and then those of each step.
Normals = NDArray[np.float32]
# A batch of runs holds about this many numbers.
BATCH_NUMBERS = 4_000_000


class DrawCounts(NamedTuple):
    """How many draws make the start, how many steps there are, and how many draws make each."""

    start: int
    steps: int
    each: int

    @property
    def size(self) -> int:
        """The draws of one run."""
        return self.start + self.steps * self.each


class Runs(NamedTuple):
    """`paths[step, run]` is a state, or NaN after the step `ends[run]`."""

    normals: Normals
    paths: Floats
    ends: Ints
    failed: Bools

    def only(self, rows: Ints | Bools) -> "Runs":
        """Some of the runs."""
        return Runs(self.normals[rows], self.paths[:, rows], self.ends[rows], self.failed[rows])


class Runner:
    """Simulates a policy from `start`, a state or a distribution, and counts the `runs`."""

    def __init__(self, problem: Problem, policy: Policy | None, start: Any) -> None:
        require_problem(problem)
        if (steps := problem.goal.deadline) is None:
            raise NotApplicableError(
                "a risk is estimated up to a deadline, and this problem has none; give it a finite "
                "horizon, as in dataclasses.replace(problem, horizon=1000)"
            )
        self.problem, self._start = problem, _distribution(start, problem.dimension)
        self._controller = controller_of(problem, policy, memory=True)
        self.layout = DrawCounts(self._start.normals, steps, problem.transition(0).source.normals)
        self.batch = max(1, BATCH_NUMBERS // (self.layout.size + (steps + 1) * problem.dimension))
        self.runs = 0

    def __call__(self, normals: Normals) -> Runs:
        """The run that each row of draws leads to."""
        problem, (first, steps, each), count = self.problem, self.layout, len(normals)
        by_step = normals[:, first:].reshape(count, steps, each)

        def draws(step: int, rows: Ints) -> Floats:
            chosen = by_step[:, step] if len(rows) == count else by_step[rows, step]
            return problem.transition(step).draws_from(chosen.astype(np.float64))

        starts = self._start.from_normals(normals[:, :first].astype(np.float64))
        paths = np.full((steps + 1, count, problem.dimension), np.nan)
        ends, failed = np.zeros(count, np.int64), np.ones(count, np.bool_)
        for step, now in enumerate(moments(problem, self._controller, starts, draws, steps, True)):
            rows = slice(None) if len(now.runs) == count else now.runs
            paths[step, rows], ends[rows], failed[rows] = now.states, step, now.modes != WON
        self.runs += count
        return Runs(normals, paths, ends, failed)

    def batches(self, count: int) -> list[int]:
        """`count` runs, as batches that fit in memory."""
        return [min(self.batch, count - done) for done in range(0, count, self.batch)]


def _distribution(start: Any, states: int) -> Noise:
    if not isinstance(start, Noise):
        points, _ = as_points(start, states, "start")
        if len(points) != 1:
            raise ProblemError(
                f"start holds {len(points)} states, but must be one state; "
                "for a start that is drawn from among them, give Samples(start)"
            )
        return Gaussian(points[0], np.zeros((states, states)))
    if start.dimension != states:
        raise ProblemError(f"start has {start.dimension} axes, but the system has {states} states")
    if start.mixing.shape[1]:
        raise ProblemError("start is a VaryingGaussian, but must be a state, Gaussian or Samples")
    return start
