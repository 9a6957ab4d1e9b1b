"""How the noise spreads around a plan, under the feedback `u = ū + gains[k] (x − x̄)`.

With sensors, a filter's estimate takes the place of `x` there.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._arrays import Bools, Floats, Ints
from ..convex.loop import beside, narrowed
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

    The loop's error at step k is `roots[k] ξ` for a standard normal `ξ`. `spreads[k]` are the
    deviations of that step's states and inputs. Uncertain values move each constraint by at most
    its entry of `offsets` more, and the states and inputs by at most `shifts[k]`.
    """

    trajectory: Trajectory
    gains: Floats
    roots: list[Floats]
    deviations: Floats
    spreads: Floats
    offsets: Floats
    shifts: Floats

    @classmethod
    def of(cls, trajectory: Trajectory, gains: Floats) -> "Feedback | None":
        """Follow the noise through the closed loop. None if it grows past all use."""
        roots, deviations, spreads = follow_noise(trajectory, gains)
        offsets, shifts = follow_pushes(trajectory, gains)
        feedback = cls(trajectory, gains, roots, deviations, spreads, offsets, shifts)
        return feedback if kept(feedback.sizes) else None

    @cached_property
    def sizes(self) -> Floats:
        """About how far a run strays from its plan in each constraint."""
        return self.deviations + self.offsets

    @cached_property
    def noisy(self) -> Ints:
        """The constraints that the noise reaches. The others need only their offsets."""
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
        trajectory, loop, root = self.trajectory, self.trajectory.loop, self.roots[since]
        width = root.shape[1] + (until - since) * loop.sources[0].shape[1]
        errors = []
        for step in range(since, until + 1):
            joint = loop.joint(root, self.gains[step])
            rows = trajectory.rows[step][self.deviations[trajectory.at(step)] > 0]
            errors.append(np.pad(rows @ joint, [(0, 0), (0, width - root.shape[1])]))
            if step < until:
                root = beside(loop.moved(step, root, joint), loop.sources[step])
        return np.vstack(errors)


def follow_noise(trajectory: Trajectory, gains: Floats) -> tuple[list[Floats], Floats, Floats]:
    """A root of each step's covariance, each constraint's deviation, and each entry's of `y[k]`.

    `gains` may have a batch's axis first. Deviations are infinite once the state is lost.
    """
    loop = trajectory.loop
    roots, deviations, spreads = zip(
        *_follow(trajectory, gains, loop.first, loop.sources, order=2), strict=True
    )
    every = np.hypot(np.concatenate(deviations, axis=-1), trajectory.own_noise)
    return list(roots), every, np.stack(spreads, axis=-2)


def follow_pushes(trajectory: Trajectory, gains: Floats) -> tuple[Floats, Floats]:
    """The most that uncertain values can move each constraint, and each entry of `y[k]`."""
    loop = trajectory.loop
    if not loop.is_pushed:
        return np.zeros(len(trajectory.limit)), np.zeros((len(gains), trajectory.width))
    steps = _follow(trajectory, gains, loop.first[:, :0], loop.pushes, order=1)
    offsets, spreads = zip(*(each[1:] for each in steps), strict=True)
    return np.concatenate(offsets), np.stack(spreads)


def _follow(
    trajectory: Trajectory, gains: Floats, first: Floats, added: list[Floats], order: int
) -> Iterator[tuple[Floats, Floats, Floats]]:
    """Each step's error, and its norms of this `order` in the constraints and in `y[k]`."""
    loop, error = trajectory.loop, np.broadcast_to(first, (*gains.shape[:-3], *first.shape))
    lost = np.array(~np.isfinite(gains).all(axis=(-3, -2, -1)))
    for step, rows in enumerate(trajectory.rows):
        joint = loop.joint(error, gains[..., step, :, :])
        lost |= ~(np.abs(joint).max(axis=(-2, -1), initial=0) < LOST**2)
        if lost.any():
            error, joint = (np.where(lost[..., None, None], 0, each) for each in (error, joint))
        size, spread = (np.linalg.norm(each, order, axis=-1) for each in (rows @ joint, joint))
        # A row at right angles to the error gets none, though rounding leaves a trace.
        trace = np.minimum(ARITHMETIC_ERROR * (spread @ np.abs(rows).T), NEGLIGIBLE)
        yield error, np.where(lost[..., None], np.inf, np.where(size > trace, size, 0.0)), spread
        if step < trajectory.horizon:
            error = beside(loop.moved(step, error, joint), added[step])
            error = narrowed(error) if order == 2 else error


def amplification(trajectory: Trajectory, gains: Floats) -> Floats:
    """The size of each step's state, if every step adds an error of 1 to every state.

    Rounding does that on a small scale, also where no noise goes. `gains` may be a batch.
    """
    loop, unit = trajectory.loop, np.eye(len(trajectory.loop.first))
    root = np.broadcast_to(unit, (*gains.shape[:-3], *unit.shape))
    sizes = [np.linalg.norm(root, axis=-1)]
    for step in range(trajectory.horizon):
        moved = loop.moved(step, root, loop.joint(root, gains[..., step, :, :]))
        root = narrowed(beside(np.clip(moved, -(LOST**4), LOST**4), unit))
        sizes.append(np.linalg.norm(root, axis=-1))
    return np.stack(sizes, axis=-2)[..., : trajectory.states]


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
