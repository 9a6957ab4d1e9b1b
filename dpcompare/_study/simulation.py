"""Monte Carlo simulation of a controller: a check that shares nothing with the solvers."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, as_count, as_floats, as_points
from .._errors import ProblemError
from .._model.problem import Problem, require_problem

Policy = Callable[[Floats, int], ArrayLike]

CONFIDENCE = 0.99
BATCH = 50_000
KEPT_TRAJECTORIES = 20


@dataclass(frozen=True, eq=False)
class Simulation:
    """How often a controller succeeded.

    `trajectories` holds the first few runs, with shape `(runs, horizon + 1, states)`. It is NaN
    after the step at which a run succeeded or failed.
    """

    successes: int
    runs: int
    trajectories: Floats = field(repr=False)

    @property
    def estimate(self) -> float:
        """The share of runs that succeeded."""
        return self.successes / self.runs

    @property
    def interval(self) -> tuple[float, float]:
        """The exact binomial (Clopper–Pearson) 99% interval for the probability of success."""
        from scipy.special import betaincinv

        failures, tail = self.runs - self.successes, (1 - CONFIDENCE) / 2
        lower = betaincinv(self.successes, failures + 1, tail) if self.successes else 0.0
        upper = betaincinv(self.successes + 1, failures, 1 - tail) if failures else 1.0
        return float(lower), float(upper)


def simulate(
    problem: Problem, policy: Policy, start: ArrayLike, runs: int = 10_000, seed: int = 0
) -> Simulation:
    """Run `policy(points, step)` from the state `start`, `runs` times, with fresh noise.

    At each step the policy gets the states of the runs that are still going. An input outside
    the problem's input set is an error. The same seed gives the same result.
    """
    require_problem(problem)
    starts, _ = as_points(start, problem.dimension, "start")
    if len(starts) != 1:
        raise ProblemError(f"start holds {len(starts)} states, but must be one state")
    if not _takes_two(policy):
        raise ProblemError(
            "policy must be a function of (points, step), "
            "such as solution.policy or inner.controller(start)"
        )
    runs = as_count(runs, "runs")
    rng = np.random.default_rng(as_count(seed, "seed", least=0))
    batches = [
        _run_batch(problem, policy, starts[0], min(BATCH, runs - done), rng)
        for done in range(0, runs, BATCH)
    ]
    return Simulation(sum(batch.successes for batch in batches), runs, batches[0].trajectories)


def _takes_two(policy: Policy) -> bool:
    try:
        inspect.signature(policy).bind(None, 0)
    except TypeError:
        return False
    except ValueError:  # a built-in that does not tell
        pass
    return True


def _run_batch(
    problem: Problem, policy: Policy, start: Floats, runs: int, rng: np.random.Generator
) -> Simulation:
    states, numbers = np.tile(start, (runs, 1)), np.arange(runs)
    trajectories = np.full((min(runs, KEPT_TRAJECTORIES), problem.horizon + 1, len(start)), np.nan)
    successes = 0
    for step in range(problem.horizon + 1):
        kept = numbers < len(trajectories)
        trajectories[numbers[kept], step] = states[kept]
        won, going = problem.status(states, step)
        successes += int(won.sum())
        states, numbers = states[going], numbers[going]
        if not len(states):
            break
        inputs = _allowed(problem, policy(states.copy(), step), len(states), step)
        states = problem.system_at(step).step(states, inputs)
        states += problem.noise.sample(rng, runs)[numbers]
        finite = np.isfinite(states).all(axis=1)
        states, numbers = states[finite], numbers[finite]
    return Simulation(successes, runs, trajectories)


def _allowed(problem: Problem, chosen: ArrayLike, count: int, step: int) -> Floats:
    """The policy's answer as one allowed input per state."""
    field, width = f"the policy's result at step {step}", problem.inputs.dimension
    inputs = as_floats(chosen, field)
    if inputs.shape == (width,):
        inputs = np.tile(inputs, (count, 1))
    elif inputs.shape == (count,) and width == 1:
        inputs = inputs[:, None]
    if inputs.shape != (count, width):
        raise ProblemError(f"{field} has shape {inputs.shape}, but must be {(count, width)}")
    outside = ~problem.inputs.contains(inputs)
    if outside.any():
        raise ProblemError(f"{field}, {inputs[outside][0].tolist()}, is outside the input set")
    return inputs
