"""Coordinates in which the input set has an interior, and a radius of about 1."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from math import comb
from typing import Any

import numpy as np

from ..._arrays import Floats, as_floats
from ..._errors import NumericalError
from ..._geometry.polytope import Polytope
from ..._geometry.tolerances import BLUR_MARGIN
from .margins import ARITHMETIC_ERROR, FLAT, VAST

MOST_CORNERS, MOST_PROGRAMS = 5_000, 50
# An input that is pulled back into a slanted set goes this share further, against rounding.
PULL = 1e-10


@dataclass(frozen=True, eq=False)
class InputFrame:
    """The allowed inputs are `center + axes @ u` with `A u ≤ b`, and `b` is above 0.

    `u` has `rank` entries: fewer than the input if the set is flat, and none if it is a point or
    there is no input. However thin the set is, it keeps its width, since `B` may make much of it.
    Its facets are drawn in by what rounding may have moved them, and `excess` times the result
    holds the true set. `bounds` are the corners of the least box around it, in the user's units.
    """

    center: Floats
    axes: Floats
    A: Floats
    b: Floats
    bounds: Floats
    excess: float
    is_box: bool

    @classmethod
    def of(cls, allowed: Polytope | None) -> "InputFrame":
        """The frame of a bounded polytope that is not empty, or of no input at all."""
        if allowed is None or allowed.is_box:
            lower, upper = bounds = (
                np.zeros((2, 0)) if allowed is None else np.array(allowed.bounds)
            )
            radius = (upper - lower) / 2
            axes = np.diag(radius)[:, radius > ARITHMETIC_ERROR * np.abs(upper)]
            A = np.vstack([np.eye(axes.shape[1]), -np.eye(axes.shape[1])])
            return cls(lower + radius, axes, A, np.ones(len(A)), bounds, 1.0, is_box=True)
        if (frame := allowed.frame) is None:
            raise NumericalError("the input set is within rounding of being empty")
        lengths = np.linalg.norm(frame.rows, axis=1)
        nearest = lengths.max(initial=0) or 1.0
        # The set is round in this frame, so a row that lies so far out limits nothing.
        kept = lengths > FLAT * nearest
        blurred = 1 + BLUR_MARGIN * frame.blur
        axes = frame.axes / (nearest * blurred)
        A, b = frame.rows[kept] / lengths[kept, None], nearest / lengths[kept]
        return cls(frame.center, axes, A, b, np.array(allowed.bounds), blurred**2, is_box=False)

    def to_arrays(self) -> dict[str, Any]:
        """The frame, for a saved run."""
        return {f"input_{each.name}": np.asarray(getattr(self, each.name)) for each in fields(self)}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> "InputFrame":
        """Undo `to_arrays`."""
        center, axes, A, b, bounds, excess, is_box = (
            as_floats(arrays[f"input_{each.name}"], each.name) for each in fields(cls)
        )
        return cls(center, axes, A, b, bounds.reshape(2, len(center)), float(excess), bool(is_box))

    @property
    def rank(self) -> int:
        """The number of directions in which the input can move."""
        return int(self.axes.shape[1])

    def saturate(self, wanted: Floats) -> Floats:
        """The user's inputs for a batch of `u`. Those that are not allowed are pulled in."""
        wanted = np.nan_to_num(wanted).clip(-VAST, VAST)
        if not self.is_box:
            excess = (wanted @ self.A.T / self.b).max(axis=1, initial=0) * (1 + PULL)
            wanted = wanted / np.maximum(excess, 1)[:, None]
        inputs: Floats = np.clip(self.center + wanted @ self.axes.T, *self.bounds)
        return inputs

    def support(self, directions: Floats) -> Floats:
        """The largest `d · u` for each row `d`, or more where that would take too long."""
        if self.is_box or not self.rank:
            return np.asarray(np.abs(directions).sum(axis=-1))
        if directions.ndim > 2:
            return np.array([self.support(each) for each in directions])
        if self._corners is not None:
            return np.asarray((directions @ self._corners.T).max(axis=1))
        exact = np.count_nonzero(directions.any(axis=1)) <= MOST_PROGRAMS
        body = self._body if exact else Polytope.box(*self._body.bounds)
        return np.asarray(body.support(directions))

    @cached_property
    def _body(self) -> Polytope:
        return Polytope(self.A, self.b)

    @cached_property
    def _corners(self) -> Floats | None:
        """The vertices, if the upper bound theorem says that they are few."""
        most = 2 * comb(len(self.b) - (self.rank + 1) // 2, self.rank // 2)
        return self._body.vertices if most <= MOST_CORNERS else None
