"""Letting the last input saturate, which the rest of the proof counts as a failure.

Clipping an input to its range can only harm a halfspace of the target by stopping at the end that
helps that halfspace most. So the halfspace holds if it does both with the input as it was asked
for, and with the input at that end. Those two replace the limits on the last input.

Where the input does little to a halfspace, the two would count nearly the same failure twice. One
then stands for both, with the input at the end that harms most.
"""

from itertools import product

import numpy as np

from ..._arrays import Bools
from ..convex.trajectory import Trajectory

# A halfspace doubles for each input, so there may be at most this many.
MOST_INPUTS = 3
# The last input may be asked for up to this many times its range, which keeps plans finite.
OVERREACH = 30.0
# An input does little if it moves a halfspace by less than this share of what no filter foresees.
SLIGHT = 0.2


def overreach_for(trajectory: Trajectory) -> float:
    """How many times its range the last input may be asked for: 1 if it may not saturate."""
    inputs = trajectory.inputs
    return OVERREACH if inputs.is_box and 0 < inputs.rank <= MOST_INPUTS else 1.0


def slight_effects(trajectory: Trajectory) -> Bools:
    """For each halfspace of the target, the inputs that do little to it, if there are sensors."""
    normals = trajectory.rows[-1][:, : trajectory.states]
    effects = np.abs(normals @ trajectory.maps[-1][:, trajectory.states :])
    unforeseen = trajectory.loop.unforeseen() if trajectory.loop.filter else normals.T[:, :0]
    return np.asarray(effects < SLIGHT * np.linalg.norm(normals @ unforeseen, axis=1)[:, None])


def with_last_input_clipped(
    trajectory: Trajectory, overreach: float, slight: Bools | bool = False
) -> Trajectory:
    """The trajectory with the target's rows moved to the last state and input.

    Saved runs list their backoffs in the order of these rows, so that order must stay.
    """
    inputs, n, last = trajectory.inputs, trajectory.states, trajectory.horizon - 1
    if overreach == 1:
        return trajectory
    normals, before = trajectory.rows[-1][:, :n], trajectory.at(last)
    pulled = normals @ trajectory.maps[last]
    harms = (np.abs(pulled[:, n:]) * slight).sum(axis=1)
    pulled[:, n:] *= np.logical_not(slight)
    cases = [
        (index, np.array(stopped))
        for index, effects in enumerate(pulled[:, n:])
        for stopped in product(*[(False, True) if effect else (False,) for effect in effects])
    ]
    faces = np.array([index for index, _ in cases], dtype=np.int64)
    stopped = np.array([each for _, each in cases], dtype=np.bool_).reshape(-1, inputs.rank)
    rows = pulled[faces]
    limits = (trajectory.limits[-1] - normals @ trajectory.drifts[last] - harms)[faces]
    limits += (np.abs(rows[:, n:]) * stopped).sum(axis=1)
    rows[:, n:] *= ~stopped
    widened = trajectory.limits[last] * np.where(trajectory.on_state[before], 1, overreach)
    return trajectory.restated(
        [*trajectory.rows[:last], np.vstack([trajectory.rows[last], rows]), rows[:0]],
        [*trajectory.limits[:last], np.concatenate([widened, limits]), limits[:0]],
        np.concatenate([np.arange(before.stop), before.stop + faces]),
        np.append(
            np.zeros(before.stop), np.linalg.norm(normals @ trajectory.factor, axis=1)[faces]
        ),
    )
