"""A gentle law behind the safety filter. It works hard only where there is no safety to spare."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from ..._arrays import as_points, unbatch
from ..regulator import LinearLaw
from .solution import DPSolution

# A run gives up at most this share of the risk 1 − β.
SHARE_OF_RISK = 0.03
# With no deadline, the share is for this many steps.
USUAL_STEPS = 100


@dataclass(frozen=True, eq=False)
class CalmPolicy:
    """`policy(points, step)`: what `law` wants, changed as little as the filter of `dp` allows."""

    dp: DPSolution
    law: LinearLaw

    @property
    def slack(self) -> float:
        """The value that the filter gives up at a step."""
        problem = self.dp.problem
        steps = problem.goal.deadline or USUAL_STEPS
        return SHARE_OF_RISK * (1 - problem.beta) / steps

    def __call__(self, points: ArrayLike, step: int, modes: ArrayLike | None = None) -> Any:
        states, single = as_points(points, self.dp.problem.dimension)
        return unbatch(self.dp.filter(states, self.law(states), step, self.slack, modes), single)
