"""Hidden values, the actuator and sensors, together and in each part of the library."""

import dataclasses
import json
import re

import numpy as np
import pytest
from scipy import stats

import dpcompare as dc
from dpcompare._io.problems.write import problem_to_json
from dpcompare._methods.estimator.kalman import KalmanFilter
from dpcompare._methods.estimator.observability import unrevealed
from dpcompare._methods.table import METHODS
from dpcompare._simulation import simulate as simulating
from dpcompare._sweeps.cases import Case, Job, solve_case

box = dc.Polytope.box
FEATURES = {
    "uncertain": {"uncertain": {"g": (0.6, 1.2)}},
    "random": {"random": {"d": stats.bernoulli(0.8)}},
    "actuator": {"delay": 1, "rate": [0.25], "initial": [0.1]},
    "sensors": {"sensors": {"outputs": ["2*x1"], "deviations": [0.2], "start_deviations": [0.05]}},
}
FEATURES["all"] = {key: value for each in FEATURES.values() for key, value in each.items()}


@pytest.fixture(scope="module")
def plant(scalar):
    step, constants = ["1.1*x1 + g*d*u1"], {"g": 1, "d": 1}
    system = dc.NonlinearSystem.from_expressions(1, 1, step=step, constants=constants)
    fields = {"system": system, "target": box([-0.4], [0.4]), "horizon": 4}
    return lambda **changes: scalar(push=0.4, deviation=0.08, **fields | changes)


def by_hand(start, spread, runs=100_000):
    """The success of the law −0.3 y1 − 0.05 total with every feature, at g = 0.7."""
    rng = np.random.default_rng(0)
    x, held, total, safe = rng.normal(start, spread, runs), 0.1, 0, True
    for _ in range(4):
        safe, y = safe & (np.abs(x) <= 1), rng.normal(2 * x, 0.2)
        chosen, total = np.clip(-0.3 * y - 0.05 * total, -0.4, 0.4), total + y
        x = 1.1 * x + 0.7 * (rng.random(runs) < 0.8) * held + rng.normal(0, 0.08, runs)
        held = np.clip(chosen, held - 0.25, held + 0.25)
    return np.mean(safe & (np.abs(x) <= 0.4))


@pytest.mark.parametrize("spread", [0, 0.15])
def test_every_simulator_runs_the_true_loop(plant, spread, monkeypatch):
    law = {"law": ["-0.3*y1 - 0.05*total"], "memory": {"total": "total + y1"}}
    sensors, totals, held = (
        FEATURES["all"]["sensors"] | {"start_deviations": [spread]},
        {},
        {"g": 0.7},
    )
    problem = plant(**FEATURES["all"] | {"sensors": sensors}, controller=law)

    def function(y, step):
        before = totals[step - 1] if step else 0
        totals[step] = before + y
        return np.clip(-0.3 * y - 0.05 * before, -0.4, 0.4)

    def rate(policy):
        return dc.simulate(problem, policy, [0.4], 200_000, uncertain=held).estimate

    simulator = simulating.simulator_for(problem.holding(held), problem.given, 1e9, 4)
    assert simulator or spread  # Runs from a rough start are not compiled.
    monkeypatch.setattr(simulating, "simulator_for", lambda *_: simulator)
    truth, compiled = by_hand(0.4, spread), rate(None)
    assert 0.3 < truth < 0.9
    assert [compiled, rate(function)] == pytest.approx([truth] * 2, abs=0.006)
    risk = dc.estimate_risk(problem, None, [0.4], uncertain=held)
    assert risk.estimate == pytest.approx(1 - truth, abs=0.008)
    monkeypatch.setattr(simulating, "simulator_for", lambda *_: None)
    assert rate(None) == pytest.approx(compiled, abs=1e-4)


