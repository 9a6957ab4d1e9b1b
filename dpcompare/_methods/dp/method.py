"""Value iteration, as a row of the table of methods."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from ..description import Description
from ..method import Arrays, Estimator, Outlook
from . import LEVEL_SET, TAKES

if TYPE_CHECKING:
    from ..._arrays import Floats
    from ..._c.source import Source
    from ..._model.problem import Problem
    from .solution import DPSolution

SCHEMES = ("sharp", "fast", "direct")


class ValueIteration(Estimator):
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
    is_automatic = True
    libraries = ("scipy.special", "scipy.linalg")
    controller_rank, judge_rank = 0, 1
    writes_c = True

    def solver(self) -> Callable[..., Any]:
        from .solve import solve_dp

        return solve_dp

    def restore(self, problem: Problem, arrays: Arrays) -> DPSolution:
        from .solution import DPSolution

        return DPSolution.from_arrays(problem, arrays)

    def facts(self, solution: DPSolution) -> dict[str, Any]:
        return super().facts(solution) | {"scheme": solution.scheme}

    def write_c(self, source: Source, solution: DPSolution) -> None:
        from .c_code import write_controller

        write_controller(source, solution)

    def usual_counts(self, problem: Problem) -> tuple[Sequence[int], Sequence[int]]:
        from ..._grid.counts import grid_counts, input_counts

        return grid_counts(problem, None, 0, here=False), input_counts(problem, None)

    def work(self, problem: Problem, grid: list[int], inputs: list[int] | None) -> float:
        from .cost import work

        return work(problem, grid, inputs)

    def memory(self, problem: Problem, grid: list[int], inputs: list[int] | None) -> float:
        from .cost import memory

        return memory(problem, grid, inputs)

    def score(self, solution: DPSolution, points: Floats) -> Floats:
        scores: Floats = solution.score(points)
        return scores

    def outlook(self, solution: DPSolution, step: int, mode: int) -> Outlook:
        return solution.outlook(step, mode)

    def rehearsed(self, solution: DPSolution, points: Floats, scores: Floats) -> Floats:
        from .rehearsal import rehearsed

        return rehearsed(solution, points, scores)

    def resolves_noise(self, solution: DPSolution) -> bool:
        return solution.coarseness.max() <= 1 and not solution.finer_inputs
