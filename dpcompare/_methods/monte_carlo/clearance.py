"""How far a few runs from a state keep from failing, measured in their own spread.

A state's *clearance* is the least, over the steps, of the runs' mean distance from failure at that
step over its deviation. Each step counts apart, since runs that are about to tip over spread out
long before they come near a limit. Where runs may win early, the time that they have left counts
in the same way.
"""

import numpy as np

from ..._arrays import Floats, Ints
from ..._model.goal.rules import LOST, WON, Rule
from ..._model.problem import Problem
from ..._simulation.draws import Draws
from ..._simulation.plain import BATCH, controller_of, moments
from ..._simulation.ruler import FAR, Ruler


def clearances(
    problem: Problem, starts: Floats, first: int, last: int, seed: int, max_steps: int
) -> tuple[Ints, Floats]:
    """What `successes` counts, and each start's clearance. That is 0 if one of its runs fails."""
    size, ruler = max(BATCH // (last - first), 1), Ruler(problem)
    parts = [
        _batch(problem, ruler, starts[at : at + size], np.arange(first, last), seed, max_steps)
        for at in range(0, len(starts), size)
    ]
    won, found = map(np.concatenate, zip(*parts, strict=True))
    return won, np.where(won == last - first, found, 0.0)


def _batch(
    problem: Problem, ruler: Ruler, starts: Floats, numbers: Ints, seed: int, max_steps: int
) -> tuple[Ints, Floats]:
    count, each = len(starts), len(numbers)
    draws = Draws(problem.transition(0).source, seed, np.tile(numbers, count))
    states, end = np.repeat(starts, each, axis=0), problem.goal.deadline or max_steps
    modes, left = np.zeros(len(states), np.int64), np.full(len(states), np.inf)
    least = np.full(count, FAR)
    for step, now in enumerate(
        moments(problem, controller_of(problem, None), states, draws, max_steps)
    ):
        if step:
            rooms = np.full(len(states), np.inf)
            rooms[now.runs] = _rooms(ruler, problem.goal.rule(step), modes[now.runs], now.states)
            least = np.fmin(least, _in_deviations(rooms.reshape(count, each)))
        modes[now.runs], left[now.runs[now.modes == WON]] = now.modes, end + 1 - step
    won = np.count_nonzero(modes.reshape(count, each) == WON, axis=1)
    return won, np.fmin(least, _in_deviations(left.reshape(count, each)))


def _rooms(ruler: Ruler, rule: Rule, modes: Ints, states: Floats) -> Floats:
    """Each state's distance to the nearest edge across which its run would fail at this step."""
    depths = [ruler.depths(region, states) for region in rule.regions]
    columns = sum((depth >= 0) << bit for bit, depth in enumerate(depths))
    rooms = np.full(len(states), np.inf)
    for bit, depth in enumerate(depths):
        is_fatal = rule.table[modes, columns ^ (1 << bit)] == LOST
        np.minimum(rooms, np.abs(depth), out=rooms, where=is_fatal)
    return rooms


def _in_deviations(values: Floats) -> Floats:
    """The mean of each row's finite values over their deviation. With fewer than two it is NaN."""
    is_finite = np.isfinite(values)
    counts, values = is_finite.sum(axis=1), np.where(is_finite, values, 0.0)
    with np.errstate(all="ignore"):
        means = values.sum(axis=1) / counts
        squares = (is_finite * (values - means[:, None]) ** 2).sum(axis=1)
        return np.asarray(means / np.sqrt(squares / (counts - 1)))
