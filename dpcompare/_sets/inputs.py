"""Coordinates in which the input set has an interior, and a radius of about 1."""

from functools import cached_property
from math import comb

import numpy as np

from .._arrays import Floats
from .._geometry.polytope import Polytope
from .tolerances import FLAT, ROUNDING

MOST_CORNERS, MOST_PROGRAMS = 5_000, 50


class InputFrame:
    """The allowed inputs are `center + axes @ u` with `A u ≤ b`, and `b` is above 0.

    `u` has `rank` entries: fewer than the input if the set is flat, and none if it is a point.
    """

    def __init__(self, allowed: Polytope) -> None:
        self.allowed = allowed
        lower, upper = allowed.bounds
        radius = (upper - lower) / 2
        moving = radius > ROUNDING * np.abs(upper)
        self.center, self.axes = lower + radius, np.diag(radius)[:, moving]
        if allowed.is_box:
            self.rank = int(moving.sum())
            self.A = np.vstack([np.eye(self.rank), -np.eye(self.rank)])
            self.b = np.ones(2 * self.rank)
            return
        lengths = np.linalg.norm(allowed.A @ self.axes, axis=1)
        A, b = allowed.A[lengths > 0], allowed.b[lengths > 0]
        if len(A):
            # Each row that is not an equation leaves room to one of these, and so to their mean.
            farthest = np.array([allowed.support_point(-row) for row in A])
            self.center = farthest.mean(axis=0)
            tight = b - (A * farthest).sum(axis=1) <= FLAT * lengths[lengths > 0]
            if tight.any():
                equations = A[tight] @ self.axes / lengths[lengths > 0][tight, None]
                _, sizes, turn = np.linalg.svd(equations)
                self.axes = self.axes @ turn[np.count_nonzero(sizes > FLAT) :].T
            across = np.linalg.norm(A @ self.axes, axis=1) > FLAT * lengths[lengths > 0]
            A, b = A[across & ~tight], b[across & ~tight]
        self.rank = self.axes.shape[1]
        lengths = np.linalg.norm(A @ self.axes, axis=1)
        self.A, self.b = A @ self.axes / lengths[:, None], (b - A @ self.center) / lengths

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
