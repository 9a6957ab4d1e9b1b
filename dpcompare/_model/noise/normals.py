"""Noise as a function of standard normal draws, which is right in the far tails too."""

from collections.abc import Callable

import numpy as np

from ..._arrays import Floats

# A table of quantiles has this many even steps on each side, out to this many deviations.
STEPS, FARTHEST = 2048, 12.0
# A quantile is sought by halving, on a scale that is logarithmic out to e to this power.
HALVINGS, REACH = 60, 400.0


def quantile_table(beyond: Callable[[Floats, int], Floats], quartiles: Floats) -> Floats:
    """The values that have the tails of evenly spaced normal draws.

    It asks only for the probability `beyond(limits, side)`, which is a distribution's definition.
    """
    from scipy.special import ndtr

    tails = ndtr(-np.linspace(0, FARTHEST, STEPS + 1))
    middle, width = quartiles[1], (quartiles[2] - quartiles[0]) or 1.0
    halves = []
    for side in (-1, 1):
        near, far = np.zeros(len(tails)), np.full(len(tails), REACH)
        for _ in range(HALVINGS):
            tried = (near + far) / 2
            is_short = beyond(middle + side * width * np.sinh(tried), side) > tails
            near, far = np.where(is_short, tried, near), np.where(is_short, far, tried)
        halves.append(middle + side * width * np.sinh(np.maximum.accumulate(near)))
    return np.concatenate([halves[0][:0:-1], halves[1]])


def look_up(table: Floats, normals: Floats) -> Floats:
    """The values of a `quantile_table` for these draws."""
    places = (np.clip(normals, -FARTHEST, FARTHEST) / FARTHEST + 1) * STEPS
    below = np.minimum(places.astype(np.intp), 2 * STEPS - 1)
    return np.asarray(table[below] + (places - below) * np.diff(table)[below])


class RankedRows:
    """Picks among equally likely rows by one normal draw for each column.

    The rows are sorted by the first column and cut into slabs, each slab by the next column, and
    so on. So a large draw picks a row that is large in its column.
    """

    def __init__(self, rows: Floats) -> None:
        count, columns = rows.shape
        self._spans = []
        first, size = np.zeros(count, np.int64), np.full(count, count)
        for column in range(columns):
            rows = rows[np.lexsort((rows[:, column], first))]
            parts = np.rint(size ** (1 / (columns - column))).astype(np.int64)
            slabs = first + (np.arange(count) - first) * parts // size
            _, starts, slab, sizes = np.unique(slabs, True, True, True)
            first, size = starts[slab], sizes[slab]
            self._spans.append((first, size))
        self._rows = rows

    def __call__(self, normals: Floats) -> Floats:
        from scipy.special import ndtr

        first, size = np.zeros(len(normals), np.int64), np.full(len(normals), len(self._rows))
        for levels, (firsts, sizes) in zip(ndtr(normals.T), self._spans, strict=True):
            place = first + np.minimum((levels * size).astype(np.int64), size - 1)
            first, size = firsts[place], sizes[place]
        return self._rows[first]
