"""The chance of success from a successor, with the faces of the sets taken exactly.

Parallel faces share a *line*, their normal, and cut it into intervals, each of which has an exact
probability. A piece of a region is then a range of intervals on each of some lines. A decision
diagram goes through the lines in turn, as if they were independent, until the rule's outcome is
known. `coupling.py` then allows for their correlation.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, lru_cache, partial, reduce
from typing import NamedTuple

import numpy as np

from ..._compute.compiler import KEPT_SEARCHES, Bindings
from ..._errors import LimitError
from ..._formula.graph import Formula, constant
from ..._geometry.tolerances import MEMBERSHIP
from ..._grid.interpolation import smaller
from ..._model.goal.rules import LOST, WON, Rule
from ..._model.problem import Problem
from ..._model.sets.state_set import Piece
from .chances import LIMIT, LOSES, TINY, WINS, Chance, chances_between, mixture
from .coupling import Coupling, Cut, Intervals
from .edges import Direction, Edge, EdgeScores

# A piece with more slanted faces than this is round, and only the nearest of them counts.
MOST_SLANTED = 8
MOST_DIRECTIONS, MOST_DECISIONS = 200, 2000

# An edge that is known only by its score, as a curve is, has a line of its own. That score stands
# for the line, and the piece lies below the edge.
Line = Direction | Formula
Face = tuple[Line, Edge]
_BELOW = Edge(0.0, 1)


class _Range(NamedTuple):
    """The intervals from `first` to `last` of a line, which is known by its number."""

    line: int
    first: int
    last: int


class _Demand(NamedTuple):
    """A piece of a region, as the ranges that a state has yet to be found in, by rising line."""

    region: int
    ranges: tuple[_Range, ...]


class Faces:
    """The faces of a rule's regions, seen from a successor that the noise then moves."""

    def __init__(self, problem: Problem, rule: Rule, follows_tails: bool) -> None:
        self._rule, scores = rule, EdgeScores(problem, follows_tails)
        pieces = list(_pieces(rule, scores))
        lines = _lines([face for _, faces in pieces for face in faces])
        self._demands = tuple(_Demand(region, _ranges(faces, lines)) for region, faces in pieces)
        self._intervals: Intervals = {}
        cuts: list[Cut] = []
        for number, (line, edges) in enumerate(lines.items()):
            if isinstance(line, Formula):
                below = [line]
                cuts += [Cut(number, 0, *scores.slabs[line], line)] if line in scores.slabs else []
            else:
                below = scores.of_edges(line, edges)
                cuts += [Cut(number, k, line, constant(1), z) for k, z in enumerate(below)]
            self._intervals[number] = dict(enumerate(chances_between(below)))
        self._coupling = Coupling(cuts, problem.noise)
        self.tables = scores.tables
        """The variables `"face_tails"`, which `rough_chance` needs."""
        self.is_exact = self._coupling.is_exact and len({cut.line for cut in cuts}) == len(lines)
        """Whether the chances are right however wide the noise is. Round edges are not."""

    @property
    def bindings(self) -> Bindings:
        """The tables that `chance` needs."""
        return {"face_tails": self.tables, "pair_terms": self._coupling.tables}

    def chance(self, mode: int, onward: Callable[[int], Chance]) -> Chance:
        """The chance of a run in `mode`, given that of going on in each live mode."""
        return self._coupling.chance(partial(self.rough_chance, mode, cache(onward)))

    def rough_chance(
        self, mode: int, onward: Callable[[int], Chance], known: Intervals | None = None
    ) -> Chance:
        """The same for independent lines. `known` takes the place of some lines' probabilities."""
        intervals = self._intervals | (known or {})

        @cache
        def decide(inside: int, demands: tuple[_Demand, ...]) -> Chance:
            """The chance of a state that is in the regions of the bits `inside`, and may be in
            the pieces of `demands`.
            """
            if (outcome := self._outcome(mode, inside, demands)) is not None:
                return {WON: WINS, LOST: LOSES}.get(outcome) or onward(outcome)
            if decide.cache_info().currsize > MOST_DECISIONS:
                raise LimitError(_too_intricate(f"{MOST_DECISIONS:,} cases"))
            line = min(demand.ranges[0].line for demand in demands)
            # Intervals that lead to the same chance share one term.
            terms: dict[Chance, Formula] = defaultdict(lambda: constant(0))
            for interval, probability in intervals[line].items():
                terms[decide(*_settled(inside, _left(demands, line, interval)))] += probability
            return next(iter(terms)) if len(terms) == 1 else mixture(terms.items())

        return decide(*_settled(0, self._demands))

    def _outcome(self, mode: int, inside: int, demands: Sequence[_Demand]) -> int | None:
        """The rule's outcome, if it is the same whichever of the demands are met."""
        row, undecided = self._rule.table[mode], sum({1 << each.region for each in demands})
        outcomes = set(row[np.arange(len(row)) & ~undecided == inside].tolist())
        return outcomes.pop() if len(outcomes) == 1 else None


