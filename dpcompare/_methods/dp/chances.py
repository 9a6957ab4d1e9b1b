"""Probabilities and their z-scores as formulas, accurate in both tails."""

import math
from collections.abc import Collection, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats
from ..._formula.graph import Formula, Operand, apply, constant, variable
from ..._grid.interpolation import between, larger, smaller

# Scores are exact up to SURE, past which a risk is lost in rounding. From there they level off at
# LIMIT, so that a node far from the set's edge weighs no more in an interpolation than a near one.
SURE, LIMIT = 8.0, 15.0
# Entries in the tables for each unit of a score.
STEPS = 128
TINY = 1e-300


class Chance(NamedTuple):
    """The probabilities of success and of failure, each of which keeps its digits when small."""

    success: Formula
    failure: Formula

    @classmethod
    def of(cls, score: Formula) -> "Chance":
        """`Φ(score)` and `Φ(−score)`."""
        tail = between(variable("tails"), smaller(apply("abs", score), LIMIT) * STEPS)
        return cls(
            apply("if_less", score, 0, tail, 1 - tail), apply("if_less", score, 0, 1 - tail, tail)
        )

    @property
    def odds(self) -> Formula:
        """A measure that ranks chances, even those that round to 0 or to 1."""
        return self.success / larger(self.failure, TINY)

    @property
    def score(self) -> Formula:
        """`Φ⁻¹(success)`, within the limits."""
        tail = larger(smaller(self.success, self.failure), TINY)
        root = apply("sqrt", larger(-2 * apply("log", tail), 0))
        size = smaller(between(variable("quantiles"), root * STEPS), LIMIT)
        return apply("if_less", self.success, self.failure, -size, size)


WINS, LOSES = Chance(constant(1), constant(0)), Chance(constant(0), constant(1))


def chances_between(scores: Sequence[Formula]) -> list[Formula]:
    """The probability of each interval, from the score of ending below each edge between them."""
    belows = list(map(Chance.of, scores))
    inner = (
        apply("if_less", score, 0, high.success - low.success, low.failure - high.failure)
        for score, low, high in zip(scores, belows, belows[1:], strict=False)
    )
    return [belows[0].success, *inner, belows[-1].failure]


def mixture(weighted: Collection[tuple[Chance, Formula]]) -> Chance:
    """The sum of some chances, each times its weight."""

    def total(side: int) -> Formula:
        terms = (each[side] * weight for each, weight in weighted if each[side] is not constant(0))
        return sum(terms, constant(0))

    return Chance(total(0), total(1))


def levelled(score: Formula, cells: Operand) -> Formula:
    """The score of a face that is so many cells away. Past SURE, only that distance counts.

    It never stops rising, so the input with the most margin ranks first among those that are sure.
    """
    most = LIMIT - (LIMIT - SURE) / (1 + apply("abs", cells))
    return smaller(larger(score, -most), most)


@cache
def normal_tables() -> dict[str, list[Floats]]:
    """The variables of `Chance`. The quantile is nearly linear in `√(−2 log tail)`."""
    from scipy.special import ndtr, ndtri_exp

    roots = np.arange(math.ceil(math.sqrt(-2 * math.log(TINY)) * STEPS) + 2) / STEPS
    return {
        "tails": [ndtr(-np.arange(LIMIT * STEPS + 2) / STEPS)],
        "quantiles": [-ndtri_exp(-(np.maximum(roots, 1) ** 2) / 2)],
    }
