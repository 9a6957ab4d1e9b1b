"""Which states the sensors cannot reveal, however long they look."""

import numpy as np

from ..._formula.graph import derivatives, evaluate, variables
from ..._geometry.intervals import sides_of
from ..._model.inputs import spread_pairs
from ..._model.labels import label, state_names
from ..nominal import at_nominal, box_of, step_formulas
from .kalman import KalmanFilter

# The short runs on which the model is linearised, and the size below which a number is rounding.
RUNS, ROUNDING = 16, 1e-9


def unrevealed(kalman: KalmanFilter) -> list[str]:
    """The states that some change of the start moves, and no output shows, on every run tried."""
    problem, (lower, upper) = kalman.problem, box_of(kalman.problem)
    n, m, sides = problem.dimension, problem.input_set.dimension, upper - lower
    assert problem.measuring is not None
    states, inputs = spread_pairs(sides_of((lower, upper)), problem.input_set, RUNS)
    carried, rows, x = np.tile(np.eye(n), (RUNS, 1, 1)), [], variables("x", n)
    for step in range(min(2 * n, problem.horizon) if "time_varying" in problem.features else 2 * n):
        following = at_nominal(problem, step_formulas(problem, problem.transition(step)) or ())
        both = [*following, *problem.measuring.outputs]
        slopes = np.dstack([evaluate(derivatives(both, each), x=states, u=inputs) for each in x])
        slopes = np.nan_to_num(slopes, posinf=0, neginf=0) * sides
        rows.append(slopes[:, n:] @ carried)
        carried = slopes[:, :n] / sides[:, None] @ carried
        states = np.clip(np.nan_to_num(evaluate(following, x=states, u=inputs)), lower, upper)
        inputs = np.roll(inputs, 1, axis=0).reshape(RUNS, m)
    seen = np.concatenate([*rows, np.zeros((RUNS, n, n))], axis=1)
    seen /= np.linalg.norm(seen, axis=2, keepdims=True) + 1e-300
    _, sizes, directions = np.linalg.svd(seen, full_matrices=False)
    blind = np.linalg.norm(directions * (sizes < ROUNDING)[..., None], axis=1)
    return [
        label(name)
        for name, each in zip(state_names(problem), blind.min(axis=0), strict=True)
        if each > ROUNDING**0.5
    ]
