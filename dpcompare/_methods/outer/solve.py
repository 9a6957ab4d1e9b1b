"""A guaranteed outer set: no controller at all reaches β from a state outside it.

The set starts as the safe set, cut by the halfspace of each single constraint. Then points of its
edge are put to a linear program, whose dual variables suggest a sum of constraints that cuts them
off. `cuts.py` turns each sum into a halfspace, and `docs/proofs/outer.md` has the proof.

Saved runs of format 1 hold no outer set, and get it from here again, so its results must stay.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from ..._arrays import Floats
from ..._errors import NumericalError, ProblemError
from ..._geometry.linear_program import PRIMAL, LinearProgram
from ..._geometry.polytope import Polytope
from ..._messages import beta_text, bound_text
from ..._model.problem import Problem
from ..claim import Claim, ConvexClaim
from ..convex.linear_problem import LinearProblem
from ..convex.margins import SOLVER_ERROR
from ..convex.refusal import require_taken
from ..convex.trajectory import Trajectory, unit_rows
from ..lifted import lifting
from ..notes import Note, notes_from_array, notes_to_array
from ..solution import Solution
from . import OUTER_SET, RELAXED, TAKES
from .cuts import Cuts, Cutter

# Past this many constraints and equations, a solve takes many minutes.
MAX_ROWS = 25_000
# The points that are tried, for each state beyond the first, and in all.
POINTS_PER_STATE, MOST_POINTS = 150, 600
# A problem with more constraints than this gets fewer points, in proportion.
SMALL = 100
# The single constraints are cut in blocks of about this many numbers.
BLOCK = 4_000_000
# A cut that takes off less than this, in scaled units, is not worth a row.
SHALLOW = 1e-6
# How often the worst noise and the multipliers are improved in turn at one point.
TURNS = 3
# Room is counted in each constraint's deviation, within these limits, and sought up to this much.
ROOM_UNITS, MOST_ROOM = (1e-3, 1e2), 1e6


@dataclass(frozen=True, eq=False, repr=False)
class OuterSolution(Solution):
    """A polytope that holds every state from which some controller reaches β."""

    problem: Problem = field(repr=False)
    region: Polytope
    notes: tuple[Note, ...]

    @property
    def claims(self) -> list[Claim]:
        """Internal. The sets that it gives."""
        return [ConvexClaim("outer", OUTER_SET, self.region, most_axes=6)]

    def to_arrays(self) -> dict[str, Any]:
        """Internal. The set, for a saved run."""
        return {"A": self.region.A, "b": self.region.b, "notes": notes_to_array(self.notes)}

    @classmethod
    def from_arrays(cls, problem: Problem, arrays: Mapping[str, Any]) -> OuterSolution:
        """Internal. Undo `to_arrays`."""
        region = Polytope(arrays["A"], arrays["b"])
        if region.dimension != problem.dimension:
            raise ProblemError("the saved outer set has another dimension than its problem")
        return cls(problem, region, notes_from_array(arrays["notes"]))


@lifting(convex=True, require=lambda problem: require_taken(problem, TAKES, "the outer set"))
def solve_outer(
    problem: Problem, *, progress: Callable[[float], None] | None = None
) -> OuterSolution:
    """A convex set outside which no controller succeeds with probability β.

    That is proved, for linear dynamics and Gaussian noise, with no grid. The result's `region` is a
    `Polytope`. A state inside it may still be bad.
    """
    LinearProblem.of(problem).require_size(MAX_ROWS, "the outer set")
    progress = progress or (lambda share: None)
    progress(0.0)
    cutter = Cutter(Trajectory(problem))
    relaxed = dict.fromkeys(words for key, words in RELAXED.items() if key in problem.features)
    notes = [Note("relaxed", f"The outer set {words}.") for words in relaxed]
    region = Polytope.empty(problem.dimension)
    if cutter.survival[0] < problem.beta:
        wording = (
            "The outer set is empty: the sets are so narrow for the noise that no start succeeds "
            f"with a probability above {bound_text(cutter.survival[0], 1)}."
        )
        notes.append(Note("empty", wording, most=cutter.survival[0]))
    elif (region := _carve(cutter, progress)).is_empty:
        certain = problem.beta == 1 and cutter.trajectory.factor.size > 0
        why = ", which allows no risk, and Gaussian noise is unbounded" if certain else ""
        wording = f"The outer set is empty: no state reaches beta = {beta_text(problem.beta)}{why}."
        notes.append(Note("empty", wording, beta=problem.beta))
    progress(1.0)
    return OuterSolution(problem, region, tuple(notes))


def _carve(cutter: Cutter, progress: Callable[[float], None]) -> Polytope:
    """The safe set of step 0, less all that the cuts take off."""
    trajectory = cutter.trajectory
    later = trajectory.on_state & (trajectory.steps > 0)
    body, deviations = _Body(trajectory), np.zeros(len(later))
    singles, block = np.flatnonzero(later), 1 + BLOCK // (len(later) + trajectory.dynamics.shape[1])
    for first in range(0, len(singles), block):
        chosen = singles[first : first + block]
        cuts = cutter(1.0 * (chosen[:, None] == np.arange(len(later))))
        body.cut(cuts.normals, cuts.offsets)
        deviations[chosen] = cuts.deviations
    separator = _Separator(cutter, deviations[later])
    count = min(POINTS_PER_STATE * max(trajectory.states - 1, 1), MOST_POINTS)
    count = max(8, round(count * min(1.0, SMALL / max(len(later), 1))))
    for done, point in enumerate(body.edge(count)):
        for cuts in separator.near(point):
            if (cuts.normals @ point - cuts.offsets > SHALLOW).all():
                body.cut(cuts.normals, cuts.offsets)
        progress(min(done / (2 * count), 0.99))
    return body.polytope()


class _Body:
    """The outer set so far, in scaled units."""

    def __init__(self, trajectory: Trajectory) -> None:
        self._trajectory, n = trajectory, trajectory.states
        first = trajectory.on_state[trajectory.at(0)]
        self._A, self._b = trajectory.rows[0][first, :n], trajectory.limits[0][first]
        self._safe, self._given = Polytope(self._A, self._b), len(self._b)
        self._program = LinearProgram(self._A, np.full(first.sum(), -np.inf), self._b, SOLVER_ERROR)

    def cut(self, normals: Floats, offsets: Floats) -> None:
        """Keep only what lies in these halfspaces."""
        needed = offsets < np.inf
        if self._safe.is_box:
            needed &= self._safe.support(normals) > offsets
        A, b = unit_rows(normals[needed], offsets[needed])
        self._A, self._b = np.vstack([self._A, A]), np.concatenate([self._b, b])
        self._program.add_rows(A, np.full(len(b), -np.inf), b)

    def edge(self, count: int) -> Iterator[Floats]:
        """Up to `2 * count` points of the edge as it then stands: corners, then ends of rays."""
        rng = np.random.default_rng(0)
        corners: dict[bytes, Floats] = {}
        spent = 0
        for direction in self._trajectory.probes(count):
            while spent < count:
                optimum = self._program.maximize(direction, method=PRIMAL)
                if optimum.value == -np.inf:
                    return
                if optimum.solution is None or (key := optimum.point.round(9).tobytes()) in corners:
                    break
                corners[key], spent = optimum.point, spent + 1
                yield optimum.point
        standing = [x for x in corners.values() if (self._A @ x <= self._b + SHALLOW).all()]
        if len(standing) < 2:
            return
        center = np.mean(standing, axis=0)
        for _ in range(count):
            direction = rng.standard_normal(len(standing)) @ (standing - center)
            speeds, slacks = self._A @ direction, self._b - self._A @ center
            if (ahead := speeds > SHALLOW).any():
                yield center + direction * (slacks[ahead] / speeds[ahead]).min()

    def polytope(self) -> Polytope:
        """The set in the user's units."""
        trajectory = self._trajectory
        A, b = self._A[self._given :] / trajectory.units, self._b[self._given :]
        return trajectory.linear.sets[0].intersect(Polytope(A, b + A @ trajectory.origin))


