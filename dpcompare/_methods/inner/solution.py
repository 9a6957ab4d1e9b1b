"""An inner set, with a controller for each of its states."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Floats, as_points, unbatch
from ..._errors import ProblemError
from ..._geometry.polytope import Polytope
from ..._geometry.region import Region
from ..._model.controller import Controller, GivenPolicy, Moment, Policy, Steer
from ..._model.problem import Problem
from ..claim import Claim, ConvexClaim
from ..convex.linear_problem import linear_outputs
from ..convex.margins import VAST
from ..convex.trajectory import Trajectory
from ..lagrangian.solution import LagrangianSolution
from ..notes import Note, notes_from_array, notes_to_array
from ..solution import Solution
from . import INNER_SET
from .blend import FeedbackBlend
from .certificate import OneFeedback
from .region import InnerRegion

# A saved run may hold Algorithm 1's set as its inner set. The names of its arrays then begin so.
_ALGORITHM_1 = "algorithm_1_"


@dataclass(frozen=True, eq=False, repr=False)
class InnerSolution(Solution):
    """States from which a known controller succeeds with probability at least β."""

    problem: Problem = field(repr=False)
    region: Region
    notes: tuple[Note, ...]
    _algorithm_1: LagrangianSolution | None = field(default=None, repr=False)

    def controller(self, start: ArrayLike) -> Policy:
        """A `policy(points, step)` under which runs from `start` succeed at least β of the time.

        With sensors it takes the measured outputs: call it at every step from 0, with a row for
        each of the same runs.
        """
        starts, _ = as_points(start, self.problem.dimension, "start")
        if len(starts) != 1:
            raise ProblemError(f"start holds {len(starts)} states, but must be one state")
        region = self.region
        if isinstance(region, InnerRegion) and (plan := region.plan(starts[0])) is not None:
            gains = region.certificate.gains(plan.weights, plan.path)
            tracker = Tracker(region.certificate.trajectory, plan.path, gains)
            if self.problem.measuring:
                return GivenPolicy(FilteredTracker(tracker, starts[0].copy()), self.problem.seen)
            return tracker
        if self._algorithm_1 and region.contains(starts[0]):
            return self._algorithm_1.policy
        raise ProblemError(
            f"start is {starts[0].tolist()}, but must lie in the inner set"
            + (", which is empty" if region.is_empty else "")
        )

    def policy_from(self, start: Floats) -> Policy | None:
        """Internal. Only a start in the set has a policy."""
        try:
            return self.controller(start)
        except ProblemError:
            return None

    @property
    def claims(self) -> list[Claim]:
        """Internal. The sets that it gives."""
        return [ConvexClaim("inner", INNER_SET, self.region, most_axes=6)]

    def to_arrays(self) -> dict[str, Any]:
        """Internal. All that defines the set and its controllers, for a saved run."""
        arrays: dict[str, Any] = {"notes": notes_to_array(self.notes)}
        if self._algorithm_1:
            arrays |= {_ALGORITHM_1 + k: v for k, v in self._algorithm_1.to_arrays().items()}
        elif isinstance(self.region, InnerRegion):
            certificate = self.region.certificate
            arrays |= certificate.trajectory.to_arrays() | certificate.to_arrays()
        return arrays

    @classmethod
    def from_arrays(cls, problem: Problem, arrays: Mapping[str, Any]) -> InnerSolution:
        """Internal. Undo `to_arrays`."""
        notes = notes_from_array(arrays["notes"])
        others = {k.removeprefix(_ALGORITHM_1): arrays[k] for k in arrays if _ALGORITHM_1 in k}
        if others:
            algorithm_1 = LagrangianSolution.from_arrays(problem, others)
            return cls(problem, algorithm_1.region, notes, algorithm_1)
        if arrays.keys() == {"notes"}:
            return cls(problem, Polytope.empty(problem.dimension), notes)
        read = FeedbackBlend.from_arrays if "stock" in arrays else OneFeedback.from_arrays
        return cls(problem, InnerRegion(read(Trajectory(problem, arrays), arrays)), notes)


@dataclass(frozen=True, eq=False)
class Tracker:
    """The policy that follows one plan, in scaled units. It always returns allowed inputs."""

    trajectory: Trajectory
    plan: Floats
    gains: Floats

    def __call__(self, points: ArrayLike, step: int) -> Any:
        trajectory = self.trajectory
        step, n = trajectory.problem.check_step(step), trajectory.states
        batch, single = as_points(points, n)
        with np.errstate(over="ignore", invalid="ignore"):
            errors = trajectory.scaled(batch) - self.plan[step, :n]
            wanted = self.plan[step, n:] + errors @ self.gains[step].T
        return unbatch(trajectory.inputs.saturate(wanted), single)


class FilteredTracker(Controller):
    """A tracker that is shown the estimate of its trajectory's filter, for runs from `start`."""

    has_memory = True

    def __init__(self, tracker: Tracker, start: Floats) -> None:
        self._tracker, self._start = tracker, start

    def start(self, states: Floats) -> Steer:
        trajectory, predicted = self._tracker.trajectory, np.tile(self._start, (len(states), 1))
        outputs, filter = linear_outputs(trajectory.problem), trajectory.loop.filter
        assert outputs is not None
        assert filter is not None

        def steer(moment: Moment, step: int) -> Floats:
            A, B, offset = trajectory.linear.systems[trajectory.problem.check_step(step)]
            estimates = predicted[moment.runs]
            with np.errstate(over="ignore", invalid="ignore"):
                misses = moment.states - estimates @ outputs[:, :-1].T - outputs[:, -1]
                estimates += misses @ filter.gains[step].T * trajectory.units
            estimates = np.nan_to_num(estimates).clip(-VAST, VAST)
            inputs: Floats = self._tracker(estimates, step)
            drift = offset + trajectory.linear.noise.mean
            predicted[moment.runs] = estimates @ A.T + inputs @ B.T + drift
            return inputs

        return steer
