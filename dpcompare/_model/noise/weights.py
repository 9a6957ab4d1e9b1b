"""The noise as weights on a lattice: `E V(y + w) ≈ Σ weights[m] · V[node + low + m]`.

The sum is for `y` at a node less the noise's centre, so a mean costs no accuracy. Weights are
probabilities that sum to at most 1, never densities, so values stay in [0, 1] on any grid.
"""

import math
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Ints, spread_points

# The variance, in cells², that is taken off a Gaussian before its density is sampled. Linear
# interpolation blurs by 1/6 on average, and a sampled density blurs an edge by 1/12 less than the
# cells' exact probabilities do.
GRID_VARIANCE = 1 / 12
# Below this variance, in cells², samples of the Gaussian density no longer have that variance.
RESOLVED_VARIANCE = 1 / 3
# Points that stand for a correlated Gaussian that is thinner than a cell in some direction.
GAUSSIAN_POINTS = 2**17

Span = tuple[int, int]


class Cells(NamedTuple):
    """A lattice round the noise's centre. Each field has an entry for each array axis."""

    order: Ints
    """The state along the axis."""
    spacing: Floats
    spans: list[Span]
    """The least and the greatest offset that matter."""


@dataclass(frozen=True, eq=False)
class Stencil:
    """Weights from the offset `low`: a factor per array axis, or else one joint array.

    `deviations` is in cells, and above zero where the factor is a sampled Gaussian density.
    """

    low: tuple[int, ...]
    factors: tuple[Floats, ...] = ()
    joint: Floats | None = None
    deviations: tuple[float, ...] = ()
    tail: float = 0.0

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of weights along each axis."""
        return tuple(map(len, self.factors)) if self.joint is None else self.joint.shape

    def dense(self) -> Floats:
        """All the weights, as one array."""
        return reduce(np.multiply.outer, self.factors) if self.joint is None else self.joint


def independent_gaussian(widths: Floats, spans: list[Span], tail: float) -> Stencil:
    """The stencil of independent Gaussian axes, whose deviations in cells are `widths`."""
    variances = [max(0.0, width**2 - GRID_VARIANCE) for width in widths.tolist()]
    factors = [
        gaussian_weights(np.arange(span[0], span[1] + 1.0), variance) * (1 - tail if width else 1)
        for span, width, variance in zip(spans, widths, variances, strict=True)
    ]
    deviations = tuple(math.sqrt(v) if v > RESOLVED_VARIANCE else 0.0 for v in variances)
    return Stencil(tuple(span[0] for span in spans), tuple(factors), None, deviations, tail)


def gaussian_weights(offsets: Floats, variance: float) -> Floats:
    """Weights at whole offsets with this variance, which sum to 1 over all offsets."""
    if variance <= RESOLVED_VARIANCE:
        return np.where(offsets == 0, 1 - variance, np.where(abs(offsets) == 1, variance / 2, 0.0))
    # The sum of the samples, by Poisson's formula.
    ripple = math.exp(-2 * math.pi**2 * variance)
    total = math.sqrt(2 * math.pi * variance) * (1 + 2 * ripple + 2 * ripple**4)
    return np.exp(offsets * offsets * (-0.5 / variance)) / total


def correlated_gaussian(factor: Floats, spans: list[Span], tail: float) -> Stencil:
    """The stencil of the Gaussian `factor @ z`, in cells."""
    covariance = factor @ factor.T - GRID_VARIANCE * np.eye(len(factor))
    variances, axes = np.linalg.eigh(covariance)
    if variances[0] <= RESOLVED_VARIANCE:
        return histogram(_normal_points(factor.shape[1]) @ factor.T, spans, 1 - tail)
    offsets = np.ix_(*[np.arange(low, high + 1.0) for low, high in spans])
    exponent = sum(
        sum(weight * offset for weight, offset in zip(axis, offsets, strict=True)) ** 2 / variance
        for axis, variance in zip(axes.T, variances, strict=True)
    )
    density = np.exp(-0.5 * exponent) / math.sqrt(np.prod(2 * np.pi * variances))
    joint = density * (1 - tail) / max(1.0, density.sum())
    return Stencil(tuple(span[0] for span in spans), joint=joint)


@lru_cache(maxsize=2)
def _normal_points(rank: int) -> Floats:
    from scipy.special import ndtri

    points = spread_points(GAUSSIAN_POINTS // 2, rank)
    points[:, 0] = (np.arange(len(points)) + 0.5) / GAUSSIAN_POINTS
    half = ndtri(np.clip(points, 1e-9, 1 - 1e-9))
    return np.vstack([half, -half])


def histogram(
    draws: Floats, spans: list[Span], total: float, shares: Floats | None = None
) -> Stencil:
    """Each draw, in cells, gives its share of `total` to its cell. By default they are equal."""
    cells = np.rint(draws)
    low, high = np.transpose(spans)
    is_kept = ((cells >= low) & (cells <= high)).all(axis=1)
    cells = cells[is_kept].astype(np.int64)
    if len(cells):
        low, high = cells.min(axis=0), cells.max(axis=0)
    shape = tuple((high - low + 1).tolist())
    weights = None if shares is None else shares[is_kept] * len(draws)
    counts = np.bincount(np.ravel_multi_index((cells - low).T, shape), weights, math.prod(shape))
    joint = (counts * (total / len(draws))).reshape(shape)
    if joint.size == max(shape):
        along = shape.index(joint.size)
        factors = [joint.ravel() if axis == along else np.ones(1) for axis in range(len(shape))]
        return Stencil(tuple(low.tolist()), tuple(factors))
    return Stencil(tuple(low.tolist()), joint=joint)
