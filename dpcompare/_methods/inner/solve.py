"""A guaranteed inner set, for linear systems with Gaussian noise and convex sets.

The controller follows a noise-free plan `(x̄, ū)` with the feedback `u = ū + K (x − x̄)`. Each
halfspace of the safe sets, the target and the input set then fails with a known Gaussian
probability. A start is in the set if some plan from it keeps a proved bound on the chance of any
failure within `1 − β`. A run with no failure never saturates, so it is a run of the true system.
`docs/inner.md` has the proof.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Floats, as_points, unbatch
from ..._errors import NotApplicableError, ProblemError
from ..._geometry.polytope import Polytope
from ..._geometry.region import Region
from ..._model.problem import Problem
from ..convex.trajectory import Trajectory, check_applicable
from ..lagrangian.solve import LagrangianSolution
from .design import design
from .fallback import weigh
from .feedback import Feedback
from .region import InnerRegion

Policy = Callable[[ArrayLike, int], Any]


@dataclass(frozen=True, eq=False)
class InnerSolution:
    """States from which a known controller succeeds with probability at least β.

    `note` says what else a reader should know of the set, and may be empty.
    """

    problem: Problem = field(repr=False)
    region: Region
    note: str
    _rival: LagrangianSolution | None = field(default=None, repr=False)

    def controller(self, start: ArrayLike) -> Policy:
        """A `policy(points, step)` under which runs from `start` succeed at least β of the time."""
        starts, _ = as_points(start, self.problem.dimension, "start")
        if len(starts) != 1:
            raise ProblemError(f"start holds {len(starts)} states, but must be one state")
        region = self.region
        if isinstance(region, InnerRegion) and (plan := region.plan(starts[0])) is not None:
            return _Tracker(region.feedback, plan)
        if self._rival and region.contains(starts[0]):
            return self._rival.policy
        raise ProblemError(
            f"start is {starts[0].tolist()}, but must lie in the inner set"
            + (", which is empty" if region.is_empty else "")
        )


@dataclass(frozen=True, eq=False)
class _Tracker:
    """The policy that follows one plan. It always returns allowed inputs."""

    feedback: Feedback
    plan: Floats

    def __call__(self, points: ArrayLike, step: int) -> Any:
        trajectory = self.feedback.trajectory
        step, n = trajectory.problem.check_step(step), trajectory.states
        batch, single = as_points(points, n)
        with np.errstate(over="ignore", invalid="ignore"):
            errors = (batch - trajectory.origin) / trajectory.units - self.plan[step, :n]
            wanted = self.plan[step, n:] + errors @ self.feedback.gains[step].T
        return unbatch(trajectory.inputs.saturate(wanted), single)


def solve_inner(
    problem: Problem, *, progress: Callable[[float], None] | None = None
) -> InnerSolution:
    """A convex set of states that reach the probability β for certain, with their controllers."""
    check_applicable(problem, "inner")
    progress = progress or (lambda share: None)
    if problem.avoid:
        raise NotApplicableError(
            "the inner set needs convex safe sets, and obstacles cut holes in them; "
            "the proved bounds (solve_bounds) and the DP (solve_dp) take obstacles"
        )
    progress(0.0)
    trajectory = Trajectory(problem)
    certificate = design(trajectory, progress)
    region: Region = InnerRegion(certificate) if certificate else Polytope.empty(problem.dimension)
    # With no noise the set is exact, and there is nothing to compare.
    rival, comparison = weigh(problem, region) if trajectory.factor.size else (None, "")
    if rival:
        region = rival.region
    notes = [_why_empty(trajectory) if region.is_empty else "", comparison]
    if problem.objective == "first_hit":
        notes.append("This is the terminal-time set, which is also an inner set for first hit.")
    progress(1.0)
    return InnerSolution(problem, region, " ".join(filter(None, notes)), rival)


def _why_empty(trajectory: Trajectory) -> str:
    beta = trajectory.problem.beta
    if not trajectory.factor.size:
        return "The inner set is empty: no trajectory was found that keeps the constraints."
    if beta == 1:
        return "The inner set is empty: beta = 1 allows no risk, and Gaussian noise is unbounded."
    return (
        f"The inner set is empty: no plan was found whose proved risk is within {1 - beta:g}. "
        "The true set may still have states, which all lie in the outer set."
    )
