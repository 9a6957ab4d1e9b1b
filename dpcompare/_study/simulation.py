"""Monte Carlo simulation of a controller: a check that shares nothing with the solvers."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, Ints, as_count, as_floats, as_points
from .._errors import ProblemError
from .._limits import MAX_HORIZON, check_limit
from .._model.goal import LOST, WON
from .._model.problem import Problem, require_problem

Policy = Callable[[Floats, int], ArrayLike]

CONFIDENCE = 0.99
BATCH = 50_000
KEPT_TRAJECTORIES = 20
# With no deadline, a run is cut off after this many steps.
MAX_STEPS = 10_000


@dataclass(frozen=True, eq=False)
class Simulation:
    """How often a controller succeeded.

    `trajectories` holds the first few runs, with shape `(runs, horizon + 1, states)`, or with no
    deadline as many steps as the longest took. It is NaN after the step at which a run succeeded or
    failed. `modes`, of shape `(runs, steps)`, holds the mode after each of those states: −1 once
    the run has succeeded, and −2 once it has failed. `unfinished` runs were cut off with no
    deadline, and are no successes.
    """

    successes: int
    runs: int
    trajectories: Floats = field(repr=False)
    unfinished: int = 0
    modes: Ints = field(repr=False, default_factory=lambda: np.zeros((0, 0), np.int64))

    @property
    def estimate(self) -> float:
        """The share of runs that succeeded."""
        return self.successes / self.runs

    @property
    def interval(self) -> tuple[float, float]:
        """The exact binomial (Clopper–Pearson) 99% interval for the probability of success.

        Its upper end allows that every unfinished run would have succeeded.
        """
        from scipy.special import betaincinv

        least, most, tail = self.successes, self.successes + self.unfinished, (1 - CONFIDENCE) / 2
        lower = betaincinv(least, self.runs - least + 1, tail) if least else 0.0
        upper = betaincinv(most + 1, self.runs - most, 1 - tail) if most < self.runs else 1.0
        return float(lower), float(upper)


def simulate(
    problem: Problem,
    policy: Policy | None,
    start: ArrayLike,
    runs: int = 10_000,
    seed: int = 0,
    *,
    max_steps: int = MAX_STEPS,
) -> Simulation:
    """Run `policy(points, step)` from the state `start`, `runs` times, with fresh noise.

    At each step the policy gets the states of the runs that are still going. Under a task, it also
    gets their `modes=` if it has that parameter. If not, it gets a row for every run at every step,
    so that it can keep its own memory. An input outside the problem's input set is an error. With
    no input, `policy` may be None. With no deadline, runs are cut off after `max_steps`. The same
    seed gives the same result.
    """
    require_problem(problem)
    starts, _ = as_points(start, problem.dimension, "start")
    if len(starts) != 1:
        raise ProblemError(f"start holds {len(starts)} states, but must be one state")
    if not (policy is None and problem.inputs is None) and not (
        _takes(policy) or _takes(policy, modes=None)
    ):
        raise ProblemError(
            "policy must be a function of (points, step), "
            "such as solution.policy or inner.controller(start)"
        )
    runs, max_steps = as_count(runs, "runs"), as_count(max_steps, "max_steps")
    check_limit(max_steps, MAX_HORIZON, "max_steps", "steps")
    rng = np.random.default_rng(as_count(seed, "seed", least=0))
    successes = unfinished = 0
    kept: list[_Moment] = []
    for done in range(0, runs, BATCH):
        states = np.tile(starts, (min(BATCH, runs - done), 1))
        for moment in _moments(problem, policy, states, rng, max_steps, is_public=True):
            successes += int(np.count_nonzero(moment.modes == WON))
            if not done and (few := np.searchsorted(moment.runs, KEPT_TRAJECTORIES)):
                kept.append(_Moment._make(part[:few].copy() for part in moment))
        unfinished += int(np.count_nonzero(moment.modes >= 0))
    shape = min(runs, KEPT_TRAJECTORIES), (problem.goal.deadline or len(kept) - 1) + 1
    trajectories, modes = np.full((*shape, problem.dimension), np.nan), np.full(shape, LOST)
    for step, moment in enumerate(kept):
        trajectories[moment.runs, step], modes[moment.runs, step] = moment.states, moment.modes
    modes[np.logical_or.accumulate(modes == WON, axis=1)] = WON
    return Simulation(successes, runs, trajectories, unfinished, modes)


def count_successes(
    problem: Problem,
    policy: Policy | None,
    starts: Floats,
    runs: Ints | int,
    rng: np.random.Generator,
    max_steps: int = MAX_STEPS,
) -> tuple[Ints, int]:
    """Internal. The successes in `runs` runs from each of `starts`, and the steps taken in all.

    The policy is one of ours, so its inputs are not checked. A run that is cut off is no success.
    """
    ends = np.cumsum(np.broadcast_to(runs, len(starts)))
    successes, steps, total = np.zeros(len(starts), np.int64), 0, int(ends.max(initial=0))
    for done in range(0, total, BATCH):
        origins = np.searchsorted(ends, np.arange(done, min(done + BATCH, total)), side="right")
        steps -= len(origins)
        for moment in _moments(problem, policy, starts[origins], rng, max_steps, is_public=False):
            np.add.at(successes, origins[moment.runs[moment.modes == WON]], 1)
            steps += len(moment.runs)
    return successes, steps


def trajectories_from(
    problem: Problem, policy: Policy, starts: Floats, rng: np.random.Generator, max_steps: int
) -> Floats:
    """Internal. One run of one of our policies from each start, for at most `max_steps` steps."""
    found = np.full((len(starts), max_steps + 1, problem.dimension), np.nan)
    moments = _moments(problem, policy, starts, rng, max_steps, is_public=False)
    for step, moment in zip(range(max_steps + 1), moments, strict=False):
        found[moment.runs, step] = moment.states
    return found


class _Moment(NamedTuple):
    """The runs that have got to one step, their states, and their modes after reading those."""

    runs: Ints
    states: Floats
    modes: Ints


def _moments(
    problem: Problem,
    policy: Any,
    states: Floats,
    rng: np.random.Generator,
    max_steps: int,
    is_public: bool,
) -> Iterator[_Moment]:
    """A moment for each step of runs from `states`, until all have ended or are cut off."""
    goal, noise, count = problem.goal, problem.noise, len(states)
    if goal.for_ever:
        raise ProblemError(
            "no simulation can show that a run stays safe for ever; give the problem a finite "
            "horizon, as in dataclasses.replace(problem, horizon=1000)"
        )
    takes_modes = _takes(policy, modes=None) and (problem.task is not None or not _takes(policy))
    # A run then meets the same noise under every policy, which makes them easy to compare.
    shares_noise = is_public and goal.deadline and "varying_noise" not in noise.features
    states, runs, modes = problem.wrap(states), np.arange(count), np.zeros(count, np.int64)
    latest, last = states.copy(), goal.deadline or max_steps
    for step in range(last + 1):
        modes = goal.rule(step).after(modes, states)
        yield _Moment(runs, states, modes)
        if not (going := modes >= 0).all():
            states, runs, modes = states.compress(going, axis=0), runs[going], modes[going]
        if step == last or not len(runs):
            return
        if problem.inputs is None:
            inputs = states[:, :0]
        elif takes_modes:
            inputs = _inputs(problem, policy(states.copy(), step, modes=modes.copy()), states, step)
        elif problem.task is not None:
            latest[runs] = states
            inputs = _inputs(problem, policy(latest.copy(), step), latest, step)[runs]
        else:
            inputs = _inputs(problem, policy(states.copy(), step), states, step)
        if is_public and not (allowed := problem.input_set.holds(inputs)).all():
            raise ProblemError(
                f"the policy's result at step {step}, {inputs[~allowed][0].tolist()}, "
                "is outside the input set"
            )
        draws = noise.sample(rng, count)[runs] if shares_noise else noise.draw(rng, states, inputs)
        states = problem.wrap(problem.system_at(step).step(states, inputs) + draws)
        if not np.isfinite(states).all():
            finite = np.isfinite(states).all(axis=1)
            states, runs, modes = states[finite], runs[finite], modes[finite]


def _takes(policy: Any, **keywords: None) -> bool:
    """Whether `policy(points, step)` can be called, with parameters named as `keywords` too."""
    try:
        signature = inspect.signature(policy)
        signature.bind(None, 0, **keywords)
    except TypeError:
        return False
    except ValueError:  # a built-in that does not tell
        return not keywords
    return keywords.keys() <= signature.parameters.keys()


def _inputs(problem: Problem, chosen: ArrayLike, states: Floats, step: int) -> Floats:
    """The policy's answer as one input for each state."""
    field, shape = f"the policy's result at step {step}", (len(states), problem.input_set.dimension)
    inputs = as_floats(chosen, field)
    if inputs.shape == shape[1:]:
        inputs = np.tile(inputs, (len(states), 1))
    elif (*inputs.shape, 1) == shape:
        inputs = inputs[:, None]
    if inputs.shape != shape:
        raise ProblemError(f"{field} has shape {inputs.shape}, but must be {shape}")
    return inputs
