"""A gentle linear law that rests in the target: an LQR about an equilibrium.

Its price on the inputs is the highest at which it still settles well within the horizon, and keeps
the noise well inside the target. So it moves the inputs no more than it must.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from .._arrays import Floats
from .._geometry.intervals import FAR
from .._model.problem import Problem
from .nominal import box_of, with_nominal

# The prices on the inputs that are tried, beside a price of 1 on the width of the place of rest.
PRICES = 10.0 ** np.arange(3, -3.1, -0.5)
# The law should keep this many deviations inside that place, and shrink a miss to this share of
# itself within the horizon. With no deadline, it has this many steps.
CLEAR, SETTLED, USUAL_STEPS = 5.0, 0.05, 100
# A state is at rest if a step moves it by under this share of its range.
AT_REST = 1e-7
# The search for it is drawn to the middle with these weights in turn.
PULLS = (1e-2, 1e-4, 1e-6)
# Slopes come from moves of this share of each range.
NUDGE = 1e-5


@dataclass(frozen=True, eq=False)
class LinearLaw:
    """It wants `input + gain (x − state)`. A state with a period takes the shorter way round."""

    state: Floats
    input: Floats
    gain: Floats
    periods: Floats

    def __call__(self, states: Floats) -> Floats:
        offsets, periods = states - self.state, self.periods
        offsets -= periods * np.floor(offsets / np.where(periods > 0, periods, np.inf) + 0.5)
        return np.asarray(self.input + np.clip(offsets, -FAR, FAR) @ self.gain.T)

    @classmethod
    def steady(cls, problem: Problem) -> LinearLaw:
        """The law that always wants the allowed input nearest to 0."""
        n, m = problem.dimension, problem.input_set.dimension
        idle = problem.input_set.clipped(np.zeros((1, m)))[0]
        return cls(np.zeros(n), idle, np.zeros((m, n)), np.zeros(n))


def regulator(problem: Problem) -> LinearLaw | None:
    """The law for the last step's dynamics, if they can rest in the target."""
    last = (problem.goal.deadline or 1) - 1
    transition, (lower, upper) = problem.transition(last), box_of(problem)

    def moves(pairs: Floats) -> Floats:
        states, inputs = np.hsplit(pairs, [len(lower)])
        ends = transition.successors(states, with_nominal(problem, inputs))[:, : len(lower)]
        return np.asarray(np.clip(ends + problem.noise.centre - states, -FAR, FAR))

    for piece in problem.target_set.pieces:
        own = np.clip(piece.bounds, lower, upper)
        box = np.hstack([own, problem.input_set.bounds])
        if (box[0] > box[1]).any() or (rest := _rest(moves, box, upper - lower)) is None:
            continue
        state, input_ = np.split(rest, [len(lower)])
        if piece.holds(state[None])[0] and problem.goal.domain(last).holds(state[None])[0]:
            gain = _gain(problem, _slopes(moves, rest, box), rest, box)
            if gain is not None:
                return LinearLaw(state, input_, gain, problem.period_lengths)
    return None


def _rest(moves: Callable[[Floats], Floats], box: Floats, ranges: Floats) -> Floats | None:
    """A state and an input near the middle of the box, which a step leaves as they are."""
    from scipy.optimize import least_squares

    middle, radii = box.mean(axis=0), (box[1] - box[0]) / 2
    shares = np.zeros(len(middle))
    # Each state's move counts beside the most that the box can change it.
    sizes = np.abs(_slopes(moves, middle, box) * radii).max(axis=1) + AT_REST * ranges
    for pull in PULLS:
        shares = least_squares(
            lambda z, pull=pull: np.append(moves((middle + radii * z)[None])[0] / sizes, pull * z),
            shares,
            lambda z, pull=pull: np.vstack(
                [
                    _slopes(moves, middle + radii * z, box) * radii / sizes[:, None],
                    pull * np.eye(len(z)),
                ]
            ),
            bounds=(-1, 1),
            gtol=1e-14,
            max_nfev=30,
        ).x
    rest: Floats = middle + radii * shares
    return rest if (np.abs(moves(rest[None])[0]) <= AT_REST * ranges).all() else None


def _slopes(moves: Callable[[Floats], Floats], point: Floats, box: Floats) -> Floats:
    nudges = np.diag(NUDGE * (box[1] - box[0]))
    high, low = np.minimum(point + nudges, box[1]), np.maximum(point - nudges, box[0])
    above, below = np.vsplit(moves(np.vstack([high, low])), 2)
    return np.asarray((above - below).T / np.maximum(np.diag(high - low), 1e-300))


def _gain(problem: Problem, slopes: Floats, rest: Floats, box: Floats) -> Floats | None:
    """The gain for the slopes of a step's move. It works in half-widths of the box."""
    from scipy.linalg import solve_discrete_are, solve_discrete_lyapunov

    n, radii = problem.dimension, np.maximum((box[1] - box[0]) / 2, 1e-300)
    moving, B = np.hsplit(slopes * radii / radii[:n, None], [n])
    A, x, u = np.eye(n) + moving, rest[None, :n], with_nominal(problem, rest[None, n:])
    noise = problem.noise.widest(x, u).covariance_like / np.outer(radii[:n], radii[:n])
    rooms = np.minimum(rest - box[0], box[1] - rest) / radii
    best, gain = -np.inf, None
    for price in PRICES:
        with suppress(np.linalg.LinAlgError, ValueError):
            R = price * np.eye(B.shape[1])
            P = solve_discrete_are(A, B, np.eye(n), R)
            K = -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
            spread = solve_discrete_lyapunov(A + B @ K, noise)
            deviations = np.sqrt(np.append(np.diag(spread), np.diag(K @ spread @ K.T)).clip(1e-300))
            decay = np.abs(np.linalg.eigvals(A + B @ K)).max() ** (
                problem.goal.deadline or USUAL_STEPS
            )
            clear = np.min(rooms / deviations, where=rooms > 0, initial=np.inf)
            merit = min(clear / CLEAR, 1) * min(np.log(decay + 1e-300) / np.log(SETTLED), 1)
            if merit > best:
                best, gain = merit, K * radii[n:, None] / radii[:n]
    return gain
