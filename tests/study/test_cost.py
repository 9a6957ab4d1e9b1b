"""The cheapest controller, against closed forms and a simulator of the tests' own."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats

import dpcompare as dc

SERVO = Path(__file__).parents[2] / "experiments" / "plant_problems" / "servo.toml"
box = dc.Polytope.box


def line(**changes):
    """x⁺ = x + u + w, which must end near 0."""
    fields = {"system": dc.LinearSystem([[1]], [[1]]), "inputs": box([-0.3], [0.3])}
    fields |= {"noise": dc.Gaussian([0], [[0.02**2]]), "safe": box([-1], [1])}
    fields |= {"target": box([-0.1], [0.1]), "horizon": 6, "beta": 0.9, "cost": "u1^2"}
    return dc.Problem(**fields | changes)


def on_a_grid(problem, start):
    return dc.compare(problem, "dp", grid=60, at=[start])


def test_the_servo_spends_a_sixth_of_the_energy_and_keeps_beta():
    run = dc.compare(replace(dc.load(SERVO), cost="u1^2"), at=[[0.8, 0]])
    policy, rng = run.controller([0.8, 0]), np.random.default_rng(0)
    x, spent, safe = np.tile([0.8, 0], (40_000, 1)), 0, True
    for step in range(25):
        u, safe = policy(x, step), safe & (np.abs(x) <= 1).all(axis=1)
        assert np.abs(u).max() <= 1
        spent += u[:, 0] ** 2
        x = x @ [[1, 0], [0.1, 1]] + u * [0.005, 0.1] + rng.normal(0, [0.005, 0.02], x.shape)
    won = safe & (np.abs(x) <= [0.15, 0.25]).all(axis=1)
    assert won.mean() >= 0.95
    assert spent[won].mean() <= 1.85
    cost = run.report["at"][0]["cost"]
    assert cost["cheapest"]["cost"] == pytest.approx(spent[won].mean(), rel=0.02)
    assert cost["safest"]["cost"] > 5
    assert f"{cost['cheapest']['cost']:#.4g}" in str(run)


def test_with_no_limit_near_it_is_the_lqr():
    A, B = np.array([[1.02, 0.1], [0.05, 0.97]]), np.array([[0.0], [0.1]])
    Q, R, W = np.array([[2, 0.25], [0.25, 0.1]]), 0.3, np.diag([0.03, 0.06]) ** 2
    P, least, gains, start = 0 * Q, 0.0, [], np.array([0.5, -0.2])
    for _ in range(20):
        gains.insert(0, B.T @ P @ A / (R + B.T @ P @ B))
        least, P = least + np.trace(P @ W), Q + A.T @ P @ (A - B @ gains[0])
    cost, wide = "2*x1^2 + 0.5*x1*x2 + 0.1*x2^2 + 0.3*u1^2", box([-6, -6], [6, 6])
    noise = dc.Gaussian([0, 0], W)
    problem = dc.Problem(
        dc.LinearSystem(A, B), box([-9], [9]), noise, wide, None, 20, 0.9, cost=cost
    )
    policy = dc.compare(problem, "inner").controller(start)
    found = dc.simulate(problem, policy, start, 20_000)
    assert found.cost == pytest.approx(least + start @ P @ start, rel=0.02)
    assert policy(np.eye(2), 3)[:, 0] == pytest.approx(-gains[3][0], rel=0.02)


@pytest.mark.parametrize("method", ["dp", "inner"])
def test_fuel_is_spent_on_the_distance_and_little_more(method):
    problem = line(cost="abs(u1)", noise=dc.Gaussian([0], [[0.005**2]]))
    found = dc.simulate(problem, dc.compare(problem, method).controller([0.8]), [0.8])
    assert found.estimate >= 0.9
    assert 0.69 < found.cost < 0.73  # The target's edge is 0.7 away.


@pytest.mark.parametrize("method", ["dp", "plans"])
def test_time_is_that_of_full_speed(method):
    problem = line(cost=1, objective="first_hit", horizon=12)
    found = dc.simulate(problem, dc.compare(problem, method).controller([0.9]), [0.9])
    assert found.estimate >= 0.9
    assert 2.99 < found.cost < 3.05  # Two steps cover 0.6 of the 0.8, and three cover it all.


def test_an_aircraft_of_six_states_spends_little_more_than_it_would_without_noise():
    problem = replace(dc.load("pvtol"), cost="(left - 4.905)^2 + (right - 4.905)^2")
    start = [0.8, 0.8, 0, 0, 0, 0]
    run = dc.compare(problem, "plans", effort=0.1)
    found = dc.simulate(problem, run.controller(start), start)

    def margins(inputs):
        """Those at the end, and their derivatives, by differences."""
        tried = inputs + 1e-6 * np.eye(81, 80)
        x = np.tile(np.array(start, float), (81, 1))
        for step in range(40):
            x = problem.system.step(x, 4.905 + tried[:, 2 * step : 2 * step + 2])
        room = problem.target.b - x @ problem.target.A.T
        return room[-1], (room[:-1] - room[-1]).T / 1e-6

    ends = {"type": "ineq", "fun": lambda u: margins(u)[0], "jac": lambda u: margins(u)[1]}
    calm = optimize.minimize(lambda u: u @ u, np.zeros(80), jac=lambda u: 2 * u, constraints=ends)
    assert found.estimate >= 0.95
    assert calm.fun < found.cost < 2 * calm.fun


def test_failing_early_saves_nothing():
    """A heater that is switched off fails within a few steps, and saves nearly all the cost."""
    problem = line(
        system=dc.LinearSystem([[0.8]], [[1]]),
        inputs=dc.FiniteInputs([[0], [0.1], [0.2], [0.3]]),
        safe=box([0.5], [2]),
        target=None,
        horizon=30,
        beta=0.6,
        cost="u1",
    )
    run = on_a_grid(problem, [0.7])
    cost = run.report["at"][0]["cost"]
    policy, rng = run.controller([0.7]), np.random.default_rng(0)
    x, safe = np.full((2000, 1), 0.7), True
    for step in range(20):
        x = 0.8 * x + policy(x, step) + rng.normal(0, 0.02, x.shape)
        safe &= x >= 0.5
    assert safe.mean() > 0.9  # β would allow 40% to fail.
    assert cost["cheapest"]["price"] < 0.5 * cost["cheapest"]["cost"]
    assert 2.7 < cost["cheapest"]["cost"] < 3.5  # Holding 0.5 takes 0.1 a step.


def test_the_mean_is_over_the_runs_that_succeed():
    problem = line(noise=dc.Gaussian([0], [[1]]), target=None, horizon=2, cost="1 + x1^2")
    idle, expected = {"law": ["0"]}, dc.simulate(problem, lambda x, _: 0 * x, [0], 50_000)
    x = np.linspace(-1, 1, 2001)
    weights = stats.norm.pdf(x) * (stats.norm.cdf(1 - x) - stats.norm.cdf(-1 - x))
    assert expected.cost == pytest.approx(2 + np.average(x**2, weights=weights), abs=0.01)
    compiled = dc.simulate(replace(problem, controller=idle), None, [0], 2_000_000)
    assert compiled.cost == pytest.approx(expected.cost, abs=0.01)
    assert dc.simulate(replace(problem, cost=None), lambda x, _: 0 * x, [0], 10).cost is None
    assert dc.simulate(problem, lambda x, _: 0 * x, [5], 10).cost is None


def test_the_input_that_acts_is_the_one_that_counts():
    problem = line(target=None, horizon=4, delay=1, rate=[0.1], initial=[-0.05], cost="u1")
    found = dc.simulate(problem, lambda x, _: 0 * x + 0.3, [0], 10)
    assert found.cost == pytest.approx(-0.05 + 0.05 + 0.15 + 0.25)


PUSHED = dc.LinearSystem([[1]], [[1, 1]])


@pytest.mark.parametrize(
    "plant",
    [
        {"delay": 1, "horizon": 7},
        {"rate": [0.15]},
        {"sensors": {"outputs": ["x1"], "deviations": [0.02]}},
        {"system": PUSHED, "random": {"gust": stats.norm(0, 0.01)}},
        {"system": PUSHED, "uncertain": {"wind": [-0.01, 0.01]}},
        {"beta": 0.9999},
    ],
    ids=lambda plant: list(plant)[-1] if "system" in plant else next(iter(plant)),
)
def test_a_real_plant_spreads_its_effort_evenly(plant):
    problem = line(**plant)
    method = "estimator" if problem.sensors else "dp"
    run = dc.compare(problem, method)
    held = {"wind": 0.01} if problem.uncertain else None
    found = dc.simulate(problem, run.controller([0.7]), [0.7], 40_000, uncertain=held)
    assert found.estimate >= problem.beta - 1e-4
    assert 0.6**2 / 6 < found.cost < 0.75**2 / 6  # Six equal pushes cover 0.6 to 0.75.


@pytest.mark.parametrize(
    ("changes", "method", "reason"),
    [
        ({"horizon": 2}, "dp", "outside the set"),
        ({"horizon": np.inf, "objective": "first_hit"}, "dp", "finite horizon"),
        ({"system": PUSHED, "uncertain": {"wind": [-0.01, 0.01]}}, "inner", "uncertain values"),
    ],
)
def test_the_report_says_why_the_usual_controller_stays(changes, method, reason):
    run = dc.compare(line(**changes), method, at=[[0.8]])
    assert run.report["at"][0]["cost"]["cheapest"] is None
    assert reason in " ".join(str(run).split())
    usual = dc.compare(line(**changes, cost=None), method).controller([0.8])
    assert run.controller([0.8])([0.8], 0) == usual([0.8], 0)


def test_a_given_law_is_costed_and_kept():
    run = on_a_grid(line(controller={"law": ["-0.125"]}), [0.75])
    assert run.report["at"][0]["cost"]["given"]["cost"] == pytest.approx(6 * 0.125**2)
    assert run.controller([0.75])([0.2], 0) == -0.125


def test_a_file_s_cost_is_saved_with_the_run_and_changes_no_set(tmp_path):
    (tmp_path / "line.toml").write_text("""
        state_names = ["place"]
        input_names = ["push"]
        horizon = 6
        beta = 0.9
        constants = { tariff = 3 }
        cost = "tariff*push^2 + 0*place"
        system = { A = 1, B = 1 }
        inputs = { lower = [-0.3], upper = [0.3] }
        noise = { deviations = [0.02] }
        safe = { lower = [-1], upper = [1] }
        target = { lower = [-0.1], upper = [0.1] }
    """)
    run = on_a_grid(dc.load(tmp_path / "line.toml"), [0.7])
    assert run.dp.volume == dc.solve_dp(line(cost=None), 60).volume
    loaded, points = dc.load_run(run.save(tmp_path / "run")), np.linspace(-1, 1, 9)[:, None]
    assert (loaded.controller([0.7])(points, 2) == run.controller([0.7])(points, 2)).all()
    steady = dc.simulate(loaded.problem, lambda x, _: 0 * x - 0.1, [0.6], 10)
    assert steady.cost == pytest.approx(6 * 3 * 0.1**2)
    assert json.loads((tmp_path / "run" / "report.json").read_text())["at"][0]["cost"]["points"]
    assert (tmp_path / "run" / "cost.png").read_bytes().startswith(b"\x89PNG")
    assert "not the cheapest" in run.export_c(tmp_path / "c").note


@pytest.mark.parametrize(
    ("cost", "message"), [("u2", "cost.*u2"), (["u1"], "must be an expression"), ("u1^", "cost")]
)
def test_a_bad_cost_is_refused(cost, message):
    with pytest.raises(dc.ProblemError, match=message):
        line(cost=cost)


def test_a_cost_that_is_undefined_on_a_run_is_an_error():
    with pytest.raises(dc.ProblemError, match=r"cost is nan for the state \[-0.5\]"):
        dc.simulate(line(cost="sqrt(x1)"), lambda x, _: 0 * x, [-0.5])
