"""Values in the dynamics that the controller neither chooses nor sees.

An *uncertain* value lies in a range, and is the worst there at every step. A *random* one is drawn
afresh at every step. The system takes both as further inputs, after the controller's own: first the
uncertain values, and then the random ones. So no kind of dynamics has a case for them.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import Floats, as_number, as_vector, spread_points
from .._errors import ProblemError
from .._formula.graph import variables, variables_in
from .._formula.scope import define
from .._geometry.boxes import Bounds
from .._messages import quoted
from .dynamics.nonlinear import NonlinearSystem
from .dynamics.rewired import rewired
from .dynamics.system import System
from .inputs import InputSet
from .noise import Independent, Noise
from .noise.families import axis_of

# The box of a random value leaves out this much of it on each side.
TAIL = 1e-9
# Simulation holds the uncertain values at no more than this many points of their box.
MOST_HELD = 17
# The inputs and hidden values that stand for all of them.
MEMBERS = 512


@dataclass(frozen=True, eq=False)
class Hidden:
    """`ranges` has a row for each uncertain value: its least, its most and its nominal value."""

    names: tuple[str, ...] = ()
    ranges: Floats = field(default_factory=lambda: np.empty((0, 3)))
    draws: Independent | None = None

    @classmethod
    def of(cls, uncertain: object, random: object, constants: Mapping[str, float]) -> Hidden:
        """The values that a problem states. `constants` may hold their nominal values."""
        ranges = define({} if uncertain is None else uncertain, "uncertain", {}, lambda v, *_: v)
        drawn = define({} if random is None else random, "random", {}, lambda v, *_: v)
        for name in ranges.keys() & drawn.keys():
            raise ProblemError(f"{quoted(name)} is both uncertain and random; remove one of them")
        first = list(uncertain) if isinstance(uncertain, Mapping) else []
        second = list(random) if isinstance(random, Mapping) else []
        rows = [_range(ranges[name], f"uncertain.{name}", constants.get(name)) for name in first]
        for name in second:
            axis_of(drawn[name], f"random.{name}")
        draws = Independent([drawn[name] for name in second]) if second else None
        return cls((*first, *second), np.reshape(rows, (-1, 3)), draws)

    @property
    def uncertain(self) -> int:
        """How many values are uncertain."""
        return len(self.ranges)

    @property
    def random(self) -> int:
        """How many are random."""
        return len(self.names) - self.uncertain

    @property
    def features(self) -> frozenset[str]:
        """The keys of `FEATURES` that the random values bring."""
        if self.draws is None:
            return frozenset()
        kinds = ("continuous_draws" if each is None else "discrete_draws" for each in self.outcomes)
        return frozenset(kinds)

    @cached_property
    def outcomes(self) -> list[tuple[Floats, Floats] | None]:
        """For each random value that takes only a few values: those, and their probabilities."""
        return [self.draws.outcomes(axis) for axis in range(self.random)] if self.draws else []

    @cached_property
    def box(self) -> Floats:
        """The lower and the upper corner of all values, but for the tails of continuous draws."""
        ends = np.array(self.draws.span(TAIL)) if self.draws else np.empty((2, 0))
        for axis, outcomes in enumerate(self.outcomes):
            if outcomes is not None:  # The proved bounds count on even the rarest of these.
                ends[:, axis] = outcomes[0].min(), outcomes[0].max()
        return np.hstack([self.ranges[:, :2].T, ends])

    @cached_property
    def nominal(self) -> Floats:
        """The nominal uncertain values, and the means of the random ones."""
        return np.append(self.ranges[:, 2], self.draws.points.mean(axis=0) if self.draws else [])

    @cached_property
    def sizes(self) -> Floats:
        """About how far each value strays from `nominal`."""
        reach = np.abs(self.ranges[:, :2] - self.ranges[:, 2:]).max(axis=1, initial=0)
        return np.append(reach, self.draws.widths if self.draws else [])

    @cached_property
    def held_cases(self) -> Floats:
        """The uncertain values at which simulation holds them: the corners, and some between."""
        lower, upper, count = *self.ranges[:, :2].T, self.uncertain
        if not count:
            return np.empty((1, 0))
        if 2**count < MOST_HELD:
            ticks = np.linspace(0, 1, {1: 5, 2: 3}.get(count, 2))
            shares = np.array(list(itertools.product(ticks, repeat=count)))
            shares = shares[np.argsort(-np.abs(shares - 0.5).sum(axis=1), kind="stable")]
        else:
            half = np.vstack([np.zeros(count), spread_points(MOST_HELD // 2 - 1, count).round()])
            shares = np.vstack([half, 1 - half])
        cases = np.vstack([lower + shares * (upper - lower), self.ranges[:, 2]])
        return cases[np.sort(np.unique(cases, axis=0, return_index=True)[1])]

    def holding(self, values: Mapping[str, float] | Floats) -> Hidden:
        """The same, with other nominal values. Those that are not named stay as they are."""
        ranges, names = self.ranges.copy(), self.names[: self.uncertain]
        if isinstance(values, np.ndarray):
            values = dict(zip(names, values.tolist(), strict=True))
        if not isinstance(values, Mapping):
            raise ProblemError(f"uncertain is {quoted(values)}, but must map names to numbers")
        for name, value in values.items():
            if name not in names:
                known = f"the uncertain values are {', '.join(names)}" if names else "it has none"
                raise ProblemError(f"{quoted(name)} is not uncertain in this problem: {known}")
            ranges[names.index(name), 2] = as_number(value, f"uncertain[{name!r}]")
        return replace(self, ranges=ranges)

    def filled(self, inputs: Floats, width: int, draws: Floats) -> Floats:
        """All `width` of a system's inputs. Uncertain values that `inputs` lacks are nominal."""
        if inputs.shape[1] == width:
            return inputs
        if inputs.shape[1] + self.random < width:
            inputs = np.hstack([inputs, np.tile(self.ranges[:, 2], (len(inputs), 1))])
        return np.hstack([inputs, draws])


