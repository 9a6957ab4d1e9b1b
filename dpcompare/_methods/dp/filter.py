"""The safety filter: the least change to a wanted input that keeps it near the best."""

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Floats, Ints, as_floats, as_number
from ..._errors import ProblemError
from ..._grid.counts import rounding_of
from ..._grid.successors import BATCH
from ..._model.problem import Problem
from .q_function import QFunction

# By default the filter gives up this share of the risk 1 − β over a whole run.
SHARE_OF_RISK = 0.1
# The way from a good input of the table to the wanted one is halved this many times. With several
# inputs, this many of the nearest good ones are each followed.
HALVINGS, STARTS = 10, 6


def checked_slack(problem: Problem, slack: float | None) -> float:
    """The value that the filter may give up at each step."""
    if slack is None:
        if problem.goal.deadline is None:
            raise ProblemError("with no deadline, give slack: the value to give up at each step")
        return SHARE_OF_RISK * (1 - problem.beta) / problem.goal.deadline
    if not 0 <= as_number(slack, "slack") <= 1:
        raise ProblemError(f"slack is {slack:g}, but must be a probability, from 0 to 1")
    return float(slack)


def least_change(
    q_function: QFunction, states: Floats, given: ArrayLike, step: int, modes: Ints, slack: float
) -> Floats:
    """For each state, the allowed input nearest to the `given` one within `slack` of the best."""
    table = q_function.stages[step].discretisation.inputs
    wanted, size = _one_for_each(given, len(states), table.shape[1]), max(1, BATCH // len(table))
    parts = (slice(first, first + size) for first in range(0, len(states), size))
    chosen = [_nearest(q_function, states[p], wanted[p], step, modes[p], slack) for p in parts]
    return np.vstack([wanted[:0], *chosen])


def _nearest(
    q_function: QFunction, states: Floats, wanted: Floats, step: int, modes: Ints, slack: float
) -> Floats:
    discretisation = q_function.stages[step].discretisation
    table, allowed = discretisation.inputs, discretisation.problem.input_set

    def values_of(rows: Ints, inputs: Floats) -> Floats:
        """An input that is not allowed is worth less than any that is."""
        values, fit = np.full(len(rows), -np.inf), allowed.holds(inputs)
        values[fit] = q_function.of(states[rows[fit]], inputs[fit], step, modes[rows[fit]])
        return values

    enough = q_function.most(states, step, modes) - slack - rounding_of(discretisation.problem)
    chosen = np.clip(wanted, *allowed.bounds)
    if not len(rows := np.flatnonzero(values_of(np.arange(len(states)), chosen) < enough)):
        return np.asarray(chosen)

    tried = states[rows].repeat(len(table), 0), np.tile(table, (len(rows), 1))
    values = q_function.of(*tried, step, modes[rows].repeat(len(table))).reshape(len(rows), -1)
    enough[rows] = np.minimum(enough[rows], values.max(axis=1))  # The two may round apart.
    distances = np.linalg.norm(table - wanted[rows, None], axis=2)
    distances[values < enough[rows, None]] = np.inf
    starts = np.argsort(distances, axis=1)[:, : 1 if table.shape[1] == 1 else STARTS]
    starts = np.where(np.take_along_axis(distances, starts, 1) < np.inf, starts, starts[:, :1])
    owners = rows.repeat(starts.shape[1])
    good, bad = table[starts.ravel()], chosen[owners]
    for _ in range(HALVINGS if allowed.values is None else 0):
        middle = (good + bad) / 2
        is_good = (values_of(owners, middle) >= enough[owners])[:, None]
        good, bad = np.where(is_good, middle, good), np.where(is_good, bad, middle)
    nearest = np.linalg.norm(good - wanted[owners], axis=1).reshape(starts.shape).argmin(axis=1)
    chosen[rows] = good[np.arange(len(rows)) * starts.shape[1] + nearest]
    return np.asarray(chosen)


def _one_for_each(given: ArrayLike, count: int, width: int) -> Floats:
    """One input for all states, or one for each, as a row for each state."""
    wanted = as_floats(given, "wanted")
    if wanted.ndim < 2 and wanted.size == width:
        return np.tile(wanted, (count, 1))
    if wanted.shape == (count, width) or (wanted.shape == (count,) and width == 1):
        return wanted.reshape(count, width)
    raise ProblemError(
        f"wanted has shape {wanted.shape}, but must be one input of shape ({width},), "
        f"or one for each state, of shape ({count}, {width})"
    )
