"""Coordinates in which the input set has an interior, and a radius of about 1."""

from functools import cached_property
from math import comb

import numpy as np

from ..._arrays import Floats
from ..._errors import NumericalError
from ..._geometry.polytope import Polytope
from ..._geometry.tolerances import BLUR_MARGIN
from .margins import FLAT, ROUNDING

MOST_CORNERS, MOST_PROGRAMS = 5_000, 50


class InputFrame:
    """The allowed inputs are `center + axes @ u` with `A u ≤ b`, and `b` is above 0.

    `u` has `rank` entries: fewer than the input if the set is flat, and none if it is a point.
    However thin the set is, it keeps its width, since `B` may make much of it. Its facets are
    drawn in by what rounding may have moved them, and `excess` times the result holds the true set.
    """

    def __init__(self, allowed: Polytope) -> None:
        self.allowed = allowed
        if allowed.is_box:
            lower, upper = allowed.bounds
            radius = (upper - lower) / 2
            moving = radius > ROUNDING * np.abs(upper)
            self.center, self.axes = lower + radius, np.diag(radius)[:, moving]
            self.rank, self.excess = int(moving.sum()), 1.0
            self.A = np.vstack([np.eye(self.rank), -np.eye(self.rank)])
            self.b = np.ones(2 * self.rank)
            return
        if (frame := allowed.frame) is None:
            raise NumericalError("the input set is within rounding of being empty")
        lengths = np.linalg.norm(frame.rows, axis=1)
        nearest = lengths.max(initial=0) or 1.0
        # The set is round in this frame, so a row that lies so far out limits nothing.
        kept = lengths > FLAT * nearest
        blurred = 1 + BLUR_MARGIN * frame.blur
        self.center, self.axes = frame.center, frame.axes / (nearest * blurred)
        self.rank, self.excess = self.axes.shape[1], blurred**2
        self.A, self.b = frame.rows[kept] / lengths[kept, None], nearest / lengths[kept]

    def saturate(self, wanted: Floats) -> Floats:
        """The user's inputs for a batch of `u`. Those that are not allowed are pulled in."""
        wanted = np.nan_to_num(wanted).clip(-1e100, 1e100)
        if not self.allowed.is_box:
            excess = (wanted @ self.A.T / self.b).max(axis=1, initial=0) * (1 + 1e3 * ROUNDING)
            wanted = wanted / np.maximum(excess, 1)[:, None]
        inputs: Floats = np.clip(self.center + wanted @ self.axes.T, *self.allowed.bounds)
        return inputs

    def support(self, directions: Floats) -> Floats:
        """The largest `d · u` for each row `d`, or more where that would take too long."""
        if self.allowed.is_box or not self.rank:
            return np.asarray(np.abs(directions).sum(axis=1))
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
