"""Refining value iteration's grid and inputs, for as long as that is worth its work.

Solving again with one axis coarser shows that axis's *error*: the share of the set that it puts on
the wrong side. Each round refines the axes with the largest errors, and then corrects the errors by
how much the set really moved.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Floats, Ints
from .._compute.machine import Pool
from .._grid.counts import has_small_risk
from .._methods.dp.certainty import level_of
from .._methods.dp.solution import DPSolution
from .grid_costs import SMALL_WORK, GridCosts
from .result import Entry
from .survey import Sample

# An axis's error is taken to fall with this power of its points.
ORDER = 2.0
# At an effort of 1: the work, in rough nanoseconds, that it is worth to get 1% more of the set
# right; and the error that is small enough at any price.
PRICE, SMALL_ERROR = 2e10, 0.004
# The set is reported as settled if its error is under this.
SETTLED = 0.025
# An error in the value at the states that were asked about counts this many times as much.
VALUE_WEIGHT = 3.0
# Where β is near 1, so does one in the logarithm of their risks, down to this share of 1 − β.
RISK_WEIGHT, LEAST_RISK = 0.1, 1e-3
# The first grid takes `SMALL_WORK` more than the coarsest, and at most this share of the budget.
# Only grids as cheap as that are probed.
FIRST_SHARE = 0.02
# A probe leaves an axis this share of its points. None has under this share of the mean error.
COARSER, LEAST_ERROR = 2 / 3, 0.2
# A round multiplies the nodes and inputs by a factor in this range.
LEAST_GROWTH, MOST_GROWTH = 2.5, 100.0
# The states at which two grids are compared. One of them counts for at most this share of the set.
COMPARED, GRAIN = 6000, 0.005
# A value under this share of β says little of how fine the grid must be.
LOST = 0.1


@dataclass(frozen=True)
class Refined:
    """The finest solution. Its round `moved` a share of the set, and the values asked for."""

    solution: DPSolution
    rounds: int
    settled: bool
    moved: float | None = None
    value_moved: float = 0.0

    @property
    def entry(self) -> Entry:
        """The report's `refinement`."""
        return {key: getattr(self, key) for key in ("rounds", "moved", "settled", "value_moved")}


class Gauge:
    """Compares two solutions, at the states that were `asked` about and all over the set.

    No error in the set counts for more than the share that the proofs have `left_open`.
    """

    def __init__(self, first: DPSolution, asked: Floats, left_open: float) -> None:
        count = first.affordable(COMPARED)
        sample = Sample.of(first.problem, first.box, count) if left_open else None
        self._asked, self._left_open = min(len(asked), COMPARED), left_open
        self._points = np.vstack([asked[:COMPARED], *([sample.points] if sample else [])])
        self._level = level_of(first.problem)
        self._least_risk = LEAST_RISK * (1 - self._level) * has_small_risk(first.problem)

    def read(self, solution: DPSolution) -> Floats:
        """The solution's values."""
        return np.asarray(solution.value(self._points))

    def is_blind(self, solution: DPSolution, values: Floats) -> bool:
        """Whether a grid that is too coarse to be sure has found nothing where it was to look."""
        is_found = (values >= self._level).any() or len(values) == self._asked
        return not is_found and bool(solution.coarseness.max() > 1 or solution.finer_inputs)

    def movement(self, before: Floats, after: Floats) -> tuple[float, float]:
        """The change in the set or in its probability, and in nine tenths of the values asked."""
        changes, (old, new) = np.abs(after - before), np.array([before, after])[:, self._asked :]
        was, now = old >= self._level, new >= self._level
        of_set = (was != now).sum() / max((was | now).sum(), 1 / GRAIN)
        of_values = np.abs(new - old).sum() / max(np.maximum(old, new).sum(), 1)
        asked = np.quantile(changes[: self._asked], 0.9, method="higher") if self._asked else 0.0
        return float(min(max(of_set, of_values), self._left_open)), float(asked)

    def change(self, before: Floats, after: Floats) -> float:
        """The two movements as one, on the scale of the set's."""
        moved, value_moved = self.movement(before, after)
        return max(moved, VALUE_WEIGHT * value_moved, RISK_WEIGHT * self._ratio(before, after))

    def _ratio(self, before: Floats, after: Floats) -> float:
        """Where β is near 1, the change in the logarithm of nine tenths of the risks asked."""
        if not (self._asked and self._least_risk):
            return 0.0
        old, new = np.log(np.maximum(1 - np.array([before, after]), self._least_risk))
        return float(np.quantile(np.abs(new - old)[: self._asked], 0.9, method="higher"))


