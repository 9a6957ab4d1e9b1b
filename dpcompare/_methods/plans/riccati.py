"""The pass backward along the paths of a batch, which gives the best law for a quadratic cost.

It is the backward pass of iterative LQR, with a Gauss-Newton model of the margins' prices and with
the inputs' box met at each step (Tassa, Mansard and Todorov, 2014). A quadratic is a symmetric
matrix, with its gradient as a further column. Arrays and laws are as in `passes`.
"""

import numpy as np

from ..._arrays import Floats, Ints
from ..._compute.instructions import LANES
from ..._compute.jit import inlined, kernel
from ..._compute.packs import any_less, block, if_less, packed, run_program
from .model import Tables
from .pieces import (
    MOVE,
    NORMALS,
    SLOPES,
    clipped,
    mark_needed,
    nearest,
    price,
    put_step,
    times_slopes,
)

# The times that a step's quadratic program is solved, as it finds which inputs are on a limit.
ROUNDS = 3
# The rows of a pack's work on that program.
CHANGE, FREE, LOW, HIGH, PUSH = range(5)


@kernel
def best_law(
    tables: Tables,
    states: Floats,
    inputs: Floats,
    route: Floats,
    scales: Floats,
    effort: float,
    pull: Floats,
    stiffness: Floats,
    quadratics: Floats,
    has_gaps: bool,
    law: Floats,
) -> None:
    """Fill `law`, for the cost of `follow` and for prices on leaving the paths.

    Those are `pull` for the states and `stiffness` for each input, on the squares of shares of
    their ranges. A path `has_gaps` if it need not obey the dynamics. `quadratics` has the running
    cost of each step in the states and the inputs, row by row, or is empty.
    """
    programs, slopes, normals, moves, counts, limits, _, rows = tables
    (last, m, count), n = inputs.shape, states.shape[1]
    by_slope, by_normal = np.zeros((1, rows, count)), np.zeros((1, rows, count))
    values = np.zeros((count // LANES, n, n + 1, LANES))
    squares, marks = np.empty((4, n + m, n + m + 5, LANES)), np.empty((1, scales.shape[1], LANES))
    for step in range(last, -1, -1):
        Q, half, inverse = block(squares[0], 0), block(squares[1], 0), block(squares[2], 0)
        work, needed, size = block(squares[3], 0), block(marks, 0), n + m
        put_step(by_slope, states, inputs, step)
        put_step(by_normal, states, inputs, step)
        if has_gaps and step < last:
            run_program(programs[step, MOVE], by_slope)
            for at in range(0, count, LANES):
                V, x = block(values[at // LANES], 0), block(states, at)
                for j in range(n):
                    gap = nearest(block(by_slope, at)[0, size + j] - x[step + 1, j], limits[2, j])
                    for i in range(n):
                        V[i, n] += V[i, j] * gap
        run_program(programs[step, SLOPES], by_slope)
        run_program(programs[step, NORMALS], by_normal)
        for at in range(0, count, LANES):
            V, now = block(values[at // LANES], 0), block(by_normal, at)
            _pull_back(Q, half, V, block(by_slope, at), slopes, step, n)
            mark_needed(needed, moves, counts, step, block(route, at)[step, 0])
            for r in range(counts[step, 0]):
                scale = block(scales, at)[step, r] * needed[0, r]
                _, slope, bend = price(now[0, size + r] * scale)
                if any_less(0.0, bend * scale):
                    _add_margin(Q, now, normals[step, r], slope * scale, bend * scale * scale, size)
            for i in range(size * (step < len(quadratics))):
                for j in range(size + 1):
                    Q[i, j] += block(quadratics, at)[step, i * (size + 1) + j]
            for i in range(n):
                Q[i, i] += block(pull, at)[0, 0] * (1 / (limits[1, i] - limits[0, i]) ** 2)
            for j in range(m * (step < last)):
                low, high, u = limits[0, n + j], limits[1, n + j], now[0, n + j]
                weight = 1 / (high - low) ** 2 if high > low else 1.0
                Q[n + j, n + j] += (block(stiffness, at)[step, j] + 8 * effort) * weight
                Q[n + j, size] += (u - (low + high) / 2) * (8 * effort * weight)
                work[j, LOW], work[j, HIGH] = low - u, high - u
            if step < last:
                _solve_in_box(Q, inverse, work, n, m)
            _close_loop(V, Q, inverse, work, block(law, at), step, n, m * (step < last), size)


@inlined
def _pull_back(
    Q: Floats, half: Floats, V: Floats, values: Floats, slopes: Ints, step: int, n: int
) -> None:
    """The lower triangle of the next state's value `V`, as a quadratic in the state and input."""
    size = slopes.shape[1]
    times_slopes(half, V, values, slopes, step, n + 1)
    for j in range(size):
        Q[j, size] = half[j, n]
        for column in range(j + 1):
            Q[j, column] = 0.0
        for e in range(slopes.shape[2]):
            i = slopes[step, j, e, 0]
            if i < 0:
                break
            slope = values[0, slopes[step, j, e, 1]]
            for column in range(j + 1):
                Q[j, column] += slope * half[column, i]


@inlined
def _add_margin(
    Q: Floats, values: Floats, normal: Ints, slope: Floats, bend: Floats, size: int
) -> None:
    for e in range(len(normal)):
        i = normal[e, 0]
        if i < 0:
            break
        entry = values[0, normal[e, 1]]
        Q[i, size] += slope * entry
        for other in range(e + 1):
            Q[i, normal[other, 0]] += bend * entry * values[0, normal[other, 1]]


@inlined
def _solve_in_box(Q: Floats, inverse: Floats, work: Floats, n: int, m: int) -> None:
    """The best change of the inputs, by the primal-dual active-set method.

    It leaves the `inverse` of the free inputs' matrix, with zeros for those on a limit.
    """
    for i in range(m):
        work[i, CHANGE], work[i, PUSH] = packed(0.0), Q[n + i, n + m]
    for turn in range(ROUNDS):
        for i in range(m):
            # At first, only the inputs that are pressed against a limit stay there.
            wanted = work[i, CHANGE] - work[i, PUSH] / Q[n + i, n + i] * (1.0 if turn else 1e-12)
            low, high = work[i, LOW], work[i, HIGH]
            work[i, FREE] = if_less(low, wanted, if_less(wanted, high, 1.0, 0.0), 0.0)
            work[i, CHANGE] = clipped(wanted, low, high) * (1.0 - work[i, FREE])
        _invert_free(inverse, Q, work, n, m)
        _push(Q, work, n, m)
        for i in range(m):
            for j in range(m):
                work[i, CHANGE] -= inverse[i, j] * work[j, PUSH]
        if turn == ROUNDS - 1:
            for i in range(m):
                work[i, CHANGE] = clipped(work[i, CHANGE], work[i, LOW], work[i, HIGH])
        _push(Q, work, n, m)


@inlined
def _push(Q: Floats, work: Floats, n: int, m: int) -> None:
    """The gradient by the inputs, after their change."""
    for i in range(m):
        total = Q[n + i, n + m]
        for j in range(m):
            total += Q[n + max(i, j), n + min(i, j)] * work[j, CHANGE]
        work[i, PUSH] = total


@inlined
def _invert_free(inverse: Floats, Q: Floats, work: Floats, n: int, m: int) -> None:
    """Gauss-Jordan elimination. The matrix is positive definite, so it needs no pivoting."""
    for i in range(m):
        for j in range(i + 1):
            inverse[i, j] = inverse[j, i] = Q[n + i, n + j] * work[i, FREE] * work[j, FREE]
    for p in range(m):
        pivot = work[p, FREE] / (inverse[p, p] + (1.0 - work[p, FREE]))
        inverse[p, p] = 1.0
        for j in range(m):
            inverse[p, j] *= pivot
        for i in range(m):
            if i != p:
                factor, inverse[i, p] = inverse[i, p], 0.0
                for j in range(m):
                    inverse[i, j] -= factor * inverse[p, j]


@inlined
def _close_loop(
    V: Floats,
    Q: Floats,
    inverse: Floats,
    work: Floats,
    law: Floats,
    step: int,
    n: int,
    m: int,
    size: int,
) -> None:
    """Write the step's law, and the value `V` of a state under it."""
    for i in range(n):
        V[i, n] = Q[i, size]
        for j in range(m):
            gain = packed(0.0)
            for other in range(m):
                gain -= inverse[j, other] * Q[n + other, i]
            law[step, j * (n + 1) + i] = work[j, PUSH + 1 + i] = gain
            V[i, n] += Q[n + j, i] * work[j, CHANGE] + gain * work[j, PUSH]
        for column in range(i + 1):
            total = Q[i, column]
            for j in range(m):
                total += Q[n + j, i] * work[j, PUSH + 1 + column]
            V[i, column] = V[column, i] = total
    for j in range(m):
        law[step, j * (n + 1) + n] = work[j, CHANGE]