class _Separator:
    """Looks for the sum of constraints that is hardest to keep from a given start.

    The program finds the trajectory with the most room under a given noise, and its dual variables
    are multipliers. The worst noise for those multipliers then sets up the next program.
    """

    def __init__(self, cutter: Cutter, deviations: Floats) -> None:
        self._cutter = cutter
        self._trajectory = trajectory = cutter.trajectory
        self._later = trajectory.on_state & (trajectory.steps > 0)
        weights = np.zeros((len(self._later), 1))
        weights[self._later, 0] = deviations.clip(*ROOM_UNITS)
        drifts = trajectory.drifts.ravel()
        limits = np.where(self._later | ~trajectory.on_state, trajectory.limit, np.inf)
        matrix = sparse.block_array(
            [[trajectory.dynamics, None], [trajectory.constraints, sparse.coo_array(weights)]]
        )
        self._room = matrix.shape[1] - 1
        self._program = LinearProgram(
            matrix,
            np.append(drifts, np.full(len(limits), -np.inf)),
            np.append(drifts, limits),
            SOLVER_ERROR,
        )
        self._program.bound(self._room, -np.inf, MOST_ROOM)

    def near(self, start: Floats) -> Iterator[Cuts]:
        """Halfspaces, one at a time, that may cut off `start`."""
        trajectory, program = self._trajectory, self._program
        program.bound(np.arange(trajectory.states), start, start)
        noise, last = np.zeros_like(trajectory.drifts), np.zeros(len(self._later))
        for _ in range(TURNS):
            pushed = (trajectory.drifts + noise).ravel()
            program.limit(np.arange(len(pushed)), pushed, pushed)
            try:
                optimum = program.maximize(1.0, self._room)
            except NumericalError:
                return  # The set is outer without this cut.
            if optimum.solution is None:
                return
            multipliers = np.maximum(optimum.duals[len(pushed) :], 0) * self._later
            if np.allclose(multipliers, last):
                return
            cuts, last = self._cutter(multipliers[None]), multipliers
            yield cuts
            noise = cuts.worst_noise[0]
