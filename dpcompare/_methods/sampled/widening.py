"""A β too near 1 for runs to show is traded for a lower one under wider noise.

Let the noise be Gaussian, and the noises under which a run succeeds be a convex set. If runs
succeed with probability Φ(z) ≥ ½ under `s` times the noise, they then do so with at least Φ(s z)
under the noise itself. That is exact for a single flat limit. Otherwise it is an extrapolation.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._arrays import Floats
from ..._errors import LimitError
from ..._model.noise import Gaussian, Noise, quantile
from ..._model.problem import Problem

# A probability cannot hold a smaller risk, so this one stands in for it.
LEAST_RISK = 1e-15
# A state's count puts it in the set at this level of significance, or after its last round at the
# second, which is one standard error.
SURELY, AT_LAST = 0.01, 0.16
# The noise is never widened for a β up to this, nor to spare less than this factor of work.
ALWAYS_SHOWN, WORTH_WIDENING = 0.99, 5


def flawless_runs(beta: float) -> int:
    """The fewest runs that can show `beta`."""
    return math.ceil(math.log(SURELY) / math.log(beta))


def shown_beta(problem: Problem, runs: float) -> float:
    """The β that about so many runs are to show."""
    if problem.beta > ALWAYS_SHOWN and flawless_runs(level_of(problem)) > WORTH_WIDENING * runs:
        return float(max(SURELY ** (1 / max(runs, 1)), ALWAYS_SHOWN))
    return problem.beta


def level_of(problem: Problem) -> float:
    """The probability that puts a state in the set."""
    return min(problem.beta, 1 - LEAST_RISK)


def scale_for(problem: Problem, beta: float) -> float:
    """How many times wider the noise must be, for the lower `beta` to stand for the problem's.

    Sums of many draws have Gaussian tails, and single draws may have heavier ones.
    """
    noise, scale = problem.noise, _stretch(problem, beta)
    if scale != 1 and problem.hidden.random:
        raise LimitError(
            "beta is too near 1 for runs to show, and random values cannot be widened to stand for "
            "it; lower beta, or raise the effort"
        )
    if scale == 1 or "other_noise" not in noise.features:
        return scale
    ends = noise.span(1 - level_of(problem)), noise.quantiles(np.array([1 - beta, beta]))
    far, near = (np.abs(each - noise.centre).max(axis=0) for each in ends)
    if not np.isfinite(far).all() or (far[near == 0] > 0).any():
        raise LimitError(
            "beta is too near 1 for runs to show, and the noise has values too rare for them to "
            "meet; lower beta, or raise the effort"
        )
    return float(np.max(far[near > 0] / near[near > 0], initial=scale))


def widened(problem: Problem, beta: float, scale: float) -> Problem:
    """The problem that is simulated."""
    if beta == problem.beta:
        return problem
    sensors = problem.measuring.wider(scale) if problem.measuring else None
    return replace(problem, beta=beta, noise=_wider(problem.noise, scale), sensors=sensors)


def extrapolated(problem: Problem, beta: float, shares: Floats) -> Floats:
    """The probabilities for which the widened problem's `shares` of successes stand."""
    from scipy.special import ndtr, ndtri

    return shares if beta == problem.beta else ndtr(_stretch(problem, beta) * ndtri(shares))


def _stretch(problem: Problem, beta: float) -> float:
    return 1.0 if beta == problem.beta else quantile(1 - level_of(problem)) / quantile(1 - beta)


def _wider(noise: Noise, scale: float) -> Noise:
    if gaussian := noise.gaussian:
        return Gaussian(gaussian.mean, scale**2 * gaussian.covariance)
    return _Wider(noise, scale)


@dataclass(frozen=True, eq=False)
class _Wider(Noise):
    """`source`, stretched about its centre."""

    source: Noise
    scale: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "deviation_formulas", self.source.deviation_formulas)

    @property
    def dimension(self) -> int:
        return self.source.dimension

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return self.centre + self.scale * (self.source.sample(rng, count) - self.centre)

    def widest(self, x: Floats, u: Floats) -> Noise:
        return _wider(self.source.widest(x, u), self.scale)

    def deviations_at(self, x: Floats, u: Floats) -> Floats:
        return self.source.deviations_at(x, u)

    @property
    def mixing(self) -> Floats:
        return self.scale * self.source.mixing

    @cached_property
    def centre(self) -> Floats:
        return self.source.centre
