"""A guaranteed inner set, for linear systems with Gaussian noise and convex sets.

The controller follows a noise-free plan `(x̄, ū)` with the feedback `u = ū + K (x − x̄)`. Each
halfspace of the safe sets, the target and the input set then fails with a known Gaussian
probability. A start is in the set if some plan from it keeps a proved bound on the chance of any
failure within `1 − β`. A run with no failure never saturates, so it is a run of the true system.
Uncertain values move each halfspace by at most a known offset, and with sensors the feedback acts
on a Kalman filter's estimate. `docs/proofs/inner.md` has the proof.
"""

from __future__ import annotations

from collections.abc import Callable

from ..._arrays import Floats
from ..._errors import NotApplicableError
from ..._messages import risk_text
from ..._model.problem import Problem
from ..convex.linear_problem import LinearProblem
from ..convex.refusal import has_curved_outputs, require_taken, way_out
from ..convex.trajectory import Trajectory
from ..lagrangian.solve import TERMINAL_SET
from ..lifted import lifting
from ..method import Options, require_work
from ..notes import Note
from . import TAKES
from .choice import best_certificate
from .region import region_of
from .solution import InnerSolution

# Past this many constraints and equations, a solve takes many minutes.
MAX_ROWS = 10_000


def plan(problem: Problem, work: float, asked: Floats) -> Options:
    """It has no options, and an automatic run passes it over if the horizon is too long."""
    require_work(5e7 * problem.horizon, work)
    return {}


@lifting(convex=True, require=lambda problem: require_taken(problem, TAKES, "the inner set"))
def solve_inner(
    problem: Problem, *, progress: Callable[[float], None] | None = None
) -> InnerSolution:
    """A convex set of states from which a known controller succeeds with probability at least β.

    That is proved, for linear dynamics and Gaussian noise, with no grid. The result's `region` is
    the set, and `controller(start)` the controller. A state outside it may still be good.
    """
    if has_curved_outputs(problem):
        raise NotApplicableError(
            "the inner set does not take a problem with sensors whose outputs are not linear; "
            + way_out(problem)
        )
    LinearProblem.of(problem).require_size(MAX_ROWS, "the inner set")
    progress = progress or (lambda share: None)
    progress(0.0)
    trajectory = Trajectory(problem)
    region = region_of(best_certificate(trajectory, progress), problem.dimension)
    notes = [_why_empty(trajectory)] if region.is_empty else []
    if "first_hit" in problem.features:
        notes.append(TERMINAL_SET)
    progress(1.0)
    return InnerSolution(problem, region, tuple(notes))


def _why_empty(trajectory: Trajectory) -> Note:
    beta = trajectory.problem.beta
    if not trajectory.loop.is_noisy:
        against = " against the uncertain values" * trajectory.loop.is_pushed
        reason = f"no trajectory was found that keeps the constraints{against}."
    elif beta == 1:
        reason = "beta = 1 allows no risk, and Gaussian noise is unbounded."
    else:
        reason = (
            f"no plan was found whose proved risk is within {risk_text(1 - beta)}. "
            "The true set may still have states, which all lie in the outer set."
        )
    return Note("empty", f"The inner set is empty: {reason}", risk=1 - beta)
