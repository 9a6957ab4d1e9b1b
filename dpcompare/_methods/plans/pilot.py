"""Learning from a pilot of starts: plans to guess from, and which attempts are worth making.

The pilot's starts come in rounds, and each round guesses from the plans of those before. An attempt
is kept if it rescued a start of the last round. It is then made only for the starts that have come
about as near to the goal as the worst of those had.
"""

import numpy as np

from ..._arrays import Floats
from ..._compute.machine import Pool
from .planner import Attempt, BestPlans, PathPlanner

# The guesses, in the order in which they are tried.
GUESSES = (-1, 0, -2, 1, -3, 2, -4, 3, -5, 4, -6, 5, -7, 6, -8, 7)
# The first few are always kept. A round ends when so many in a row have rescued no start.
ALWAYS, PATIENCE = 4, 4
# A floor lies this many times as far out as the worst rescued start, and at least this far.
SLACK, HIGHEST_FLOOR = 1.5, -0.02
# The rounds end at these shares of the pilot.
ROUNDS = (1 / 8, 1 / 2, 1.0)


def train(planner: PathPlanner, starts: Floats, pool: Pool) -> None:
    """Give the planner its known plans and its attempts."""
    ends = [round(share * len(starts)) for share in ROUNDS]
    for number, (first, last) in enumerate(zip([0, *ends], ends, strict=False)):
        pool.report(number / len(ROUNDS))
        found = BestPlans.nothing(planner.problem, starts[first:last])
        planner.attempts = _worthwhile(planner, found, pool)
        (states, inputs), good = planner.known, found.plans[found.inside]
        planner.known = np.vstack([states, good.states]), np.vstack([inputs, good.inputs])


def _worthwhile(planner: PathPlanner, found: BestPlans, pool: Pool) -> list[Attempt]:
    """Make each attempt for every start that is left, and return those that are worth making."""
    attempts, idle, has_begun = list[Attempt](), 0, False
    for place, guess in enumerate(GUESSES):
        before, margins = found.inside.copy(), found.margins.copy()
        planner.attempt(found, Attempt(guess), pool)
        rescued = margins[found.inside & ~before]
        if len(rescued) or place < ALWAYS:
            floor = min(SLACK * float(rescued.min(initial=0.0)), HIGHEST_FLOOR)
            # With no start inside, the pilot has shown nothing.
            attempts.append(Attempt(guess, floor if has_begun else -np.inf))
        has_begun, idle = bool(found.inside.any()), 0 if len(rescued) else idle + 1
        if has_begun and idle >= PATIENCE:
            break
    return attempts
