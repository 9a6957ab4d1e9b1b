"""Affine enclosures: on a box, a formula is a plane plus a remainder of proved size.

Where the formula is smooth, the remainder falls with the square of the box's width. At a kink it
falls with the width, and at a jump it is half the jump.
"""

from collections.abc import Collection, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ..._formula.enclosure import TINY, Interval, exactly, may_jump, range_of, ranges
from ..._formula.graph import Formula, apply, derivatives, fold, variables

# A variable's family and index.
Name = tuple[str, int]

# Covers the rounding in the few sums and products behind each number of a form.
ROUNDING = 2.0**-48


class AffineForm(NamedTuple):
    """The value is in `range`, and within `remainder` of `centre + Σ slopes[v] · t[v]`.

    `t[v]` runs from −1 to 1 as the variable `v` crosses its side of the box. Where a part of the
    formula may be undefined or may overflow, the range is NaN and the remainder infinite.
    """

    range: Interval
    centre: Any
    slopes: dict[Name, Any]
    remainder: Any

    @property
    def radius(self) -> Any:
        """How far the plane and its remainder reach from the centre."""
        return sum(map(abs, self.slopes.values()), self.remainder)


def forms(formulas: Sequence[Formula], box: Mapping[str, Sequence[Interval]]) -> list[AffineForm]:
    """The enclosure of each formula, from a finite interval for each variable of each family."""

    def visit(node: Formula, *arguments: AffineForm) -> AffineForm:
        if node.operation == "constant":
            return AffineForm(exactly(node.value), np.float64(node.value), {}, np.float64(0))
        if node.operation == "variable":
            side = box[node.value[0]][node.value[1]]
            centre, radius = middle(side)
            return AffineForm(side, centre, {node.value: radius}, np.zeros_like(radius))
        return _apply(node.operation, arguments)

    with np.errstate(all="ignore"):
        return fold(formulas, visit)


def middle(side: Interval) -> tuple[Any, Any]:
    """A centre and a radius whose interval holds `side`."""
    centre = side.low / 2 + side.high / 2
    return centre, np.maximum(side.high - centre, centre - side.low) * (1 + ROUNDING)


def bent_by(formulas: Sequence[Formula], fixed: Collection[Name] = ()) -> set[Name]:
    """The variables in which some formula is not affine. Only their sides need to be short.

    The `fixed` variables count as numbers.
    """
    bent: set[Name] = set()

    def visit(node: Formula, *arguments: set[Name]) -> set[Name]:
        if node.operation == "variable":
            return set() if node.value in fixed else {node.value}
        names = set().union(*arguments)
        if not (
            node.operation in ("add", "subtract", "negative")
            or (node.operation == "multiply" and not all(arguments))
            or (node.operation == "divide" and not arguments[1])
        ):
            bent.update(names)
        return names

    fold(formulas, visit)
    return bent


def _apply(operation: str, arguments: Sequence[AffineForm]) -> AffineForm:
    """The plane from the mean value theorem, or the plain range where that is the narrower."""
    sides = [each.range for each in arguments]
    whole = range_of(operation, *sides)
    weights = _weights(operation, arguments)
    centre, slopes, remainder = (
        _mean_value(operation, arguments) if weights is None else _sum(weights, arguments)
    )
    flat_centre, flat_remainder = middle(whole)
    known = np.isfinite(flat_remainder)
    sloped = known & (remainder < flat_remainder) & ~may_jump(operation, *sides)
    if not sloped.all():
        centre = np.where(sloped, centre, np.where(known, flat_centre, 0.0))
        remainder = np.where(sloped, remainder, np.where(known, flat_remainder, np.inf))
        slopes = {name: np.where(sloped, slope, 0.0) for name, slope in slopes.items()}
    # The plane knows which terms cancel, and the range does not.
    reach = AffineForm(whole, centre, slopes, remainder).radius * (1 + ROUNDING) + ROUNDING * abs(
        centre
    )
    reach = np.where(known, reach, np.nan)
    narrowed = np.maximum(whole.low, centre - reach), np.minimum(whole.high, centre + reach)
    return AffineForm(Interval(*narrowed), centre, slopes, remainder)


def _weights(operation: str, arguments: Sequence[AffineForm]) -> Sequence[Any] | None:
    """The weight of each argument, if the operation is a weighted sum of them."""
    if operation == "multiply":
        for place, each in enumerate(arguments):
            if each.range.low is each.range.high and not each.slopes:
                return (0.0, each.range.low) if place == 0 else (each.range.low, 0.0)
    return {"add": (1.0, 1.0), "subtract": (1.0, -1.0), "negative": (-1.0,)}.get(operation)


def _sum(
    weights: Sequence[Any], arguments: Sequence[AffineForm]
) -> tuple[Any, dict[Name, Any], Any]:
    centre = remainder = size = np.float64(0)
    slopes: dict[Name, Any] = {}
    for weight, argument in zip(weights, arguments, strict=True):
        centre = centre + weight * argument.centre
        for name, each in argument.slopes.items():
            slopes[name] = slopes.get(name, 0.0) + weight * each
        remainder = remainder + abs(weight) * argument.remainder
        size = size + abs(weight) * (abs(argument.centre) + argument.radius)
    return centre, slopes, remainder + ROUNDING * size + TINY


def _mean_value(
    operation: str, arguments: Sequence[AffineForm]
) -> tuple[Any, dict[Name, Any], Any]:
    """Move one argument at a time from a point of its range, at a slope that is enclosed."""
    points = [np.clip(each.centre, *each.range) for each in arguments]
    at = list(map(exactly, points))
    centre, remainder = middle(range_of(operation, *at))
    slopes: dict[Name, Any] = {}
    size = abs(centre)
    for place, (argument, point) in enumerate(zip(arguments, points, strict=True)):
        at[place] = argument.range
        low, high = argument.range
        if np.all(low == high):
            continue
        slope, doubt = middle(ranges([_partial(operation, len(at), place)], {"a": at})[0])
        centre = centre + slope * (argument.centre - point)
        for name, each in argument.slopes.items():
            slopes[name] = slopes.get(name, 0.0) + slope * each
        distance = np.maximum(high - point, point - low)
        remainder = remainder + abs(slope) * argument.remainder + doubt * distance
        size = size + abs(slope) * (abs(argument.centre - point) + argument.radius)
    return centre, slopes, remainder + ROUNDING * (size + remainder) + TINY


@cache
def _partial(operation: str, count: int, place: int) -> Formula:
    arguments = variables("a", count)
    return derivatives([apply(operation, *arguments)], arguments[place])[0]