# Faces take long to build, and serve every grid.
_kept_faces = lru_cache(maxsize=KEPT_SEARCHES)(Faces)


def faces_of(problem: Problem, rule: Rule, follows_tails: bool = True) -> Faces:
    """The faces of a rule. `follows_tails` is as in `Discretisation`."""
    return _kept_faces(problem, rule, follows_tails)


def _left(demands: Sequence[_Demand], line: int, interval: int) -> Iterator[_Demand]:
    """What is left of the demands, once the state is found in an interval of their first line."""
    for demand in demands:
        asked = demand.ranges[0]
        if asked.line != line:
            yield demand
        elif asked.first <= interval <= asked.last:
            yield _Demand(demand.region, demand.ranges[1:])


def _settled(inside: int, demands: Iterable[_Demand]) -> tuple[int, tuple[_Demand, ...]]:
    """Add the regions with a demand that is met to `inside`, and drop their other demands."""
    demands = tuple(demands)
    inside |= sum({1 << each.region for each in demands if not each.ranges})
    return inside, tuple(each for each in demands if not inside >> each.region & 1)


def _pieces(rule: Rule, scores: EdgeScores) -> Iterator[tuple[int, list[Face]]]:
    """The faces of each piece, with the number of its region. As few as will do stay flat."""
    pieces = [
        (number, piece, _flat_faces(piece))
        for number, region in enumerate(rule.regions)
        for piece in region.pieces
        if not piece.polytope.is_empty
    ]
    uses = Counter(direction for *_, flat in pieces for direction, _ in flat)
    for number, piece, flat in pieces:
        lone = list(map(scores.of_curve, piece.curves))
        slanted = [face for face in flat if np.count_nonzero(face[0]) > 1]
        if len(slanted) > MOST_SLANTED:
            insides = (edge.side * scores.of_edges(normal, [edge])[0] for normal, edge in slanted)
            lone.append(reduce(smaller, insides))
            flat = [face for face in flat if face not in slanted]
        for direction in [normal for normal, edge in flat if edge.side > 0 and uses[normal] == 2]:
            edges = sorted(edge for normal, edge in flat if normal == direction)
            if (nearer := scores.of_slab(direction, edges)) is not None:
                lone.append(nearer)
                flat = [face for face in flat if face[0] != direction]
        yield number, [*flat, *((score, _BELOW) for score in lone)]


def _lines(faces: Sequence[Face]) -> dict[Line, list[Edge]]:
    """Each line's edges in order. The states' own axes come first, and lone edges last."""
    edges: dict[Line, set[Edge]] = defaultdict(set)
    for line, edge in faces:
        edges[line].add(edge)
    if len(edges) > MOST_DIRECTIONS:
        raise LimitError(_too_intricate(f"{MOST_DIRECTIONS} directions"))

    def slant(line: Line) -> float:
        return math.inf if isinstance(line, Formula) else int(np.count_nonzero(line))

    return {line: sorted(edges[line]) for line in sorted(edges, key=slant)}


def _ranges(faces: Sequence[Face], lines: dict[Line, list[Edge]]) -> tuple[_Range, ...]:
    """The intervals that lie inside all the faces. Interval k is the one below the edge k."""
    ranges = []
    for number, (line, edges) in enumerate(lines.items()):
        if own := [edge for other, edge in faces if other == line]:
            first = max((edges.index(edge) + 1 for edge in own if edge.side < 0), default=0)
            last = min((edges.index(edge) for edge in own if edge.side > 0), default=len(edges))
            ranges.append(_Range(number, first, last))
    return tuple(ranges)


def _flat_faces(piece: Piece) -> list[tuple[Direction, Edge]]:
    faces = []
    for row, limit in zip(piece.polytope.A, piece.polytope.b, strict=True):
        if lead := row[np.abs(row).argmax()]:
            side, position = int(np.sign(lead)), float(limit / lead)
            # A point that misses a face only by rounding is on it, and so inside.
            position += side * (2 * MEMBERSHIP * abs(position) + LIMIT * TINY)
            faces.append((tuple((np.round(row / lead, 14) + 0.0).tolist()), Edge(position, side)))
    return faces


def _too_intricate(limit: str) -> str:
    return f"the sets' faces make more than {limit} for the sharp scheme; use scheme='fast'"
