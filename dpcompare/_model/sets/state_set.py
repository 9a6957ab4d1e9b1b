"""Sets of states as the methods see them: closed unions of polytopes, cut by inequalities."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Bools, Floats, as_points, unbatch
from ..._errors import ProblemError
from ..._formula.extent import extent
from ..._formula.graph import Formula, evaluate, two_sides
from ..._geometry.boxes import Bounds, no_bounds
from ..._geometry.polytope import Polytope
from ..._geometry.tolerances import MEMBERSHIP


@dataclass(frozen=True, eq=False)
class Piece:
    """The points of `polytope` at which each of `curves`, a formula in `x`, is at most 0.

    Where a curve is undefined, it does not hold.
    """

    polytope: Polytope
    curves: tuple[Formula, ...] = ()

    @cached_property
    def bounds(self) -> Bounds:
        """A box that is proved to hold the piece. Without curves it is the least one."""
        return extent(self.curves, self.polytope.bounds) if self.curves else self.polytope.bounds

    def holds(self, points: Floats) -> Bools:
        """For each point, whether it is in the piece, or outside only by rounding."""
        inside: Bools = self.polytope._holds(points)
        for curve in self.curves:
            left, right = evaluate(two_sides(curve), x=points).T
            with np.errstate(invalid="ignore", over="ignore"):
                inside &= left <= right + 2 * MEMBERSHIP * np.abs(right)
        return inside


class StateSet:
    """The union of `pieces`. It is closed: a state on a face is in the set."""

    def __init__(self, dimension: int, pieces: Iterable[Piece]) -> None:
        self.dimension, self.pieces = dimension, tuple(pieces)

    @cached_property
    def bounds(self) -> Bounds:
        """Internal. A box around the set, as `(lower, upper)`. With no points, `(inf, -inf)`."""
        if len(self.pieces) == 1:
            return self.pieces[0].bounds
        corners = np.array([no_bounds(self.dimension), *(piece.bounds for piece in self.pieces)])
        return corners[:, 0].min(axis=0), corners[:, 1].max(axis=0)

    @property
    def polytope(self) -> Polytope | None:
        """Internal. The set as a polytope, if it is exactly one."""
        return self.pieces[0].polytope if len(self.pieces) == 1 and not self.is_curved else None

    @property
    def is_curved(self) -> bool:
        """Internal. Whether any piece has a curve."""
        return any(piece.curves for piece in self.pieces)

    def contains(self, points: ArrayLike) -> Any:
        """A bool for one point `(n,)`, or an array of them for a batch `(m, n)`."""
        batch, single = as_points(points, self.dimension)
        return unbatch(self.holds(batch), single)

    def holds(self, points: Floats) -> Bools:
        """Internal. `contains`, for a batch that is known to be finite."""
        inside = np.zeros(len(points), np.bool_)
        for piece in self.pieces:
            inside |= piece.holds(points)
        return inside


def as_set(given: Polytope | StateSet) -> StateSet:
    """Any set that a user may give, as the methods see it."""
    return given if isinstance(given, StateSet) else StateSet(given.dimension, [Piece(given)])


def union(dimension: int, sets: Iterable[Polytope | StateSet]) -> StateSet:
    """The points in any of `sets`."""
    return StateSet(dimension, [piece for each in sets for piece in as_set(each).pieces])


def checked_set(given: object, field: str, states: int | None) -> Any:
    """A set from a user, with `states` axes. One that is exactly a polytope comes back as that."""
    if not isinstance(given, Polytope | StateSet) or len(as_set(given).pieces) != 1:
        raise ProblemError(
            f"{field} is a {type(given).__name__}, but must be a Polytope or Inequalities"
        )
    if states is not None and given.dimension != states:
        raise ProblemError(
            f"{field} has {given.dimension} axes, but the system has {states} states"
        )
    return as_set(given).polytope or given


def checked_union(given: object, field: str, states: int) -> Any:
    """One set from a user, or a list of them. A list of one comes back as that set."""
    if not isinstance(given, list | tuple):
        return checked_set(given, field, states)
    if not given:
        raise ProblemError(f"{field} is an empty list, but must hold at least one set")
    sets = tuple(checked_set(each, f"{field}[{i}]", states) for i, each in enumerate(given))
    return sets if len(sets) > 1 else sets[0]
