"""The share of each cell in which a run has won, and in which it has not yet failed.

With these, the value of a cell is `won + (alive − won) · Q`, where Q is the best expected value of
the next step. Counting a cell by its centre alone would make the error first order in its width.
A face that is within rounding of a cell's edge counts as lying on it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays import Bools, Floats, Ints, spread_points
from .._geometry.intervals import sides_of
from .._geometry.polytope import Polytope
from .._model.problem import Problem
from .lattice import Grid
from .machine import Pool, inlined, kernel

ESTIMATE_SAMPLES = 32
INNER, ESTIMATE, OUTER = -1, 0, 1


@dataclass(frozen=True)
class Cover:
    """Shares of the cells of a grid. The arrays broadcast to its shape."""

    won: Floats
    alive: Floats


def cover_at(
    problem: Problem, step: int, grid: Grid, pool: Pool, side: int = ESTIMATE, splits: int = 1
) -> Cover:
    """The cover of the grid at `step`; see `cover_of`."""
    if grid.is_void:
        return cover_of(grid, None, None, (), pool)
    last = step == problem.horizon
    safe = None if last else problem.safe_at(step)
    target = problem.target if last or problem.objective == "first_hit" else None
    return cover_of(grid, safe, target, problem.avoid, pool, side, splits)


def terminal_values(problem: Problem, grid: Grid, pool: Pool) -> Floats:
    """V[N]: the share of each cell that is in the target."""
    return pool.fill(np.empty(grid.shape), cover_at(problem, problem.horizon, grid, pool).won)


def cover_of(
    grid: Grid,
    safe: Polytope | None,
    target: Polytope | None,
    avoid: Sequence[Polytope],
    pool: Pool,
    side: int = ESTIMATE,
    splits: int = 1,
) -> Cover:
    """The shares in `target`, and in `safe` or `target`, both without the sets to `avoid`.

    `INNER` and `OUTER` give proved shares: of the `splits` sub-cells per axis, those that surely,
    and those that possibly, belong.
    """
    faces = [_faces(grid, each) for each in (safe, target, *avoid)]
    if not avoid and all(each is None or not len(each) for each in faces):
        won = np.array(float(faces[1] is not None), ndmin=len(grid.shape))
        return Cover(won, won if faces[0] is None else np.array(1.0, ndmin=won.ndim))
    nowhere = np.array([[0.0] * len(grid.shape) + [-1.0]])
    groups = [nowhere if each is None else each for each in faces]
    rows = np.vstack(groups)
    # Only the axes that some face leans on need more than one entry.
    involved = np.asarray(rows[:, :-1].any(axis=0))
    shape = np.where(involved, grid.shape, 1)
    samples, fineness = _samples(involved, side, splits)
    ends = np.cumsum([0] + [len(each) for each in groups])
    won, alive = np.empty(shape), np.empty(shape)

    def task(first: int, last: int) -> None:
        cells = first, last, won.ravel(), alive.ravel()
        _shares(rows, ends, shape, samples, fineness, 2 * grid.rounding, side, *cells)

    pool.quiet.run(task, won.size, 20 + 4 * rows.size)
    return Cover(won, alive)


def _faces(grid: Grid, polytope: Polytope | None) -> Floats | None:
    """Rows `[a, b]` of `a · index ≤ b`, for the faces that cut off some of the grid."""
    if polytope is None:
        return None
    if polytope.is_box and _holds(polytope, grid):
        return np.empty((0, len(grid.shape) + 1))
    normals = polytope.A[:, grid.order]
    limits = polytope.b - normals @ grid.first
    normals = normals * grid.spacing
    radius = np.abs(normals).sum(axis=1) / 2
    farthest = np.maximum(normals, 0) @ np.subtract(grid.shape, 1.0)
    cutting = limits - farthest < radius * (1 - 2 * grid.rounding)
    return np.column_stack([normals[cutting], limits[cutting]])


def _holds(box: Polytope, grid: Grid) -> bool:
    """Whether a box holds the whole grid: the usual case, and quicker to see than its faces."""
    play = [grid.rounding * spacing for spacing in grid.spacing[grid.array_axes].tolist()]
    sides = zip(sides_of(box.bounds), grid.sides, play, strict=True)
    return all(a <= low + bit and high - bit <= b for (a, b), (low, high), bit in sides)


def _samples(involved: Bools, side: int, splits: int) -> tuple[Floats, float]:
    """Points of a cell, from its centre, and the share of its width that each stands for."""
    if side == ESTIMATE:
        # A Latin hypercube: exact for one face along the axes, whatever the dimension.
        count = ESTIMATE_SAMPLES
        ranks = spread_points(count, len(involved)).argsort(axis=0).argsort(axis=0)
        ranks[:, involved.argmax()] = np.arange(count)
    else:
        count = splits
        ranks = (
            np.indices([splits if each else 1 for each in involved]).reshape(len(involved), -1).T
        )
    return np.ascontiguousarray((ranks + 0.5) / count - 0.5), 1 / count


@inlined
def _member(
    slack: Floats, radius: Floats, first: int, last: int, scale: float, play: float, side: int
) -> float:
    """How far a box of `scale` cell widths is in the polytope with these faces, from 0 to 1."""
    share = 1.0
    for face in range(first, last):
        reach = radius[face] * scale
        if slack[face] >= reach - radius[face] * play:
            continue
        if side == INNER or slack[face] < -reach - radius[face] * play:
            return 0.0
        if side == ESTIMATE:
            share -= 0.5 - 0.5 * slack[face] / reach
    return max(share, 0.0)


@kernel
def _status(
    slack: Floats, radius: Floats, ends: Ints, scale: float, play: float, side: int
) -> tuple[float, float]:
    """`won` and `alive` for one box. The sets come in the order safe, target, obstacles."""
    clear = 1.0
    for group in range(2, len(ends) - 1):
        clear -= _member(slack, radius, ends[group], ends[group + 1], scale, play, -side)
    safe = _member(slack, radius, ends[0], ends[1], scale, play, side)
    target = _member(slack, radius, ends[1], ends[2], scale, play, side)
    return max(0.0, min(clear, target)), max(0.0, min(clear, max(safe, target)))


@kernel
def _shares(
    rows: Floats,
    ends: Ints,
    shape: Ints,
    samples: Floats,
    fineness: float,
    play: float,
    side: int,
    first: int,
    last: int,
    won: Floats,
    alive: Floats,
) -> None:
    faces, axes = len(rows), len(shape)
    radius, centre, slack = np.zeros(faces), np.empty(faces), np.empty(faces)
    for face in range(faces):
        for axis in range(axes):
            radius[face] += math.fabs(rows[face, axis]) / 2
    for cell in range(first, last):
        for face in range(faces):
            centre[face] = rows[face, axes]
        rest = cell
        for axis in range(axes - 1, -1, -1):
            rest, index = divmod(rest, shape[axis])
            for face in range(faces):
                centre[face] -= rows[face, axis] * index
        won[cell], alive[cell] = _status(centre, radius, ends, 1.0, play, INNER)
        if (won[cell], alive[cell]) == _status(centre, radius, ends, 1.0, play, OUTER):
            continue
        won_sum = alive_sum = 0.0
        for sample in range(len(samples)):
            for face in range(faces):
                slack[face] = centre[face]
                for axis in range(axes):
                    slack[face] -= rows[face, axis] * samples[sample, axis]
            won_here, alive_here = _status(slack, radius, ends, fineness, play, side)
            won_sum += won_here
            alive_sum += alive_here
        won[cell], alive[cell] = won_sum / len(samples), alive_sum / len(samples)
