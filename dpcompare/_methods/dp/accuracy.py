"""How far below the truth an estimate from value iteration might lie.

This is an allowance, not a proof. It adds up second-order terms from the curvature that the
expected value shows on the grid, so it means something only where cells are finer than the noise.
"""

import numpy as np

from ..._arrays import Floats, spread_points
from ..._geometry.intervals import FAR
from ..._grid.cover import ESTIMATE_SAMPLES
from ..._model.dynamics import LinearSystem
from .stage import Stage

# The most that the expected value may change between nodes, as a share of its largest value.
# Gaussian noise as wide as a cell gives 0.4.
STEEPEST = 0.45
# Shares of a second difference that interpolation, and taking a cell by its centre, can lose.
INTERPOLATION = 1 / 8
MIDPOINT = 1 / 24
PROBES = 256
# Nonlinear dynamics are probed at these shares of a cell, and of a gap between inputs.
PARTWAY = np.array([0.21, 0.5, 0.83, 1.0])


def allowance_of(stage: Stage, expected: Floats) -> float:
    """The allowance for one step, from its expected value. It is infinite if that is too steep."""
    layout, top, slopes, bends = stage.layout, expected.max(), [], []
    if (np.ptp(layout.inputs, axis=0) < layout.gaps / 2).any():
        return np.inf  # one point stands for a whole range of inputs
    for axis in range(expected.ndim):
        changes = np.diff(expected, axis=axis)
        slopes.append(np.abs(changes).max())
        bends.append(np.abs(np.diff(changes, axis=axis)).max(initial=0.0))
    if not max(slopes) < STEEPEST * top:
        return np.inf
    cell, push, bulge = movements(stage)
    # Along a movement of d cells, the second difference is at most (Σ |dᵢ| √bendᵢ)².
    roots = np.sqrt(bends)
    return float(
        INTERPOLATION * (sum(bends) + (roots @ push).sum() ** 2)
        + MIDPOINT * ((roots @ cell) ** 2).sum()
        + slopes @ (bulge + 1 / ESTIMATE_SAMPLES)
        + 4 * layout.tail * expected.ndim
    )


def movements(stage: Stage) -> tuple[Floats, Floats, Floats]:
    """How many cells a successor moves for each edge of a cell, and for each gap in the inputs.

    The third result is how far those movements stray from straight lines, along each axis.
    """
    system, grid, layout = stage.dynamics.system, stage.grid, stage.layout
    widths = grid.spacing[grid.array_axes]
    n = len(widths)
    if isinstance(system, LinearSystem):
        moves, bulge = np.abs(np.hstack([system.A * widths, system.B * layout.gaps])), np.zeros(n)
    else:
        lower, upper = stage.dynamics.defined(grid.box)
        least, most = layout.problem.inputs.bounds
        rows = np.linspace(0, len(layout.inputs) - 1, PROBES).astype(np.int64)
        starts = np.hstack(
            [lower + spread_points(PROBES, n) * (upper - lower), layout.inputs[rows]]
        )
        steps = np.diag(np.concatenate([widths, layout.gaps]))[:, None]
        ends = np.clip(starts + steps, np.append(lower, least), np.append(upper, most))
        # The axes are the share of the way, the direction, the probe and the state or input.
        way = PARTWAY[:, None, None, None]
        points = (starts + way * (ends - starts)).reshape(-1, starts.shape[1])
        here, there = (
            np.clip(system.step(p[:, :n], p[:, n:]), -FAR, FAR) for p in (starts, points)
        )
        moved = there.reshape(len(way), len(steps), PROBES, n) - here
        moves = np.abs(moved / way).max(axis=(0, 2)).T
        bulge = np.abs(moved - way * moved[-1]).max(axis=(0, 2)).sum(axis=0)
    order, spacing = stage.following.order, stage.following.spacing
    moves = moves[order] / spacing[:, None]
    return moves[:, :n], moves[:, n:], bulge[order] / spacing
