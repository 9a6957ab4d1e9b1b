"""The run that chooses for itself, checks itself, and settles states by simulation."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

import dpcompare as dc
from dpcompare._checks.audit import WITHDRAWN, Audit, Auditor
from dpcompare._methods.dp import cost
from dpcompare._methods.dp.nominal_rollout import least_scores
from dpcompare._study import automatic, refinement

EDGE = 1.5 - 0.1 * ndtri(0.8)


def opaque(f):
    """A system given as a Python function, which no proof takes."""
    return dc.NonlinearSystem(f, 1, 1)


def words(run):
    return " ".join(str(run).split())


@pytest.fixture(scope="module")
def unproved(line):
    problem = replace(line, system=opaque(np.add))
    return dc.compare(problem, at=[[0], [EDGE - 0.04], [EDGE + 0.04], [2.5]])


def test_the_papers_example_is_settled_by_proofs_and_keeps_its_keys(double_integrator):
    run = dc.compare(double_integrator, at=[[0.8, 0], [0.5, -0.2], [0.9, 0.5]])
    report, answer = run.report, run.report["answer"]
    assert [row["answer"] for row in report["at"]] == ["yes", "yes", "no"]
    assert "simulation" not in [row["settled_by"] for row in report["at"]]
    assert report.keys() >= dc.compare(double_integrator, grid=20).report.keys()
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


@pytest.fixture(scope="module")
def needle(line):
    """The set is [−0.501, 0.501], and only inputs under 0.002 apart find all of it."""
    problem = replace(line, system=opaque(np.add), noise=dc.Gaussian([0], [[1e-8]]))
    return replace(problem, target=dc.Polytope.box([-0.001], [0.001]))


def test_a_run_repeats_and_more_effort_refines_further(needle):
    first, again, more = (dc.compare(needle, effort=e).report for e in (1e-4, 1e-4, 1))
    assert first["answer"] == again["answer"]
    assert not first["answer"]["refinement"]["settled"]
    assert first["answer"]["share"] < 0.9 * more["answer"]["share"]
    assert more["answer"]["share"] == pytest.approx(0.501 / 2, abs=0.005)


def test_all_the_grids_together_keep_to_the_budget(needle, monkeypatch):
    spent = []

    def counting(problem, grid, inputs, **options):
        spent.append(cost.work(problem, grid, inputs))
        return dc.solve_dp(problem, grid, inputs, **options)

    monkeypatch.setattr("dpcompare._study.grid_costs.solve_dp", counting)
    monkeypatch.setattr(cost, "set_up_work", lambda problem: 0.0)
    monkeypatch.setattr(refinement, "PRICE", 1e30)
    monkeypatch.setattr(refinement, "SMALL_ERROR", 1e-30)
    dc.compare(needle, effort=1e-3)
    assert 0.3 < sum(spent) / (1e-3 * automatic.GRID_WORK[0]) <= 1


def test_a_set_that_the_proofs_pin_is_theirs_alone_and_gets_one_grid(line):
    run = dc.compare(replace(line, beta=1 - 1e-9))
    answer, edge = run.report["answer"], 1.5 - 0.1 * ndtri(1 - 1e-9)
    assert answer["share"] == answer["proved_share"] == pytest.approx(edge / 2, abs=0.005)
    assert "dp" not in answer["basis"]
    assert answer["refinement"]["rounds"] == 1
    assert "Every state of this set is proved" in words(run)
    assert run.dp.value([1.5]) == pytest.approx(0.5, abs=0.005)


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
    assert "not for a problem with nonlinear" in run.report["skipped"]["inner"]
    assert "Not run" not in words(run)


def test_a_gap_at_the_states_alone_needs_a_coarser_grid(line):
    here, everywhere = (dc.compare(line, at=[1.2], **{key: 1e-3}) for key in ("gap_at", "gap"))
    (row,) = here.report["at"]
    assert row["lower"] <= ndtr(3) <= row["upper"] <= row["lower"] + 1e-3
    assert here.bounds.grid < everywhere.bounds.grid
    with pytest.raises(dc.ProblemError, match="give them with at"):
        dc.compare(line, gap_at=0.01)


def test_a_run_without_noise_sees_a_wall_between_the_nodes(line):
    problem = replace(line, system=dc.LinearSystem([[1]], [[0]], [0.3]), horizon=3)
    wall = dc.Polytope.box([0.5999], [0.6001])
    problem = replace(problem, noise=dc.Gaussian([0], [[1e-12]]), avoid=[wall])
    dp, points = dc.solve_dp(problem, grid=37), np.array([[0.0], [-0.02]])
    assert dp.contains(points).all()
    assert (least_scores(dp, points, np.full(2, 5.0)) > 0).tolist() == [False, True]


@pytest.mark.parametrize(
    ("found", "text"),
    [
        (
            Audit(None, 1, 1, 0.0, 0.4, 0.0),
            "The set is too small: it lacks about 40% of the states",
        ),
        (Audit(WITHDRAWN, 1, 1, 0.0, 0.0, -1.0), "Simulation refuted the estimate"),
    ],
)
def test_the_answer_says_what_the_check_found(line, unproved, monkeypatch, found, text):
    assert text not in words(unproved)
    monkeypatch.setattr(Auditor, "audit", lambda *_: found)
    assert text in words(dc.compare(replace(line, system=opaque(np.add)), effort=0.1))


def test_the_check_does_not_enlarge_a_set():
    # With the fuel gone the input is 0. Brute force on a fine grid gives 20.1% of the safe set.
    problem = dc.Problem(
        system=dc.NonlinearSystem.from_expressions(
            ["x", "fuel"], ["u"], step=["x + u", "fuel - abs(u)"]
        ),
        inputs=dc.Polytope.box([-0.5], [0.5]),
        noise=dc.Gaussian([0, 0], np.diag([0.09, 0])),
        safe=dc.Polytope.box([-1, 0], [1, 1]),
        target=None,
        horizon=10,
        beta=0.8,
    )
    assert dc.compare(problem).report["answer"]["share"] == pytest.approx(0.201, abs=0.005)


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


def test_proofs_overrule_an_estimate(double_integrator):
    run = dc.compare(double_integrator, "dp,inner,outer", grid=3, inputs=3, scheme="fast")
    points = np.random.default_rng(0).uniform(-1, 1, (2000, 2))
    inner, outer = (each.region.contains(points) for each in (run.inner, run.outer))
    assert (inner & ~run.dp.contains(points)).any()
    assert (run.contains(points) >= inner).all()
    assert (run.contains(points) <= outer).all()


def test_the_controller_is_a_proofs_unless_another_is_clearly_better(double_integrator):
    run, start = dc.compare(double_integrator, "dp,inner", grid=82, inputs=1), [0.5, 0.3]
    assert dc.simulate(double_integrator, run.dp.policy, start).estimate < 0.8
    assert dc.simulate(double_integrator, run.controller(start), start).estimate > 0.83
    assert run.controller([0.9, 0.9]) == run.dp.policy
    with pytest.raises(dc.ProblemError, match=r"\(outer\) has a controller"):
        dc.compare(double_integrator, "outer").controller(start)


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


def test_a_saved_run_keeps_its_set(line, tmp_path, monkeypatch):
    monkeypatch.setattr(Auditor, "audit", lambda *_: Audit(2.0, 1, 1, 0.0, 0.0, -0.01))
    system = opaque(np.add)
    run = dc.compare(replace(line, system=system), at=[[1.35]], effort=0.1)
    loaded = dc.load_run(run.save(tmp_path), system=system)
    points = [[1.29], [1.31], [1.35], [1.36]]  # The z-score is 2 at 1.3, and 1.35 has a yes.
    for each in (run, loaded):
        assert each.contains(points).tolist() == [True, False, True, False]
    assert (tmp_path / "at.csv").read_text().splitlines()[0].endswith("trial_short,risk")
    assert dc.simulate(line, loaded.controller([1.35]), [1.35]).estimate > 0.9
