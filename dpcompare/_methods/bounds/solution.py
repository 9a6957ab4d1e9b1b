"""Proved lower and upper bounds on the value, and questions to them."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._arrays import Floats, Ints, as_points, unbatch
from ..._geometry.intervals import Box
from ..._geometry.polytope import Polytope
from ..._grid.counts import LEVEL_TOLERANCE
from ..._grid.kernels import Choices
from ..._grid.lattice import Arrays, Grid, grids_from_arrays
from ..._grid.level_volume import volume_of
from ..._grid.solution import GridSolution
from ..._model.goal import LOST, WON
from ..._model.problem import Problem
from ..._model.sets import as_set
from ..method import Claim, FieldClaim
from ..notes import Note, in_words, notes_from_array, notes_to_array
from . import LOWER_SET, UPPER_SET
from .certificate import Certificate
from .cover import outcomes_of, verdicts
from .field import LOWER, UPPER
from .format1 import Format1
from .frame import Frame
from .regions import Region


class BoundsSolution(GridSolution):
    """`lower(x) ≤ V[0](x) ≤ upper(x)` at every state, and a policy that achieves `lower`.

    `note` says what kept the bounds further apart than was asked for.
    """

    def __init__(
        self,
        problem: Problem,
        counts: Sequence[int],
        inputs: Floats,
        shown: Grid,
        frame: Frame,
        certificate: Certificate | Format1,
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

    @property
    def note(self) -> str:
        """What kept the bounds further apart than was asked for, or an empty string."""
        return in_words(self.notes)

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
        rule, mesh, in_frame = (
            self.problem.goal.rule(0),
            self._certificate.mesh,
            self._frame.of_states,
        )
        # The regions that hold all of the polytope, and those that may meet it.
        sure = maybe = 0
        for bit, region in enumerate(rule.regions):
            sure |= any(not p.curves and p.holds(vertices).all() for p in region.pieces) << bit
            maybe |= any(not polytope.intersect(p.polytope).is_empty for p in region.pieces) << bit
        if any(self.problem.periods) and (self.problem.wrap(vertices) != vertices).any():
            return 0.0
        if not outcomes_of(rule, sure, sure | maybe).possible[0, 0, :WON].any():
            return 1.0
        if not mesh.holds(vertices @ self._frame.shear.T).all():
            return 0.0
        touched = Region(as_set(polytope), in_frame).verdict(mesh.cells).maybe
        cells = np.flatnonzero(np.broadcast_to(touched, mesh.grid.shape))
        found = verdicts([Region(each, in_frame) for each in rule.regions], mesh.cells)
        inside = found.sure.ravel()[cells] | sure
        kinds, possible = outcomes_of(rule, inside, found.maybe.ravel()[cells] & maybe | inside)
        outcomes = possible[kinds, 0]
        if outcomes[:, LOST].any():
            return 0.0
        each = (self._certificate.least(m, cells[outcomes[:, m]]) for m in range(len(rule.table)))
        return max(0.0, min(float(values.min(initial=1.0)) for values in each))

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
        kept = self._certificate.to_arrays()
        if isinstance(self._certificate, Format1):
            return kept
        notes = notes_to_array(self.notes)
        return {**super().to_arrays(), "shear": self._frame.shear, "notes": notes, **kept}

    @classmethod
    def from_arrays(cls, problem: Problem, arrays: Arrays) -> BoundsSolution:
        """Internal. The solution that `to_arrays` came from, now or in format 1."""
        frame, counts = Frame(problem, arrays["shear"]), arrays["grid"].tolist()
        certificate: Certificate | Format1
        notes: tuple[Note, ...]
        if "lower_error" in arrays:
            certificate, text = Format1(problem, frame, arrays), arrays["note"].tobytes().decode()
            shown = grid_over(frame.box_of_states(certificate.mesh.grid.sides), counts)
            notes = (Note("limit", text),) if text else ()
        else:
            certificate = Certificate.from_arrays(arrays, frame.deviations, frame.wraps)
            shown, notes = grids_from_arrays(arrays)[0], notes_from_array(arrays["notes"])
        solution = cls(problem, counts, arrays["inputs"], shown, frame, certificate)
        solution.notes = notes
        return solution

    def _bound(self, side: int, points: ArrayLike) -> Any:
        states, single = as_points(points, self.problem.dimension)
        states = self.problem.wrap(states)
        modes = self.problem.goal.rule(0).after(0, states)
        values, going = (modes == WON).astype(np.float64), modes >= 0
        in_frame = states[going] @ self._frame.shear.T
        values[going] = self._certificate.onward(side, modes[going], in_frame)
        # Without noise the bounds are exactly 0 or 1 in most places, but for the last bit.
        values[values > 1 - LEVEL_TOLERANCE] = 1.0
        return unbatch(values, single)

    def _volume(self, side: int) -> float:
        grid, beta = self._grids[0], self.problem.beta
        values = self._bound(side, grid.points(np.arange(grid.size))).reshape(grid.shape)
        return volume_of(
            self.problem, grid, values, beta, lambda points: self._bound(side, points) >= beta
        )

    def _choose(self, states: Floats, step: int, modes: Ints) -> Choices:
        return self._certificate.choose(modes, states @ self._frame.shear.T, step)


def grid_over(box: Box, counts: Sequence[int]) -> Grid:
    """`counts` cells that tile a box of states. Any box stands in for an empty one."""
    low, high = np.transpose(box or ((0.0, 1.0),) * len(counts))
    spacing = np.maximum((high - low) / counts, np.spacing(np.maximum(abs(low), 1e-30)))
    return Grid(low + spacing / 2, spacing, (0,) * len(low), tuple(counts), np.arange(len(low)))
