import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

import dpcompare as dc
from dpcompare._report.text import readable
from dpcompare._study.combined_set import CombinedSet
from dpcompare._study.raster import sample
from dpcompare._study.section import Section
from dpcompare._study.states import answer


def test_the_default_is_the_papers_comparison(double_integrator):
    run = dc.compare(double_integrator, grid=82)
    report = run.report
    assert report["format"] == 1
    assert report["dp"]["volume"] == pytest.approx(2.410, abs=0.02)
    assert report["lagrangian"]["volume"] == pytest.approx(0.044678, abs=1e-5)
    assert report["lagrangian"]["share"] == pytest.approx(0.0185, abs=3e-4)
    assert report["containment"]["verdict"] == "holds"
    assert report["containment"]["against"] == "dp"
    assert run.dp.value([0.8, 0]) == pytest.approx(0.9031, abs=5e-3)
    assert (run.minmax, run.bounds, run.inner, run.outer) == (None,) * 4
    assert not {"minmax", "bounds", "inner", "outer"} & set(report)
    for words in ("0.04468", "1.9%", "holds", "β = 0.8", "grid 82×82"):
        assert words in str(run)


def test_every_method_is_in_one_table_and_the_bounds_judge(everything):
    report = everything.report
    assert json.loads(json.dumps(report, allow_nan=False)) == report
    truth = 3.160
    assert report["lagrangian"]["volume"] < report["inner"]["volume"] < truth
    assert report["bounds"]["volume"] < truth < report["bounds"]["volume_upper"]
    assert report["outer"]["share"] > 1 == report["dp"]["share"]
    assert report["containment"]["against"] == "bounds"
    assert report["inner"]["containment"]["region"] == "inner"
    table = next(p for p in str(everything).split("\n\n") if p.startswith("Method")).splitlines()
    assert [row.split("  ")[0] for row in table[1:]] == [
        "DP level set",
        "Algorithm 1",
        "Min-max DP",
        "Proved lower bound",
        "Proved upper bound",
        "Inner set",
        "Outer set",
        "Planned set",
    ]


def test_answers_agree_with_a_closed_form(line):
    edge = 1.5 - 0.1 * ndtri(0.8)
    states = np.linspace(-2.2, 2.2, 221)
    rows = dc.compare(line, "all", at=states[:, None]).report["at"]
    answers = np.array([row["answer"] for row in rows])
    assert set(answers[np.abs(states) < edge - 0.02]) == {"yes"}
    assert set(answers[np.abs(states) > edge + 0.02]) == {"no"}
    assert "yes" not in answers[np.abs(states) > edge]
    assert "no" not in answers[np.abs(states) < edge]
    assert {row["settled_by"] for row in rows if abs(row["state"][0]) > 2.001} == {"safe"}


@pytest.mark.parametrize(
    ("methods", "state", "expected"),
    [
        ("dp,minmax", 0.0, ("unknown", None)),
        ("dp,minmax", 1.9, ("unknown", None)),
        ("dp,lagrangian", 0.0, ("yes", "lagrangian")),
        ("dp,lagrangian", 1.9, ("unknown", None)),
        ("inner", 1.4, ("yes", "inner")),
        ("inner", 1.9, ("unknown", None)),
        ("outer", 0.0, ("unknown", None)),
        ("outer", 1.9, ("no", "outer")),
        ("bounds", 0.0, ("yes", "bounds")),
        ("bounds", 1.9, ("no", "bounds")),
    ],
)
def test_only_a_proof_settles_a_state(line, methods, state, expected):
    (row,) = dc.compare(line, methods, at=[state]).report["at"]
    assert (row["answer"], row["settled_by"]) == expected


def test_the_problems_own_sets_settle_a_state(line):
    problem = replace(line, objective="first_hit", avoid=[dc.Polytope.box([0.5], [0.6])])
    rows = dc.compare(problem, "dp", at=[[0], [0.55], [2.5]]).report["at"]
    assert [(row["answer"], row["settled_by"]) for row in rows] == [
        ("yes", "target"),
        ("no", "avoid"),
        ("no", "safe"),
    ]


def test_proofs_that_disagree_never_read_as_yes(line):
    elsewhere = replace(line, target=dc.Polytope.box([1], [2]))
    solutions = {"lagrangian": dc.solve_lagrangian(line), "outer": dc.solve_outer(elsewhere)}
    (row,) = answer(CombinedSet(line, solutions), np.array([[-0.5]]))
    assert (row["answer"], row["conflict"]) == ("unknown", ["lagrangian", "outer"])


