"""How much more often the noise ends below two edges at once than it would by chance.

For edges with scores a and b, across which the noise has correlation ρ, that excess is
`Φ₂(a, b; ρ) − Φ(a) Φ(b)`. It is tabulated as a share of the smaller tail, so that it keeps its
digits far out.
"""

import math
from functools import lru_cache

import numpy as np

from ..._arrays import Floats
from ..._grid.interpolation import between, larger, smaller
from ..._model.formula import Formula, apply
from .chances import Chance

# The table covers scores up to REACH, with STEPS entries for each unit.
REACH, STEPS = 6, 8
QUADRATURE_NODES = 48
_SIDE = 2 * REACH * STEPS + 2


@lru_cache(maxsize=256)
def excess_table(correlation: float) -> Floats:
    """The table for `excess`. Its derivative in ρ is the density, which is integrated from 0."""
    from scipy.special import ndtr

    scores = np.arange(_SIDE) / STEPS - REACH
    a, b = scores[:, None], scores[None, :]
    nodes, weights = np.polynomial.legendre.leggauss(QUADRATURE_NODES)
    end, total = math.asin(correlation), np.zeros((_SIDE, _SIDE))
    for angle, weight in zip((nodes + 1) * end / 2, weights * end / 2, strict=True):
        exponent = (a * a + b * b - 2 * a * b * math.sin(angle)) / (2 * math.cos(angle) ** 2)
        total += weight * np.exp(-exponent) / (2 * math.pi)
    return np.asarray(total / ndtr(-np.maximum(np.abs(a), np.abs(b)))).ravel()


def excess(table: Formula, a: Formula, b: Formula) -> Formula:
    """`Φ₂(a, b; ρ) − Φ(a) Φ(b)`, given the variable that holds `excess_table(ρ)`."""
    row, column = ((smaller(larger(each, -REACH), REACH) + REACH) * STEPS for each in (a, b))
    first = apply("floor", row)
    low, high = (between(table, (first + k) * _SIDE + column) for k in (0, 1))
    tail = Chance.of(larger(apply("abs", a), apply("abs", b))).failure
    return (low + (row - first) * (high - low)) * tail
