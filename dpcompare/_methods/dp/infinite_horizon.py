"""Value iteration with no deadline, in memory that does not grow with the steps.

The values rise from 0 towards the truth, and fall from 1 to no less than it. The iteration stops
when the two meet. They need not: from 1, a controller that can wait safely for ever keeps its 1. So
it also stops when the rise is too small to matter even if it went on for the longest horizon that a
problem may have. A Bellman step never widens a difference, so no later rise is greater.
"""

import math
from collections.abc import Callable
from itertools import count

import numpy as np

from ..._arrays import Bools, Floats, spread_points
from ..._compute.machine import Pool
from ..._grid.backward import backward
from ..._grid.counts import SMALLEST_RISK
from ..._grid.shares import shares_of
from ..._grid.successors import Results
from ..._limits import MAX_HORIZON
from ..._messages import risk_text
from ..._model.goal.rules import WON, reaching
from ..._model.problem import Problem
from ..notes import Note
from .stage import Stage, Steps

Advance = Callable[[Floats, Pool], Results]

# How close the values must be to their limit, and at most which share of 1 − β that may be.
TOLERANCE, SHARE_OF_RISK = 1e-3, 0.1
# A score that rises by more than this is a front on its way, however small its probability.
RISING_SCORE = 0.01
# The iteration gives up after this many times the work that was expected, kept within this range
# of nanoseconds of one core, but after no fewer steps.
OVERRUN, WORK_RANGE, FEWEST_STEPS = 5.0, (1e10, 1e11), 500
# It usually takes this many Bellman steps for each that a run needs to cross the grid, and twice as
# many among obstacles. They are expected in this range, at whose top is staying safe for ever.
PER_CROSSING, USUAL_STEPS = 4.0, (30, 1000)
# The nanoseconds that it takes to judge a node's progress, and the states whose moves are measured.
JUDGING_COST, PROBES = 60.0, 64
# The policy gives up about this many tolerances of probability, in order to arrive sooner.
HASTE = 3.0
# Nodes in obstacles rise only at every so many steps. That leaves the limit as it is, but a way
# that is only there because interpolation reaches through a wall no longer counts as the quickest.
LAG = 8
# A risk per step below this cannot be told from none.
LEAST_RISK = 1e-9
# That risk is found once a step changes it by under this share, and the values' shape by this.
STEADY_RISK, STEADY_SHAPE = 1e-4, 1e-6


def converge(stage: Stage, advance: Advance, pool: Pool) -> Steps:
    """The limit of the values, with those that the policy follows."""
    problem = stage.discretisation.problem
    allowed = np.clip(OVERRUN * expected_work(stage), *WORK_RANGE)
    most = int(np.clip(allowed / (2 * _step_work(stage)), FEWEST_STEPS, MAX_HORIZON))
    iterate = _survive if problem.goal.for_ever else _reach
    steps = iterate(stage, advance, pool, _tolerance(problem), most)
    steps.best[0] = advance(steps.values[1] if steps.guide is None else steps.guide, pool.quiet)[1]
    pool.report(1.0)
    return steps


def expected_work(stage: Stage) -> float:
    """About how many nanoseconds one core takes for `converge`."""
    problem, (lower, upper) = stage.discretisation.problem, stage.grid.box
    if problem.goal.for_ever:
        return USUAL_STEPS[1] * _step_work(stage)
    states = lower + spread_points(PROBES, len(lower)) * (upper - lower)
    moves = np.abs(stage.dynamics.successors(states)[..., : len(lower)] - states[:, None])
    # The share of the grid that a step crosses, by the dynamics or by a random walk.
    driven = np.minimum(moves.max(axis=1) / (upper - lower), 1).mean(axis=0)
    shares = np.maximum(driven, (stage.discretisation.noise.widths / (upper - lower)) ** 2)
    crossings = (1 + bool(problem.avoid)) * math.sqrt(stage.modes)
    steps = PER_CROSSING * crossings / shares.min(where=shares > 0, initial=1)
    return float(np.clip(steps, *USUAL_STEPS)) * _step_work(stage)


def _step_work(stage: Stage) -> float:
    return stage.work + JUDGING_COST * stage.modes * stage.grid.size


def detour(stage: Stage, guide: Floats, number: int) -> Floats:
    """The guide, with each node lowered by a small amount at random. Each number gives another.

    Between nodes, the guide can have a peak that is none of the true values', where a policy that
    may stand still would stay for ever. This moves such peaks, at a risk no greater than haste's.
    """
    lowering = np.random.default_rng(number).random(guide.shape)
    lowering *= HASTE * _tolerance(stage.discretisation.problem) / 2
    chances = stage.probabilities(guide)
    lowered = stage.stored(chances * (1 - lowering))
    return np.where(chances > 0, np.minimum(guide, lowered), guide)


def _tolerance(problem: Problem) -> float:
    risk = 1 - problem.beta
    return min(TOLERANCE, SHARE_OF_RISK * risk) if risk >= SMALLEST_RISK else 1e-6


