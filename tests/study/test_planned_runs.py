"""Runs that make plans: when they do, what their set is, and what they say of a state."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import dpcompare as dc
from dpcompare._io.problems.write import problem_to_document
from dpcompare._study.combined_set import CombinedSet

box = dc.Polytope.box


def words(run):
    return " ".join(str(run).split())


def test_a_yes_takes_fresh_runs_and_a_missing_plan_is_never_a_no(line):
    edge = 1.5 - 0.1 * stats.norm.ppf(0.8)
    run = dc.compare(line, "plans", at=[[0], [1.35], [edge], [1.9], [3]])
    deep, near, on_edge, far, unsafe = run.report["at"]
    for row in deep, near:
        assert (row["answer"], row["settled_by"]) == ("yes", "simulation")
        trial = row["trial"]
        assert stats.binom.sf(trial["successes"] - 1, trial["runs"], 0.8) < 1e-6
    assert near["risk"] == pytest.approx(stats.norm.sf(1.5), abs=0.006)
    assert [row["answer"] for row in (on_edge, far, unsafe)] == ["unknown", "unknown", "no"]
    assert "a better controller may exist" in words(run)
    assert "treat the state as outside" not in words(run)


def test_the_word_of_the_planner_earns_no_yes(line, monkeypatch):
    monkeypatch.setattr("dpcompare._simulation.trials.Tally.exceeds", lambda self, _: self.runs > 0)
    plans = dc.solve_plans(line)
    assert plans.contains([1.45])  # Its best probability is 0.69.
    monkeypatch.undo()
    monkeypatch.setattr("dpcompare._study.runner.MethodRunner.solve", lambda *_: plans)
    run = dc.compare(line, "plans", at=[1.45])
    assert run.report["at"][0]["answer"] == "unknown"
    assert not run.contains([1.45])


def test_the_share_is_within_its_error_of_the_truth(line):
    run = dc.compare(line, "plans", effort=0.001)
    answer, true = run.report["answer"], (3 - 0.2 * stats.norm.ppf(0.8)) / 4
    binomial = (true * (1 - true) / answer["states_sampled"]) ** 0.5
    assert answer["share_error"] == pytest.approx(binomial, rel=0.1)
    assert answer["share"] == pytest.approx(true, abs=2 * binomial)
    assert f"(± {2 * answer['share_error']:.1%})" in words(run)


def test_a_fine_grid_needs_no_plans():
    run = dc.compare(replace(dc.load("pendulum"), horizon=5), effort=0.2)
    assert run.plans is None
    assert run.report["skipped"]["plans"] == "the grid is fine enough"


def test_beside_a_coarse_grid_the_set_is_the_union(beside_a_grid):
    run = beside_a_grid
    assert run.report["answer"]["basis"] == ["dp", "plans"]
    assert "The DP's grid is coarse" in words(run)
    states = np.random.default_rng(0).uniform(*run.problem.safe.bounds, (300, 4))
    assert run.contains(states)[run.plans.contains(states)].all()

    # With no attempt to make, the planner finds nothing, and the grid's part shows by itself.
    idle = type(run.plans).from_arrays(
        run.problem, run.plans.to_arrays() | {"attempts": np.empty(0)}
    )
    combined = CombinedSet.of(run._result)
    gridded = replace(combined, solutions={**combined.solutions, "plans": idle}).contains(states)
    assert gridded.any()
    assert not idle.contains(states).any()
    assert (run.contains(states) == gridded | run.plans.contains(states)).all()
    for start in states[run.contains(states)][:5]:
        assert dc.simulate(run.problem, run.controller(start), start, 500).interval[1] > 0.9


def test_past_any_grid_the_plans_are_the_answer(many_states):
    run = many_states
    assert run.report["answer"]["basis"] == ["plans"]
    assert [row["answer"] for row in run.report["at"]] == ["yes", "unknown"]
    error = run.report["answer"]["share_error"]
    assert run.report["answer"]["share"] == pytest.approx(0.6, abs=3 * error)


def test_the_default_section_shows_an_edge(many_states, command, tmp_path):
    assert many_states.report["section"]["axes"] == [0, 4]
    assert many_states.report["plans"]["section_area"] == pytest.approx(2 * 1.2, rel=0.06)
    path = tmp_path / "nine.json"
    path.write_text(json.dumps(problem_to_document(many_states.problem)))
    for flags, axes in ([], [0, 4]), (["--section", "x3=0"], [0, 1]):
        _, printed, _ = command(path, "--effort", 0.05, "--json", *flags)
        assert json.loads(printed)["section"]["axes"] == axes
