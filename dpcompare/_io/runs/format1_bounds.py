"""Bounds as saved runs of format 1 hold them, which must go on giving the same answers.

They are for linear dynamics. Step 1 has an array `L` over its cells and a number `e`, such that
`E V[1](y + w)` is within `e` of `S(y) = E L(y + w)`. The first step is taken at the state itself,
by the better of a first-order envelope and the worst-case curvature of S.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._arrays import Choices, Floats, Ints
from ..._compute.machine import Pool
from ..._geometry.intervals import mapped, plus, sides_of
from ..._grid.lattice import Arrays, grids_from_arrays
from ..._grid.smoothing import Smoother
from ..._methods.bounds.certificate import NAMES
from ..._methods.bounds.field import MOST_CURVATURE
from ..._methods.bounds.frame import NoiseFrame
from ..._methods.bounds.mesh import Mesh
from ..._methods.bounds.scale import LOWER, UPPER
from ..._methods.bounds.smoothing import masses
from ..._methods.bounds.solution import BoundsSolution, grid_over
from ..._methods.notes import Note
from ..._model.noise import quantile
from ..._model.noise.weights import Stencil
from ..._model.problem import Problem

# The settings with which format 1 was solved.
WORST_SECOND_ORDER = 0.25
WORST_ENVELOPE = 16
SPARE_REACH = 1e-7


class Format1Bounds(BoundsSolution):
    """The bounds of such a run. They are saved again as they were read."""

    def __init__(self, problem: Problem, arrays: Arrays) -> None:
        frame, counts = NoiseFrame(problem, arrays["shear"]), arrays["grid"].tolist()
        certificate, note = _Certificate(problem, frame, arrays), arrays["note"].tobytes().decode()
        shown = grid_over(frame.box_of_states(certificate.mesh.grid.sides), counts)
        super().__init__(problem, counts, arrays["inputs"], shown, frame, certificate)
        self.notes, self._arrays = (Note("limit", note),) if note else (), dict(arrays)

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        return self._arrays


class _Certificate:
    """Answers as a certificate does. Points are in the frame, and arrays in the states' order."""

    def __init__(self, problem: Problem, frame: NoiseFrame, arrays: Arrays) -> None:
        self._arrays, affine = arrays, problem.system_at(0).affine
        assert affine is not None
        self._grids = grids_from_arrays({**arrays, "order": np.arange(problem.dimension)})
        own, onto = self._grids[:2]
        edges = (np.linspace(*side, n + 1) for side, n in zip(own.sides, own.shape, strict=True))
        self.mesh = Mesh(tuple(edges), frame.deviations, np.zeros(problem.dimension, np.bool_))
        A, B = frame.shear @ affine.A @ np.linalg.inv(frame.shear), frame.shear @ affine.B
        self._errors = {side: float(arrays[f"{name}_error"]) for side, name in NAMES.items()}
        self._spreads = frame.deviations / onto.spacing
        self._spans = quantile(float(arrays["tail"])) * self._spreads

        # From here on, lengths are in cells of step 1.
        first = onto.first - frame.shear @ frame.noise.mean
        self._map, gains = A / onto.spacing[:, None], B / onto.spacing[:, None]
        self._shifts = arrays["inputs"] @ gains.T - first / onto.spacing
        cell, tick, on_box = (
            self._map * own.spacing,
            gains * arrays["input_spacing"],
            problem.inputs.is_box,
        )
        self._margins: dict[int, float] = {}
        if self._spreads.all():
            images, pushes = (
                np.linalg.norm(e / self._spreads[:, None], axis=0) for e in (cell, tick)
            )
            nodes = MOST_CURVATURE / 8 * (self._spreads**-2).sum()
            inputs = MOST_CURVATURE / 8 * ((pushes**2).sum() if on_box else pushes.sum() ** 2)
            uneven = images @ (own.spacing / frame.deviations) / (8 * math.pi)
            if nodes + MOST_CURVATURE / 24 * (images**2).sum() + uneven < WORST_SECOND_ORDER:
                self._margins = {LOWER: nodes, UPPER: nodes + inputs}
            self._over_the_cell = images.sum() / 2 / math.sqrt(math.tau)
        reach = np.abs(cell).sum(axis=1) / 2 + 0.5 + np.minimum(0.5, self._spans)
        reach += SPARE_REACH + onto.rounding
        widest = reach + np.abs(tick).sum(axis=1) / (2 if on_box else 1)
        self._radii: dict[int, Ints] = {}
        if np.prod(2 * widest + onto.shape) < WORST_ENVELOPE * onto.size + 1e5:
            self._radii = {LOWER: np.ceil(reach).astype(int), UPPER: np.ceil(widest).astype(int)}
        image = plus(mapped(self._map, own.sides), mapped(gains, sides_of(problem.inputs.bounds)))
        low, high = np.floor(np.transpose(image) - first / onto.spacing)
        beyond = np.ceil(self._spans) + 1 + self._radii.get(UPPER, 0)
        self._start = np.maximum(low - 1, -beyond).astype(int)
        self._stop = np.maximum(np.minimum(high + 3, onto.shape + beyond), self._start + 2).astype(
            int
        )

    def onward(self, side: int, modes: Ints, points: Floats) -> Floats:
        """The bound for runs that go on from `points` at the first step."""
        return np.clip(self._search(side, points)[0] + side * self._errors[side], 0.0, 1.0)

    def least(self, mode: int, cells: Ints) -> Floats:
        """A lower bound that holds all over each of some cells, for runs that go on."""
        extra = self._over_the_cell if self._margins else 0.0
        return self._search(LOWER, self._grids[0].points(cells), extra)[0] - self._errors[LOWER]

    def choose(self, modes: Ints, points: Floats, step: int) -> Choices:
        """The row of the input for each run."""
        if step == 0:
            return self._search(LOWER, points)[1]
        return np.asarray(self._arrays[f"best_{step}"].ravel()[self._grids[step].locate(points)])

    @cached_property
    def gap(self) -> float:
        """A bound on the difference between the sides."""
        pairs = zip(self._fields[LOWER], self._fields[UPPER], strict=True)
        gaps = [(high - low).max() + below + above for (low, below), (high, above) in pairs]
        return float(min(1.0, min([1.0, *gaps]) + sum(self._errors.values())))

    @cached_property
    def _fields(self) -> dict[int, list[tuple[Floats, float]]]:
        """For each side, the envelope and S on the window, each with the margin that it needs."""
        from scipy.ndimage import maximum_filter, minimum_filter

        fields: dict[int, list[tuple[Floats, float]]] = {LOWER: [], UPPER: []}
        for side, name in NAMES.items():
            cells = self._arrays[f"{name}_1"].reshape(self._grids[1].shape)
            if self._radii:
                radius, worst = (
                    self._radii[side],
                    minimum_filter if side == LOWER else maximum_filter,
                )
                wider = worst(np.pad(cells, radius[:, None]), 2 * radius + 1, mode="constant")
                fields[side].append((self._smoothed(wider, -radius), 0.0))
            if self._margins:
                fields[side].append((self._smoothed(cells, 0 * self._start), self._margins[side]))
        return fields

    def _smoothed(self, cells: Floats, first: Ints) -> Floats:
        """The expectation on the window, of values whose first node is `first`."""
        reaches = np.ceil(self._spans).astype(int).tolist()
        factors = [
            masses(np.arange(-reach, reach + 1.0), 1 / spread) if spread else np.ones(1)
            for reach, spread in zip(reaches, self._spreads, strict=True)
        ]
        grid = self._grids[1].part(first.tolist(), (first + cells.shape).tolist())
        window = grid.part(self._start.tolist(), self._stop.tolist())
        smoother = Smoother(Stencil(tuple(-each for each in reaches), tuple(factors)), grid, window)
        return smoother(cells[grid.slices(smoother.source)], Pool())

    def _search(self, side: int, points: Floats, extra: float = 0.0) -> tuple[Floats, Choices]:
        from scipy.ndimage import map_coordinates

        values, best = np.full(len(points), float(side == UPPER)), np.zeros(len(points), np.uint16)
        landings = points @ self._map.T - self._start
        for field, margin in self._fields[side]:
            top, rows = np.zeros(len(points)), np.zeros_like(best)
            for row, shift in enumerate(self._shifts):
                tried = map_coordinates(field, (landings + shift).T, order=1)
                rows[tried > top], top = row, np.maximum(top, tried)
            top += side * (margin + extra * (margin > 0))
            best = np.where(top > values, rows, best)
            values = np.maximum(values, top) if side == LOWER else np.minimum(values, top)
        return values, best
