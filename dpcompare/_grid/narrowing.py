"""Smaller boxes for the grids, so that their cells go where the value can be other than zero.

For linear dynamics, a box around the states that reach a box is wider than it need be, and that
compounds from step to step. So the target is taken back through all the steps at once. For other
dynamics the plain box is the safe set's, though near the deadline only states near the target
matter. There, states are tried at every scale, to find those that can land in the next step's box.
"""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np

from .._arrays import Floats, spread_points
from .._geometry.intervals import Box, Sides, around, hull, is_finite, minus, overlap, sides_of
from .._model.dynamics.system import Affine
from .._model.problem import Problem

# A smaller box is used if it cuts some side by this factor.
WORTHWHILE = 1.4
# The search goes on to smaller scales if under this share of the states is seen to land.
FEW = 1 / 16
# The states that are tried at a time, and the inputs for each.
STATES, INPUTS = 1024, 8
# The scales at which states are tried reach down to about e to minus this, times the box's width.
SCALES = 16.0
# A sampled box moves out on each side by this share of its width.
MARGIN = 0.04
# After this many steps, a box that gains nothing or has no deadline is not followed further.
MOST_STEPS = 200


def narrowed(problem: Problem, boxes: list[Box], wins: list[Box], noise: Sides) -> list[Box]:
    """The `boxes` of the states that can go on, or smaller ones. `wins` holds those that win."""
    if problem.is_linear and problem.goal.deadline:
        smaller = _taken_back(problem, boxes, wins, noise)
        return smaller if _is_narrower(smaller[0], boxes[0], WORTHWHILE) else boxes
    smaller = _sampled(problem, boxes, wins, noise)
    # A function with no formulas is called anew for each new box, which seldom pays.
    is_called = any(system.formulas is None for system in problem.systems)
    if is_called and not _is_narrower(smaller[0], boxes[0], WORTHWHILE):
        return boxes
    pairs = zip(smaller, boxes, strict=True)
    return [box if _is_narrower(box, plain, WORTHWHILE) else plain for box, plain in pairs]


def _is_narrower(box: Box, other: Box, factor: float) -> bool:
    pairs = zip(box or (), other or (), strict=False)
    return any(factor * (high - low) < far - near for (low, high), (near, far) in pairs)


def _taken_back(problem: Problem, boxes: list[Box], wins: list[Box], noise: Sides) -> list[Box]:
    """The boxes, cut to the states from which constant linear dynamics can end in the target."""
    affine, last = problem.system_at(0).affine, wins[-1]
    if affine is None or len(problem.systems) > 1 or any(problem.periods):
        return boxes
    if last is None or not is_finite(last) or any(hull(each, last) != last for each in set(wins)):
        return boxes
    smaller, ends_early, reach = list(boxes), any(wins[:-1]), last
    origins = islice(_origins(problem, affine, last, noise), problem.horizon)
    for steps, origin in enumerate(origins, start=1):
        reach = (hull(reach, origin) or origin) if ends_early else origin
        smaller[-1 - steps] = overlap(boxes[-1 - steps], reach)
        if steps > MOST_STEPS and smaller[-1 - steps] == boxes[-1 - steps]:
            break
    return smaller


def _origins(problem: Problem, affine: Affine, end: Sides, noise: Sides) -> Iterator[Sides]:
    """The least boxes around the states that can be in `end` after 1, 2, ... steps.

    They stop once the inverse of the dynamics is lost to rounding. Gaussian noise adds up by its
    variance, and any other by its range.
    """
    if np.linalg.cond(affine.A) > 1e12:
        return
    (centre, size), (push, play), (bias, reach) = (
        ((lower + upper) / 2, (upper - lower) / 2)
        for lower, upper in (np.transpose(end), problem.plant_inputs.bounds, np.transpose(noise))
    )
    drift, covariance = affine.B @ push + affine.offset + bias, np.zeros(affine.A.shape)
    if (gaussian := problem.noise.gaussian) and reach.any():
        covariance = gaussian.covariance * (reach.max() / gaussian.deviations.max()) ** 2
        reach = 0 * reach
    inverse, back = np.linalg.inv(affine.A), np.eye(len(centre))
    ranges, variances = np.zeros((2, len(centre)))
    while np.abs(back).max() < 1e12:
        back, centre = inverse @ back, inverse @ (centre - drift)
        ranges += np.abs(back @ affine.B) @ play + np.abs(back) @ reach
        variances += np.abs((back @ covariance * back).sum(axis=1))
        radius = (np.abs(back) @ size + ranges + np.sqrt(variances)) * (1 + 1e-6)
        yield sides_of((centre - radius, centre + radius))


