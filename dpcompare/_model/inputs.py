"""The inputs that a controller may choose from: a solid set, a finite one, or none at all."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Bools, Floats, as_floats, shape_text, spread_points
from .._errors import ProblemError
from .._formula.graph import Formula, apply, clamped
from .._geometry.boxes import Bounds
from .._geometry.intervals import Sides
from .._geometry.polytope import Polytope
from .._geometry.tolerances import MEMBERSHIP
from .._limits import MAX_INPUT_VALUES, check_limit
from .sets.state_set import Piece, StateSet, as_set

# Points of its bounding box that are tried to find members of a curved set.
_TRIED = 20_000
# The halvings that draw an input in to the set's edge, and the most values that formulas compare.
_HALVINGS, _MOST_COMPARED = 40, 64


class InputSet(StateSet):
    """A bounded set of inputs. As in any set, the curves call the coordinates `x`.

    `values` holds the rows of a finite set, and is None for any other.
    """

    values: Floats | None = None

    @property
    def features(self) -> frozenset[str]:
        """Internal. The keys of `FEATURES` that the set brings."""
        return frozenset({"curved_inputs"} if self.is_curved else ())

    @cached_property
    def members(self) -> Floats:
        """Internal. Allowed inputs that span the set: its vertices, its values, or a spread."""
        if self.polytope is not None:
            return self.polytope.vertices
        lower, upper = self.bounds
        tried = lower + spread_points(_TRIED, self.dimension) * (upper - lower)
        return tried[self.holds(tried)]

    @cached_property
    def middle(self) -> Floats:
        """Internal. An allowed input, well inside the set if that is convex."""
        mean: Floats = self.members.mean(axis=0)
        return mean if self.holds(mean[None])[0] else self.members[0]

    def clipped(self, wanted: Floats) -> Floats:
        """Internal. Each row, cut to the bounding box and then drawn in until it is allowed."""
        inputs = np.clip(wanted, *self.bounds)
        if (self.polytope and self.polytope.is_box) or (is_in := self.holds(inputs)).all():
            return np.asarray(inputs)
        inner, outer = np.tile(self.middle, ((~is_in).sum(), 1)), inputs[~is_in]
        for _ in range(_HALVINGS):
            between = (inner + outer) / 2
            holds = self.holds(between)[:, None]
            inner, outer = np.where(holds, between, inner), np.where(holds, outer, between)
        inputs[~is_in] = inner
        return np.asarray(inputs)

    def clipped_formulas(self, wanted: Sequence[Formula]) -> tuple[Formula, ...] | None:
        """Internal. `clipped` as formulas, if it is simple enough."""
        if self.polytope is None or not self.polytope.is_box:
            return None
        sides = zip(wanted, *(each.tolist() for each in self.bounds), strict=True)
        return tuple(clamped(each, low, high) for each, low, high in sides)

    def spread(self, shares: Floats) -> Floats:
        """Internal. An allowed input for each share from 0 to 1. Small shares give extreme ones."""
        chosen = self.members[np.arange(len(shares)) % len(self.members)]
        if self.polytope is None:
            return chosen
        return np.asarray(chosen + shares[:, None] ** 2 * (self.members.mean(axis=0) - chosen))


class FiniteInputs(InputSet):
    """A finite set of inputs, one to a row. With one input, `values` may be a flat list.

    Nothing between the values is allowed, so they also serve to switch between modes.
    """

    values: Floats

    def __init__(self, values: ArrayLike) -> None:
        rows = as_floats(values, "inputs.values")
        rows = rows.reshape(-1, 1) if rows.ndim < 2 else rows
        if rows.ndim != 2 or not len(rows):
            raise ProblemError(
                f"inputs.values is {shape_text(rows)}, but must have a row for each allowed input"
            )
        check_limit(len(rows), MAX_INPUT_VALUES, "inputs.values", "rows")
        self.dimension, self.values = rows.shape[1], rows

    @cached_property
    def pieces(self) -> tuple[Piece, ...]:  # type: ignore[override]
        """Internal. A point for each value."""
        return tuple(Piece(Polytope.box(row, row)) for row in self.values if len(row))

    @cached_property
    def bounds(self) -> Bounds:
        """Internal. The least box around the values."""
        return self.values.min(axis=0), self.values.max(axis=0)

    @property
    def polytope(self) -> None:
        """Internal. A finite set is never taken for its hull."""
        return None

    @property
    def features(self) -> frozenset[str]:
        """Internal. The keys of `FEATURES` that the set brings."""
        return frozenset({"finite_inputs" if self.dimension else "no_input"})

    @cached_property
    def members(self) -> Floats:
        """Internal. The values."""
        return self.values

    def holds(self, points: Floats) -> Bools:
        """Internal. Whether each point is one of the values, but for rounding."""
        inside = np.zeros(len(points), np.bool_)
        rounding = 2 * MEMBERSHIP * np.abs(self.values).max(axis=0)
        for row in self.values:
            inside |= (np.abs(points - row) <= rounding).all(axis=1)
        return inside

    def clipped(self, wanted: Floats) -> Floats:
        """Internal. The nearest value to each row, or the first of those that are as near."""
        nearest, least = np.zeros(len(wanted), np.int64), np.full(len(wanted), np.inf)
        for index, row in enumerate(self.values):
            distances = self._distance(wanted.T, row)
            nearest[distances < least] = index
            least = np.minimum(least, distances)
        return self.values[nearest]

    def clipped_formulas(self, wanted: Sequence[Formula]) -> tuple[Formula, ...] | None:
        """Internal. `clipped` as formulas, if the values are few."""
        if len(self.values) > _MOST_COMPARED:
            return None
        least = self._distance(wanted, self.values[0])
        # The last term lets an undefined law stay undefined.
        nearest = [value + apply("min", 0, least) for value in self.values[0].tolist()]
        for row in self.values[1:]:
            distance = self._distance(wanted, row)
            pairs = zip(row.tolist(), nearest, strict=True)
            nearest = [apply("if_less", distance, least, *pair) for pair in pairs]
            least = apply("min", distance, least)
        return tuple(nearest)

    def _distance(self, wanted: Any, row: Floats) -> Any:
        """The square of the distance, in shares of each input's range."""
        ranges = np.where(np.ptp(self.values, axis=0) > 0, np.ptp(self.values, axis=0), 1.0)
        parts = zip(wanted, row.tolist(), ranges.tolist(), strict=True)
        return sum(((each - value) / size) ** 2 for each, value, size in parts)

    def __repr__(self) -> str:
        return f"FiniteInputs({self.values.tolist()})"


