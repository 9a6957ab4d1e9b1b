"""From a bound on V over a mesh, to bounds on `E V(y + w)` for every `y`.

The smoothed bound `S` is known at the nodes of a window. Its slope comes from differences, and
so does a local bound on its curvature. docs/proofs/bounds.md derives every constant here.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Ints
from ..._grid.lattice import Grid
from ..._grid.machine import Pool
from .mesh import TAIL, Mesh
from .smoothing import Sums, between_nodes, masses, moments, most_masses, most_slopes

LOWER, UPPER = -1, 1
# Allows for rounding in a weighted sum or a transform, which is near 1e-15.
ROUNDING = 1e-12
# Below this cell width, in deviations, the first-order envelope is not worth its smoothing.
NARROWEST_ENVELOPE = 0.4
# If 0 ≤ S ≤ 1, its second derivative along a step of one deviation is at most 2φ(1).
MOST_CURVATURE = 2 / math.sqrt(math.tau * math.e)
# A fourth or fifth derivative is also bounded as if the spread were at most this.
MOST_SPREAD = 0.29
# The differences need this many nodes on each side of the window. It is also the least block.
PAD = 2

# The rows of `Field.blocks`. From BENDS on there is one for each axis: first the upward curvature,
# and for a lower bound then the downward one.
MOST, LEAST, ERROR, SPREAD, BENDS = range(5)


class Cells(NamedTuple):
    """A bound on V that stays in [0, 1]: its mean in each cell, and its rise along each axis.

    In a cell that a set cuts, `unevenness` says for each axis how far from level the bound may be.
    Only a smooth mesh has rises, and any unevenness.
    """

    means: Floats
    rises: Floats
    unevenness: Floats | None


class Field(NamedTuple):
    """Bounds on `E V(y + w)`, with the window's nodes in flat order and lengths in cells.

    `flat` holds for all `y` in a node's cell. `smooth` has S and its slopes at the nodes, or no
    rows. A slope is off by at most `slope_errors` times the row SPREAD.

    `blocks` has a column for each block of 2, 4, 8, ... nodes a side, with the greatest value in
    that block and its neighbours. The row LEAST is negated. Each row of `levels` has the strides
    of one size of block, and then its first column.
    """

    flat: Floats
    smooth: Floats
    slope_errors: Floats
    blocks: Floats
    levels: Ints


def extreme(side: int, planes: Floats) -> Floats:
    """The least or the greatest value of each plane on its cell. The last axis is the cells'."""
    return np.asarray(planes[..., 0, :] + side * np.abs(planes[..., 1:, :]).sum(axis=-2) / 2)


