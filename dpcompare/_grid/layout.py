"""What all steps of one solve share, and where on its lattice each needs the expected value."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arrays import Floats
from .._model.problem import Problem
from .._model.system import LinearSystem
from .fit import fit_grids, image_of
from .lattice import Arrays, Grid
from .search import Dynamics
from .settings import input_table
from .stencil import Span, centre_of


@dataclass(frozen=True, eq=False)
class Layout:
    """The problem, the inputs to try, and the box `span` outside which the noise is cut off.

    `gaps` is the spacing of the inputs' lattice, and `tail` what is cut off each side.
    """

    problem: Problem
    inputs: Floats
    gaps: Floats
    tail: float

    @classmethod
    def of(cls, problem: Problem, ticks: Sequence[int], tail: float) -> "Layout":
        """The layout with `ticks` points on each input axis."""
        lower, upper = problem.inputs.bounds
        gaps = (upper - lower) / [max(1, count - 1) for count in ticks]
        return cls(problem, input_table(problem.inputs, ticks), gaps, tail)

    @classmethod
    def from_arrays(cls, problem: Problem, arrays: Arrays) -> "Layout":
        """The layout of a saved solution."""
        return cls(problem, arrays["inputs"], arrays["input_spacing"], float(arrays["tail"]))

    def to_arrays(self) -> Arrays:
        """Undo `from_arrays`."""
        return {"inputs": self.inputs, "input_spacing": self.gaps, "tail": np.array(self.tail)}

    @cached_property
    def span(self) -> Floats:
        """The box that holds the noise, but for its tails."""
        return np.array(self.problem.noise.span(self.tail))

    @cached_property
    def centre(self) -> Floats:
        """The point of the noise from which offsets count."""
        return centre_of(self.problem.noise)

    def grids(self, counts: Sequence[int]) -> list[Grid]:
        """The grids of the steps 0 to N."""
        return fit_grids(self.problem, counts, self.span)

    def dynamics(self, step: int) -> Dynamics:
        """The system of a step, with the inputs to try."""
        return Dynamics(self.problem.system_at(step), self.inputs, self.problem.safe_at(step))

    def image(self, dynamics: Dynamics, box: Floats) -> Floats:
        """A box around the successors of the states in `box`."""
        if not isinstance(dynamics.system, LinearSystem):
            box = dynamics.defined(box)
        return image_of(dynamics.system, self.problem.inputs, box)

    def window(
        self, following: Grid, image: Floats, margin: Sequence[int] | None = None
    ) -> tuple[Grid, list[Span]]:
        """The nodes at which the expected value is needed, and the noise offsets that matter.

        They are the nodes around the box `image` from which the noise can reach the next step's
        grid, or get within `margin` cells of it. Their lattice is moved by the noise's centre.
        """
        order, spacing = following.order, following.spacing
        lattice = following.moved(-self.centre[order])
        noise = ((self.span - self.centre)[:, order] / spacing).T.tolist()
        around = nodes_around(lattice, image)
        start, stop, spans = [], [], []
        for axis, count in enumerate(following.shape):
            low, high = _whole(noise[axis][0], math.floor), _whole(noise[axis][1], math.ceil)
            extra = margin[axis] if margin else 0
            start.append(max(around.start[axis], -high - 1 - extra))
            stop.append(max(min(around.stop[axis], count - low + 1 + extra), start[-1] + 2))
            low = max(low, 1 - stop[-1] - extra)
            spans.append((low, max(low, min(high, count - 1 - start[-1] + extra))))
        return lattice.part(start, stop), spans


def nodes_around(lattice: Grid, box: Floats) -> Grid:
    """The nodes that interpolation needs anywhere in the box, and one more for rounding."""
    lower, upper = ((box[:, lattice.order] - lattice.origin) / lattice.spacing).tolist()
    start = [_whole(low, math.floor) - 1 for low in lower]
    return lattice.part(start, [_whole(high, math.floor) + 3 for high in upper])


def _whole(cells: float, rounding: Callable[[float], int]) -> int:
    return rounding(min(max(cells, -(2.0**50)), 2.0**50))
