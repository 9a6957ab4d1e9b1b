"""What all steps of one solve share, and where on its lattice each needs the expected value."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arrays import Floats
from .._geometry.intervals import Sides, sides_of
from .._model.dynamics import LinearSystem
from .._model.problem import Problem
from .counts import input_table
from .fit import fit_grids
from .lattice import Arrays, Grid
from .search import Dynamics
from .stencil import Span, centre_of


@dataclass(frozen=True, eq=False)
class Discretisation:
    """The problem, the inputs to try, and the box `span` outside which the noise is cut off.

    `gaps` is the spacing of the inputs' lattice, and `tail` what is cut off each side.
    """

    problem: Problem
    inputs: Floats
    gaps: Floats
    tail: float

    @classmethod
    def of(cls, problem: Problem, ticks: Sequence[int], tail: float) -> "Discretisation":
        """The layout with `ticks` points on each input axis."""
        ranges = zip(sides_of(problem.inputs.bounds), ticks, strict=True)
        gaps = np.array([(high - low) / max(1, count - 1) for (low, high), count in ranges])
        return cls(problem, input_table(problem.inputs, ticks), gaps, tail)

    @classmethod
    def from_arrays(cls, problem: Problem, arrays: Arrays) -> "Discretisation":
        """The layout of a saved solution."""
        return cls(problem, arrays["inputs"], arrays["input_spacing"], float(arrays["tail"]))

    def to_arrays(self) -> Arrays:
        """Undo `from_arrays`."""
        return {"inputs": self.inputs, "input_spacing": self.gaps, "tail": np.array(self.tail)}

    @cached_property
    def span(self) -> Sides:
        """The box that holds the noise, but for its tails."""
        return sides_of(self.problem.noise.span(self.tail))

    @cached_property
    def centre(self) -> Floats:
        """The point of the noise from which offsets count."""
        return centre_of(self.problem.noise)

    @property
    def reach(self) -> Floats:
        """How far the noise's box extends above its centre."""
        return np.asarray(np.transpose(self.span)[1] - self.centre)

    def grids(self, counts: Sequence[int]) -> list[Grid]:
        """The grids of the steps 0 to N."""
        return fit_grids(self.problem, counts, self.span)

    def dynamics(self, step: int) -> Dynamics:
        """The system of a step, with the inputs to try."""
        return Dynamics(self.problem.system_at(step), self.inputs, self.problem.safe_at(step))

    def image(self, dynamics: Dynamics, box: Sides) -> Sides:
        """A box around the successors of the states in `box`."""
        if not isinstance(dynamics.system, LinearSystem):
            box = sides_of(dynamics.defined(np.transpose(box)))
        return dynamics.system.image(box, self.problem.inputs)

    def window(
        self, following: Grid, image: Sides, margin: Sequence[int] | None = None
    ) -> tuple[Grid, list[Span]]:
        """The nodes at which the expected value is needed, and the noise offsets that matter.

        They are the nodes around the box `image` from which the noise can reach the next step's
        grid, or get within `margin` cells of it. Their lattice is moved by the noise's centre.
        """
        lattice, centre = following.moved(-self.centre[following.order]), self.centre.tolist()
        around = nodes_around(lattice, image)
        axes = zip(
            following.order.tolist(), following.spacing.tolist(), following.shape, strict=True
        )
        start, stop, spans = [], [], []
        for axis, (state, spacing, count) in enumerate(axes):
            low = _whole((self.span[state][0] - centre[state]) / spacing, math.floor)
            high = _whole((self.span[state][1] - centre[state]) / spacing, math.ceil)
            extra = margin[axis] if margin else 0
            start.append(max(around.start[axis], -high - 1 - extra))
            stop.append(max(min(around.stop[axis], count - low + 1 + extra), start[-1] + 2))
            low = max(low, 1 - stop[-1] - extra)
            spans.append((low, max(low, min(high, count - 1 - start[-1] + extra))))
        return lattice.part(start, stop), spans


def nodes_around(lattice: Grid, box: Sides) -> Grid:
    """The nodes that interpolation needs anywhere in the box, and one more for rounding."""
    start, stop = [], []
    axes = zip(
        lattice.order.tolist(), lattice.origin.tolist(), lattice.spacing.tolist(), strict=True
    )
    for state, origin, spacing in axes:
        start.append(_whole((box[state][0] - origin) / spacing, math.floor) - 1)
        stop.append(_whole((box[state][1] - origin) / spacing, math.floor) + 3)
    return lattice.part(start, stop)


def _whole(cells: float, rounding: Callable[[float], int]) -> int:
    return rounding(min(max(cells, -(2.0**50)), 2.0**50))
