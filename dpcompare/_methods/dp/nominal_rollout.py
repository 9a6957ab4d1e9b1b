"""A second opinion on a state: the least score on its way, when the policy meets no noise.

Where the noise is far finer than a cell, a state's score is the sum of small errors from every
step. The run itself shows whether the margin that the score promised is really there.
"""

import numpy as np

from ..._arrays import Floats
from ..._model.goal.rules import LOST
from .solution import DPSolution

# A state whose score is above this is not followed. With no deadline, none is for more steps.
SURE, MOST_STEPS = 12.0, 200


def least_scores(solution: DPSolution, points: Floats, scores: Floats) -> Floats:
    """The `scores` of `points`, each lowered to the least that its run meets."""
    problem, q_function, least = solution.problem, solution.q_function, scores.astype(np.float64)
    deadline, runs = problem.goal.deadline, np.flatnonzero(np.isfinite(scores) & (scores < SURE))
    states = problem.wrap(points[runs])
    modes = problem.goal.rule(0).after(0, states)
    for step in range(deadline or MOST_STEPS):
        if not len(runs):
            break
        values, rows = q_function.best(states, step if deadline else 0, modes, steering=True)
        least[runs] = np.minimum(least[runs], q_function.stages[0].scores(values))
        # With no deadline the policy follows other values, so it needs a search of its own.
        inputs = solution.inputs[rows] if deadline else solution.policy(states, step, modes)
        states = problem.wrap(
            problem.system_at(step).quick_step(states, inputs) + problem.noise.centre
        )
        modes = np.where(
            np.isfinite(states).all(axis=1), problem.goal.rule(step + 1).after(modes, states), LOST
        )
        least[runs[modes == LOST]] = -np.inf
        states, runs, modes = states[modes >= 0], runs[modes >= 0], modes[modes >= 0]
    return least
