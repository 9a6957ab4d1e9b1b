"""What every kind of noise answers, and Gaussian noise, which the others are measured against."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Floats, as_floats, as_matrix, as_vector, shape_text
from ..._errors import NotApplicableError, ProblemError
from ..._formula.graph import Formula
from ..._geometry.ellipsoid import Ellipsoid
from ..._geometry.polytope import Polytope
from .normals import RankedRows
from .tails import Tails, gaussian_tails, tails_of
from .weights import Cells, Stencil, correlated_gaussian, histogram, independent_gaussian

Disturbance = Ellipsoid | Polytope

# Asymmetry and negative eigenvalues of the correlation matrix up to this size are rounding.
COVARIANCE_TOLERANCE = 1e-9
# Eigenvalues of the correlation matrix below this size count as zero.
RANK_TOLERANCE = 1e-13
# How many points stand for a noise that has no formula for what is asked of it.
POINTS = 2**17
# The share of a Gaussian that lies more than one deviation above its mean.
ONE_DEVIATION = NormalDist().cdf(-1)
# The levels of the quantiles by which a saved run knows a noise again.
PROBED_LEVELS = np.linspace(0.01, 0.99, 16)


class Noise(ABC):
    """Internal. A kind of noise needs only `dimension` and `sample`.

    All else is then estimated from its draws, and no proof takes it. A kind that knows better
    overrides what it knows.
    """

    kind = "custom"
    """Its name in a report's data."""
    words = "custom"
    """What goes before "noise" in a report's text."""
    confidence = 1.0
    """The probability that a set from `holding` is as large as it claims."""
    deviation_formulas: tuple[Formula, ...] | None = ()
    """`deviations_at` as formulas in x and u, or None if they are a Python function."""
    why_no_set = "the noise is unbounded, so no bounded set holds it"
    """Why `holding(1)` is None, where it is."""

    @property
    @abstractmethod
    def dimension(self) -> int:
        """The number of states that the noise acts on."""

    @abstractmethod
    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """`count` independent draws, one to a row."""

    def widest(self, x: Floats, u: Floats) -> Noise:
        """Internal. A noise that does not vary, and is as wide as this one at any of these rows.

        Ask it for `span`, `widths` and the like, which a noise that varies does not have.
        """
        return self

    def deviations_at(self, x: Floats, u: Floats) -> Floats:
        """Internal. For each row, the deviations that vary. Most kinds of noise have none."""
        return np.empty((len(x), 0))

    @property
    def mixing(self) -> Floats:
        """Internal. How each deviation that varies acts on the states: see `Transition`."""
        return np.empty((self.dimension, 0))

    @cached_property
    def gaussian(self) -> Gaussian | None:
        """Internal. The same noise as a `Gaussian`, if it is one."""
        return None

    @property
    def features(self) -> frozenset[str]:
        """Internal. The keys of `FEATURES` that it gives a problem."""
        return frozenset() if self.gaussian else frozenset({"other_noise"})

    @property
    def is_separable(self) -> bool:
        """Internal. Whether the axes are independent, so that `weights` has a factor for each."""
        return False

    @cached_property
    def points(self) -> Floats:
        """Internal. Equally likely points that stand for the noise in estimates."""
        return self.sample(np.random.default_rng(0), POINTS)

    @property
    def normals(self) -> int:
        """Internal. How many standard normal draws `from_normals` takes."""
        return self.dimension

    def from_normals(self, normals: Floats) -> Floats:
        """Internal. A draw of the noise for each row of standard normal draws."""
        return self._ranked(normals)

    @property
    def resampled(self) -> int:
        """Internal. How many `points` are all that `from_normals` knows, or 0 if it is exact."""
        return len(self.points)

    @cached_property
    def _ranked(self) -> RankedRows:
        return RankedRows(self.points)

    def quantiles(self, levels: Floats) -> Floats:
        """Internal. A row for each level, with each axis's quantile."""
        return np.asarray(np.quantile(self.points, levels, axis=0, method="inverted_cdf"))

    def span(self, tail: float) -> tuple[Floats, Floats]:
        """Internal. A box that the noise leaves through each side with probability ≤ `tail`."""
        return self._extremes

    @cached_property
    def _extremes(self) -> tuple[Floats, Floats]:
        return self.points.min(axis=0), self.points.max(axis=0)

    @cached_property
    def centre(self) -> Floats:
        """Internal. The point from which `weights` and `along` count: each axis's median."""
        return np.asarray(np.median(self.points, axis=0))

    @cached_property
    def widths(self) -> Floats:
        """Internal. A deviation for each axis, which heavy tails do not blow up.

        It is 0 only where the axis has no noise.
        """
        widths = np.diff(self.quantiles(np.array([ONE_DEVIATION, 1 - ONE_DEVIATION])), axis=0)[0]
        if widths.all():
            return np.asarray(widths / 2)
        return np.asarray(np.where(widths > 0, widths / 2, (self.points - self.centre).std(axis=0)))

    @cached_property
    def covariance_like(self) -> Floats:
        """Internal. A covariance with `widths` for its deviations."""
        if self.is_separable:
            return np.diag(self.widths**2)
        offsets = self.points - self.points.mean(axis=0)
        lengths = np.linalg.norm(offsets, axis=0)
        scaled = offsets * (self.widths / np.where(lengths > 0, lengths, 1.0))
        return np.asarray(scaled.T @ scaled)

    def weights(self, cells: Cells, tail: float) -> Stencil:
        """Internal. The noise on a lattice, less `tail` for what `span(tail)` cuts off."""
        is_bounded = np.isfinite(np.ptp(self.span(0.0), axis=0))
        if not self.is_separable:
            offsets = (self.points - self.centre)[:, cells.order]
            total = 1.0 if is_bounded.all() else 1 - tail
            return histogram(offsets / cells.spacing, cells.spans, total)
        factors = []
        for axis, spacing, (low, high) in zip(*cells, strict=True):
            edges = (np.arange(low, high + 2.0) - 0.5) * spacing
            below = self.along(np.eye(self.dimension)[axis]).below(edges)
            masses = np.diff(np.fmax.accumulate(np.nan_to_num(below)))
            factors.append(masses if is_bounded[axis] else masses * (1 - tail))
        return Stencil(tuple(low for low, _ in cells.spans), tuple(factors))

    def along(self, direction: Floats) -> Tails:
        """Internal. The tails of `direction · (w − centre)`."""
        return tails_of((self.points - self.centre) @ direction)

    def holding(self, probability: float) -> Disturbance | None:
        """Internal. A bounded set that holds the noise with at least this probability.

        This is the paper's `E`, and proofs rest on it. It is None if no bounded set will do. Where
        no set can be vouched for, a `NotApplicableError` says why.
        """
        raise NotApplicableError(
            f"no set is known to hold {self.words} noise with a given probability; "
            "use the dp method"
        )

    def holding_advice(self, probability: float) -> str:
        """Internal. A sentence on how to get a smaller set from `holding`, or nothing."""
        return ""

    @property
    def guarantee_caveat(self) -> str:
        """Internal. A sentence that goes with any guarantee under this noise, or nothing."""
        return ""

    @property
    def estimate_caveat(self) -> str:
        """Internal. A sentence that goes with any estimate under this noise, or nothing."""
        return ""

    @property
    def size_text(self) -> str:
        """Internal. What gives the noise its dimension, for a message."""
        return f"noise has {self.dimension} axes"

    def to_table(self) -> dict[str, Any]:
        """Internal. The `noise` table of a problem file, or a `ProblemError` if there is none."""
        raise ProblemError("noise is a Python object, so a file cannot hold it")

    def probes(self, x: Floats, u: Floats) -> Floats:
        """Internal. Numbers, a column to an axis, by which a saved run knows the noise again."""
        return self.quantiles(PROBED_LEVELS)


