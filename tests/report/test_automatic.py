"""The run that chooses for itself, checks itself, and settles states by simulation."""

import json
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

import dpcompare as dc
from dpcompare._methods.dp.rehearsal import rehearsed
from dpcompare._methods.table import METHODS
from dpcompare._study import automatic
from dpcompare._study.calibration import WITHDRAWN, Calibration, Calibrator, calibrate
from dpcompare._study.refinement import Budget, Refinement
from dpcompare._study.settling import settle
from dpcompare._study.trials import Trials

EDGE = 1.5 - 0.1 * ndtri(0.8)


def opaque(f):
    """A system given as a Python function, which no proof takes."""
    return dc.NonlinearSystem(f, 1, 1)


def outward(points, step):
    """The best controller of `line`: full input towards the target."""
    return -0.5 * np.sign(points)


def push_in(points, step):
    return np.clip(-points, -0.5, 0.5)


def words(run):
    return " ".join(str(run).split())


@pytest.fixture(scope="module")
def unproved(line):
    problem = replace(line, system=opaque(np.add))
    return dc.compare(problem, at=[[0], [EDGE - 0.04], [EDGE + 0.04], [2.5]])


def test_the_papers_example_is_settled_by_proofs_and_keeps_its_keys(integrator):
    run = dc.compare(integrator, at=[[0.8, 0], [0.5, -0.2], [0.9, 0.5]])
    report, answer = run.report, run.report["answer"]
    assert [row["answer"] for row in report["at"]] == ["yes", "yes", "no"]
    assert "simulation" not in [row["settled_by"] for row in report["at"]]
    assert report.keys() >= dc.compare(integrator, grid=20).report.keys()
    assert json.loads(json.dumps(report, allow_nan=False)) == report
    assert answer["share"] == pytest.approx(2.410 / 4, abs=0.004)
    assert answer["proved_share"] <= answer["share"] <= answer["proved_share_upper"]
    assert str(run).startswith("Answer: From 60.")


def test_with_no_proof_the_set_matches_the_closed_form(unproved):
    answer = unproved.report["answer"]
    assert answer["share"] == pytest.approx(EDGE / 2, abs=0.002)
    assert answer["ranges"] == [pytest.approx([-EDGE, EDGE], abs=0.003)]
    assert answer["refinement"]["settled"]
    assert answer["check"]["refuted"] == 0 < answer["check"]["runs"]
    assert unproved.contains([[EDGE - 0.005], [EDGE + 0.005]]).tolist() == [True, False]
    assert unproved.contains([0]) is True


def test_simulation_says_yes_but_never_no(unproved):
    rows = unproved.report["at"]
    assert [(row["answer"], row["settled_by"]) for row in rows] == [
        ("yes", "simulation"),
        ("yes", "simulation"),
        ("unknown", None),
        ("no", "safe"),
    ]
    assert rows[0]["confidence"] == 1 - 1e-6
    assert 0.8 ** rows[0]["trial"]["runs"] <= 1e-6
    assert rows[2]["trial"]["short"]
    assert "treat the state as outside" in words(unproved)


def test_a_state_just_short_of_beta_never_gets_a_yes(line):
    state = 1.5 - 0.1 * ndtri(0.799)
    rows = [{"state": [state], "answer": "unknown"} for _ in range(300)]
    settle(Trials(line, outward, np.random.default_rng(0)), rows, run_work=1e6, effort=1)
    assert {row["answer"] for row in rows} == {"unknown"}
    assert max(row["trial"]["runs"] for row in rows) > 250


def test_a_log_earns_no_yes_by_simulating_its_own_rows(line):
    draws = np.random.default_rng(0).normal(0, 0.1, (30, 1))
    problem = replace(line, system=opaque(np.add), noise=dc.Samples(draws), beta=0.999)
    run = dc.compare(problem, at=[[1.2]], effort=0.05)
    assert run.report["at"][0]["dp"] > 0.999 > ndtr(3.0)
    assert run.report["at"][0]["answer"] == "unknown"
    assert "logged noise" in words(run)


