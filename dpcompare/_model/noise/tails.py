"""The two tails of one random number, such as the noise along a direction."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats

# A value this close to a limit, as a share of the limit, lies on it and not beyond.
ON_LIMIT = 1e-12
# A term of a sum with more values than this has its neighbouring values merged.
MOST_TERMS = 600
# Values are merged in equal steps of their z-score, out to this one.
FARTHEST_SCORE = 7.0


class Tails(NamedTuple):
    """For an array of limits `t`: `P(v < t)` and `P(v > t)`. An atom at `t` is in neither."""

    below: Callable[[Floats], Floats]
    above: Callable[[Floats], Floats]


def for_each_step(beta: float, steps: int) -> float:
    """`β^(1/steps)`, rounded up where rounding would add noticeably to the risk."""
    probability = float(beta ** (1 / steps))
    is_short = 1 - probability > -math.expm1(math.log(beta) / steps) * (1 + 1e-9)
    return math.nextafter(probability, 1.0) if is_short else probability


def tails_of(values: Floats, probabilities: Floats | None = None) -> Tails:
    """The tails of a draw from `values`, which are equally likely unless told otherwise."""
    if probabilities is None:
        values, below = np.sort(values), np.linspace(0, 1, len(values) + 1)
        above = below[::-1]
    else:
        order = np.argsort(values)
        values, probabilities = values[order], probabilities[order]
        below = np.minimum(np.append(0, np.cumsum(probabilities)), 1)
        above = np.minimum(np.append(0, np.cumsum(probabilities[::-1])), 1)[::-1]
    # A value that should be 0 keeps the rounding of the larger ones that it was made from.
    typical = np.abs(values[np.searchsorted(below[1:], [0.01, 0.99])]).max()
    slack = ON_LIMIT * np.maximum(np.abs(values), typical)
    highest, lowest = values + slack, values - slack
    return Tails(
        lambda limits: below[np.searchsorted(highest, limits, side="left")],
        lambda limits: above[np.searchsorted(lowest, limits, side="right")],
    )


def gaussian_tails(deviation: float) -> Tails:
    """The tails of a Gaussian with mean 0."""
    from scipy.special import ndtr

    if not deviation:
        return tails_of(np.zeros(1))
    return Tails(lambda limits: ndtr(limits / deviation), lambda limits: ndtr(-limits / deviation))


def tails_of_sum(terms: Iterable[tuple[Floats, Floats]]) -> Tails:
    """The tails of a sum of independent terms, each given by its values and their probabilities."""
    values, probabilities = np.zeros(1), np.ones(1)
    for term in terms:
        values, probabilities = _merged(values, probabilities)
        more, chances = _merged(*term)
        values = np.add.outer(values, more).ravel()
        probabilities = np.outer(probabilities, chances).ravel()
    return tails_of(values, probabilities)


def _merged(values: Floats, probabilities: Floats) -> tuple[Floats, Floats]:
    """At most about `MOST_TERMS` values, each the mean of some neighbours, finest in the tails."""
    from scipy.special import ndtr

    values, groups = np.unique(values, return_inverse=True)
    probabilities = np.bincount(groups, probabilities).astype(np.float64)
    if len(values) <= MOST_TERMS:
        return values, probabilities
    levels = ndtr(np.linspace(-FARTHEST_SCORE, FARTHEST_SCORE, MOST_TERMS))
    groups = np.searchsorted(levels, np.cumsum(probabilities) - probabilities / 2)
    masses, moments = (
        np.bincount(groups, each) for each in (probabilities, probabilities * values)
    )
    return moments[masses > 0] / masses[masses > 0], masses[masses > 0].astype(np.float64)
