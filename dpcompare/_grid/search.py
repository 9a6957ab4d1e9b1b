"""The search over inputs: `max_u field(f(x, u))`, on a grid of states or at loose points."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from .._arrays import Floats, Ints
from .._geometry.polytope import Polytope
from .._model.dynamics import LinearSystem, System
from .kernels import Choices, search_points, search_rows
from .lattice import Grid
from .machine import Pool

# State–input pairs that nonlinear dynamics get in one call, and loose points in one batch.
BATCH = 2**18
# Successors under nonlinear dynamics are kept from step to step, up to this size.
KEPT_BYTES = 2**27

# Values, and the row of the best input for each.
Results = tuple[Floats, Choices]
RowArguments = tuple[tuple[int, ...], Floats, Floats, Ints, Ints]


class Dynamics:
    """A system with the table of inputs that is tried on it."""

    def __init__(self, system: System, inputs: Floats, safe: Polytope) -> None:
        self.system, self.inputs, self.safe = system, inputs, safe
        self._kept: tuple[Grid, list[tuple[slice, Floats]]] | None = None

    def defined(self, states: Floats) -> Floats:
        """The nearest states in the safe set's box, outside which f need not be defined."""
        return states if self.safe.is_empty else np.clip(states, *self.safe.bounds)

    def successors(self, states: Floats) -> Floats:
        """`f(x, u)`, with an axis for the states and one for the inputs."""
        system, count = self.system, len(self.inputs)
        if not isinstance(system, LinearSystem):
            states = self.defined(states)
        following = system.step(np.repeat(states, count, 0), np.tile(self.inputs, (len(states), 1)))
        return following.reshape(len(states), count, -1)

    def batches(self, grid: Grid) -> Iterator[tuple[slice, Floats]]:
        """Ranges of the grid's nodes, each with its successors."""
        kept = self._kept
        if kept is not None and kept[0] is grid:
            yield from kept[1]
            return
        small = grid.size * len(self.inputs) * len(grid.shape) * 8 <= KEPT_BYTES
        batches = []
        for part in _ranges(grid.size, BATCH // len(self.inputs)):
            batch = part, self.successors(grid.points(np.arange(part.start, part.stop)))
            if small:
                batches.append(batch)
            yield batch
        self._kept = (grid, batches) if small else None


class Search:
    """Finds the best input for a field given on the nodes of `window`, and zero outside it."""

    def __init__(self, dynamics: Dynamics, window: Grid) -> None:
        self.dynamics, self.window = dynamics, window
        system, order = dynamics.system, window.order
        self._linear = isinstance(system, LinearSystem)
        self._labels: Ints = np.arange(len(dynamics.inputs))
        if isinstance(system, LinearSystem):
            self._map, pushes = (
                system.A.take(order, 0),
                dynamics.inputs.dot(system.B.take(order, 0).T),
            )
            # Inputs with the same effect need one try. They occur only if B loses rank.
            if system.inputs > 1 or not np.count_nonzero(system.B):
                cells = np.round(pushes / window.spacing, 9) + 0.0
                self._labels = np.sort(np.unique(cells, axis=0, return_index=True)[1])
                pushes = pushes[self._labels]
        else:
            self._map = np.eye(len(order))[order]
            pushes = np.zeros((len(dynamics.inputs), len(order)))
        self._shifts = np.ascontiguousarray((pushes - window.first) / window.spacing)
        self._rows: tuple[Grid, RowArguments | None] | None = None

    def at_points(self, field: Floats, points: Floats, pool: Pool) -> Results:
        """The best value at each point, and the row of the input that gives it."""
        values, best = np.ones(len(points)), np.empty(len(points), np.uint16)
        for part in _ranges(len(points), BATCH // (1 if self._linear else len(self._labels))):
            batch = points[part]
            landing = np.array(batch[:, None]) if self._linear else self.dynamics.successors(batch)
            self._search(field, landing, values[part], best[part], pool)
        return values, best

    def on_grid(
        self,
        field: Floats,
        grid: Grid,
        pool: Pool,
        weight: Floats | float = 1.0,
        into: Results | None = None,
    ) -> Results:
        """`weight` times the best value at each node, and the row of the input that gives it."""
        values, best = into or next(room_for([grid]))
        pool.fill(values, weight)
        flat, flat_best = values.ravel(), best.ravel()
        if self._rows is None or self._rows[0] is not grid:
            self._rows = grid, self._row_arguments(grid)
        if (rows := self._rows[1]) is not None:
            length = grid.shape[-1]
            cost = len(self._labels) * (15 + length * 2 ** len(grid.shape) / 12)
            task = partial(search_rows, field.ravel(), *rows, flat, flat_best)
            pool.run(task, grid.size // length, cost)
            return values, best
        for part, landing in self._nodes(grid) if self._linear else self.dynamics.batches(grid):
            self._search(field, landing, flat[part], flat_best[part], pool)
            pool.report(part.stop / grid.size)
        return values, best

    def _row_arguments(self, grid: Grid) -> RowArguments | None:
        """What `search_rows` needs, or None if rows do not land along rows of the field."""
        matrix, spacing = self._map.take(grid.order, axis=1), self.window.spacing
        if not self._linear or np.count_nonzero(matrix[:-1, -1]):
            return None
        shifts = self._shifts + matrix.dot(grid.first) / spacing
        matrix = np.ascontiguousarray(matrix * grid.spacing / spacing[:, None])
        return self.window.shape, matrix, shifts, self._labels, np.array(grid.shape)

    def _nodes(self, grid: Grid) -> Iterator[tuple[slice, Floats]]:
        for part in _ranges(grid.size, BATCH):
            yield part, grid.points(np.arange(part.start, part.stop))[:, None]

    def _search(
        self, field: Floats, points: Floats, values: Floats, best: Choices, pool: Pool
    ) -> None:
        matrix = np.ascontiguousarray(self._map / self.window.spacing[:, None])
        tables = field.ravel(), self.window.shape, matrix, self._shifts, self._labels
        task = partial(search_points, *tables, np.ascontiguousarray(points), values, best)
        pool.quiet.run(task, len(points), len(self._labels) * 1.5 * 2 ** len(matrix))


def room_for(grids: Sequence[Grid]) -> Iterator[Results]:
    """Arrays for the results on each grid, cut from one piece of memory.

    The system can back a large piece with huge pages, which are far quicker to touch.
    """
    total, first = sum(grid.size for grid in grids), 0
    values, best = np.empty(total), np.empty(total, np.uint16)
    for grid in grids:
        part, first = slice(first, first + grid.size), first + grid.size
        yield values[part].reshape(grid.shape), best[part].reshape(grid.shape)


def _ranges(count: int, length: int) -> Iterator[slice]:
    return (slice(first, min(first + length, count)) for first in range(0, count, length))
