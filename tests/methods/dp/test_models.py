"""The grid methods on nonlinear systems, other noise and hard problems."""

import dataclasses

import numpy as np
import pytest
from scipy import stats

import dpcompare as dc

POINTS = np.random.default_rng(1).uniform(-1, 1, (2000, 2))
STARTS = [(0.8, 0), (0, 0.7), (-0.95, 0), (0.4, 0.4)]
B = np.array([[0.03125], [0.25]])


def assert_simulation_agrees(problem, dp, starts, error=0.02):
    for start in starts:
        achieved = dc.simulate(problem, dp.policy, start, runs=12_000).estimate
        assert achieved == pytest.approx(dp.value(start), abs=error)


def test_linear_system_written_as_nonlinear(integrator):
    problem = integrator()
    twin = integrator(system=dc.NonlinearSystem(problem.system.step, states=2, inputs=1))
    expected = dc.solve_dp(problem, grid=82).value(POINTS)
    assert dc.solve_dp(twin, grid=82).value(POINTS) == pytest.approx(expected, abs=1e-6)


def test_dynamics_are_asked_only_about_the_safe_box(scalar):
    system = dc.NonlinearSystem(lambda x, u: np.sqrt(1 - x**2) + u, states=1, inputs=1)
    target = dc.Polytope.box([0.9], [3])
    problem = scalar(system=system, target=target, horizon=3, objective="first_hit")
    assert_simulation_agrees(problem, dc.solve_dp(problem), [[0.0], [0.7], [-1.0]])
    assert dc.solve_minmax(problem).contains([2.0])


def test_robot():
    problem = dc.load("robot")
    dp = dc.solve_dp(problem, grid=100, inputs=11)
    assert_simulation_agrees(problem, dp, [(-9.5, -9.5), (-2, 0), (9.5, -9), (9.5, 9.5)])
    assert dp.value([(0, 0), (6, 6), (11, 0)]).tolist() == [0, 1, 0]


def test_uniform_closed_form(scalar):
    problem = scalar(noise=dc.Independent([stats.uniform(-0.2, 0.6)]))
    x = np.linspace(-1, 1, 101)[:, None]
    landing = x + np.linspace(-0.1, 0.1, 11)
    exact = ((np.minimum(landing + 0.4, 1) - np.maximum(landing - 0.2, -1)) / 0.6).max(axis=1)
    assert dc.solve_dp(problem, grid=2000).value(x) == pytest.approx(exact, abs=1e-3)


def logged_noise():
    rng = np.random.default_rng(2)
    return dc.Samples(rng.laplace(size=(4000, 2)) @ [[0.03, 0.015], [0, 0.025]] + [0.01, -0.02])


NOISES = {
    "uniform": dc.Independent([stats.uniform(-0.1, 0.2), stats.uniform(-0.05, 0.15)]),
    "laplace": dc.Independent([stats.laplace(0, 0.03), stats.laplace(0.01, 0.03)]),
    "cauchy": dc.Independent([stats.cauchy(0, 0.003), stats.norm(0, 0.05)]),
    "samples": logged_noise(),
    "correlated": dc.Gaussian([0, 0], [[0.004, -0.003], [-0.003, 0.004]]),
    "through the input": dc.Gaussian([0, 0], 0.08 * B @ B.T),
    "on one axis": dc.Gaussian([0, 0], np.diag([0, 0.004])),
    "with a mean": dc.Gaussian([0.02, -0.03], 0.003 * np.eye(2)),
}


@pytest.mark.parametrize("name", NOISES)
def test_other_noise(integrator, name):
    problem = integrator(noise=NOISES[name], horizon=4)
    dp = dc.solve_dp(problem, grid=250)
    assert_simulation_agrees(problem, dp, STARTS)
    region = dc.solve_lagrangian(problem).region
    assert dc.check_containment(region, dp).verdict == "holds"
    assert dc.solve_minmax(problem, grid=150).volume == pytest.approx(region.volume, abs=0.1)


