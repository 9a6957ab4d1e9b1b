"""The distribution of the additive noise `w`, which is independent from step to step."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, as_floats, as_matrix, as_number, as_vector, shape_text
from .._errors import ProblemError

# Asymmetry and negative eigenvalues of the correlation matrix up to this size are rounding.
COVARIANCE_TOLERANCE = 1e-9
# Eigenvalues of the correlation matrix below this size count as zero.
RANK_TOLERANCE = 1e-13


@dataclass(frozen=True, eq=False, init=False)
class Gaussian:
    """Normal noise. The covariance may be singular, or zero for no noise at all."""

    mean: Floats
    covariance: Floats

    def __init__(self, mean: ArrayLike, covariance: ArrayLike) -> None:
        mean = as_vector(mean, "noise.mean")
        covariance = as_matrix(covariance, "noise.covariance")
        if covariance.shape[0] != covariance.shape[1] or covariance.size == 0:
            raise ProblemError(f"noise.covariance is {shape_text(covariance)}, but must be square")
        if len(mean) != len(covariance):
            raise ProblemError(
                f"noise.covariance is {shape_text(covariance)}, "
                f"but noise.mean has {len(mean)} entries"
            )
        _check_covariance(covariance)
        object.__setattr__(self, "mean", mean)
        object.__setattr__(self, "covariance", as_floats((covariance + covariance.T) / 2, "noise"))

    @property
    def dimension(self) -> int:
        """The number of states that the noise acts on."""
        return len(self.mean)

    @cached_property
    def deviations(self) -> Floats:
        """Internal. The standard deviation along each axis."""
        return np.sqrt(np.diag(self.covariance))

    @cached_property
    def is_diagonal(self) -> bool:
        """Internal. Whether the axes are independent."""
        return bool(np.count_nonzero(self.covariance) == np.count_nonzero(self.deviations))

    @cached_property
    def factor(self) -> Floats:
        """Internal. `F` with `F Fᵀ = Σ` and one column per unit of rank, whatever the units."""
        scale = np.where(self.deviations > 0, self.deviations, 1.0)
        variances, axes = np.linalg.eigh(self.covariance / np.outer(scale, scale))
        kept = variances > RANK_TOLERANCE
        factor: Floats = self.deviations[:, None] * axes[:, kept] * np.sqrt(variances[kept])
        return factor

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """`count` independent draws, one to a row."""
        return self.mean + rng.standard_normal((count, self.factor.shape[1])) @ self.factor.T

    def span(self, tail: float) -> tuple[Floats, Floats]:
        """Internal. A box that the noise leaves through each side with probability ≤ `tail`."""
        reach = quantile(tail) * self.deviations
        return self.mean - reach, self.mean + reach


def quantile(tail: float) -> float:
    """How many standard deviations leave a Gaussian tail of this probability."""
    return -NormalDist().inv_cdf(tail)


def _check_covariance(covariance: Floats) -> None:
    """Refuse what is no covariance. The tests are on correlations, so units do not matter."""
    variances = np.diag(covariance)
    not_semidefinite = "noise.covariance is not positive semidefinite"
    if (variances < 0).any():
        raise ProblemError(f"{not_semidefinite}: it has the variance {variances.min():g}")
    scale = np.outer(np.sqrt(variances), np.sqrt(variances))
    lopsided = np.abs(covariance - covariance.T) > COVARIANCE_TOLERANCE * scale
    if lopsided.any():
        i, j = np.argwhere(lopsided)[0]
        raise ProblemError(
            f"noise.covariance is not symmetric: row {i + 1}, column {j + 1} is "
            f"{covariance[i, j]:g}, but row {j + 1}, column {i + 1} is {covariance[j, i]:g}"
        )
    if covariance[scale == 0].any():
        raise ProblemError(f"{not_semidefinite}: an axis of zero variance has a covariance")
    least = np.linalg.eigvalsh(covariance / np.where(scale > 0, scale, 1.0))[0]
    if least < -COVARIANCE_TOLERANCE:
        raise ProblemError(
            f"{not_semidefinite}: its correlation matrix has the eigenvalue {least:.3g}"
        )


@dataclass(frozen=True, eq=False, init=False)
class Independent:
    """One frozen `scipy.stats` distribution per axis, such as `scipy.stats.laplace(0, 0.1)`."""

    distributions: tuple[Any, ...]

    def __init__(self, distributions: Sequence[Any]) -> None:
        if not isinstance(distributions, list | tuple) or not distributions:
            raise ProblemError("noise.distributions must be a list, with one entry for each state")
        for axis, distribution in enumerate(distributions):
            field = f"noise.distributions[{axis}]"
            if not all(hasattr(distribution, name) for name in ("cdf", "ppf", "isf", "rvs")):
                raise ProblemError(
                    f"{field} is {distribution!r}, but must be a scipy.stats distribution "
                    "such as scipy.stats.uniform(-0.1, 0.2)"
                )
            try:
                with np.errstate(all="ignore"):
                    median = np.asarray(distribution.ppf(0.5))
            except TypeError as error:
                raise ProblemError(f"{field} lacks its parameters: {error}") from None
            if median.ndim or not np.isfinite(median):
                raise ProblemError(
                    f"{field} has invalid parameters: each must be one number, the scale above 0"
                )
        object.__setattr__(self, "distributions", tuple(distributions))

    @property
    def dimension(self) -> int:
        """The number of states that the noise acts on."""
        return len(self.distributions)

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """`count` independent draws, one to a row."""
        columns = [each.rvs(size=count, random_state=rng) for each in self.distributions]
        return np.column_stack(columns).astype(np.float64)

    def span(self, tail: float) -> tuple[Floats, Floats]:
        """Internal. A box that the noise leaves through each side with probability ≤ `tail`."""
        lower = np.array([each.ppf(tail) for each in self.distributions], dtype=np.float64)
        upper = np.array([each.isf(tail) for each in self.distributions], dtype=np.float64)
        return lower, upper


@dataclass(frozen=True, eq=False, init=False)
class Samples:
    """Logged draws of the noise, one to a row, taken as independent draws of one distribution.

    The DP and the simulation use the draws as they are. Algorithm 1's guarantee is for the
    distribution behind them, and holds with probability `confidence` over the log.
    """

    draws: Floats
    confidence: float

    def __init__(self, draws: ArrayLike, confidence: float = 0.99) -> None:
        draws = as_floats(draws, "noise.samples")
        if draws.ndim == 1:
            draws = draws[:, None]
        if draws.ndim != 2 or draws.size == 0:
            raise ProblemError(
                f"noise.samples is {shape_text(draws)}, but must have one row for each draw "
                "and one column for each state"
            )
        if not 0 < as_number(confidence, "noise.confidence") < 1:
            raise ProblemError(f"noise.confidence is {confidence}, but must lie between 0 and 1")
        object.__setattr__(self, "draws", draws)
        object.__setattr__(self, "confidence", float(confidence))

    @property
    def dimension(self) -> int:
        """The number of states that the noise acts on."""
        return int(self.draws.shape[1])

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """`count` of the logged draws, with replacement."""
        return self.draws[rng.integers(len(self.draws), size=count)]

    def span(self, tail: float) -> tuple[Floats, Floats]:
        """Internal. A box that holds every logged draw, and so serves any `tail`."""
        return self._extremes

    @cached_property
    def _extremes(self) -> tuple[Floats, Floats]:
        return self.draws.min(axis=0), self.draws.max(axis=0)


Noise = Gaussian | Independent | Samples
