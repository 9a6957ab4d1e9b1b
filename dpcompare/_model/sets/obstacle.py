"""Obstacles that come and go."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ..._arrays import as_count
from ..._errors import ProblemError
from ..._geometry.polytope import Polytope
from .state_set import StateSet, checked_set


@dataclass(frozen=True, eq=False)
class Obstacle:
    """A `region` to avoid from the first of its two `steps` to the last, inclusive.

    The last may be `math.inf`.
    """

    region: Polytope | StateSet
    steps: Sequence[float]

    def __post_init__(self) -> None:
        if not hasattr(self.steps, "__len__") or len(self.steps) != 2:
            raise ProblemError(
                f"steps is {self.steps!r}, but must be the first step and the last, as in [1, 3]"
            )
        first, last = as_count(self.steps[0], "steps[0]", least=0), self.steps[1]
        last = math.inf if last == math.inf else as_count(last, "steps[1]", least=first)
        object.__setattr__(self, "region", checked_set(self.region, "region", None))
        object.__setattr__(self, "steps", (first, last))


def checked_obstacle(given: object, field: str, states: int) -> Obstacle | Polytope | StateSet:
    """An entry of `avoid` with `states` axes."""
    region = checked_set(given.region if isinstance(given, Obstacle) else given, field, states)
    return given if isinstance(given, Obstacle) else region
