"""The integral of a density, worked out apart from the library that gives the density."""

from collections.abc import Callable

import numpy as np

from ..._arrays import Floats

Function = Callable[[Floats], Floats]

ORDER = 8
# Each round halves the worst panels. Enough rounds reach the last bit of a jump or a spike.
ROUNDS, GUIDED_ROUNDS = 200, 40
MOST_EVALUATIONS = 400_000


def integral(
    density: Function, edges: Floats, tolerance: float, guide: Function
) -> tuple[float, float]:
    """The integral from the first of `edges` to the last, and an estimate of its error.

    Each panel gets Gauss-Legendre's rule, whole and in halves, and their difference is its error.
    `guide` is a supposed antiderivative. It only points out where to look for a narrow peak.
    """
    nodes, weights = np.polynomial.legendre.leggauss(ORDER)

    def rule(lows: Floats, highs: Floats) -> Floats:
        radii = (highs - lows) / 2
        points = (lows + radii)[:, None] + radii[:, None] * nodes
        values = density(points.ravel()).reshape(points.shape)
        # A spike is infinite at one point, which holds no mass.
        return np.asarray(radii * (np.where(values == np.inf, 0.0, values) @ weights))

    def panels(lows: Floats, highs: Floats, wholes: Floats) -> Floats:
        middles = (lows + highs) / 2
        left, right = np.split(rule(np.append(lows, middles), np.append(middles, highs)), 2)
        missed = np.abs(guide(highs) - guide(lows) - left - right)
        return np.array([lows, middles, highs, left, right, missed, np.abs(left + right - wholes)])

    table = panels(edges[:-1], edges[1:], rule(edges[:-1], edges[1:]))
    for turn in range(ROUNDS):
        errors = np.fmax(*table[-2:]) if turn < GUIDED_ROUNDS else table[-1]
        if not errors.sum() > tolerance or 4 * ORDER * len(errors) > MOST_EVALUATIONS:
            break
        worst = errors >= errors.max() / 8
        lows, middles, highs, left, right = table[:5, worst]
        halves = panels(np.append(lows, middles), np.append(middles, highs), np.append(left, right))
        table = np.hstack([table[:, ~worst], halves])
    return float((table[3] + table[4]).sum()), float(table[-1].sum())
