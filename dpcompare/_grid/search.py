"""The search over inputs: `max_u field(f(x, u))`, on a grid of states or at loose points."""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats, Ints
from .._compute.compiler import KEPT_SEARCHES, Bindings
from .._compute.machine import Pool
from .._formula.graph import Formula, apply, variable, variables
from .._model.goal.rules import Rule
from .._model.transition import SUCCESSOR
from .interpolation import Axes, Place, bindings_of, smaller
from .kernels import FEWEST_SCALED_AXES, search_rows
from .lattice import Grid
from .reduction import Objective
from .successors import Dynamics, Results

# A successor is on a face if it is within this share of a cell of it.
ON_FACE = 1e-9

RowArguments = tuple[tuple[int, ...], Floats, Floats, Ints, Ints]


class Rests(NamedTuple):
    """Faces on which a state can come to rest, since no noise acts across them.

    Saturation puts states exactly there, and they are in the set. Interpolation would blend them
    with nodes outside it, so they read the grid at a node inside.
    """

    states: tuple[int, ...] = ()
    faces: tuple[float, ...] = ()
    moves: tuple[float, ...] = ()
    plays: tuple[float, ...] = ()

    @classmethod
    def of(cls, rule: Rule, widths: Floats, centre: Floats, grid: Grid, depth: int = 0) -> "Rests":
        """The rule's faces. Each leads `depth` cells past the first cell that is wholly inside."""
        if all(widths.tolist()):
            return cls()
        found = set()
        for piece in (each for region in rule.regions for each in region.pieces):
            for state in np.flatnonzero(widths == 0).tolist():
                low, high = (side[state] for side in piece.polytope.bounds)
                edge, width = grid.sides[state][0], grid.spacing[grid.array_axes[state]]
                for face, inward in ((low, 1), (high, -1)):
                    if np.isfinite(face):
                        whole = -(inward * (face - edge) / width + ON_FACE) % 1 + 2 * ON_FACE
                        move = min(
                            ((whole if whole < 1 else 0) + 0.5 + depth) * width, (high - low) / 2
                        )
                        found.add((state, face - centre[state], inward * move, ON_FACE * width))
        return cls(*zip(*sorted(found), strict=True))

    @property
    def bindings(self) -> Bindings:
        """The variables of `off_the_faces`."""
        return {"face": self.faces, "move": self.moves, "play": self.plays}

    def moved(self, points: Floats) -> Floats:
        """What `off_the_faces` gives, for points along the last axis of an array."""
        moved = points.copy()
        for state, face, move, play in zip(*self, strict=True):
            moved[..., state] += move * (np.abs(points[..., state] - face) < play)
        return moved


def off_the_faces(point: Sequence[Formula], states: Sequence[int]) -> list[Formula]:
    """The point at which the grid is read, given the `states` of some `Rests`."""
    moved = list(point)
    for k, state in enumerate(states):
        distance = apply("abs", point[state] - variable("face", k))
        moved[state] += apply("if_less", distance, variable("play", k), variable("move", k), 0)
    return moved


class Search:
    """Finds the best input for a field given on the nodes of `window`, and zero outside it."""

    def __init__(self, dynamics: Dynamics, window: Grid, rests: Rests | None = None) -> None:
        self.dynamics, self.window, self.rests = dynamics, window, rests or Rests()
        self._rows: tuple[Grid, RowArguments | None] | None = None

    def objective(self, field: Floats) -> tuple[Objective, Bindings]:
        """The field at a successor, as a formula with its variables."""
        bindings = {"field": [field], **bindings_of(self.window), **self.rests.bindings}
        return _objective(Axes.of(self.window), self.rests.states), bindings

    def at_points(self, field: Floats, points: Floats, pool: Pool) -> Results:
        """The best value at each point, and the row of the input that gives it."""
        if self.dynamics.system.affine is None:
            points = self.dynamics.transition.inside(points)
        return self.dynamics.best(*self.objective(field), points, pool.quiet)

    def on_grid(
        self,
        field: Floats,
        grid: Grid,
        pool: Pool,
        weight: Floats | float = 1.0,
        into: Results | None = None,
    ) -> Results:
        """`weight` times the best value at each node, and the row of the input that gives it."""
        values, best = into or next(room_for([grid.shape]))
        if self._rows is None or self._rows[0] is not grid:
            self._rows = grid, self._row_arguments(grid)
        if (rows := self._rows[1]) is None:
            self.dynamics.best(*self.objective(field), grid, pool, (values, best))
            if np.size(weight) > 1 or weight != 1:
                values *= weight
            return values, best
        length = grid.shape[-1]
        cost = len(self.dynamics.distinct) * (15 + length * 2 ** len(grid.shape) / 12)
        results = pool.fill(values, weight).ravel(), best.ravel()
        pool.run(partial(search_rows, field.ravel(), *rows, *results), grid.size // length, cost)
        return values, best

    def _row_arguments(self, grid: Grid) -> RowArguments | None:
        """What `search_rows` needs, or None if rows do not land along rows of the field.

        It is None too where the compiled search is quicker, as if they land under a cell apart.
        """
        window, affine, labels = self.window, self.dynamics.system.affine, self.dynamics.distinct
        if affine is None or any(window.periods) or self.dynamics.cases.values.size:
            return None
        A, B, offset = (each.take(window.order, axis=0) for each in affine)
        A = A.take(grid.order, axis=1)
        matrix = np.ascontiguousarray(A * grid.spacing / window.spacing[:, None])
        slope, is_large = matrix[-1, -1], len(matrix) >= FEWEST_SCALED_AXES
        if matrix[:-1, -1].any() or not (abs(slope) >= 1 if is_large else slope == 1):
            return None
        shifts = self.dynamics.inputs[labels].dot(B.T) + (A.dot(grid.first) + offset - window.first)
        return window.shape, matrix, shifts / window.spacing, labels, np.array(grid.shape)


@lru_cache(maxsize=KEPT_SEARCHES)
def _objective(axes: Axes, rests: tuple[int, ...]) -> Objective:
    place = Place(off_the_faces(variables(SUCCESSOR, len(axes.order)), rests), axes)
    value = apply("if_less", place.overshoot, ON_FACE, place.linear(variable("field")), 0)
    return Objective(value, smaller(value, 1))


def room_for(shapes: Sequence[tuple[int, ...]], kind: Any = np.float64) -> Iterator[Results]:
    """Arrays for results of each shape, cut from one piece of memory.

    The system can back a large piece with huge pages, which are far quicker to touch.
    """
    sizes, first = list(map(math.prod, shapes)), 0
    values, best = np.empty(sum(sizes), kind), np.empty(sum(sizes), np.uint16)
    for shape, size in zip(shapes, sizes, strict=True):
        part, first = slice(first, first + size), first + size
        yield values[part].reshape(shape), best[part].reshape(shape)
