"""What lies between a controller's choice and the plant: a limit on its rate, and a delay."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np

from .._arrays import Floats, as_count, as_vector
from .._errors import ProblemError
from .._formula.graph import Formula, apply, clamped, constant, evaluate, variables
from .._limits import MAX_DIMENSION, check_limit
from .inputs import InputSet

# A change may pass the rate by this share, which is rounding.
ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Actuator:
    """It holds the inputs that were chosen and have yet to act, the oldest first.

    With a rate and no delay, it holds the last one. At step 0 they are all `initial`.
    """

    inputs: InputSet
    delay: int
    rate: Floats | None
    initial: Floats

    @classmethod
    def of(cls, inputs: InputSet, delay: Any, rate: Any, initial: Any) -> Actuator | None:
        """The actuator that a problem states, or None if inputs act at once and in full."""
        delay, count = as_count(delay, "inputs.delay", least=0), inputs.dimension
        check_limit(delay * count, MAX_DIMENSION, "inputs.delay", "inputs that wait to act")
        if rate is not None and ((rate := _each(rate, "inputs.rate", count, True)) <= 0).any():
            raise ProblemError(f"inputs.rate has {rate.min():g}, but must be above 0")
        if initial is not None:
            initial = _each(initial, "inputs.initial", count)
            if not inputs.holds(initial[None])[0]:
                raise ProblemError(
                    f"inputs.initial is {initial.tolist()}, but must be an allowed input"
                )
        if not delay and rate is None:
            return None
        if not count:
            raise ProblemError("the system has no input, so it can have no delay and no rate")
        return cls(inputs, delay, rate, _nearest_to_zero(inputs) if initial is None else initial)

    @cached_property
    def start(self) -> Floats:
        """What it holds at step 0."""
        return np.tile(self.initial, max(self.delay, 1))

    @property
    def is_box(self) -> bool:
        """Whether each input has a range of its own."""
        return self.inputs.polytope is not None and self.inputs.polytope.is_box

    def step(
        self, chosen: Sequence[Formula], held: Sequence[Formula], is_limited: bool = False
    ) -> tuple[tuple[Formula, ...], tuple[Formula, ...]]:
        """The input that acts now, and what is held next. Its last entries are the one taken.

        An input that `is_limited` is known to keep to the rate.
        """
        count = len(chosen)
        taken = tuple(chosen) if is_limited else self._limited(chosen, held[-count:])
        return tuple(held[:count]) if self.delay else taken, (*held[count:], *taken)

    def act(self, chosen: Floats, held: Floats) -> tuple[Floats, Floats]:
        """`step`, for each row of two arrays."""
        found = evaluate(self._formulas, u=chosen, x=held)
        return found[:, : chosen.shape[1]], found[:, chosen.shape[1] :]

    @cached_property
    def _formulas(self) -> tuple[Formula, ...]:
        acting, held = self.step(variables("u", len(self.initial)), variables("x", len(self.start)))
        return *acting, *held

    def _limited(self, chosen: Sequence[Formula], last: Sequence[Formula]) -> tuple[Formula, ...]:
        """An allowed input within the rate of the last one, on the way to the `chosen` one."""
        if self.rate is None:
            return tuple(chosen)
        rows = list(zip(chosen, last, self.rate.tolist(), strict=True))
        if self.is_box:
            return tuple(clamped(new, old - r, old + r) for new, old, r in rows)
        ratios = (apply("abs", new - old) / r for new, old, r in rows)
        excess = reduce(lambda a, b: apply("max", a, b), ratios, constant(1))
        if self.inputs.polytope is not None:
            return tuple(old + (new - old) / excess for new, old, _ in rows)
        # Nothing between two allowed inputs need be allowed, so too large a change is not made.
        return tuple(apply("if_less", excess, 1 + ROUNDING, new, old) for new, old, _ in rows)


def _nearest_to_zero(inputs: InputSet) -> Floats:
    """The least allowed input. In a curved set it may be only the least of a sample."""
    found = np.clip(np.zeros(inputs.dimension), *inputs.bounds)
    if not inputs.holds(found[None])[0]:
        found = inputs.members[np.linalg.norm(inputs.members, axis=1).argmin()]
        if (polytope := inputs.polytope) is not None and (size := np.linalg.norm(found)):
            from scipy.optimize import nnls

            # Lawson and Hanson's least distance program, in units of the nearest vertex.
            rows = -np.column_stack([polytope.A, polytope.b / size]).T
            aim = np.eye(len(rows))[-1]
            miss = rows @ nnls(rows, aim)[0] - aim
            found = -size * miss[:-1] / miss[-1]
    return np.asarray(inputs.clipped(found[None])[0])


def _each(given: Any, field: str, count: int, infinite: bool = False) -> Floats:
    vector = as_vector(given, field, infinite=infinite)
    if len(vector) != count:
        raise ProblemError(f"{field} has {len(vector)} entries, but the system has {count} inputs")
    return vector
