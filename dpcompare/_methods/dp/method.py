"""Value iteration, as a row of the table of methods."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from ..description import Description, SetKind
from ..method import Arrays, Claim, FieldClaim, Method
from . import TAKES

if TYPE_CHECKING:
    from ..._model.problem import Problem
    from .solution import DPSolution

SCHEMES = ("sharp", "fast", "direct")
LEVEL_SET = SetKind("dp", "DP level set", "the DP's level set", "estimate")


class ValueIteration(Method):
    about = Description(
        "dp",
        "DP level set",
        "DP",
        "dynamic programming on a grid: an estimate, for any model of up to about five states",
        (LEVEL_SET,),
    )
    takes = TAKES
    options = ("grid", "inputs", "scheme", "keep", "threads", "scheduler")
    asked_by = ("grid", "inputs", "scheduler")
    is_default = True
    libraries = ("scipy.special", "scipy.linalg")
    controller_rank, judge_rank = 0, 1

    def solver(self) -> Callable[..., Any]:
        from .solve import solve_dp

        return solve_dp

    def claims(self, solution: DPSolution) -> list[Claim]:
        from ..._grid.counts import LEVEL_TOLERANCE

        level = solution.problem.beta * (1 - LEVEL_TOLERANCE)
        found = solution.value, level, solution.box, lambda: solution.volume
        return [FieldClaim(self.name, LEVEL_SET, *found)]

    def restore(self, problem: Problem, arrays: Arrays) -> DPSolution:
        from .solution import DPSolution

        return DPSolution.from_arrays(problem, arrays)

    def facts(self, solution: DPSolution) -> dict[str, Any]:
        return super().facts(solution) | {"scheme": solution.scheme}
