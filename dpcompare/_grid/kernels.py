"""The inner loops of the fast scheme: weighted sums of rows, and the search over inputs.

Arrays arrive flat and in C order. Each kernel does the items from `first` to `last`, and fills
arrays that the caller owns. Where a row is no whole number of vectors, its last vector steps back
to overlap the one before, so there are no remainder loops. Hot scalar loops index with unsigned
integers, which spares Numba's check for a negative index.

The kernels share their pieces, and stay in one file because the cache notices changes only in a
kernel's own file. They call no NumPy function but `empty`, since each takes long to compile.
"""

import math
from typing import Any

import numpy as np
from numba import intp, uintp

from .._arrays import Choices, Floats, Ints
from .._compute.jit import inlined, kernel
from .._compute.lanes import LANES, add_scaled, load, repeated, store, where_larger

# Four vectors of neighbouring nodes: enough independent sums to keep the arithmetic units busy.
# The search holds three blocks, which the registers just have room for.
BLOCK = 4 * LANES
Vectors = tuple[Any, Any, Any, Any]
# Rows of a result that are summed together, and the rows of a large source that are read at once.
# Reading more would outrun the processor's prefetcher.
GROUP = 4
STREAMS = 16
# With fewer axes, the compiled search is quicker for nodes that do not land one cell apart.
FEWEST_SCALED_AXES = 4

# The lines on which a row of nodes lands, one for each input: the starts and weights of the rows
# around each, the cell and the share of a cell at which it begins, and its input.
Lines = tuple[Ints, Floats, Ints, Floats, Floats]


@inlined
def _block_of(value: float) -> Vectors:
    return repeated(value), repeated(value), repeated(value), repeated(value)


@inlined
def _add_block(total: Vectors, weight: float, source: Floats, at: int) -> Vectors:
    """`total + weight · source[at : at + BLOCK]`."""
    return (
        add_scaled(total[0], weight, load(source, at)),
        add_scaled(total[1], weight, load(source, at + LANES)),
        add_scaled(total[2], weight, load(source, at + 2 * LANES)),
        add_scaled(total[3], weight, load(source, at + 3 * LANES)),
    )


@inlined
def _where_block(one: Vectors, other: Vectors, then: Vectors, otherwise: Vectors) -> Vectors:
    """`then` where `one > other`, and `otherwise` elsewhere."""
    return (
        where_larger(one[0], other[0], then[0], otherwise[0]),
        where_larger(one[1], other[1], then[1], otherwise[1]),
        where_larger(one[2], other[2], then[2], otherwise[2]),
        where_larger(one[3], other[3], then[3], otherwise[3]),
    )


@inlined
def _store_block(target: Floats, at: int, values: Vectors) -> None:
    for part in range(4):
        store(target, at + part * LANES, values[part])


@inlined
def _weighted_sum(
    source: Floats,
    offset: int,
    starts: Ints,
    weights: Floats,
    first: int,
    terms: int,
    out: Floats,
    at: int,
    length: int,
) -> None:
    """`out[at + j] = Σ weights[k] · source[offset + starts[k] + j]`, for `terms` k from `first`."""
    ks = range(uintp(first), uintp(first + terms))
    if length >= BLOCK:
        for block in range(0, length, BLOCK):
            j, total = min(block, length - BLOCK), _block_of(0.0)
            for k in ks:
                total = _add_block(total, weights[k], source, offset + starts[k] + j)
            _store_block(out, at + j, total)
    elif length >= LANES:
        for block in range(0, length, LANES):
            j, a = min(block, length - LANES), repeated(0.0)
            for k in ks:
                a = add_scaled(a, weights[k], load(source, offset + starts[k] + j))
            store(out, at + j, a)
    else:
        for j in range(length):
            one = 0.0
            for k in ks:
                one += weights[k] * source[uintp(offset + starts[k] + j)]
            out[at + j] = one