@dataclass(frozen=True, eq=False, init=False)
class Gaussian(Noise):
    """Normal noise. The covariance may be singular, or zero for no noise at all."""

    mean: Floats
    covariance: Floats

    kind = "gaussian"
    words = "Gaussian"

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
    def factor(self) -> Floats:
        """Internal. `F` with `F Fᵀ = Σ` and one column per unit of rank, whatever the units."""
        scale = np.where(self.deviations > 0, self.deviations, 1.0)
        variances, axes = np.linalg.eigh(self.covariance / np.outer(scale, scale))
        kept = variances > RANK_TOLERANCE
        factor: Floats = self.deviations[:, None] * axes[:, kept] * np.sqrt(variances[kept])
        return factor

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """`count` independent draws, one to a row."""
        return self.from_normals(rng.standard_normal((count, self.normals)))

    @property
    def normals(self) -> int:
        return int(self.factor.shape[1])

    def from_normals(self, normals: Floats) -> Floats:
        return self.mean + normals @ self.factor.T

    @property
    def resampled(self) -> int:
        return 0

    @cached_property
    def gaussian(self) -> Gaussian:
        return self

    @property
    def is_separable(self) -> bool:
        return bool(np.count_nonzero(self.covariance) == np.count_nonzero(self.deviations))

    @cached_property
    def centre(self) -> Floats:
        return self.mean

    @cached_property
    def widths(self) -> Floats:
        return self.deviations

    @cached_property
    def covariance_like(self) -> Floats:
        return self.covariance

    def span(self, tail: float) -> tuple[Floats, Floats]:
        reach = quantile(tail) * self.deviations
        return self.mean - reach, self.mean + reach

    def weights(self, cells: Cells, tail: float) -> Stencil:
        order, spacing, spans = cells
        if self.is_separable:
            return independent_gaussian(self.deviations[order] / spacing, spans, tail)
        return correlated_gaussian(self.factor[order] / spacing[:, None], spans, tail)

    def along(self, direction: Floats) -> Tails:
        return gaussian_tails(float(np.linalg.norm(direction @ self.factor)))

    def holding(self, probability: float) -> Ellipsoid | None:
        from scipy.special import gammaincinv

        rank = self.factor.shape[1]
        if rank == 0:
            return Ellipsoid(self.mean, self.factor)
        if probability >= 1:
            return None
        chi_square = 2 * gammaincinv(rank / 2, probability)
        return Ellipsoid(self.mean, math.sqrt(chi_square) * self.factor)

    @property
    def size_text(self) -> str:
        return f"noise.covariance is {shape_text(self.covariance)}"

    def to_table(self) -> dict[str, Any]:
        return {"mean": self.mean.tolist(), "covariance": self.covariance.tolist()}


def narrowed(factor: Floats) -> Floats:
    """A factor with the same `F Fᵀ`, and so the same ellipsoid, in no more columns than rows."""
    return np.asarray(np.linalg.qr(factor.T, mode="r")).T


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
