"""The paper's min-max recursion on a grid: the robust set, for nonlinear systems too.

    D[N] = T,    D[k] = { x in K : some u has f(x, u) + w in D[k+1] for every w in E }

E holds the noise with probability β^(1/N), so D[0] lies in the level set. With zero noise this is
the deterministic viability recursion. Each set is carried as a margin, a function that is ½ on its
edge and grows inward, because rounding a set to whole cells would lose a cell at every step. The
result is an estimate: it tries a finite number of states and disturbances.
"""

import itertools
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._arrays import Floats, as_points, unbatch
from ..._geometry.ellipsoid import Ellipsoid
from ..._geometry.intervals import around
from ..._geometry.polytope import Polytope
from ..._grid.counts import Counts, grid_counts, input_counts, input_table
from ..._grid.fit import fit_grids, remembering
from ..._grid.kernels import Choices
from ..._grid.lattice import Arrays, Grid, grids_from_arrays
from ..._grid.level_volume import volume_of
from ..._grid.machine import Pool, Progress
from ..._grid.memory import require_memory
from ..._grid.search import Dynamics, Search
from ..._grid.solution import GridSolution, steps_from_arrays, steps_to_arrays
from ..._model.disturbance import disturbance_set
from ..._model.dynamics import LinearSystem
from ..._model.problem import Problem

EDGE = 0.5
# Cells added on each side of a grid, so that the edge of a set lies between two nodes.
PADDING = 2
# The cells over which a margin climbs from 0 to 1. Off the grid it is 0, so a much gentler climb
# would leave a cliff there, which interpolation would carry in to the set's edge.
RAMP = 4
# The directions that outline an ellipsoid of each rank point at a cube's surface with this many
# steps from its centre to a face.
OUTLINE_STEPS = {2: 12, 3: 3}
MOST_DISTURBANCES = 10_000


class MinMaxSolution(GridSolution):
    """An estimate of the states that succeed against every disturbance in E."""

    def __init__(
        self,
        problem: Problem,
        counts: Sequence[int],
        inputs: Floats,
        grids: Sequence[Grid],
        eroded: dict[int, Floats],
        pool: Pool,
    ) -> None:
        """`eroded[k]`, for k from 1 to N, is the margin of D[k] ⊖ E on the grid of step k."""
        super().__init__(problem, counts, inputs, grids)
        self._eroded, self._pool = eroded, pool

    def contains(self, points: ArrayLike) -> Any:
        """Whether each state is in the set."""
        states, single = as_points(points, self.problem.dimension)
        inside, going = self.problem.status(states, 0)
        inside[going] = (
            self._search(0).at_points(self._eroded[1], states[going], self._pool)[0] >= EDGE
        )
        return unbatch(inside, single)

    @cached_property
    def volume(self) -> float:
        """The length, area or volume of the set."""
        grid = self._grids[0]
        onward, _ = self._search(0).on_grid(self._eroded[1], grid, self._pool)
        margins = _margins(self.problem, 0, grid, onward)
        return volume_of(self.problem, grid, margins, EDGE, self.contains)

    @cached_property
    def note(self) -> str:
        """Why the set is empty; else empty."""
        if self.volume > 0:
            return ""
        if self.problem.beta == 1 and not self._eroded[1].any():
            return (
                "No bounded set holds the noise with probability 1, or none that fits the target."
            )
        lost = max((k for k, margins in self._eroded.items() if margins.max() < EDGE), default=0)
        return f"No node of step {lost} is safe against every disturbance."

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        """Internal. The arrays of a saved run; `from_arrays` undoes this."""
        return super().to_arrays() | steps_to_arrays("margin", self._eroded, self._grids)

    @classmethod
    def from_arrays(cls, problem: Problem, arrays: Arrays) -> "MinMaxSolution":
        """Internal. The solution that `to_arrays` came from."""
        grids = grids_from_arrays(arrays)
        eroded = steps_from_arrays("margin", arrays, grids, np.float64)
        return cls(problem, arrays["grid"].tolist(), arrays["inputs"], grids, eroded, Pool.of(None))

    def _search(self, step: int) -> Search:
        system, safe = self.problem.system_at(step), self.problem.safe_at(step)
        return Search(Dynamics(system, self.inputs, safe), self._grids[step + 1])

    def _choose(self, states: Floats, step: int) -> Choices:
        return self._search(step).at_points(self._eroded[step + 1], states, self._pool)[1]


def solve_minmax(
    problem: Problem,
    grid: Counts = None,
    inputs: Counts = None,
    *,
    threads: int | None = None,
    progress: Progress | None = None,
) -> MinMaxSolution:
    """Estimate the set that Algorithm 1 computes, on a grid. The arguments are `solve_dp`'s."""
    counts, pool = grid_counts(problem, grid, 8), Pool.of(threads, progress)
    table = input_table(problem.inputs, input_counts(problem, inputs))
    horizon, states = problem.horizon, problem.dimension
    disturbance = disturbance_set(problem.noise, problem.beta ** (1 / horizon))
    outline = np.zeros((1, states)) if disturbance is None else _outline(disturbance)
    span = around(outline)
    grids = list(map(remembering(_padded), fit_grids(problem, counts, span)))
    sizes = [each.size for each in grids]
    require_memory(8 * (sum(sizes) + (8 + states) * max(sizes)), counts)

    convex = problem.is_linear and not problem.avoid and problem.objective == "terminal"
    dynamics_of = remembering(lambda system, safe: Dynamics(system, table, safe))
    eroded, onward = {}, np.zeros(grids[-1].shape)
    for step in range(horizon, 0, -1):
        margins = _margins(problem, step, grids[step], onward) * (disturbance is not None)
        points = outline if convex else _filled(outline, disturbance, grids[step])
        share = pool.share(horizon - step, horizon)
        grids[step], eroded[step] = _erode(margins, grids[step], points, share)
        if step > 1:
            dynamics = dynamics_of(problem.system_at(step - 1), problem.safe_at(step - 1))
            search = Search(dynamics, grids[step])
            onward, _ = search.on_grid(eroded[step], grids[step - 1], pool.quiet)
    return MinMaxSolution(problem, counts, table, grids, eroded, pool.quiet)


