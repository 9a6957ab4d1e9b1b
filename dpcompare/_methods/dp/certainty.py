"""Success with probability 1, which no rounded value can show.

A run may fail by so long a streak of bad luck that its value rounds to 1. Whether that can happen
depends only on the values that the noise can take, so the min-max recursion on them decides. Where
every state takes whole values, the sums are exact, and it is enough that no risk is let vanish.
"""

import numpy as np

from ..._arrays import Floats
from ..._errors import NotApplicableError
from ..._grid.counts import LEVEL_TOLERANCE, SMALLEST_RISK, rounding_of
from ..._model.problem import Problem
from ..minmax import TAKES
from ..notes import Note
from .stage import Stage

# If no risk is allowed, a state that has some risk gets no higher value than this.
UNSURE = 1 - 1e-6


def level_of(problem: Problem) -> float:
    """The least value that counts as reaching β. It allows for rounding, if the risk is larger."""
    return problem.beta * (1 - rounding_of(problem))


def must_be_sure(stage: Stage) -> bool:
    """Whether no risk is allowed, under a noise that is bounded and not nil."""
    discretisation = stage.discretisation
    if 1 - discretisation.problem.beta >= SMALLEST_RISK:
        return False
    return discretisation.has_chance and not discretisation.unbounded_axes.any()


def needs_minmax(stage: Stage) -> bool:
    """Whether the min-max recursion is to give the set."""
    problem = stage.discretisation.problem
    if not must_be_sure(stage) or any(stage.grid.whole) or not problem.features <= TAKES:
        return False
    try:
        return problem.noise.holding(1.0) is not None
    except NotApplicableError:
        return False


def keep_risks(values: Floats) -> None:
    """Make each value either 1, or clearly less."""
    values[...] = np.where(values >= 1 - LEVEL_TOLERANCE, 1.0, np.minimum(values, UNSURE))


def rounding_notes(stage: Stage, scheme: str) -> list[Note]:
    """What to say where no risk is allowed, and the values alone give the set."""
    is_exact = all(stage.grid.whole) and scheme != "sharp"
    if not must_be_sure(stage) or needs_minmax(stage) or is_exact:
        return []
    wording = (
        "The set holds the states whose risk is under {risk:g}, which the DP cannot tell from none "
        "in this problem. Near its edge, a long run of bad luck may still fail."
    )
    return [Note("rounded_risk", wording, risk=LEVEL_TOLERANCE)]
