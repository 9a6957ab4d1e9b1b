"""Coordinates `z = shear @ (x − origin)`, in which the axes of Gaussian noise are independent."""

from collections.abc import Sequence

import numpy as np

from ..._arrays import Floats
from ..._errors import NotApplicableError
from ..._formula.enclosure import Interval, ranges
from ..._formula.graph import Formula, substitute, variables, weighted_sum
from ..._geometry.intervals import Box, Sides, sides_of
from ..._model.dynamics.system import System
from ..._model.noise import RANK_TOLERANCE, Gaussian
from ..._model.problem import Problem

# Along an axis on which the states lie this many times their range from 0, they are moved to it.
FAR = 1e4


class NoiseFrame:
    """`shear` has determinant 1, and is the identity if the covariance is diagonal.

    In the frame the noise has the `deviations`, and its mean counts as part of the dynamics.
    `origin` keeps the rounding of large coordinates out of the cells.
    Formulas call the coordinates `x` in either frame.
    """

    def __init__(
        self, problem: Problem, shear: Floats | None = None, origin: Floats | None = None
    ) -> None:
        noise = problem.noise.gaussian
        assert noise is not None
        self.noise, self._names = noise, variables("x", noise.dimension)
        self.shear = _eliminate(noise, problem.safe_set(0).bounds) if shear is None else shear
        self.origin = np.zeros(noise.dimension) if origin is None else origin
        self.wraps = np.array([period is not None for period in problem.periods])
        self.deviations = np.sqrt(_variances(noise, self.shear))
        mixed = self.shear != np.eye(noise.dimension)
        self._is_sheared = bool(mixed.any())
        if (mixed | mixed.T)[self.wraps].any():
            raise NotApplicableError(
                "the method bounds does not take noise on a periodic state that is correlated with "
                "that on another state; the dp method gives an estimate"
            )
        # The shear is triangular in the order of its pivots, so these formulas undo it exactly.
        states, left = list(self._names), list(range(noise.dimension))
        while left:
            axis = left.pop(int(mixed[np.ix_(left, left)].sum(axis=1).argmin()))
            states[axis] = states[axis] - weighted_sum(self.shear[axis] * mixed[axis], states)
        self._offsets = dict(zip(self._names, states, strict=True))
        self._states = dict(zip(self._names, _plus(states, self.origin), strict=True))

    def place(self, states: Floats) -> Floats:
        """States as points of the frame."""
        return (states - self.origin) @ self.shear.T

    def of_states(self, formulas: Sequence[Formula]) -> list[Formula]:
        """Formulas in the states, as formulas in the frame."""
        return substitute(formulas, self._states)

    def of_offsets(self, formulas: Sequence[Formula]) -> list[Formula]:
        """Formulas in `x − origin`, as formulas in the frame."""
        return substitute(formulas, self._offsets) if self._is_sheared else list(formulas)

    def dynamics(self, system: System) -> list[Formula]:
        """The mean of the next point in the frame."""
        assert system.formulas is not None
        offsets = _plus(self.of_states(system.formulas), -self.origin)
        return self._sheared(_plus(offsets, self.noise.mean))

    def box(self, states: Sides) -> Sides:
        """A box in the frame around a box of states."""
        return _image(self._sheared(_plus(self._names, -self.origin)), states)

    def box_of_states(self, box: Sides) -> Sides:
        """A box of states around a box in the frame."""
        return _image(list(self._states.values()), box)

    def _sheared(self, terms: Sequence[Formula]) -> list[Formula]:
        return [weighted_sum(row, terms) for row in self.shear] if self._is_sheared else [*terms]


def origin_for(problem: Problem, box: Box) -> Floats:
    """The middle of `box` along the axes on which it is far from 0, and 0 along the others.

    A state of the box is then within a factor of two of the origin, so their difference is exact.
    """
    if box is None:
        return np.zeros(problem.dimension)
    low, high = np.transpose(box)
    is_far = (low < high) & (np.abs(low) > FAR * (high - low))
    return np.where(is_far & [not turn for turn in problem.periods], low + (high - low) / 2, 0.0)


def _plus(formulas: Sequence[Formula], numbers: Floats) -> list[Formula]:
    return [each + number for each, number in zip(formulas, numbers.tolist(), strict=True)]


def _image(formulas: Sequence[Formula], box: Sides) -> Sides:
    if all(each.operation == "variable" for each in formulas):
        return box
    sides = [Interval(*np.array(side)) for side in box]
    return sides_of(np.transpose(ranges(formulas, {"x": sides})))


def _variances(noise: Gaussian, shear: Floats) -> Floats:
    """The variance along each axis of the frame. One that is mere rounding is zero."""
    variances = np.diag(shear @ noise.covariance @ shear.T)
    return np.where(variances > RANK_TOLERANCE * noise.deviations**2, variances, 0.0)


def _eliminate(noise: Gaussian, safe: tuple[Floats, Floats]) -> Floats:
    """The shear, by Gaussian elimination.

    Each pivot is the axis whose noise is largest beside the safe set's width, which keeps the
    sheared set close to a box.
    """
    lower, upper = safe
    widths = np.where(np.isfinite(upper - lower) & (upper > lower), upper - lower, np.inf)
    shear, left = np.eye(noise.dimension), list(range(noise.dimension))
    while left:
        covariance = shear @ noise.covariance @ shear.T
        variances = _variances(noise, shear)
        pivot = max(left, key=lambda axis: (variances[axis] / widths[axis] ** 2, variances[axis]))
        left.remove(pivot)
        if variances[pivot] > 0:
            shear[left] -= np.outer(covariance[left, pivot] / variances[pivot], shear[pivot])
    return shear
