"""The proved bounds, as a row of the table of methods."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from ..description import Description
from ..method import Arrays, Method
from . import LOWER_SET, TAKES, UPPER_SET

if TYPE_CHECKING:
    from ..._arrays import Floats
    from ..._model.problem import Problem
    from .solution import BoundsSolution


class Bounds(Method):
    about = Description(
        "bounds",
        "Proved bounds",
        "Bounds",
        "proved lower and upper bounds on the probability, on a grid, for Gaussian noise",
        (LOWER_SET, UPPER_SET),
    )
    takes = TAKES
    options = ("grid", "inputs", "gap", "gap_at", "threads")
    asked_by = ("gap", "gap_at")
    is_automatic = True
    libraries = ("scipy.special", "scipy.linalg", "scipy.ndimage")
    controller_rank, judge_rank = 1, 0

    def solver(self) -> Callable[..., Any]:
        from .solve import solve_bounds

        return solve_bounds

    def restore(self, problem: Problem, arrays: Arrays) -> BoundsSolution:
        from .solution import BoundsSolution

        return BoundsSolution.from_arrays(problem, arrays)

    def plan(self, problem: Problem, work: float, asked: Floats) -> dict[str, Any]:
        from .plan import plan

        return plan(problem, work, asked)

    def arguments(self, options: dict[str, Any], asked: Floats) -> dict[str, Any]:
        rest = {key: value for key, value in options.items() if key != "gap_at"}
        return rest | {"gap": options["gap_at"], "at": asked} if "gap_at" in options else rest

    def facts(self, solution: BoundsSolution) -> dict[str, Any]:
        return super().facts(solution) | {"gap": solution.gap}
