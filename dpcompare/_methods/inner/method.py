"""The inner set, as a row of the table of methods."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from ..description import Description
from ..method import Arrays, Method, Policy, require_work
from . import INNER_SET, TAKES

if TYPE_CHECKING:
    from ..._arrays import Floats
    from ..._c.source import Source
    from ..._model.problem import Problem
    from .solution import InnerSolution


class Inner(Method):
    about = Description(
        "inner",
        "Inner set",
        "Inner",
        "a proved, nearly exact inner set, for linear Gaussian models of any size",
        (INNER_SET,),
    )
    takes = TAKES
    is_automatic = True
    libraries = ("scipy.special", "scipy.spatial", "highspy")
    works_when_measured = True
    controller_rank = 2
    writes_c = True

    def solver(self) -> Callable[..., Any]:
        from .solve import solve_inner

        return solve_inner

    def restore(self, problem: Problem, arrays: Arrays) -> InnerSolution:
        from .solution import InnerSolution

        return InnerSolution.from_arrays(problem, arrays)

    def plan(self, problem: Problem, work: float, asked: Floats) -> dict[str, Any]:
        if problem.features <= TAKES:
            require_work(5e7 * problem.horizon, work)
        return {}

    def controller(self, solution: InnerSolution, start: Floats) -> Policy | None:
        return solution.controller(start) if solution.region.contains(start) else None

    def write_c(self, source: Source, solution: InnerSolution) -> None:
        from .c_code import write_controller

        write_controller(source, solution)