def taking_hidden(system: System, inputs: int, names: tuple[str, ...]) -> System:
    """A system of so many `inputs` as one that takes the hidden values too, if it does not yet."""
    own = getattr(system, "expressions", None)
    if isinstance(system, NonlinearSystem) and own and own.scope.inputs == inputs:
        return system.with_hidden(names)
    if names and system.inputs == inputs:
        return rewired(system, inputs + len(names), variables("u", inputs))
    return system


def require_used(hidden: Hidden, systems: Sequence[System], noise: Noise) -> None:
    """Refuse a hidden value on which nothing depends. Its name is then most likely misspelt."""
    rates = [(getattr(each, "expressions", None) or each).formulas for each in systems]
    if any(each is None for each in (*rates, noise.deviation_formulas)):
        return
    used = variables_in(f for each in (*rates, noise.deviation_formulas) for f in each or ())
    for place, name in enumerate(hidden.names):
        if ("u", systems[0].inputs - len(hidden.names) + place) not in used:
            raise ProblemError(
                f"{'uncertain' if place < hidden.uncertain else 'random'}.{name} is used by "
                "neither the system nor the noise's deviations. Expressions use it by its name; "
                "any other system in Python takes it as a further input"
            )


def _range(given: Any, field: str, nominal: float | None) -> list[float]:
    numbers = as_vector(given, field).tolist()
    if len(numbers) not in (2, 3) or numbers[0] > numbers[1]:
        raise ProblemError(f"{field} is {numbers}, but must be its least value and its most")
    low, high, usual = [*numbers, sum(numbers) / 2 if nominal is None else float(nominal)][:3]
    if not low <= usual <= high:
        raise ProblemError(
            f"{field} is from {low:g} to {high:g}, which leaves out its nominal value, {usual:g}"
        )
    return [low, high, usual]


class PlantInputs(InputSet):
    """All that the system takes: an allowed input, and then the hidden values.

    It serves to find where the system can go. It has a box and members, but no pieces.
    """

    def __init__(self, inputs: InputSet, hidden: Hidden) -> None:
        super().__init__(inputs.dimension + len(hidden.names), ())
        self._inputs, self._hidden = inputs, hidden

    @cached_property
    def bounds(self) -> Bounds:
        lower, upper = np.hstack([self._inputs.bounds, self._hidden.box])
        return lower, upper

    @cached_property
    def members(self) -> Floats:
        return self.spread(spread_points(MEMBERS, 1)[:, 0])

    def spread(self, shares: Floats) -> Floats:
        hidden, count = self._hidden, len(shares)
        # Stretched and cut back, so that many lie on the ends of the ranges.
        levels = np.clip(
            2 * np.random.default_rng(0).random((count, len(hidden.names))) - 0.5, 0, 1
        )
        values = hidden.box[0] + levels * (hidden.box[1] - hidden.box[0])
        for axis, outcomes in enumerate(hidden.outcomes, hidden.uncertain):
            if outcomes is not None:
                values[:, axis] = outcomes[0][
                    np.rint(levels[:, axis] * (len(outcomes[0]) - 1)).astype(int)
                ]
        return np.hstack([self._inputs.spread(shares), values])
