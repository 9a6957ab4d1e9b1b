"""How far below the truth an estimate from value iteration might lie.

This is an allowance, not a proof. It adds up second-order terms from the curvature that the
expected value shows on the grid, so it means something only where cells are finer than the noise.
"""

import numpy as np

from .._arrays import Floats
from .._model.system import LinearSystem
from .lattice import scatter
from .stage import Stage

# The most that the expected value may change between nodes, as a share of its largest value.
# Gaussian noise as wide as a cell gives 0.4.
STEEPEST = 0.45
# Shares of a second difference that interpolation, and taking a cell by its centre, can lose.
INTERPOLATION = 1 / 8
MIDPOINT = 1 / 24
PROBES = 256


def allowance_of(stage: Stage, expected: Floats, input_gaps: Floats) -> float:
    """The allowance for one step, from its expected value. It is infinite if that is too steep."""
    top, bends = expected.max(), []
    for axis in range(expected.ndim):
        slopes = np.diff(expected, axis=axis)
        if not np.abs(slopes).max() < STEEPEST * top:
            return np.inf
        bends.append(np.abs(np.diff(slopes, axis=axis)).max(initial=0.0))
    cell, push = _movements(stage, input_gaps)
    # Along a movement of d cells, the second difference is at most (Σ |dᵢ| √bendᵢ)².
    roots = np.sqrt(bends)
    untried = (roots @ push).sum() ** 2
    return float(INTERPOLATION * (sum(bends) + untried) + MIDPOINT * ((roots @ cell) ** 2).sum())


def _movements(stage: Stage, input_gaps: Floats) -> tuple[Floats, Floats]:
    """How many cells a successor moves for each edge of a cell, and for each gap in the inputs."""
    system, grid, following = stage.dynamics.system, stage.grid, stage.following
    widths = grid.spacing[grid.array_axes]
    if isinstance(system, LinearSystem):
        cell, push = np.abs(system.A * widths), np.abs(system.B * input_gaps)
    else:
        table, allowed = stage.dynamics.inputs, stage.layout.problem.inputs
        lower, upper = grid.box
        x = stage.dynamics.defined(lower + scatter(PROBES, len(widths)) * (upper - lower))
        u = table[np.linspace(0, len(table) - 1, PROBES).astype(np.int64)]
        here = system.step(x, u)
        moved = [system.step(stage.dynamics.defined(x + edge), u) for edge in np.diag(widths)]
        pushed = [system.step(x, np.clip(u + gap, *allowed.bounds)) for gap in np.diag(input_gaps)]
        with np.errstate(invalid="ignore"):
            cell, push = (
                np.nan_to_num(np.abs(np.array(each) - here), nan=1e99, posinf=1e99).max(axis=1).T
                for each in (moved, pushed)
            )
    scale = following.spacing[:, None]
    return cell[following.order] / scale, push[following.order] / scale