class Refinement:
    """Compiling and all solves together take at most `work`. They run on `pool`."""

    def __init__(self, costs: GridCosts, pool: Pool, work: float, effort: float) -> None:
        self._costs, self._pool, self._effort = costs, pool, effort
        self._left = max(work - costs.set_up, work * FIRST_SHARE)
        self._cheap = costs.work(costs.coarsest) + min(SMALL_WORK, work * FIRST_SHARE)
        self.first = costs.first(self._cheap)

    def run(self, asked: Floats, left_open: float) -> Refined:
        """Refine for the values at `asked`, and for the set too if some of it is `left_open`."""
        counts, solution = self.first, self._solve(self.first)
        found = Refined(solution, rounds=1, settled=True)
        if not (left_open or len(asked)) or not self._costs.is_free.any():
            return found
        gauge = Gauge(solution, asked, left_open)
        values, errors = gauge.read(solution), self._alike(1.0)
        while True:
            # One grid alone can miss a feature in silence, so there is always a second.
            is_first, is_blind = found.rounds == 1, gauge.is_blind(solution, values)
            if is_blind:
                errors = self._alike(1.0)
            elif self._costs.work(counts) <= self._cheap and (
                is_first or self._finer(counts, errors) is not None
            ):
                errors = self._probed(gauge, counts, values)
            if (finer := self._finer(counts, errors, insist=is_first)) is None:
                is_settled = bool(errors.sum() <= SETTLED)
                return replace(found, settled=is_settled, moved=None if is_blind else found.moved)
            solution = self._solve(finer)
            before, values = values, gauge.read(solution)
            errors = self._corrected(errors, counts / finer, gauge.change(before, values))
            counts = finer
            found = Refined(solution, found.rounds + 1, False, *gauge.movement(before, values))

    def for_states(self, asked: Floats) -> DPSolution:
        """Refine for the values at `asked` alone.

        A value near 0 stays there while all the inputs step over the way to success. So it gets one
        try with as many inputs as the solution advises, and the refinement goes on from any find.
        """
        solution = self.run(asked, 0.0).solution
        is_lost = solution.value(asked) < LOST * solution.problem.beta
        if not (is_lost.any() and (advised := solution.finer_inputs)):
            return solution
        counts = np.concatenate([self.first[: -len(advised)], np.array(advised) | 1])
        if not self._costs.affords(counts, self._left / 2):
            return solution
        if (self._solve(counts).value(asked[is_lost]) < LOST * solution.problem.beta).all():
            return solution
        self.first = counts
        return self.run(asked, 0.0).solution

    def _solve(self, counts: Ints) -> DPSolution:
        self._left -= self._costs.work(counts)
        return self._costs.solve(counts, self._pool)

    def _probed(self, gauge: Gauge, counts: Ints, values: Floats) -> Floats:
        """Each axis's error. The probes are too small to share out, so they run side by side."""
        coarser, errors = self._costs.scaled(counts, COARSER), np.zeros(len(counts))
        axes = np.flatnonzero(coarser < counts)

        def probe(first: int, last: int) -> None:
            for axis in axes[first:last]:
                own = np.where(np.arange(len(counts)) == axis, coarser, counts)
                changed = gauge.read(self._costs.solve(own, Pool(), keep=False))
                excess = (counts[axis] / coarser[axis]) ** ORDER - 1
                errors[axis] = gauge.change(values, changed) / excess

        # A user's function may not be safe to call from two threads.
        is_shared = not self._costs.problem.features & {"function", "flow"}
        work = COARSER * self._costs.work(counts)
        (self._pool.quiet if is_shared else Pool()).run(probe, len(axes), work)
        self._left -= work * len(axes)
        return self._floored(errors)

    def _corrected(self, errors: Floats, shrinking: Floats, change: float) -> Floats:
        """The errors that are left by a round, which shrank the cells and made this change.

        A set that has changed much is not converging yet, so the square of its change is left.
        """
        left = errors * shrinking**ORDER
        total = max(change * left.sum() / (errors - left).sum(), min(change, 1.0) ** 2)
        return self._floored(left * total / left.sum())

    def _alike(self, total: float) -> Floats:
        return np.asarray(total * self._costs.is_free / self._costs.is_free.sum())

    def _floored(self, errors: Floats) -> Floats:
        """An error that was found to be nil may not stay so."""
        return np.maximum(errors, self._alike(LEAST_ERROR * max(errors.sum(), SMALL_ERROR)))

    def _finer(self, counts: Ints, errors: Floats, insist: bool = False) -> Ints | None:
        """The next grid: finer by notches while each is worth its work. None if it is too few."""
        work, price = self._costs.work(counts), 100 * PRICE * self._effort
        path, growth, left = [counts], 1.0, errors
        while growth < MOST_GROWTH:
            finer = self._costs.notch(path[-1], left)
            grown, lowered = np.prod(finer / counts), errors * (counts / finer) ** ORDER
            pays = price * (left - lowered).sum() > work * (grown - growth)
            is_needed = pays and left.sum() > SMALL_ERROR / self._effort
            if grown == growth or not (is_needed or (insist and growth < LEAST_GROWTH)):
                break
            path.append(finer)
            growth, left = float(grown), lowered
        # Work is only about proportional to the nodes and the inputs, so step back until it fits.
        worthwhile = (each for each in path[::-1] if np.prod(each / counts) >= LEAST_GROWTH)
        return next((each for each in worthwhile if self._costs.affords(each, self._left)), None)
