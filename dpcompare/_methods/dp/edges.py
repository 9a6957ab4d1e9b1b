"""The z-score of ending on one side of a set's edge, as a formula in the successor."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats
from ..._formula.graph import (
    Formula,
    Operand,
    apply,
    constant,
    derivatives,
    substitute,
    variable,
    variables,
    weighted_sum,
)
from ..._grid.counts import has_small_risk
from ..._grid.far_tails import far_along
from ..._grid.interpolation import between, larger, smaller, wrapped
from ..._model.noise.tails import Tails
from ..._model.problem import Problem
from ..._model.transition import SUCCESSOR, covariance_of
from .chances import LIMIT, SURE, TINY, levelled

# The entries of the table that holds the tails of noise that is not Gaussian, along a direction.
TAIL_ENTRIES = 4096
# It reaches this many times as far if the tails are heavy. Scores that stand still under the
# second number show that the noise has atoms.
WIDER, BULK = 32, 4.0

# A face's normal, scaled so that its largest entry is 1.
Direction = tuple[float, ...]


class Edge(NamedTuple):
    """Where a face crosses its direction. `side` is 1 for an upper limit, −1 for a lower."""

    position: float
    side: int


class EdgeScores:
    """Scores under a problem's noise. The variables `"cell"` are the cells' widths."""

    def __init__(self, problem: Problem, follows_tails: bool) -> None:
        self._follows_tails, self._is_far = follows_tails, follows_tails and has_small_risk(problem)
        self._noise, self._covariance = problem.noise, covariance_of(problem.noise)
        successor, centre = variables(SUCCESSOR, problem.dimension), self._noise.centre.tolist()
        self._point = [
            wrapped(y + mean, period[0], period[1] - period[0]) if period else y + mean
            for y, mean, period in zip(successor, centre, problem.periods, strict=True)
        ]
        self.tables: list[Floats] = []
        """The variables `"face_tails"` of the scores so far."""
        self.slabs: dict[Formula, tuple[Direction, Formula]] = {}
        """For each slab's score, its direction and the side of its nearer face."""

    def of_edges(self, direction: Sequence[float], edges: Sequence[Edge]) -> list[Formula]:
        """For each edge, the score of ending below it."""
        along, deviation = weighted_sum(direction, self._point), self._deviation(direction)
        distances = [edge.position - along for edge in edges]
        if deviation is constant(0):
            scores = [
                apply("if_less", edge.side * distance, 0, -edge.side * LIMIT, edge.side * LIMIT)
                for edge, distance in zip(edges, distances, strict=True)
            ]
        elif "other_noise" in self._noise.features:
            table, width, has_atoms = self._tabulate(direction, deviation.value)
            scores = []
            for edge, distance in zip(edges, distances, strict=True):
                share = distance / (apply("abs", distance) + width)
                position = (smaller(larger(share, -1), 1) + 1) * (TAIL_ENTRIES / 2) + 1
                # One entry further out, so that an atom of the noise on the face is inside.
                scores.append(between(table, position + edge.side * has_atoms))
        else:
            scores = [distance * (1 / larger(deviation, TINY)) for distance in distances]
        return [
            levelled(z, d * _per_cell(direction)) for z, d in zip(scores, distances, strict=True)
        ]

    def of_slab(self, direction: Direction, edges: Sequence[Edge]) -> Formula | None:
        """The score of the nearer face of a slab, or None if the noise may reach across it."""
        deviation, width = self._deviation(direction).value, edges[-1].position - edges[0].position
        is_slab = [edge.side for edge in edges] == [-1, 1] and self._noise.gaussian
        if not (is_slab and deviation and width > 2 * SURE * deviation):
            return None
        off_centre = weighted_sum(direction, self._point) - (edges[0].position + width / 2)
        room = width / 2 - apply("abs", off_centre)
        score = levelled(room * (1 / deviation), room * _per_cell(direction))
        self.slabs[score] = direction, apply("if_less", off_centre, 0, -1, 1)
        return score

    def of_curve(self, curve: Formula) -> Formula:
        """The score of `curve ≤ 0`, from the mean and the variance of its quadratic part."""
        x, variances = variables("x", len(self._point)), self._covariance
        slopes = [derivatives([curve], each)[0] for each in x]
        bends = [
            _finite(derivatives([slopes[i]], x[i])[0]) * variances[i][i] for i in range(len(x))
        ]
        slopes = list(map(_finite, slopes))
        variance = self._deviation(slopes) ** 2 + sum(0.5 * bend * bend for bend in bends)
        cells = zip(slopes, variables("cell", len(x)), strict=True)
        per_cell = 1 / larger(sum(apply("abs", slope) * cell for slope, cell in cells), TINY)
        room = TINY - curve - 0.5 * sum(bends)
        score = levelled(
            room / larger(apply("sqrt", variance), TINY / LIMIT), _finite(room * per_cell)
        )
        return substitute([score], dict(zip(x, self._point, strict=True)))[0]

    def _tabulate(self, direction: Sequence[float], width: float) -> tuple[Formula, float, bool]:
        """A table of scores, the width that it is for, and whether the noise may have atoms."""
        along = np.array(direction)
        tails = far_along(self._noise, along) if self._is_far else self._noise.along(along)
        scores, has_atoms = _scores(tails, width), True
        if self._follows_tails:
            has_atoms = bool((np.diff(scores[2:-3][np.abs(scores[2:-3]) < BULK]) == 0).any())
            if np.abs(scores[[2, -4]]).min() < SURE and not has_atoms:
                width *= WIDER
                scores = _scores(tails, width)
            # Past the last distance that is tabulated, a tail is taken to fall no further.
            scores[:2], scores[-3:] = scores[2], scores[-4]
        self.tables.append(scores)
        return variable("face_tails", len(self.tables) - 1), width, has_atoms

    def _deviation(self, direction: Sequence[Operand]) -> Formula:
        terms = (
            (constant(a), constant(entry), constant(b))
            for a, row in zip(direction, self._covariance, strict=True)
            for entry, b in zip(row, direction, strict=True)
        )
        variance = sum(a * entry * b for a, entry, b in terms if constant(0) not in (a, entry, b))
        return apply("sqrt", larger(variance, 0))


def _scores(tails: Tails, width: float) -> Floats:
    """The score of each distance `d`, at equal steps of `d / (|d| + width)`."""
    from scipy.special import ndtri

    shares = np.clip((np.arange(TAIL_ENTRIES + 4) - 1) * 2 / TAIL_ENTRIES - 1, -1, 1)
    distances = width * shares / np.maximum(1 - np.abs(shares), 1e-12)
    scores = np.where(shares < 0, ndtri(tails.below(distances)), -ndtri(tails.above(distances)))
    return np.asarray(np.clip(scores, -LIMIT, LIMIT))


def _per_cell(direction: Sequence[float]) -> Formula:
    """The cells in a unit of distance along a direction."""
    return 1 / weighted_sum(np.abs(direction), variables("cell", len(direction)))


def _finite(value: Formula) -> Formula:
    return apply("if_less", apply("abs", value), math.inf, value, 0)
