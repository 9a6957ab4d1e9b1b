"""One Bellman step of a proved bound, for linear dynamics and independent Gaussian axes.

A bound on V[k] is an array L over the cells, with a number e, such that for every reachable y

    E V[k](y + w) ≥ S(y) − e,    S(y) = E L(y + w),

or the reverse for an upper bound. A step takes the better of two arguments in each cell. The
envelope takes the extreme of L over all that the cell can reach: it is first order in the cell
width, and holds for any noise. The other uses that S is smooth, and is second order.
`docs/bounds.md` derives every constant here.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._arrays import Bools, Floats
from ..._grid.cover import INNER, OUTER, Cover, cover_at
from ..._grid.discretisation import Discretisation
from ..._grid.kernels import Choices
from ..._grid.lattice import Grid
from ..._grid.machine import Pool
from ..._grid.search import Search
from ..._grid.smoothing import Smoother
from ..._grid.stencil import exact_stencil
from ..._model.dynamics import LinearSystem
from ..._model.noise import Gaussian

LOWER, UPPER = INNER, OUTER

# If 0 ≤ L ≤ 1, then along a step of one standard deviation |S'| ≤ φ(0) and |S''| ≤ 2φ(1).
SLOPE = 1 / math.sqrt(2 * math.pi)
CURVATURE = 2 * SLOPE * math.exp(-0.5)
# A cut cell pays for the density's slope out to this many deviations. The rest is E(|z| − 3)⁺.
NEAR = 3.0
FAR = 2 * SLOPE * math.exp(-(NEAR**2) / 2) - NEAR * math.erfc(NEAR / math.sqrt(2))
# Added at each step for rounding in the sums and transforms, which is near 1e-15.
ROUNDING = 1e-12
# The second-order argument is left out where it would cost more than this in one step.
WORST_SECOND_ORDER = 0.25
# The envelope is left out where its margins would make the array this many times larger.
WORST_ENVELOPE = 16
MOST_SUB_CELLS = 4096
# Cells added to the envelope's reach, so that rounding cannot make it a whole cell too short.
SPARE_REACH = 1e-7


@dataclass(frozen=True, eq=False)
class Bound:
    """L and e, for the side `LOWER` or `UPPER`."""

    side: int
    cells: Floats
    error: float

    def better(self, one: Floats, other: Floats) -> Floats:
        """The tighter of two bounds of this side."""
        return np.maximum(one, other) if self.side == LOWER else np.minimum(one, other)


@dataclass(frozen=True, eq=False)
class Fields:
    """S at the nodes of the window, and its envelope. Either is None where it is of no use."""

    smooth: Floats | None
    envelope: Floats | None


class Cells:
    """How the cells of one step's grid turn bounds on Q into a bound on V."""

    def __init__(self, layout: Discretisation, step: int, grid: Grid) -> None:
        noise = layout.problem.noise
        assert isinstance(noise, Gaussian)
        self.layout, self.step, self.grid, self.noise = layout, step, grid, noise
        self.widths = self.in_deviations(np.diag(grid.spacing)[grid.array_axes])
        self.cut_cost = float(NEAR / 4 * self.widths.sum())
        self._covers: dict[int, Cover] = {}

    def in_deviations(self, steps: Floats) -> Floats:
        """The length of each column, in standard deviations; infinite if an axis has no noise."""
        if not self.noise.deviations.all():
            return np.full(steps.shape[1], np.inf)
        return np.asarray(np.linalg.norm(steps / self.noise.deviations[:, None], axis=0))

    def cover(self, side: int, pool: Pool) -> Cover:
        """Proved shares, on sub-cells fine enough to keep the error second order."""
        if side not in self._covers:
            most = MOST_SUB_CELLS ** (1 / len(self.widths))
            splits = int(min(most, 1 + 1 / self.widths.min())) if self.cut_cost < 1 else 1
            problem = self.layout.problem
            self._covers[side] = cover_at(problem, self.step, self.grid, pool, side, splits)
        return self._covers[side]

    def cut(self, side: int, pool: Pool) -> Bools:
        """The cells that are partly in a set."""
        cover = self.cover(side, pool)
        return np.asarray((cover.won % 1 > 0) | (cover.alive % 1 > 0))

    def bound(self, following: Bound, onward: Floats, error: float, pool: Pool) -> Bound:
        """The bound on V. `onward` bounds Q's mean in a whole cell, and all of Q in a cut one."""
        side = following.side
        cover, whole = self.cover(side, pool), np.floor if side == LOWER else np.ceil
        cells = whole(cover.won) + (whole(cover.alive) - whole(cover.won)) * onward
        cut = self.cut(side, pool)
        if cut.any():
            shared = cover.won + (cover.alive - cover.won) * onward + side * self.cut_cost * cut
            cells = following.better(cells, shared)
            error += FAR / 4 * self.widths.sum()
        # Rounding may move each face, and each state, by a sliver of a cell.
        problem, deviations = self.layout.problem, self.noise.deviations[self.grid.order]
        sets = problem.target, problem.safe_at(min(self.step, problem.horizon - 1)), *problem.avoid
        sliver = self.grid.rounding * (1 + sum(len(each.b) for each in sets))
        widths = self.grid.spacing[deviations > 0] / deviations[deviations > 0]
        error += (8 * self.layout.tail + ROUNDING + sliver * widths).sum()
        return Bound(side, cells, following.error + error)

    def terminal(self, side: int, pool: Pool) -> Bound:
        """The bound on V[N]."""
        nothing = np.zeros(self.grid.shape)
        return self.bound(Bound(side, nothing, 0.0), nothing, 0.0, pool)


