"""A "yes" by simulation, for states that no proof settles."""

import math

import numpy as np

from .result import Entry
from .trials import CLEARLY, GROWTH, Trials

# The chance of a "yes" for a state from which the controller misses β. Each look takes its share.
RISK, LOOKS = 1e-6, 5
# Runs that weed out hopeless states before the first look.
SCREENS = (8, 64)
# Rough nanoseconds at an effort of 1: for one state's first look, for its later ones, and in all.
FIRST_LOOK_WORK, LATER_WORK, ALL_WORK = 5e9, 1e9, 1e11


def settle(trials: Trials, rows: list[Entry], run_work: float, effort: float) -> None:
    """Give each row a `trial`, and a "yes" if the controller earns it.

    The numbers of runs at which a state is looked at are fixed beforehand. At each, an exact
    binomial test wrongly passes it with a chance of at most `RISK / LOOKS`.
    """
    beta, states = trials.problem.beta, np.array([row["state"] for row in rows])
    affordable = effort / run_work
    first = math.ceil(math.log(RISK / LOOKS) / math.log(beta)) if beta < 1 else math.inf
    looks = [first * GROWTH**look for look in range(LOOKS)]
    limits = [FIRST_LOOK_WORK] + [LATER_WORK] * (LOOKS - 1)
    looks = [runs for runs, work in zip(looks, limits, strict=True) if runs <= work * affordable]

    tally, earned = trials.fresh(states), np.zeros(len(rows), np.bool_)
    going = ~earned
    for runs in sorted({*looks, *(screen for screen in SCREENS if screen < first)}):
        going &= np.cumsum(going * (runs - tally.runs)) <= ALL_WORK * affordable - tally.runs.sum()
        if not going.any():
            break
        trials.extend(tally, states, going, int(runs))
        if runs in looks:
            earned |= going & tally.exceeds(RISK / LOOKS)
        going &= ~earned & ~tally.falls_short(CLEARLY)

    short = tally.falls_short()
    for index, row in enumerate(rows):
        runs, failures = int(tally.runs[index]), int(tally.failures[index])
        row["trial"] = {"successes": runs - failures, "runs": runs, "short": bool(short[index])}
        if earned[index]:
            row |= {"answer": "yes", "settled_by": "simulation", "confidence": 1 - RISK}
