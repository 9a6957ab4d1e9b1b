"""The passes forward along the paths of a batch: to follow a law, and to spread the noise.

Arrays are as in `packs`, with a step on the first axis and a start on the last. A *law* has, for
each input, the gains on the states' offsets from a path, and then a change to the path's input.
"""

import numpy as np

from ..._arrays import Floats, Ints
from ..._compute.instructions import LANES
from ..._compute.jit import inlined, kernel
from ..._compute.packs import block, if_less, packed, root, run_program
from .model import Tables
from .pieces import MARGINS, MOVE, NORMALS, SLOPES, clipped, mark_needed, nearest, price, put_step

# The least deviation of a margin, as a share of the ranges.
LEAST_DEVIATION = 1e-4


@kernel
def follow(
    tables: Tables,
    starts: Floats,
    states: Floats,
    inputs: Floats,
    law: Floats,
    lengths: Floats,
    scales: Floats,
    effort: float,
    weights: Floats,
    new_states: Floats,
    new_inputs: Floats,
    route: Floats,
    costs: Floats,
) -> None:
    """Follow the law from the starts, with `lengths` times its changes, and price the new paths.

    `scales` turn margins into deviations. `route` gets the cheapest moves, and −1 after success.
    Unless `weights` is empty, a move that does not win pays that multiple of the running cost.
    """
    programs, _, _, moves, counts, limits, modes, rows = tables
    (last, m, count), n = inputs.shape, states.shape[1]
    columns, scratch = np.zeros((1, rows, count)), np.empty((1, max(n, scales.shape[1]), LANES))
    # The least cost of each mode, after the even and the odd steps; and the move that gives it.
    least, came_by = np.full((2, modes + 1, count), np.inf), np.empty((last + 1, modes + 1, count))
    least[1, 0], costs[:], columns[0, :n] = 0.0, 0.0, starts[0]
    for step in range(last + 1):
        for at in range(0, count, LANES):
            now, own = block(columns, at), block(scratch, 0)
            x, u, gains = block(states, at), block(inputs, at), block(law, at)
            for i in range(n):
                if step:
                    now[0, i] = now[0, n + m + i]
                block(new_states, at)[step, i] = now[0, i]
                own[0, i] = nearest(now[0, i] - x[step, i], limits[2, i])
            for j in range(m if step < last else 0):
                low, high = limits[0, n + j], limits[1, n + j]
                value = u[step, j] + block(lengths, at)[0, 0] * gains[step, j * (n + 1) + n]
                for i in range(n):
                    value += gains[step, j * (n + 1) + i] * own[0, i]
                now[0, n + j] = block(new_inputs, at)[step, j] = value = clipped(value, low, high)
                if high > low:
                    used = (value - (low + high) / 2) * (2 / (high - low))
                    block(costs, at)[0, 0] += effort * used * used
        run_program(programs[step, MARGINS], columns)
        for at in range(0, count, LANES):
            now, own = block(columns, at), block(scratch, 0)
            for r in range(counts[step, 0]):
                own[0, r] = price(now[0, n + m + r] * block(scales, at)[step, r])[0]
            best, by, new, old = block(least, at), block(came_by, at), step % 2, 1 - step % 2
            for mode in range(modes + 1):
                best[new, mode], by[step, mode] = np.inf, -1.0
            best[new, modes] = best[old, modes]
            running = packed(0.0)
            if len(weights):
                running = block(weights, at)[0, 0] * now[0, n + m + counts[step, 0]]
            for e in range(counts[step, 1]):
                total, to = best[old, moves[step, e, 0]], moves[step, e, 1]
                if to != modes:
                    total += running
                for place in range(2, moves.shape[2]):
                    r = moves[step, e, place]
                    if r < 0:
                        break
                    total += own[0, r]
                by[step, to] = if_less(total, best[new, to], float(e), by[step, to])
                best[new, to] = if_less(total, best[new, to], total, best[new, to])
        if step < last:
            run_program(programs[step, MOVE], columns)
    for item in range(count):
        costs[0, 0, item] += least[last % 2, modes, item]
        mode = modes
        for step in range(last, -1, -1):
            route[step, 0, item] = move = came_by[step, mode, item]
            mode = moves[step, int(move), 0] if move >= 0 else mode


