"""Saved runs of the first release open whole, and answer as they did then."""

from pathlib import Path

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

import dpcompare as dc
from dpcompare._io.runs.format1 import read_solutions

FOLDER = Path(__file__).with_name("format1")
NAMES = ["first_hit", "correlated", "logged", "expressions", "lean", "direct"]


@pytest.fixture(scope="module")
def first():
    return dc.load_run(Path(__file__).with_name("format_1.npz"))


def test_a_run_of_format_1_still_loads_and_gives_the_answers_in_its_report(first):
    assert first.report["format"] == 1
    assert first.lagrangian.region.volume == pytest.approx(2.110496, abs=1e-5)
    assert "DP level set" in str(first)
    assert len(first.report["at"]) == 4
    for row in first.report["at"]:
        state = row["state"]
        assert first.dp.value(state) == pytest.approx(row["dp"], abs=1e-6)
        assert first.bounds.lower(state) == pytest.approx(row["lower"], abs=1e-6)
        assert first.bounds.upper(state) == pytest.approx(row["upper"], abs=1e-6)
        assert first.minmax.contains(state) == row["minmax"]
    for solution in (first.dp, first.bounds, first.lagrangian):
        assert solution.policy([0.9, 0.3], 1) == pytest.approx([-0.1])  # Brake before the wall.


def test_its_inner_and_outer_sets_are_those_that_its_report_describes(first):
    for name in ("inner", "outer"):
        region = getattr(first, name).region
        assert region.volume == pytest.approx(first.report[name]["volume"], rel=1e-4)
        for row in first.report["at"]:
            assert region.contains(row["state"]) == row[name]
    edge = first.inner.region.support_point([1, 1]) * (1 - 1e-6)
    trial = dc.simulate(first.problem, first.inner.controller(edge), edge, runs=4000)
    assert first.problem.beta < trial.interval[1] < first.problem.beta + 0.05


def margins(minmax, points, inputs, step):
    """How deep in the next set each input lands."""
    grid, system = minmax._grids[step + 1], minmax.problem.system_at(step)
    stored = grid.in_state_order(minmax._eroded[step + 1])
    if system.affine is None:
        points = np.clip(points, *minmax.problem.safe_set(step).bounds)
    read = RegularGridInterpolator(grid.ticks, stored, bounds_error=False, fill_value=0)
    return read(system.step(points, inputs))


@pytest.mark.parametrize("name", NAMES)
def test_each_kind_of_run_answers_as_it_did(name):
    run = dc.load_run(FOLDER / f"{name}.npz")
    with np.load(FOLDER / "answers.npz") as stored:
        points = stored["points"]
        answers = {key: stored[key] for key in stored if key.startswith(f"{name}/")}
    assert len(answers) >= 3
    for key, then in answers.items():
        _, method, question = key.split("/")
        solution = getattr(run, method)
        assert solution.note == run.report[method]["note"] or method in ("dp", "inner", "outer")
        if key.endswith("dp/policy"):  # Where inputs are worth the same, rounding chose then.
            for step, inputs in enumerate(then):
                kept = solution.filter(points, inputs, step, slack=1e-8)
                np.testing.assert_allclose(kept, inputs, atol=1e-7, err_msg=key)
                assert (solution.filter(points, -inputs, step, slack=1e-8) != -inputs).any()
            continue
        if key.endswith("minmax/policy"):
            for step, inputs in enumerate(then):
                now = margins(solution, points, solution.policy(points, step), step)
                np.testing.assert_allclose(now, margins(solution, points, inputs, step), atol=1e-9)
            continue
        if question == "policy":
            now = [solution.policy(points, step) for step in range(len(then))]
        elif question == "values":
            now = solution.values(0)
        else:
            now = getattr(getattr(solution, "region", solution), question)(points)
        np.testing.assert_allclose(now, then, atol=1e-7, err_msg=key)


@pytest.mark.parametrize("name", ["long", "correlated"])
def test_sets_that_are_solved_again_have_the_edges_and_controllers_that_they_had(name):
    run, angles = dc.load_run(FOLDER / f"{name}.npz"), np.linspace(0.1, 6.1, 16)
    with np.load(FOLDER / "sets.npz") as stored:
        then = {key.removeprefix(f"{name}/"): stored[key] for key in stored}
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    for method in ("inner", "outer"):
        reach = getattr(run, method).region.support(directions)
        np.testing.assert_allclose(reach, then[f"{method}/support"], atol=1e-5, err_msg=method)
    corners = run.inner.region.support_point(directions)
    for start, inputs in zip(then["starts"], then["inputs"], strict=True):
        policy = run.inner.controller(start)
        np.testing.assert_allclose(
            [policy(corners, k) for k in range(len(inputs))], inputs, atol=1e-4
        )
    if name == "long":  # Today's set is another, so this run does tell the two apart.
        today = dc.solve_inner(run.problem).region.support(directions)
        assert np.abs(today - then["inner/support"]).max() > 1e-3


def test_bounds_of_format_1_can_be_saved_again(first, tmp_path):
    states = [row["state"] for row in first.report["at"]]
    again = dc.load_run(first.save(tmp_path))
    assert again.bounds.upper(states).tolist() == first.bounds.upper(states).tolist()


def test_algorithm_1s_set_stays_the_inner_set_where_the_report_says_so(first):
    note = "Algorithm 1's set is larger here than that of any linear feedback tried."
    inner = read_solutions(first.problem, {"inner": {"note": note}}, {})["inner"]
    saved = type(inner).from_arrays(first.problem, inner.to_arrays())
    for solution in (inner, saved):
        assert solution.note == note
        assert solution.region.volume == pytest.approx(first.report["lagrangian"]["volume"])
        assert solution.controller([0, 0])([0.9, 0.3], 1) == pytest.approx([-0.1])
