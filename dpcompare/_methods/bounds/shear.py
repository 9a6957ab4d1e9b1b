"""Coordinates in which the axes of Gaussian noise are independent."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._arrays import Floats
from ..._geometry.intervals import sides_of
from ..._geometry.polytope import Polytope
from ..._grid.fit import fit_grids
from ..._model.dynamics import LinearSystem
from ..._model.noise import RANK_TOLERANCE, Gaussian
from ..._model.problem import Problem


def decorrelating_shear(noise: Gaussian, safe: Polytope) -> Floats:
    """`S` with `S Σ Sᵀ` diagonal and determinant 1. It is the identity if Σ is diagonal.

    This is Gaussian elimination. Each pivot is the axis whose noise is largest beside the safe
    set's width, which keeps the sheared set close to a box.
    """
    lower, upper = safe.bounds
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


def in_frame(problem: Problem, noise: Gaussian, shear: Floats, tail: float) -> Problem:
    """The same problem for the states `shear @ x`, but for a fraction of `tail` a step."""
    if noise.is_diagonal:
        return problem
    back, steps = np.linalg.inv(shear), range(problem.horizon)
    if not all(problem.safe_at(step).is_bounded for step in steps):
        # A sheared strip has no bounding box, so close its ends first, where the value vanishes.
        grids = fit_grids(problem, (2,) * problem.dimension, sides_of(noise.span(tail / 100)))
        closed = [problem.safe_at(k).intersect(Polytope.box(*grids[k].box)) for k in steps]
        problem = dataclasses.replace(problem, safe=closed)

    def moved(polytope: Polytope) -> Polytope:
        return Polytope(polytope.A @ back, polytope.b)

    return dataclasses.replace(
        problem,
        system=_each(lambda s: LinearSystem(shear @ s.A @ back, shear @ s.B), problem.system),
        noise=Gaussian(shear @ noise.mean, np.diag(_variances(noise, shear))),
        safe=_each(moved, problem.safe),
        target=moved(problem.target),
        avoid=_each(moved, problem.avoid),
    )


def _variances(noise: Gaussian, shear: Floats) -> Floats:
    variances = np.diag(shear @ noise.covariance @ shear.T)
    return np.where(variances > RANK_TOLERANCE * noise.deviations**2, variances, 0.0)


def _each(function: Callable[[Any], Any], field: Any) -> Any:
    return tuple(map(function, field)) if isinstance(field, tuple) else function(field)