def test_three_states_with_correlated_noise_and_an_open_safe_set():
    A, factor = np.eye(3) + 0.25 * np.eye(3, k=1), np.tril(np.full((3, 3), 0.07))
    problem = dc.Problem(
        system=dc.LinearSystem(A, [0.003, 0.03, 0.25]),
        inputs=dc.Polytope.box([-0.5], [0.5]),
        noise=dc.Gaussian([0, 0, 0], factor @ factor.T),
        safe=dc.Polytope.box([-np.inf, -1, -1], [1, 1, 1]),
        target=dc.Polytope.box([-1, -1, -1], [1, 1, 1]),
        horizon=3,
        beta=0.8,
    )
    dp = dc.solve_dp(problem, grid=64, inputs=5)
    assert_simulation_agrees(problem, dp, [(-1.3, 0.5, 0), (0.5, 0.5, 0), (0, 0.5, 0.9)])


def test_four_states_with_singular_noise():
    factor = np.array([[0.15, 0], [0.1, 0.1], [0, 0.15], [0.1, -0.1]])
    box = dc.Polytope.box([-1] * 4, [1] * 4)
    system = dc.LinearSystem(0.9 * np.eye(4) + 0.1 * np.eye(4, k=1), [0, 0, 0.3, 1])
    inputs, noise = dc.Polytope.box([-0.2], [0.2]), dc.Gaussian([0] * 4, factor @ factor.T)
    problem = dc.Problem(system, inputs, noise, box, box, horizon=2, beta=0.8)
    dp = dc.solve_dp(problem, grid=30, inputs=3)
    assert_simulation_agrees(problem, dp, [(0.9, 0.5, 0, 0), (0.7, 0.8, 0.8, -0.9)], error=0.03)


def answers(problem, points):
    bounds = dc.solve_bounds(problem, grid=60)
    dp, minmax = dc.solve_dp(problem, grid=60), dc.solve_minmax(problem, grid=60)
    return np.array([dp.value(points), bounds.lower(points), bounds.upper(points)]), minmax.volume


@pytest.mark.parametrize(("scale", "shift"), [([1e3, 1e-3], [0, 0]), ([1, 1], [1e4, 0])])
def test_units_and_offsets(integrator, scale, shift):
    problem, S = integrator(horizon=3), np.diag(scale)
    box = dc.Polytope.box(np.subtract(shift, scale), np.add(shift, scale))
    mapped = dataclasses.replace(
        problem,
        system=dc.LinearSystem(S @ problem.system.A @ np.linalg.inv(S), S @ B),
        noise=dc.Gaussian([0, 0], 0.005 * S @ S),
        safe=box,
        target=box,
    )
    (values, area), (expected, expected_area) = (
        answers(mapped, POINTS * scale + shift),
        answers(problem, POINTS),
    )
    assert values[0] == pytest.approx(expected[0], abs=1e-7)
    # The bounds allow for rounding, which grows with the distance from the origin. That can
    # also tip the choice of which few cells to split, so there they need only still agree.
    assert np.quantile(np.abs(values[1:] - expected[1:]), 0.995) < 1e-4
    assert (np.maximum(values[1], expected[1]) <= np.minimum(values[2], expected[2])).all()
    assert area == pytest.approx(expected_area, rel=1e-4)
    region = dc.solve_lagrangian(mapped).region
    assert dc.check_containment(region, dc.solve_dp(mapped)).verdict == "holds"


@pytest.mark.parametrize(
    "changes",
    [
        {"system": dc.LinearSystem([[1, 0.25], [0, 0]], B)},
        {"system": dc.LinearSystem([[1, 0.25], [0, 1]], [0, 0])},
        {"inputs": dc.Polytope.box([0.05], [0.05])},
        {"inputs": dc.Polytope.box([0.05], [0.1])},
        {"target": dc.Polytope([[1, 1]], [0.8])},
        {"target": dc.Polytope.box([-1e6, -1], [1e6, 1])},
    ],
    ids=["singular A", "zero B", "one input", "no zero input", "half-plane", "huge target"],
)
def test_degenerate_problems(integrator, changes):
    problem = integrator(horizon=3, **changes)
    dp, bounds = dc.solve_dp(problem, grid=120), dc.solve_bounds(problem, grid=200)
    assert_simulation_agrees(problem, dp, STARTS)
    assert (bounds.lower(POINTS) <= dp.value(POINTS) + 2e-3).all()
    assert (bounds.upper(POINTS) >= dp.value(POINTS) - 2e-3).all()
    exact = dc.solve_lagrangian(problem).region.volume
    assert dc.solve_minmax(problem, grid=200).volume == pytest.approx(exact, abs=0.06)