def test_trials_match_the_closed_form_and_follow_the_seed(line):
    def trials(seed):
        run = dc.compare(line, "dp,inner", at=[[1.4], [1.5]], runs=4000, seed=seed)
        return [row["simulation"] for row in run.report["at"]]

    inside, outside = first = trials(1)
    assert inside["dp"]["interval"][0] < ndtr(1.0) < inside["dp"]["interval"][1]
    assert outside["dp"]["interval"][0] < 0.5 < outside["dp"]["interval"][1]
    assert inside["inner"]["interval"][1] > 0.8
    assert "inner" not in outside
    assert trials(1) == first != trials(2)


def test_a_default_method_that_does_not_apply_is_passed_over_with_its_reason(line):
    problem = replace(line, system=dc.NonlinearSystem(lambda x, u: x + u, 1, 1))
    run = dc.compare(problem)
    assert run.lagrangian is None
    assert "containment" not in run.report
    assert "linear" in run.report["skipped"]["lagrangian"]
    assert "Not run" not in str(run)
    assert "Not run, lagrangian" in readable(run.report, run._result.methods, verbose=True)
    with pytest.raises(dc.ProblemError, match="linear"):
        dc.compare(problem, "dp,lagrangian")


def test_a_limit_is_an_error_only_if_the_method_was_asked_for_or_none_ran(
    double_integrator, monkeypatch
):
    with pytest.raises(dc.LimitError, match="grid"):
        dc.compare(double_integrator, grid=10**6)
    assert "lagrangian" in dc.compare(double_integrator, max_facets=3).report["skipped"]

    def refuse(*_, **__):
        raise dc.LimitError("too large")

    monkeypatch.setattr("dpcompare._methods.dp.solve.solve_dp", refuse)
    assert dc.compare(double_integrator, keep=False).report["skipped"] == {"dp": "too large"}
    with pytest.raises(dc.LimitError, match=r"no method could run\. dp: too large\. lagrangian"):
        dc.compare(double_integrator, keep=False, max_facets=3)


def test_compiling_is_not_counted_as_solving(line, monkeypatch):
    from numba.core.compiler_lock import global_compiler_lock

    solution, clock = dc.solve_dp(line), [0.0]

    def solve(*_, **__):
        clock[0] += 1
        with global_compiler_lock:
            clock[0] += 30
        return solution

    monkeypatch.setattr("dpcompare._methods.dp.solve.solve_dp", solve)
    monkeypatch.setattr("dpcompare._study.runner.perf_counter", lambda: clock[0])
    monkeypatch.setattr("numba.core.event.timer", lambda: clock[0])
    run = dc.compare(line, "dp")
    assert (run.report["dp"]["seconds"], run.report["dp"]["compile_seconds"]) == (1, 30)
    assert "leave out 30.00 s to compile" in str(run)


def test_empty_and_unbounded_sets_stay_strict_json(line):
    empty = dc.compare(replace(line, target=dc.Polytope.box([0], [0.01])))
    assert empty.report["lagrangian"]["empty"]
    assert empty.report["lagrangian"]["share"] is None
    assert empty.report["containment"]["verdict"] == "empty"
    ray = dc.Polytope.box([0], [np.inf])
    unbounded = dc.compare(replace(line, safe=ray, target=ray), "lagrangian")
    assert unbounded.report["lagrangian"]["volume"] is None
    assert "unbounded" in str(unbounded)
    for run in (empty, unbounded):
        assert json.loads(json.dumps(run.report, allow_nan=False)) == run.report


def test_an_estimate_that_a_proof_contradicts_is_remarked_on(double_integrator):
    assert dc.compare(double_integrator, "dp,inner", grid=82).report["notes"] == []
    no_control = dc.compare(double_integrator, "dp,inner", grid=82, inputs=1)
    assert "smaller than a proved inner set" in no_control.report["notes"][0]


def test_notes_on_samples_and_first_hit(line):
    draws = np.random.default_rng(0).normal(0, 0.1, (2000, 1))
    problem = replace(line, noise=dc.Samples(draws, confidence=0.95), objective="first_hit")
    text = " ".join(str(dc.compare(problem, at=[1.1])).split())
    for words in (
        "2,000 logged samples",
        "yes from Algorithm 1 holds with confidence 0.95",
        "terminal",
    ):
        assert words in text