def _reach(stage: Stage, advance: Advance, pool: Pool, tolerance: float, most: int) -> Steps:
    shape, chance = (stage.modes, *stage.grid.shape), stage.probabilities
    high, is_falling = stage.stored(np.ones(shape)), True
    low, now, total = stage.stored(np.zeros(shape)), np.zeros(shape), np.zeros(shape)
    notes, blocked, taken = [], _in_obstacles(stage), count(1)
    lag = LAG if blocked.any() else 1

    def rise(_: int, values: Floats, share: Pool) -> Floats:
        higher = np.maximum(advance(values, share)[0], values)
        return np.where(blocked, values, higher) if next(taken) % lag else higher

    for steps, (_, higher) in enumerate(backward(None, low, rise, pool), start=1):
        is_spreading = stage.is_spreading(low, higher, RISING_SCORE)
        low, before, now = higher, now, chance(higher)
        total += now
        if is_falling:
            earlier, high = high, np.minimum(advance(high, pool.quiet)[0], high)
            is_falling = (chance(earlier) - chance(high)).max() * MAX_HORIZON > tolerance
            is_falling |= stage.is_spreading(-earlier, -high, RISING_SCORE)
        gap, gain = float((chance(high) - now).max()), float((now - before).max())
        is_still = gain * MAX_HORIZON <= tolerance and not is_spreading and not steps % lag
        if gap <= tolerance or is_still:
            break
        is_creeping = gain * (most - steps) <= tolerance and not is_spreading and not steps % lag
        if steps >= most or (steps >= FEWEST_STEPS and is_creeping):
            gap = gap if is_spreading or steps % lag else min(gap, gain * MAX_HORIZON)
            wording = (
                "The values had not settled after {steps:,} steps, and still rose by up to "
                "{gain:.2g} a step. They may be up to {gap:.2g} too low."
            )
            notes = [Note("unsettled", wording, steps=steps, gain=gain, gap=gap)]
            break
    # Summed over the steps, what a value lacked of its limit is that limit times the time that it
    # takes to win. A small price on that time breaks every tie between waiting and arriving.
    delay = (steps + 1) * now - total
    longest = (delay / np.maximum(now, tolerance))[now >= now.max() / 2].max()
    hurried = now - np.minimum(HASTE * tolerance / max(longest, 1.0) * delay, now / 2)
    guide = np.where(now > tolerance, stage.stored(hurried), low)
    return Steps({0: low, 1: low}, {}, guide, notes, patience=math.ceil(longest))


def _in_obstacles(stage: Stage) -> Bools:
    """The nodes whose cells lie mostly in an obstacle, if the scheme gives them values."""
    obstacles = stage.discretisation.problem.goal.obstacles(0)
    if not (obstacles.pieces and stage.padding):
        return np.zeros((), np.bool_)
    return np.asarray(shares_of(reaching(obstacles), stage.grid)[0].get(WON, 0.0)) >= 0.5


def _survive(stage: Stage, advance: Advance, pool: Pool, tolerance: float, most: int) -> Steps:
    """For staying safe for ever. The values fall from 1, in the end by one factor at each step."""
    shape, chance = (stage.modes, *stage.grid.shape), stage.probabilities
    shape_now, risk, is_settled = np.ones(shape), 0.0, False
    wraps = [period is not None for period in stage.discretisation.problem.periods]
    is_unbounded = (stage.discretisation.unbounded_axes & ~np.array(wraps)).any()

    def fall(_: int, values: Floats, share: Pool) -> Floats:
        top = chance(values).max()
        if 0 < top < 0.5:
            return advance(stage.stored(chance(values) / top), share)[0]
        return np.minimum(advance(values, share)[0], values)

    top, values = 1.0, stage.stored(shape_now)
    for steps, (_, values) in enumerate(backward(None, values, fall, pool), start=1):  # noqa: B020
        earlier, top = (top if top >= 0.5 else 1.0), float(chance(values).max())
        shape_before, shape_now = shape_now, chance(values) / (top or 1.0)
        risk_before, risk = risk, max(0.0, 1 - top / earlier)
        change = float(np.abs(shape_now - shape_before).max())
        is_settled = top == 0 or change * MAX_HORIZON <= tolerance
        if is_unbounded or risk > LEAST_RISK:  # The answer is 0, and only the risk is wanted.
            is_steady = abs(risk - risk_before) <= STEADY_RISK * max(risk, LEAST_RISK)
            is_settled |= is_steady and change <= STEADY_SHAPE
        if is_settled or steps >= most:
            break
    notes = []
    if not is_settled:
        wording = "The values had not settled after {steps:,} steps, and may be too high."
        notes.append(Note("unsettled", wording, steps=steps))
    if risk <= LEAST_RISK and not is_unbounded:
        return Steps({0: values, 1: values}, {}, values, notes)
    cause = "The noise is unbounded, so staying" if is_unbounded else "Staying"
    amount = f"about {risk_text(risk)}" if risk > LEAST_RISK else f"under {risk_text(LEAST_RISK)}"
    wording = (
        f"{cause} safe for ever has probability 0. In the long run, the best controller's risk is "
        f"{amount} a step. Give a horizon for the probability of lasting that long."
    )
    lost, note = stage.stored(np.zeros(shape)), Note("risk_per_step", wording, risk=risk)
    return Steps({0: lost, 1: lost}, {}, values, [note, *notes])