def _sampled(problem: Problem, boxes: list[Box], wins: list[Box], noise: Sides) -> list[Box]:
    """The boxes, cut to the states that were seen to land in that of the next step.

    With no deadline there is one box, which is cut again and again, from the safe set's.
    """
    deadline, smaller = problem.goal.deadline, list(boxes)
    for done in range(deadline or MOST_STEPS):
        step = deadline - 1 - done if deadline else 0
        own, following = smaller[step], hull(smaller[step + bool(deadline)], wins[step + 1])
        if own is None or following is None or not is_finite(own):
            break
        smaller[step] = box = _landing_in(problem, step, own, minus(following, noise))
        is_shrinking = _is_narrower(box, overlap(following, own), 1 + MARGIN / 3)
        if not is_shrinking and not (deadline and _is_narrower(box, boxes[step], WORTHWHILE)):
            break
    return smaller


def _landing_in(problem: Problem, step: int, own: Sides, aim: Sides) -> Sides:
    """A box around the states of `own` that can land in `aim`. It is `own` if none is seen."""
    system, (lower, upper) = problem.system_at(step), np.transpose(own)
    wraps = np.array([period is not None for period in problem.periods])
    low, high = np.where(wraps, [[-math.inf], [math.inf]], np.transpose(aim))
    members, shares = problem.plant_inputs.members, 2 * spread_points(STATES, len(own)) - 1
    inputs = (
        members
        if problem.plant_inputs.values is not None
        else np.vstack([members, members.mean(0)])
    )
    if len(inputs) > INPUTS:  # The extremes of each input, and a spread of the others.
        spread = np.linspace(0, len(inputs) - 1, INPUTS).astype(np.int64)
        inputs = inputs[np.unique([*inputs.argmin(axis=0), *inputs.argmax(axis=0), *spread])]

    def hits(states: Floats) -> Floats:
        states = np.clip(states, lower, upper)
        landing = np.array(
            [system.quick_step(states, np.tile(u, (len(states), 1))) for u in inputs]
        )
        lands = (landing.max(axis=0) >= low) & (landing.min(axis=0) <= high)
        return np.compress(lands.all(axis=1), states, axis=0)

    def widened(states: Floats, share: float) -> Floats:
        least, most = np.transpose(around(states))
        room = share * (most - least)
        return np.where(wraps, [lower, upper], np.clip([least - room, most + room], lower, upper))

    def hits_in(box: Floats) -> Floats:
        return hits(box.mean(axis=0) + shares * (box[1] - box[0]) / 2)

    found = hits_in(np.array([lower, upper]))
    if len(found) < FEW * STATES:
        # Look ever closer round the middle of the aim, and round the origin.
        offsets = (upper - lower) * np.sinh(SCALES * shares) / math.sinh(SCALES)
        for centre in (np.clip([low, high], lower, upper).mean(axis=0), np.clip(0, lower, upper)):
            found = np.vstack([found, hits(centre + offsets)])
    if len(found) <= len(own):
        return own
    for share in (1.0, 0.25):
        if (widened(found, MARGIN) != [lower, upper]).any():
            found = np.vstack([found, hits_in(widened(found, share))])
    return sides_of(widened(found, MARGIN))
