"""A set that holds the distribution behind a log, by order statistics."""

import math
from bisect import bisect_left
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats
from ..._errors import NotApplicableError
from ..._geometry.ellipsoid import Ellipsoid
from ..._geometry.polytope import Polytope
from .base import RANK_TOLERANCE, Disturbance, narrowed

# The share of a log that chooses the set's shape, and the least number of draws for that, per axis.
FITTING_SHARE = 0.2
FITTING_DRAWS_PER_AXIS = 10
# A set fitted to samples grows by this share, so that rounding leaves no repeated value outside.
PADDING = 1e-12


class _Shape(NamedTuple):
    """Nested sets, one for each radius."""

    radii: Callable[[Floats], Floats]
    """For each draw, the least radius at which the set holds it."""
    at_radius: Callable[[float], Disturbance]
    log_volume: float
    """At radius 1, over the axes that vary."""


def sampling_margin(draws: Floats, confidence: float, probability: float) -> float:
    """How much wider `E` is than a set that just holds `probability` of the draws: 0.1 for 10%.

    This is the price of confidence, and it falls to 0 as the log grows. It is only an estimate.
    """
    shape, radius = _sized_shape(draws, confidence, probability)
    snug = _best_shape(draws, probability)
    needed = np.quantile(snug.radii(draws), probability, method="inverted_cdf")
    varying = np.count_nonzero(np.ptp(draws, axis=0))
    if not varying or not needed:
        return math.inf if radius else 0.0
    return float(radius / needed * math.exp((shape.log_volume - snug.log_volume) / varying) - 1)


def sampled_set(draws: Floats, confidence: float, probability: float) -> Disturbance:
    """An ellipsoid or a box that holds `probability` of the noise, at this confidence."""
    shape, radius = _sized_shape(draws, confidence, probability)
    return shape.at_radius(radius * (1 + PADDING))


def widened(held: Disturbance, reach: Floats) -> Disturbance:
    """A set of the same kind that holds every point within `reach` of `held` along each axis."""
    if not reach.any():
        return held
    if isinstance(held, Polytope):
        return Polytope.box(held.bounds[0] - reach, held.bounds[1] + reach)
    # An ellipsoid round the box, and one round the sum of the two: for any shares s + t = 1,
    # (a + b)² ≤ a²/s + b²/t in every direction. These shares suit the two sizes.
    parts = held.factor, np.diag(reach * math.sqrt(np.count_nonzero(reach)))
    units = np.linalg.norm(np.hstack(parts), axis=1, keepdims=True)
    sizes = [float(np.linalg.norm(part / np.where(units > 0, units, 1.0))) for part in parts]
    scaled = [
        part * math.sqrt(sum(sizes) / size) for part, size in zip(parts, sizes, strict=True) if size
    ]
    return Ellipsoid(held.center, narrowed(np.hstack(scaled)))


def _sized_shape(draws: Floats, confidence: float, probability: float) -> tuple[_Shape, float]:
    """One part of the log chooses a shape, and the rest, which it has not seen, sizes it."""
    count, doubt = len(draws), 1 - confidence
    least_fitting = FITTING_DRAWS_PER_AXIS * draws.shape[1]
    least_sizing = math.floor(math.log(doubt) / math.log(probability)) + 1
    needed = least_fitting + least_sizing
    if count < needed:
        raise NotApplicableError(
            f"noise.samples has {count:,} draws, but a set that holds the noise with probability "
            f"{probability:.6g} at each step, at confidence {confidence:g}, needs "
            f"{needed:,}: log {needed - count:,} more, lower beta or noise.confidence, or use "
            "the dp method, which takes the draws as they are"
        )
    # A fixed shuffle, so that a sorted log splits as fairly as any other.
    draws = np.random.default_rng(0).permutation(draws)
    split = min(max(int(FITTING_SHARE * count), least_fitting), count - least_sizing)
    fitting, sizing = draws[:split], draws[split:]
    shape = _best_shape(fitting, probability)
    radius = np.sort(shape.radii(sizing))[_order_needed(len(sizing), probability, doubt) - 1]
    if radius == np.inf:
        raise NotApplicableError(
            f"noise.samples has an axis that varies in too few of its {count:,} draws to tell "
            f"how far: log about {count:,} more, or use the dp method"
        )
    return shape, radius


def _order_needed(count: int, probability: float, doubt: float) -> int:
    """The least `k` for which the k-th smallest of `count` draws is a sure enough quantile.

    The mass at or below that draw is Beta(k, count + 1 − k), or larger if values repeat.
    """
    from scipy.special import betainc

    return bisect_left(
        range(count), True, lo=1, key=lambda k: betainc(k, count + 1 - k, probability) <= doubt
    )


def _best_shape(draws: Floats, probability: float) -> _Shape:
    """The ellipsoid or the box, whichever holds `probability` of `draws` in less volume."""
    varying = np.count_nonzero(np.ptp(draws, axis=0))

    def log_volume(shape: _Shape) -> float:
        radius = np.quantile(shape.radii(draws), probability, method="higher")
        return shape.log_volume + varying * math.log(radius) if radius > 0 else np.inf

    return min(_ellipsoids(draws), _boxes(draws, probability), key=log_volume)


def _ellipsoids(draws: Floats) -> _Shape:
    center = draws[0] + (draws - draws[0]).mean(axis=0)
    deviations = np.sqrt(np.mean((draws - center) ** 2, axis=0))
    varying = deviations > 0
    standard = (draws - center)[:, varying] / deviations[varying]
    variances, axes = np.linalg.eigh(standard.T @ standard / len(draws))
    lengths = np.sqrt(np.maximum(variances, RANK_TOLERANCE))
    factor = np.zeros((len(center), len(lengths)))
    factor[varying] = deviations[varying, None] * axes * lengths

    def radii(points: Floats) -> Floats:
        whitened = _ratio(points - center, deviations)
        inside = np.linalg.norm(whitened[:, varying] @ axes / lengths, axis=1)
        return np.where(whitened[:, ~varying].any(axis=1), np.inf, inside)

    log_ball = len(lengths) / 2 * math.log(math.pi) - math.lgamma(len(lengths) / 2 + 1)
    log_volume = log_ball + np.log(lengths * deviations[varying]).sum()
    return _Shape(radii, lambda radius: Ellipsoid(center, radius * factor), log_volume)


def _boxes(draws: Floats, probability: float) -> _Shape:
    tail = (1 - probability) / (2 * draws.shape[1])
    lower, upper = np.quantile(draws, [tail, 1 - tail], axis=0)
    center = (lower + upper) / 2
    reach = np.where(upper > lower, upper - lower, np.ptp(draws, axis=0)) / 2
    return _Shape(
        lambda points: np.abs(_ratio(points - center, reach)).max(axis=1),
        lambda radius: Polytope.box(center - radius * reach, center + radius * reach),
        np.log(2 * reach[reach > 0]).sum(),
    )


def _ratio(offsets: Floats, scales: Floats) -> Floats:
    """`offsets / scales`, where a scale of zero allows an offset of zero and no other."""
    ratios: Floats = np.divide(offsets, scales, out=np.where(offsets, np.inf, 0), where=scales > 0)
    return ratios
