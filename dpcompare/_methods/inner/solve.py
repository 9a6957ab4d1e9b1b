"""A guaranteed inner set, for linear systems with Gaussian noise and convex sets.

The controller follows a noise-free plan `(x̄, ū)` with the feedback `u = ū + K (x − x̄)`. Each
halfspace of the safe sets, the target and the input set then fails with a known Gaussian
probability. A start is in the set if some plan from it keeps a proved bound on the chance of any
failure within `1 − β`. A run with no failure never saturates, so it is a run of the true system.
`docs/proofs/inner.md` has the proof.
"""

from __future__ import annotations

from collections.abc import Callable

from ..._geometry.polytope import Polytope
from ..._geometry.region import Region
from ..._model.problem import Problem
from ..convex.linear_problem import LinearProblem
from ..convex.refusal import require_taken
from ..convex.trajectory import Trajectory
from ..lagrangian.solve import TERMINAL_SET
from ..notes import Note
from . import TAKES
from .certificate import Certificate
from .choice import best_certificate
from .design import design
from .fallback import compare_with_algorithm_1
from .region import InnerRegion
from .solution import InnerSolution

# Past this many constraints and equations, a solve takes many minutes.
MAX_ROWS = 10_000

Progress = Callable[[float], None]
Designer = Callable[[Trajectory, Progress], Certificate | None]


def solve_inner(
    problem: Problem, *, progress: Callable[[float], None] | None = None
) -> InnerSolution:
    """A convex set of states that reach the probability β for certain, with their controllers."""
    return _solve(problem, progress or (lambda share: None), best_certificate)


def solve_as_format_1(problem: Problem) -> InnerSolution:
    """Internal. The set of a saved run of format 1, which holds its problem alone."""
    return _solve(problem, lambda share: None, design)


def _solve(problem: Problem, progress: Progress, designer: Designer) -> InnerSolution:
    require_taken(problem, TAKES, "the inner set")
    LinearProblem.of(problem).require_size(MAX_ROWS, "the inner set")
    progress(0.0)
    trajectory = Trajectory(problem)
    certificate = designer(trajectory, progress)
    region: Region = InnerRegion(certificate) if certificate else Polytope.empty(problem.dimension)
    algorithm_1, notes = None, tuple[Note, ...]()
    if trajectory.factor.size:  # With no noise the set is exact, and there is nothing to compare.
        algorithm_1, notes = compare_with_algorithm_1(problem, region)
    if algorithm_1:
        region = algorithm_1.region
    if region.is_empty:
        notes = _why_empty(trajectory), *notes
    if "first_hit" in problem.features:
        notes = *notes, TERMINAL_SET
    progress(1.0)
    return InnerSolution(problem, region, notes, algorithm_1)


def _why_empty(trajectory: Trajectory) -> Note:
    beta = trajectory.problem.beta
    if not trajectory.factor.size:
        reason = "no trajectory was found that keeps the constraints."
    elif beta == 1:
        reason = "beta = 1 allows no risk, and Gaussian noise is unbounded."
    else:
        reason = (
            "no plan was found whose proved risk is within {risk:g}. "
            "The true set may still have states, which all lie in the outer set."
        )
    return Note("empty", f"The inner set is empty: {reason}", risk=1 - beta)
