"""The outer set, as a row of the table of methods."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from ..description import Description
from ..method import Arrays, Method
from . import OUTER_SET, TAKES

if TYPE_CHECKING:
    from ..._model.problem import Problem
    from .solve import OuterSolution


class Outer(Method):
    about = Description(
        "outer",
        "Outer set",
        "Outer",
        "a proved outer set, for linear Gaussian models of any size",
        (OUTER_SET,),
    )
    takes = TAKES
    is_automatic = True
    libraries = ("scipy.special", "scipy.spatial", "highspy")
    works_when_measured = True

    def solver(self) -> Callable[..., Any]:
        from .solve import solve_outer

        return solve_outer

    def restore(self, problem: Problem, arrays: Arrays) -> OuterSolution:
        from .solve import OuterSolution

        return OuterSolution.from_arrays(problem, arrays)
