"""The paper's min-max recursion on a grid: the robust set, for nonlinear systems too.

    D[N] = T,    D[k] = { x in K : some u has f(x, u) + w in D[k+1] for every w in E }

E holds the noise with probability β^(1/N), so D[0] lies in the level set. With zero noise this is
the deterministic viability recursion. Each set is carried as a margin, a function that is ½ on its
edge and grows inward, because rounding a set to whole cells would lose a cell at every step. The
result is an estimate: it tries a finite number of states and disturbances.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._arrays import Bools, Choices, Floats, Ints, as_points, unbatch
from ..._compute.machine import Pool, Progress
from ..._compute.memory import require_memory
from ..._geometry.ellipsoid import Ellipsoid
from ..._geometry.intervals import around
from ..._geometry.polytope import Polytope
from ..._grid.backward import run_backward
from ..._grid.counts import Counts, grid_counts, input_counts, input_table
from ..._grid.fit import fit_grids
from ..._grid.lattice import Arrays, Grid, grids_from_arrays
from ..._grid.level_volume import volume_of
from ..._grid.search import Rests, Search
from ..._grid.successors import Dynamics
from ..._grid.supports import remembering
from ..._model.dynamics.system import LinearSystem
from ..._model.features import require_features
from ..._model.goal.rules import WON
from ..._model.noise import Gaussian
from ..._model.noise.tails import for_each_step
from ..._model.problem import Problem, require_problem
from ..._model.sets.state_set import StateSet
from ..._model.transition import Transition
from ..claim import Claim, FieldClaim
from ..grid_solution import GridSolution, steps_from_arrays, steps_to_arrays
from ..notes import Note
from ..way_out import general_method
from . import ROBUST_SET, TAKES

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
# With no other features than these, every set is convex, so the edge of E decides.
_CONVEX = {"offset", "time_varying", "other_noise", "no_input", "no_target"}


class MinMaxSolution(GridSolution):
    """An estimate of the states that succeed against every disturbance in a bounded set."""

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
        inside[going] = self.going_on(states[going], 0)[0]
        return unbatch(inside, single)

    def going_on(self, states: Floats, step: int) -> tuple[Bools, Choices]:
        """Internal. Which states are sure to reach the next step's set, and each one's input."""
        margins, rows = self._search(step).at_points(self._eroded[step + 1], states, self._pool)
        return margins >= EDGE, rows

    @cached_property
    def volume(self) -> float:
        """The length, area or volume of the set."""
        grid = self._grids[0]
        onward, _ = self._search(0).on_grid(self._eroded[1], grid, self._pool)
        margins = _margins(self.problem, 0, grid, onward)
        return volume_of(self.problem, grid, margins, EDGE, self.contains)

    @cached_property
    def notes(self) -> tuple[Note, ...]:
        """Internal. What `note` says, as codes."""
        if self.volume > 0:
            return ()
        if self.problem.beta == 1 and not self._eroded[1].any():
            wording = (
                "No bounded set holds the noise with probability 1, or none that fits the target."
            )
            return (Note("empty", wording),)
        lost = max((k for k, margins in self._eroded.items() if margins.max() < EDGE), default=0)
        return (
            Note("empty", "No node of step {step} is safe against every disturbance.", step=lost),
        )

    @property
    def claims(self) -> list[Claim]:
        """Internal. The sets that it gives."""
        # Membership is 0 or 1, so its edge is drawn at a half.
        return [FieldClaim("minmax", ROBUST_SET, self.contains, 0.5, self.box, lambda: self.volume)]

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        """Internal. The arrays of a saved run; `from_arrays` undoes this."""
        return super().to_arrays() | steps_to_arrays("margin", self._eroded, self._grids)

    @classmethod
    def from_arrays(cls, problem: Problem, arrays: Arrays) -> MinMaxSolution:
        """Internal. The solution that `to_arrays` came from."""
        grids = grids_from_arrays(arrays)
        eroded = steps_from_arrays("margin", arrays, grids, np.float64)
        return cls(problem, arrays["grid"].tolist(), arrays["inputs"], grids, eroded, Pool.of(None))

    def _search(self, step: int) -> Search:
        dynamics = Dynamics(self.problem.transition(step), self.inputs)
        return _search(self.problem, step, dynamics, self._grids[step + 1])

    def _choose(self, states: Floats, step: int, modes: Ints) -> Choices:
        return self.going_on(states, step)[1]


def solve_minmax(
    problem: Problem,
    grid: Counts = None,
    inputs: Counts = None,
    *,
    threads: int | None = None,
    progress: Progress | None = None,
) -> MinMaxSolution:
    """Estimate the states that succeed against every disturbance in a bounded set.

    This is Algorithm 1's set, but on a grid, so the dynamics may be nonlinear and there may be
    obstacles. The arguments are `solve_dp`'s.
    """
    require_problem(problem)
    require_features(
        problem.features, TAKES, "the min-max DP", f"use {general_method(problem.features)}"
    )
    counts, pool = grid_counts(problem, grid, 8), Pool.of(threads, progress)
    table = input_table(problem.input_set, input_counts(problem, inputs))
    horizon, states = int(problem.horizon), problem.dimension
    disturbance = problem.noise.holding(for_each_step(problem.beta, horizon))
    outline = np.zeros((1, states)) if disturbance is None else _outline(disturbance)
    padded = remembering(lambda each: each.padded(PADDING))
    grids = list(map(padded, fit_grids(problem, counts, around(outline))))
    sizes = [each.size for each in grids]
    require_memory(8 * (sum(sizes) + (8 + states) * max(sizes)), counts)

    is_convex = problem.features <= _CONVEX
    dynamics_of = remembering(lambda transition: Dynamics(transition, table))
    eroded: dict[int, Floats] = {}

    def step_back(step: int, onward: Floats, share: Pool) -> Floats:
        """From the margin of going on at the next step, to that at this one."""
        following = step + 1
        margins = _margins(problem, following, grids[following], onward) * (disturbance is not None)
        points = outline if is_convex else _filled(outline, disturbance, grids[following])
        grids[following], eroded[following] = _erode(margins, grids[following], points, share)
        if not step:
            return onward
        dynamics = dynamics_of(problem.transition(step))
        search = _search(problem, step, dynamics, grids[following])
        return search.on_grid(eroded[following], grids[step], pool.quiet)[0]

    run_backward(horizon, np.zeros(grids[-1].shape), step_back, pool)
    return MinMaxSolution(problem, counts, table, grids, eroded, pool.quiet)


def _search(problem: Problem, step: int, dynamics: Dynamics, following: Grid) -> Search:
    """A state at rest on a face reads the margin where that face's ramp has reached its top."""
    noise, rule = problem.noise, problem.goal.rule(step + 1)
    return Search(
        dynamics, following, Rests.of(rule, noise.widths, noise.centre, following, RAMP // 2)
    )


def _margins(problem: Problem, step: int, grid: Grid, onward: Floats) -> Floats:
    """The margin of D[step] at the nodes, given that of the states that can go on."""
    if grid.is_void:
        return np.zeros(grid.shape)
    goal, margins = problem.goal, onward
    if step < problem.horizon:
        margins = np.minimum(margins, _depth(goal.domain(step), grid))
    if (goal.rule(step).table == WON).any():
        margins = np.maximum(margins, _depth(problem.target_set, grid))
    if goal.obstacles(step).pieces:
        margins = np.minimum(margins, 1 - _depth(goal.obstacles(step), grid))
    return margins


def _depth(states: StateSet, grid: Grid) -> Floats:
    """The margin of a set: ½ plus the distance to the nearest face of its best piece, in ramps."""
    shares = np.ix_(*[np.arange(count) / RAMP for count in grid.shape])
    deepest = np.zeros(grid.shape)
    for piece in states.pieces:
        depth = np.ones(grid.shape)
        for row, limit in zip(piece.polytope.A[:, grid.order], piece.polytope.b, strict=True):
            normal = row * grid.spacing * RAMP
            along = sum(a * share for a, share in zip(normal, shares, strict=True) if a)
            slack, length = limit - row @ grid.first - along, np.linalg.norm(normal)
            np.minimum(depth, EDGE + slack / length if length else float(limit >= 0), out=depth)
        np.maximum(deepest, depth, out=deepest)
    return deepest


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
    still = Gaussian(0 * centre, 0 * identity)
    shifts = Dynamics(Transition(LinearSystem(identity, identity), still, (*grid.box,)), points)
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
