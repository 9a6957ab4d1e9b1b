"""The simulator in NumPy. It takes any model and controller, and checks the compiled one."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from .._arrays import Floats, Ints
from .._errors import ProblemError
from .._model.controller import Controller, GivenPolicy, Moment, Policy, PolicyController
from .._model.problem import Problem
from .._model.running_cost import step_costs

BATCH = 50_000
# With no deadline, a run is cut off after this many steps.
MAX_STEPS = 10_000


def controller_of(problem: Problem, policy: Policy | None, memory: bool = False) -> Controller:
    """Internal. The controller that a policy stands for. None stands for the problem's own."""
    if policy is None and problem.given is not None:
        return problem.given
    if isinstance(policy, GivenPolicy):
        return policy.controller
    memory = memory or bool(problem.actuator or problem.measuring)
    has_modes = problem.task is not None and not problem.measuring
    return PolicyController(policy, problem.input_set, has_modes, memory)


def trajectories_from(
    problem: Problem,
    policy: Policy | None,
    starts: Floats,
    rng: np.random.Generator,
    max_steps: int,
) -> Floats:
    """Internal. One run of one of our policies from each start, for at most `max_steps` steps."""
    found = np.full((len(starts), max_steps + 1, problem.dimension), np.nan)
    run = moments(problem, controller_of(problem, policy), starts, rng, max_steps)
    for step, moment in zip(range(max_steps + 1), run, strict=False):
        found[moment.runs, step] = moment.states
    return found


def moments(
    problem: Problem,
    controller: Controller,
    states: Floats,
    rng: np.random.Generator | Callable[[int, Ints], Floats],
    max_steps: int,
    is_public: bool = False,
    spent: Floats | None = None,
) -> Iterator[Moment]:
    """Internal. A moment for each step of runs from `states`, until all have ended or are cut off.

    The inputs of a user's controller are checked, and those of ours are not. The problem's cost is
    added up in `spent`, which has an entry for each run.
    """
    goal, count = problem.goal, len(states)
    if goal.for_ever:
        raise ProblemError(
            "no simulation can show that a run stays safe for ever; give the problem a finite "
            "horizon, as in dataclasses.replace(problem, horizon=1000)"
        )
    # A run then meets the same noise under every policy, which makes them easy to compare.
    shares_noise = is_public and goal.deadline
    states, runs, modes = problem.wrap(states), np.arange(count), np.zeros(count, np.int64)
    steer, last = controller.start(states), goal.deadline or max_steps
    sensors, actuator, m = problem.measuring, problem.actuator, problem.input_set.dimension
    held = np.tile(actuator.start if actuator else [], (count, 1))

    def drawn(step: int) -> Floats:
        if callable(rng):
            return rng(step, runs)
        rows, size = (runs, count) if shares_noise else (slice(None), len(runs))
        return problem.transition(step).draws(rng, size)[rows]

    if sensors and sensors.start_deviations.any():
        states = problem.wrap(sensors.true_starts(states, drawn(0)))
    for step in range(last + 1):
        modes = goal.rule(step).after(modes, states)
        yield Moment(runs, states, modes)
        if not (going := modes >= 0).all():
            states, runs, modes = states.compress(going, axis=0), runs[going], modes[going]
        if step == last or not len(runs):
            return
        draws = drawn(step)
        if sensors:
            inputs = steer(Moment(runs, sensors.measure(states, draws), 0 * modes), step)
        else:
            inputs = steer(Moment(runs, states, modes), step)
        if is_public and not (allowed := problem.input_set.holds(inputs[:, :m])).all():
            raise ProblemError(
                f"the policy's result at step {step}, {inputs[~allowed][0].tolist()}, "
                "is outside the input set"
            )
        if actuator:
            acting, held[runs] = actuator.act(inputs[:, :m], held[runs])
            inputs = np.hstack([acting, inputs[:, m:]])
        if spent is not None and problem.running_cost is not None:
            spent[runs] += step_costs(problem.running_cost, states, inputs[:, :m])
        states = problem.wrap(problem.transition(step).next_states(states, inputs, draws))
        if not np.isfinite(states).all():
            finite = np.isfinite(states).all(axis=1)
            states, runs, modes = states[finite], runs[finite], modes[finite]
