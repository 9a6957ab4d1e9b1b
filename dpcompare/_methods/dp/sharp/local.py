"""The effect on z-scores of noise that is finer than a cell, from a node's neighbours alone.

With Z's slopes s, the noise's covariance Σ, and `d = 1 + sᵀΣs`, a Z that is linear gives exactly

    G = Φ⁻¹(E Φ(Z(y + w))) = Z / √d.

The likeliest way for Z to change sign is then the disturbance `w* = −Z Σs / d`. Laplace's method
allows for Z's curvature H: the slopes are taken halfway to w*, and Z gains half the trace of H
times the covariance that is left round w*. The neighbours say nothing of Z beyond them, so w* is
followed for one cell at most. Past that, errors would grow from step to step.

Where Z is negative, the runs that succeed are those blown uphill. So a fall that is steeper than
the rise on the other side lowers the mean, and has no part in the slope. If it had, it would draw
G towards 0, which is an even chance.
"""

import math
from collections.abc import Iterable
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np

from ...._arrays import Floats
from ...._compute.compiler import KEPT_SEARCHES
from ...._compute.machine import Pool
from ...._formula.graph import Formula, apply, constant, variable
from ...._grid.interpolation import larger, look_up, smaller, tamed
from ...._grid.lattice import Grid
from ...._grid.successors import at_each, counters, index_on
from ..chances import LIMIT

Vector = dict[int, Formula]
Matrix = dict[tuple[int, int], Formula]


class FineNoise(NamedTuple):
    """A mean and a covariance in cells, with the states in their own order.

    Steep falls are kept out of the slopes of scores below `cliffs_under`.
    """

    drift: Floats
    covariance: Floats
    cliffs_under: float


def spread_locally(
    scores: Floats, parts: tuple[Grid, Grid, Grid], noise: FineNoise, into: Floats, pool: Pool
) -> Floats:
    """Fill in G on a region from the scores on a source. `parts` holds those two, and the grid."""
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
    given: dict[str, Any] = {
        "scores": [scores],
        "drift": noise.drift,
        "variance": noise.covariance.ravel(),
    }
    given |= {"cliffs_under": [noise.cliffs_under], **counters(region)}
    return at_each(_formula(tuple((noise.covariance != 0).flat)), given | tables, into, pool)


@lru_cache(maxsize=KEPT_SEARCHES)
def _formula(nonzero: tuple[bool, ...]) -> Formula:
    states = math.isqrt(len(nonzero))
    entries = np.flatnonzero(nonzero).tolist()
    covariance = {divmod(entry, states): variable("variance", entry) for entry in entries}
    score, slopes, bends, cliffs = _differences(states, covariance)

    def along(slopes: Vector) -> tuple[Vector, Formula]:
        """`Σs` and d."""
        pull = _product(covariance, slopes)
        return pull, sum((pull[i] * slopes[i] for i in slopes), constant(1))

    pull, spread = along(slopes)
    left = {(i, j): each - pull[i] * pull[j] / spread for (i, j), each in covariance.items()}
    mean = score + 0.5 * sum(bends[pair] * left[pair] for pair in left)
    mean += 0.5 * sum(cliff * left[i, i] for i, cliff in cliffs.items())
    mean += sum(variable("drift", i) * slope for i, slope in slopes.items())
    likeliest = {i: smaller(larger(-score * each / spread, -1), 1) for i, each in pull.items()}
    turns = _product(bends, likeliest)
    pull, spread = along({i: slope + 0.5 * turns[i] for i, slope in slopes.items()})

    reaches = (apply("abs", score * each / spread) for each in pull.values())
    followed, fall = 1 / reduce(larger, reaches, constant(1)), 1 - 1 / spread
    result = mean * apply("sqrt", (1 - followed * fall) ** 2 + followed**2 * fall / spread)
    return smaller(larger(result, -LIMIT), LIMIT)


def _differences(
    states: int, pairs: Iterable[tuple[int, int]]
) -> tuple[Formula, Vector, Matrix, Vector]:
    """A node's score, its first and second differences, and the falls that these leave out."""
    here, before, after = (
        [look_up(variable(name, axis), index_on(axis)) for axis in range(states)]
        for name in ("here", "before", "after")
    )

    def at(*steps: Formula) -> Formula:
        return look_up(variable("scores"), sum([*here, *steps], constant(0)))

    slopes, bends, cliffs = {}, {}, {}
    for i, j in pairs:
        sides = tamed(at(before[i]) - at(), at(after[i]) - at())
        back, ahead = (
            apply(
                "if_less", at(), variable("cliffs_under"), larger(side, -apply("abs", other)), side
            )
            for side, other in (sides, sides[::-1])
        )
        slopes[i], bends[i, i] = (ahead - back) * 0.5, ahead + back
        cliffs[i] = sum(sides) - bends[i, i]
        if i < j:
            ends = at(after[i], after[j]) + at(before[i], before[j])
            across = at(after[i], before[j]) + at(before[i], after[j])
            bends[i, j] = bends[j, i] = (ends - across) * 0.25
    return at(), slopes, bends, cliffs


def _product(matrix: Matrix, vector: Vector) -> Vector:
    terms = ([matrix[i, j] * vector[j] for j in vector if (i, j) in matrix] for i in vector)
    return {i: sum(row, constant(0)) for i, row in zip(vector, terms, strict=True)}
