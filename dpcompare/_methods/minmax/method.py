"""The min-max DP, as a row of the table of methods."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from ..description import Description
from ..method import Arrays, Method
from . import ROBUST_SET, TAKES

if TYPE_CHECKING:
    from ..._model.problem import Problem
    from .solve import MinMaxSolution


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

    def restore(self, problem: Problem, arrays: Arrays) -> MinMaxSolution:
        from .solve import MinMaxSolution

        return MinMaxSolution.from_arrays(problem, arrays)
