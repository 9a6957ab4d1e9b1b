"""Offsets, operating points, flows, python-control's models, and random functions."""

import dataclasses
import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp

import dpcompare as dc
from dpcompare._formula.graph import evaluate
from dpcompare._model.inputs import as_input_set

box = dc.Polytope.box
X, U = np.hsplit(np.random.default_rng(0).uniform(-3, 3, (100, 3)), [2])


def problem_of(system, reach=3.0, deviation=0.05):
    n = system.states
    noise, safe = dc.Gaussian([0] * n, deviation**2 * np.eye(n)), box([-reach] * n, [reach] * n)
    return dc.Problem(system, box([-3], [3]) if system.inputs else None, noise, safe, safe, 2, 0.5)


def flow(texts, sample_time, inputs=1, **options):
    rates = dc.NonlinearSystem.from_expressions(
        len(texts), inputs, flow=texts, sample_time=sample_time
    )
    return problem_of(rates, **options).system


def integrated(rate, time, x=X, u=U):
    def stacked(_, flat):
        return rate(flat.reshape(x.shape), u).ravel()

    ends = solve_ivp(stacked, (0, time), x.ravel(), "DOP853", rtol=1e-11, atol=1e-11).y[:, -1]
    return ends.reshape(x.shape)


def swing(x, u):
    return np.column_stack([x[:, 1], u[:, 0] - 20 * np.sin(x[:, 0])])


def test_an_offset_is_held_like_an_input():
    A, B, offset = np.array([[-1.2, 1], [0.1, -0.15]]), np.array([[1.5], [0]]), [1, 0.25]
    system = dc.LinearSystem.from_continuous(A, B, 0.25, offset)
    expected = integrated(lambda x, u: x @ A.T + u @ B.T + offset, 0.25)
    assert_allclose(system.step(X, U), expected, atol=1e-9)
    assert_allclose(evaluate(system.formulas, x=X, u=U), expected, atol=1e-9)
    corners = system.step(
        np.array([[a, b] for a in (0, 1) for b in (0, 1)] * 2), np.repeat([[0], [2]], 4, 0)
    )
    image = system.image(((0, 1), (0, 1)), as_input_set(box([0], [2])))
    assert_allclose(image, np.transpose([corners.min(axis=0), corners.max(axis=0)]))


def test_an_operating_point():
    local = dc.LinearSystem.from_continuous([[0, 1], [-2, -1]], [0, 1], 0.3)
    system = local.about([20, 1], [4])
    assert_allclose(system.step(X, U), np.add([20, 1], local.step(X - [20, 1], U - 4)))
    assert system.features == {"offset"}
    assert system.reading.endswith("sample time of 0.3, about an operating point")


@pytest.mark.parametrize("time", [0.02, 0.3])
def test_a_flow_is_accurate_in_every_form(time):
    expected = integrated(swing, time)
    function = dc.NonlinearSystem.from_continuous(swing, 2, 1, time)
    for system in (flow(["x2", "u1 - 20*sin(x1)"], time), problem_of(function).system, function):
        assert_allclose(system.step(X, U), expected, atol=6e-6 if system is not function else 3e-5)
        assert system.features == {"flow"}
        if system is not function:
            assert_array_equal(evaluate(system.formulas, x=X, u=U), system.step(X, U))
            assert_array_equal(pickle.loads(pickle.dumps(system.formulas)), system.formulas)


def test_a_flow_takes_no_more_steps_than_it_needs():
    assert flow(["x2", "u1"], 0.5).reading.endswith("0.5, and integrated in 1 Runge-Kutta step")


def test_a_stiff_flow_is_not_taken_for_one_that_escapes():
    system = flow(["-300*x1 + u1"], 0.1)
    assert_allclose(system.step(X[:, :1], U), U / 300, atol=1e-5)
    with pytest.raises(dc.ProblemError, match="It is stiff"):
        flow(["-1e6*x1 + u1"], 0.1)


