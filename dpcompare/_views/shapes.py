"""All that one picture shows, as plain arrays over the axes of its section."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Floats
from .._geometry.polytope import Polytope
from .._methods.description import SetKind
from .._model.problem import Problem
from .._study.raster import Raster
from .._study.section import Section
from .landmarks import Landmark

MARGIN = 0.06
# The view takes in the safe set and the marks, unless that makes it about this many times as wide.
TOO_WIDE = 5.0
# Where the sets give no width to go by, a mark this far off is still shown.
FARTHEST = 1e100

Window = tuple[Floats, Floats]


@dataclass(frozen=True, eq=False)
class Leg:
    """The parts of some runs that share a controller and a mode of the task.

    A row of `points` is a state and then its step, and a row of NaN is a break in the line.
    """

    title: str
    points: Floats
    mode: int
    mode_title: str


@dataclass(frozen=True, eq=False)
class Shapes:
    """`outlines` has the loops of the problem's own sets, and `sets` those of the methods' sets.

    In the plane, a loop runs anticlockwise round a part of a set, or clockwise round a hole. On a
    line, it is the two ends of an interval.

    `regions` and `rasters` hold all those sets as they were cut, by key. `probability` is for the
    contours, and is NaN where a run has ended. `states` are rows of the report's `at`, of `asked`.
    """

    problem: Problem
    section: Section
    window: Window
    outlines: dict[Landmark, list[Floats]]
    sets: dict[SetKind, list[Floats]]
    regions: dict[str, Polytope]
    rasters: dict[str, Raster]
    probability: Raster | None
    legs: Sequence[Leg] = ()
    states: Sequence[Mapping[str, Any]] = ()
    asked: int = 0


def window_around(found: Floats, walls: Floats, marks: Floats) -> Window:
    """The corners of a view of the points `found`, with such `walls` and `marks` as are near."""
    sides = []
    for axis in range(found.shape[1]):
        near, far = (each[np.isfinite(each)] for each in (found[:, axis], walls[:, axis]))
        both = np.concatenate([near, far])
        if len(near) and 0 < TOO_WIDE * np.ptp(near) < np.ptp(both):
            both = near
        low, high = (both.min(), both.max()) if len(both) else (0.0, 0.0)
        reach = TOO_WIDE * (high - low) or FARTHEST
        close = marks[(low - reach <= marks[:, axis]) & (marks[:, axis] <= high + reach), axis]
        low, high = close.min(initial=low), close.max(initial=high)
        margin = MARGIN * (high - low) or MARGIN * abs(low) or 1.0
        sides.append((low - margin, high + margin))
    lower, upper = np.array(sides).T
    return lower, upper
