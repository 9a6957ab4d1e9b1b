"""Value iteration with no deadline, in memory that does not grow with the steps.

The values rise from 0 towards the truth, and fall from 1 to no less than it. The iteration stops
when the two meet. They need not: from 1, a controller that can wait safely for ever keeps its 1. So
it also stops when the rise is too small to matter even if it went on for the longest horizon that a
problem may have. A Bellman step never widens a difference, so no later rise is greater.
"""

from collections.abc import Callable

import numpy as np

from ..._arrays import Floats
from ..._grid.backward import backward
from ..._grid.landing import Results
from ..._grid.machine import Pool
from ..._limits import MAX_HORIZON
from ..notes import Note
from .stage import Stage, Steps

Advance = Callable[[Floats, Pool], Results]

# How close the values must be to their limit, and at most which share of 1 − β that may be.
TOLERANCE, SHARE_OF_RISK = 1e-3, 0.1
# A score that rises by more than this is a front on its way, however small its probability.
RISING_SCORE = 0.01
# The iteration gives up after this much work, in nanoseconds of one core, but no fewer steps.
MOST_WORK, FEWEST_STEPS = 1e11, 500
# The policy gives up about this many tolerances of probability, in order to arrive sooner.
HASTE = 3.0
# A risk per step below this cannot be told from none.
LEAST_RISK = 1e-9
# That risk is found once a step changes it by under this share, and the values' shape by this.
STEADY_RISK, STEADY_SHAPE = 1e-4, 1e-6


def settle(stage: Stage, advance: Advance, pool: Pool) -> Steps:
    """The limit of the values, with those that the policy follows."""
    problem = stage.layout.problem
    tolerance = max(min(TOLERANCE, SHARE_OF_RISK * (1 - problem.beta)), 1e-6)
    most = int(min(MAX_HORIZON, max(FEWEST_STEPS, MOST_WORK / stage.work)))
    iterate = _survive if problem.goal.for_ever else _reach
    values, guide, notes = iterate(stage, advance, pool, tolerance, most)
    best = advance(guide, pool.quiet)[1]
    pool.report(1.0)
    return Steps({0: values, 1: values}, {0: best}, guide=guide, notes=notes)


def _reach(
    stage: Stage, advance: Advance, pool: Pool, tolerance: float, most: int
) -> tuple[Floats, Floats, list[Note]]:
    shape, chance = (stage.modes, *stage.grid.shape), stage.probabilities
    high, is_falling = stage.stored(np.ones(shape)), True
    low, now, total = stage.stored(np.zeros(shape)), np.zeros(shape), np.zeros(shape)
    notes = []

    def rise(_: int, values: Floats, share: Pool) -> Floats:
        return np.maximum(advance(values, share)[0], values)

    for steps, (_, higher) in enumerate(backward(None, low, rise, pool), start=1):
        is_spreading = stage.is_spreading(low, higher, RISING_SCORE)
        low, before, now = higher, now, chance(higher)
        total += now
        if is_falling:
            earlier, high = high, np.minimum(advance(high, pool.quiet)[0], high)
            is_falling = (chance(earlier) - chance(high)).max() * MAX_HORIZON > tolerance
            is_falling |= stage.is_spreading(-earlier, -high, RISING_SCORE)
        gap, gain = float((chance(high) - now).max()), float((now - before).max())
        if gap <= tolerance or (gain * MAX_HORIZON <= tolerance and not is_spreading):
            break
        if steps >= most:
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
    return low, np.where(now > tolerance, stage.stored(hurried), low), notes


def _survive(
    stage: Stage, advance: Advance, pool: Pool, tolerance: float, most: int
) -> tuple[Floats, Floats, list[Note]]:
    """For staying safe for ever. The values fall from 1, in the end by one factor at each step."""
    shape, chance = (stage.modes, *stage.grid.shape), stage.probabilities
    shape_now, risk, is_settled = np.ones(shape), 0.0, False
    wraps = [period is not None for period in stage.layout.problem.periods]
    is_unbounded = (stage.layout.unbounded_axes & ~np.array(wraps)).any()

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
        return values, values, notes
    cause = "The noise is unbounded, so staying" if is_unbounded else "Staying"
    amount = "about {risk:.2g}" if risk > LEAST_RISK else f"under {LEAST_RISK:g}"
    wording = (
        f"{cause} safe for ever has probability 0. In the long run, the best controller's risk is "
        f"{amount} a step. Give a horizon for the probability of lasting that long."
    )
    return (
        stage.stored(np.zeros(shape)),
        values,
        [Note("risk_per_step", wording, risk=risk), *notes],
    )
