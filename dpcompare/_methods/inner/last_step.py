"""Letting the last input saturate, which the rest of the proof counts as a failure.

Clipping an input to its range can only harm a halfspace of the target by stopping at the end that
helps that halfspace most. So the halfspace holds if it does both with the input as it was asked
for, and with the input at that end. Those two replace the limits on the last input.
"""

from itertools import product

import numpy as np

from ..convex.trajectory import Trajectory

# A halfspace doubles for each input, so there may be at most this many.
MOST_INPUTS = 3
# The last input may be asked for up to this many times its range, which keeps plans finite.
OVERREACH = 30.0


def overreach_for(trajectory: Trajectory) -> float:
    """How many times its range the last input may be asked for: 1 if it may not saturate."""
    inputs = trajectory.inputs
    return OVERREACH if inputs.is_box and 0 < inputs.rank <= MOST_INPUTS else 1.0


def with_last_input_clipped(trajectory: Trajectory, overreach: float) -> Trajectory:
    """The trajectory with the target's rows moved to the last state and input.

    Saved runs list their backoffs in the order of these rows, so that order must stay.
    """
    inputs, n, last = trajectory.inputs, trajectory.states, trajectory.horizon - 1
    if overreach == 1:
        return trajectory
    normals, before = trajectory.rows[-1][:, :n], trajectory.at(last)
    pulled = normals @ trajectory.maps[last]
    cases = [
        (index, np.array(stopped))
        for index, effects in enumerate(pulled[:, n:])
        for stopped in product(*[(False, True) if effect else (False,) for effect in effects])
    ]
    faces = np.array([index for index, _ in cases], dtype=np.int64)
    stopped = np.array([each for _, each in cases], dtype=np.bool_).reshape(-1, inputs.rank)
    rows = pulled[faces]
    limits = (trajectory.limits[-1] - normals @ trajectory.drifts[last])[faces]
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
