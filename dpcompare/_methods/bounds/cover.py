"""How a step's rule reads the cells of its mesh, which turns bounds on Q into a bound on V."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Bools, Floats, Ints
from ..._formula.enclosure import Interval
from ..._model.goal.rules import LOST, WON, Rule
from .field import CellBounds, extreme
from .mesh import Mesh
from .regions import BoxTest, Verdict, halves
from .scale import LOWER, UPPER

# A cut cell is split until its parts are this share of a squared cell width wide, in deviations,
# or until it has been halved this often along an axis, or there are too many parts.
FINEST_PART = 1 / 40
MOST_HALVINGS = 10
LEAST_PARTS = 20_000


class Outcomes(NamedTuple):
    """`possible[kinds[box], mode, outcome]`: whether a run in `mode` may be given `outcome` there.

    The outcomes are the live modes, then LOST, then WON, so their own numbers index them.
    """

    kinds: Ints
    possible: Bools


class Parts(NamedTuple):
    """The share of each cut cell that has each kind of outcomes, and the axes it was split on."""

    shares: Floats
    possible: Bools
    axes: Bools


def verdicts(
    regions: Sequence[BoxTest], box: Sequence[Interval], blurred: Bools | None = None
) -> Verdict:
    """The verdicts of all regions, with a bit for each."""
    sure = maybe = axes = np.zeros(np.broadcast_shapes(*(side.low.shape for side in box)), np.int64)
    for bit, region in enumerate(regions):
        verdict = region.verdict(box, blurred)
        sure, maybe = sure | verdict.sure * (1 << bit), maybe | verdict.maybe * (1 << bit)
        axes = axes | verdict.axes
    return Verdict(sure, maybe, axes)


def outcomes_of(rule: Rule, sure: Any, maybe: Any) -> Outcomes:
    """The outcomes in boxes that are surely, and possibly, in the regions with these bits."""
    bits, modes = len(rule.regions), len(rule.table)
    # Neighbours are mostly alike, so only the first of each run is sorted.
    each = np.ravel(sure << bits | maybe)
    starts = np.flatnonzero(np.concatenate([each[:1] >= 0, each[1:] != each[:-1]]))
    codes, kinds = np.unique(each[starts], return_inverse=True)
    kinds = kinds.repeat(np.diff(starts, append=len(each)))
    possible, columns = np.zeros((len(codes), modes, modes + 2), np.bool_), np.arange(1 << bits)
    for kind, code in enumerate(codes.tolist()):
        fits = (code >> bits & ~columns == 0) & (columns & ~code == 0)
        possible[kind, np.arange(modes)[:, None], rule.table[:, fits]] = True
    return Outcomes(kinds, possible)


class Cover:
    """The outcomes of `rule` in each cell of `mesh`. `regions` are the rule's, in the frame."""

    def __init__(self, rule: Rule, regions: Sequence[BoxTest], mesh: Mesh) -> None:
        self.rule, self.regions, self.mesh = rule, regions, mesh
        self._takes_means = mesh.is_smooth and not mesh.scale.floor

    @cached_property
    def live(self) -> Bools:
        """`live[mode, next, cell]`: whether any state of the cell may leave a run in `next`."""
        kinds, possible = self._of_cells(None)
        return np.asarray(
            np.moveaxis(possible[..., :-2], 0, -1)[..., kinds] & (not self.mesh.is_void)
        )

    @cached_property
    def live_cells(self) -> list[Ints]:
        """For each mode, the cells in which some run may go on in it."""
        return [np.flatnonzero(each.any(axis=0)) for each in self.live.swapaxes(0, 1)]

    def read(
        self, side: int, planes: Floats | None, gains: Floats | float = 0.0
    ) -> list[CellBounds]:
        """The bound on V in each mode, from `planes[mode]` for Q. The deadline has none.

        On a scale with a floor, the result bounds the risk, from the other side.
        """
        mesh, (kinds, possible), cut = self.mesh, self._outcomes, self._cut
        shape, size, modes = mesh.grid.shape, mesh.grid.size, len(self.rule.table)
        # For each outcome, a level that bounds all of a cell, and the plane where it is in [0, 1].
        levels, sloped = np.zeros((modes + 2, size)), None
        levels[WON] = not mesh.is_void
        if mesh.scale.floor:
            planes = None if planes is None else mesh.scale.risk_planes(side, planes)
            levels, side = 1 - levels, -side
        if planes is not None:
            least, most = extreme(LOWER, planes), extreme(UPPER, planes)
            np.clip(least if side == LOWER else most, 0.0, 1.0, out=levels[:modes])
            if mesh.is_smooth:
                sloped, planes = (least >= side * gains) & (most <= 1 + side * gains), planes.copy()
                planes[:, 0] -= side * gains
        found = []
        for mode in range(modes):
            outcomes = possible[:, mode].argmax(axis=1)[kinds]
            bound = np.zeros((1 + len(shape), size))
            outcomes[cut] = LOST
            for outcome in np.flatnonzero(possible[:, mode].any(axis=0)):
                here = outcomes == outcome
                np.copyto(bound[0], levels[outcome], where=here)
                if planes is not None and sloped is not None and outcome < modes:
                    np.copyto(bound, planes[outcome], where=here & sloped[outcome])
            unevenness = None
            if len(cut):
                bound[0, cut], swings = self._in_cut_cells(side, mode, levels[:, cut])
                if swings.any():
                    unevenness = np.zeros((len(shape), *shape))
                    unevenness.reshape(-1, size)[:, cut] = swings * self._parts.axes.T
            found.append(
                CellBounds(bound[0].reshape(shape), bound[1:].reshape(-1, *shape), unevenness)
            )
        return found

    def _in_cut_cells(self, side: int, mode: int, levels: Floats) -> tuple[Floats, Floats]:
        """The mean of each, and its unevenness along the axes on which it was split."""
        shares, possible, axes = self._parts
        # Signed so that the greater of two bounds is the one that holds for both.
        signed = np.array([(side * levels[each]).max(axis=0) for each in possible[:, mode]])
        signed = signed.reshape(shares.shape)
        worst = signed.max(axis=0, where=shares > 0, initial=-1.0)
        if not self._takes_means:
            return side * worst, np.zeros_like(worst)
        mean = (shares * signed).sum(axis=0)
        swings = np.where(
            axes.sum(axis=1) == 1,
            (shares * np.abs(signed - mean)).sum(axis=0) / 2,
            (worst - signed.min(axis=0, where=shares > 0, initial=1.0)) / 4,
        )
        # Unevenness costs about its size times the cell's width, and more on a coarse mesh.
        pays = worst - mean > swings * (axes @ (self.mesh.widths * (1 + 2 * self.mesh.widths)))
        return side * np.where(pays, mean, worst), swings * pays

    def _of_cells(self, blurred: Bools | None) -> Outcomes:
        return outcomes_of(self.rule, *verdicts(self.regions, self.mesh.cells, blurred)[:2])

    @cached_property
    def _outcomes(self) -> Outcomes:
        return self._of_cells(~self.mesh.quiet)

    @cached_property
    def _cut(self) -> Ints:
        return np.flatnonzero(_is_open(self._outcomes))

    @cached_property
    def halvings(self) -> Ints:
        """How often a cut cell may be halved along each axis."""
        if not self._takes_means:
            return np.zeros(len(self.mesh.edges), np.int64)
        wanted = [math.ceil(-math.log2(FINEST_PART * width)) for width in self.mesh.widths]
        return np.minimum(wanted, MOST_HALVINGS)

    @cached_property
    def _parts(self) -> Parts:
        """Halve the parts of cut cells whose outcome is open, each along its longest open axis."""
        mesh, count = self.mesh, len(self._cut)
        indices = np.unravel_index(self._cut, mesh.grid.shape)
        low = np.column_stack([edges[i] for edges, i in zip(mesh.edges, indices, strict=True)])
        high = np.column_stack([edges[i + 1] for edges, i in zip(mesh.edges, indices, strict=True)])
        owners, halved = np.arange(count), np.zeros(low.shape, np.int64)
        split_on, done = np.zeros(low.shape, np.bool_), []
        while True:
            sure, maybe, axes = verdicts(
                self.regions, list(map(Interval, low.T, high.T)), ~mesh.quiet
            )
            left = (axes[:, None] >> np.arange(low.shape[1]) & 1) * (self.halvings - halved)
            again = _is_open(outcomes_of(self.rule, sure, maybe)) & left.any(axis=1)
            again &= again.sum() <= max(LEAST_PARTS, mesh.grid.size)
            done.append(np.array([owners, halved.sum(axis=1), sure, maybe])[:, ~again])
            if not again.any():
                break
            low, high, owners, halved = (each[again] for each in (low, high, owners, halved))
            along = np.eye(low.shape[1], dtype=np.bool_)[left[again].argmax(axis=1)]
            np.logical_or.at(split_on, owners, along)
            low, high = halves(low, high, along)
            owners, halved = np.tile(owners, 2), np.tile(halved + along, (2, 1))
        owners, depths, sure, maybe = np.hstack(done)
        kinds, possible = outcomes_of(self.rule, sure, maybe)
        shares = np.zeros((len(possible), count))
        np.add.at(shares, (kinds, owners), 0.5**depths)
        return Parts(shares, possible, split_on)


def _is_open(outcomes: Outcomes) -> Bools:
    """Whether each box leaves a run in some mode more than one outcome."""
    return np.asarray((outcomes.possible.sum(axis=2) > 1).any(axis=1)[outcomes.kinds])