def spread_pairs(box: Sides, inputs: InputSet, count: int) -> tuple[Floats, Floats]:
    """States that are spread over a finite box, with an allowed input for each."""
    shares, (lower, upper) = spread_points(count, len(box) + 1), np.transpose(box)
    return lower + shares[:, 1:] * (upper - lower), inputs.spread(shares[:, 0])


def as_input_set(given: Any) -> InputSet:
    """Whatever `Problem.inputs` may hold, as the methods see it. None is no input."""
    if given is None:
        return FiniteInputs(np.zeros((1, 0)))
    if isinstance(given, InputSet):
        return given
    if not isinstance(given, Polytope | StateSet):
        raise ProblemError(
            f"inputs is a {type(given).__name__}, but must be a Polytope, Inequalities, "
            "FiniteInputs, or None for no input"
        )
    return InputSet(given.dimension, as_set(given).pieces)


def check_inputs(inputs: InputSet, count: int) -> None:
    """Refuse a set that has not `count` axes, or is empty or unbounded."""
    if inputs.dimension != count:
        found = f"has {inputs.dimension} axes" if inputs.dimension else "is missing"
        raise ProblemError(f"inputs {found}, but the system has {count} inputs")
    if (polytope := inputs.polytope) is not None:
        is_empty, is_bounded = polytope.is_empty, polytope.is_bounded
    else:
        lower, upper = inputs.bounds
        is_bounded = bool(np.isfinite(inputs.bounds).all())
        is_empty = bool((lower > upper).any()) or (is_bounded and not len(inputs.members))
    if is_empty:
        thin = ", or too thin to find" if inputs.is_curved else ""
        raise ProblemError(f"inputs is empty{thin}, but must allow at least one input")
    if not is_bounded:
        raise ProblemError("inputs is unbounded, but every input needs a finite range")
