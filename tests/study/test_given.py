"""A controller that is given: against closed forms, and against a simulator written here."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

import dpcompare as dc
from dpcompare._sweeps.cases import Case, Job, solve_case

# Under u = −x/4, one step of `line` lands at 0.75 x, with a deviation of 0.1, and must be in ±1.
EDGE, BEST_EDGE = (1 - 0.1 * ndtri(0.8)) / 0.75, 1.5 - 0.1 * ndtri(0.8)
LAW = {"law": ["-x1/4"]}


def quarter(points, step):
    return -points / 4


def words(run):
    return " ".join(str(run).split())


@pytest.fixture(scope="module", params=[LAW, quarter], ids=["law", "function"])
def run(request, line):
    return dc.compare(line, controller=request.param, at=[[0.5], [1.3], [2.5]])


def test_the_set_is_the_given_controllers_and_the_best_stands_beside_it(run):
    assert run.report["answer"]["share"] == pytest.approx(EDGE / 2, abs=0.01)
    assert run.contains([[EDGE - 0.03], [EDGE + 0.03]]).tolist() == [True, False]
    best = run.report["best"]
    assert best["share"] == pytest.approx(BEST_EDGE / 2, abs=0.005)
    assert best["filtered_share"] == pytest.approx(BEST_EDGE / 2, abs=0.02)
    assert best["filtered_steps"] == 1
    assert run.best.contains([1.3])
    assert "the given controller can" in words(run)
    assert run.controller([1.3])([[1.0], [2.4]], 0).tolist() == [[-0.25], [-0.5]]


def test_states_get_an_answer_a_risk_and_its_cause(run):
    inside, outside, unsafe = run.report["at"]
    assert [row["answer"] for row in run.report["at"]] == ["yes", "no", "no"]
    assert inside["settled_by"] == ("bounds" if run.bounds else "simulation")
    assert inside["risk"] == pytest.approx(ndtr(-6.25), rel=0.15)
    assert outside["risk"] == pytest.approx(ndtr(-0.25), rel=0.05)
    assert unsafe["risk"] == 1
    (cause,) = inside["failures"]
    assert ("x1 above 1" in cause["cause"], cause["steps"]) == (True, [1, 1, 1])
    assert [each["share"] for each in run.report["failures"]] == pytest.approx([0.5] * 2, abs=0.1)
    assert "e-10" in words(run)


def test_it_is_saved_and_drawn(run, tmp_path):
    is_function = callable(run.problem.controller)
    run.save(tmp_path)
    loaded = dc.load_run(tmp_path, **{"controller": quarter} if is_function else {})
    points = np.linspace(-2, 2, 41)[:, None]
    assert str(loaded) == str(run)
    assert (loaded.contains(points) == run.contains(points)).all()
    assert (loaded.best.contains(points) == run.best.contains(points)).all()
    assert "The best controller" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "not the one that was given" in run.export_c(tmp_path / "c").note
    if is_function:
        with pytest.raises(dc.ProblemError, match="pass that again"):
            dc.load_run(tmp_path)
        with pytest.raises(dc.ProblemError, match="controller is not the one"):
            dc.load_run(tmp_path, controller=lambda points, step: -points / 3)


def test_the_input_is_held_over_the_step(line):
    # Held, u = −2 x takes x to −x in one second. Applied all the time, it would take it to 0.14 x.
    system = dc.NonlinearSystem.from_expressions(["x"], ["u"], flow=["u"], sample_time=1)
    problem = replace(line, system=system, inputs=dc.Polytope.box([-9], [9]))
    dp = dc.solve_dp(replace(problem, controller={"law": ["-2*x1"]}))
    assert dp.value([0.9]) == pytest.approx(ndtr(1), abs=0.005)


class Pid:
    def __call__(self, points, step):
        if step == 0:
            self.total = np.zeros(len(points))
        inputs = -0.8 * points[:, 0] - 1.2 * points[:, 1] - 0.5 * self.total
        self.total = self.total + 0.25 * points[:, 0]
        return inputs


def mpc(points, step):
    """The best of some inputs, each held for three steps."""
    held = np.linspace(-0.4, 0.4, 9)
    position = points[:, :1] + 0.75 * points[:, 1:] + 0.28125 * held
    return held[(position**2 + (points[:, 1:] + 0.75 * held) ** 2).argmin(axis=1)]


def own_simulation(policy, start, runs=20_000):
    rng, x, safe = np.random.default_rng(5), np.tile(start, (runs, 1)), np.ones(runs, bool)
    for step in range(12):
        u = np.clip(policy(x, step), -0.4, 0.4)
        x = np.column_stack([x[:, 0] + 0.25 * x[:, 1] + 0.03125 * u, x[:, 1] + 0.25 * u])
        x += rng.normal(0, 0.05, x.shape)
        safe &= (np.abs(x) <= 1).all(axis=1)
    return safe.mean()


PID_LAW = {"law": ["-0.8*x1 - 1.2*x2 - 0.5*total"], "memory": {"total": "total + 0.25*x1"}}


@pytest.mark.parametrize(("given", "own"), [(PID_LAW, Pid()), (Pid(), Pid()), (mpc, mpc)])
def test_a_pid_and_an_mpc_agree_with_a_simulator_of_our_own(integrator, given, own):
    problem = integrator(0.0025, horizon=12, inputs=dc.Polytope.box([-0.4], [0.4]))
    starts = [[0.0, 0.0], [0.5, 0.5], [-0.6, -0.5], [0.8, 0.6]]
    run = dc.compare(problem, "monte_carlo", controller=given, at=starts)
    for start, row in zip(starts, run.report["at"], strict=True):
        truth = own_simulation(own, start)
        assert 1 - row["risk"] == pytest.approx(truth, abs=0.02)
        assert run.contains(start) == (truth >= problem.beta)
        rate = dc.simulate(run.problem, run.controller(start), start, 4000).estimate
        assert rate == pytest.approx(truth, abs=0.03)


def raises(points, step):
    if step == 1 and (points > 0.9).any():
        raise KeyError("no gain")
    return 0 * points


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (raises, r"raised KeyError at step 1, for the state \[(0\.9|1\.)"),
        (lambda x, step: np.where(x > 1, np.nan, 0), r"step 0 is \[nan\] for the state \[1\."),
        (lambda x, step: np.hstack([x, x]), r"step 0 has shape .* the first is \["),
        (lambda x, step: "left", "step 0 is a str"),
        (lambda x: x, r"function of \(points, step\)"),
        ({"law": ["sqrt(x1)"]}, r"controller.law.*\[nan\] for the state \[-"),
        ({"law": ["u1"]}, "uses an input"),
        ({"law": ["x1", "x1"]}, "has 2 entries, but the system has 1"),
        ({"law": ["total"]}, r"controller.law\[0\].*total"),
        ({"law": ["x1"], "memory": {"x1": "0"}}, "which is taken"),
        ({"gain": 2}, "takes law"),
        ("pid", "controller is a str"),
    ],
)
def test_a_bad_controller_is_named_with_its_state_and_step(line, given, message):
    with pytest.raises(dc.ProblemError, match=message):
        dc.compare(replace(line, horizon=2), controller=given, effort=0.1)


@pytest.mark.parametrize(
    ("inputs", "wanted", "applied"),
    [
        (dc.FiniteInputs([[0, 0], [1, 0], [1, 10]]), [0.9, 4], [1, 0]),
        (dc.Inequalities("u1^2 + u2^2 <= 1", 2), [3, 3], [0.5**0.5] * 2),
        (dc.Polytope.box([-1, 0], [1, 2]), [3, 1], [1, 1]),
    ],
)
def test_a_law_is_clipped_to_any_set_of_inputs(line, inputs, wanted, applied):
    law = {"law": [str(each) for each in wanted]}
    problem = replace(line, system=dc.LinearSystem([[1]], [[1, 0]]), inputs=inputs, controller=law)
    run = dc.compare(problem, "monte_carlo")
    assert run.controller([0])([0], 0) == pytest.approx(applied, abs=0.01)
    if "law" in problem.features:
        assert dc.solve_dp(problem).value([1 - applied[0]]) == pytest.approx(0.5, abs=0.005)


def test_a_law_that_names_its_states_is_swept(line):
    problem = replace(line, state_names=["level"], controller={"law": ["-level/4"]})
    outcome = solve_case(Job.of(problem, ["dp"], None, 1), Case(0.8, 1, None, (400,)))
    assert outcome.results["dp_volume"] == pytest.approx(2 * EDGE, abs=0.01)


def test_many_states_are_simulated_and_get_no_best_controller():
    eye, box = np.eye(12), dc.Polytope.box([-1] * 12, [1] * 12)
    noise = dc.Gaussian(np.zeros(12), 0.16 * eye)
    problem = dc.Problem(dc.LinearSystem(eye, eye), box, noise, box, None, 2, 0.5)
    run = dc.compare(problem, controller=lambda points, step: -points, at=np.zeros(12))
    assert run.best is None
    assert 1 - run.report["at"][0]["risk"] == pytest.approx((2 * ndtr(2.5) - 1) ** 24, abs=0.005)


def test_the_command_takes_a_function_from_a_file(command, tmp_path):
    (tmp_path / "gains.py").write_text("GAIN = 0.0")
    (tmp_path / "idle.py").write_text(
        "from gains import GAIN\ndef policy(points, step):\n    return GAIN * points[:, :1]"
    )
    flags = "double_integrator", "--horizon", 1, "--effort", 0.1, "--controller"
    status, out, _ = command(*flags, f"{tmp_path / 'idle.py'}:policy")
    assert (status, "the given controller can" in out) == (0, True)
    for name, message in (("idle.py:polcy", "did you mean policy"), ("none.py:f", "no such file")):
        status, _, error = command(*flags, tmp_path / name)
        assert (status, message in error) == (2, True)
