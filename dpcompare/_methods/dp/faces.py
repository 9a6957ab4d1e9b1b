"""The chance of success from a landing point, with the faces of the sets taken exactly.

Faces that are parallel cut their direction into intervals, each of which has an exact probability.
A decision diagram goes through the directions in turn, as if they were independent, until the
rule's outcome is known. `coupling.py` then allows for their correlation.
"""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cache, partial, reduce
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats
from ..._errors import LimitError
from ..._geometry.tolerances import MEMBERSHIP
from ..._grid.interpolation import between, larger, smaller, wrapped
from ..._grid.landing import LANDING
from ..._model.formula import (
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
from ..._model.goal import LOST, WON, Rule
from ..._model.problem import Problem
from ..._model.sets import Piece
from .chances import LIMIT, LOSES, SURE, TINY, WINS, Chance, chances_between, levelled, mixture
from .coupling import Coupling, Cut, Intervals

# A piece with more slanted faces than this is round, and only the nearest of them counts.
MOST_SLANTED = 8
MOST_DIRECTIONS, MOST_DECISIONS = 200, 2000
# The entries of the table that holds the tails of noise that is not Gaussian, along a direction.
TAIL_ENTRIES = 4096

# A piece asks for the intervals from `first` to `last` of some directions. Bit `region` of the
# rule's column is set if it gets them all.
Needs = tuple[tuple[int, int, int], ...]
Open = tuple[tuple[int, Needs], ...]


class Edge(NamedTuple):
    """Where a face crosses its direction. `side` is 1 for an upper limit, −1 for a lower."""

    position: float
    side: int


# A face's normal, scaled so that its largest entry is 1.
Direction = tuple[float, ...]
Face = tuple[Direction, Edge]


class Faces:
    """The faces of a rule's regions, seen from a landing point that the noise then moves.

    `tables` are the variables `"face_tails"`, and the variables `"cell"` are the cells' widths.
    """

    def __init__(self, problem: Problem, rule: Rule) -> None:
        self._rule, self._noise, states = rule, problem.noise, problem.dimension
        landing, centre = variables(LANDING, states), self._noise.centre.tolist()
        self._point = [
            wrapped(y + mean, period[0], period[1] - period[0]) if period else y + mean
            for y, mean, period in zip(landing, centre, problem.periods, strict=True)
        ]
        self._covariance: Sequence[Sequence[Operand]]
        if "varying_noise" in self._noise.features:
            mixing = self._noise.mixing
            variances = [each**2 for each in variables(LANDING, sum(mixing.shape))[states:]]
            self._covariance = [[weighted_sum(a * b, variances) for b in mixing] for a in mixing]
        else:
            self._covariance = self._noise.covariance_like.tolist()
        self.tables: list[Floats] = []
        self._slabs: dict[Formula, tuple[Direction, Formula]] = {}
        pieces = [(bit, piece) for bit, each in enumerate(rule.regions) for piece in each.pieces]
        flat = [
            (bit, piece, _flat_faces(piece)) for bit, piece in pieces if not piece.polytope.is_empty
        ]
        uses = Counter(direction for *_, faces in flat for direction, _ in faces)
        parts = [(bit, *self._split(piece, faces, uses)) for bit, piece, faces in flat]
        edges: dict[Direction, set[Edge]] = {}
        for _, faces, _ in parts:
            for direction, edge in faces:
                edges.setdefault(direction, set()).add(edge)
        directions = sorted(edges, key=lambda direction: np.count_nonzero(direction))
        lines = {direction: sorted(edges[direction]) for direction in directions}
        rounded = list(dict.fromkeys(score for *_, scores in parts for score in scores))
        if len(lines) + len(rounded) > MOST_DIRECTIONS:
            raise LimitError(_too_intricate(f"{MOST_DIRECTIONS} directions"))
        scores = [*(self._scores(*line) for line in lines.items()), *([each] for each in rounded)]
        self._intervals = [dict(enumerate(chances_between(line))) for line in scores]
        cuts = [
            Cut(number, place, direction, constant(1), scores[number][place])
            for number, direction in enumerate(directions)
            for place in range(len(lines[direction]))
        ]
        cuts += [Cut(len(lines) + rounded.index(z), 0, *at, z) for z, at in self._slabs.items()]
        is_fixed = "varying_noise" not in self._noise.features
        self._coupling = Coupling(cuts, self._noise.covariance_like if is_fixed else None)
        self.is_exact = self._coupling.is_exact and len(rounded) == len(self._slabs)
        """Whether the chances are right however wide the noise is. Round edges are not."""

        def needs(faces: list[Face], scores: list[Formula]) -> Needs:
            spans = {len(lines) + rounded.index(score): (0, 0) for score in scores}
            for direction, edge in faces:
                number, place = directions.index(direction), lines[direction].index(edge)
                first, last = spans.get(number, (0, len(lines[direction])))
                spans[number] = (
                    (first, min(last, place)) if edge.side > 0 else (max(first, place + 1), last)
                )
            return tuple((number, *spans[number]) for number in sorted(spans))

        self._pieces: Open = tuple((bit, needs(faces, scores)) for bit, faces, scores in parts)

    def rough_chance(
        self, mode: int, onward: Callable[[int], Chance], known: Intervals | None = None
    ) -> Chance:
        """The chance of a run in `mode`, given that of going on in each live mode.

        The lines count as independent. `known` takes the place of some lines' own probabilities.
        """
        row, columns = self._rule.table[mode], np.arange(self._rule.table.shape[1])
        intervals = dict(enumerate(self._intervals)) | (known or {})

        @cache
        def decide(column: int, pieces: Open) -> Chance:
            column = reduce(lambda bits, each: bits | (not each[1]) << each[0], pieces, column)
            pieces = tuple(each for each in pieces if not column >> each[0] & 1)
            unknown = sum({1 << bit for bit, _ in pieces})
            outcomes = set(row[columns & ~unknown == column].tolist())
            if len(outcomes) == 1:
                outcome = outcomes.pop()
                return {WON: WINS, LOST: LOSES}.get(outcome) or onward(outcome)
            if decide.cache_info().currsize > MOST_DECISIONS:
                raise LimitError(_too_intricate(f"{MOST_DECISIONS:,} cases"))
            number = min(needs[0][0] for _, needs in pieces)
            sums: dict[Chance, Formula] = {}
            for place, probability in intervals[number].items():
                left = tuple(
                    (bit, needs[needs[0][0] == number :])
                    for bit, needs in pieces
                    if needs[0][0] != number or needs[0][1] <= place <= needs[0][2]
                )
                then = decide(column, left)
                sums[then] = sums.get(then, constant(0)) + probability
            return next(iter(sums)) if len(sums) == 1 else mixture(sums.items())

        return decide(0, self._pieces)

    def chance(self, mode: int, onward: Callable[[int], Chance]) -> Chance:
        """The same, with the noise's correlation between the lines."""
        given = partial(self.rough_chance, mode, cache(onward))
        return self._coupling.chance(given, self.tables)

    def _split(
        self, piece: Piece, faces: list[Face], uses: Counter[Direction]
    ) -> tuple[list[Face], list[Formula]]:
        """The faces that go by their directions, and a score for each other edge of the piece."""
        scores = list(map(self._curve_score, piece.curves))
        slanted = [face for face in faces if np.count_nonzero(face[0]) > 1]
        if len(slanted) > MOST_SLANTED:
            insides = [edge.side * self._scores(line, [edge])[0] for line, edge in slanted]
            faces, scores = (
                [f for f in faces if f not in slanted],
                [*scores, reduce(smaller, insides)],
            )
        # Where the noise cannot reach across a slab, its nearer face is all that counts.
        for line in [
            direction for direction, edge in faces if edge.side > 0 and uses[direction] == 2
        ]:
            edges = sorted(edge for direction, edge in faces if direction == line)
            deviation, width = self._deviation(line).value, edges[-1].position - edges[0].position
            is_slab = [edge.side for edge in edges] == [-1, 1] and self._noise.gaussian
            if is_slab and deviation and width > 2 * SURE * deviation:
                off_centre = weighted_sum(line, self._point) - (edges[0].position + width / 2)
                room = width / 2 - apply("abs", off_centre)
                scores.append(levelled(room * (1 / deviation), room * _per_cell(line)))
                self._slabs[scores[-1]] = line, apply("if_less", off_centre, 0, -1, 1)
                faces = [face for face in faces if face[0] != line]
        return faces, scores

    def _scores(self, direction: Sequence[float], edges: Sequence[Edge]) -> list[Formula]:
        """For each edge, the score of ending below it."""
        along, deviation = weighted_sum(direction, self._point), self._deviation(direction)
        distances = [edge.position - along for edge in edges]
        if deviation is constant(0):
            scores = [
                apply("if_less", edge.side * distance, 0, -edge.side * LIMIT, edge.side * LIMIT)
                for edge, distance in zip(edges, distances, strict=True)
            ]
        elif "other_noise" in self._noise.features:
            table = self._tabulate(direction, deviation.value)
            scores = []
            for edge, distance in zip(edges, distances, strict=True):
                share = distance / (apply("abs", distance) + deviation)
                # One entry further out, so that an atom of the noise on the face is inside.
                position = (smaller(larger(share, -1), 1) + 1) * (TAIL_ENTRIES / 2) + 1 + edge.side
                scores.append(between(table, position))
        else:
            scores = [distance * (1 / larger(deviation, TINY)) for distance in distances]
        return [
            levelled(z, d * _per_cell(direction)) for z, d in zip(scores, distances, strict=True)
        ]

    def _tabulate(self, direction: Sequence[float], width: float) -> Formula:
        """The score of each distance `d`, at equal steps of `d / (|d| + width)`."""
        from scipy.special import ndtri

        shares = np.clip((np.arange(TAIL_ENTRIES + 4) - 1) * 2 / TAIL_ENTRIES - 1, -1, 1)
        distances = width * shares / np.maximum(1 - np.abs(shares), 1e-12)
        tails = self._noise.along(np.array(direction))
        scores = np.where(shares < 0, ndtri(tails.below(distances)), -ndtri(tails.above(distances)))
        self.tables.append(np.clip(scores, -LIMIT, LIMIT))
        return variable("face_tails", len(self.tables) - 1)

    def _curve_score(self, curve: Formula) -> Formula:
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

    def _deviation(self, direction: Sequence[Operand]) -> Formula:
        terms = (
            (constant(a), constant(entry), constant(b))
            for a, row in zip(direction, self._covariance, strict=True)
            for entry, b in zip(row, direction, strict=True)
        )
        variance = sum(a * entry * b for a, entry, b in terms if constant(0) not in (a, entry, b))
        return apply("sqrt", larger(variance, 0))


def _flat_faces(piece: Piece) -> list[Face]:
    faces = []
    for row, limit in zip(piece.polytope.A, piece.polytope.b, strict=True):
        if lead := row[np.abs(row).argmax()]:
            side, position = int(np.sign(lead)), float(limit / lead)
            # A point that misses a face only by rounding is on it, and so inside.
            position += side * (2 * MEMBERSHIP * abs(position) + LIMIT * TINY)
            faces.append((tuple((np.round(row / lead, 14) + 0.0).tolist()), Edge(position, side)))
    return faces


def _per_cell(direction: Sequence[float]) -> Formula:
    """The cells in a unit of distance along a direction."""
    return 1 / weighted_sum(np.abs(direction), variables("cell", len(direction)))


def _finite(value: Formula) -> Formula:
    return apply("if_less", apply("abs", value), math.inf, value, 0)


def _too_intricate(limit: str) -> str:
    return f"the sets' faces make more than {limit} for the sharp scheme; use scheme='fast'"