def test_a_proof_that_fails_its_own_check_is_passed_over(line, monkeypatch):
    def fail(*_, **__):
        raise dc.NumericalError("a plan did not hold up")

    monkeypatch.setattr("dpcompare._methods.inner.solve.solve_inner", fail)
    run = dc.compare(line)
    assert run.report["skipped"]["inner"] == "a plan did not hold up"
    assert run.contains([[EDGE - 0.01], [EDGE + 0.01]]).tolist() == [True, False]
    with pytest.raises(dc.NumericalError):
        dc.compare(line, "all")


def test_any_setting_by_hand_leaves_states_to_proofs(unproved):
    run = dc.compare(unproved.problem, grid=200, at=[0])
    assert run.report["at"][0]["answer"] == "unknown"
    assert "no simulation has checked" in words(run)
    assert run.contains([0])


def test_a_run_repeats_and_more_effort_refines_further(line, monkeypatch):
    problem = replace(line, system=opaque(np.add), noise=dc.Gaussian([0], [[1e-8]]))
    problem = replace(problem, target=dc.Polytope.box([-0.001], [0.001]))
    with_reserve = dc.compare(problem, effort=2e-4).report
    assert with_reserve["answer"]["share"] == pytest.approx(0.501 / 2, abs=0.005)
    monkeypatch.setattr(automatic, "WORK_IN_DOUBT", 0)
    first, again, more = (dc.compare(problem, effort=e).report for e in (2e-4, 2e-4, 1))
    assert first["answer"] == again["answer"]
    assert not first["answer"]["refinement"]["settled"]
    assert first["answer"]["share"] < 0.9 * more["answer"]["share"]
    assert more["answer"]["share"] == pytest.approx(0.501 / 2, abs=0.005)


def test_the_grid_is_refined_until_the_values_asked_for_stop_moving(line):
    # Only an input between the usual eleven hits the target from 0.25. The set is empty anyway.
    problem = replace(line, system=opaque(np.add), noise=dc.Gaussian([0], [[0.03**2]]))
    problem = replace(problem, target=dc.Polytope.box([-0.03], [0.03]))
    assert dc.solve_dp(problem).value([0.25]) < 0.3
    (row,) = dc.compare(problem, at=[0.25]).report["at"]
    assert row["dp"] == pytest.approx(2 * ndtr(1) - 1, abs=0.005)


def test_bounds_prove_a_nonlinear_answer_and_go_on_for_a_state_near_beta(line):
    system = dc.NonlinearSystem.from_expressions(["x"], ["u"], step=["x + sin(u)"])
    edge = EDGE - 0.5 + np.sin(0.5)
    run = dc.compare(replace(line, system=system), at=[[edge - 0.0007], [edge + 0.0007]])
    answer = run.report["answer"]
    assert answer["proved_share"] == pytest.approx(edge / 2, abs=0.002)
    assert answer["proved_share_upper"] == pytest.approx(edge / 2, abs=0.002)
    settled = [(row["answer"], row["settled_by"]) for row in run.report["at"]]
    assert settled == [("yes", "bounds"), ("no", "bounds")]
    assert "Not run, lagrangian, inner, outer: not for a problem with nonlinear" in words(run)


def test_a_gap_at_the_states_alone_needs_a_coarser_grid(line):
    here, everywhere = (dc.compare(line, at=[1.2], **{key: 1e-3}) for key in ("gap_at", "gap"))
    (row,) = here.report["at"]
    assert row["lower"] <= ndtr(3) <= row["upper"] <= row["lower"] + 1e-3
    assert here.bounds.grid < everywhere.bounds.grid
    with pytest.raises(dc.ProblemError, match="give them with at"):
        dc.compare(line, gap_at=0.01)


