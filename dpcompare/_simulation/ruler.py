"""How deep a state lies in a set, in units that compare across faces and states."""

from functools import cache

import numpy as np

from .._arrays import Floats, spread_points
from .._formula.graph import evaluate
from .._model.problem import Problem
from .._model.sets.state_set import Piece, StateSet

# The depth of a point in a set with no faces. No depth is larger.
FAR = 1e6
# A curve's slope is measured at this many points, by steps of this share of each state's unit.
SLOPE_POINTS, SLOPE_STEP = 64, 1e-4


class Ruler:
    """Measures how deep states lie in sets. A depth is negative outside.

    Each state's unit is half its range in the safe set, or its own where that range has no end.
    """

    def __init__(self, problem: Problem) -> None:
        lower, upper = problem.safe_set(0).bounds
        is_bounded = np.isfinite(lower) & np.isfinite(upper) & (lower < upper)
        lower, upper = np.where(is_bounded, lower, -1.0), np.where(is_bounded, upper, 1.0)
        self._middle, self._units = (upper + lower) / 2, (upper - lower) / 2
        self._slopes = cache(self._measured_slopes)

    def faces(self, piece: Piece, states: Floats) -> Floats:
        """A row of depths for each face of the piece, and then for each of its curves."""
        depths = piece.polytope.b[:, None] - np.dot(piece.polytope.A, states.T)
        if piece.curves:
            curves = np.nan_to_num(evaluate(piece.curves, x=states).T, nan=np.inf)
            depths = np.vstack([depths, -curves])
        return np.asarray(depths / self._slopes(piece))

    def depths(self, region: StateSet, states: Floats) -> Floats:
        """The depth of each state in `region`."""
        found = np.full(len(states), -FAR)
        for piece in region.pieces:
            found = np.fmax(found, self.faces(piece, states).min(axis=0, initial=FAR))
        return found

    def _measured_slopes(self, piece: Piece) -> Floats:
        """How fast each face's and each curve's expression changes, in and around the piece."""
        slopes = np.linalg.norm(piece.polytope.A * self._units, axis=1)
        if piece.curves:
            box = np.clip(piece.bounds, self._middle - self._units, self._middle + self._units)
            points = box[0] + spread_points(SLOPE_POINTS, len(self._units)) * (box[1] - box[0])
            moves = np.diag(SLOPE_STEP * self._units)
            with np.errstate(all="ignore"):
                moved = np.array([evaluate(piece.curves, x=points + move) for move in moves])
                sizes = np.linalg.norm(moved - evaluate(piece.curves, x=points), axis=0)
            typical = np.median(np.where(np.isfinite(sizes), sizes, 0.0), axis=0) / SLOPE_STEP
            slopes = np.append(slopes, typical)
        return np.where(slopes > 0, slopes, 1.0)[:, None]
