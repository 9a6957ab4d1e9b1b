"""Exported controllers give Python's inputs, values and filtered inputs."""

import math
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import dpcompare as dc
from dpcompare._io.problems.read import problem_from_document

box, inf = dc.Polytope.box, math.inf


def stated(**document):
    return problem_from_document({"beta": 0.8} | document, "case.json")


def boat():
    """A flow with an angle, a disc of inputs, a slanted safe set and a timed, round obstacle."""
    return stated(
        state_names=["y", "heading"],
        periodic=["heading"],
        horizon=5,
        objective="first_hit",
        system={"flow": ["4*sin(heading) + 4*u2", "5*u1"], "sample_time": 0.1},
        inputs={"where": "u1^2 + 4*u2^2 <= 1"},
        noise={"deviations": [0.02, 0.03]},
        safe={"lower": [-2, 0], "upper": [2, "2*pi"]},
        target=[{"lower": [1, -0.5], "upper": [1.5, 0.5]}, {"where": "y + 0.1*heading <= -1.5"}],
        avoid=[{"where": "y^2 + (heading - 2)^2 <= 0.3", "steps": [1, 3]}],
    )


def switched():
    """Finite inputs, noise that grows with the state, and the aim of staying safe."""
    return stated(
        horizon=6,
        system={"A": 0.9, "B": [[1, -0.4]], "offset": 0.3},
        inputs={"values": [[0, 0], [0.3, 0], [0, 1]]},
        noise={"deviations": ["0.02 + 0.1*abs(x1) + 0.1*u2"]},
        safe={"lower": [0], "upper": [1]},
    )


def changing():
    """Dynamics and a safe set for each step, skewed noise, and a triangle of inputs."""
    return dc.Problem(
        [dc.LinearSystem([[1, a], [0, 1]], 0.2 * np.eye(2)) for a in (0.1, 0.3, 0.1)],
        dc.Polytope([[-1, 0], [0, -1], [1, 1]], [1, 1, 0.5]),
        dc.Independent([stats.expon(0, 0.02), stats.uniform(-0.03, 0.06)]),
        [box([-side, -1], [side, 1]) for side in (1, 0.9, 0.8)],
        box([-0.4, -0.4], [0.4, 0.4]),
        3,
        0.8,
    )


def saturating():
    """A traced Python function, whose first state has no noise and comes to rest on a face."""

    def f(x, u):
        return np.column_stack([np.minimum(x[:, 0] + 0.6, 1), 0.9 * x[:, 1] + u[:, 0]])

    noise, safe = dc.Gaussian([0, 0], np.diag([0, 0.09])), box([0, -1], [1, 1])
    system, target = dc.NonlinearSystem(f, 2, 1), box([0.5, -0.5], [1, 0.5])
    return dc.Problem(system, box([-0.1], [0.1]), noise, safe, target, 3, 0.8)


def for_ever():
    noise = dc.Independent([stats.uniform(-0.05, 0.1)])
    return dc.Problem(
        dc.LinearSystem(1.5, 1), box([-0.4], [0.4]), noise, box([-1], [1]), None, inf, 0.9
    )


def stock():
    """A state that takes whole values."""
    noise, orders = dc.Independent([stats.poisson(2)]), dc.FiniteInputs([0.25, 0.5, 0.75])
    return dc.Problem(dc.LinearSystem(1, -4), orders, noise, box([-9], [0]), None, 4, 0.8)


CASES = {
    "stock": (stock, {"grid": 19}),
    "double_integrator": (lambda: dc.load("double_integrator"), {"grid": 82}),
    "pendulum": (lambda: dc.load("pendulum"), {"grid": 40}),
    "dubins": (lambda: dc.load("dubins"), {"grid": 16, "inputs": 5}),
    "task": (lambda: replace(dc.load("delivery"), horizon=12), {"grid": 30, "inputs": 3}),
    "task with no deadline": (lambda: dc.load("delivery"), {"grid": 30, "inputs": 3}),
    "boat": (boat, {"grid": 30, "inputs": 5}),
    "switched": (switched, {"grid": 100}),
    "changing": (changing, {"grid": 30, "inputs": 4}),
    "saturating": (saturating, {"grid": 40, "scheme": "fast"}),
    "for ever": (for_ever, {"grid": 100}),
}