@pytest.mark.parametrize(
    ("section", "axes", "through", "area"),
    [
        (None, [0, 1], [None, None, 4.5], 8),
        ({"up": 7}, [0, 1], [None, None, 7], 0),
        ({"EAST": 0.5}, [1, 2], [0.5, None, None], 12),
        ({1: 0}, [0, 2], [None, 0, None], 6),
        ({"x3": None, "0": None}, [2, 0], [None, 0, None], 6),
        ({0: 0, 1: 0}, [2], [0, 0, None], 3),
    ],
)
def test_sections(cube, section, axes, through, area):
    report = dc.compare(cube, grid=24, section=section).report
    assert report["section"] == {"axes": axes, "through": through}
    assert report["lagrangian"]["volume"] == pytest.approx(24)
    assert report["lagrangian"]["section_area"] == pytest.approx(area)
    assert report["dp"]["section_area"] == pytest.approx(area, rel=0.1)


def test_in_many_dimensions_only_the_section_is_measured(cube):
    box = dc.Polytope.box([-1] * 12, [1] * 12)
    system = dc.LinearSystem(np.eye(12), np.zeros(12))
    noise = dc.Gaussian(np.zeros(12), np.diag([0.01] + [0] * 11))
    problem = dc.Problem(system, cube.inputs, noise, box, box, horizon=1, beta=0.8)
    run = dc.compare(problem, "inner,outer")
    for name in ("inner", "outer"):
        assert run.report[name]["volume"] is None
        assert run.report[name]["section_area"] == pytest.approx(4 - 0.4 * ndtri(0.8), rel=0.01)
    assert "all other states at 0" in str(run)
    assert "Volume" not in str(run)


@pytest.mark.parametrize(("radius", "area"), [(0.9, 0.81 * np.pi), (0.03, 9e-4 * np.pi), (2, 4)])
def test_a_raster_measures_a_disc_from_few_points(radius, area):
    asked = []

    def disc(points):
        asked.append(len(points))
        return (np.hypot(*(points[:, :2] - 0.05).T) < radius) & (np.abs(points) <= 1).all(axis=1)

    raster = sample(disc, 0.5, (-np.ones(3), np.ones(3)), Section((0, 1), {2: 0.0}))
    assert raster.area == pytest.approx(area, rel=1e-3)
    assert sum(asked) < raster.values.size / 5


def test_progress_rises_to_one(double_integrator):
    shares = []
    dc.compare(double_integrator, at=[0, 0], runs=10, progress=shares.append)
    assert shares == sorted(shares)
    assert (shares[0], shares[-1]) == (0, 1)
    assert len(set(shares)) > 3


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"methods": "lagrange"}, "did you mean lagrangian"),
        ({"methods": []}, "methods is empty"),
        ({"methods": 3}, "methods is 3"),
        ({"methods": "dp", "gap": 0.1}, "add bounds"),
        ({"gap": 2}, "gap is 2"),
        ({"scheme": "slow"}, "scheme is 'slow'"),
        ({"grid": 2.5}, "grid is 2.5"),
        ({"at": [1, 2]}, "at has shape"),
        ({"at": [0, 0, np.nan]}, "at contains NaN"),
        ({"runs": 10}, "states to start from"),
        ({"runs": 10, "at": [0, 0, 0], "keep": False}, "every step"),
        ({"runs": 10, "at": [0, 0, 0], "methods": "outer"}, "controller"),
        ({"section": {"down": 0}}, "the axes are east, north, up"),
        ({"section": {3: 0}}, "0 to 2"),
        ({"section": {"up": 0, 2: 1}}, "twice"),
        ({"section": {0: 0, 1: 0, 2: 0}}, "fixes every axis"),
        ({"section": dict.fromkeys(range(3))}, "only two"),
        ({"section": {2: np.inf}}, "finite"),
        ({"section": [0, 1]}, "must map"),
    ],
)
def test_bad_options_are_named(cube, options, words):
    with pytest.raises(dc.ProblemError, match=words):
        dc.compare(cube, **options)


def test_a_name_is_not_a_problem():
    with pytest.raises(dc.ProblemError, match=r"dpcompare\.load"):
        dc.compare("double_integrator")
