"""Value iteration with no deadline."""

import dataclasses
import math
import tracemalloc

import numpy as np
import pytest
from scipy import stats

import dpcompare as dc

FIRST_HIT = {"horizon": math.inf, "objective": "first_hit"}


def note_of(dp, code):
    return next(note for note in dp.notes if note.code == code)


def test_a_slowly_rising_value_does_not_stop_it(scalar):
    # Each state is a fresh draw. It wins with 5e-4 and loses with 2e-4, so the value gains less in
    # a step than the tolerance, for thousands of steps.
    win, lose = stats.norm.isf(5e-4), stats.norm.isf(2e-4)
    problem = scalar(
        a=0,
        push=0,
        deviation=1,
        safe=dc.Polytope.box([-lose], [win]),
        target=dc.Polytope.box([win], [9]),
        **FIRST_HIT,
    )
    dp = dc.solve_dp(problem, 200, threads=1)
    assert dp.value([0.0]) == pytest.approx(5 / 7, abs=0.005)


def test_a_random_walk_against_its_linear_equations(scalar):
    problem = scalar(push=0, deviation=0.1, target=dc.Polytope.box([1], [3]), **FIRST_HIT)
    edges = np.linspace(-1, 1, 401)
    x = (edges[1:] + edges[:-1]) / 2
    below = stats.norm.cdf(edges, x[:, None], 0.1)
    exact = np.linalg.solve(np.eye(len(x)) - np.diff(below), 1 - below[:, -1])
    assert dc.solve_dp(problem, 200).value(x[:, None]) == pytest.approx(exact, abs=0.002)


@pytest.mark.parametrize("scheme", ["fast", "sharp"])
def test_the_policy_arrives_where_waiting_is_as_safe(scalar, scheme):
    noise = dc.Independent([stats.uniform(-0.01, 0.02)])
    problem = scalar(noise=noise, target=dc.Polytope.box([0.7], [0.9]), **FIRST_HIT)
    dp = dc.solve_dp(problem, 200, 5, scheme)
    runs = dc.simulate(problem, dp.policy, [-0.8], runs=200, max_steps=40)
    assert dp.value([-0.8]) > 0.998
    assert (runs.estimate, runs.unfinished) == (1, 0)


def test_a_pendulum_swings_up_from_anywhere_in_time():
    problem = dataclasses.replace(dc.load("pendulum"), **FIRST_HIT)
    dp = dc.solve_dp(problem, 50, 3)
    states = np.random.default_rng(0).uniform(*problem.safe.bounds, (300, 2))
    claimed = states[dp.contains(states)]
    assert len(claimed) > 260
    for state in claimed[:5]:
        assert dc.simulate(problem, dp.policy, state, runs=100, max_steps=300).estimate > 0.9


def test_memory_does_not_grow_with_the_steps(scalar):
    def peak(deviation):
        problem = scalar(push=0, deviation=deviation, target=dc.Polytope.box([1], [3]), **FIRST_HIT)
        tracemalloc.start()
        try:
            dc.solve_dp(problem, 1000, threads=1)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(0.6)  # Load the kernels first.
    assert peak(0.1) < 1.5 * peak(0.6)


@pytest.mark.parametrize("scheme", ["fast", "sharp"])
def test_unbounded_noise_leaves_a_risk_per_step(scalar, scheme):
    problem = scalar(a=0, push=0, deviation=0.3, target=None, horizon=math.inf)
    dp = dc.solve_dp(problem, 200, scheme=scheme)
    assert (dp.value([0.0]), dp.volume) == (0, 0)
    assert "probability 0" in dp.note
    risk = note_of(dp, "risk_per_step").values["risk"]
    assert risk == pytest.approx(2 * stats.norm.sf(1 / 0.3), rel=0.02)


def test_bounded_noise_can_be_held_off_for_ever(scalar):
    # 1.5 x − 0.4 + 0.1 ≤ x up to 0.6. Past it, bad luck that lasts long enough wins.
    noise = dc.Independent([stats.uniform(-0.1, 0.2)])
    problem = scalar(a=1.5, push=0.4, noise=noise, target=None, horizon=math.inf, beta=0.9999)
    dp = dc.solve_dp(problem, 400)
    assert dp.contains([[0.0], [0.59], [0.7]]).tolist() == [True, True, False]


@pytest.mark.parametrize("grid", [12, 20])
def test_a_robot_that_may_stand_still_finds_its_way_round_walls(grid):
    inf, box = math.inf, dc.Polytope.box
    step = ["x1 + u2*cos(x3)", "x2 + u2*sin(x3)", "x3 + u1"]
    problem = dc.Problem(
        system=dc.NonlinearSystem.from_expressions(3, 2, step=step),
        inputs=dc.FiniteInputs([(0.45 * a, 1.5 * b) for a in range(-3, 4) for b in range(-2, 3)]),
        noise=dc.Gaussian([0, 0, 0], np.diag([0, 0, 0.01])),
        safe=box([-10, -10, -math.pi], [10, 10, math.pi]),
        target=box([-10, 5, -inf], [-5, 10, inf]),
        avoid=[box([-10, -1, -inf], [-1, 1, inf]), box([-1, -5, -inf], [1, 5, inf])],
        periodic=["x3"],
        beta=0.9,
        **FIRST_HIT,
    )
    dp, rng = dc.solve_dp(problem, grid), np.random.default_rng(0)
    states = rng.uniform(*problem.safe.bounds, (400, 3))
    states = states[dp.contains(states)]
    claimed, arrived = len(states), 0
    for step in range(300):
        won, going = problem.status(states, step)
        states, arrived = states[going], arrived + won.sum()
        if len(states):
            moved = problem.system.step(states, dp.policy(states, step))
            states = problem.wrap(moved + problem.noise.sample(rng, len(states)))
    assert arrived == claimed > 300
