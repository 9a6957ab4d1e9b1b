"""Sharing the risk among the constraints, for a stock of feedbacks that may be blended.

Feedback `j` leaves a constraint the deviation `σ[j]`. The constraint has one `floor` for all `j`,
and `s[j] = max(σ[j], floor)`. With a clearance `z[j] ≥ z₀ ≥ 0`, the feedback

- asks for the backoff `z₀ σ[j] + (z[j] − z₀) s[j]`, and
- is allocated the risk `Φ(−z[j]) s[j] / floor`.

A blend of feedbacks that keeps the blend of their backoffs then fails that constraint with at most
the blend of their allocations: see `docs/proofs/inner.md`.

Arrays have a row for each constraint and a column for each feedback. The guarantee rests on
`proved_backoffs` and `_Shares` alone.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ..._arrays import Bools, Floats
from .risk import best_clearances, next_costs

# A floor starts at this share of a typical deviation. Every so many rounds, it may move by one of
# these factors.
FIRST_FLOOR, ROUNDS_PER_MOVE, MOVES = 0.7, 4, (0.7, 1.0, 1.3)
# The last rounds, which settle the costs of risk alone.
SETTLING_ROUNDS = 4
# The halvings that find the last shift of the clearances, of at most this much.
HALVINGS, LONGEST_SHIFT = 11, 2.0


class _Shares(NamedTuple):
    """`z`, `σ`, the floors and `z₀`. A floor is 0 only where no feedback has any deviation."""

    clearances: Floats
    deviations: Floats
    floors: Floats
    base: float

    @property
    def backoffs(self) -> Floats:
        raised = np.maximum(self.deviations, self.floors)
        return self.base * self.deviations + (self.clearances - self.base) * raised

    @property
    def factors(self) -> Floats:
        """What each `Φ(−z)` is multiplied by, to give its allocation."""
        return np.where(self.floors == 0, 0, np.maximum(self.deviations / self.floors, 1))

    def moved(self, shift: Floats | float) -> "_Shares":
        """With each feedback's clearances raised by its `shift`, and to at least `z₀`."""
        return self._replace(clearances=np.maximum(self.clearances + shift, self.base))


class RiskAllocation:
    """Improves the floors and the clearances, as the feedbacks and their dual variables change."""

    def __init__(self, risk: float, constraints: int, feedbacks: int) -> None:
        # No constraint can have less clearance than this and keep within the risk.
        self._risk, self._base, self._rounds = risk, max(float(-ndtri(risk)), 0.0), 0
        self._duals, self._floors = np.zeros((constraints, feedbacks)), np.zeros((constraints, 1))
        # What each feedback's plan would gain from one more unit of risk.
        self._costs = np.ones(feedbacks)

    def improve(self, duals: Floats, deviations: Floats, sound: Bools) -> tuple[Floats, Floats]:
        """The backoffs and the clearances after one more round."""
        duals, deviations = np.where(sound, duals, 0), np.where(sound, deviations, 0)
        self._duals = duals
        typical = np.nan_to_num((duals * deviations).sum(axis=1) / duals.sum(axis=1))
        self._floors = np.where(self._floors > 0, self._floors, FIRST_FLOOR * typical[:, None])
        if self._rounds and not self._rounds % ROUNDS_PER_MOVE:
            options = np.multiply.outer(MOVES, self._floors)
            losses = [self._loss(deviations, each) for each in options]
            self._floors = np.choose(np.argmin(losses, axis=0), options)
        self._rounds += 1
        shares = self._settle(deviations).moved(0.0)
        return shares.backoffs, shares.clearances

    def proved_backoffs(self, deviations: Floats) -> Floats:
        """For each feedback, backoffs that keep within the risk at these deviations, or NaN."""
        largest = deviations.max(axis=1, keepdims=True)
        self._floors = np.where(self._floors > 0, np.minimum(self._floors, largest), largest)
        for _ in range(SETTLING_ROUNDS):
            shares = self._settle(deviations)
        factors = shares.factors

        def within(shift: Floats) -> Bools:
            allocations = factors * ndtr(-shares.moved(shift).clearances)
            return np.asarray(allocations.sum(axis=0) <= self._risk)

        low, high = np.outer([-LONGEST_SHIFT, LONGEST_SHIFT], np.ones(len(self._costs)))
        for _ in range(HALVINGS):
            enough = within(middle := (low + high) / 2)
            low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        return np.where(within(high), shares.moved(high).backoffs, np.nan)

    def _settle(self, deviations: Floats) -> _Shares:
        shares, allocations = self._best(deviations, self._floors)
        self._costs = next_costs(self._costs, allocations, self._risk)
        return shares

    def _best(self, deviations: Floats, floors: Floats) -> tuple[_Shares, Floats]:
        """The clearances that cost each feedback's plan least, and about their allocations."""
        clearances, chances = best_clearances(self._duals * floors / self._costs)
        shares = _Shares(clearances, deviations, floors, self._base)
        return shares, shares.factors * chances

    def _loss(self, deviations: Floats, floors: Floats) -> Floats:
        shares, allocations = self._best(deviations, floors)
        losses = self._duals * shares.backoffs + self._costs * allocations
        return np.asarray(losses.sum(axis=1, keepdims=True))
