"""The inner loops of the fast scheme: weighted sums of rows, and the search over inputs.

Arrays arrive flat and in C order. Each kernel does the items from `first` to `last`, and fills
arrays that the caller owns. Inner loops count with unsigned integers: a signed index might be
negative, and the check for that keeps the compiler from using vector instructions.
"""

import math

import numpy as np
from numba import uintp
from numpy.typing import NDArray

from .._arrays import Floats, Ints
from .machine import inlined, kernel

Choices = NDArray[np.uint16]


@inlined
def _weighted_sum(
    source: Floats, starts: Ints, weights: Floats, terms: int, out: Floats, at: int, length: int
) -> None:
    """`out[at + j] = Σ weights[k] · source[starts[k] + j]`, four terms to a sweep."""
    o, n = uintp(at), uintp(length)
    for j in range(n):
        out[o + j] = 0.0
    for k in range(0, terms - 3, 4):
        a, b = uintp(starts[k]), uintp(starts[k + 1])
        c, d = uintp(starts[k + 2]), uintp(starts[k + 3])
        p, q, r, s = weights[k], weights[k + 1], weights[k + 2], weights[k + 3]
        for j in range(n):
            total = out[o + j] + p * source[a + j] + q * source[b + j]
            out[o + j] = total + r * source[c + j] + s * source[d + j]
    for k in range(terms - terms % 4, terms):
        a, p = uintp(starts[k]), weights[k]
        for j in range(n):
            out[o + j] += p * source[a + j]


@kernel
def sum_of_rows(
    values: Floats,
    size: int,
    inner: int,
    weights: Floats,
    starts: Ints,
    out: Floats,
    first: int,
    last: int,
) -> None:
    """`out[o, j, :] = Σ weights[j, k] · values[o, starts[j] + k, :]`, with zeros out of range.

    `values` has the shape `(any, size, inner)`. A single row of weights serves every `j`.
    """
    taps = weights.shape[1]
    sources, factors = np.empty(taps, np.int64), np.empty(taps)
    for row in range(first, last):
        outer, j = divmod(row, len(starts))
        own = j if len(weights) > 1 else 0
        terms = 0
        for k in range(max(0, -starts[j]), min(taps, size - starts[j])):
            if weights[own, k] != 0:
                sources[terms] = (outer * size + starts[j] + k) * inner
                factors[terms] = weights[own, k]
                terms += 1
        if inner == 1:
            total = 0.0
            for k in range(terms):
                total += factors[k] * values[sources[k]]
            out[row] = total
        else:
            _weighted_sum(values, sources, factors, terms, out, row * inner, inner)


@kernel
def sum_along_rows(
    values: Floats,
    size: int,
    weights: Floats,
    low: int,
    count: int,
    out: Floats,
    first: int,
    last: int,
) -> None:
    """`out[row, j] = Σ weights[k] · values[row, low + j + k]`, with zeros out of range."""
    padded, starts = np.zeros(count + len(weights)), np.arange(len(weights))
    begin = max(0, low)
    length = max(0, min(size, low + len(padded)) - begin)
    for row in range(first, last):
        to, source = uintp(begin - low), uintp(row * size + begin)
        for j in range(uintp(length)):
            padded[to + j] = values[source + j]
        _weighted_sum(padded, starts, weights, len(weights), out, row * count, count)


@inlined
def _rows_around(sizes: Ints, node: Floats, shift: Floats, starts: Ints, weights: Floats) -> int:
    """The rows of the field around `node + shift`, with their weights. Returns how many."""
    starts[0], weights[0], count = 0, 1.0, 1
    for axis in range(len(sizes) - 1):
        position = node[axis] + shift[axis]
        if not 0 <= position < sizes[axis] - 1:
            return 0
        cell = int(position)
        share, stride = position - cell, sizes[axis + 1]
        for corner in range(count):
            starts[corner] = (starts[corner] + cell) * stride
            starts[corner + count] = starts[corner] + stride
            weights[corner + count] = weights[corner] * share
            weights[corner] *= 1 - share
        count *= 2
    return count


@inlined
def _try_shifted(
    field: Floats,
    rows: tuple[int, int],
    weights: tuple[float, float],
    share: float,
    label: int,
    top: Floats,
    choice: Ints,
    begin: int,
    end: int,
) -> None:
    """Try one input on nodes that land one cell apart, between two rows: no gathers."""
    a, b, o, one = uintp(rows[0]), uintp(rows[1]), uintp(begin), uintp(1)
    p, q = weights[0] * (1 - share), weights[0] * share
    r, s = weights[1] * (1 - share), weights[1] * share
    for j in range(uintp(end - begin)):
        value = p * field[a + j] + q * field[a + j + one]
        value = value + r * field[b + j] + s * field[b + j + one]
        better = value > top[o + j]
        choice[o + j] = label if better else choice[o + j]
        top[o + j] = value if better else top[o + j]


