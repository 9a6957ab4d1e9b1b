"""The correlation of the noise across the faces of the sets.

Where one number drives the noise across all faces, their edges cut its line into intervals, and the
sum over those is exact. Otherwise each pair of correlated edges adds a term to the sum for
independent faces. That is exact where the noise reaches no more than two of their lines at once.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats
from ..._grid.interpolation import between, larger, smaller
from ..._model.formula import Formula, apply, constant, variable
from .chances import LIMIT, TINY, Chance, chances_between, mixture

# So many pairs of edges get a term, those with the strongest correlation, if it is at least this.
MOST_PAIRS, LEAST_CORRELATION = 24, 0.05
# From this correlation on, one number drives the noise. So many edges are then put in order.
IN_STEP, MOST_IN_STEP = 0.9995, 24
# The table of a pair's term covers scores up to REACH, with STEPS entries for each unit.
REACH, STEPS = 6, 8
QUADRATURE_NODES = 48
_SIDE = 2 * REACH * STEPS + 2

# For some of the lines, the probability of each of its intervals that is possible.
Intervals = dict[int, dict[int, Formula]]


class Cut(NamedTuple):
    """The edge after interval `place` of a line, which runs along `sign · direction`."""

    line: int
    place: int
    direction: tuple[float, ...]
    sign: Formula
    score: Formula


class Coupling:
    """How noise of some covariance ties the edges together. With None, it does not."""

    def __init__(self, cuts: Sequence[Cut], covariance: Floats | None) -> None:
        self._pairs: list[tuple[float, Cut, Cut]] = []
        self._in_step: list[Cut] = []
        self.is_exact = True
        """Whether `chance` is exact, however wide the noise is beside the sets."""
        if covariance is None or not cuts:
            return
        normals = np.array([cut.direction for cut in cuts])
        across = normals @ covariance @ normals.T
        deviations = np.sqrt(np.maximum(np.diag(across), TINY))
        correlations = np.round(across / deviations / deviations[:, None], 4).clip(-1, 1)
        pairs = [
            (float(correlations[i, j]), one, other)
            for (i, one), (j, other) in itertools.combinations(enumerate(cuts), 2)
            if one.line != other.line and abs(correlations[i, j]) >= LEAST_CORRELATION
        ]
        lines = {cut.line for _, *pair in pairs for cut in pair}
        tied = [i for i, cut in enumerate(cuts) if cut.line in lines]
        if 0 < len(tied) <= MOST_IN_STEP and np.abs(correlations[tied[0], tied]).min() >= IN_STEP:
            for i in tied:
                turn = math.copysign(1, correlations[tied[0], i])
                self._in_step.append(cuts[i]._replace(sign=cuts[i].sign * turn))
        else:
            self._pairs = sorted(pairs, key=lambda pair: -abs(pair[0]))[:MOST_PAIRS]
            self.is_exact = len(lines) <= 2 and len(pairs) <= MOST_PAIRS

    def chance(self, given: Callable[[Intervals], Chance], tables: list[Floats]) -> Chance:
        """The chance, from that with independent lines. It adds to the tables `"face_tails"`."""
        if self._in_step:
            return _along_one_line(self._in_step, given)
        alone = given({})
        terms = [(alone, constant(1))]
        for correlation, one, other in self._pairs:
            tables.append(_excess_table(correlation))
            table = variable("face_tails", len(tables) - 1)
            amount = _excess(table, one.sign * one.score, other.sign * other.score)
            for i, j in itertools.product((0, 1), repeat=2):
                places = (one.line, one.place + i), (other.line, other.place + j)
                then = given({line: {place: constant(1)} for line, place in places})
                terms.append((then, (-1) ** (i + j) * one.sign * other.sign * amount))
        if not self._pairs:
            return alone
        # Where more than two lines meet, pairs take off too much. The risk is at least one line's.
        lines = len({cut.line for _, *pair in self._pairs for cut in pair})
        total, least = mixture(terms), alone.failure * (1 / lines if lines > 2 else 0)
        return Chance(larger(smaller(total.success, 1 - least), 0), larger(total.failure, least))


def _along_one_line(cuts: Sequence[Cut], given: Callable[[Intervals], Chance]) -> Chance:
    """The sum over the intervals of the one number. Here `sign` is each line's way along it."""
    edges, terms = [cut.sign * cut.score for cut in cuts], []
    for k, start in enumerate([*edges, constant(-2 * LIMIT)]):
        # Of edges that coincide, the earlier in the list counts as the lower.
        passed = [
            apply("if_less", start, edge, 0, 1) if j <= k else apply("if_less", edge, start, 1, 0)
            for j, edge in enumerate(edges)
        ]
        ahead = (edge + 4 * LIMIT * each for edge, each in zip(edges, passed, strict=True))
        known: Intervals = {}
        for cut, each in zip(cuts, passed, strict=True):
            # Each edge splits off the states above it from what is left of its line.
            above, line = apply("if_less", cut.sign, 0, 1 - each, each), known.get(cut.line, {})
            left = line.get(cut.place, constant(1))
            known[cut.line] = line | {cut.place: left * (1 - above), cut.place + 1: left * above}
        terms.append((given(known), chances_between([start, reduce(smaller, ahead)])[1]))
    return mixture(terms)


@lru_cache(maxsize=256)
def _excess_table(correlation: float) -> Floats:
    """`_excess` as a share of the smaller tail, so that it keeps its digits far out.

    Its derivative in ρ is the joint density, which is integrated from 0.
    """
    from scipy.special import ndtr

    scores = np.arange(_SIDE) / STEPS - REACH
    a, b = scores[:, None], scores[None, :]
    nodes, weights = np.polynomial.legendre.leggauss(QUADRATURE_NODES)
    end, total = math.asin(correlation), np.zeros((_SIDE, _SIDE))
    for angle, weight in zip((nodes + 1) * end / 2, weights * end / 2, strict=True):
        exponent = (a * a + b * b - 2 * a * b * math.sin(angle)) / (2 * math.cos(angle) ** 2)
        total += weight * np.exp(-exponent) / (2 * math.pi)
    return np.asarray(total / ndtr(-np.maximum(np.abs(a), np.abs(b)))).ravel()


def _excess(table: Formula, a: Formula, b: Formula) -> Formula:
    """`Φ₂(a, b; ρ) − Φ(a) Φ(b)`, given the variable that holds `_excess_table(ρ)`."""
    row, column = ((smaller(larger(each, -REACH), REACH) + REACH) * STEPS for each in (a, b))
    first = apply("floor", row)
    low, high = (between(table, (first + k) * _SIDE + column) for k in (0, 1))
    tail = Chance.of(larger(apply("abs", a), apply("abs", b))).failure
    return (low + (row - first) * (high - low)) * tail