def test_zero_noise_is_the_viability_recursion(integrator):
    problem = integrator(0.0, beta=1.0)
    assert dc.solve_minmax(problem, grid=200).volume == pytest.approx(2.899805, rel=0.01)
    assert dc.solve_dp(integrator(0.0), grid=300).volume == pytest.approx(2.899805, rel=0.01)
    bounds = dc.solve_bounds(problem, grid=500)
    assert 2.4 < bounds.volume_lower < 2.899805 < bounds.volume_upper < 3.2


@pytest.mark.parametrize("variance", [0.005, 1e-9])
def test_certainty_under_gaussian_noise_is_empty(integrator, variance):
    for solve in (dc.solve_dp, dc.solve_minmax):
        solution = solve(integrator(variance, beta=1.0), grid=40)
        assert solution.volume == 0
        assert "probability 1" in solution.note


def test_certainty_under_bounded_noise_is_possible(scalar):
    problem = scalar(noise=dc.Independent([stats.uniform(-0.3, 0.6)]), beta=1.0)
    assert dc.solve_dp(problem).volume == pytest.approx(1.6, abs=0.01)


def test_a_tiny_target(integrator):
    problem = integrator(target=dc.Polytope.box([-1e-3] * 2, [1e-3] * 2), horizon=1)
    dp = dc.solve_dp(problem)
    assert dp.value([0, 0]) == pytest.approx(4e-6 / (2 * np.pi * 0.005), rel=0.05)
    assert dp.volume == 0
    assert "No node reaches β at step 0" in dp.note


def test_a_target_out_of_reach(integrator):
    problem = integrator(target=dc.Polytope.box([50, 50], [51, 51]))
    assert not answers(problem, POINTS)[0].round(4).any()
    assert dc.solve_dp(problem).volume == 0


@pytest.mark.parametrize("objective", ["terminal", "first_hit"])
@pytest.mark.parametrize("horizon", [1, 3])
def test_a_target_near_the_origin_that_cannot_be_reached(scalar, objective, horizon):
    target = dc.Polytope.box([0.3], [0.8])
    problem = scalar(a=0, deviation=0.01, target=target, horizon=horizon, objective=objective)
    assert dc.solve_dp(problem).value([0.0]) == 0
    assert dc.solve_bounds(problem).upper([0.0]) < 1e-5
    assert not dc.solve_minmax(problem).contains([0.0])


def test_an_unbounded_level_set_is_refused(integrator):
    strip = dc.Polytope.box([-np.inf, -1], [np.inf, 1])
    with pytest.raises(dc.ProblemError, match=r"nothing limits position.*lagrangian"):
        dc.solve_dp(integrator(safe=strip, target=strip, state_names=["position", "speed"]))


def test_inputs_from_a_triangle_reach_its_corners(integrator):
    corners = np.array([[0.3, 0.01], [-0.2, 0.13], [-0.1, -0.27]])
    problem = integrator(
        system=dc.LinearSystem(np.eye(2), np.eye(2)), inputs=dc.Polytope.from_vertices(corners)
    )
    dp = dc.solve_dp(problem, grid=20, inputs=4)
    assert problem.inputs.contains(dp.inputs).all()
    assert dc.Polytope.from_vertices(dp.inputs).volume == pytest.approx(problem.inputs.volume)
    assert problem.inputs.contains(dp.policy(POINTS * 50, 2)).all()


def test_dynamics_that_overflow(scalar):
    system = dc.NonlinearSystem(lambda x, u: np.where(x > 0.5, np.exp(900 * x), 0 * u), 1, 1)
    assert dc.solve_dp(scalar(system=system)).volume == pytest.approx(1.5, abs=0.01)


@pytest.mark.parametrize("name", [name for name in dc.__all__ if name.startswith("solve")])
def test_a_name_in_place_of_a_problem(name):
    with pytest.raises(dc.ProblemError, match="must be a Problem"):
        getattr(dc, name)("double_integrator")
