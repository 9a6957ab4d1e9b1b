"""What the planes of the bounds measure: the probability of success, or the logarithm of risk."""

import math
from dataclasses import dataclass

import numpy as np

from ..._arrays import Floats
from ..._grid.counts import SMALL_RISK
from ..._model.noise import quantile
from ..._model.problem import Problem

LOWER, UPPER = -1, 1
# The floor adds about this share of 1 − β to a whole run's risk. With no deadline, a run is taken
# to have so many steps.
SHARE_OF_RISK, MANY_STEPS = 1e-4, 1000
# The probability that is cut off each side of the noise: with no floor, and as a share of one.
TAIL, TAIL_SHARE = 1e-12, 1e-7


@dataclass(frozen=True)
class Scale:
    """A *level* runs from 0 to 1 as the value does. With no `floor` it is the value.

    Otherwise it is `−log((risk + floor) / (1 + floor)) / depth`.
    """

    floor: float = 0.0

    @classmethod
    def of(cls, problem: Problem) -> "Scale":
        """The scale that suits the problem's β. Only values add up over the outcomes of a draw."""
        risk = 1 - problem.beta
        if problem.hidden.random or not (0 < risk < SMALL_RISK and problem.noise.widths.any()):
            return cls()
        return cls(SHARE_OF_RISK * risk / (problem.goal.deadline or MANY_STEPS))

    @property
    def tail(self) -> float:
        """The probability that is cut off each side of the noise."""
        return TAIL_SHARE * self.floor or TAIL

    @property
    def span(self) -> float:
        """Where that is, in deviations."""
        return quantile(self.tail)

    @property
    def depth(self) -> float:
        """The range of the logarithm."""
        return math.log1p(1 / self.floor)

    def of_risks(self, risks: Floats) -> Floats:
        """The levels of probabilities of failure."""
        if not self.floor:
            return 1 - risks
        return np.asarray((math.log1p(self.floor) - np.log(risks + self.floor)) / self.depth)

    def values(self, side: int, levels: Floats) -> Floats:
        """Bounds on the value from bounds on its level. A lower bound gives up the floor."""
        if not self.floor:
            return levels
        risks = (1 + self.floor) * np.exp(-self.depth * levels) - self.floor * (side == UPPER)
        return np.asarray(np.nextafter(1 - risks, 2.0 * side).clip(0.0, 1.0))

    def risk_planes(self, side: int, planes: Floats) -> Floats:
        """Planes that bound the risk, from planes of levels: chords above it, or tangents below."""
        centres = math.log1p(self.floor) - self.depth * planes[:, :1]
        rises = -self.depth * planes[:, 1:]
        reach = np.maximum(np.abs(rises).sum(axis=1, keepdims=True) / 2, 1e-100)
        if side == LOWER:
            # A chord that passes 1 is of no use, and the cell's risk is then taken to be 1.
            most = np.exp(np.minimum(centres + reach, 1.0))
            fall = -most * np.expm1(-2 * reach)
            return np.concatenate([most - fall / 2, rises * (fall / (2 * reach))], axis=1)
        # It touches low enough to stay above 0 all over the cell.
        touch = np.minimum(0.9 - reach, 0.0)
        height = np.exp(np.minimum(centres + touch, 0.0))
        return np.concatenate([height * (1 - touch) - self.floor, height * rises], axis=1)