def test_a_small_risk_from_lost_packets(scalar):
    system = dc.NonlinearSystem.from_expressions(
        1, 1, step=["d*u1 + (1 - d)*(x1 + 0.3)"], constants={"d": 1}
    )
    random, law = {"d": stats.bernoulli(0.98)}, {"law": ["0"]}
    problem = scalar(system=system, deviation=0.01, horizon=4, random=random, controller=law)
    assert dc.estimate_risk(problem, None, [0]).estimate == pytest.approx(0.02**4, rel=0.15)


@pytest.mark.parametrize("controller", [None, {"law": ["-x1"]}, lambda x, _: -x])
def test_simulation_settles_no_yes_against_an_adversary(plant, controller):
    problem = plant(**FEATURES["uncertain"], controller=controller)
    run = dc.compare(problem, at=[[0]], runs=100, effort=0.1)
    (row,) = run.report["at"]
    assert run.contains([0])
    assert row["settled_by"] != "simulation"
    assert all("g" in each["uncertain"] for each in row["simulation"].values())


@pytest.mark.parametrize(
    "changes",
    [
        {"objective": "first_hit", "horizon": np.inf},
        {
            "target": None,
            "task": "F (a & F b)",
            "regions": {"a": box([0.3], [0.9]), "b": box([-0.4], [0.2])},
            "horizon": 9,
        },
        {"inputs": dc.FiniteInputs([-0.3, -0.1, 0.1, 0.3]), "periodic": ["x1"]},
    ],
    ids=["no deadline", "task", "finite inputs"],
)
def test_hidden_values_and_sensors_reach_beta_under_each_goal(plant, changes, monkeypatch):
    monkeypatch.setattr("dpcompare._methods.monte_carlo.solve.PILOT_STATES", (4, 4))
    problem = plant(**FEATURES["all"] | changes | {"delay": 0, "rate": None})
    found = METHODS["estimator"].load().solve(problem, effort=0.02)
    assert found.contains([0.45])
    runs = dc.simulate(problem, found.controller([0.45]), [0.45], 400, uncertain={"g": 0.6})
    assert runs.interval[1] >= problem.beta


@pytest.mark.parametrize("feature", ["uncertain", "random", "actuator", "sensors"])
def test_a_sweep_solves_the_same_problem(plant, feature):
    problem = plant(**FEATURES[feature], state_names=["heat"], beta=0.9)
    if problem.sensors:
        sensors = problem.sensors | {"outputs": ["2*heat"]}
        problem = dataclasses.replace(problem, sensors=sensors)
    methods = ["estimator" if problem.sensors else "dp"]
    effort = 0.1 if problem.sensors else None
    job = Job.of(problem, methods, None, 1, effort)
    outcome = solve_case(job, Case(problem.beta, problem.horizon, None, None))
    share = dc.compare(problem, methods, effort=effort).report["answer"]["share"]
    assert outcome.results.get("answer_share") == share, outcome.error


def test_the_command_writes_a_page_with_the_first_steps_map_alone(plant, command, tmp_path):
    (tmp_path / "p.json").write_text(problem_to_json(plant(delay=1)))
    status, out, _ = command(
        tmp_path / "p.json", "--grid", 30, "--at", 0.1, "--simulate", 50, "--out", tmp_path / "run"
    )
    assert status == 0
    assert "1 step late" in " ".join(out.split())
    page = (tmp_path / "run" / "report.html").read_text(encoding="utf-8")
    assert len(re.findall(r'"maps": ?\[', page)) == 1
    assert json.loads((tmp_path / "run" / "problem.json").read_text())["inputs"]["delay"] == 1


def test_the_filter_allows_for_lost_packets(plant):
    """In the last step from 0.2, the input must not push the state out when it does arrive."""
    problem = plant(**FEATURES["random"])
    (passed,) = dc.solve_dp(problem).filter([0.2], [0.4], 3, slack=0.1)
    chances = [stats.norm(0.22 + u, 0.08).cdf([-0.4, 0.4]) @ [-1, 1] for u in (passed, -0.22)]
    assert 0.8 * (chances[1] - chances[0]) == pytest.approx(0.1, abs=0.01)


