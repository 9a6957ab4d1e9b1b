"""An inner set whose feedback depends on the start: each plan blends some of a stock of feedbacks.

`risk_allocation.py` says which backoffs make every blend safe. They allow for no uncertain values.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._arrays import Bools, Floats, as_floats
from ..._errors import NumericalError, ProblemError
from ..convex.loop import beside
from ..convex.margins import NEGLIGIBLE
from ..convex.trajectory import Trajectory
from .certificate import Certificate, Weights
from .feedback import Feedback, amplification, follow_noise, kept
from .last_step import with_last_input_clipped
from .risk import SOUGHT_CLEARANCES, boole
from .risk_allocation import RiskAllocation
from .tuning import Tuned

_SAVED = "overreach", "stock", "needs", "strays"


@dataclass(eq=False)
class FeedbackBlend(Certificate):
    """Feedback `j` has the gains `stock[j]`, the backoffs `needs[j]`, and one weight.

    The trajectory is the one that `with_last_input_clipped` gives for `overreach` and `slight`.
    """

    trajectory: Trajectory
    overreach: float
    stock: Floats
    needs: Floats
    strays: Floats
    slight: Bools | bool = False

    def __post_init__(self) -> None:
        self.noiseless = np.asarray(~self.needs.any(axis=0))

    @classmethod
    def noise_free(cls, trajectory: Trajectory) -> "FeedbackBlend":
        """The certificate with no backoffs, as if there were no noise. It proves nothing."""
        steps, needs = trajectory.horizon + 1, np.zeros((1, len(trajectory.limit)))
        stock = np.zeros((1, steps, trajectory.inputs.rank, trajectory.states))
        return cls(trajectory, 1.0, stock, needs, np.zeros((steps, trajectory.width)))

    @classmethod
    def of(
        cls,
        trajectory: Trajectory,
        overreach: float,
        tuned: Tuned,
        allocation: RiskAllocation,
        slight: Bools | bool = False,
    ) -> "FeedbackBlend | None":
        """Prove backoffs for each feedback that was tuned. None if there are none."""
        with np.errstate(all="ignore"):
            _, deviations, spreads = follow_noise(trajectory, tuned.gains)
            usable = kept(deviations) & tuned.sound
            needs = allocation.proved_backoffs(np.where(usable, deviations.T, 0)).T
        usable &= np.isfinite(needs).all(axis=1)
        if not usable.any():
            return None
        strays = SOUGHT_CLEARANCES[1] * spreads[usable].max(axis=0)
        return cls(trajectory, overreach, tuned.gains[usable], needs[usable], strays, slight)

    @cached_property
    def growth(self) -> Floats:
        return np.asarray(amplification(self.trajectory, self.stock).max(axis=0))

    @property
    def weights(self) -> Weights:
        one, total = np.ones(1), np.ones((1, len(self.stock)))
        return Weights(np.zeros(len(self.noiseless)), self.needs.T, total, one, one)

    def backoffs(self, weights: Floats) -> Floats:
        return _shares(weights) @ self.needs

    def cheapest(self, duals: Floats) -> tuple[Floats, Floats]:
        costs = duals @ self.needs.T
        return self.needs[costs.argmin(axis=1)], costs.min(axis=1)

    def steadying_gains(self, weights: Floats) -> Floats:
        return np.asarray(self.stock[weights.argmax()])

    def gains(self, weights: Floats, plan: Floats) -> Floats:
        """The regression of the blend's input on its state, which has no more variance anywhere.

        The blend itself would need to remember an error for each feedback. Along directions that
        the noise misses any gain would do, and a stock feedback's keeps rounding from growing.
        With sensors, the regression is on the estimate.
        """
        trajectory, shares, loop = self.trajectory, _shares(weights), self.trajectory.loop
        stock, shares = self.stock[shares > 0], shares[shares > 0]
        # Each feedback's error, as rows over one standard normal.
        roots, gains = (
            np.tile(loop.first, (len(shares), 1, 1)),
            self.steadying_gains(weights).copy(),
        )
        for step, source in enumerate(loop.sources):
            joint = loop.joint(roots, stock[:, step])
            seen = loop.estimated(np.tensordot(shares, roots, 1))
            unexplained = np.tensordot(shares, joint, 1)[trajectory.states :] - gains[step] @ seen
            gains[step] += np.linalg.lstsq(seen.T, unexplained.T)[0].T
            stacked = np.vstack([*beside(loop.moved(step, roots, joint), source)])
            roots = np.asarray(np.linalg.qr(stacked.T, mode="r")).T.reshape(*roots.shape[:2], -1)
        feedback = Feedback.of(trajectory, gains)
        slacks = trajectory.limit - trajectory.constraints @ plan.ravel() + NEGLIGIBLE
        risk = 1 - trajectory.problem.beta
        if feedback and boole(slacks[feedback.noisy] / feedback.deviations[feedback.noisy]) <= risk:
            return feedback.gains
        raise NumericalError("a blend of feedbacks did not hold up when it was checked")

    def to_arrays(self) -> dict[str, Any]:
        return {key: np.asarray(getattr(self, key)) for key in (*_SAVED, "slight")}

    @classmethod
    def from_arrays(cls, trajectory: Trajectory, arrays: Mapping[str, Any]) -> "FeedbackBlend":
        """Undo `to_arrays`, given the trajectory before its last input was clipped."""
        overreach, stock, needs, strays = (as_floats(arrays[key], key) for key in _SAVED)
        slight = np.asarray(arrays.get("slight", False), np.bool_)
        if slight.shape not in ((), (len(trajectory.rows[-1]), trajectory.inputs.rank)):
            raise ProblemError("the saved inner set does not fit its problem")
        trajectory = with_last_input_clipped(trajectory, float(overreach), slight)
        steps, sizes = trajectory.horizon + 1, (trajectory.inputs.rank, trajectory.states)
        shapes = (len(needs), steps, *sizes), (len(stock), len(trajectory.limit))
        if (stock.shape, needs.shape) != shapes or strays.shape != (steps, trajectory.width):
            raise ProblemError("the saved inner set does not fit its problem")
        return cls(trajectory, float(overreach), stock, needs, strays, slight)


def _shares(weights: Floats) -> Floats:
    shares: Floats = np.maximum(weights, 0)
    return np.asarray(shares / shares.sum())
