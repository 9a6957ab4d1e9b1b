"""How the noise spreads around a plan, under the feedback `u = ū + gains[k] (x − x̄)`."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._arrays import Bools, Floats, Ints
from ..convex.margins import ARITHMETIC_ERROR, NEGLIGIBLE
from ..convex.trajectory import Trajectory
from .risk import Neighbours

# Past this deviation, in scaled units, the feedback has lost the state.
LOST = 1e8
# A constraint is compared with this many others, from its own step and the few before it.
NEIGHBOURS, LAGS = 8, 4


@dataclass(frozen=True, eq=False)
class Feedback:
    """A gain for each step, and the Gaussian error that it leaves in each constraint.

    The state's error at step k is `roots[k] ξ` for a standard normal `ξ`. `spreads[k]` are the
    deviations of that step's states and inputs.
    """

    trajectory: Trajectory
    gains: Floats
    roots: list[Floats]
    deviations: Floats
    spreads: Floats

    @classmethod
    def of(cls, trajectory: Trajectory, gains: Floats) -> "Feedback | None":
        """Follow the noise through the closed loop. None if it grows past all use."""
        roots, deviations, spreads = follow_noise(trajectory, gains)
        return cls(trajectory, gains, roots, deviations, spreads) if kept(deviations) else None

    @cached_property
    def noisy(self) -> Ints:
        """The constraints that the noise reaches. The others hold or fail for certain."""
        return np.flatnonzero(self.deviations)

    @cached_property
    def neighbours(self) -> Neighbours:
        """For each noisy constraint, the earlier ones whose errors are most like its own."""
        trajectory, count = self.trajectory, len(self.noisy)
        places = np.repeat(np.arange(count)[:, None], 1 + NEIGHBOURS, axis=1)
        correlations = np.zeros((count, 1 + NEIGHBOURS, 1 + NEIGHBOURS))
        firsts = np.searchsorted(self.noisy, trajectory.firsts)
        for step in range(trajectory.horizon + 1):
            since = max(step - LAGS, 0)
            own = np.arange(firsts[step], firsts[step + 1])
            recent = np.arange(firsts[since], firsts[step + 1])
            errors = self._errors(since, step) / self.deviations[self.noisy[recent], None]
            for rows in np.array_split(own, 1 + len(own) // 256):
                table = errors[rows - firsts[since]] @ errors.T
                table[recent >= rows[:, None]] = -np.inf
                best = recent[np.argsort(-table, axis=1, kind="stable")[:, :NEIGHBOURS]]
                places[rows, 1 : 1 + best.shape[1]] = np.minimum(best, rows[:, None])
                chosen = errors[places[rows] - firsts[since]]
                correlations[rows] = chosen @ chosen.transpose(0, 2, 1)
        return Neighbours(places, correlations)

    def _errors(self, since: int, until: int) -> Floats:
        """The errors of those steps' noisy constraints, as rows over one standard normal."""
        trajectory, root = self.trajectory, self.roots[since]
        width = root.shape[1] + (until - since) * trajectory.factor.shape[1]
        errors = []
        for step in range(since, until + 1):
            joint = np.vstack([root, self.gains[step] @ root])
            rows = trajectory.rows[step][self.deviations[trajectory.at(step)] > 0]
            errors.append(np.pad(rows @ joint, [(0, 0), (0, width - root.shape[1])]))
            if step < until:
                root = np.hstack([trajectory.maps[step] @ joint, trajectory.factor])
        return np.vstack(errors)


def follow_noise(trajectory: Trajectory, gains: Floats) -> tuple[list[Floats], Floats, Floats]:
    """A root of each step's covariance, each constraint's deviation, and each entry's of `y[k]`.

    `gains` may have a batch's axis first. Deviations are infinite once the state is lost.
    """
    batch, n = gains.shape[:-3], trajectory.states
    factor = np.broadcast_to(trajectory.factor, (*batch, *trajectory.factor.shape))
    root, lost = factor[..., :0], np.array(~np.isfinite(gains).all(axis=(-3, -2, -1)))
    roots, deviations, spreads = [], [], []
    for step, rows in enumerate(trajectory.rows):
        joint = np.concatenate([root, gains[..., step, :, :] @ root], axis=-2)
        lost |= ~(np.abs(joint).max(axis=(-2, -1), initial=0) < LOST**2)
        joint[lost] = 0
        deviation, spread = np.linalg.norm(rows @ joint, axis=-1), np.linalg.norm(joint, axis=-1)
        # A row at right angles to the noise gets none, though rounding leaves a trace.
        trace = np.minimum(ARITHMETIC_ERROR * (spread @ np.abs(rows).T), NEGLIGIBLE)
        deviations.append(np.where(deviation > trace, deviation, 0.0))
        roots.append(root)
        spreads.append(spread)
        if step < trajectory.horizon:
            root = np.concatenate([trajectory.maps[step] @ joint, factor], axis=-1)
            if root.shape[-1] > n:
                root = np.asarray(np.linalg.qr(root.mT, mode="r")).mT
    every = np.hypot(np.concatenate(deviations, axis=-1), trajectory.own_noise)
    return roots, np.where(lost[..., None], np.inf, every), np.stack(spreads, axis=-2)


def amplification(trajectory: Trajectory, gains: Floats) -> Floats:
    """The size of each step's state, if every step adds an error of 1 to every state.

    Rounding does that on a small scale, also where no noise goes. `gains` may be a batch.
    """
    n = trajectory.states
    root = unit = np.broadcast_to(np.eye(n), (*gains.shape[:-3], n, n))
    sizes = [np.linalg.norm(root, axis=-1)]
    for step, step_map in enumerate(trajectory.maps):
        moved = step_map @ np.concatenate([root, gains[..., step, :, :] @ root], axis=-2)
        stacked = np.concatenate([np.clip(moved, -(LOST**4), LOST**4), unit], axis=-1)
        root = np.asarray(np.linalg.qr(stacked.mT, mode="r")).mT
        sizes.append(np.linalg.norm(root, axis=-1))
    return np.stack(sizes, axis=-2)


def kept(deviations: Floats) -> Bools:
    """Whether each feedback keeps hold of the state."""
    return np.asarray(deviations.max(axis=-1, initial=0) < LOST)


def open_loop(trajectory: Trajectory) -> Feedback | None:
    """No feedback at all."""
    shape = (trajectory.horizon + 1, trajectory.inputs.rank, trajectory.states)
    return Feedback.of(trajectory, np.zeros(shape))


def regulator(trajectory: Trajectory, weights: Floats) -> Feedback | None:
    """The feedback with the least sum of each constraint's variance times its weight (LQR)."""
    n = trajectory.states
    gains = np.zeros((trajectory.horizon + 1, trajectory.inputs.rank, n))
    to_go = np.zeros((n, n))
    for step in reversed(range(trajectory.horizon + 1)):
        rows = trajectory.rows[step]
        cost = rows.T @ (weights[trajectory.at(step), None] * rows)
        if step < trajectory.horizon:
            cost += trajectory.maps[step].T @ to_go @ trajectory.maps[step]
            gains[step] = -np.linalg.lstsq(cost[n:, n:], cost[n:, :n], rcond=None)[0]
        lift = np.vstack([np.eye(n), gains[step]])
        to_go = lift.T @ cost @ lift
        if not np.abs(to_go).max() < 1e100:
            return None
    return Feedback.of(trajectory, gains)
