"""The two tails of one random number, such as the noise along a direction."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats

# A value this close to a limit, as a share of their sizes, lies on it and not beyond.
ON_LIMIT = 1e-12


class Tails(NamedTuple):
    """For an array of limits `t`: `P(v < t)` and `P(v > t)`. An atom at `t` is in neither."""

    below: Callable[[Floats], Floats]
    above: Callable[[Floats], Floats]


def tails_of(values: Floats) -> Tails:
    """The tails of a draw from equally likely `values`."""
    values, count = np.sort(values), len(values)
    slack = ON_LIMIT * np.abs(values).max()
    return Tails(
        lambda limits: np.searchsorted(values, limits - slack, side="left") / count,
        lambda limits: (count - np.searchsorted(values, limits + slack, side="right")) / count,
    )


def gaussian_tails(deviation: float) -> Tails:
    """The tails of a Gaussian with mean 0."""
    from scipy.special import ndtr

    if not deviation:
        return tails_of(np.zeros(1))
    return Tails(lambda limits: ndtr(limits / deviation), lambda limits: ndtr(-limits / deviation))
