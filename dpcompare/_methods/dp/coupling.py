"""The correlation of the noise across the faces of the sets.

Where one number drives the noise across all faces, their edges cut its line into intervals, and the
sum over those is exact. Otherwise each pair of correlated edges adds a term to the sum for
independent faces. That is exact where the noise reaches no more than two of their lines at once.
Where the noise varies, a pair's correlation is a formula in the successor.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache, reduce
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats
from ..._formula.graph import Formula, Operand, apply, constant, variable, weighted_sum
from ..._grid.interpolation import between, larger, smaller
from ..._model.noise import Noise
from ..._model.transition import covariance_of
from .chances import LIMIT, TINY, Chance, chances_between, mixture

# So many pairs of edges get a term, those with the strongest correlation, if it is at least this.
MOST_PAIRS, LEAST_CORRELATION = 24, 0.05
# From this correlation on, one number drives the noise. So many edges are then put in order.
IN_STEP, MOST_IN_STEP = 0.9995, 24
# The table of a pair's term covers scores up to REACH, with STEPS entries for each unit.
REACH, STEPS = 6, 8
QUADRATURE_NODES = 48
_SIDE = 2 * REACH * STEPS + 2
# For a correlation that varies, there are so many such tables on each side of 0.
LAYERS = 8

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
    """How the noise ties the edges together."""

    def __init__(self, cuts: Sequence[Cut], noise: Noise) -> None:
        self._pairs: list[tuple[float, Cut, Cut]] = []
        self._in_step: list[Cut] = []
        self.is_exact = True
        """Whether `chance` is exact, however wide the noise is beside the sets."""
        self._noise, self._varies = noise, noise.mixing.size > 0
        if not cuts:
            return
        normals = np.array([cut.direction for cut in cuts])
        if self._varies:
            correlations = _possible_correlations(normals @ noise.mixing)
        else:
            correlations = np.round(_correlations(normals @ noise.covariance_like @ normals.T), 4)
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

    @cached_property
    def tables(self) -> list[Floats]:
        """The variables `"pair_terms"`: one for each pair, or for all if the noise varies."""
        if self._varies and self._pairs:
            places = np.linspace(-1, 1, 2 * LAYERS + 1)
            layers = np.sign(places) * (1 - (1 - np.abs(places)) ** 2)
            return [np.concatenate(list(map(_excess_table, layers.tolist())))]
        return [_excess_table(correlation) for correlation, *_ in self._pairs]

    def chance(self, given: Callable[[Intervals], Chance]) -> Chance:
        """The chance, from that with independent lines."""
        if self._in_step:
            return _along_one_line(self._in_step, given)
        alone = given({})
        terms = [(alone, constant(1))]
        for number, (_, one, other) in enumerate(self._pairs):
            scores = one.sign * one.score, other.sign * other.score
            if self._varies:
                amount = _varying_excess(self._correlation(one, other), *scores)
            else:
                amount = _excess(variable("pair_terms", number), *scores)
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

    def _correlation(self, one: Cut, other: Cut) -> Formula:
        entries = list(itertools.chain(*covariance_of(self._noise)))
        shared, first, second = (
            weighted_sum(np.outer(a.direction, b.direction).ravel(), entries)
            for a, b in ((one, other), (one, one), (other, other))
        )
        return shared / apply("sqrt", larger(first * second, TINY))


def _correlations(covariance: Floats) -> Floats:
    deviations = np.sqrt(np.maximum(np.diag(covariance), TINY))
    return np.asarray((covariance / deviations / deviations[:, None]).clip(-1, 1))


def _possible_correlations(effects: Floats) -> Floats:
    """For lines on which deviations of any size act, with a row of effects for each line.

    It is ±1 where two rows are in proportion, ½ where they share a deviation, and otherwise 0.
    """
    effects = effects / np.maximum(np.abs(effects).max(axis=0), TINY)
    equal, acts = _correlations(effects @ effects.T), np.abs(effects) > 1e-12
    return np.where(np.abs(equal) > 1 - 1e-12, equal, 0.5 * (acts @ acts.T))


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


def _excess(table: Formula, a: Formula, b: Formula, layer: Operand = 0) -> Formula:
    """`Φ₂(a, b; ρ) − Φ(a) Φ(b)`, given a variable with `_excess_table(ρ)` in some layer."""
    row, column = ((smaller(larger(each, -REACH), REACH) + REACH) * STEPS for each in (a, b))
    first = apply("floor", row)
    low, high = (between(table, (first + layer * _SIDE + k) * _SIDE + column) for k in (0, 1))
    tail = Chance.of(larger(apply("abs", a), apply("abs", b))).failure
    return (low + (row - first) * (high - low)) * tail


def _varying_excess(correlation: Formula, a: Formula, b: Formula) -> Formula:
    """The same between two layers. They crowd towards ρ = ±1, where the term changes fastest."""
    size = 1 - apply("sqrt", larger(1 - apply("abs", correlation), 0))
    position = (apply("if_less", correlation, 0, -size, size) + 1) * LAYERS
    layer = smaller(larger(apply("floor", position), 0), 2 * LAYERS - 1)
    low, high = (_excess(variable("pair_terms"), a, b, layer + k) for k in (0, 1))
    return low + (position - layer) * (high - low)
