"""How a controller knows the mode of each run under a task."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, Ints, as_vector
from .._errors import ProblemError
from .controller import Moment
from .problem import Problem


class ModeMemory:
    """The modes of a batch of runs, carried from one call of a policy to the next."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._step = -1
        self._before = self._after = np.zeros(0, np.int64)

    def modes(self, points: Floats, step: int, given: ArrayLike | None = None) -> Ints:
        """The live mode of each run, after it has read its row of `points`.

        Unless they are `given`, the modes follow from the earlier calls, whose rows must be the
        same runs. Step 0 starts afresh, and a step may be asked for twice. A run that has won or
        lost keeps its last live mode.
        """
        goal = self._problem.goal
        if given is not None:
            return _checked(given, len(points), goal.modes)
        if step == 0 or goal.modes == 1:
            self._before = np.zeros(len(points), np.int64)
        elif len(points) != len(self._after) or step - self._step not in (0, 1):
            raise ProblemError(
                f"step is {step}, but under a task the policy must be called at every step from 0, "
                "with a row for each of the same runs, or else be given their modes="
            )
        elif step > self._step:
            self._before = self._after
        if goal.modes == 1:
            return self._before
        after = goal.rule(step).after(self._before, self._problem.wrap(points))
        self._step, self._after = step, np.where(after >= 0, after, self._before)
        return self._after


def modes_of_runs(problem: Problem, count: int) -> Callable[[Moment, int], Ints]:
    """For a controller that is not told the modes: the last live ones, by the states it sees."""
    modes = np.zeros(count, np.int64)

    def read(moment: Moment, step: int) -> Ints:
        if problem.goal.modes > 1:
            after = problem.goal.rule(step).after(modes[moment.runs], problem.wrap(moment.states))
            modes[moment.runs[after >= 0]] = after[after >= 0]
        return modes[moment.runs]

    return read


def _checked(given: ArrayLike, count: int, modes: int) -> Ints:
    values = as_vector(given, "modes")
    if len(values) not in (1, count) or ((values < 0) | (values >= modes) | (values % 1 > 0)).any():
        raise ProblemError(
            f"modes must be a whole number from 0 to {modes - 1}, or one for each of the points"
        )
    return np.broadcast_to(values, count).astype(np.int64)
