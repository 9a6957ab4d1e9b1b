"""Boxes as an interval for each state, or None if empty.

They are tuples of plain numbers, which compare by value and cost far less than tiny arrays do.
"""

import math
from collections.abc import Iterable

from .._arrays import Floats

Sides = tuple[tuple[float, float], ...]
Box = Sides | None

# As good as infinite, with room left to compute.
FAR = 1e100


def sides_of(corners: Floats | tuple[Floats, Floats]) -> Sides:
    """The intervals between a lower and an upper corner."""
    return tuple(zip(corners[0].tolist(), corners[1].tolist(), strict=True))


def around(points: Floats) -> Sides:
    """The least box that holds the points, which lie along the last axis."""
    points = points.reshape(-1, points.shape[-1])
    return sides_of((points.min(axis=0), points.max(axis=0)))


def nonempty(sides: Iterable[tuple[float, float]]) -> Box:
    """The box with these sides, or None if one of them is empty."""
    box = tuple(sides)
    return None if any(low > high for low, high in box) else box


def is_finite(box: Sides) -> bool:
    """Whether every side has both its ends."""
    return all(high - low < math.inf for low, high in box)


def overlap(one: Box, other: Box) -> Box:
    """The box that two boxes share."""
    if one is None or other is None:
        return None
    return nonempty([(max(a, c), min(b, d)) for (a, b), (c, d) in zip(one, other, strict=True)])


def hull(one: Box, other: Box) -> Box:
    """The least box that holds two boxes."""
    if one is None or other is None:
        return one or other
    return tuple([(min(a, c), max(b, d)) for (a, b), (c, d) in zip(one, other, strict=True)])


def plus(one: Sides, other: Sides) -> Sides:
    """Every sum of a point of each."""
    return tuple([(a + c, b + d) for (a, b), (c, d) in zip(one, other, strict=True)])


def minus(one: Sides, other: Sides) -> Sides:
    """Every point of the first, less a point of the second."""
    return tuple([(a - d, b - c) for (a, b), (c, d) in zip(one, other, strict=True)])


def mapped(matrix: Floats, box: Sides) -> Sides:
    """The least box around the image of a finite box."""
    sides = []
    for row in matrix.tolist():
        least = most = 0.0
        for entry, (low, high) in zip(row, box, strict=True):
            least += entry * (low if entry > 0 else high)
            most += entry * (high if entry > 0 else low)
        sides.append((least, most))
    return tuple(sides)