@pytest.mark.parametrize("name", CASES)
def test_c_does_as_python_does(name, compiled, as_released):
    make, options = CASES[name]
    run = as_released(dc.compare(make(), "dp", threads=1, **options))
    problem, dp, c, rng = run.problem, run.dp, compiled(run), np.random.default_rng(0)
    lower, upper = problem.safe_set(0).bounds
    points = rng.uniform(
        lower - 0.1 * (upper - lower), upper + 0.1 * (upper - lower), (400, len(lower))
    )
    values = dp.value(points)
    assert values.min() == 0
    assert values.max() > 0.8
    assert_allclose(c.value(points), values, atol=5e-4)

    allowed, wrapped = problem.input_set, problem.wrap(points)
    wanted = rng.uniform(*(1.2 * np.array(allowed.bounds)), (len(points), allowed.dimension))
    last, modes = (problem.goal.deadline or 7) - 1, rng.integers(problem.goal.modes, size=400)
    for step in (1, last):
        after = problem.goal.rule(step + 1).after(modes, wrapped)
        assert (c.mode(modes, points, step + 1) == after).all()
        # Inputs may differ where they tie, so compare what they are worth.
        inputs = c.policy(points, step, modes), dp.policy(points, step, modes)
        stage = step if problem.goal.deadline else 0
        assert_allclose(*(dp.guide.of(wrapped, u, stage, modes) for u in inputs), atol=5e-4)
        assert allowed.holds(inputs[0]).all()
        ours, theirs = (each.filter(points, wanted, step, 0.02, modes) for each in (c, dp))
        assert np.isclose(ours, theirs, atol=0.005).all(axis=1).mean() > 0.98
        assert allowed.holds(ours).all()

    if not problem.goal.for_ever:
        start = points[np.abs(values - 0.9).argmin()]
        shares = [dc.simulate(problem, each.policy, start, 1000).estimate for each in (c, dp)]
        assert shares[0] == pytest.approx(shares[1], abs=0.01)

    # Whatever it is given, it reads no further than its tables, and gives an allowed input.
    wild = rng.choice([np.nan, inf, -inf, 1e308, -1e308, 0], (60, problem.dimension))
    for step, mode in ((-5, -7), (2**31 - 1, 99)):
        assert allowed.holds(c.policy(wild, step, mode)).all()
        assert allowed.holds(
            c.filter(wild, wanted[:60] * wild[::-1, :1].clip(-1e99), step, 0.1, mode)
        ).all()
    assert not c.value(wild[~np.isfinite(wild).all(axis=1)]).any()


def test_the_controller_remembers_its_mode(compiled):
    problem = stated(
        horizon=9,
        task="F (a & X X F b)",
        regions={"a": {"lower": [0.6], "upper": [1]}, "b": {"lower": [-1], "upper": [-0.6]}},
        system={"A": 1, "B": 1},
        inputs={"lower": [-0.4], "upper": [0.4]},
        noise={"deviations": [0.05]},
        safe={"lower": [-1], "upper": [1]},
    )
    c = compiled(dc.compare(problem, "dp", grid=100, threads=1))

    def policy(points, step, modes):
        """Each step is asked about in every way, and must count once."""
        assert c.value(points, step) == c.value(points, step, modes)
        assert c.filter(points, [0.4], step, 0.01) == c.filter(points, [0.4], step, 0.01, modes)
        assert c.value(points, step) == c.value(points, step, modes)
        return c.policy(points, step)

    runs = [dc.simulate(problem, policy, [0], runs=1, seed=seed) for seed in range(10)]
    assert all(each.successes for each in runs)
    assert len(np.unique(runs[0].modes)) > 3
