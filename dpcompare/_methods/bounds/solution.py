"""Proved lower and upper bounds on the value, and questions to them."""

import itertools
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._arrays import Floats, as_points, unbatch
from ..._geometry.polytope import Polytope
from ..._grid.counts import LEVEL_TOLERANCE
from ..._grid.cover import OUTER, cover_of
from ..._grid.discretisation import Discretisation
from ..._grid.kernels import Choices
from ..._grid.lattice import Arrays, Grid, grids_from_arrays
from ..._grid.level_volume import volume_of
from ..._grid.machine import Pool
from ..._grid.solution import GridSolution, steps_from_arrays, steps_to_arrays
from ..._model.noise import Gaussian
from ..._model.problem import Problem
from .shear import in_frame
from .step import LOWER, UPPER, Bound, BoundStep, Fields

SIDES = {"lower": LOWER, "upper": UPPER}


class BoundsSolution(GridSolution):
    """`lower(x) ≤ V[0](x) ≤ upper(x)` at every state, and a policy that achieves `lower`.

    `note` says which limit stopped a refinement short of the gap that was asked for.
    """

    def __init__(
        self,
        problem: Problem,
        counts: Sequence[int],
        grids: Sequence[Grid],
        shear: Floats,
        layout: Discretisation,
        second: dict[int, Bound],
        best: dict[int, Choices],
        pool: Pool,
    ) -> None:
        """The grids and `layout` are for the states `shear @ x`. `second` bounds V[1]."""
        super().__init__(problem, counts, layout.inputs, grids)
        self._shear, self._second, self._best = shear, second, best
        self._first, self._pool = BoundStep(layout, 0, grids[0], grids[1]), pool
        self.note = ""

    def lower(self, points: ArrayLike) -> Any:
        """A probability of success that `policy` is proved to achieve from each state."""
        return self._bound(LOWER, points)

    def upper(self, points: ArrayLike) -> Any:
        """A probability of success that no controller exceeds from each state."""
        return self._bound(UPPER, points)

    @cached_property
    def gap(self) -> float:
        """A bound on `upper − lower` that holds at every state."""
        low, high, widest = self._fields[LOWER], self._fields[UPPER], 1.0
        if low.envelope is not None and high.envelope is not None:
            widest = (high.envelope - low.envelope).max()
        if low.smooth is not None and high.smooth is not None:
            margins = sum(self._first.at_a_point.values())
            widest = min(widest, (high.smooth - low.smooth).max() + margins)
        return float(min(1.0, widest + sum(bound.error for bound in self._second.values())))

    @cached_property
    def volume_lower(self) -> float:
        """The volume of `{lower ≥ β}`, which lies inside the level set. It is found by sampling."""
        return self._volume(LOWER)

    @cached_property
    def volume_upper(self) -> float:
        """The volume of `{upper ≥ β}`, which holds the level set. It is found by sampling."""
        return self._volume(UPPER)

    @property
    def box(self) -> tuple[Floats, Floats]:
        """The corners of a box around the first step's grid."""
        corners = self._from_frame(np.array(list(itertools.product(*self._grids[0].box.T))))
        return corners.min(axis=0), corners.max(axis=0)

    def nodes(self, most: int) -> Floats:
        """Internal. The nodes of the first step's grid, or an even spread of `most` of them."""
        return self._from_frame(super().nodes(most))

    def least_on(self, polytope: Polytope, vertices: Floats) -> float:
        """Internal. A lower bound on V[0] all over a bounded polytope, taken cell by cell."""
        grid, problem = self._grids[0], self.problem
        clear = all(polytope.intersect(obstacle).is_empty for obstacle in problem.avoid)
        if clear and problem.status(vertices, 0)[0].all():
            return 1.0
        box = grid.box
        distance = np.abs(vertices @ self._shear.T - box.mean(axis=0)) / (box[1] - box[0])
        if distance.max() > 0.5 + grid.rounding / max(grid.shape):
            return 0.0
        moved = Polytope(polytope.A @ np.linalg.inv(self._shear), polytope.b)
        touched = cover_of(grid, moved, None, (), self._pool, OUTER).alive > 0
        cover = self._first.cover(LOWER, self._pool)
        alive = clear and problem.safe_at(0).contains(vertices).all()
        least = np.where(cover.won == 1, 1.0, self._onward(LOWER) * ((cover.alive == 1) | alive))
        return float(least.min(initial=1.0, where=touched))

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        """Internal. The arrays of a saved run; `from_arrays` undoes this."""
        arrays = super().to_arrays() | steps_to_arrays("best", self._best, self._grids)
        for name, side in SIDES.items():
            arrays |= steps_to_arrays(name, {1: self._second[side].cells}, self._grids)
            arrays[f"{name}_error"] = np.array(self._second[side].error)
        note = np.frombuffer(self.note.encode(), np.uint8)
        return {**arrays, **self._first.layout.to_arrays(), "shear": self._shear, "note": note}

    @classmethod
    def from_arrays(cls, problem: Problem, arrays: Arrays) -> "BoundsSolution":
        """Internal. The solution that `to_arrays` came from."""
        assert isinstance(problem.noise, Gaussian)
        grids, shear = grids_from_arrays(arrays), arrays["shear"]
        framed = in_frame(problem, problem.noise, shear, float(arrays["tail"]))
        second = {
            side: Bound(
                side,
                steps_from_arrays(name, arrays, grids, np.float64)[1],
                float(arrays[f"{name}_error"]),
            )
            for name, side in SIDES.items()
        }
        solution = cls(
            problem,
            arrays["grid"].tolist(),
            grids,
            shear,
            Discretisation.from_arrays(framed, arrays),
            second,
            steps_from_arrays("best", arrays, grids, np.uint16),
            Pool.of(None),
        )
        solution.note = arrays["note"].tobytes().decode()
        return solution

    @cached_property
    def _fields(self) -> dict[int, Fields]:
        return {side: self._first.fields(bound, self._pool) for side, bound in self._second.items()}

    def _from_frame(self, points: Floats) -> Floats:
        return points @ np.linalg.inv(self._shear).T

    def _at_points(self, side: int, states: Floats) -> tuple[Floats, Choices]:
        points = states @ self._shear.T
        return self._first.at_points(self._second[side], self._fields[side], points, self._pool)

    def _bound(self, side: int, points: ArrayLike) -> Any:
        states, single = as_points(points, self.problem.dimension)
        won, going = self.problem.status(states, 0)
        values = won.astype(np.float64)
        values[going] = self._at_points(side, states[going])[0]
        # Without noise the bounds are exactly 0 or 1 in most places, but for the last bit.
        values[values > 1 - LEVEL_TOLERANCE] = 1.0
        return unbatch(values, single)

    def _onward(self, side: int) -> Floats:
        """A bound on Q that holds all over each cell of the first step."""
        first, bound = self._first, self._second[side]
        onward, _ = first.onward(bound, self._fields[side], first.over_the_cell, self._pool)
        return onward + side * bound.error

    def _volume(self, side: int) -> float:
        first, bound, beta = self._first, self._second[side], self.problem.beta
        onward, _ = first.onward(bound, self._fields[side], 0.0, self._pool)
        cover = first.cover(side, self._pool)
        values = cover.won + (cover.alive - cover.won) * (onward + side * bound.error)
        return volume_of(
            self.problem,
            first.grid,
            values,
            beta * (1 - LEVEL_TOLERANCE),
            lambda points: self._bound(side, self._from_frame(points)) >= beta,
        )

    def _choose(self, states: Floats, step: int) -> Choices:
        if step == 0:
            return self._at_points(LOWER, states)[1]
        return self._best[step].ravel()[self._grids[step].locate(states @ self._shear.T)]