@pytest.mark.parametrize("helps", [True, False])
def test_a_rehearsal_is_used_only_if_simulation_bears_it_out(line, helps):
    states = np.random.default_rng(0).uniform(-2, 2, (4000, 1))
    truth, is_odd = (1.5 - np.abs(states[:, 0])) / 0.1, np.arange(4000) % 5 == 0
    scores = np.where(is_odd & helps, np.maximum(truth, 5), truth)

    def rehearse(points, scores):
        return (1.5 - np.abs(points[:, 0])) / 0.1 if helps else scores - 100 * (points[:, 0] > 1)

    trials = Trials(line, push_in, np.random.default_rng(0))
    found = calibrate(trials, states, scores, scores >= ndtri(0.8), 0, 1e6, rehearse)
    assert found.is_rehearsed == helps
    assert found.level == (pytest.approx(ndtri(0.8)) if helps else None)


def test_a_rehearsal_sees_a_wall_between_the_nodes(line):
    problem = replace(line, system=dc.LinearSystem([[1]], [[0]], [0.3]), horizon=3)
    wall = dc.Polytope.box([0.5999], [0.6001])
    problem = replace(problem, noise=dc.Gaussian([0], [[1e-12]]), avoid=[wall])
    dp, points = dc.solve_dp(problem, grid=37), np.array([[0.0], [-0.02]])
    assert dp.contains(points).all()
    assert (rehearsed(dp, points, np.full(2, 5.0)) > 0).tolist() == [False, True]


@pytest.mark.parametrize("bias", [-0.15, 0, 0.15])
def test_simulation_moves_a_misplaced_edge_either_way(line, bias):
    states = np.linspace(-2, 2, 4001)[:, None]
    scores, trials = -np.abs(states[:, 0]), Trials(line, push_in, np.random.default_rng(0))
    found = Calibrator(trials, states, scores, 0, 1e6).calibrate((scores >= -EDGE - bias).sum())
    if bias:
        assert -found.level == pytest.approx(EDGE, abs=0.02)
        assert found.check["shift"] == pytest.approx(-bias / (EDGE + max(bias, 0)), abs=0.02)
    else:
        assert found.level is None
    assert found.check["missed"] == 0


def test_good_states_that_rank_below_bad_ones_are_counted(line):
    states = np.linspace(-2, 2, 4001)[:, None]
    scores = np.where(np.abs(states[:, 0]) < EDGE / 2, -9, -np.abs(states[:, 0]))
    trials = Trials(line, push_in, np.random.default_rng(0))
    # So many bad states rank between the two that no level reaches the good ones.
    found = Calibrator(trials, states, scores, 0, 1e6).calibrate((scores >= -EDGE).sum())
    assert found.check["missed"] == pytest.approx(0.5, abs=0.05)


def test_the_answer_says_when_its_set_is_too_small(line, unproved, monkeypatch):
    assert "too small" not in words(unproved)
    found = Calibration(None, {"states": 1, "runs": 1, "refuted": 0.0, "shift": 0, "missed": 0.4})
    monkeypatch.setattr(Calibrator, "calibrate", lambda *_: found)
    run = dc.compare(replace(line, system=opaque(np.add)), effort=0.1)
    assert "The set is too small: it lacks about 40% of the states" in words(run)


@pytest.mark.parametrize(("reserve", "rounds"), [(0, 1), (1e8, 2)])
def test_a_set_in_doubt_draws_on_the_reserve(line, reserve, rounds):
    solve, budget = partial(dc.solve_dp, line), Budget(1e8, 1e9, 1.0, reserve)
    refinement = Refinement(line, METHODS["dp"], solve, budget, np.empty((0, 1)))
    refinement.start()
    refinement._left, refinement.moved = 0.0, 0.01
    assert not refinement.refine()
    refinement.moved = 0.1
    refinement.refine()
    assert refinement.rounds == rounds


