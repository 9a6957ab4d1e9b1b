"""The effect on z-scores of noise that is finer than a cell, from a node's neighbours alone.

With Z's slopes s, the noise's covariance Σ, and `d = 1 + sᵀΣs`, a Z that is linear gives exactly

    G = Φ⁻¹(E Φ(Z(y + w))) = Z / √d.

The likeliest way for Z to change sign is then the disturbance `w* = −Z Σs / d`. Laplace's method
allows for Z's curvature H: the slopes are taken halfway to w*, and Z gains half the trace of H
times the covariance that is left round w*. The neighbours say nothing of Z beyond them, so w* is
followed for one cell at most. Past that, errors would grow from step to step.
"""

import math
from collections.abc import Iterable
from functools import lru_cache, reduce

import numpy as np

from ...._arrays import Floats
from ...._grid.compiler import KEPT_SEARCHES
from ...._grid.interpolation import larger, look_up, smaller, tamed
from ...._grid.landing import at_each, counters, index_on
from ...._grid.lattice import Grid
from ...._grid.machine import Pool
from ...._model.formula import Formula, apply, constant, variable
from ..chances import LIMIT

# Correlation with a wide axis sharpens the scores before they are summed, by at most this factor.
SHARPEST = 2.0

Vector = dict[int, Formula]
Matrix = dict[tuple[int, int], Formula]


def spread_locally(
    scores: Floats, parts: tuple[Grid, Grid, Grid], drift: Floats, covariance: Floats, pool: Pool
) -> Floats:
    """G on a region, from the scores on a source. `parts` holds those two, and the whole grid.

    The noise's mean `drift` and its `covariance` are in cells, with the states in their own order.
    """
    region, source, grid = parts
    tables = dict[str, list[Floats]](here=[], before=[], after=[])
    for axis in region.array_axes.tolist():
        nodes = np.arange(region.start[axis] - 1, region.stop[axis] + 1)
        period, count = grid.periods[axis], grid.shape[axis]
        nodes = nodes % period if period else np.clip(nodes, 0, count - 1)
        places = (nodes - source.start[axis]) * float(math.prod(source.shape[axis + 1 :]))
        tables["here"].append(places[1:-1])
        tables["before"].append(-np.diff(places)[:-1])
        tables["after"].append(np.diff(places)[1:])
    given = {"scores": [scores], "drift": drift, "variance": covariance.ravel(), **counters(region)}
    return at_each(_formula(tuple((covariance != 0).flat)), given | tables, region.shape, pool)


@lru_cache(maxsize=KEPT_SEARCHES)
def _formula(nonzero: tuple[bool, ...]) -> Formula:
    states = math.isqrt(len(nonzero))
    entries = np.flatnonzero(nonzero).tolist()
    covariance = {divmod(entry, states): variable("variance", entry) for entry in entries}
    score, slopes, bends = _differences(states, covariance)

    def along(slopes: Vector) -> tuple[Vector, Formula]:
        """`Σs` and d."""
        pull = _product(covariance, slopes)
        return pull, larger(1 + sum(pull[i] * slopes[i] for i in slopes), SHARPEST**-2)

    pull, spread = along(slopes)
    left = {(i, j): each - pull[i] * pull[j] / spread for (i, j), each in covariance.items()}
    mean = score + 0.5 * sum(bends[pair] * left[pair] for pair in left)
    mean += sum(variable("drift", i) * slope for i, slope in slopes.items())
    likeliest = {i: smaller(larger(-score * each / spread, -1), 1) for i, each in pull.items()}
    turns = _product(bends, likeliest)
    pull, spread = along({i: slope + 0.5 * turns[i] for i, slope in slopes.items()})

    reaches = (apply("abs", score * each / spread) for each in pull.values())
    cells = reduce(larger, reaches, constant(1))
    followed, fall = apply("if_less", spread, 1, 1, 1 / cells), 1 - 1 / spread
    result = mean * apply("sqrt", (1 - followed * fall) ** 2 + followed**2 * fall / spread)
    return smaller(larger(result, -LIMIT), LIMIT)


def _differences(states: int, pairs: Iterable[tuple[int, int]]) -> tuple[Formula, Vector, Matrix]:
    """A node's score, and its first and second differences for some pairs of axes."""
    here, before, after = (
        [look_up(variable(name, axis), index_on(axis)) for axis in range(states)]
        for name in ("here", "before", "after")
    )

    def at(*steps: Formula) -> Formula:
        return look_up(variable("scores"), sum([*here, *steps], constant(0)))

    slopes, bends = {}, {}
    for i, j in pairs:
        back, ahead = tamed(at(before[i]) - at(), at(after[i]) - at())
        slopes[i], bends[i, i] = (ahead - back) * 0.5, ahead + back
        if i < j:
            ends = at(after[i], after[j]) + at(before[i], before[j])
            across = at(after[i], before[j]) + at(before[i], after[j])
            bends[i, j] = bends[j, i] = (ends - across) * 0.25
    return at(), slopes, bends


def _product(matrix: Matrix, vector: Vector) -> Vector:
    terms = ([matrix[i, j] * vector[j] for j in vector if (i, j) in matrix] for i in vector)
    return {i: sum(row, constant(0)) for i, row in zip(vector, terms, strict=True)}
