"""How noise and uncertain values move a run off its plan, under a linear feedback.

The *error* of a step is how far the state is from the plan's. With sensors, how far a filter's
estimate is from the plan's follows it, and the feedback acts on that. Errors are matrices, with a
column for each cause, in the units of `Trajectory`. They may have a batch's axis first.

`Loop` is exact for any gains of the filter, whether or not they are Kalman's.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats
from .margins import FLAT, VAST


class Filter(NamedTuple):
    """The outputs are `rows @ x` and a constant, with the noise `noise @ ξ`.

    The start has the error `start @ ξ`. At step k, the estimate is its prediction plus `gains[k]`
    times what that misses the outputs by.
    """

    rows: Floats
    noise: Floats
    start: Floats
    gains: Floats


class Loop:
    """The error is `first @ ξ` at step 0. Step k moves it, and adds `sources[k] ξ + pushes[k] d`.

    Each `ξ` is a fresh standard normal, and the entries of each `d` are anywhere from −1 to 1.
    """

    def __init__(
        self, maps: list[Floats], factor: Floats, pushes: list[Floats], filter: Filter | None
    ) -> None:
        self._maps, self._states, self.filter = maps, len(factor), filter
        self.first, self.sources, self.pushes = factor[:, :0], [factor] * len(maps), pushes
        if filter:
            rows, noise, start, gains = filter

            def seen(error: Floats, gain: Floats, noise: Floats) -> Floats:
                unseen = np.zeros((len(error), noise.shape[1]))
                return np.block([[error, unseen], [gain @ rows @ error, gain @ noise]])

            self.first = seen(start, gains[0], noise)
            self.sources = [seen(factor, gain, noise) for gain in gains[1:]]
            self.pushes = [seen(e, g, noise[:, :0]) for e, g in zip(pushes, gains[1:], strict=True)]
            steps = zip(maps, gains[1:], strict=True)
            self._lags = [(np.eye(len(m)) - g @ rows) @ m[:, : len(m)] for m, g in steps]
        self.is_noisy = any(each.any() for each in (self.first, *self.sources))
        self.is_pushed = any(each.any() for each in pushes)

    def estimated(self, error: Floats) -> Floats:
        """The part of an error that the feedback acts on."""
        return error[..., -self._states :, :]

    def joint(self, error: Floats, gain: Floats) -> Floats:
        """The errors of a step's state and input."""
        return np.concatenate([error[..., : self._states, :], gain @ self.estimated(error)], -2)

    def moved(self, step: int, error: Floats, joint: Floats) -> Floats:
        """What becomes of an error at the next step, given its `joint`."""
        state = self._maps[step] @ joint
        if not self.filter:
            return state
        missed = self.estimated(error) - error[..., : self._states, :]
        return np.concatenate([state, state + self._lags[step] @ missed], axis=-2)

    def unforeseen(self) -> Floats:
        """A root of the covariance by which the filter's prediction misses the last state."""
        n = self._states
        missed = self.first[:n] - self.first[n:]
        for lag, source in zip(self._lags[:-1], self.sources, strict=False):
            missed = narrowed(beside((lag @ missed).clip(-VAST, VAST), source[:n] - source[n:]))
        return beside(self._maps[-1][:, :n] @ missed, self.sources[-1][:n])


def beside(error: Floats, more: Floats) -> Floats:
    """An error with further columns, which are the same for a whole batch."""
    return np.concatenate([error, np.broadcast_to(more, (*error.shape[:-1], more.shape[1]))], -1)


def narrowed(root: Floats) -> Floats:
    """A root of the same covariance, with no more columns than rows."""
    is_wide = root.shape[-1] > root.shape[-2]
    return np.asarray(np.linalg.qr(root.mT, mode="r")).mT if is_wide else root


def kalman_gains(
    maps: Sequence[Floats], sources: Sequence[Floats], rows: Floats, noise: Floats, start: Floats
) -> Floats:
    """The gains of steps 0 to N, if step k adds the noise `sources[k] @ ξ`."""
    lengths = np.linalg.norm(np.hstack([rows, noise]), axis=1)
    lengths[lengths == 0] = 1
    exact = np.diag(~noise.any(axis=1) / lengths)
    onto_exact, root, gains = np.linalg.pinv(exact @ rows, rcond=FLAT) @ exact, start, []
    for step in range(len(maps) + 1):
        surprises = np.hstack([rows @ root, noise]) / lengths[:, None]
        outputs, sizes, causes = np.linalg.svd(surprises, full_matrices=False)
        told = sizes > FLAT * sizes.max(initial=1)
        root = np.pad(root, [(0, 0), (0, noise.shape[1])])
        learnt = root @ causes[told].T
        gain = learnt / sizes[told] @ outputs[:, told].T / lengths
        # An exact output that holds no surprise may have any gain, and is best believed.
        gains.append(gain + onto_exact @ (np.eye(len(rows)) - rows @ gain))
        if step < len(maps):
            left = maps[step][:, : len(root)] @ (root - learnt @ causes[told])
            root = narrowed(np.hstack([left.clip(-VAST, VAST), sources[step]]))
    return np.array(gains)
