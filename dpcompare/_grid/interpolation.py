"""Formulas that read an array over a grid at any point.

The grid's numbers are variables, which `bindings_of` fills in. So one compiled formula serves every
grid with the same order of axes.
"""

import itertools
import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

from .._formula.graph import Formula, Operand, apply, constant, variable
from .lattice import GHOSTS, Grid

# With more axes than this, curvature is read from the nearest row, not from all that surround it.
MOST_BLENDED_AXES = 4


def larger(a: Operand, b: Operand) -> Formula:
    """The larger of two values, or `b` if `a` is NaN. It is one instruction, unlike `max`."""
    return apply("if_less", b, a, a, b)


def smaller(a: Operand, b: Operand) -> Formula:
    """The smaller of two values, or `b` if `a` is NaN."""
    return apply("if_less", a, b, a, b)


def tamed(a: Formula, b: Formula) -> tuple[Formula, Formula]:
    """Two neighbouring differences of z-scores, neither of which rises far past the other's size.

    Where a risk ends, scores leap up. A curve through that leap would dip beside it, and the dip
    would pass for a risk at the next step.
    """
    return smaller(a, 2 * apply("abs", b) + 0.5), smaller(b, 2 * apply("abs", a) + 0.5)


def wrapped(value: Formula, low: Operand, period: Operand) -> Formula:
    """`value`, moved by whole periods into the one that starts at `low`."""
    return value - period * apply("floor", (value - low) * (1 / constant(period)))


def look_up(table: Formula, index: Operand) -> Formula:
    """One entry of a flat array."""
    return apply("lookup", table, index)


def between(table: Formula, position: Formula) -> Formula:
    """Linear interpolation in a flat array, at a position that is before its last entry."""
    index = apply("floor", position)
    return _blend(look_up(table, index), look_up(table, index + 1), position - index)


class Axes(NamedTuple):
    """What a formula needs to know of a grid: the state on each axis, and whether it wraps."""

    order: tuple[int, ...]
    periodic: tuple[bool, ...]

    @classmethod
    def of(cls, grid: Grid) -> "Axes":
        """The axes of a grid."""
        return cls(tuple(grid.order.tolist()), tuple(map(bool, grid.periods)))


def bindings_of(window: Grid) -> dict[str, list[float]]:
    """The numbers of a grid. A periodic axis holds one period, between its ghost nodes."""
    return {
        "scale": (1 / window.spacing).tolist(),
        "first": window.first.tolist(),
        "count": list(map(float, window.shape)),
        "stride": [float(math.prod(window.shape[a + 1 :])) for a in range(len(window.shape))],
    }


def position_on(axis: int, value: Formula) -> Formula:
    """How many cells past the first node of an axis a value lies."""
    return (value - variable("first", axis)) * variable("scale", axis)


class Place:
    """Where a point lies among the nodes of a grid. One off the grid is moved onto its edge.

    `overshoot` is how far it was moved, in cells. It is NaN for a point that is.
    """

    def __init__(self, point: Sequence[Formula], axes: Axes) -> None:
        self._cells, self._shares, self.overshoot = [], [], constant(0)
        last = len(axes.order) - 1
        self._strides = [*(variable("stride", axis) for axis in range(last)), constant(1)]
        for axis, (state, is_periodic) in enumerate(zip(*axes, strict=True)):
            count, position = variable("count", axis), position_on(axis, point[state])
            if is_periodic:
                position = wrapped(position, GHOSTS - 0.5, count - 2 * GHOSTS)
            inside = smaller(larger(position, 0), (count - 1) * (1 - 2.0**-52))
            self.overshoot += apply("abs", position - inside)
            self._cells.append(apply("floor", inside))
            self._shares.append(inside - self._cells[-1])
        self._start = sum(map(Formula.__mul__, self._cells, self._strides), constant(0))

    def linear(self, table: Formula) -> Formula:
        """Multilinear interpolation."""
        return _blended(self._corners(table, self._start), self._shares)

    def cubic(self, table: Formula) -> Formula:
        """The same, bent by a cubic along each axis, and kept within the range of the corners."""
        corners = self._corners(table, self._start)
        value = self.linear(table) + sum(self._bend(table, a) for a in range(len(self._cells)))
        return smaller(larger(value, reduce(smaller, corners)), reduce(larger, corners))

    def _bend(self, table: Formula, axis: int) -> Formula:
        cell, share, stride = self._cells[axis], self._shares[axis], self._strides[axis]
        has_before = apply("if_less", cell, 1, 0, 1)
        has_after = apply("if_less", cell, variable("count", axis) - 2, 1, 0)
        start, others = self._start, [a for a in range(len(self._cells)) if a != axis]
        if len(self._cells) > MOST_BLENDED_AXES:
            start += sum(
                apply("if_less", self._shares[a], 0.5, 0, self._strides[a]) for a in others
            )
            others = []
        shares = [self._shares[a] for a in others]
        before, low, high, after = (
            _blended(self._corners(table, first, others, shift), shares)
            for first, shift in (
                (start - has_before * stride, constant(0)),
                (start, constant(0)),
                (start, stride),
                (start + has_after * stride, stride),
            )
        )
        at_low, at_high = tamed(
            has_before * (before - 2 * low + high), has_after * (low - 2 * high + after)
        )
        return share * (share - 1) * ((2 - share) * at_low + (1 + share) * at_high) * (1 / 6)

    def _corners(
        self, table: Formula, start: Formula, axes: Sequence[int] | None = None, shift: Operand = 0
    ) -> list[Formula]:
        """The entries at the corners that `axes` span. The last axis changes fastest."""
        corners = []
        spanned = range(len(self._cells)) if axes is None else axes
        for sides in itertools.product((0, 1), repeat=len(spanned)):
            steps = [
                constant(shift),
                *(self._strides[a] for a in itertools.compress(spanned, sides)),
            ]
            # What all lanes share comes second, and a step of 1 last, as the compiler looks for.
            shared = sum((step for step in steps if step is not constant(1)), constant(0))
            corners.append(look_up(table, start + shared + steps.count(constant(1))))
        return corners


def _blend(low: Formula, high: Formula, share: Formula) -> Formula:
    return low + share * (high - low)


def _blended(corners: Sequence[Formula], shares: Sequence[Formula]) -> Formula:
    for share in reversed(shares):
        corners = [_blend(corners[i], corners[i + 1], share) for i in range(0, len(corners), 2)]
    return corners[0]