@kernel
def spread(
    tables: Tables,
    states: Floats,
    inputs: Floats,
    law: Floats,
    route: Floats,
    noise: Floats,
    mixing: Floats,
    sizes: Floats,
    variances: Floats,
    outlook: Floats,
) -> None:
    """The variance of each margin, in the closed loop that is linearised about the paths.

    A step adds the covariance `noise`, and `mixing` times draws with the deviations `sizes`.
    `outlook` gets the route's cost under these variances, and its least margin.
    """
    programs, slopes, normals, moves, counts, _, _, rows = tables
    (last, m, count), n = inputs.shape, states.shape[1]
    columns, kept = np.zeros((1, rows, count)), np.zeros((count // LANES, n + m, n + m, LANES))
    scratch, marks = np.empty((n, n + m, LANES)), np.empty((1, variances.shape[1], LANES))
    outlook[0, 0], outlook[0, 1] = 0.0, np.inf
    for step in range(last + 1):
        put_step(columns, states, inputs, step)
        run_program(programs[step, NORMALS], columns)
        for at in range(0, count, LANES):
            joint, now, found = block(kept[at // LANES], 0), block(columns, at), block(outlook, at)
            if step < last:
                _add_inputs(joint, block(law, at), step, n, m)
            needed = block(marks, 0)
            mark_needed(needed, moves, counts, step, block(route, at)[step, 0])
            for r in range(counts[step, 0]):
                variance, normal = packed(LEAST_DEVIATION**2), normals[step, r]
                for i, first in normal:
                    for j, second in normal[: len(normal) * (i >= 0)]:
                        if j >= 0:
                            variance += now[0, first] * joint[i, j] * now[0, second]
                block(variances, at)[step, r] = variance
                margin = if_less(0.0, needed[0, r], now[0, n + m + r], np.inf)
                if step:
                    found[0, 0] += price(margin / root(variance))[0]
                found[0, 1] = if_less(margin, found[0, 1], margin, found[0, 1])
        if step == last:
            break
        run_program(programs[step, SLOPES], columns)
        for at in range(0, count, LANES):
            joint, size = block(kept[at // LANES], 0), block(sizes, at)
            _carry(joint, block(scratch, 0), block(columns, at), slopes[step], n, m)
            for i in range(n):
                for j in range(n):
                    joint[i, j] += noise[i, j]
                    for d in range(mixing.shape[1]):
                        joint[i, j] += size[step, d] * size[step, d] * (mixing[i, d] * mixing[j, d])


@inlined
def _add_inputs(joint: Floats, gains: Floats, step: int, n: int, m: int) -> None:
    """From the covariance of the states, fill in that of the states and the inputs."""
    for j in range(m):
        for column in range(n + j + 1):
            total = packed(0.0)
            for i in range(n):
                total += gains[step, j * (n + 1) + i] * joint[i, column]
            joint[n + j, column] = joint[column, n + j] = total


@inlined
def _carry(joint: Floats, half: Floats, values: Floats, slopes: Ints, n: int, m: int) -> None:
    """Put `F joint Fᵀ` in the states' part of `joint`."""
    for i in range(n):
        for j in range(n + m):
            half[i, j] = 0.0
    for j in range(n + m):
        for i, row in slopes[j]:
            for column in range((n + m) * (i >= 0)):
                half[i, column] += values[0, row] * joint[j, column]
    for i in range(n):
        for j in range(n):
            joint[i, j] = 0.0
    for j in range(n + m):
        for i, row in slopes[j]:
            for column in range(n * (i >= 0)):
                joint[i, column] += values[0, row] * half[column, j]
