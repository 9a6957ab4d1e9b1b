"""Both bounds on one grid: back from the deadline, or to a fixed point if there is none."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache

import numpy as np

from ..._arrays import Bools, Choices, Floats, Ints
from ..._compute.machine import Pool
from ..._grid.backward import backward, run_backward
from ..._grid.counts import Counts, input_counts, input_table
from ..._grid.supports import box_of
from ..._model.dynamics.system import System
from ..._model.goal.rules import Rule
from ..._model.sets.state_set import StateSet
from .certificate import BoundsCertificate
from .cover import Cover
from .discretisation import MeshDiscretisation
from .field import CellBounds
from .inputs import Tree, tree_of_rows, tree_over
from .mesh import Mesh
from .planes import Planes, improves
from .scale import LOWER, UPPER
from .step import Found, Step

SIDES = (LOWER, UPPER)
# By default, neighbouring inputs land this many cells apart, unless that takes too many of them.
INPUT_SPACING = 1.0
MOST_INPUTS = 4096
# With no deadline, whether the states asked about are settled is checked this often, in sweeps.
CHECK_EVERY = 5

Bounds = dict[int, list[CellBounds]]


class Recursion:
    """One solve. `asked` has the modes and the points, in the frame, that matter most.

    `work` adds up what it has taken, in rough nanoseconds of one core.
    """

    def __init__(
        self,
        discretisation: MeshDiscretisation,
        counts: Sequence[int],
        inputs: Counts,
        asked: tuple[Ints, Floats],
    ) -> None:
        self.discretisation, self.goal, self._asked = (
            discretisation,
            discretisation.problem.goal,
            asked,
        )
        self.meshes = discretisation.meshes(counts)
        self.table, self._trees = self._inputs(inputs)
        self._cases = discretisation.cases(counts)
        self._covers: dict[tuple[Rule, Mesh], Cover] = {}
        self.work = 0.0
        self._steps = lru_cache(maxsize=1)(self._build)

    def to_deadline(self, pool: Pool) -> BoundsCertificate:
        """The bounds for a problem with a deadline."""
        deadline, later = self.goal.deadline, {}
        assert deadline is not None

        def step_back(done: int, bounds: Bounds, pool: Pool) -> Bounds:
            step, earlier = done + 1, {}
            for index, side in enumerate(SIDES):
                found = self._planes(step, side, bounds.pop(side), pool.share(index, 2))
                earlier[side] = self._cover(step).read(side, found.planes, found.gains)
                if side == LOWER:
                    later[step] = self.meshes[step], found.choices
            return earlier

        bounds = {side: self._cover(deadline).read(side, None) for side in SIDES}
        if deadline > 1:
            bounds = run_backward(
                deadline - 1, bounds, step_back, pool.share(0, deadline, deadline - 1)
            )
        sides, choices = {}, {}
        for side in SIDES:
            sides[side], _, choices[side] = self._planes(0, side, bounds[side], pool.quiet)
        # The chance that the noise ever leaves its span, and so the run the meshes.
        noisy = np.count_nonzero(self.discretisation.frame.noise.deviations)
        tails = 2 * self.discretisation.scale.tail * noisy * deadline
        first = self._refined(
            Planes.whole(self.meshes[0], sides, choices[LOWER]), bounds, 0.0, pool
        )
        return BoundsCertificate(
            first, later, float(tails), min(first.gap(self._wanted) + tails, 1.0)
        )

    def to_fixed_point(
        self, toll: float, most_work: float, is_enough: Callable[[Planes], bool], pool: Pool
    ) -> tuple[BoundsCertificate, int | None]:
        """The bounds with no deadline, and the sweeps made if `most_work` ran out first.

        The lower bound rises from 0, and pays `toll` for each step, so its policy has to arrive.
        The upper bound falls from 1. A side has settled once it moves by less than the toll.
        """
        mesh, cover = self.meshes[0], self._cover(0)
        shape = self.goal.modes, 1 + len(mesh.edges), mesh.grid.size
        sides = {side: np.zeros(shape) for side in SIDES}
        sides[UPPER][:, 0] = 1.0
        choices = np.zeros(shape[::2], np.uint16)

        def sweep(step: int, moving: list[int], pool: Pool) -> list[int]:
            still = []
            for side in moving:
                old = sides[side]
                new, _, rows = self._planes(step, side, cover.read(side, old), pool)
                new[:, 0] -= toll * (side == LOWER)
                better = improves(old, new) if side == LOWER else new[:, 0] < old[:, 0]
                better &= cover.live.any(axis=0)
                if np.abs(new[:, 0] - old[:, 0]).max(where=better, initial=0.0) > toll:
                    still.append(side)
                np.copyto(old, new, where=better[:, None])
                np.copyto(choices, rows, where=better & (side == LOWER))
            return still

        is_settled, done = False, 0
        for done, (_, moving) in enumerate(backward(None, list(SIDES), sweep, pool), 1):
            is_settled = not moving or (
                done % CHECK_EVERY == 0 and is_enough(Planes.whole(mesh, sides, choices))
            )
            if is_settled or self.work >= most_work:
                break
        bounds = {side: cover.read(side, sides[side]) for side in SIDES}
        first = self._refined(Planes.whole(mesh, sides, choices), bounds, toll, pool)
        return BoundsCertificate(
            first, {}, 0.0, first.gap(self._wanted)
        ), None if is_settled else done

    def _planes(self, step: int, side: int, bounds: Sequence[CellBounds], pool: Pool) -> Found:
        # The planes of step 0 are the answer, so they must hold at each state and not on average.
        taken = self.step(step)
        found = taken.planes(side, bounds, self._cover(step).live_cells, step > 0, pool)
        self._charge(taken)
        return found

    def _charge(self, step: Step) -> None:
        self.work, step.work = self.work + step.work, 0.0

    def _refined(self, first: Planes, bounds: Bounds, toll: float, pool: Pool) -> Planes:
        step, size = self.step(0), self.meshes[0].grid.size

        def search(side: int, entries: Ints, parts: int) -> tuple[Floats, Choices]:
            found = []
            for mode in np.unique(entries // size).tolist():
                field = step.field(side, bounds[side][mode], pool)
                cells = entries[entries // size == mode] % size
                found.append(step.search(side, field, cells, pool.quiet, parts))
            planes, _, choices = map(np.hstack, zip(*found, strict=True))
            planes[0] -= toll * (side == LOWER)
            self._charge(step)
            return planes, choices

        asked = first.locate(*self._asked)[0]
        return first.refined(self._wanted, asked[self._wanted[asked]], search)

    @cached_property
    def _wanted(self) -> Bools:
        """Whether a run that starts in each cell may go on in each mode."""
        return np.ravel(self._cover(0).live[0])

    def _cover(self, step: int) -> Cover:
        key = self.goal.rule(step), self.meshes[step]
        if key not in self._covers:
            # Only this step and the next are ever needed together.
            self._covers = dict(list(self._covers.items())[-1:])
            self._covers[key] = Cover(key[0], self.discretisation.regions(step), key[1])
        return self._covers[key]

    def step(self, step: int) -> Step:
        """The step back to the mesh of `step`."""
        following = self._cover(0 if self.goal.deadline is None else step + 1)
        system = self.discretisation.problem.system_at(step)
        return self._steps(system, self.meshes[step], self.goal.domain(step), following)

    def _build(self, system: System, mesh: Mesh, domain: StateSet, following: Cover) -> Step:
        frame, box = self.discretisation.frame, box_of(domain)
        sides = frame.box(box) if box else mesh.grid.sides
        return Step(frame.dynamics(system), self._trees, self._cases, mesh, sides, following)

    def _inputs(self, given: Counts) -> tuple[Floats, dict[int, Tree]]:
        """The table that the policy chooses from, and the tree of inputs for each side."""
        problem, mesh = self.discretisation.problem, self.meshes[min(1, len(self.meshes) - 1)]
        allowed = problem.input_set
        lower, upper = allowed.bounds
        cells = (self.discretisation.pushes[: len(lower)] / mesh.grid.spacing).max(axis=1)
        most = MOST_INPUTS ** (1 / max(1, int(np.count_nonzero(upper > lower))))
        boxes = [max(1, int(min(math.ceil(each / INPUT_SPACING), most))) for each in cells]
        ticks = input_counts(problem, given)
        if given is None:
            # Under wide noise, nothing is gained from inputs that a cell cannot tell apart.
            if problem.is_linear and mesh.is_smooth:
                ticks = tuple(np.minimum(ticks, np.add(boxes, 2)).tolist())
            ticks = tuple(np.maximum(ticks, np.add(boxes, 1)).tolist())
        # At least two points on each input's range.
        table = input_table(allowed, np.where(upper > lower, np.maximum(ticks, 2), 1).tolist())
        pushes = np.divide(cells + 1e-6, upper - lower, out=0 * cells, where=upper > lower)
        box = box_of(allowed) if allowed.values is None else None
        whole = np.transpose(box) if box else np.array([lower, upper])
        trees = {
            LOWER: tree_of_rows(table, pushes),
            UPPER: tree_over(allowed, whole, boxes, pushes),
        }
        return table, trees