@pytest.mark.parametrize("scheme", ["sharp", "fast"])
def test_a_cluster_gives_the_same_values(plant, scheme):
    from distributed import Client

    problem, points = plant(**FEATURES["all"] | {"sensors": None}), np.linspace(-1, 1, 21)[:, None]
    with Client(processes=False, n_workers=2, dashboard_address=None) as client:
        split = dc.solve_dp(problem, 20, 3, scheme, scheduler=client).value(points)
    assert np.ptp(split) > 0.3
    assert split == pytest.approx(dc.solve_dp(problem, 20, 3, scheme).value(points))


def chain(**changes):
    """A pendulum's angle and speed, and three states that settle by themselves."""
    step = ["x1 + 0.2*x2", "x2 + 0.2*(0.3*sin(x1) + g*d*u1) + 0.02*x3", "0.5*x4", "0.5*x5", "x5/2"]
    fields = {
        "system": dc.NonlinearSystem.from_expressions(5, 1, step=step, constants={"g": 1, "d": 1}),
        "inputs": box([-1], [1]),
        "noise": dc.Gaussian(np.zeros(5), 1e-4 * np.eye(5)),
        "safe": box([-1] * 5, [1] * 5),
        "target": box([-0.3] * 5, [0.3] * 5),
        "horizon": 12,
        "beta": 0.9,
    }
    return dc.Problem(**fields | changes)


@pytest.mark.parametrize("method", ["plans", "estimator"])
def test_plans_take_every_feature(method, monkeypatch):
    monkeypatch.setattr("dpcompare._methods.monte_carlo.solve.PILOT_STATES", (4, 4))
    sensors = {"outputs": ["x1"], "deviations": [0.02]} if method == "estimator" else None
    problem = chain(**FEATURES["all"] | {"sensors": sensors, "rate": [0.6]})
    starts, code = np.array([[0.2, 0, 0.2, 0, 0], [0.8, 0.6, 0, 0, 0]]), METHODS[method].load()
    solved = code.solve(problem, effort=0.02)
    loaded = code.restore(problem, solved.to_arrays()) if sensors else solved
    assert solved.contains(starts).tolist() == loaded.contains(starts).tolist() == [True, False]
    for g in (0.6, 1.2):
        found = dc.simulate(
            problem, loaded.controller(starts[0]), starts[0], 500, uncertain={"g": g}
        )
        assert found.interval[1] >= 0.9


@pytest.mark.parametrize("seed", range(4))
def test_the_filter_is_the_textbooks(seed):
    rng = np.random.default_rng(seed)
    A, B, C, root = (rng.normal(size=size) / 2 for size in [(3, 3), (3, 1), (2, 3), (3, 3)])
    errors, first, Q = rng.uniform(0.1, 1, 2), rng.uniform(0, 1, 3), root @ root.T
    outputs = [" + ".join(f"({c})*x{i + 1}" for i, c in enumerate(row)) for row in C]
    sensors = {"outputs": outputs, "deviations": errors, "start_deviations": first}
    system, safe = dc.LinearSystem(A, B), box([-9] * 3, [9] * 3)
    noise = dc.Gaussian([0.1, 0, 0], Q)
    kalman = KalmanFilter(
        dc.Problem(system, box([-1], [1]), noise, safe, None, 5, 0.9, sensors=sensors)
    )
    x, P = rng.normal(size=3), np.diag(first**2)
    belief = kalman.first(x[None])
    for step in range(5):
        y, u = rng.normal(size=2), rng.uniform(-1, 1, 1)
        gain = P @ C.T @ np.linalg.inv(C @ P @ C.T + np.diag(errors**2))
        x, P = x + gain @ (y - C @ x), P - gain @ C @ P
        x, P = A @ x + B @ u + noise.mean, A @ P @ A.T + Q
        belief = kalman.predict(kalman.correct(belief, y[None]), u[None], step)
        assert belief[0] == pytest.approx([*x, *P[np.tril_indices(3)]])


