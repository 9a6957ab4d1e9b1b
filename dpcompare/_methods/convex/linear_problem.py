"""A problem as matrices and polytopes, which is how the inner and outer sets read it."""

from functools import cache
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats
from ..._errors import LimitError
from ..._formula.polynomial import affine_form
from ..._geometry.polytope import Polytope
from ..._model.dynamics.system import Affine
from ..._model.inputs import InputSet
from ..._model.noise import Gaussian
from ..._model.problem import Problem
from ..._model.sets.state_set import StateSet

# Past this many coefficients, a solve takes many minutes.
MAX_ENTRIES = 4_000_000
# A finite input set is enclosed by its hull up to so many axes and values, and else by its box.
HULL_AXES, HULL_VALUES = 4, 200


def affine_at(problem: Problem, step: int) -> Affine:
    """The dynamics of a linear problem, with each uncertain value at the middle of its range."""
    affine, m = problem.system_at(step).affine, problem.input_set.dimension
    assert affine is not None
    if not problem.hidden.uncertain:
        return affine
    middles = problem.hidden.ranges[:, :2].mean(axis=1)
    return Affine(affine.A, affine.B[:, :m], affine.offset + affine.B[:, m:] @ middles)


def pushes_at(problem: Problem, step: int) -> Floats:
    """A column for each uncertain value: it adds from −1 to 1 times that to `affine_at`."""
    affine, (lower, upper, _) = problem.system_at(step).affine, problem.hidden.ranges.T
    assert affine is not None
    return np.asarray(affine.B[:, problem.input_set.dimension :] * (upper - lower) / 2)


def linear_outputs(problem: Problem) -> Floats | None:
    """Rows `M` such that the sensors measure `M (x, 1)`. None if there are no such sensors."""
    sensors = problem.measuring
    return affine_form(sensors.outputs, problem.dimension, 0) if sensors else None


class LinearProblem(NamedTuple):
    """`sets[k]` must hold `x[k]`, for k = 0 to N. `inputs` is None if there is no input."""

    systems: list[Affine]
    sets: list[Polytope]
    inputs: Polytope | None
    noise: Gaussian
    pushes: list[Floats]

    @classmethod
    def of(cls, problem: Problem) -> "LinearProblem":
        """The parts of a linear problem with Gaussian noise and a deadline.

        Obstacles are left out, and a set that is no polytope is replaced by one around it. Only the
        outer set takes such problems.
        """
        steps, noise = range(problem.horizon), problem.noise.gaussian
        assert noise is not None
        sets = list(map(cache(_around), [*map(problem.safe_set, steps), problem.target_set]))
        systems = [affine_at(problem, step) for step in steps]
        pushes = [pushes_at(problem, step) for step in steps]
        return cls(systems, sets, _around_inputs(problem.input_set), noise, pushes)

    @property
    def rows(self) -> int:
        """The number of equations and constraints on a whole trajectory."""
        each_step = self.noise.dimension + (0 if self.inputs is None else len(self.inputs.b))
        return len(self.systems) * each_step + sum(len(each.b) for each in self.sets)

    def require_size(self, most_rows: int, title: str) -> None:
        """Refuse a problem that is too large for the method `title`."""
        steps, rows = len(self.systems), self.rows
        entries = rows * sum(self.systems[0].B.shape)
        if rows > most_rows or entries > MAX_ENTRIES:
            fits = int(steps * min(most_rows / rows, MAX_ENTRIES / entries)) - 1
            raise LimitError(
                f"{title} takes at most {most_rows:,} constraints and equations, with "
                f"{MAX_ENTRIES:,} coefficients, but a horizon of {steps:,} makes {rows:,}, with "
                f"{entries:,}" + (f"; a horizon of about {fits:,} fits" if fits > 0 else "")
            )


def _around(given: StateSet) -> Polytope:
    """The set if it is a polytope, or else its box, cut by the faces that clear all its pieces."""
    if given.polytope is not None:
        return given.polytope
    lower, upper = given.bounds
    if (lower > upper).any():
        return Polytope.empty(given.dimension)
    faces = np.unique(np.vstack([piece.polytope.A for piece in given.pieces]), axis=0)
    limits = np.max([piece.polytope.support(faces) for piece in given.pieces], axis=0)
    cutting = np.isfinite(limits) & (np.count_nonzero(faces, axis=1) > 1)
    return Polytope.box(lower, upper).intersect(Polytope(faces[cutting], limits[cutting]))


def _around_inputs(inputs: InputSet) -> Polytope | None:
    if inputs.values is None:
        return _around(inputs)
    if not inputs.dimension:
        return None
    if 1 < inputs.dimension <= HULL_AXES and len(inputs.values) <= HULL_VALUES:
        return Polytope.from_vertices(inputs.values)
    return Polytope.box(*inputs.bounds)