@inlined
def _four_sums(
    source: Floats,
    start: int,
    weights: Floats,
    first: int,
    terms: int,
    out: Floats,
    at: int,
    inner: int,
) -> None:
    """Add the terms from `first` to four rows of `out`, loading each row of `source` only once."""
    for block in range(0, inner, 2 * LANES):
        j = min(block, inner - 2 * LANES)
        a = b = c = d = e = f = g = h = repeated(0.0)
        # The last two blocks may overlap, so they take all their terms in the first sweep.
        whole = block + 4 * LANES > inner
        if whole and first > 0:
            break
        if first > 0:
            a, b = load(out, at + j), load(out, at + j + LANES)
            c, d = load(out, at + inner + j), load(out, at + inner + j + LANES)
            e, f = load(out, at + 2 * inner + j), load(out, at + 2 * inner + j + LANES)
            g, h = load(out, at + 3 * inner + j), load(out, at + 3 * inner + j + LANES)
        for k in range(uintp(first), uintp(terms if whole else min(terms, first + STREAMS))):
            row = start + intp(k) * inner + j
            left, right = load(source, row), load(source, row + LANES)
            a, b = add_scaled(a, weights[0, k], left), add_scaled(b, weights[0, k], right)
            c, d = add_scaled(c, weights[1, k], left), add_scaled(d, weights[1, k], right)
            e, f = add_scaled(e, weights[2, k], left), add_scaled(f, weights[2, k], right)
            g, h = add_scaled(g, weights[3, k], left), add_scaled(h, weights[3, k], right)
        for offset, (one, other) in enumerate(((a, b), (c, d), (e, f), (g, h))):
            store(out, at + offset * inner + j, one)
            store(out, at + offset * inner + j + LANES, other)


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

    `values` has the shape `(any, size, inner)`, and `starts` never falls. The rows of weights
    repeat as `j` goes on. An item is a group of four `j`, or of those that are left.
    """
    taps, count = weights.shape[1], len(starts)
    widest = taps
    for j in range(0, count, GROUP):
        widest = max(widest, starts[min(j + GROUP, count) - 1] - starts[j] + taps)
    table, sources = np.empty((GROUP, widest)), np.empty(widest, np.int64)
    for k in range(widest):
        sources[k] = k * inner
    for item in range(first, last):
        outer, group = divmod(item, -(-count // GROUP))
        j, members = group * GROUP, min(GROUP, count - group * GROUP)
        low = max(0, starts[j])
        terms = max(0, min(size, starts[j + members - 1] + taps) - low)
        for member in range(members):
            own, skipped = (
                uintp((j + member) % len(weights) if len(weights) > 1 else 0),
                starts[j + member] - low,
            )
            begin, end = max(0, skipped), min(terms, skipped + taps)
            for k in range(uintp(terms)):
                table[uintp(member), k] = 0.0
            for k in range(uintp(max(0, end - begin))):
                table[uintp(member), uintp(begin) + k] = weights[own, uintp(begin - skipped) + k]
        start, at = (outer * size + low) * inner, (outer * count + j) * inner
        if members == GROUP and inner >= 2 * LANES:
            for sweep in range(0, max(1, terms), STREAMS):
                _four_sums(values, start, table, sweep, terms, out, at, inner)
            continue
        for member in range(members):
            _weighted_sum(
                values, start, sources, table[member], 0, terms, out, at + member * inner, inner
            )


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
    taps = len(weights)
    padded, short = np.empty(max(count, BLOCK) + taps), np.empty(BLOCK)
    for j in range(len(padded)):
        padded[j] = 0.0
    begin = max(0, low)
    length = max(0, min(size, low + count + taps) - begin)
    for row in range(first, last):
        to, source = uintp(begin - low), uintp(row * size + begin)
        for i in range(uintp(length)):
            padded[to + i] = values[source + i]
        for block in range(0, count, BLOCK):
            j, total = max(0, min(block, count - BLOCK)), _block_of(0.0)
            # Weights that are a vector apart meet the same vectors, so each is loaded only once.
            for phase in range(min(taps, LANES)):
                at = j + phase
                a, b, c = load(padded, at), load(padded, at + LANES), load(padded, at + 2 * LANES)
                for k in range(phase, taps, LANES):
                    weight, d = weights[uintp(k)], load(padded, j + k + 3 * LANES)
                    total = (
                        add_scaled(total[0], weight, a),
                        add_scaled(total[1], weight, b),
                        add_scaled(total[2], weight, c),
                        add_scaled(total[3], weight, d),
                    )
                    a, b, c = b, c, d
            if count >= BLOCK:
                _store_block(out, row * count + j, total)
                continue
            _store_block(short, 0, total)
            for i in range(uintp(count)):
                out[uintp(row * count) + i] = short[i]


@inlined
def _rows_around(
    sizes: tuple[int, ...],
    node: Floats,
    shifts: Floats,
    u: int,
    starts: Ints,
    weights: Floats,
    at: int,
) -> bool:
    """Whether `node + shifts[u]` lies between rows of the field. If so, list them from `at`."""
    axes = len(sizes)
    for corner in range(1 << (axes - 1)):
        start, weight = 0, 1.0
        for axis in range(axes - 1):
            position = node[axis] + shifts[uintp(u), axis]
            if not 0 <= position < sizes[axis] - 1:
                return False
            cell, upper = int(position), (corner >> axis) & 1
            start = (start + cell + upper) * sizes[axis + 1]
            weight *= position - cell if upper else 1 - (position - cell)
        starts[uintp(at + corner)], weights[uintp(at + corner)] = start, weight
    return True


@inlined
def _best_of_shifted(
    field: Floats,
    sizes: tuple[int, ...],
    lines: Lines,
    tried: int,
    low: int,
    high: int,
    top: Floats,
    choice: Floats,
    edge: Floats,
) -> None:
    """The best line for nodes that land one cell apart: no gathers, and the best in registers."""
    starts, weights, cells, shares, labels = lines
    corners, width = 1 << (len(sizes) - 1), sizes[-1]
    for block in range(low, high, BLOCK):
        j = max(0, min(block, high - BLOCK))
        best = label = _block_of(0.0)
        for line in range(uintp(tried)):
            column, share, first = cells[line] + j, shares[line], intp(line) * corners
            value = _block_of(0.0)
            if 0 <= column < width - BLOCK:
                for corner in range(corners):
                    weight, at = weights[uintp(first + corner)], starts[uintp(first + corner)]
                    value = _add_block(value, weight * (1 - share), field, at + column)
                    value = _add_block(value, weight * share, field, at + column + 1)
            elif -BLOCK <= column < width:
                # Only part of the block lands on the field: blend that part, beside zeros.
                left, right = max(0, column), min(width, column + BLOCK + 1)
                _store_block(edge, 0, value)
                edge[BLOCK] = 0.0
                _weighted_sum(
                    field, left, starts, weights, first, corners, edge, left - column, right - left
                )
                value = _add_block(_add_block(value, 1 - share, edge, 0), share, edge, 1)
            label = _where_block(value, best, _block_of(labels[line]), label)
            best = _where_block(value, best, value, best)
        _store_block(top, j, best)
        _store_block(choice, j, label)


@inlined
def _best_of_scaled(
    field: Floats,
    sizes: tuple[int, ...],
    lines: Lines,
    tried: int,
    slope: float,
    low: int,
    high: int,
    top: Floats,
    choice: Floats,
    blend: Floats,
) -> None:
    """The best line for nodes that land `slope` cells apart: blend its rows, then interpolate."""
    starts, weights, cells, shares, labels = lines
    corners, width = 1 << (len(sizes) - 1), sizes[-1]
    for j in range(uintp(low), uintp(high)):
        top[j] = choice[j] = 0.0
    for line in range(tried):
        origin = cells[line] + shares[line]
        a, b = origin + slope * low, origin + slope * (high - 1)
        left, right = int(max(0.0, min(a, b))), int(min(width - 2.0, max(a, b))) + 2
        _weighted_sum(
            field, left, starts, weights, line * corners, corners, blend, left, right - left
        )
        for j in range(uintp(low), uintp(high)):
            position = origin + slope * j
            if left <= position < right - 1:
                column = int(position)
                value = blend[uintp(column)]
                value += (position - column) * (blend[uintp(column + 1)] - value)
                if value > top[j]:
                    top[j], choice[j] = value, labels[line]


@kernel
def search_rows(
    field: Floats,
    sizes: tuple[int, ...],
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

    The last column of `matrix` is zero but for its last entry. So, under each input, a row of
    nodes lands on a line along the field's rows, and the weights across those rows serve all of it.
    """
    axes, length, width, count = len(sizes), shape[-1], sizes[-1], len(shifts)
    corners, slope = 1 << (axes - 1), matrix[-1, -1]
    starts, weights = np.empty(count * corners, np.int64), np.empty(count * corners)
    cells, shares, marks = np.empty(count, np.int64), np.empty(count), np.empty(count)
    lines = starts, weights, cells, shares, marks
    node, spare = np.empty(axes), np.empty(max(width, BLOCK + 1))
    top, choice = np.empty(length + BLOCK), np.empty(length + BLOCK)
    for j in range(length):
        top[j] = choice[j] = 0.0
    for row in range(first, last):
        # Nodes with a weight of zero are outside the safe set, and need no search.
        low, high, at = 0, length, row * length
        while low < high and values[at + low] == 0:
            low += 1
        while low < high and values[at + high - 1] == 0:
            high -= 1
        rest, tried = row, 0
        for axis in range(axes):
            node[axis] = 0.0
        for axis in range(axes - 2, -1, -1):
            rest, index = divmod(rest, shape[axis])
            for other in range(axes):
                node[other] += matrix[other, axis] * index
        for u in range(count if low < high else 0):
            origin, line = node[axes - 1] + shifts[uintp(u), axes - 1], uintp(tried)
            a, b = origin + slope * low, origin + slope * (high - 1)
            if not (max(a, b) >= 0 and min(a, b) < width - 1):
                continue
            if _rows_around(sizes, node, shifts, u, starts, weights, tried * corners):
                cells[line] = math.floor(origin)
                shares[line], marks[line] = origin - cells[line], labels[uintp(u)]
                tried += 1
        # Numba knows the number of axes, and leaves out a branch that cannot be taken.
        if len(sizes) >= FEWEST_SCALED_AXES and slope != 1:
            _best_of_scaled(field, sizes, lines, tried, slope, low, high, top, choice, spare)
        else:
            _best_of_shifted(field, sizes, lines, tried, low, high, top, choice, spare)
        for j in range(uintp(length)):
            value = values[uintp(at) + j] * min(top[j], 1.0)
            values[uintp(at) + j] = value
            best[uintp(at) + j] = np.int32(choice[j]) * (value > 0)
