"""What a simulated step costs. It is counted and never timed, so that a result repeats."""

import sys
from typing import Any

import numpy as np

from ..._arrays import Floats
from ..._formula.graph import evaluate
from ..._model.controller import Moment
from ..._model.problem import Problem
from ..._simulation.counting import MANY_RUNS, simulator_for, step_work
from ..._simulation.plain import MAX_STEPS, controller_of

# Rough nanoseconds a row for a function that works on whole batches, and for one that loops.
BATCH_WORK, LOOP_WORK = 50.0, 5e4
# A function loops if each of this many further rows costs it more than so many calls.
ROWS, CALLS_PER_ROW = 16, 4
# In batches as large as these, NumPy takes about this share of `step_work`, and more for each axis.
IN_BULK, AXIS_WORK = 0.3, 40.0


def run_works(problem: Problem, states: Floats, steps: float) -> tuple[float, float]:
    """Rough nanoseconds for a run of so many steps in NumPy, and in `successes`.

    A black box is tried at the first of `states`.
    """
    controller = controller_of(problem, None)
    work = IN_BULK * step_work(problem, 0.0) + AXIS_WORK * problem.dimension
    if controller.work:
        work += controller.work
    elif controller.formulas is None:
        work += LOOP_WORK if _loops(problem, states[:1]) else BATCH_WORK
    compiled = simulator_for(problem, controller, MANY_RUNS, MAX_STEPS)
    return steps * work, compiled.run_work(steps) if compiled else steps * work


def _loops(problem: Problem, state: Floats) -> bool:
    """Whether the controller goes through its rows one by one, as one that calls a solver does."""
    if not len(state) or sys.getprofile() is not None:
        return False
    # The first call may fill caches.
    _, few, many = (_calls(problem, np.repeat(state, n, axis=0)) for n in (2, 2, 2 + ROWS))
    return many - few > CALLS_PER_ROW * ROWS


def _calls(problem: Problem, states: Floats) -> int:
    """How many functions the controller calls for the first inputs of these states."""
    steer, calls = controller_of(problem, None).start(states), 0
    seen = evaluate(problem.measuring.outputs, x=states) if problem.measuring else states
    moment = Moment(np.arange(len(states)), seen, np.zeros(len(states), np.int64))

    def count(frame: Any, event: str, argument: Any) -> None:
        nonlocal calls
        calls += event.endswith("call")

    sys.setprofile(count)
    try:
        steer(moment, 0)
    finally:
        sys.setprofile(None)
    return calls