def test_a_state_that_no_sensor_reveals_is_named(integrator):
    def measuring(output):
        sensors = {"outputs": [output], "deviations": [0.05]}
        return integrator(horizon=2, state_names=["place", "speed"], sensors=sensors)

    assert unrevealed(KalmanFilter(measuring("place"))) == []
    run = dc.compare(measuring("speed"), "estimator", effort=0.05)
    assert "cannot reveal place," in " ".join(str(run).split())


@pytest.mark.parametrize(
    "solve", [dc.solve_dp, dc.solve_minmax, dc.solve_lagrangian, dc.solve_plans]
)
def test_a_refusal_of_sensors_names_a_method_that_takes_them(plant, solve):
    with pytest.raises(dc.ProblemError, match=r"sensors.*; use the method estimator$"):
        solve(plant(**FEATURES["sensors"]))


def test_a_proofs_controller_is_checked_against_the_ends_of_the_range(scalar):
    from dpcompare._study.checking import check_proofs
    from dpcompare._study.combined_set import CombinedSet

    calm = scalar(deviation=0.02, horizon=2)
    windy = dataclasses.replace(
        calm, system=dc.LinearSystem([[1]], [[1, 1]]), uncertain={"w": (-0.3, 0.3)}
    )
    for solved, refuted in ((calm, 1), (windy, 0)):
        combined = CombinedSet(windy, {"lagrangian": dc.solve_lagrangian(solved)})
        assert check_proofs(combined, 0)["check"]["refuted"] == refuted


def test_the_filter_learns_a_wind_that_stays_near_one_end_of_its_range():
    problem = dc.Problem(
        system=dc.LinearSystem([[1, 0.1], [0, 1]], [[0, 0], [0.1, 0.1]]),
        inputs=dc.Polytope.box([-1], [1]),
        noise=dc.Gaussian([0, 0], np.diag([1e-8, 1e-6])),
        safe=dc.Polytope.box([-50, -5], [50, 5]),
        target=None,
        horizon=60,
        beta=0.9,
        uncertain={"wind": (-0.5, 0.5)},
        sensors={"outputs": ["x1"], "deviations": [0.01]},
    )
    kalman, rng = KalmanFilter(problem), np.random.default_rng(0)
    x, beliefs = np.zeros((200, 2)), kalman.first(np.zeros((200, 2)))
    for step in range(60):
        now = kalman.correct(beliefs, x[:, :1] + rng.normal(0, 0.01, (200, 1)))
        errors, beliefs = now[:, 1] - x[:, 1], kalman.predict(now, np.zeros((200, 1)), step)
        x = x @ problem.system.A.T + [0, 0.1 * 0.4] + rng.normal(0, [1e-4, 1e-3], (200, 2))
    assert abs(errors.mean()) < 0.01


def test_a_given_controllers_risk_is_that_of_the_worst_held_value():
    """One step of `x + u + wind`, with `u = 0` and noise of 0.1, must end under 1."""
    problem = dc.Problem(
        system=dc.LinearSystem([[1]], [[1, 1]]),
        inputs=dc.Polytope.box([-1], [1]),
        noise=dc.Gaussian([0], [[0.01]]),
        safe=dc.Polytope.box([-5], [1]),
        target=None,
        horizon=1,
        beta=0.8,
        uncertain={"wind": (-0.3, 0.3)},
    )
    run = dc.compare(problem, controller=lambda x, step: 0 * x, at=[[0.5], [0.8]])
    inside, outside = run.report["at"]
    assert inside["monte_carlo"] == pytest.approx(0.97725, abs=0.006)
    assert inside["risk"] == pytest.approx(0.02275, abs=0.006)
    assert (inside["answer"], outside["answer"]) == ("unknown", "no")
    assert outside["uncertain"] == {"wind": 0.3}