class BoundStep(Cells):
    """The step from `following` back to `grid`."""

    def __init__(self, layout: Discretisation, step: int, grid: Grid, following: Grid) -> None:
        super().__init__(layout, step, grid)
        self.following, self.dynamics = following, layout.dynamics(step)
        system, on_box = self.dynamics.system, layout.problem.inputs.is_box
        assert isinstance(system, LinearSystem)
        cell_edges, input_edges = system.A[:, grid.order] * grid.spacing, system.B * layout.gaps

        # The second-order terms, from the edges of a cell and of the table after one step.
        images, pushes = self.in_deviations(cell_edges), self.in_deviations(input_edges)
        nodes = self.in_deviations(np.diag(following.spacing)[following.array_axes])
        between_nodes = CURVATURE / 8 * (nodes**2).sum()
        between_inputs = CURVATURE / 8 * ((pushes**2).sum() if on_box else pushes.sum() ** 2)
        self.at_a_point = {LOWER: between_nodes, UPPER: between_nodes + between_inputs}
        self.over_the_mean = {LOWER: CURVATURE / 24 * (images**2).sum()}
        self.over_the_mean[UPPER] = 2 * self.over_the_mean[LOWER]
        self.over_the_cell = SLOPE / 2 * images.sum()
        self.covariance = (images * self.widths).sum() / (8 * math.pi)
        cost = between_nodes + self.over_the_mean[LOWER] + self.covariance
        self.second_order = bool(cost < WORST_SECOND_ORDER)

        # The envelope's radius in cells: the image of a cell, the interpolation, the noise within
        # its own cell, and for the upper bound the inputs between those of the table.
        order, spacing = following.order, following.spacing
        noise = np.minimum(0.5, layout.reach[order] / spacing)
        reach = (
            np.abs(cell_edges).sum(axis=1)[order] / (2 * spacing)
            + 0.5
            + noise
            + SPARE_REACH
            + following.rounding
        )
        untried = np.abs(input_edges).sum(axis=1)[order] / spacing / (2 if on_box else 1)
        self.radius: dict[int, list[int]] = {}
        if np.prod(2 * (reach + untried) + following.shape) < WORST_ENVELOPE * following.size + 1e5:
            self.radius[LOWER] = [math.ceil(each) for each in reach]
            self.radius[UPPER] = [math.ceil(each) for each in reach + untried]

        image = layout.image(self.dynamics, grid.sides)
        self.window, self._spans = layout.window(following, image, self.radius.get(UPPER))

    @cached_property
    def search(self) -> Search:
        """The search over inputs, for any of the fields."""
        return Search(self.dynamics, self.window)

    def fields(self, following: Bound, pool: Pool) -> Fields:
        """The two fields that come from a bound on the next step's values."""
        from scipy.ndimage import maximum_filter, minimum_filter

        grid, stencil = self.following, exact_stencil(self.noise, self.following, self._spans)

        def expected(cells: Floats, over: Grid) -> Floats:
            smoother = Smoother(stencil, over, self.window)
            return smoother(cells[over.slices(smoother.source)], pool)

        smooth = expected(following.cells, grid) if self.second_order else None
        if not self.radius:
            return Fields(smooth, None)
        radius = np.array(self.radius[following.side])
        extreme = minimum_filter if following.side == LOWER else maximum_filter
        padded = np.pad(following.cells, radius[:, None])
        wider = grid.part((-radius).tolist(), (radius + grid.shape).tolist())
        return Fields(smooth, expected(extreme(padded, 2 * radius + 1, mode="constant"), wider))

    def onward(
        self, following: Bound, fields: Fields, margin: Floats | float, pool: Pool
    ) -> tuple[Floats, Choices]:
        """A bound on Q in each cell, less the error so far, and the input behind a lower bound.

        `margin` is `over_the_mean` to bound the cell's mean, or `over_the_cell` for all of it.
        """
        side, shape = following.side, self.grid.shape
        if fields.envelope is None:
            values, best = np.full(shape, float(side == UPPER)), np.zeros(shape, np.uint16)
        else:
            values, best = self.search.on_grid(fields.envelope, self.grid, pool.share(0, 2))
        if fields.smooth is None:
            return values, best
        nodes = self.grid if side == LOWER else self.grid.corners()
        smooth, smooth_best = self.search.on_grid(fields.smooth, nodes, pool.share(1, 2))
        if side == UPPER:
            smooth = _mean_of_corners(smooth)
        smooth += side * (self.at_a_point[side] + margin)
        if side == LOWER:
            best = np.where(smooth > values, smooth_best, best)
        return following.better(values, smooth), best

    def apply(self, following: Bound, pool: Pool) -> tuple[Bound, Choices]:
        """The bound on V[k] from that on V[k+1], and the inputs that reach a lower one."""
        side = following.side
        margin = np.where(self.cut(side, pool), self.over_the_cell, self.over_the_mean[side])
        onward, best = self.onward(following, self.fields(following, pool), margin, pool)
        return self.bound(
            following, onward, self.covariance if self.second_order else 0.0, pool
        ), best

    def at_points(
        self, following: Bound, fields: Fields, points: Floats, pool: Pool
    ) -> tuple[Floats, Choices]:
        """The bound on Q at each point, and the input behind a lower bound."""
        side = following.side
        values, best = np.full(len(points), float(side == UPPER)), np.zeros(len(points), np.uint16)
        if fields.envelope is not None:
            values, best = self.search.at_points(fields.envelope, points, pool)
        if fields.smooth is not None:
            smooth, smooth_best = self.search.at_points(fields.smooth, points, pool)
            smooth += side * self.at_a_point[side]
            best = np.where(smooth > values, smooth_best, best)
            values = following.better(values, smooth)
        return np.clip(values + side * following.error, 0.0, 1.0), best


def _mean_of_corners(values: Floats) -> Floats:
    for axis in range(values.ndim):
        before = (slice(None),) * axis
        values = (values[(*before, slice(1, None))] + values[(*before, slice(-1))]) / 2
    return values
