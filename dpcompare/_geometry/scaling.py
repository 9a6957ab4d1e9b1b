"""Units of length taken from the halfspaces themselves, for tools with absolute tolerances."""

import numpy as np

from .._arrays import Floats
from .tolerances import FLATNESS

# A coefficient below this share of its row's largest, such as cos(π/2), is no guide to a length.
TRACE = 1e-15
# Axes are balanced until their coefficients are within this factor, or for this many rounds.
BALANCED = 30
BALANCING_ROUNDS = 8


def axis_scales(G: Floats, slack: Floats, sizes: Floats, rank: float = 0.5) -> Floats:
    """A typical length for each axis: the median distance along it to the rows' planes.

    It follows a change of units, and ignores row scaling and a few extreme rows. `rank`
    picks another quantile than the median.
    """
    slopes = _slopes(G)
    scales = np.where(slopes.any(axis=0), 0.0, 1.0)
    distances = np.where(np.abs(slack) > 4 * FLATNESS * sizes, np.abs(slack), 0)
    while len(unknown := np.flatnonzero(scales == 0)):
        scales[unknown] = _quantiles(distances[:, None], slopes[:, unknown], rank)
        if not scales[unknown].any():
            scales[unknown[0]] = 1.0
        # An axis whose planes all pass through the point takes its length from the other axes.
        distances = slopes @ scales
    return scales


def balance_axes(G: Floats, scales: Floats) -> Floats:
    """`scales`, changed so that no axis is negligible in most of the rows that it shares.

    Distances mislead where many planes pass very close to the point. This looks at normals alone.
    """
    slopes = _slopes(G)
    for _ in range(BALANCING_ROUNDS if len(scales) > 1 else 0):
        entries = slopes * scales
        second, first = np.partition(entries, -2, axis=1)[:, -2:].T[:, :, None]
        others = np.where(entries == first, second, first)
        factors = _quantiles(others, entries, 0.5)
        factors[factors == 0] = 1
        if max(factors.max(), 1 / factors.min()) < BALANCED:
            break
        # Every axis moves at once, so each goes half of the way.
        scales = scales * np.sqrt(factors)
    return scales


def _slopes(G: Floats) -> Floats:
    slopes = np.abs(G)
    return np.where(slopes > TRACE * slopes.max(axis=1, keepdims=True, initial=0), slopes, 0)


def _quantiles(above: Floats, below: Floats, rank: float) -> Floats:
    """In each column, a quantile of the ratios of positive numbers; 0 if there are none."""
    usable = (above > 0) & (below > 0)
    if not usable.any():
        return np.zeros(usable.shape[1])
    with np.errstate(all="ignore"):
        ranked = np.sort(np.where(usable, np.clip(above / below, 1e-150, 1e150), np.inf), axis=0)
    counts = usable.sum(axis=0)
    chosen = ranked[((counts - 1) * rank).astype(np.int64), np.arange(len(counts))]
    return np.where(counts > 0, chosen, 0)