class Expectation:
    """Makes fields on `window`, a part of the mesh's lattice with an even count along each axis.

    A cut cell of the mesh may have been halved `halvings` times along each axis.
    """

    def __init__(self, mesh: Mesh, window: Grid, halvings: Ints) -> None:
        self.mesh, self.window = mesh, window
        noisy = np.count_nonzero(mesh.deviations)
        # The error of S at a node, and all that tails and rounding cost in a step.
        self._node_error = noisy * (2 * TAIL + ROUNDING)
        slivers = 2 * mesh.rounding * (2.0**halvings + np.where(mesh.quiet, 0, mesh.widths))
        self.slack = float(10 * self._node_error + slivers[~mesh.quiet].sum())
        self.has_envelope = bool(mesh.widths.max() > NARROWEST_ENVELOPE)
        axes = range(len(mesh.edges))
        if self.has_envelope:
            self._envelope = Sums(mesh, window, [[between_nodes for _ in axes]])
        if mesh.is_smooth:
            padded = window.part([i - PAD for i in window.start], [i + PAD for i in window.stop])
            terms = [[moments if i == own else masses for i in axes] for own in (None, *axes)]
            self._smooth = Sums(mesh, padded, terms)
            terms = [[most_slopes if i == own else most_masses for i in axes] for own in axes]
            self._uneven = Sums(mesh, window, terms)

    def __call__(self, side: int, cells: Cells, pool: Pool) -> Field:
        """The field of one side's bound."""
        flat, rows = np.full(self.window.shape, float(side == UPPER)), []
        smooth, slope_errors = np.empty((0, flat.size)), np.empty(0)
        errors = np.full(flat.shape, self.slack)
        if cells.unevenness is not None:
            errors += self._uneven(list(cells.unevenness), pool.threads)
        if self.mesh.is_smooth:
            padded = self._smooth([cells.means, *cells.rises], pool.threads)
            smooth, slope_errors, spread, bends = self._taylor(padded)
            own = bends[0 if side == UPPER else 1]
            doubt = slope_errors.sum() / 2 * spread + _dilated(own).sum(axis=0) / 8
            flat = smooth[0] + side * (np.abs(smooth[1:]).sum(axis=0) / 2 + _repeated(doubt))
            rows = [_pooled(errors[None])[0], spread, *bends[0], *(own if side == LOWER else ())]
        if self.has_envelope:
            worse, better = (np.maximum, np.minimum)[::side]
            worst = cells.means + side * np.abs(cells.rises).sum(axis=0) / 2
            flat = better(flat, self._envelope([self._at_edges(worst, worse)], pool.threads))
        flat = np.clip(flat + side * errors, 0.0, 1.0)
        blocks, levels = _pyramid(np.array([*_pooled(np.array([flat, -flat])), *rows]))
        return Field(flat.ravel(), smooth.reshape(-1, flat.size), slope_errors, blocks, levels)

    def _taylor(self, padded: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """S with its slopes, the slopes' errors, and by blocks the spread and both curvatures."""
        widths, shape, axes = self.mesh.widths, self.window.shape, len(self.window.shape)
        unit, total = np.eye(axes, dtype=np.int64), (widths**2).sum()

        def at(offset: Ints) -> Floats:
            return padded[tuple(slice(PAD + k, PAD + k + n) for k, n in zip(offset, shape))]  # noqa: B905

        smooth, bends = np.empty((1 + axes, *shape)), np.empty((2, axes, *shape))
        smooth[0] = at(0 * unit[0])
        for i, step in enumerate(unit):
            smooth[1 + i] = (8 * (at(step) - at(-step)) - (at(2 * step) - at(-2 * step))) / 12
            bends[0, i] = at(step) + at(-step) - 2 * smooth[0]
            bends[1, i] = -bends[0, i]
        # What a curvature may exceed its differences by, as a multiple of widths² times the spread.
        excess = math.sqrt(24) * (1 / 12 + 1 / 8) * widths**2 + (total - widths**2) / 4
        for i, j in itertools.combinations(range(axes), 2):
            one, other = unit[i] + unit[j], unit[i] - unit[j]
            twist = np.abs(at(one) + at(-one) - at(other) - at(-other)) / 4
            bends[:, i] += twist * (widths[i] / widths[j])
            bends[:, j] += twist * (widths[j] / widths[i])
            pair = widths[i] ** 2 + widths[j] ** 2
            excess[[i, j]] += math.sqrt(6) * (1 / 6 + 1 / 8) * pair + (total - pair) / math.sqrt(32)

        # The spread bounds √(S(1 − S)) within two nodes of a block, and so every derivative of S.
        variance = _dilated(_pooled((padded * (1 - padded))[None]))[0][(slice(1, -1),) * axes]
        half = (1 + math.sqrt(2)) / 16 * total
        spread = half + np.sqrt(half**2 + variance + self._node_error)
        general = np.minimum(math.sqrt(2) * spread, MOST_CURVATURE)
        spread = np.minimum(spread, MOST_SPREAD)
        scales = widths.reshape(-1, *[1] * axes)
        rounding = self._node_error * (4 + scales * (1 / widths).sum())
        local = _pooled(bends.reshape(-1, *shape)).reshape(2, axes, *spread.shape)
        local = np.maximum(
            local + (excess * widths**2).reshape(scales.shape) * spread + rounding, 0
        )
        # Where the cells are wide, the bound that needs no differences can be the smaller.
        is_smaller = (local / scales**2).mean(axis=1, keepdims=True) < general
        slope_errors = math.sqrt(120) / 30 * widths**5 + 1.5 * math.sqrt(self._node_error)
        return smooth, slope_errors, spread, np.where(is_smaller, local, general * scales**2)

    def _at_edges(self, values: Floats, worse: np.ufunc) -> Floats:
        """The worse of the values on the two sides of each edge. A quiet axis keeps its cells."""
        for axis, (wraps, quiet) in enumerate(zip(self.mesh.wraps, self.mesh.quiet, strict=True)):
            if not wraps:
                values = np.insert(values, values.shape[axis], 0.0, axis)
            if not quiet:
                values = worse(values, np.roll(values, 1, axis))
        return values


def _pooled(rows: Floats) -> Floats:
    """The greatest of each two neighbours along every axis but the first."""
    for axis in range(1, rows.ndim):
        before = (slice(None),) * axis
        if rows.shape[axis] % 2:
            rows = np.concatenate([rows, rows[(*before, slice(-1, None))]], axis)
        rows = np.maximum(rows[(*before, slice(0, None, 2))], rows[(*before, slice(1, None, 2))])
    return rows


def _dilated(rows: Floats) -> Floats:
    """The greatest of each entry and its neighbours along every axis but the first."""
    for axis in range(1, rows.ndim):
        source, rows = rows.swapaxes(0, axis), rows.copy()
        target = rows.swapaxes(0, axis)
        np.maximum(source[1:], source[:-1], out=target[1:])
        np.maximum(target[:-1], source[1:], out=target[:-1])
    return rows


def _repeated(blocks: Floats) -> Floats:
    """A value for each block, at each of its nodes."""
    for axis in reversed(range(blocks.ndim)):
        blocks = blocks.repeat(2, axis)
    return blocks


def _pyramid(rows: Floats) -> tuple[Floats, Ints]:
    columns: list[Floats] = []
    levels = []
    while True:
        strides = [math.prod(rows.shape[axis + 1 :]) for axis in range(1, rows.ndim)]
        levels.append([*strides, sum(each.shape[1] for each in columns)])
        columns.append(_dilated(rows).reshape(len(rows), -1))
        if max(rows.shape[1:]) <= 2:
            return np.hstack(columns), np.array(levels)
        rows = _pooled(rows)
