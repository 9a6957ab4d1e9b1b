"""The proved bounds, as a row of the table of methods."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from ..description import Description, SetKind
from ..method import Arrays, Claim, FieldClaim, Method
from . import TAKES

if TYPE_CHECKING:
    from ..._model.problem import Problem
    from .solution import BoundsSolution

LOWER = SetKind("lower", "Proved lower bound", "the proved lower bound's set", "inside")
UPPER = SetKind("upper", "Proved upper bound", "the proved upper bound's set", "around", "_upper")


class Bounds(Method):
    about = Description(
        "bounds",
        "Proved bounds",
        "Bounds",
        "proved lower and upper bounds on the probability, on a grid, for Gaussian noise",
        (LOWER, UPPER),
    )
    takes = TAKES
    options = ("grid", "inputs", "gap", "threads")
    asked_by = ("gap",)
    libraries = ("scipy.special", "scipy.linalg", "scipy.ndimage")
    controller_rank, judge_rank = 1, 0

    def solver(self) -> Callable[..., Any]:
        from .solve import solve_bounds

        return solve_bounds

    def claims(self, solution: BoundsSolution) -> list[Claim]:
        beta, box = solution.problem.beta, solution.box
        return [
            FieldClaim(self.name, LOWER, solution.lower, beta, box, lambda: solution.volume_lower),
            FieldClaim(self.name, UPPER, solution.upper, beta, box, lambda: solution.volume_upper),
        ]

    def restore(self, problem: Problem, arrays: Arrays) -> BoundsSolution:
        from .solution import BoundsSolution

        return BoundsSolution.from_arrays(problem, arrays)

    def facts(self, solution: BoundsSolution) -> dict[str, Any]:
        return super().facts(solution) | {"gap": solution.gap}
