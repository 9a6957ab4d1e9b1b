"""How close the bounds are asked to be, and how far a solution is from that."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Floats, as_number, as_points
from ..._errors import ProblemError
from ..._grid.counts import SMALL_RISK
from ..._messages import risk_text
from ..._model.problem import Problem
from ..notes import Note
from .scale import Scale
from .solution import BoundsSolution

# A state whose bounds lie either side of β is given up at this gap, in levels.
CLOSEST = 1e-3


class Aim:
    """A `gap`, everywhere or at the states `at`. With `at` alone, both bounds on one side of β."""

    def __init__(self, problem: Problem, gap: float | None, at: ArrayLike | None) -> None:
        if gap is not None and not 0 < as_number(gap, "gap") <= 1:
            raise ProblemError(f"gap is {gap:g}, but must be above 0 and at most 1")
        self.gap, self._beta = gap, problem.beta
        self.at = None if at is None else problem.wrap(as_points(at, problem.dimension)[0])
        self.is_set = gap is not None or at is not None
        # Any other gap is between values that are not near 1, which their own scale shows best.
        is_about_risk = gap is None or (at is not None and gap < SMALL_RISK)
        self.scale = Scale.of(problem) if is_about_risk else Scale()

    def reached(self, solution: BoundsSolution) -> float:
        """The gap where it was asked for. With `at` alone it is in levels."""
        if self.at is None:
            return solution.gap
        lower, upper = solution.lower(self.at), solution.upper(self.at)
        gaps = self._levels(upper) - self._levels(lower)
        return float(gaps.max(initial=0.0, where=self._is_open(lower, upper)))

    def excess(self, solution: BoundsSolution) -> float:
        """How many times narrower the bounds have to become."""
        if self.at is None:
            return solution.gap / self.gap if self.gap else 0.0
        return self.excess_between(solution.lower(self.at), solution.upper(self.at))

    def excess_between(self, lower: Floats, upper: Floats) -> float:
        """The same, from the bounds at some states."""
        # To settle a state, the gap must be about twice its middle's distance from β.
        low, high, beta = map(self._levels, (lower, upper, np.array(self._beta)))
        wanted = self.gap or np.maximum(abs(low + high - 2 * beta) / 1.5, CLOSEST)
        return float(((high - low) / wanted).max(initial=0.0, where=self._is_open(lower, upper)))

    def missed(self, solution: BoundsSolution, limit: str, on_budget: bool) -> Note:
        """The note of a refinement that `limit` stopped. On a budget, a gap is no promise."""
        where = "" if self.at is None else " at the states asked about"
        short = "" if on_budget else ", not {wanted:g}"
        if self.gap is None:
            short = ", which leaves β between the bounds"
        gap = solution.gap
        if self.at is not None:
            lower, upper = solution.lower(self.at), solution.upper(self.at)
            gap = float((upper - lower).max(initial=0.0, where=self._is_open(lower, upper)))
        size = risk_text(gap) if gap < 1e-3 else f"{gap:.3g}"
        wording = f"The gap{where} is {size}{short}: refinement met {{limit}}."
        return Note("limit", wording, gap=gap, wanted=self.gap, limit=limit)

    def _levels(self, values: Floats) -> Floats:
        return self.scale.of_risks(1 - values) if self.scale.floor and not self.gap else values

    def _is_open(self, lower: Floats, upper: Floats) -> Any:
        return self.gap is not None or (lower < self._beta) & (upper >= self._beta)
