"""Evidence that no controller at all reaches β from a state, which owes nothing to a grid.

A simulated controller that fails shows only that this controller is poor. So the runs here have
no controller. Each draws its noise, and follows a box around all the states that any inputs could
reach under that noise. A run is lost if no state of its box can go on or win. Even a controller
that knew the noise in advance loses those runs, so the others' share bounds the value from above.
"""

import itertools

import numpy as np

from .._arrays import Bools, Floats
from .._formula.enclosure import enclose
from .._model.goal.rules import WON, Rule
from .._model.problem import Problem
from .._model.sets.state_set import StateSet
from .._simulation.trials import Tally

RUNS = 2000
# A run that is not lost by this step counts as a success.
MOST_STEPS = 200
# A box must clear a face by this share of the numbers involved, to be on one side of it.
ROUNDING = 1e-9

Boxes = tuple[Floats, Floats]


def clairvoyant_losses(problem: Problem, starts: Floats, rng: np.random.Generator) -> Tally:
    """For each start, runs whose failures every controller shares.

    There are no failures where boxes cannot be followed: through a Python function that has no
    formulas.
    """
    goal, count = problem.goal, len(starts) * RUNS
    lower = upper = np.repeat(problem.wrap(starts), RUNS, axis=0)
    modes = np.tile(np.arange(goal.modes) == 0, (count, 1))
    inputs = np.array(problem.input_set.bounds)[:, None]
    runs, lost = np.arange(count), np.zeros(count, np.bool_)
    for step in range(min(problem.horizon, MOST_STEPS) + 1):
        modes, may_win = _read(goal.rule(step), modes, (lower, upper))
        lost[runs] = ~may_win & ~modes.any(axis=1)
        going = ~may_win & modes.any(axis=1)
        if not going.any():
            break
        transition = problem.transition(step)
        if (formulas := transition.next_formulas) is None:
            break
        runs, modes, safe = runs[going], modes[going], goal.domain(step).bounds
        here = np.clip(lower[going], *safe), np.clip(upper[going], *safe)
        draws = transition.draws(rng, len(runs))
        boxes = enclose(formulas, x=here, u=(inputs[0], inputs[1]), w=(draws, draws))
        lower, upper = _wrapped(problem, *boxes)
    return Tally(problem.beta, np.full(len(starts), RUNS), lost.reshape(-1, RUNS).sum(axis=1))


def _read(rule: Rule, modes: Bools, boxes: Boxes) -> tuple[Bools, Bools]:
    """The modes that each run may be in after it reads its box, and whether it may have won."""
    sides = [_sides(region, boxes) for region in rule.regions]
    following, may_win = np.zeros_like(modes), np.zeros(len(modes), np.bool_)
    for bits in itertools.product((0, 1), repeat=len(sides)):
        possible = np.ones(len(modes), np.bool_)
        for bit, side in zip(bits, sides, strict=True):
            possible &= side[bit]
        column = sum(bit << place for place, bit in enumerate(bits))
        for mode, outcome in enumerate(rule.table[:, column] if possible.any() else ()):
            if outcome == WON:
                may_win |= possible & modes[:, mode]
            elif outcome >= 0:
                following[:, outcome] |= possible & modes[:, mode]
    return following, may_win


def _sides(region: StateSet, boxes: Boxes) -> tuple[Bools, Bools]:
    """Whether each box may have a point outside the region, and whether one inside it."""
    within, meets = np.zeros((2, len(boxes[0])), np.bool_)
    for piece in region.pieces:
        A, b = piece.polytope.A, piece.polytope.b
        with np.errstate(invalid="ignore", over="ignore"):  # NaN then leaves both possible.
            middle, radius = (boxes[0] + boxes[1]) / 2, (boxes[1] - boxes[0]) / 2
            excess = middle @ A.T - b
            spread = (radius + ROUNDING * np.abs(middle)) @ np.abs(A).T + ROUNDING * np.abs(b)
            least, most = excess - spread, excess + spread
        if piece.curves:
            low, high = enclose(piece.curves, x=boxes)
            least, most = np.hstack([least, low - ROUNDING]), np.hstack([most, high])
        within |= (most <= 0).all(axis=1)
        meets |= ~(least > 0).any(axis=1)
    return ~within, meets


def _wrapped(problem: Problem, lower: Floats, upper: Floats) -> Boxes:
    """The boxes, moved so that each starts in the range of every periodic state."""
    start = problem.wrap(lower)
    for axis, period in enumerate(problem.periods):
        if period:
            width = upper[:, axis] - lower[:, axis]
            is_whole = ~(width < period[1] - period[0])
            lower[:, axis] = np.where(is_whole, period[0], start[:, axis])
            upper[:, axis] = lower[:, axis] + np.where(is_whole, period[1] - period[0], width)
    return lower, upper
