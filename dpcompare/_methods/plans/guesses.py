"""First guesses of a path: a neighbour's plan, or a sketch through the goal's regions."""

import itertools

import numpy as np

from ..._arrays import Floats
from ..._model.goal.rules import WON
from ..._model.sets.state_set import Piece
from .model import PlanningModel

# A sketch swerves by about this share of each state's range.
SWERVE = 0.3
# It goes this share of a region's width into it.
DEPTH = 0.4

Guess = tuple[Floats, Floats]


def sketch(model: PlanningModel, starts: Floats, number: int) -> Guess:
    """States along straight lines, and steady inputs. They need not obey the dynamics.

    Sketch 0 takes all the time that there is. The others are random, but alike for all starts.
    """
    problem, (lower, upper) = model.problem, model.box
    rng, last = np.random.default_rng(number), problem.horizon
    stops, waypoints = _stops(model, rng), [starts]
    for pieces in stops:
        low, high = model.box
        for piece in pieces:
            low, high = np.clip(piece.bounds, low, high)
        inset = np.where((low > lower) | (high < upper), DEPTH * (high - low), 0.0)
        waypoints.append(np.clip(waypoints[-1], low + inset, high - inset))
    times = np.cumsum([0, *(rng.uniform(0.5, 1.5, len(stops)) if number else np.ones(len(stops)))])
    is_free = number and ("first_hit" in problem.features or problem.task)
    times *= last * (rng.uniform(0.3, 1) if is_free else 1.0) / times[-1]
    legs = np.interp(np.arange(last + 1), times, np.arange(len(times)))
    weights = np.maximum(1 - np.abs(legs[:, None] - np.arange(len(times))), 0)
    states = sum(weights[:, [i]] * each[:, None] for i, each in enumerate(waypoints))
    steady = problem.input_set.middle
    if number:
        phases = np.pi * np.minimum(np.arange(last + 1) / times[-1], 1)[:, None]
        for waves in (1, 2):
            swerve = SWERVE / waves * (upper - lower) * rng.standard_normal(len(lower))
            states = np.clip(states + np.sin(waves * phases) * swerve, lower, upper)
        steady = (steady + rng.uniform(*problem.input_set.bounds)) / 2
    return np.asarray(states), np.tile(steady, (len(starts), last, 1))


def _stops(model: PlanningModel, rng: np.random.Generator) -> list[tuple[Piece, ...]]:
    """The pieces in which the mode changes, on a random way to success that repeats no mode."""
    moves = list(dict.fromkeys(itertools.chain(*model.moves)))
    seen, waiting = {0}, [(0, list[tuple[Piece, ...]]())]
    while waiting:
        mode, stops = waiting.pop()
        for move in (moves[i] for i in rng.permutation(len(moves))):
            if move.mode == mode and move.following not in seen:
                seen.add(move.following)
                waiting.append((move.following, [*stops, move.within]))
        if waiting and waiting[-1][0] == WON:
            return waiting[-1][1]
    return [()]


def nearest_guess(model: PlanningModel, known: Guess, starts: Floats, rank: int) -> Guess:
    """For each start, the `known` path that begins nearest to it, or for a `rank` of 2 the next."""
    sides, distances = model.box[1] - model.box[0], np.zeros((len(starts), len(known[0])))
    for axis, period in enumerate(model.problem.periods):
        offsets = (starts[:, axis, None] - known[0][:, 0, axis]) / sides[axis]
        distances += (offsets - np.round(offsets) if period else offsets) ** 2
    rows = np.argpartition(distances, rank - 1, axis=1)[:, rank - 1]
    return known[0][rows], known[1][rows]
