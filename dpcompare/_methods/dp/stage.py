"""One Bellman step: from the values on the next step's grid to those on this step's.

    V[k] = won + (alive − won) · max_u W(f(x, u)),    W = V[k+1] * noise

The noise is additive, so W is formed once and serves every state and input. A stage can work on
any block of its grid, and says which part of V[k+1] that block needs.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from ..._arrays import Floats
from ..._geometry.intervals import around
from ..._grid.cover import Cover, cover_at
from ..._grid.discretisation import Discretisation, nodes_around
from ..._grid.fit import remembering
from ..._grid.kernels import Choices
from ..._grid.lattice import Grid
from ..._grid.machine import Pool
from ..._grid.search import Results, Search, room_for
from ..._grid.smoothing import Smoother
from ..._grid.stencil import Stencil, stencil_of
from ..._model.dynamics import LinearSystem
from ..._model.problem import Problem
from .direct import bellman

Built = TypeVar("Built")


class Stage:
    """The step from `following` back to `grid`. It serves every step that has the same data."""

    def __init__(self, layout: Discretisation, step: int, grid: Grid, following: Grid) -> None:
        self.layout, self.step, self.grid, self.following = layout, step, grid, following
        self.dynamics = layout.dynamics(step)
        self.window, self.spans = layout.window(following, layout.image(self.dynamics, grid.sides))

    @cached_property
    def stencil(self) -> Stencil:
        """The noise, as weights on the next step's grid."""
        noise, centre, tail = self.layout.problem.noise, self.layout.centre, self.layout.tail
        return stencil_of(noise, centre, self.following, self.spans, tail)

    def whole(self) -> "Block":
        """The work for all of the grid."""
        return Block(self, self.grid, self.window)

    def block(self, part: Grid, window: Grid) -> "Block":
        """The work for a part of the grid, which needs W on `window` alone."""
        return Block(self, part, window)

    def window_of(self, part: Grid, points: Floats | None = None) -> Grid:
        """The nodes of W that a part of the grid, or some points in it, can reach."""
        dynamics = self.dynamics
        if isinstance(dynamics.system, LinearSystem):
            image = self.layout.image(dynamics, part.sides if points is None else around(points))
        elif points is None:
            image = around(
                np.vstack([np.transpose(around(each)) for _, each in dynamics.batches(part)])
            )
        else:
            image = around(dynamics.successors(points))
        window = self.window.overlap(nodes_around(self.window, image))
        stop = [low + max(2, count) for low, count in zip(window.start, window.shape, strict=True)]
        return window.part(window.start, stop)


def stages_of(layout: Discretisation, grids: Sequence[Grid]) -> list[Stage]:
    """The stages of the steps 0 to N−1."""
    return per_step(layout.problem, grids, partial(Stage, layout))


def per_step(
    problem: Problem, grids: Sequence[Grid], build: Callable[[int, Grid, Grid], Built]
) -> list[Built]:
    """`build(step, grid, following)` for the steps 0 to N−1. Steps with the same data share one."""
    built: list[Built] = []
    once = remembering(lambda grid, following, *_: build(len(built), grid, following))
    for step in range(problem.horizon):
        built.append(once(*grids[step : step + 2], problem.system_at(step), problem.safe_at(step)))
    return built


class Block:
    """A stage's work on the nodes of `part`. It reads V[k+1] on `source` alone."""

    def __init__(self, stage: Stage, part: Grid, window: Grid) -> None:
        self.stage, self.part = stage, part
        self.smoother = Smoother(stage.stencil, stage.following, window)
        # Dynamics of its own, so that the successors they keep go with the block, not the stage.
        self.search = Search(stage.layout.dynamics(stage.step), window)
        self.source = self.smoother.source
        self._cover: tuple[Cover, Floats] | None = None
        self._expected: Floats | None = None

    def apply(
        self, following: Floats, scheme: str, pool: Pool, into: Results | None = None
    ) -> Results:
        """V[k] on the part, and the row of each node's best input, from V[k+1] on the source."""
        if self._cover is None:
            cover = cover_at(self.stage.layout.problem, self.stage.step, self.part, pool)
            self._cover = cover, cover.alive - cover.won
        cover, going = self._cover
        if scheme == "direct":
            values, best = into or next(room_for([self.part]))
            self._direct(following, pool.fill(values, going), best, pool)
        else:
            self._expected = self.smoother(following, pool, self._expected)
            values, best = self.search.on_grid(self._expected, self.part, pool, going, into)
        if self.stage.layout.problem.objective == "first_hit":
            values += cover.won
        return values, best

    def _direct(self, following: Floats, values: Floats, best: Choices, pool: Pool) -> None:
        stage, source, part = self.stage, self.source, self.part
        padded, weights = np.pad(following, 1), stage.stencil.dense()
        centre = stage.layout.centre[source.order] / source.spacing
        disturbances = np.ascontiguousarray(np.argwhere(weights) + stage.stencil.low + centre)
        tables = padded.ravel(), padded.shape, disturbances, weights[weights != 0]
        for nodes, successors in self.search.dynamics.batches(part):
            cells = np.ascontiguousarray(
                (successors[..., source.order] - source.first) / source.spacing + 1
            )
            task = partial(bellman, *tables, cells, values.ravel()[nodes], best.ravel()[nodes])
            cost = cells.shape[1] * len(disturbances) * 2 ** len(part.shape)
            pool.share(nodes.start, part.size, len(cells)).run(task, len(cells), cost)
