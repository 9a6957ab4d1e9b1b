"""What defines an inner set: how far a plan must back off from its limits, and its feedback."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._arrays import Bools, Floats, Ints, as_floats
from ..._errors import ProblemError
from ..convex.trajectory import Trajectory
from .feedback import Feedback, amplification
from .risk import Tail, boole

# The rounds in which the cost of risk is sought for Boole's list, and the most that one changes it.
COSTING_ROUNDS, MOST_COST_CHANGE = 4, 100.0


class Weights(NamedTuple):
    """A certificate's part of a linear program, in weights `w ≥ 0`.

    A plan must keep the backoffs `fixed + backoffs @ w`, and `lower ≤ rows @ w ≤ upper`.
    Row `budget`, if there is one, is the one that Boole's sum must keep.
    """

    fixed: Floats
    backoffs: Any
    rows: Any
    lower: Floats
    upper: Floats
    budget: int | None = None


class Certificate(ABC):
    """A convex set of lists of backoffs, each proved to keep the risk within `1 − β`."""

    trajectory: Trajectory
    noiseless: Bools
    """The constraints that hold or fail for certain."""
    strays: Floats
    """How far a run strays from its plan, at most: a row for each step."""

    @property
    @abstractmethod
    def growth(self) -> Floats:
        """The most that its feedbacks let rounding grow, as `amplification` measures it."""

    @property
    @abstractmethod
    def weights(self) -> Weights:
        """The lists, as a linear program sees them."""

    @abstractmethod
    def backoffs(self, weights: Floats) -> Floats:
        """The list for these weights, once they are mended to be allowed."""

    @abstractmethod
    def cheapest(self, duals: Floats) -> tuple[Floats, Floats]:
        """For each row `d`: an allowed list with `d · backoffs` about least, and a lower bound."""

    @abstractmethod
    def steadying_gains(self, weights: Floats) -> Floats:
        """Gains that keep rounding from growing while a plan is flown again."""

    @abstractmethod
    def gains(self, weights: Floats, plan: Floats) -> Floats:
        """The gains with which a checked plan for these weights succeeds."""

    @abstractmethod
    def to_arrays(self) -> dict[str, Any]:
        """The certificate, for a saved run."""


class OneFeedback(Certificate):
    """One feedback for all plans. Its lists are blends of `patterns` and of one by Boole.

    `patterns` has a row for each list of clearances, and a column for each noisy constraint. In
    Boole's list, the noisy constraints with the same label in `groups` share a clearance. The
    weights are those of the blend, with Boole's list first, and then for each group one for each
    corner of the `tail`. Every list adds the feedback's offsets.
    """

    def __init__(
        self,
        feedback: Feedback,
        patterns: Floats | None = None,
        tail: Tail | None = None,
        groups: Ints | None = None,
    ) -> None:
        self.feedback, self.trajectory, noisy = feedback, feedback.trajectory, feedback.noisy
        self.patterns = np.zeros((0, len(noisy))) if patterns is None else patterns
        self.tail = tail or Tail.of(self.trajectory.problem.beta, len(noisy))
        labels = self.trajectory.groups[noisy] if groups is None else groups
        _, self.groups, self._sizes = np.unique(labels, return_inverse=True, return_counts=True)
        self._deficits = np.vstack([np.zeros(len(noisy)), self.tail.far - self.patterns])
        self._farthest = self.tail.far * feedback.deviations + feedback.offsets
        self.noiseless = feedback.sizes == 0
        self.strays = self.tail.far * feedback.spreads + feedback.shifts

    @cached_property
    def growth(self) -> Floats:
        return amplification(self.trajectory, self.feedback.gains)

    @cached_property
    def weights(self) -> Weights:
        tail, deviations, count = self.tail, self.feedback.deviations, len(self._sizes)
        spread = sparse.diags_array(deviations, format="csc")[:, self.feedback.noisy]
        backoffs = [
            [-spread @ self._deficits.T, -sparse.kron(self._of_groups, tail.deficits[None])]
        ]
        first = np.eye(1, len(self._deficits))
        # Boole's list has its weight to give to each group, and as much of the budget.
        each_group = sparse.kron(sparse.eye(count), np.ones((1, len(tail.costs))))
        rows: list[list[Any]] = [
            [-np.tile(first, (count, 1)), each_group],
            [-first, np.kron(self._sizes, tail.costs)[None]],
            [np.ones_like(first), None],
        ]
        lower, upper = np.append(np.full(count + 1, -np.inf), 1), np.append(np.zeros(count + 1), 1)
        return Weights(self._farthest, blocks(backoffs), blocks(rows), lower, upper, count)

    @cached_property
    def _of_groups(self) -> Any:
        """A sparse matrix from a clearance for each group to a backoff for each constraint."""
        spread = sparse.diags_array(self.feedback.deviations, format="csc")[:, self.feedback.noisy]
        return spread @ sparse.eye_array(len(self._sizes), format="csr")[self.groups]

    def backoffs(self, weights: Floats) -> Floats:
        tail = self.tail
        blend, corners = np.split(np.maximum(weights, 0), [len(self._deficits)])
        blend /= blend.sum()
        corners = corners.reshape(len(self._sizes), len(tail.costs))
        corners *= _shrinkage(corners.sum(axis=1), blend[0])[:, None]
        corners *= _shrinkage(self._sizes @ corners @ tail.costs, blend[0])
        backoffs = self.feedback.deviations.copy()
        deficits = blend @ self._deficits + (corners @ tail.deficits)[self.groups]
        backoffs[self.feedback.noisy] *= tail.far - deficits
        return backoffs + self.feedback.offsets

    def cheapest(self, duals: Floats) -> tuple[Floats, Floats]:
        noisy, deviations = self.feedback.noisy, self.feedback.deviations
        backoffs = np.tile(self._farthest, (len(duals), 1))
        if not len(noisy):
            return backoffs, duals @ self._farthest
        worths = duals[:, noisy] * deviations[noisy]
        deficits, ceiling = self._best_by_boole(duals @ self._of_groups)
        # A row at a time: as one product, BLAS starts threads that cost more than they save.
        savings = (self._deficits @ np.ascontiguousarray(worths)[:, :, None])[:, :, 0]
        better = savings.max(axis=1) > (worths * deficits).sum(axis=1)
        deficits[better] = self._deficits[savings[better].argmax(axis=1)]
        floor = (duals * backoffs).sum(axis=1) - np.maximum(ceiling, savings.max(axis=1))
        backoffs[:, noisy] -= deficits * deviations[noisy]
        return backoffs, floor

    def _best_by_boole(self, worths: Floats) -> tuple[Floats, Floats]:
        """Deficits within Boole's budget that save about the most, and a ceiling on that saving.

        At a given cost of risk each group takes its best corner, and any cost gives a ceiling.
        """
        deficits, costs = (np.append(0, x[::-1]) for x in (self.tail.deficits, self.tail.costs))
        slopes = np.diff(costs) / np.diff(deficits)
        cost, ceiling = worths.sum(axis=1) / slopes[-1], np.full(len(worths), np.inf)
        for _ in range(COSTING_ROUNDS):
            corner = np.searchsorted(slopes, worths / (cost[:, None] * self._sizes))
            spent, saved = costs[corner] @ self._sizes, (worths * deficits[corner]).sum(axis=1)
            ceiling = np.minimum(ceiling, saved + cost * (1 - spent))
            cost = cost * spent.clip(1 / MOST_COST_CHANGE, MOST_COST_CHANGE)
        # Where the budget is overspent, every group takes that much less of it.
        within = np.interp(costs[corner] / np.maximum(spent, 1)[:, None], costs, deficits)
        return within[:, self.groups], ceiling

    def steadying_gains(self, weights: Floats) -> Floats:
        return self.feedback.gains

    def gains(self, weights: Floats, plan: Floats) -> Floats:
        return self.feedback.gains

    def spent(self, clearances: Floats) -> float:
        """Boole's sum as the program counts it, with each group at its worst, over the risk."""
        worst = np.full(len(self._sizes), np.inf)
        np.minimum.at(worst, self.groups, clearances)
        return boole(worst[self.groups]) / self.tail.risk

    def to_arrays(self) -> dict[str, Any]:
        arrays = {"gains": self.feedback.gains, "patterns": self.patterns, "groups": self.groups}
        return arrays | {f"tail_{key}": np.asarray(value) for key, value in vars(self.tail).items()}

    @classmethod
    def from_arrays(cls, trajectory: Trajectory, arrays: Mapping[str, Any]) -> "OneFeedback":
        """Undo `to_arrays`."""
        keys = "gains", "patterns", "tail_risk", "tail_far", "tail_deficits", "tail_costs"
        gains, patterns, risk, far, deficits, costs = (as_floats(arrays[key], key) for key in keys)
        feedback, groups = Feedback.of(trajectory, gains), arrays["groups"]
        if feedback is None or not patterns.shape[1] == len(groups) == len(feedback.noisy):
            raise ProblemError("the saved inner set does not fit its problem")
        return cls(feedback, patterns, Tail(float(risk), float(far), deficits, costs), groups)


def blocks(rows: list[list[Any]]) -> Any:
    """A sparse matrix from blocks that are dense, sparse, or None for zeros."""
    return sparse.block_array(
        [[None if each is None else sparse.coo_array(each) for each in row] for row in rows]
    )


def _shrinkage(amounts: Floats, most: float) -> Floats:
    """The factors, at most 1, that bring `amounts` within `most`."""
    return np.divide(most, amounts, out=np.ones_like(amounts), where=amounts > most)
