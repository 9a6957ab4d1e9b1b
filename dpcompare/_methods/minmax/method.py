"""The min-max DP, as a row of the table of methods."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from ..description import Description, SetKind
from ..method import Arrays, Claim, FieldClaim, Method
from . import TAKES

if TYPE_CHECKING:
    from ..._model.problem import Problem
    from .solve import MinMaxSolution

ROBUST_SET = SetKind("minmax", "Min-max DP", "the min-max set", "cautious estimate")


class MinMax(Method):
    about = Description(
        "minmax",
        "Min-max DP",
        "Min-max",
        "an estimate of Algorithm 1's set on a grid, for nonlinear models too",
        (ROBUST_SET,),
    )
    takes = TAKES
    options = ("grid", "inputs", "threads")
    libraries = ("scipy.special", "scipy.linalg")
    controller_rank = 4

    def solver(self) -> Callable[..., Any]:
        from .solve import solve_minmax

        return solve_minmax

    def claims(self, solution: MinMaxSolution) -> list[Claim]:
        # Membership is 0 or 1, so its edge is drawn at a half.
        found = solution.contains, 0.5, solution.box, lambda: solution.volume
        return [FieldClaim(self.name, ROBUST_SET, *found)]

    def restore(self, problem: Problem, arrays: Arrays) -> MinMaxSolution:
        from .solve import MinMaxSolution

        return MinMaxSolution.from_arrays(problem, arrays)
