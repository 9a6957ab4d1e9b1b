"""A set that holds no values: each state is simulated when it is asked about."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Bools, Floats, as_points, spread_points, unbatch
from ..._errors import LimitError
from ..._model.problem import Problem
from ..claim import Claim, SampledClaim
from ..description import SetKind
from ..notes import Note
from ..solution import Solution
from .widening import LEAST_RISK, extrapolated, level_of

# The fewest states that a question about many may have, at an effort of 1.
FEWEST_STATES = 100
# The standard error at which a value's runs stop.
VALUE_ERROR = 0.0015
# The volume comes from this many states.
VOLUME_STATES = 4096
# Sizes and pictures ask about the same states again, so this many results are remembered.
REMEMBERED = 50_000


@dataclass(frozen=True, eq=False, repr=False)
class SampledSolution(Solution):
    """Internal. Its runs show `beta` under `scale` times the noise, in `work` ns for a state."""

    problem: Problem
    beta: float
    scale: float
    effort: float
    work: float
    _known: dict[bytes, float] = field(default_factory=dict, init=False)

    kind: ClassVar[SetKind]
    queries_work: ClassVar[float]
    """Rough nanoseconds for one question about many states, at an effort of 1."""

    @abstractmethod
    def _settle(self, states: Floats) -> tuple[Floats, Bools]:
        """The share of successes from just the runs that settle each state, and the verdict."""

    @abstractmethod
    def _shares(self, states: Floats) -> Floats:
        """The shares of successes, to about `VALUE_ERROR`."""

    def contains(self, points: ArrayLike) -> Any:
        """Whether each state is in the set. The answer does not depend on the other states."""
        states, single = as_points(points, self.problem.dimension)
        return unbatch(self.rough_value(states) >= level_of(self.problem), single)

    def value(self, points: ArrayLike) -> Any:
        """The estimated probability of success from each state."""
        states, single = as_points(points, self.problem.dimension)
        won, going = self.problem.status(states, 0)
        values = won.astype(np.float64)
        values[going] = extrapolated(self.problem, self.beta, self._shares(states[going]))
        return unbatch(values, single)

    def rough_value(self, states: Floats) -> Floats:
        """Internal. `value` from just the runs that settle a state. Only the set reaches β."""
        won, going = self.problem.status(states, 0)
        keys = [state.tobytes() for state in states[going]]
        values, found = won.astype(np.float64), np.array([self._known.get(k, np.nan) for k in keys])
        new, level = np.isnan(found), level_of(self.problem)
        shares, inside = self._settle(states[going][new])
        rough = extrapolated(self.problem, self.beta, shares)
        found[new] = np.where(inside, rough.clip(level), rough.clip(0, np.nextafter(level, 0)))
        if len(self._known) + new.sum() <= REMEMBERED:
            self._known.update(zip(keys, found.tolist(), strict=True))
        values[going] = found
        return values

    def affordable(self, count: int) -> int:
        """Internal. `count`, or fewer if settling so many states would take many seconds."""
        fewest = FEWEST_STATES * max(self.effort, 0.25)
        return min(count, int(max(self.effort * self.queries_work / self.work, fewest)))

    @cached_property
    def volume(self) -> float:
        """The set's volume, from evenly spread states."""
        lower, upper = self.problem.safe_set(0).bounds
        if (lower > upper).any():
            return 0.0
        if not np.isfinite([lower, upper]).all():
            raise LimitError(f"{self.kind.noun} has a volume only in a bounded safe set")
        points = lower + spread_points(self.affordable(VOLUME_STATES), len(lower)) * (upper - lower)
        return float(self.contains(points).mean() * np.prod(upper - lower))

    @cached_property
    def notes(self) -> tuple[Note, ...]:
        """Internal. What `note` says, as codes."""
        notes = []
        if self.problem.beta > level_of(self.problem):
            wording = "No simulation can show that nothing fails, so a risk of {risk:g} is allowed."
            notes.append(Note("certainty", wording, risk=LEAST_RISK))
        if self.beta != self.problem.beta:
            wording = (
                "So small a risk takes too many runs to count, so this set is extrapolated: it is "
                "where the risk is at most {risk:.2g} under {scale:.3g} times the noise. That is "
                "usually cautious, but misses a way to fail that wider noise makes no likelier. "
                "Check single states with estimate_risk."
            )
            notes.append(Note("extrapolated", wording, risk=1 - self.beta, scale=self.scale))
        return (*notes, *self._own_notes())

    def _own_notes(self) -> list[Note]:
        return []

    @property
    def claims(self) -> list[Claim]:
        """Internal. The set that it gives."""
        level, box = level_of(self.problem), self.problem.safe_set(0).bounds
        as_field = self.rough_value, level, box, lambda: self.volume
        return [SampledClaim(self.kind.key, self.kind, *as_field, self.value, self.affordable)]
