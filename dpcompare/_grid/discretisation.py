"""What all steps of one solve share, and where on its lattice each needs the expected value."""

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._arrays import Bools, Floats, spread_points
from .._geometry.intervals import Sides, sides_of
from .._model.noise import Noise
from .._model.noise.weights import Cells, Span, Stencil
from .._model.problem import Problem
from .._model.transition import Transition
from .cases import ONE_CASE, Cases, cases_of
from .counts import has_small_risk, input_table
from .far_tails import far_weights
from .fit import fit_grids
from .lattice import GHOSTS, Arrays, Grid
from .successors import Dynamics
from .supports import safe_boxes
from .whole_values import SnappedSystem, WholeAxes, WholeValues, whole_values

# Noise on a periodic axis is followed for this many turns each way, and lost beyond.
MOST_TURNS = 50
# The states at which the size of a noise that varies is looked at.
PROBES = 8192
_FLAGS = ("at_walls", "guarded", "follows_tails")


@dataclass(frozen=True, eq=False)
class Discretisation:
    """The problem, the inputs to try, and the box `span` outside which the noise is cut off.

    `gaps` is the spacing of the inputs' lattice, or 0 for a finite set. `tail` is the probability
    that is cut off each side. `at_walls` is false for a saved run whose sharp scores, at nodes past
    the safe set's box, are those nodes' own. `guarded` is false for one that is read as the sharp
    scheme of version 0.1.0 read it, so that it gives the answers that it gave.
    `follows_tails` is likewise false for one that was solved with no care for far tails.
    """

    problem: Problem
    inputs: Floats
    gaps: Floats
    tail: float
    at_walls: bool = True
    guarded: bool = True
    follows_tails: bool = True
    cases: Cases = ONE_CASE

    @classmethod
    def of(cls, problem: Problem, ticks: Sequence[int], tail: float) -> "Discretisation":
        """The layout with `ticks` points on each input axis."""
        allowed = problem.input_set
        ranges = zip(sides_of(allowed.bounds), ticks, strict=True)
        gaps = np.array([(high - low) / max(1, count - 1) for (low, high), count in ranges])
        table, gaps = input_table(allowed, ticks), gaps * (allowed.values is None)
        return cls(problem, table, gaps, tail, cases=cases_of(problem))

    @classmethod
    def from_arrays(cls, problem: Problem, arrays: Arrays) -> "Discretisation":
        """The layout of a saved solution."""
        at_walls, guarded, follows = (bool(arrays.get(name, False)) for name in _FLAGS)
        tail = float(arrays["tail"])
        cases = Cases(arrays["cases"], arrays["weights"]) if "cases" in arrays else ONE_CASE
        inputs = arrays["inputs"], arrays["input_spacing"]
        return cls(problem, *inputs, tail, at_walls, guarded, follows, cases)

    def to_arrays(self) -> Arrays:
        """Undo `from_arrays`."""
        numbers = {name: np.array(int(getattr(self, name))) for name in _FLAGS}
        numbers["tail"] = np.array(self.tail)
        if self.cases.values.size:
            numbers |= {"cases": self.cases.values, "weights": self.cases.weights}
        return {"inputs": self.inputs, "input_spacing": self.gaps, **numbers}

    @property
    def input_counts(self) -> tuple[int, ...]:
        """The points on each axis of the inputs' lattice."""
        sides = zip(sides_of(self.problem.input_set.bounds), self.gaps.tolist(), strict=True)
        ticks = [round((high - low) / gap) + 1 if gap else 1 for (low, high), gap in sides]
        return tuple(min(count, len(self.inputs)) for count in ticks)

    @cached_property
    def noise(self) -> Noise:
        """The problem's noise. If that varies, this is as wide as it gets in the safe set."""
        noise = self.problem.noise
        return noise.widest(*self._probes) if self.noise_varies else noise

    @property
    def noise_varies(self) -> bool:
        """Whether the size of the noise depends on the state or the input."""
        return self.problem.transition(0).deviations > 0

    @property
    def is_far(self) -> bool:
        """Whether the noise's rarest values matter, because β allows so little risk."""
        return self.follows_tails and has_small_risk(self.problem)

    def weights(self, noise: Noise, cells: Cells) -> Stencil:
        """A noise on some cells."""
        if self.is_far:
            return far_weights(noise, cells, self.tail)
        return noise.weights(cells, self.tail)

    @cached_property
    def deviations_seen(self) -> Floats:
        """For noise that varies, the different deviations at a spread of states and inputs."""
        return np.unique(self.problem.noise.deviations_at(*self._probes), axis=0)

    @cached_property
    def _probes(self) -> tuple[Floats, Floats]:
        boxes = np.array(safe_boxes(self.problem))
        lower, upper = boxes[..., 0].min(axis=0), boxes[..., 1].max(axis=0)
        # Stretched past the box and cut back, so that many lie on its faces and corners.
        shares = np.clip(1.5 * spread_points(PROBES, len(lower) + 1) - 0.25, 0, 1)
        rows = np.rint(shares[:, 0] * (len(self.inputs) - 1)).astype(np.int64)
        hidden = self.cases.values[
            np.random.default_rng(0).integers(len(self.cases.values), size=PROBES)
        ]
        return lower + shares[:, 1:] * (upper - lower), np.hstack([self.inputs[rows], hidden])

    @cached_property
    def span(self) -> Sides:
        """The box that holds the noise, but for its tails."""
        return sides_of(self.noise.span(self.tail))

    @cached_property
    def has_chance(self) -> bool:
        """Whether anything in a step is random."""
        return bool(self.noise.widths.any() or self.problem.hidden.random)

    @cached_property
    def unbounded_axes(self) -> Bools:
        """The states along which the noise has no limit: far out, its span still grows."""
        with np.errstate(all="ignore"):
            near, far = (np.subtract(*self.noise.span(tail)[::-1]) for tail in (1e-9, 1e-15))
        return np.asarray(far > 1.05 * near)

    @cached_property
    def centre(self) -> Floats:
        """The point of the noise from which offsets count."""
        return self.noise.centre

    @property
    def reach(self) -> Floats:
        """How far the noise's box extends above its centre."""
        return np.asarray(np.transpose(self.span)[1] - self.centre)

    def grids(self, counts: Sequence[int]) -> list[Grid]:
        """The grids of the steps 0 to N."""
        return fit_grids(self.problem, counts, self.span, self.whole_values(counts))

    def whole_values(self, counts: Sequence[int]) -> WholeValues | None:
        """The whole values that such grids lie on."""
        return whole_values(self.problem, self.span, counts)

    def dynamics(self, step: int, following: Grid) -> Dynamics:
        """The system of a step, with the inputs to try, as the next step's grid reads it."""
        transition, axes = key = self.problem.transition(step), self._whole_axes(following)
        if key not in self._dynamics:
            if axes:
                transition = replace(transition, system=SnappedSystem(transition.system, axes))
            self._dynamics[key] = Dynamics(transition, self.inputs, self.cases)
        # A copy, so that the successors which it keeps go when their user does.
        return copy.copy(self._dynamics[key])

    @cached_property
    def _dynamics(self) -> dict[tuple[Transition, WholeAxes], Dynamics]:
        return {}

    def _whole_axes(self, grid: Grid) -> WholeAxes:
        if not any(grid.whole):
            return ()
        nodes = np.array(grid.whole)[grid.array_axes]
        steps, first = grid.spacing[grid.array_axes] * nodes, grid.origin[grid.array_axes]
        origin = (first - self._draw) % np.where(nodes, steps, 1.0) * (nodes > 0)
        return tuple(zip(origin.tolist(), steps.tolist(), nodes.tolist(), strict=True))

    @cached_property
    def _draw(self) -> Floats:
        """A value that the noise can take. Its centre may lie between two."""
        return np.asarray(self.noise.quantiles(np.array([0.5]))[0])

    def image(self, dynamics: Dynamics, box: Sides) -> Sides:
        """A box around the successors of the states in `box`."""
        if dynamics.system.affine is None:
            box = sides_of(dynamics.transition.inside(np.transpose(box)))
        return dynamics.system.image(box, self.problem.plant_inputs)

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
            if period := following.periods[axis]:
                start.append(-GHOSTS)
                stop.append(period + GHOSTS)
                spans.append((max(low, -MOST_TURNS * period), min(high, MOST_TURNS * period)))
                continue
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
