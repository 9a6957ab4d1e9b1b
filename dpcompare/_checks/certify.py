"""A "yes" by simulation, for states that no proof settles, and for a given controller a "no"."""

import math

import numpy as np

from .._arrays import Bools
from .._simulation.trials import CLEARLY, GROWTH, Trials

# The chance of a "yes" for a state from which the controller misses β. Each look takes its share.
RISK, LOOKS = 1e-6, 5
# Before the first look, hopeless states are weeded out after these numbers of runs.
SCREENS = (8, 64, 1000, 20_000, 400_000)
# SciPy's binomial tails take the runs as a 32-bit number.
MOST_RUNS = 2**31 - 1
# Rough nanoseconds at an effort of 1: for one state's first look, for its later ones, and in all.
FIRST_LOOK_WORK, LATER_WORK, ALL_WORK = 5e9, 1e9, 1e11


def certify(trials: Trials, effort: float, may_refute: bool = False) -> tuple[Bools, Bools]:
    """The states from which the controller is shown to reach β, and those from which to miss it.

    The numbers of runs at which a state is looked at are fixed beforehand. At each, an exact
    binomial test errs with at most its share of `RISK`. Unless it `may_refute`, a state that seems
    to miss β gets no further runs.
    """
    tally, affordable = trials.tally, effort / trials.run_work
    first = math.ceil(math.log(RISK / LOOKS) / math.log(tally.beta)) if tally.beta < 1 else math.inf
    looks = [first * GROWTH**look for look in range(LOOKS)]
    limits = [FIRST_LOOK_WORK] + [LATER_WORK] * (LOOKS - 1)
    looks = [runs for runs, work in zip(looks, limits, strict=True) if runs <= work * affordable]
    looks = [runs for runs in looks if runs <= MOST_RUNS]
    most = max(SCREENS[1], LATER_WORK * affordable * may_refute)
    screens = [runs for runs in SCREENS if runs < first and runs <= most]

    earned, refuted = np.zeros((2, len(tally.runs)), np.bool_)
    going = ~earned
    for runs in sorted({*looks, *screens}):
        going &= np.cumsum(going * (runs - tally.runs)) <= ALL_WORK * affordable - tally.runs.sum()
        trials.extend(going * int(runs))
        if runs in looks:
            earned |= going & tally.exceeds(RISK / LOOKS)
        if may_refute:
            refuted |= going & tally.falls_short(RISK / (LOOKS + len(SCREENS)))
        going &= ~earned & ~(refuted if may_refute else tally.falls_short(CLEARLY))
    return earned, refuted
