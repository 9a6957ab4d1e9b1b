"""Refining an estimate's grid and inputs, axis by axis, until its set stops moving.

Solving with one axis coarser shows how much that axis matters. Each round then spends its work on
the axes that matter most, taking each one's error to fall with the square of its points.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Floats, Ints
from .._errors import LimitError
from .._methods.method import Estimator
from .._model.problem import Problem
from .survey import Sample

# The set has stopped moving when finer grids would change less than a share of it.
# The share is by the last round's work: more is allowed where another round would take long.
TOLERANCE = 0.01
TOLERANCES = {1e8: 0.002, 2e9: TOLERANCE, math.inf: 0.02}
# What they would change is the last round's change, times a factor in this range. It follows from
# errors that fall with this power of the points, which is slower than they do on smooth problems.
REMAINING, CAUTIOUS_ORDER = (0.5, 2.0), 1.5
# Nor may the value change by more than this at most of the states that were asked about.
VALUE_TOLERANCE, MOST_STATES = 0.002, 0.9
# A set that has just moved by more than this share may still be well off.
IN_DOUBT = 0.03
# The first grid takes at most this share of the budget.
FIRST_SHARE = 1 / 50
# A round multiplies the work by at most the first, and is not worth running for under the second.
MOST_GROWTH, LEAST_GROWTH = 10.0, 1.5
# A probe leaves an axis this share of its points. Probes take at most this share of what is left.
COARSER, PROBES_SHARE = 2 / 3, 0.3
# Axes grow by steps of this factor. None counts for less than this share of the mean error.
NOTCH, LEAST_ERROR = 1.1, 0.05
FEWEST_POINTS, FEWEST_INPUTS, MOST_INPUTS = 4, 3, 4096
COMPARED = 20_000


@dataclass(frozen=True)
class Budget:
    """`work` is in rough nanoseconds of one core, `memory` in bytes; `leeway` scales tolerances.

    `reserve` is further work, for a set that is still in doubt when the rest is spent.
    """

    work: float
    memory: float
    leeway: float
    reserve: float


class Refinement:
    """`solution` is the finest so far, and `moved` the share of its set that its round changed.

    `value_moved` is how far that round changed the values at the states that were `asked` about.

    Counts are one array: the points along each state, and then along each input.
    """

    def __init__(
        self,
        problem: Problem,
        method: Estimator,
        solve: Callable[..., Any],
        budget: Budget,
        asked: Floats,
    ) -> None:
        self._asked = asked[:COMPARED]
        self._problem, self._method, self._solve_with = problem, method, solve
        self._budget, self._left, self._reserve = budget, budget.work, budget.reserve
        self._counts = np.concatenate(method.usual_counts(problem)).astype(np.int64)
        self._is_input = np.arange(len(self._counts)) >= problem.dimension
        self._is_free = self._counts > 1
        self._works: dict[bytes, float] = {}
        self._errors: Floats | None = None
        self.moved: float | None = None
        self.value_moved, self._remaining = 0.0, 1.0
        self.rounds = 0
        self._shrink_first_grid()

    def start(self) -> None:
        """Solve on the first grid."""
        self.solution, self.rounds = self._solve(self._counts), 1
        sample = Sample.of(self._problem, self.solution.box, COMPARED)
        self._points = np.vstack([self._asked, *([] if sample is None else [sample.points])])
        self._values = self._read(self.solution)

    @property
    def finest(self) -> float:
        """About the most points per state axis that the whole budget would buy."""
        states = self._counts[~self._is_input]
        nodes = math.prod(states.tolist()) * self._budget.work / self._work(self._counts)
        return float(nodes ** (1 / len(states)))

    @property
    def is_settled(self) -> bool:
        """Whether the set and the values that were asked for have stopped moving."""
        if self.moved is None:
            return False
        return self._remaining * self._error(self.moved, self.value_moved) <= self._tolerance

    @property
    def _tolerance(self) -> float:
        work = self._work(self._counts)
        return next(TOLERANCES[most] for most in TOLERANCES if work < most) * self._budget.leeway

    def refine(self, insist: bool = False) -> bool:
        """One more round, or False if the budget allows none. With `insist`, it is a full one."""
        if not insist:
            has_refined = self._round(insist=False)
            is_in_doubt = self.moved is not None and self.moved > IN_DOUBT
            if has_refined or not (is_in_doubt and self._reserve):
                return has_refined
        self._left, self._reserve = self._left + self._reserve, 0.0
        return self._round(insist)

    def _round(self, insist: bool) -> bool:
        work = self._work(self._counts)
        is_blind = not (self._values >= self._problem.beta).any()
        if not is_blind and COARSER * work * self._is_free.sum() <= PROBES_SHARE * self._left:
            self._errors = np.array([self._probe(axis) for axis in range(len(self._counts))])
        allowed = MOST_GROWTH * work
        if self._left < (1 + LEAST_GROWTH) * allowed:  # No further round would be worth it.
            allowed = self._left
        counts = self._grown(
            allowed, 0.0 if insist or self._errors is None else min(self._tolerance, TOLERANCE) / 3
        )
        if np.prod(counts / self._counts) < LEAST_GROWTH:
            return False
        try:
            solution = self._solve(counts)
        except LimitError:
            self._left = 0.0
            return False
        kept = np.average((self._counts / counts) ** CAUTIOUS_ORDER, weights=self._weights)
        self._remaining = float(np.clip(kept / (1 - kept), *REMAINING))
        if self._errors is not None:
            self._errors *= (self._counts / counts) ** 2
        self.moved, self.value_moved = self._movement(values := self._read(solution))
        if is_blind and not self._method.resolves_noise(solution):
            self.moved = None  # Two coarse grids may both miss a set that is there.
        self.solution, self._counts, self._values = solution, counts, values
        self.rounds += 1
        return True

    def _shrink_first_grid(self) -> None:
        """From the usual grid, drop inputs and then points until it takes its share."""
        fewest = np.where(self._is_input, FEWEST_INPUTS + 2, FEWEST_POINTS)
        while not self._affords(self._counts, FIRST_SHARE * self._budget.work):
            spare = self._counts > fewest
            if not spare.any():
                if self._affords(self._counts, self._budget.work):
                    return
                raise LimitError("even the coarsest grid is past the budget; raise the effort")
            chosen = spare & self._is_input if (spare & self._is_input).any() else spare
            self._counts = np.where(chosen, self._rounded(self._counts / NOTCH, -1), self._counts)

    def _probe(self, axis: int) -> float:
        """How much of the set changes when one axis is coarser."""
        counts = self._counts.copy()
        counts[axis] = self._rounded(COARSER * counts, -1)[axis]
        if counts[axis] == self._counts[axis]:
            return TOLERANCE if self._is_free[axis] else 0.0
        return self._error(*self._movement(self._read(self._solve(counts, keep=False))))

    @property
    def _weights(self) -> Floats:
        """Each axis's error. One that a probe found to be nil may not stay so."""
        errors = np.ones(len(self._counts)) if self._errors is None else self._errors
        least = LEAST_ERROR * errors.mean() or TOLERANCE / 100
        return np.asarray(np.maximum(errors, least) * self._is_free)

    def _grown(self, allowed: float, enough: float) -> Ints:
        """The counts, grown where the error is largest until it is `enough` or work runs out."""
        errors, path, least = self._weights, [self._counts], 2 * LEAST_GROWTH
        most = allowed / self._work(self._counts) / NOTCH
        while (growth := np.prod(path[-1] / self._counts)) < most:
            now = errors * (self._counts / path[-1]) ** 2
            if np.prod(path[-1][self._is_input]) > MOST_INPUTS / 2:
                now[self._is_input] = 0.0
            if now.sum() <= enough and growth >= least:
                break
            counts, axis = path[-1].copy(), now.argmax()
            counts[axis] = self._rounded(NOTCH * counts, 1)[axis]
            path.append(counts)
        # Work is only about proportional to the nodes and the inputs, so step back until it fits.
        while len(path) > 1 and not self._affords(path[-1], allowed):
            path.pop()
        return path[-1]

    def _rounded(self, counts: Any, direction: int) -> Ints:
        """Whole counts, rounded up or down. An input's is odd, so that its middle is tried."""
        units = np.where(self._is_input, (counts - 1) / 2, counts)
        whole = direction * np.ceil(direction * units)
        whole = np.where(self._is_input, np.maximum(2 * whole + 1, FEWEST_INPUTS), whole)
        return np.asarray(np.where(self._is_free, np.maximum(whole, 2), 1), np.int64)

    def _options(self, counts: Ints) -> dict[str, Any]:
        inputs = counts[self._is_input].tolist()
        return {"grid": counts[~self._is_input].tolist(), "inputs": inputs or None}

    def _work(self, counts: Ints) -> float:
        if (key := counts.tobytes()) not in self._works:
            self._works[key] = self._method.work(self._problem, **self._options(counts))
        return self._works[key]

    def _affords(self, counts: Ints, work: float) -> bool:
        try:
            if self._work(counts) > work:
                return False
            # No solve fills 10 bytes a nanosecond, and to ask takes time.
            most, options = self._budget.memory, self._options(counts)
            is_small = 10 * self._work(counts) < most
            return is_small or self._method.memory(self._problem, **options) <= most
        except LimitError:
            if (counts[~self._is_input] <= FEWEST_POINTS).all():
                raise
            return False

    def _solve(self, counts: Ints, **options: Any) -> Any:
        self._left -= self._work(counts)
        return self._solve_with(**self._options(counts), **options)

    def _read(self, solution: Any) -> Floats:
        values: Floats = self._method.claims(solution)[0].read(self._points)
        return values

    def _movement(self, values: Floats) -> tuple[float, float]:
        """What `values` change: of the set or its probability, and at the states asked about."""
        level, asked = self._problem.beta * (1 - 1e-9), len(self._asked)
        changes = np.abs(values - self._values)
        before, after = self._values[asked:], values[asked:]
        held = (before >= level) | (after >= level)
        moved = ((before >= level) != (after >= level)).sum() / max(held.sum(), 1)
        moved = max(moved, changes[asked:].sum() / max(np.maximum(before, after).sum(), 1.0))
        at_states = np.quantile(changes[:asked], MOST_STATES, method="higher") if asked else 0.0
        return float(moved), float(at_states)

    def _error(self, moved: float, value_moved: float) -> float:
        """The two movements as one, on the scale of the set's."""
        return max(moved, value_moved * self._tolerance / (VALUE_TOLERANCE * self._budget.leeway))
