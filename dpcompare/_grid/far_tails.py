"""The noise's weights and tails where the risk is small, so that its rarest values matter.

A noise's own points are equally likely, and so end where a tail of about 1e-5 begins. The points
here are spread more widely, and each weighs less by as much as that made it likelier.
"""

from functools import lru_cache

import numpy as np

from .._arrays import Floats, spread_points
from .._model.noise import Noise
from .._model.noise.base import POINTS
from .._model.noise.mapped import Mapped
from .._model.noise.tails import Tails, tails_of
from .._model.noise.weights import GRID_VARIANCE, RESOLVED_VARIANCE, Cells, Stencil, histogram

# The z-scores of the points have this deviation, and are looked up among these.
STRETCH, SCORES = 2.5, np.linspace(-8, 8, 321)


def far_weights(noise: Noise, cells: Cells, tail: float) -> Stencil:
    """As `Noise.weights`, which is already exact for independent axes and for a wide Gaussian."""
    if noise.is_separable:
        return noise.weights(cells, tail)
    if gaussian := noise.gaussian:
        factor = gaussian.factor[cells.order] / cells.spacing[:, None]
        if np.linalg.eigvalsh(factor @ factor.T)[0] > RESOLVED_VARIANCE + GRID_VARIANCE:
            return noise.weights(cells, tail)
    if (found := _far_points(noise)) is None:
        return noise.weights(cells, tail)
    offsets = (found[0] - noise.centre)[:, cells.order] / cells.spacing
    return histogram(offsets, cells.spans, 1 - tail, found[1])


def far_along(noise: Noise, direction: Floats) -> Tails:
    """As `Noise.along`, which is already exact for a Gaussian, and for a single term."""
    terms = np.count_nonzero(direction @ noise.G if isinstance(noise, Mapped) else direction)
    if noise.gaussian or terms == 1 or (found := _far_points(noise)) is None:
        return noise.along(direction)
    return tails_of((found[0] - noise.centre) @ direction, found[1])


@lru_cache(maxsize=2)
def _far_points(noise: Noise) -> tuple[Floats, Floats] | None:
    """Points and their probabilities. It is None for noise that is no more than its own points."""
    from scipy.special import ndtr, ndtri

    if isinstance(noise, Mapped):
        found = _far_points(noise.source)
        return found and (found[0] @ noise.G.T, found[1])
    if not (noise.gaussian or noise.is_separable):
        return None
    count = noise.gaussian.factor.shape[1] if noise.gaussian else noise.dimension
    half = STRETCH * ndtri(spread_points(POINTS // 2, count).clip(1e-9, 1 - 1e-9))
    scores = np.vstack([half, -half])
    weights = np.exp((scores**2).sum(axis=1) * (STRETCH**-2 - 1) / 2)
    if noise.gaussian:
        points = noise.gaussian.mean + scores @ noise.gaussian.factor.T
    else:
        axes = zip(scores.T, noise.quantiles(ndtr(SCORES)).T, strict=True)
        points = np.column_stack([np.interp(own, SCORES, values) for own, values in axes])
    return points, weights / weights.sum()
