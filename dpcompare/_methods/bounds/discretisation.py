"""Where the cells of each step lie for given counts, and what a solve on them would take."""

import math
from collections.abc import Sequence
from functools import cache, cached_property, lru_cache, partial, reduce

import numpy as np

from ..._arrays import Floats, spread_points
from ..._formula.graph import evaluate
from ..._geometry.intervals import Sides, hull, minus, overlap, sides_of
from ..._model.problem import Problem
from .cases import Branches, cases_of
from .extent import Extent, extents
from .frame import NoiseFrame, origin_for
from .mesh import Mesh
from .regions import BoxTest
from .scale import LOWER, UPPER, Scale
from .tiles import SLOPES, enclosing_work, map_count

# The expected value is needed on the box widened by the noise. Cells are made coarser if that
# would take more than this many times the nodes of the grid.
WIDEST_WINDOW = 9.0
# A cell is at least this share of its distance from the origin wide.
FINEST_CELL = 1e-9
# The effect of the inputs is measured at this many states, and this many points of each input.
PROBES = (64, 9)
# Sweeps that a solve with no deadline is expected to take.
USUAL_SWEEPS = 60
# The boxes of inputs that a cell's search is expected to visit, with no input and for each one.
USUAL_VISITS = (1, 6)

Shape = tuple[int, ...]


def search_work(axes: int, visits: float, cells: float, nodes: float) -> float:
    """Roughly the nanoseconds that one side and mode of a step take on one core."""
    return float(1e6 + axes * (45 * visits + 50 * cells + 50 * math.sqrt(axes) * nodes))


