"""From a bound on the risk over a mesh, to bounds on the level of its expected value.

Errors here are shares of the risk, however small that is. They rest on one fact: under Gaussian
noise, the logarithm of an expected risk bends down by at most 1 for each squared deviation.
docs/proofs/bounds.md derives the rest.
"""

import itertools

import numpy as np

from ..._arrays import Floats, Ints
from ..._compute.machine import Pool
from ..._grid.lattice import Grid
from .blocks import dilated, pooled, repeated
from .field import CellBounds, Field, at_edges, field_of
from .mesh import Mesh
from .scale import LOWER, UPPER
from .smoothing import Sums, between_nodes, masses, moments

# Allows for rounding in a sum, as a share of it. That is near 1e-13.
ROUNDING = 1e-8


class RiskExpectation:
    """Makes fields of levels on `window`, as `Expectation` makes fields of values."""

    has_envelope = True

    def __init__(self, mesh: Mesh, window: Grid) -> None:
        self.mesh, self.window, scale = mesh, window, mesh.scale
        widths, axes = mesh.widths[~mesh.quiet], range(len(mesh.edges))
        slivers = 8 * mesh.rounding[~mesh.quiet] * (2 + (scale.span + 2 * widths) * widths)
        share = 20 * len(axes) * scale.tail / scale.floor + ROUNDING + slivers.sum()
        self._slack = float(-np.log1p(-share) / scale.depth if share < 1 else 1.0)
        self._envelope = Sums(mesh, window, [[between_nodes for _ in axes]], 1)
        if mesh.is_smooth:
            padded = window.part([i - 1 for i in window.start], [i + 1 for i in window.stop])
            terms = [[moments if i == own else masses for i in axes] for own in (None, *axes)]
            self._smooth = Sums(mesh, padded, terms)

    def __call__(self, side: int, cells: CellBounds, pool: Pool) -> Field:
        """The field of one side's bound. The `cells` bound the risk, from the other side."""
        better = np.minimum if side == UPPER else np.maximum
        worst = cells.means - side * np.abs(cells.rises).sum(axis=0) / 2
        flat = self._levels(self._envelope, [at_edges(self.mesh, worst, better, 1.0)], pool)
        flat += side * self._slack
        if not self.mesh.is_smooth:
            return field_of(side, flat, np.empty((0, flat.size)), np.empty(0), [])
        padded = self._levels(self._smooth, [cells.means, *cells.rises], pool)
        smooth, slope_errors, rows, doubt = self._taylor(side, padded)
        plane = smooth[0] + side * (np.abs(smooth[1:]).sum(axis=0) / 2 + repeated(doubt))
        return field_of(side, better(flat, plane), smooth, slope_errors, rows)

    def _levels(self, sums: Sums, arrays: list[Floats], pool: Pool) -> Floats:
        return self.mesh.scale.of_risks(np.maximum(sums(arrays, pool), 0.0) + sums.outside)

    def _taylor(self, side: int, padded: Floats) -> tuple[Floats, Floats, list[Floats], Floats]:
        """The level with its slopes, their errors, the rows of `Field.blocks` from ERROR on, and
        by blocks what a node's plane may be off by within its own cell.
        """
        steps, squares = np.eye(padded.ndim, dtype=np.int64), self.mesh.widths**2
        upward = squares / self.mesh.scale.depth

        def at(offset: Ints) -> Floats:
            ends = zip(offset.tolist(), self.window.shape, strict=True)
            return padded[tuple(slice(1 + k, 1 + k + count) for k, count in ends)]

        own = at(0 * steps[0])
        smooth = np.array([own, *((at(step) - at(-step)) / 2 for step in steps)])
        # The greatest fall of the differences, as a multiple of the widths along their axes.
        falls = [(2 * own - at(e) - at(-e)) / s for e, s in zip(steps, squares, strict=True)]
        if side == LOWER:
            for i, k in itertools.combinations(range(len(steps)), 2):
                twist = (at(steps[i] + steps[k]) - at(steps[i] - steps[k])) / 2 - smooth[1 + k]
                falls.append(np.abs(twist) / np.sqrt(squares[i] * squares[k]))
        fall = pooled(np.maximum.reduce(falls)[None])[0]
        ones = np.ones(fall.shape)
        bends = [each * ones for each in upward]
        if side == UPPER:
            spread = (fall + 1 / self.mesh.scale.depth) / 2 + 2 * self._slack / squares.min()
            doubt = 2 * self._slack + squares.sum() / 2 * spread + upward.sum() / 8
            return smooth, squares, [2 * self._slack * ones, spread, *bends], doubt
        downward = np.multiply.outer(len(steps) * squares, np.maximum(fall, 0.0))
        error = 2 * self._slack + (downward.sum(axis=0) + upward.sum()) / 8
        doubt = dilated((error + downward.sum(axis=0) / 8)[None])[0]
        return smooth, 0 * squares, [error, 0 * ones, *bends, *downward], doubt
