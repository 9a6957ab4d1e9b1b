"""The calm controller, the law that holds, and the margins, in a simulator of the tests' own."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

import dpcompare as dc
from dpcompare._checks.handling import margins
from dpcompare._methods.regulator import regulator
from dpcompare._simulation.plain import controller_of

PLANTS = Path(__file__).parents[2] / "experiments" / "plant_problems"
REST = np.array([0.007, 0.0])


def ball_step(x, current, rng):
    """The levitated ball, by eight midpoint steps."""

    def rate(x):
        return np.column_stack([x[:, 1], 9.81 - 6.53e-5 * current**2 / (0.136 * x[:, 0] ** 2)])

    for _ in range(8):
        x = x + 0.0005 * rate(x + 0.00025 * rate(x))
    return x + rng.normal(0, [1e-5, 0.004], x.shape)


def in_box(x, lower, upper):
    return ((x >= lower) & (x <= upper)).all(axis=1)


def fly(policy, delay=False, rate=np.inf, runs=500):
    """The share of runs from rest that succeed, and the current's mean change in a step."""
    rng, x, last = np.random.default_rng(0), np.tile(REST, (runs, 1)), np.ones(runs)
    safe, chosen = np.ones(runs, bool), []
    for step in range(50):
        chosen.append(policy(x, step)[:, 0])
        now = last + np.clip(chosen[-1] - last, -rate, rate)
        moved, last = ball_step(x, last if delay else now, rng), now
        safe &= in_box(moved, [0.002, -0.4], [0.014, 0.4])
        x = np.where(safe[:, None], moved, REST)
    return (safe & in_box(x, [0.006, -0.05], [0.008, 0.05])).mean(), np.abs(
        np.diff(chosen, axis=0)
    ).mean()


@pytest.fixture(scope="module")
def maglev():
    return dc.compare(dc.load(PLANTS / "maglev.toml"), at=[REST])


def test_the_ball_is_held_calmly_and_stands_faults_that_the_model_lacks(maglev):
    policy = maglev.controller(REST)
    success, change = fly(policy)
    assert success == 1
    assert change <= 0.05 < fly(maglev.dp.policy, runs=50)[1]
    assert fly(policy, delay=True)[0] >= 0.99
    assert fly(policy, rate=0.3)[0] >= 0.99
    entry = maglev.report["handover"]
    assert entry["changes"][0] == pytest.approx(change, rel=0.15)
    assert entry["delay"] >= 1


def test_the_calm_controller_is_a_plain_function_of_the_state_and_the_step(maglev):
    policy, rng = maglev.controller(REST), np.random.default_rng(0)
    states = rng.uniform([0.002, -0.4], [0.014, 0.4], (40, 2))
    together = policy(states, 30)
    policy(states[:3], 2)
    np.testing.assert_allclose([policy(each, 30) for each in states], together, atol=1e-12)


def test_the_law_that_holds_brings_the_ball_to_the_target_and_keeps_it_there(maglev):
    rng = np.random.default_rng(1)
    x = rng.uniform([0.002, -0.4], [0.014, 0.4], (500, 2))
    x, inside = x[maglev.dp.value(x) > 0.9999][:200], []
    for _ in range(560):
        x = ball_step(x, maglev.hold(x)[:, 0], rng)
        assert in_box(x, [0.002, -0.4], [0.014, 0.4]).all()
        inside.append(in_box(x, [0.006, -0.05], [0.008, 0.05]))
    assert np.size(inside[60:]) == 100_000
    assert np.mean(inside[60:]) >= 0.99


@pytest.mark.parametrize("seed", range(4))
def test_it_achieves_every_yes_and_moves_no_more_than_the_safest(scalar, seed):
    rng = np.random.default_rng(seed)
    system = dc.LinearSystem([[rng.uniform(0.9, 1.3)]], [[1.0]])
    noise = dc.Gaussian([0], [[rng.uniform(0.01, 0.06) ** 2]])
    problem = scalar(
        system=system,
        inputs=dc.Polytope.box([-0.2], [0.2]),
        noise=noise,
        target=dc.Polytope.box([-0.2], [0.2]),
        horizon=12,
        beta=0.95,
    )
    run = dc.compare(problem)
    edge = run.report["answer"]["ranges"][0][1]
    for start in ([0.0], [0.6 * edge], [0.995 * edge]):
        calm, safest = (
            dc.simulate(problem, watched := Watched(each), start, 3000, seed=9, memory=True)
            and watched
            for each in (run.controller(start), run._combined.controller(np.array(start)))
        )
        assert dc.simulate(problem, calm.policy, start, 3000).interval[1] >= 0.95
        assert calm.change <= 1.02 * safest.change


