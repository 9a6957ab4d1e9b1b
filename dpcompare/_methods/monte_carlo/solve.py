"""Choosing how many runs a state may have, and learning which states need only a few.

A pilot of evenly spread states is settled by counting alone. Each screen's bar then goes above the
clearance of every pilot state that was found outside the set. If `k` pilot states clear that bar,
about one in `k` or fewer of the other states that clear it lie outside, whatever the noise and
however runs fail.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._arrays import Bools, Floats, spread_points
from ..._errors import NotApplicableError
from ..._model.features import require_features
from ..._model.noise import quantile
from ..._model.problem import Problem
from ..._simulation.trials import Trials
from ..sampled.widening import flawless_runs, scale_for, shown_beta, widened
from ..way_out import general_method
from . import TAKES
from .cost import LOOP_WORK, run_works
from .rounds import SCREENS, Rounds
from .solution import MonteCarloSolution

# Rough nanoseconds at an effort of 1: for the runs of one state, and for the pilot.
STATE_WORK, PILOT_WORK = 1e7, 3e9
# A state in doubt gets this many times the runs that can show β, or more, within these limits.
IN_DOUBT, RUN_LIMITS = 4, (1500, 65_536)
# The pilot begins with the first number of states, and takes no more than the second.
PILOT_STATES = 16, 2048
# It ends once this many are inside. Whatever the work, it seeks the second number.
ENOUGH, FEWEST = 128, 32
# A bar lies this much above the clearances that misled, and this many pilot states must clear it.
CAUTION, CLEARING = 1.2, 24


def solve_monte_carlo(
    problem: Problem,
    *,
    seed: int = 0,
    effort: float = 1.0,
    threads: int | None = None,
    progress: Callable[[float], None] | None = None,
    edge_work: float = STATE_WORK,
) -> MonteCarloSolution:
    """The set from which the problem's own controller, or no input, reaches β.

    A state that stays in doubt may take `edge_work` nanoseconds.
    """
    way_out = f"use {general_method(problem.features)}"
    require_features(problem.features, TAKES, "Monte Carlo", way_out)
    if problem.given is None and problem.input_set.dimension:
        raise NotApplicableError(
            "Monte Carlo does not take a problem with inputs that are still to be chosen; give a "
            f"controller, or {way_out}"
        )
    states, is_bounded = _spread(problem)
    trials = Trials(problem, None, states, np.random.default_rng(seed))
    plain, counted = run_works(problem, states, trials.steps)

    runs = effort * STATE_WORK / counted
    beta = shown_beta(problem, runs)
    scale, flawless = scale_for(problem, beta), flawless_runs(beta)
    most = int(
        max(effort * min(edge_work / counted, RUN_LIMITS[1]), RUN_LIMITS[0], IN_DOUBT * flawless)
    )
    # A screen must cost far less than the runs that it spares.
    screens = [n for n in SCREENS if is_bounded and 3 * n * plain < flawless * counted]
    bars = (math.inf,) * len(screens)
    rounds = Rounds(widened(problem, beta, scale), seed, most, trials.max_steps, bars, threads)

    needed, inside, found = _pilot(rounds, states, effort * PILOT_WORK / counted, progress)
    added = np.diff([0, *screens])
    bars = tuple(_bar(found[:, i], inside, added[i], beta) for i in range(len(screens)))
    for screen, cleared in zip(screens, (found > bars).T, strict=True):
        needed[cleared] = np.minimum(needed[cleared], screen)
    screened = np.minimum(needed, max(screens, default=0))
    works = screened * plain + (needed - screened) * counted
    works *= len(problem.hidden.held_cases)
    work, is_slow = float(works.mean()) if len(works) else counted, plain > trials.steps * LOOP_WORK
    rounds = replace(rounds, bars=bars)
    return MonteCarloSolution(problem, beta, scale, effort, work, rounds, is_slow)


def _spread(problem: Problem) -> tuple[Floats, bool]:
    """Evenly spread states from which runs go on, and whether they stand for all such states."""
    lower, upper = problem.safe_set(0).bounds
    is_bounded = bool(np.isfinite([lower, upper]).all())
    lower = np.where(np.isfinite(lower), lower, np.where(np.isfinite(upper), upper - 2, -1.0))
    upper = np.where(np.isfinite(upper), upper, lower + 2)
    states = lower + spread_points(PILOT_STATES[1], len(lower)) * (upper - lower)
    return states[problem.status(states, 0)[1]], is_bounded


def _pilot(
    rounds: Rounds, states: Floats, allowed: float, progress: Callable[[float], None] | None
) -> tuple[Floats, Bools, Floats]:
    """For the first few states: the runs that each needs, its verdict and its clearances."""
    rows = np.empty((0, 2 + len(rounds.bars)))
    # Bars save so much that a pilot goes past its budget for them, up to this many runs.
    for_bars = 2 * FEWEST * flawless_runs(rounds.problem.beta)
    while len(rows) < len(states):
        size = max(PILOT_STATES[0], len(rows) // 2)
        tally, inside, found = rounds.settle(states[len(rows) : len(rows) + size])
        rows = np.vstack([rows, np.column_stack([tally.runs, inside, found])])
        spent, held = rows[:, :2].sum(axis=0)
        # With no screens there is only the cost to learn.
        done = (held if rounds.bars else len(rows)) / ENOUGH
        done = max(done, spent / max(allowed, for_bars * (held < FEWEST)))
        if progress is not None:
            progress(min(done, 1.0))
        if done >= 1:
            break
    return rows[:, 0], rows[:, 1] > 0, rows[:, 2:]


def _bar(found: Floats, inside: Bools, runs: int, beta: float) -> float:
    """The clearance that settles a state. It is never less than Gaussian distances would need."""
    from scipy.special import nctdtrit

    gaussian = nctdtrit(runs - 1, quantile(1 - beta) * runs**0.5, 0.95) / runs**0.5
    bar = max(float(gaussian), CAUTION * found.max(where=~inside, initial=0.0))
    return bar if np.count_nonzero(found > bar) >= CLEARING else math.inf
