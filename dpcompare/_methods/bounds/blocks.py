"""Kernels on the nodes of a window: differences, and greatest values over blocks of nodes."""

import math

import numpy as np

from ..._arrays import Floats, Ints
from ..._compute.jit import kernel

# The differences need this many nodes on each side of the window. It is also the least block.
PAD = 2


def pooled(rows: Floats, margin: int = 0) -> Floats:
    """The greatest of each two neighbours along every axis but the first.

    If the rows have a `margin` of further nodes on each side, a block takes in as many round it.
    """
    shape = [(count + 1) // 2 - margin for count in rows.shape[1:]]
    return _over_axes(rows, shape, 2, 0, 1 + 2 * margin)


def dilated(rows: Floats) -> Floats:
    """The greatest of each entry and its neighbours along every axis but the first."""
    return _over_axes(rows, list(rows.shape[1:]), 1, -1, 1)


def repeated(blocks: Floats) -> Floats:
    """A value for each block, at each of its nodes."""
    for axis in reversed(range(blocks.ndim)):
        blocks = blocks.repeat(2, axis)
    return blocks


def pyramid(rows: Floats) -> tuple[Floats, Ints]:
    """`Field.blocks` and `Field.levels`, from the least blocks' values for all rows but OWN."""
    columns: list[Floats] = []
    levels = []
    while True:
        strides = [math.prod(rows.shape[axis + 1 :]) for axis in range(1, rows.ndim)]
        levels.append([*strides, sum(each.shape[1] for each in columns)])
        columns.append(np.concatenate([rows[:1], dilated(rows)]).reshape(1 + len(rows), -1))
        if max(rows.shape[1:]) <= 2:
            return np.concatenate(columns, axis=1), np.array(levels)
        rows = pooled(rows)


def _over_axes(rows: Floats, shape: list[int], stride: int, first: int, last: int) -> Floats:
    values, outer, inner = rows.ravel(), len(rows), rows[0].size
    for count, kept in zip(rows.shape[1:], shape, strict=True):
        inner //= count
        source, values = values, np.empty(outer * kept * inner)
        _greatest(source, count, kept, inner, stride, first, last, values)
        outer *= kept
    return values.reshape(len(rows), *shape)


@kernel
def _greatest(
    values: Floats,
    count: int,
    kept: int,
    inner: int,
    stride: int,
    first: int,
    last: int,
    out: Floats,
) -> None:
    """`out[o, j, :]` is the greatest `values[o, stride · j + k, :]`, for k from first to last."""
    for outer in range(len(out) // (kept * inner)):
        source, target = values[outer * count * inner :], out[outer * kept * inner :]
        for j in range(kept):
            low, high = max(stride * j + first, 0), min(stride * j + last, count - 1)
            if inner == 1 and high - low <= 2:
                target[j] = max(source[low], source[(low + high) >> 1], source[high])
                continue
            for k in range(low, high + 1, 2):
                line = target[j * inner : (j + 1) * inner]
                one, other = source[k * inner :], source[min(k + 1, high) * inner :]
                for i in range(inner):
                    most = max(one[i], other[i])
                    line[i] = most if k == low else max(line[i], most)


@kernel
def differences(padded: Floats, shape: Ints, widths: Floats, smooth: Floats, bends: Floats) -> None:
    """From S on the window of `shape` with its padding, fill in the arrays, which are flat.

    `smooth` gets S and its five-point slopes at each node. `bends` gets, for each block, the
    greatest `±Dᵢᵢ + Σ |Dᵢⱼ| sᵢ/sⱼ`: for each axis with the plus sign, and then with the minus sign.
    """
    axes, length = len(shape), shape[-1]
    strides, twists = np.empty(axes, np.int64), np.empty((axes, length))
    strides[-1] = 1
    for i in range(axes - 1, 0, -1):
        strides[i - 1] = strides[i] * (shape[i] + 2 * PAD)
    for row in range(smooth.shape[1] // length):
        at, block, rest, size = PAD, 0, row, length // 2
        for i in range(axes - 2, -1, -1):
            rest, index = divmod(rest, shape[i])
            at, block = at + (index + PAD) * strides[i], block + index // 2 * size
            size *= shape[i] // 2
        own, line = padded[at:], smooth[0, row * length :]
        for k in range(length):
            line[k] = own[k]
        for i in range(axes):
            for k in range(length):
                twists[i, k] = 0.0
        for i in range(axes):
            step, line = strides[i], smooth[1 + i, row * length :]
            for j in range(i + 1, axes):
                a, b = padded[at + step + strides[j] :], padded[at - step - strides[j] :]
                c, d = padded[at + step - strides[j] :], padded[at - step + strides[j] :]
                ratio, inverse = widths[i] / widths[j] / 4, widths[j] / widths[i] / 4
                for k in range(length):
                    twist = abs(a[k] + b[k] - c[k] - d[k])
                    twists[i, k] += twist * ratio
                    twists[j, k] += twist * inverse
            a, b = padded[at + step :], padded[at - step :]
            c, d = padded[at + 2 * step :], padded[at - 2 * step :]
            for k in range(length):
                line[k] = (8 * (a[k] - b[k]) - (c[k] - d[k])) * (1 / 12)
            up, down = bends[i, block:], bends[axes + i, block:]
            for half in range(length // 2):
                k, n = 2 * half, 2 * half + 1
                one, other = a[k] + b[k] - 2 * own[k], a[n] + b[n] - 2 * own[n]
                up[half] = max(up[half], twists[i, k] + one, twists[i, n] + other)
                down[half] = max(down[half], twists[i, k] - one, twists[i, n] - other)
