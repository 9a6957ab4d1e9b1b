"""The hidden values, as the cases that the search goes through for each box of inputs."""

import itertools
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Floats
from ..._errors import LimitError
from ..._formula.graph import derivatives, variable, variables_in
from ..._model.problem import Problem
from .affine import Name
from .scale import LOWER, UPPER

# The most parts of the uncertain values' box, points of it, and joint outcomes of the draws.
MOST_PARTS, MOST_POINTS, MOST_OUTCOMES = 64, 128, 256


class Branches(NamedTuple):
    """Each case is a box of uncertain values, with a row in `low` and in `high`.

    `draws` has a row for each joint outcome of the random values, and `weights` its probability.
    `fixed` names the hidden values that are a single number in every case.
    """

    low: Floats
    high: Floats
    draws: Floats
    weights: Floats
    fixed: list[Name]

    @property
    def terms(self) -> int:
        """How many pairs of a case and an outcome there are."""
        return len(self.low) * len(self.draws)

    @property
    def corners(self) -> Floats:
        """`corners[end, value, term]`: the ends of each hidden value, case by case."""
        draws = np.tile(self.draws, (len(self.low), 1))
        ends = (each.repeat(len(self.draws), axis=0) for each in (self.low, self.high))
        return np.array([np.hstack([each, draws]).T for each in ends])


def cases_of(problem: Problem, cells: Floats) -> dict[int, Branches]:
    """For the lower bound, parts that cover the uncertain values. For the upper, their corners.

    Each uncertain value moves the state by about so many `cells`. It gets as many parts if the
    dynamics curve in it. Otherwise a part's plane is exact, and the root of that many will do.
    """
    hidden, dynamics = problem.hidden, problem.system_at(0).formulas or ()
    names = [("u", problem.input_set.dimension + place) for place in range(len(hidden.names))]
    outcomes = [each for each in hidden.outcomes if each is not None]
    if (count := math.prod(len(values) for values, _ in outcomes)) > MOST_OUTCOMES:
        raise LimitError(
            f"the random values have {count:,} joint outcomes, past the bounds' limit of "
            f"{MOST_OUTCOMES}; the dp method gives an estimate"
        )
    draws = _product(values for values, _ in outcomes)
    weights = _product(chances for _, chances in outcomes).prod(axis=1)

    curves = [n in variables_in(derivatives(dynamics, variable(*n))) for n in names[: len(cells)]]
    parts = (
        np.ceil(np.where(curves, cells, np.sqrt(cells))).clip(1, MOST_PARTS).astype(int).tolist()
    )
    while math.prod(parts) > MOST_PARTS:
        parts[parts.index(max(parts))] -= 1
    ranges = hidden.ranges[:, :2].T
    edges = list(map(_edges, *ranges, parts))
    low, high = _product(e[:-1] for e in edges), _product(e[1:] for e in edges)
    is_few = math.prod(map(len, edges)) <= MOST_POINTS
    points = (_product(map(np.unique, edges)) if is_few else hidden.held_cases).clip(*ranges)
    return {
        LOWER: Branches(low, high, draws, weights, names[hidden.uncertain :]),
        UPPER: Branches(points, points, draws, weights, names),
    }


def _edges(low: float, high: float, parts: int) -> Floats:
    """The parts are narrowest at the ends of the range, where the worst value most often is."""
    inner = low + (high - low) * (1 - np.cos(np.arange(1, parts) * np.pi / parts)) / 2
    return np.concatenate([[low], inner.clip(low, high), [high]])


def _product(axes: Iterable[Any]) -> Floats:
    return np.array(list(itertools.product(*axes)), np.float64)
