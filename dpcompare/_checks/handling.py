"""How much a controller moves its inputs, what faults it stands, and how well it holds."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import Bools, Floats, Ints
from .._model.controller import Controller, Moment, Steer
from .._model.goal.rules import WON
from .._model.problem import Problem
from .._simulation.plain import moments
from .._simulation.trials import PROBABLY, Tally

# The further delays, in steps, and the errors in the inputs' gain, that are tried.
DELAYS, GAIN_ERRORS = (1, 2, 3, 5, 8), (0.05, 0.1, 0.2, 0.3, 0.5)
FAULTS = len(DELAYS) + 2 * len(GAIN_ERRORS)


class Handling(NamedTuple):
    """Which runs succeeded, and each input's mean change in a step."""

    won: Bools
    changes: Floats


class _OnBench(Controller):
    """A controller whose inputs are measured, and then held back and scaled, run by run."""

    def __init__(self, own: Controller, delays: Ints, gains: Floats, idle: Floats) -> None:
        self._own, self._delays, self._gains, self._idle = own, delays, gains, idle
        self.moved, self.steps = np.zeros(len(idle)), 0

    def start(self, states: Floats) -> Steer:
        own, length = self._own.start(states), int(self._delays.max(initial=0)) + 2
        chosen = np.tile(self._idle, (length, len(states), 1))

        def steer(moment: Moment, step: int) -> Floats:
            runs = moment.runs
            chosen[step % length, runs] = inputs = own(moment, step)
            if step:
                self.moved += np.abs(inputs - chosen[(step - 1) % length, runs]).sum(axis=0)
                self.steps += len(runs)
            late = chosen[(step - self._delays[runs]) % length, runs]
            return np.asarray(late * self._gains[runs, None])

        return steer


def handling(
    problem: Problem,
    controller: Controller,
    starts: Floats,
    seed: Sequence[int],
    delays: Ints | int = 0,
    gains: Floats | float = 1.0,
    idle: Floats | None = None,
) -> Handling:
    """One run from each start. Until a delayed input arrives, the plant gets the `idle` one."""
    count, idle = len(starts), problem.input_set.middle if idle is None else idle
    bench = _OnBench(
        controller, np.broadcast_to(delays, count), np.broadcast_to(gains, count), idle
    )
    won, rng = np.zeros(count, np.bool_), np.random.default_rng(seed)

    def draws(step: int, runs: Ints) -> Floats:
        """Every controller meets the same noise in the same run."""
        return problem.transition(step).draws(rng, count)[runs]

    for now in moments(problem, bench, starts, draws, problem.horizon):
        won[now.runs[now.modes == WON]] = True
    return Handling(won, bench.moved / max(bench.steps, 1))


def margins(
    problem: Problem, controller: Controller, start: Floats, idle: Floats, runs: int, seed: int
) -> tuple[int, float]:
    """The most further delay, and the most error in the gain either way, that keep β."""
    gains = [1 + sign * error for error in GAIN_ERRORS for sign in (-1, 1)]
    faults = np.array([(delay, 1.0) for delay in DELAYS] + [(0, gain) for gain in gains])
    each, starts = faults.repeat(runs, axis=0), np.tile(start, (len(faults) * runs, 1))
    found = handling(
        problem, controller, starts, [seed, 6], each[:, 0].astype(int), each[:, 1], idle
    )
    failures = runs - found.won.reshape(-1, runs).sum(axis=1)
    stands = Tally(problem.beta, np.full(len(faults), runs), failures).keeps_up
    by_delay, by_gain = stands[: len(DELAYS)], stands[len(DELAYS) :].reshape(-1, 2).all(axis=1)
    return (0, *DELAYS)[np.cumprod(by_delay).sum()], (0.0, *GAIN_ERRORS)[np.cumprod(by_gain).sum()]


class Holding(NamedTuple):
    """Of so many `steps`: those that left the safe set, and the share that ended in the target."""

    steps: int
    failures: int
    in_target: float

    @property
    def most_risk(self) -> float:
        """The upper end of a 95% interval for the risk of a step."""
        from scipy.special import betaincinv

        return float(
            betaincinv(self.failures + 1, max(self.steps - self.failures, 1), 1 - PROBABLY)
        )


def holding(
    problem: Problem,
    law: Callable[[Floats], Floats],
    start: Floats,
    runs: int,
    steps: int,
    seed: int,
) -> Holding:
    """Runs under a law that does not depend on the step. One that fails begins again."""
    rng, transition = np.random.default_rng([seed, 7]), problem.transition(0)
    states, failures, inside = np.tile(start, (runs, 1)), 0, 0
    for _ in range(steps):
        ends = transition.next_states(states, law(states), transition.draws(rng, runs))
        is_safe = np.asarray(np.isfinite(ends).all(axis=1))
        states = problem.wrap(np.where(is_safe[:, None], ends, start))
        is_safe &= problem.goal.domain(0).holds(states) & ~problem.goal.obstacles(0).holds(states)
        inside += int(np.count_nonzero(is_safe & problem.target_set.holds(states)))
        failures, states[~is_safe] = failures + int(np.count_nonzero(~is_safe)), start
    return Holding(runs * steps, failures, inside / (runs * steps))
