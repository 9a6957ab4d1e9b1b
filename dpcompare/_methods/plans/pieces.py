"""What the kernels share: the price of a margin, and small steps on packs of starts."""

from typing import Any

import numpy as np

from ..._arrays import Floats, Ints
from ..._compute.instructions import LANES
from ..._compute.jit import inlined
from ..._compute.packs import block, floor, if_less

# A margin of z deviations costs log 2 · (1 − z / FAR)⁶, which is within 10% of −log Φ(z) from 0 to
# 3 and takes no exponential. Below 0 it goes on as a parabola, and past FAR it is 0.
FAR, AT_EDGE = 4.6, float(np.log(2))
# The places of the programs in a step's row of `Tables.programs`.
MOVE, SLOPES, MARGINS, NORMALS = range(4)

Pack = Any


@inlined
def price(z: Pack) -> tuple[Pack, Pack, Pack]:
    """What a margin of `z` deviations costs, with the first derivative and the second."""
    short = if_less(0.0, z, 0.0, z)
    t = 1.0 - (z - short) * (1 / FAR)
    t = if_less(t, 0.0, 0.0, t)
    fourth = t * t * (t * t)
    slope, bend = fourth * t * (-6 * AT_EDGE / FAR), fourth * (30 * AT_EDGE / FAR**2)
    cost = fourth * t * t * AT_EDGE + short * (slope + 0.5 * bend * short)
    return cost, slope + bend * short, bend


@inlined
def clipped(value: Pack, low: Pack, high: Pack) -> Pack:
    """The nearest value in a range."""
    return if_less(value, low, low, if_less(high, value, high, value))


@inlined
def nearest(offset: Pack, period: float) -> Pack:
    """The offset of a state, less whole periods if it has one."""
    if period == 0:
        return offset
    return offset - period * floor(offset / period + 0.5)


@inlined
def put_step(columns: Floats, states: Floats, inputs: Floats, step: int) -> None:
    """Make the states and the inputs of a step the arguments of a program."""
    n, last = states.shape[1], len(inputs) - 1
    for at in range(0, columns.shape[2], LANES):
        to, x, u = block(columns, at), block(states, at), block(inputs, at)
        for i in range(n):
            to[0, i] = x[step, i]
        for i in range(inputs.shape[1]):
            to[0, n + i] = u[min(step, last), i]


@inlined
def mark_needed(needed: Any, moves: Ints, counts: Ints, step: int, move: Pack) -> None:
    """Set `needed[0, r]` to 1 where the `move` of a step needs the margin r, and else to 0."""
    for r in range(counts[step, 0]):
        needed[0, r] = 0.0
    for e in range(counts[step, 1]):
        chosen = if_less((move - e) * (move - e), 0.5, 1.0, 0.0)
        for place in range(2, moves.shape[2]):
            r = moves[step, e, place]
            if r < 0:
                break
            needed[0, r] += chosen


@inlined
def times_slopes(
    product: Any, matrix: Any, values: Any, slopes: Ints, step: int, width: int
) -> None:
    """`product = Fᵀ matrix`, where F has the next state's derivatives by the states and inputs."""
    for j in range(slopes.shape[1]):
        for column in range(width):
            product[j, column] = 0.0
        for e in range(slopes.shape[2]):
            i = slopes[step, j, e, 0]
            if i < 0:
                break
            slope = values[0, slopes[step, j, e, 1]]
            for column in range(width):
                product[j, column] += slope * matrix[i, column]
