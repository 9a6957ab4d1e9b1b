"""The sets that the run with no settings is measured against, and where each comes from."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy.ndimage import correlate1d, map_coordinates

import dpcompare as dc
from dpcompare._arrays import Bools, Floats
from dpcompare._model.controller import Policy
from dpcompare._simulation.trials import Trials

# The plain iteration has cells of this many deviations, and weights from this many draws.
CELL, DRAWS = 0.7, 1_000_000
# A state's first runs. If one fails, it gets enough for this many failures at the rate 1 − β.
FIRST_RUNS, FAILURES = 16, 20


def outer_set(problem: dc.Problem, states: Floats) -> Bools:
    """The proved outer set. It holds the true set, so a share of it cannot flatter."""
    return np.asarray(dc.solve_outer(problem).region.contains(states))


def finer_grid(problem: dc.Problem, states: Floats, grid: Sequence[int], inputs: int) -> Bools:
    """The set of our own DP on a far finer grid, less the states that simulation refutes."""
    dp = dc.solve_dp(problem, grid, inputs)
    held: Bools = dp.contains(states)
    held[held] = ~refuted(problem, dp.policy, states[held])
    return held


def refuted(problem: dc.Problem, policy: Policy, states: Floats) -> Bools:
    """Where the whole 99% interval of the policy's rate of success lies below β."""
    trials = Trials(problem, policy, states, np.random.default_rng(1))
    most = round(FAILURES / (1 - problem.beta))
    tally = trials.run(FIRST_RUNS, most, lambda tally: (tally.failures == 0) | tally.exceeds(0.01))
    return tally.falls_short(0.005)


def plain_iteration(problem: dc.Problem, states: Floats, ticks: int) -> Bools:
    """The level set by `plain_values`."""
    return plain_values(problem, states, ticks) >= problem.beta


def plain_values(problem: dc.Problem, states: Floats, ticks: int) -> Floats:
    """Value iteration in SciPy alone, with `ticks` points on each input axis.

    It takes a target inside the safe set's box, a deadline, and noise with independent axes.
    """
    draws = problem.noise.sample(np.random.default_rng(0), DRAWS)
    lower, upper = problem.safe_set(0).bounds
    shape = np.ceil((upper - lower) / (CELL * draws.std(axis=0))).astype(np.int64)
    cell = (upper - lower) / shape
    nodes = lower + (np.indices(shape.tolist()).reshape(len(shape), -1).T + 0.5) * cell
    offsets = np.rint(draws / cell).astype(np.int64)
    reach = int(np.abs(offsets).max()) + 1
    weights = [np.bincount(each + reach, minlength=2 * reach + 1) / DRAWS for each in offsets.T]
    axes = [np.linspace(*ends, ticks) for ends in zip(*problem.input_set.bounds, strict=True)]
    inputs = _allowed(problem, np.array(list(itertools.product(*axes))))

    def landings(points: Floats) -> list[Floats]:
        """For each input, where the points land, in cells of the padded grid."""
        step = problem.system_at(0).step
        moved = (problem.wrap(step(points, np.tile(u, (len(points), 1)))) for u in inputs)
        return [((each - lower) / cell - 0.5 + 2 * reach).T for each in moved]

    def step_back(values: Floats, points: Floats, landed: list[Floats], step: int) -> Floats:
        expected = values.reshape(shape)
        for axis, period in enumerate(problem.periods):
            widths = [(2 * reach * (other == axis),) * 2 for other in range(len(shape))]
            expected = np.pad(expected, widths, "wrap") if period else np.pad(expected, widths)
            expected = correlate1d(expected, weights[axis], axis, mode="constant")
        best = np.max([map_coordinates(expected, each, order=1) for each in landed], axis=0)
        won, going = problem.status(points, step)
        return np.asarray(won + going * best)

    last, landed = math.floor(problem.horizon), landings(nodes)
    values = problem.status(nodes, last)[0].astype(np.float64)
    for step in range(last - 1, 0, -1):
        values = step_back(values, nodes, landed, step)
    return step_back(values, states, landings(states), 0)


def _allowed(problem: dc.Problem, inputs: Floats) -> Floats:
    """Each input, moved towards the middle until it is allowed."""
    middle = inputs.mean(axis=0)
    while (outside := ~problem.input_set.holds(inputs)).any():
        inputs[outside] += 0.002 * (middle - inputs[outside])
    return inputs
