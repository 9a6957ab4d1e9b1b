"""The docs' table of which method takes which feature is true, of the code's lists and its acts."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import dpcompare as dc
from dpcompare._methods.table import METHODS
from dpcompare._model.features import FEATURES
from dpcompare._sweeps.cases import Case, Job, solve_case

PAGE = Path(__file__).parents[1] / "docs" / "methods.md"


def interval(low, high):
    return dc.Polytope.box([low], [high])


def expressions(**dynamics):
    return dc.NonlinearSystem.from_expressions(["x"], ["u"], **dynamics)


def examples():
    """For each feature, the fields that give it to a plain problem of one state."""
    scaled, gain = expressions(step=["x + g*u"], constants={"g": 0.1}), {"g": (0.05, 0.1)}
    sensors = {"outputs": ["x1"], "deviations": [0.05]}
    return {
        "formulas": {"system": expressions(step=["sin(x) + u"])},
        "flow": {"system": expressions(flow=["u - sin(x)"], sample_time=0.1)},
        "function": {"system": dc.NonlinearSystem(lambda x, u: np.sin(x) + u, 1, 1)},
        "offset": {"system": dc.LinearSystem([[1]], [[1]], [0.1])},
        "time_varying": {"safe": [interval(-1, 1), interval(-0.9, 0.9)]},
        "periodic": {"periodic": ["x1"]},
        "no_input": {"system": dc.LinearSystem([[0.5]]), "inputs": None},
        "finite_inputs": {"inputs": dc.FiniteInputs([-0.1, 0.1])},
        "curved_inputs": {"inputs": dc.Inequalities("u1^2 <= 0.01", 1)},
        "other_noise": {"noise": dc.Samples(np.random.default_rng(0).normal(0, 0.1, (500, 1)))},
        "varying_noise": {"noise": dc.VaryingGaussian([0], ["0.1 + 0.1*abs(x1)"])},
        "obstacles": {"avoid": [interval(0.7, 0.8)]},
        "timed_obstacles": {"avoid": [dc.Obstacle(interval(0.7, 0.8), (1, 1))]},
        "curved_sets": {"target": dc.Inequalities("x1^2 <= 0.5", 1)},
        "union_target": {"target": [interval(-1, -0.1), interval(0.1, 1)]},
        "no_target": {"target": None},
        "first_hit": {"objective": "first_hit", "target": interval(0, 1)},
        "no_deadline": {"objective": "first_hit", "target": interval(0, 1), "horizon": np.inf},
        "for_ever": {"target": None, "horizon": np.inf},
        "task": {"target": None, "task": "F a", "regions": {"a": interval(0, 1)}},
        "law": {"controller": {"law": ["-x1"]}},
        "controller": {"controller": {"law": ["-x1 - total"], "memory": {"total": "total + x1"}}},
        "added_uncertain": {"system": dc.LinearSystem([[1]], [[1, 1]]), "uncertain": gain},
        "uncertain": {"system": scaled, "uncertain": gain},
        "discrete_draws": {"system": scaled, "random": {"g": stats.bernoulli(0.9)}},
        "continuous_draws": {"system": scaled, "random": {"g": stats.norm(1, 0.2)}},
        "delay": {"delay": 1},
        "rate": {"rate": [0.05]},
        "sensors": {"sensors": sensors},
        "start_error": {"sensors": sensors | {"start_deviations": [0.05]}},
    }


def table():
    """The table, as the page must have it."""
    rows = [["A problem with", *(f"`{name}`" for name in METHODS)], ["---"] * (len(METHODS) + 1)]
    for key, words in FEATURES.items():
        rows.append([words, *("yes" if key in each.takes else "no" for each in METHODS.values())])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def test_the_page_has_the_table():
    assert table() in PAGE.read_text(encoding="utf-8"), f"docs/methods.md needs:\n{table()}"


@pytest.mark.parametrize("feature", FEATURES)
def test_each_method_runs_or_refuses_by_name_as_listed(scalar, feature, tmp_path, monkeypatch):
    problem = scalar(**{"horizon": 2} | examples()[feature])
    assert feature in problem.features
    has_grid = problem.features <= METHODS["dp"].takes
    grid = {"grid": 24, "inputs": 3} if has_grid else {}
    run = dc.compare(problem, "all", at=[[0.3], [5]], **grid)
    for name, method in METHODS.items():
        lacking = [FEATURES[key] for key in problem.features - method.takes]
        if name == "monte_carlo" and not (lacking or problem.given or feature == "no_input"):
            lacking = ["inputs that are still to be chosen"]
        if name == "estimator" and not (lacking or problem.sensors):
            lacking = ["a problem with sensors"]
        assert (name in run.report) == (not lacking), run.report["skipped"].get(name)
        assert all(words in run.report["skipped"][name] for words in lacking)

    monkeypatch.setattr("dpcompare._io.runs.archive.write_exports", lambda *_: None)
    given = {"system": problem.system} if feature == "function" else {}
    loaded, points = dc.load_run(run.save(tmp_path), **given), np.linspace(-1, 1, 21)[:, None]
    assert str(loaded) == str(run)
    assert (loaded.contains(points) == run.contains(points)).all()
    if feature != "for_ever":
        rates = [dc.simulate(e.problem, e.controller([-0.1]), [-0.1], 50) for e in (run, loaded)]
        np.testing.assert_array_equal(*(each.trajectories for each in rates))
    if has_grid and feature != "function":
        case = Case(problem.beta, problem.horizon, None, (24,))
        outcome = solve_case(Job.of(problem, ["dp"], 3, 1), case)
        assert outcome.results.get("dp_volume") == run.report["dp"]["volume"], outcome.error