def test_an_estimate_that_is_wrong_all_over_is_withdrawn(line):
    states = np.random.default_rng(0).uniform(-2, 2, (4000, 1))
    trials = Trials(line, push_in, np.random.default_rng(0))
    found = Calibrator(trials, states, np.zeros(4000), 0, 1e6).calibrate(4000)
    assert (found.level, found.check["shift"]) == (WITHDRAWN, -1)


def test_a_wall_thinner_than_any_cell_is_not_claimed():
    problem = dc.Problem(
        system=dc.LinearSystem(np.eye(2), [[1], [0]], [0, 0.2]),
        inputs=dc.Polytope.box([-0.1], [0.1]),
        noise=dc.Gaussian([0, 0], np.diag([0.05, 0.0002]) ** 2),
        safe=dc.Polytope.box([-1, -1], [1, 1]),
        target=dc.Polytope.box([-1, 0.5], [1, 1]),
        avoid=[dc.Polytope.box([-2, 0.1994], [2, 0.2006])],
        horizon=3,
        beta=0.8,
    )
    run = dc.compare(problem, at=[[0, 0], [0, 0.05]], effort=0.2)
    assert [row["answer"] == "yes" for row in run.report["at"]] == [False, True]
    assert run.contains([[0, 0], [0, 0.05]]).tolist() == [False, True]


def test_proofs_overrule_an_estimate(integrator):
    run = dc.compare(integrator, "dp,inner,outer", grid=3, inputs=3, scheme="fast")
    points = np.random.default_rng(0).uniform(-1, 1, (2000, 2))
    inner, outer = (each.region.contains(points) for each in (run.inner, run.outer))
    assert (inner & ~run.dp.contains(points)).any()
    assert (run.contains(points) >= inner).all()
    assert (run.contains(points) <= outer).all()


def test_the_controller_is_a_proofs_unless_another_is_clearly_better(integrator):
    run, start = dc.compare(integrator, "dp,inner", grid=82, inputs=1), [0.5, 0.3]
    assert dc.simulate(integrator, run.dp.policy, start).estimate < 0.8
    assert dc.simulate(integrator, run.controller(start), start).estimate > 0.83
    assert run.controller([0.9, 0.9]) == run.dp.policy
    with pytest.raises(dc.ProblemError, match=r"\(outer\) has a controller"):
        dc.compare(integrator, "outer").controller(start)


def test_many_states_get_proofs_and_no_grid():
    box, eye = dc.Polytope.box([-1] * 7, [1] * 7), np.eye(7)
    noise = dc.Gaussian(np.zeros(7), np.diag([0.01] + [0] * 6))
    system = dc.LinearSystem(eye, np.zeros(7))
    run = dc.compare(dc.Problem(system, dc.Polytope.box([0], [1]), noise, box, box, 1, 0.8))
    assert run.dp is None
    assert "add nothing to the proofs" in run.report["skipped"]["dp"]
    assert run.report["answer"]["share"] == pytest.approx(1 - 0.1 * ndtri(0.8), abs=0.01)
    assert run.report["answer"]["check"]["refuted"] == 0
    assert "Every state of this set is proved" in words(run)


def test_a_saved_run_keeps_its_account(line, tmp_path, monkeypatch):
    moved = Calibration(2.0, {"states": 1, "runs": 1, "refuted": 0.0, "shift": -0.01})
    monkeypatch.setattr(Calibrator, "calibrate", lambda *_: moved)
    system = opaque(np.add)
    run = dc.compare(replace(line, system=system), at=[[1.35]], effort=0.1)
    loaded = dc.load_run(run.save(tmp_path), system=system)
    points = [[1.29], [1.31], [1.35], [1.36]]  # The z-score is 2 at 1.3, and 1.35 has a yes.
    for each in (run, loaded):
        assert each.contains(points).tolist() == [True, False, True, False]
    assert (tmp_path / "at.csv").read_text().splitlines()[0].endswith("trial_runs,trial_short")
    assert dc.simulate(line, loaded.controller([1.35]), [1.35]).estimate > 0.9