class Watched:
    def __init__(self, policy):
        self.policy, self.inputs = policy, []

    def __call__(self, points, step):
        self.inputs.append(self.policy(points, step))
        return self.inputs[-1]

    @property
    def change(self):
        return np.abs(np.diff(self.inputs, axis=0)).mean()


def test_the_regulator_is_an_lqr_about_a_true_equilibrium():
    problem = dc.load(PLANTS / "servo.toml")
    problem = replace(
        problem, system=dc.LinearSystem(problem.system.A, problem.system.B, [0.001, 0.02])
    )
    law, (A, B, offset) = regulator(problem), problem.system.affine
    np.testing.assert_allclose(A @ law.state + B @ law.input + offset, law.state, atol=1e-6)
    gains = []
    for price in 10.0 ** np.arange(-3, 3.1, 0.5):
        P = solve_discrete_are(A, B, np.diag([0.15**-2, 0.25**-2]), [[price]])
        gains.append(-B.T @ P @ A / (price + B.T @ P @ B))
    assert any(np.allclose(law.gain, each, rtol=1e-4) for each in gains)


def test_the_margins_are_those_of_the_loop_in_closed_form(scalar):
    """Under `u = −k x`, long runs of `x⁺ = 1.2 x + g u` succeed just where the loop is stable."""
    wide = dc.Polytope.box([-100], [100])
    problem = scalar(
        system=dc.LinearSystem([[1.2]], [[1.0]]),
        inputs=wide,
        safe=wide,
        target=None,
        noise=dc.Gaussian([0], [[0.01]]),
        horizon=400,
    )

    def is_stable(delay, gain, feedback):
        return np.abs(np.roots(np.polyadd([1, -1.2, *[0] * delay], [gain * feedback]))).max() < 1

    for feedback in (0.26, 0.45, 0.8):
        delay = max(each for each in (0, 1, 2, 3, 5, 8) if is_stable(each, 1, feedback))
        errors = (0.05, 0.1, 0.2, 0.3, 0.5)
        error = max(e for e in errors if all(is_stable(0, 1 + s * e, feedback) for s in (-1, 1)))
        own = controller_of(problem, lambda x, step, k=feedback: -k * x)
        assert margins(problem, own, np.zeros(1), np.zeros(1), 20, 0) == (delay, error)


def test_a_run_that_was_saved_without_it_keeps_its_controller(maglev):
    older = json.loads(json.dumps(maglev.report))
    del older["handover"]
    policy = type(maglev)(replace(maglev._result, report=older)).controller(REST)
    states = np.random.default_rng(0).uniform([0.006, -0.05], [0.008, 0.05], (20, 2))
    np.testing.assert_array_equal(policy(states, 3), maglev.dp.policy(states, 3))


def test_with_no_target_it_holds_safe_and_with_no_place_to_rest_it_says_so(scalar):
    drifting = dc.LinearSystem([[1.1]], [[1.0]])
    fields = {"inputs": dc.Polytope.box([-0.3], [0.3]), "noise": dc.Gaussian([0], [[0.0025]])}
    run = dc.compare(scalar(system=drifting, target=None, horizon=10, **fields))
    rng, x = np.random.default_rng(0), np.linspace(-0.9, 0.9, 50)[:, None]
    for _ in range(300):
        x = 1.1 * x + run.hold(x) + rng.normal(0, 0.05, x.shape)
        assert np.abs(x).max() <= 1
    assert run.report["handover"]["hold"]["failures"] == 0

    falling = dc.LinearSystem([[1.0]], [[1.0]], [0.4])
    with pytest.raises(dc.ProblemError, match="no state was found in the target"):
        dc.compare(scalar(system=falling, **fields), grid=40).hold([0.0])
    with pytest.raises(dc.ProblemError, match="with a delay"):
        dc.compare(scalar(delay=1, **fields), grid=20).hold([0.0])
