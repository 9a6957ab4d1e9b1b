"""From a bound on V over a mesh, to bounds on `E V(y + w)` for every `y`.

The smoothed bound `S` is known at the nodes of a window. Its slope comes from differences, and
so does a local bound on its curvature. docs/proofs/bounds.md derives every constant here.
"""

import itertools
import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Ints
from ..._compute.machine import Pool
from ..._grid.lattice import Grid
from .blocks import PAD, differences, dilated, pooled, pyramid, repeated
from .mesh import Mesh
from .scale import LOWER, TAIL, UPPER
from .smoothing import Sums, between_nodes, masses, moments, most_masses, most_slopes

# Allows for rounding in a weighted sum or a transform, which is near 1e-15.
ROUNDING = 1e-12
# Below this cell width, in deviations, the first-order envelope is not worth its smoothing.
NARROWEST_ENVELOPE = 0.2
# If 0 ≤ S ≤ 1, its second derivative along a step of one deviation is at most 2φ(1).
MOST_CURVATURE = 2 / math.sqrt(math.tau * math.e)
# A fourth or fifth derivative is also bounded as if the spread were at most this.
MOST_SPREAD = 0.29

# The rows of `Field.blocks`. From BENDS on there is one for each axis: first the upward curvature,
# and for a lower bound then the downward one.
OWN, MOST, LEAST, ERROR, SPREAD, BENDS = range(6)


class CellBounds(NamedTuple):
    """A bound on V that stays in [0, 1]: its mean in each cell, and its rise along each axis.

    In a cell that a set cuts, `unevenness` says for each axis how far from level the bound may be.
    Only a smooth mesh has rises, and any unevenness. On a scale with a floor, it bounds the risk.
    """

    means: Floats
    rises: Floats
    unevenness: Floats | None


class Field(NamedTuple):
    """Bounds on `E V(y + w)`, with the window's nodes in flat order and lengths in cells.

    `flat` holds for all `y` in a node's cell. `smooth` has S and its slopes at the nodes, or no
    rows. A slope is off by at most `slope_errors` times the row SPREAD.

    `blocks` has a column for each block of 2, 4, 8, ... nodes a side, with the greatest value in
    that block and its neighbours. The row LEAST is negated, and OWN is MOST without the neighbours.
    For a lower bound, those two only guide the search. Each row of `levels` has the strides of one
    size of block, and then its first column.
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
            self._envelope = Sums(mesh, window, [[between_nodes for _ in axes]], 1)
        if mesh.is_smooth:
            padded = window.part([i - PAD for i in window.start], [i + PAD for i in window.stop])
            terms = [[moments if i == own else masses for i in axes] for own in (None, *axes)]
            self._smooth = Sums(mesh, padded, terms)
            terms = [[most_slopes if i == own else most_masses for i in axes] for own in axes]
            self._uneven = Sums(mesh, window, terms)

    def __call__(self, side: int, cells: CellBounds, pool: Pool) -> Field:
        """The field of one side's bound."""
        flat, rows = np.full(self.window.shape, float(side == UPPER)), []
        smooth, slope_errors = np.empty((0, flat.size)), np.empty(0)
        errors = np.full(flat.shape, self.slack)
        if cells.unevenness is not None:
            errors += self._uneven(list(cells.unevenness), pool)
        if self.mesh.is_smooth:
            padded = self._smooth([cells.means, *cells.rises], pool)
            smooth, slope_errors, spread, bends = self._taylor(padded)
            own = bends[0 if side == UPPER else 1]
            doubt = slope_errors.sum() / 2 * spread + dilated(own).sum(axis=0) / 8
            flat = smooth[0] + side * (np.abs(smooth[1:]).sum(axis=0) / 2 + repeated(doubt))
            rows = [pooled(errors[None])[0], spread, *bends[0], *(own if side == LOWER else ())]
        if self.has_envelope:
            worse, better = (np.maximum, np.minimum)[::side]
            worst = cells.means + side * np.abs(cells.rises).sum(axis=0) / 2
            flat = better(flat, self._envelope([at_edges(self.mesh, worst, worse, 0.0)], pool))
        return field_of(side, flat + side * errors, smooth, slope_errors, rows)

    def _taylor(self, padded: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """S with its slopes, the slopes' errors, and by blocks the spread and both curvatures."""
        widths, shape, axes = self.mesh.widths, self.window.shape, len(self.window.shape)
        smooth = np.empty((1 + axes, *shape))
        local = np.full((2, axes, *(count // 2 for count in shape)), -np.inf)
        outputs = smooth.reshape(1 + axes, -1), local.reshape(2 * axes, -1)
        differences(padded.ravel(), np.array(shape), widths, *outputs)

        # The spread bounds √(S(1 − S)) within two nodes of a block, and so every derivative of S.
        variance, total = pooled((padded * (1 - padded))[None], PAD)[0], (widths**2).sum()
        half = (1 + math.sqrt(2)) / 16 * total
        spread = half + np.sqrt(half**2 + variance + self._node_error)
        general = np.minimum(math.sqrt(2) * spread, MOST_CURVATURE)
        spread = np.minimum(spread, MOST_SPREAD)
        scales = widths.reshape(-1, *[1] * axes)
        rounding = self._node_error * (4 + scales * (1 / widths).sum())
        local += self._excess.reshape(scales.shape) * spread + rounding
        np.maximum(local, 0.0, out=local)
        # Where the cells are wide, the bound that needs no differences can be the smaller.
        is_smaller = (local / scales**2).mean(axis=1, keepdims=True) < general
        slope_errors = math.sqrt(120) / 30 * widths**5 + 1.5 * math.sqrt(self._node_error)
        return smooth, slope_errors, spread, np.where(is_smaller, local, general * scales**2)

    @cached_property
    def _excess(self) -> Floats:
        """What a curvature may exceed its differences by, as a multiple of the spread."""
        squares = self.mesh.widths**2
        excess = math.sqrt(24) * (1 / 12 + 1 / 8) * squares + (squares.sum() - squares) / 4
        for i, j in itertools.combinations(range(len(squares)), 2):
            pair = squares[i] + squares[j]
            others = squares.sum() - pair
            excess[[i, j]] += math.sqrt(6) * (1 / 6 + 1 / 8) * pair + math.sqrt(2) / 8 * others
        return np.asarray(excess * squares)


def field_of(
    side: int, flat: Floats, smooth: Floats, slope_errors: Floats, rows: list[Floats]
) -> Field:
    """The field with these arrays over the window. `rows` has the least blocks, from ERROR on."""
    flat = np.clip(flat, 0.0, 1.0)
    # A lower bound's plane can do better than `flat`, but hardly better than S.
    most = np.maximum(flat, smooth[0]) if side == LOWER and len(smooth) else flat
    blocks, levels = pyramid(np.array([*pooled(np.array([most, -flat])), *rows]))
    return Field(flat.ravel(), smooth.reshape(-1, flat.size), slope_errors, blocks, levels)


def at_edges(mesh: Mesh, values: Floats, worse: np.ufunc, outside: float) -> Floats:
    """The worse of the values on the two sides of each edge. A quiet axis keeps its cells."""
    for axis, (wraps, quiet) in enumerate(zip(mesh.wraps, mesh.quiet, strict=True)):
        if not wraps:
            values = np.concatenate([values, np.full_like(values.take([0], axis), outside)], axis)
        if not quiet:
            values = worse(values, values.take(np.arange(-1, values.shape[axis] - 1), axis))
    return values