def _padded(grid: Grid) -> Grid:
    return grid.moved(-PADDING * grid.spacing).part(
        grid.start, [n + 2 * PADDING for n in grid.shape]
    )


def _margins(problem: Problem, step: int, grid: Grid, onward: Floats) -> Floats:
    """The margin of D[step] at the nodes, given that of the states that can go on."""
    if grid.is_void:
        return np.zeros(grid.shape)
    margins = onward
    if step < problem.horizon:
        margins = np.minimum(margins, _depth(problem.safe_at(step), grid))
    if step == problem.horizon or problem.objective == "first_hit":
        margins = np.maximum(margins, _depth(problem.target, grid))
    for obstacle in problem.avoid:
        margins = np.minimum(margins, 1 - _depth(obstacle, grid))
    return margins


def _depth(polytope: Polytope, grid: Grid) -> Floats:
    """The margin of a polytope: ½ plus the distance to its nearest face, in ramps."""
    shares = np.ix_(*[np.arange(count) / RAMP for count in grid.shape])
    depth = np.ones(grid.shape)
    for row, limit in zip(polytope.A[:, grid.order], polytope.b, strict=True):
        normal = row * grid.spacing * RAMP
        slack = (
            limit - row @ grid.first - sum(a * s for a, s in zip(normal, shares, strict=True) if a)
        )
        length = np.linalg.norm(normal)
        np.minimum(depth, EDGE + slack / length if length else float(limit >= 0), out=depth)
    return np.maximum(depth, 0.0)


def _erode(margins: Floats, grid: Grid, points: Floats, pool: Pool) -> tuple[Grid, Floats]:
    """`min_w margins(y + w)`, on the grid moved so that the noise's mean costs no interpolation."""
    centre = (points.min(axis=0) + points.max(axis=0)) / 2
    reach = np.ceil(np.abs(points - centre).max(axis=0)[grid.order] / grid.spacing) + 1
    moved = grid.moved(-centre[grid.order])
    if (2 * reach > np.add(grid.shape, 4)).any():
        return moved, np.zeros(grid.shape)
    # The least margin is the largest shortfall, which the search over inputs finds if the
    # disturbances stand in for the inputs.
    border = reach.astype(np.int64)
    shortfall = np.pad(1 - margins, border[:, None], constant_values=1.0)
    window = grid.part((-border).tolist(), (border + grid.shape).tolist())
    identity = np.eye(len(centre))
    shifts = Dynamics(LinearSystem(identity, identity), points, Polytope.box(*grid.box))
    return moved, 1 - Search(shifts, window).on_grid(shortfall, moved, pool)[0]


def _outline(disturbance: Ellipsoid | Polytope) -> Floats:
    """Points whose convex hull holds the set."""
    if isinstance(disturbance, Polytope):
        return disturbance.vertices
    rank = disturbance.factor.shape[1]
    if rank == 0:
        return disturbance.center[None]
    steps = OUTLINE_STEPS.get(rank, 1)
    cube = np.array(
        list(itertools.product(range(-steps, steps + 1), repeat=rank)), dtype=np.float64
    )
    surface = cube[np.abs(cube).max(axis=1) == steps]
    sphere = surface / np.linalg.norm(surface, axis=1, keepdims=True)
    if steps > 1:
        hull = Polytope.from_vertices(sphere)
        inradius = (hull.b / np.linalg.norm(hull.A, axis=1)).min()
    else:
        # The farthest direction from all of these has the entries √k − √(k−1).
        inradius = 1 / math.hypot(*np.diff(np.sqrt(np.arange(rank + 1))))
    return np.asarray(disturbance.center + sphere / inradius @ disturbance.factor.T)


def _filled(outline: Floats, disturbance: Ellipsoid | Polytope | None, grid: Grid) -> Floats:
    """The outline, with points inside it about a cell apart. A set with holes needs them."""
    centre = (outline.min(axis=0) + outline.max(axis=0)) / 2
    if isinstance(disturbance, Ellipsoid):
        axes = disturbance.factor
    else:
        axes = np.diag(outline.max(axis=0) - centre)
    cells = np.abs(axes[grid.order] / grid.spacing[:, None]).max(axis=0, initial=0.0)
    if not cells.any():
        return outline
    steps = np.clip(np.ceil(cells), 1, MOST_DISTURBANCES ** (1 / len(cells)) // 2).astype(np.int64)
    cube = np.array(list(itertools.product(*[np.arange(-n, n + 1) / n for n in steps])))
    if isinstance(disturbance, Ellipsoid):
        cube /= np.maximum(1.0, np.linalg.norm(cube, axis=1, keepdims=True))
    return np.vstack([outline, centre + cube @ axes.T])
