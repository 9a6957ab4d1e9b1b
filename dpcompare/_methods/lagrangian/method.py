"""Algorithm 1, as a row of the table of methods."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from ..description import Description
from ..method import Arrays, Method
from . import ROBUST_SET, TAKES

if TYPE_CHECKING:
    from ..._arrays import Floats
    from ..._model.problem import Problem
    from .solution import LagrangianSolution

# Its sets grow unforeseeably, so an automatic run limits their facets: this work for each.
FACET_WORK, FEWEST_FACETS = 6e6, 500


class Lagrangian(Method):
    about = Description(
        "lagrangian",
        "Algorithm 1",
        "Alg. 1",
        "the paper's Algorithm 1: a proved, cautious inner set, for linear models with any noise",
        (ROBUST_SET,),
    )
    takes = TAKES
    options = ("max_facets",)
    is_default = True
    is_automatic = True
    libraries = ("scipy.special", "scipy.spatial")
    controller_rank = 3

    def solver(self) -> Callable[..., Any]:
        from .solve import solve_lagrangian

        return solve_lagrangian

    def restore(self, problem: Problem, arrays: Arrays) -> LagrangianSolution:
        from .solution import LagrangianSolution

        return LagrangianSolution.from_arrays(problem, arrays)

    def plan(self, problem: Problem, work: float, asked: Floats) -> dict[str, Any]:
        from .solve import MAX_FACETS

        return {"max_facets": int(min(max(work / FACET_WORK, FEWEST_FACETS), MAX_FACETS))}