def test_a_flow_that_blows_up_leaves_every_set():
    system, x = flow(["x1^3 - x1"], 0.1, inputs=0), np.array([[0.5], [1.5], [2.9]])
    exact = x[:2] / np.sqrt(x[:2] ** 2 + (1 - x[:2] ** 2) * np.exp(0.2))
    assert_allclose(system.step(x, x[:, :0])[:2], exact, atol=1e-5)
    assert system.step(x, x[:, :0])[2] > 100


def test_a_flow_with_kinks():
    system = flow(["x2", "min(max(u1 - 5*x1, -1), 1) - abs(x2)*x2"], 0.1)
    expected = integrated(
        lambda x, u: np.c_[x[:, 1], np.clip(u[:, 0] - 5 * x[:, 0], -1, 1) - abs(x[:, 1]) * x[:, 1]],
        0.1,
    )
    assert_allclose(system.step(X, U), expected, atol=6e-4)


@pytest.mark.parametrize("cycles", [12, 4, 16, 24, 48, 64])
def test_a_ripple_that_keeps_time_with_the_steps(cycles):
    system = flow([f"u1 + 2*cos(2*pi*{cycles}/0.2*x2)", "1"], 0.2)
    assert_allclose(system.step(X, U), X + 0.2 * np.c_[U, np.ones(len(U))], atol=6e-4)


@pytest.mark.parametrize(
    "changes",
    [
        {"periodic": "x2"},
        {"target": box([-3, 15], [3, 22])},
        {"target": box([-0.1, -np.inf], [0.1, np.inf])},
        {"noise": dc.Gaussian([0, -18], 0.01 * np.eye(2))},
    ],
    ids=["periodic", "a far target", "an unbounded target", "a noise that leads back"],
)
def test_a_run_that_ends_far_away_and_still_counts(changes):
    rates = dc.NonlinearSystem.from_expressions(2, 1, flow=["cos(x2)", "u1"], sample_time=1)
    inputs = dc.FiniteInputs([0, 0.1, 18.7])
    problem = dataclasses.replace(problem_of(rates, np.pi), inputs=inputs, **changes)
    moved = problem.system.step(X, np.full_like(U, 18.7)) - X
    assert_allclose(moved[:, 0], (np.sin(X[:, 1] + 18.7) - np.sin(X[:, 1])) / 18.7, atol=6e-4)


def test_a_flow_may_blow_up_into_an_unbounded_target():
    problem = problem_of(flow(["x1^3"], 0.1, inputs=0))
    system = dataclasses.replace(problem, target=box([2], [np.inf])).system
    assert_allclose(system.step(np.ones((1, 1)), U[:1, :0]), 0.8**-0.5, atol=1e-5)


@pytest.mark.parametrize("first", ["step", "formulas"])
def test_a_flow_follows_the_globals_that_it_reads(first):
    gains = {"decay": 0.1}
    rates = dc.NonlinearSystem.from_continuous(lambda x, u: -gains["decay"] * x, 2, 1, 0.2)
    system = problem_of(rates).system
    assert system.formulas
    gains["decay"] = 25
    found = system.step(X, U) if first == "step" else evaluate(system.formulas, x=X, u=U)
    assert_allclose(found, X * np.exp(-5), atol=6e-4)
    assert system.reading == problem_of(rates).system.reading


def test_a_flow_that_leaves_its_domain():
    with pytest.raises(dc.ProblemError, match=r"NaN within a sample_time.*sqrt\(max"):
        flow(["-sqrt(x1 + 3) + 0.1*u1"], 0.1)


@pytest.fixture(scope="module")
def control():
    return pytest.importorskip("control")


