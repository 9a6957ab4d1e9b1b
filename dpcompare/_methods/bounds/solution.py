"""Proved lower and upper bounds on the value, and questions to them."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._arrays import Choices, Floats, Ints, as_points, unbatch
from ..._geometry.intervals import Box
from ..._geometry.polytope import Polytope
from ..._grid.counts import LEVEL_TOLERANCE
from ..._grid.lattice import Arrays, Grid, grids_from_arrays
from ..._grid.level_volume import volume_of
from ..._model.goal.rules import LOST, WON
from ..._model.problem import Problem
from ..._model.sets.state_set import as_set
from ..claim import Claim, FieldClaim
from ..grid_solution import GridSolution
from ..notes import Note, notes_from_array, notes_to_array
from . import LOWER_SET, UPPER_SET
from .certificate import BoundsCertificate
from .cover import outcomes_of, verdicts
from .frame import NoiseFrame
from .mesh import EDGE_ROUNDING, Mesh
from .regions import BoxTest
from .scale import LOWER, UPPER


class Evidence(Protocol):
    """What a solution asks of its certificate. `BoundsCertificate` says what each part means."""

    @property
    def mesh(self) -> Mesh: ...
    @property
    def gap(self) -> float: ...
    def onward(self, side: int, modes: Ints, points: Floats) -> Floats: ...
    def least(self, mode: int, cells: Ints) -> Floats: ...
    def choose(self, modes: Ints, points: Floats, step: int) -> Choices: ...


class BoundsSolution(GridSolution):
    """Proved bounds on the best probability of success, and a policy that achieves `lower`.

    `note` says what kept the bounds further apart than was asked for.
    """

    def __init__(
        self,
        problem: Problem,
        counts: Sequence[int],
        inputs: Floats,
        shown: Grid,
        frame: NoiseFrame,
        certificate: Evidence,
    ) -> None:
        """`shown` is a grid of states, outside which hardly a run succeeds."""
        super().__init__(problem, counts, inputs, [shown])
        self._frame, self._certificate = frame, certificate
        self.notes: tuple[Note, ...] = ()

    def lower(self, points: ArrayLike) -> Any:
        """A probability of success that `policy` is proved to achieve from each state."""
        return self._bound(LOWER, points)

    def upper(self, points: ArrayLike) -> Any:
        """A probability of success that no controller exceeds from each state."""
        return self._bound(UPPER, points)

    @property
    def gap(self) -> float:
        """A bound on `upper − lower` that holds at every state."""
        return float(self._certificate.gap)

    @cached_property
    def volume_lower(self) -> float:
        """The volume of `{lower ≥ β}`, which lies inside the level set. It is found by sampling."""
        return self._volume(LOWER)

    @cached_property
    def volume_upper(self) -> float:
        """The volume of `{upper ≥ β}`, which holds the level set. It is found by sampling."""
        return self._volume(UPPER)

    def least_on(self, polytope: Polytope, vertices: Floats) -> float:
        """Internal. A lower bound on V[0] all over a bounded polytope, taken cell by cell."""
        rule, mesh, frame = self.problem.goal.rule(0), self._certificate.mesh, self._frame
        # The regions that hold all of the polytope, and those that may meet it.
        sure = maybe = 0
        for bit, region in enumerate(rule.regions):
            sure |= any(not p.curves and p.holds(vertices).all() for p in region.pieces) << bit
            maybe |= any(not polytope.intersect(p.polytope).is_empty for p in region.pieces) << bit
        if any(self.problem.periods) and (self.problem.wrap(vertices) != vertices).any():
            return 0.0
        if not outcomes_of(rule, sure, sure | maybe).possible[0, 0, :WON].any():
            return 1.0
        if not mesh.holds(self._place(vertices)).all():
            return 0.0
        touched = BoxTest(as_set(polytope), frame).verdict(mesh.cells).maybe
        cells = np.flatnonzero(np.broadcast_to(touched, mesh.grid.shape))
        found = verdicts([BoxTest(each, frame) for each in rule.regions], mesh.cells)
        inside = found.sure.ravel()[cells] | sure
        kinds, possible = outcomes_of(rule, inside, found.maybe.ravel()[cells] & maybe | inside)
        outcomes = possible[kinds, 0]
        if outcomes[:, LOST].any():
            return 0.0
        each = (self._certificate.least(m, cells[outcomes[:, m]]) for m in range(len(rule.table)))
        return max(0.0, min(float(values.min(initial=1.0)) for values in each))

    @property
    def entry(self) -> dict[str, Any]:
        """Internal. Its grid, its inputs and its gap, for the report."""
        return super().entry | {"gap": self.gap}

    @property
    def claims(self) -> list[Claim]:
        """Internal. The sets that it gives."""
        beta, box = self.problem.beta, self.box
        return [
            FieldClaim("bounds", LOWER_SET, self.lower, beta, box, lambda: self.volume_lower),
            FieldClaim("bounds", UPPER_SET, self.upper, beta, box, lambda: self.volume_upper),
        ]

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        """Internal. The arrays of a saved run; `from_arrays` undoes this."""
        assert isinstance(self._certificate, BoundsCertificate)
        own: dict[str, NDArray[Any]] = {"shear": self._frame.shear}
        if self._frame.origin.any():
            own["origin"] = self._frame.origin
        own["notes"] = notes_to_array(self.notes)
        return {**super().to_arrays(), **own, **self._certificate.to_arrays()}

    @classmethod
    def from_arrays(cls, problem: Problem, arrays: Arrays) -> BoundsSolution:
        """Internal. The solution that `to_arrays` came from."""
        frame = NoiseFrame(problem, arrays["shear"], arrays.get("origin"))
        certificate = BoundsCertificate.from_arrays(arrays, frame.deviations, frame.wraps)
        shown = grids_from_arrays(arrays)[0]
        solution = cls(
            problem, arrays["grid"].tolist(), arrays["inputs"], shown, frame, certificate
        )
        solution.notes = notes_from_array(arrays["notes"])
        return solution

    def _bound(self, side: int, points: ArrayLike) -> Any:
        states, single = as_points(points, self.problem.dimension)
        states = self.problem.wrap(states)
        modes = self.problem.goal.rule(0).after(0, states)
        values, going = (modes == WON).astype(np.float64), modes >= 0
        in_frame = self._place(states[going])
        values[going] = self._certificate.onward(side, modes[going], in_frame)
        # Without noise the bounds are exactly 0 or 1 in most places, but for the last bit.
        if not self._certificate.mesh.scale.floor:
            values[values > 1 - LEVEL_TOLERANCE] = 1.0
        return unbatch(values, single)

    def _place(self, states: Floats) -> Floats:
        """States in the frame. One that misses the mesh by a far origin's rounding is put on it."""
        points, frame = self._frame.place(states), self._frame
        nearest = np.clip(points, *np.transpose([e[[0, -1]] for e in self._certificate.mesh.edges]))
        play = EDGE_ROUNDING * np.abs(frame.shear) @ np.abs(frame.origin)
        return np.where(np.abs(points - nearest) <= play, nearest, points)

    def _volume(self, side: int) -> float:
        grid, beta = self._grids[0], self.problem.beta
        values = self._bound(side, grid.points(np.arange(grid.size))).reshape(grid.shape)
        return volume_of(
            self.problem, grid, values, beta, lambda points: self._bound(side, points) >= beta
        )

    def _choose(self, states: Floats, step: int, modes: Ints) -> Choices:
        step = step if self.problem.goal.deadline else 0
        return self._certificate.choose(modes, self._frame.place(states), step)


def grid_over(box: Box, counts: Sequence[int]) -> Grid:
    """`counts` cells that tile a box of states. Any box stands in for an empty one."""
    low, high = np.transpose(box or ((0.0, 1.0),) * len(counts))
    spacing = np.maximum((high - low) / counts, np.spacing(np.maximum(abs(low), 1e-30)))
    return Grid(low + spacing / 2, spacing, (0,) * len(low), tuple(counts), np.arange(len(low)))