class MeshDiscretisation:
    """What the solves of one problem share, whatever their grids."""

    def __init__(self, problem: Problem, scale: Scale | None = None) -> None:
        self.problem, self.scale = problem, scale or Scale.of(problem)
        self.extents = extents(problem, self.scale.tail)
        whole = reduce(hull, (each.support for each in self.extents))
        self.frame = NoiseFrame(problem, origin=origin_for(problem, whole))
        self.inputs = int(np.count_nonzero(np.subtract(*problem.input_set.bounds)))
        """How many of the inputs can vary."""
        self._region = cache(partial(BoxTest, frame=self.frame))

    def regions(self, step: int) -> list[BoxTest]:
        """The regions of a step's rule, in the frame."""
        return list(map(self._region, self.problem.goal.rule(step).regions))

    def meshes(self, counts: Sequence[int]) -> list[Mesh]:
        """The mesh of each step. Steps that come out the same share one object."""

        @lru_cache(maxsize=1)
        def mesh(cells: tuple[Sides, Shape] | None, faces: frozenset[tuple[int, float]]) -> Mesh:
            deviations, wraps = self.frame.deviations, self.frame.wraps
            if cells is None:
                return Mesh((np.arange(2.0),) * len(counts), deviations, wraps, True, self.scale)
            return Mesh.over(*cells, faces, deviations, wraps, self.scale)

        cells = lru_cache(maxsize=1)(lambda each: each.support and self._cells(each, counts)[:2])
        return [
            mesh(cells(extent), frozenset(face for r in self.regions(step) for face in r.faces))
            for step, extent in enumerate(self.extents)
        ]

    def balanced(self, counts: tuple[int, ...]) -> tuple[int, ...]:
        """As many cells, shared so that each axis resolves its noise about as well."""
        support = self.extents[0].support
        if support is None or not self.frame.deviations.all():
            return counts
        widths = np.diff(self.frame.box(support)).ravel() / self.frame.deviations
        if not widths.all():
            return counts
        logs = np.log(widths)
        shares = np.exp(np.clip(logs - logs.mean(), -1.0, 1.0))
        shares /= shares.prod() ** (1 / len(counts))
        return tuple(max(2, round(each)) for each in shares * counts)

    def resolving(self, width: float) -> Floats:
        """The cells along each axis that make none wider than `width` deviations, at any step."""
        boxes = {each.support for each in self.extents if each.support is not None}
        sides = [np.diff(self.frame.box(box)).ravel() for box in boxes]
        cell = width * self.frame.deviations
        longest = np.max([0 * cell, *sides], axis=0)
        counts = np.full(len(cell), np.inf)
        np.divide(longest, cell, out=counts, where=cell > 0)
        return counts

    @cached_property
    def most_cells(self) -> Floats:
        """The most cells along each axis of the first step that floating point can resolve."""
        support = self.extents[0].support or ((0.0, 0.0),) * self.problem.dimension
        low, high = np.transpose(self.frame.box(support))
        most = np.full(len(low), np.inf)
        np.divide(high - low, FINEST_CELL * np.abs(low), out=most, where=(low != 0) & (low < high))
        return most

    @cached_property
    def pushes(self) -> Floats:
        """About how far each input and hidden value moves each coordinate, over its whole range.

        This is sampled. It only sets how finely the ranges are divided.
        """
        problem, support = self.problem, self.extents[0].support
        lower, upper = problem.plant_inputs.bounds
        pushes = np.zeros((len(lower), problem.dimension))
        if support is None:
            return pushes
        shares, corners = spread_points(PROBES[0], sum(pushes.shape)), np.transpose(support)
        states = corners[0] + shares[:, len(lower) :] * (corners[1] - corners[0])
        formulas = problem.system_at(0).formulas
        assert formulas is not None
        for axis in range(len(lower)):
            inputs = np.tile(lower + shares[:, : len(lower)] * (upper - lower), (PROBES[1], 1))
            inputs[:, axis] = np.linspace(lower[axis], upper[axis], PROBES[1]).repeat(PROBES[0])
            landings = evaluate(formulas, x=np.tile(states, (PROBES[1], 1)), u=inputs)
            landings = self.frame.place(np.nan_to_num(landings, posinf=0.0, neginf=0.0))
            paths = np.abs(np.diff(landings.reshape(*PROBES[::-1], -1), axis=0)).sum(axis=0)
            pushes[axis] = np.quantile(paths, 0.9, axis=0)
        return pushes

    def cases(self, counts: Sequence[int]) -> dict[int, Branches]:
        """The hidden values for each side."""
        hidden, extent = self.problem.hidden, self.extents[min(1, len(self.extents) - 1)]
        if not hidden.uncertain or extent.support is None:
            return cases_of(self.problem, np.zeros(hidden.uncertain))
        box, cells, _ = self._cells(extent, counts)
        pushes = self.pushes[self.problem.input_set.dimension :][: hidden.uncertain]
        return cases_of(self.problem, (pushes * cells / np.diff(box).ravel()).max(axis=1))

    def work(self, counts: Sequence[int]) -> float:
        """Roughly the nanoseconds that a solve is expected to take on one core."""
        goal, axes = self.problem.goal, len(counts)
        cases = self.cases(counts)
        terms = (cases[LOWER].terms + cases[UPPER].terms) / 2
        visits = (USUAL_VISITS[0] + USUAL_VISITS[1] * self.inputs) * terms
        sizes = self._sizes(counts)
        each = np.mean([search_work(axes, visits * size[0], *size) for size in sizes])
        searches = 2 * ((goal.deadline or USUAL_SWEEPS) + 1) * goal.modes * each
        dynamics = self.problem.system_at(0).formulas or ()
        enclosing = sum(enclosing_work(dynamics, cells, cases[LOWER]) for cells, _ in set(sizes))
        return float(searches + enclosing)

    def memory(self, counts: Sequence[int]) -> float:
        """About the most bytes that a solve holds at once."""
        modes, axes, sizes = self.problem.goal.modes, len(counts), self._sizes(counts)
        per_cell = 8 * (16 + 2 * axes + modes * (10 + 6 * axes))
        per_node = 8 * (10 + 5 * axes)
        working = max(cells * per_cell + nodes * per_node for cells, nodes in sizes)
        if self.problem.hidden.names:
            dynamics, most = self.problem.system_at(0).formulas or (), max(sizes)[0]
            maps = sum(map_count(dynamics, most, c) for c in self.cases(counts).values())
            working += 8 * maps * axes * (SLOPES + axes + self.problem.plant_inputs.dimension)
        return working + 2 * modes * sum(cells for cells, _ in sizes)

    def _sizes(self, counts: Sequence[int]) -> list[tuple[float, float]]:
        """For each step, the cells of its mesh and about the nodes of its window."""

        @lru_cache(maxsize=1)
        def sizes(extent: Extent) -> tuple[float, float]:
            if extent.support is None:
                return 1.0, 1.0
            _, cells, nodes = self._cells(extent, counts)
            return math.prod(map(float, cells)), math.prod(nodes)

        return list(map(sizes, self.extents))

    def _cells(self, extent: Extent, counts: Sequence[int]) -> tuple[Sides, Shape, list[float]]:
        """The box of a mesh, its cells along each axis, and about the nodes of its window.

        There are fewer than `counts` cells along an axis where the window is far the wider.
        """
        assert extent.support is not None
        support, spans = self.frame.box(extent.support), self.scale.span * self.frame.deviations
        window = extent.image and overlap(
            minus(support, sides_of((-spans, spans))), self.frame.box(extent.image)
        )
        box, cells, nodes = [], [], []
        ratio = WIDEST_WINDOW ** (1 / len(counts))
        axes = zip(support, window or support, counts, self.frame.wraps, strict=True)
        for (low, high), (near, far), count, wraps in axes:
            least = max((far - near) / (count * ratio), FINEST_CELL * abs(low)) * (not wraps)
            if high == low:
                least = least or FINEST_CELL
            if high - low < least * count:
                count = max(1, int((high - low) / least))
            spare = max(least - (high - low), 0.0) / 2
            box.append((low - spare, high + spare))
            cells.append(count)
            nodes.append(10 + count * (1.5 if wraps else (far - near) / (high - low + 2 * spare)))
        return tuple(box), tuple(cells), nodes
