"""What value iteration costs on a grid, and the grids that an amount of work will buy.

Counts are one array: the points along each state, and then along each input.
"""

import math
from typing import Any

import numpy as np

from .._arrays import Floats, Ints
from .._compute.machine import Pool
from .._errors import LimitError
from .._methods.dp import cost
from .._methods.dp.solution import DPSolution
from .._methods.dp.solve import solve_dp
from .._model.augmented import on_a_grid
from .._model.problem import Problem

FEWEST_POINTS, FEWEST_INPUTS, MOST_INPUTS = 4, 5, 4096
# Axes grow and shrink by steps of this factor.
NOTCH = 1.1
# A grid with this much more work than the coarsest is quick, and its work shows that of others.
SMALL_WORK = 3e8


class GridCosts:
    """Work is in rough nanoseconds of one core. No grid may hold more than `memory` bytes."""

    def __init__(self, problem: Problem, memory: float) -> None:
        self._asked, problem = problem, on_a_grid(problem)
        self.problem, self._memory = problem, memory
        self._usual = np.concatenate(cost.usual_counts(problem)).astype(np.int64)
        self._is_input = np.arange(len(self._usual)) >= problem.dimension
        self.is_free = self._usual > 1
        """The axes that can be refined. The problem itself fixes the points on the others."""
        fewest = np.where(self._is_input, FEWEST_INPUTS, FEWEST_POINTS)
        self.coarsest: Ints = np.minimum(self._usual, fewest)
        self.set_up = cost.set_up_work(problem)
        """The work of compiling, which all the grids share."""
        self._works: dict[bytes, float] = {}

    def solve(self, counts: Ints, pool: Pool, keep: bool = True) -> DPSolution:
        """Value iteration on this grid."""
        return solve_dp(
            self._asked,
            **self._options(counts),
            keep=keep,
            threads=pool.threads,
            progress=pool.progress,
        )

    def _options(self, counts: Ints) -> dict[str, Any]:
        inputs = counts[self._is_input].tolist()
        return {"grid": counts[~self._is_input].tolist(), "inputs": inputs or None}

    def work(self, counts: Ints) -> float:
        """The work of one solve."""
        if (key := counts.tobytes()) not in self._works:
            self._works[key] = cost.work(self.problem, **self._options(counts))
        return self._works[key]

    def affords(self, counts: Ints, work: float) -> bool:
        """Whether a solve keeps to the `work` and to the memory."""
        try:
            if self.work(counts) > work:
                return False
            # No solve fills 10 bytes a nanosecond, and to ask takes time.
            is_small = 10 * self.work(counts) < self._memory
            return is_small or cost.memory(self.problem, **self._options(counts)) <= self._memory
        except LimitError:
            if (counts[~self._is_input] <= FEWEST_POINTS).all():
                raise
            return False

    def first(self, work: float) -> Ints:
        """The usual grid, less inputs and then points until it takes `work` or is the coarsest."""
        counts = self._usual
        while (spare := counts > self.coarsest).any() and not self.affords(counts, work):
            chosen = spare & self._is_input if (spare & self._is_input).any() else spare
            counts = np.where(chosen, self.scaled(counts, 1 / NOTCH), counts)
        return counts

    def points_per_axis(self, work: float) -> float:
        """About the points per state that `work` would buy, with the fewest inputs."""
        counts = self.first(self.work(self.coarsest) + SMALL_WORK)
        states = counts[~self._is_input]
        return float((math.prod(states.tolist()) * work / self.work(counts)) ** (1 / len(states)))

    def scaled(self, counts: Ints, factor: float) -> Ints:
        """Each count changed by at least `factor`. An input's is odd, so its middle is tried."""
        whole = np.ceil if factor > 1 else np.floor
        inputs = 2 * np.maximum(whole((factor * counts - 1) / 2), 1) + 1
        found = np.where(self._is_input, inputs, np.maximum(whole(factor * counts), 2))
        return np.asarray(np.where(self.is_free, found, counts), np.int64)

    def notch(self, counts: Ints, errors: Floats) -> Ints:
        """The counts, with the axis that has the largest error a notch finer."""
        is_full = self._is_input & (np.prod(counts[self._is_input]) > MOST_INPUTS / 2)
        is_chosen = np.arange(len(counts)) == np.where(is_full, -1.0, errors).argmax()
        return np.where(is_chosen & ~is_full, self.scaled(counts, NOTCH), counts)