def test_python_controls_timebases(control):
    def convert(dt, *sample_time):
        return dc.LinearSystem.from_state_space(control.ss(-2, 1, 1, 0, dt=dt), *sample_time)

    assert pytest.approx(np.exp(-1)) == convert(0, 0.5).A
    assert convert(0.5).A == convert(0.5, 0.5).A == convert(True, 0.5).A == -2
    for sample_time in ([], [0.5]):
        with pytest.raises(dc.ProblemError, match="timebase is unspecified"):
            convert(None, *sample_time)


def pendulum(t, x, u, params):
    return np.array([x[1], u[0] - params["g"] * np.sin(x[0])])


def branching(t, x, u, params):
    if x[0] > 1e3:
        return [math.sqrt(x[1]), 0]
    return [x[1], u[0] - params["g"] * math.sin(x[0])]


def opaque(t, x, u, params):
    return pendulum(t, [float(each) for each in x], u, params)


@pytest.mark.parametrize("update", [pendulum, branching, opaque])
def test_python_controls_nonlinear_systems(control, update):
    def model(**options):
        return control.nlsys(update, states=2, inputs=1, params={"g": 1}, **options)

    convert = dc.NonlinearSystem.from_state_space
    discrete = convert(model(dt=0.1), params={"g": 20})
    assert_allclose(discrete.step(X, U), swing(X, U))
    assert_allclose(discrete.quick_step(X, U), swing(X, U))
    assert (discrete.formulas is None) == (update is opaque)
    held = problem_of(convert(model(), 0.02, {"g": 20})).system
    assert_allclose(held.step(X, U), integrated(swing, 0.02), atol=6e-6)
    with pytest.raises(dc.ProblemError, match="needs a sample_time"):
        convert(model())
    with pytest.raises(dc.ProblemError, match="timebase is unspecified"):
        convert(model(dt=None), 0.1)


@pytest.mark.parametrize("sample_time", [None, 1])
def test_simulation_calls_a_model_and_not_its_trace(control, sample_time):
    def update(t, x, u, params):
        """It jumps at one state, which no check of its trace can find."""
        return [9.0 if isinstance(x[0], float) and x[0] == 0.123 else 0.0]

    model = control.nlsys(update, states=1, inputs=0, dt=sample_time is None)
    problem = problem_of(dc.NonlinearSystem.from_state_space(model, sample_time), reach=1)
    assert problem.system_at(0).formulas
    assert dc.simulate(problem, None, [0.123], runs=100).successes == 0


def test_a_model_that_depends_on_time(control):
    model = control.nlsys(lambda t, x, u, params: u - x + np.sin(t), states=1, inputs=1)
    with pytest.raises(dc.ProblemError, match="depends on the time"):
        dc.NonlinearSystem.from_state_space(model, 0.1)


RNG = np.random.default_rng(0)


@pytest.mark.parametrize(
    "f",
    [
        lambda x, u: x + u + 0.2 * x * RNG.normal(size=x.shape),
        lambda x, u: x + u + 0.2 * x * RNG.normal(),
        lambda x, u: x + u + np.random.default_rng(1).normal(size=x.shape),
        lambda x, u: x + u * (RNG.random(u.shape) > 0.01),
    ],
    ids=["multiplicative", "one draw a call", "seeded in each call", "rare drop-outs"],
)
def test_a_function_that_draws_random_numbers(f):
    problem = problem_of(dc.NonlinearSystem(f, 1, 1))
    advice = "random numbers.*state them as the problem's noise"
    with pytest.raises(dc.ProblemError, match=advice):
        dc.solve_dp(problem, threads=1)
    with pytest.raises(dc.ProblemError, match=advice):
        dc.simulate(problem, lambda points, step: [1], [0.5])
    with pytest.raises(dc.ProblemError, match=advice):
        dataclasses.replace(problem, system=dc.NonlinearSystem.from_continuous(f, 1, 1, 0.1))


def test_a_function_whose_rows_share_an_adaptive_solver_is_not_random():
    system = dc.NonlinearSystem(lambda x, u: integrated(swing, 0.1, x, u), 2, 1)
    assert_allclose(system.step(X, U), integrated(swing, 0.1))