@kernel
def search_rows(
    field: Floats,
    sizes: Ints,
    matrix: Floats,
    shifts: Floats,
    labels: Ints,
    shape: Ints,
    values: Floats,
    best: Choices,
    first: int,
    last: int,
) -> None:
    """Multiply each of `values` by `max_u field(matrix @ index + shifts[u])`, and note the `u`.

    The last column of `matrix` is zero but for its last entry, so a row of nodes lands on a line
    along the field's rows, and the weights across those rows serve all of it.
    """
    axes, length, width = len(sizes), shape[-1], sizes[-1]
    slope = matrix[-1, -1]
    node, line = np.empty(axes), np.empty(width)
    starts, weights = np.empty(1 << axes, np.int64), np.empty(1 << axes)
    top, choice = np.empty(length), np.empty(length, np.int64)
    for row in range(first, last):
        low, high, at = 0, length, row * length
        while low < high and values[at + low] == 0:
            low += 1
        while low < high and values[at + high - 1] == 0:
            high -= 1
        node[:], top[:], choice[:], rest = 0.0, 0.0, labels[0], row
        for axis in range(axes - 2, -1, -1):
            rest, index = divmod(rest, shape[axis])
            for other in range(axes):
                node[other] += matrix[other, axis] * index
        for u in range(len(shifts) if low < high else 0):
            origin = node[-1] + shifts[u, -1]
            ends = origin + slope * low, origin + slope * (high - 1)
            if not (max(ends) >= 0 and min(ends) < width - 1):
                continue
            count = _rows_around(sizes, node, shifts[u], starts, weights)
            if count == 0:
                continue
            # The columns of the field that this row of nodes lands between.
            left, right = int(max(0.0, min(ends))), int(min(width - 2.0, max(ends))) + 2
            source, rows, blend = field, (starts[0], starts[1]), (weights[0], weights[1])
            if count != 2 or slope != 1:
                for corner in range(count):
                    starts[corner] += left
                _weighted_sum(field, starts, weights, count, line, left, right - left)
                source, rows, blend = line, (0, 0), (1.0, 0.0)
            if slope == 1:
                cell = math.floor(origin)
                begin, end = max(low, left - cell), min(high, right - 1 - cell)
                rows = rows[0] + cell + begin, rows[1] + cell + begin
                if begin < end:
                    _try_shifted(
                        source, rows, blend, origin - cell, labels[u], top, choice, begin, end
                    )
                continue
            for j in range(uintp(low), uintp(high)):
                position = origin + slope * j
                if left <= position < right - 1:
                    column = uintp(position)
                    value = line[column]
                    value += (position - column) * (line[column + uintp(1)] - value)
                    if value > top[j]:
                        top[j], choice[j] = value, labels[u]
        for j in range(uintp(length)):
            values[uintp(at) + j] *= min(top[j], 1.0)
            best[uintp(at) + j] = choice[j]


@kernel
def search_points(
    field: Floats,
    sizes: tuple[int, ...],
    matrix: Floats,
    shifts: Floats,
    labels: Ints,
    points: Floats,
    values: Floats,
    best: Choices,
    first: int,
    last: int,
) -> None:
    """Multiply `values[i]` by `max_u field(matrix @ points[i, u] + shifts[u])`, and note the `u`.

    `points` may hold one point for all inputs. `sizes` is a tuple, so the kernel is compiled for
    each dimension, with its loops over axes and corners unrolled.
    """
    axes = len(sizes)
    node, share = np.empty(axes), np.empty(axes)
    for i in range(first, last):
        top, choice = 0.0, labels[0]
        for u in range(len(shifts) if values[i] != 0 else 0):
            if u < points.shape[1]:
                for axis in range(axes):
                    total = 0.0
                    for other in range(axes):
                        total += matrix[axis, other] * points[i, u, other]
                    node[axis] = total
            start, inside = 0, True
            for axis in range(axes):
                position = node[axis] + shifts[u, axis]
                if not 0 <= position < sizes[axis] - 1:
                    inside = False
                    break
                cell = int(position)
                start, share[axis] = start * sizes[axis] + cell, position - cell
            if not inside:
                continue
            value = 0.0
            for corner in range(1 << axes):
                weight, offset = 1.0, 0
                for axis in range(axes):
                    upper = (corner >> axis) & 1
                    weight *= share[axis] if upper else 1 - share[axis]
                    offset = offset * sizes[axis] + upper
                value += weight * field[uintp(start + offset)]
            if value > top:
                top, choice = value, labels[u]
        values[i] *= min(top, 1.0)
        best[i] = choice
