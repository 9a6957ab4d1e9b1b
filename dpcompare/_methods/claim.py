"""The sets that a solution gives, in the one form that checks, reports and plots read."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Bools, Floats
from .._geometry.region import Region
from .description import SetKind


@dataclass(frozen=True, eq=False)
class Claim(ABC):
    """A set of states that the solution of `method` gives."""

    method: str
    kind: SetKind

    @abstractmethod
    def read(self, points: Floats) -> Any:
        """What the solution says of each state: a probability, or whether it is in the set."""

    @abstractmethod
    def holds(self, readings: Any) -> Bools:
        """Which results of `read` put their states in the set."""

    def contains(self, points: Floats) -> Bools:
        """Which states are in the set."""
        return self.holds(self.read(points))

    @abstractmethod
    def volume(self) -> float | None:
        """The set's length, area or volume, or None if that is too costly to find."""

    @abstractmethod
    def bounds(self) -> tuple[Floats, Floats]:
        """The corners of a box around the set."""


@dataclass(frozen=True, eq=False)
class FieldClaim(Claim):
    """The states where `field` reaches `level`. Outside `box` it is 0."""

    field: Callable[[Floats], Any]
    level: float
    box: tuple[Floats, Floats]
    measure: Callable[[], float]

    def read(self, points: Floats) -> Any:
        return self.field(points)

    def holds(self, readings: Floats) -> Bools:
        return readings >= self.level

    def volume(self) -> float:
        return self.measure()

    def bounds(self) -> tuple[Floats, Floats]:
        return self.box


@dataclass(frozen=True, eq=False)
class SampledClaim(FieldClaim):
    """A field that is simulated at each state. It is rough, and `value` takes more runs.

    Ask about no more of `count` states than `affordable(count)`, unless the user did.
    """

    value: Callable[[Floats], Any]
    affordable: Callable[[int], int]

    def read(self, points: Floats) -> Any:
        return self.value(points)

    def contains(self, points: Floats) -> Bools:
        return self.holds(self.field(points))


@dataclass(frozen=True, eq=False)
class ConvexClaim(Claim):
    """A convex region. Its volume is found in at most `most_axes` axes."""

    region: Region
    most_axes: int

    def read(self, points: Floats) -> Any:
        return self.region.contains(points)

    def holds(self, readings: Bools) -> Bools:
        return readings

    def volume(self) -> float | None:
        affordable = self.region.dimension <= self.most_axes or self.region.is_empty
        return self.region.volume if affordable else None

    def bounds(self) -> tuple[Floats, Floats]:
        axes = np.eye(self.region.dimension)
        return -self.region.support(-axes), self.region.support(axes)
