"""The proved bounds must enclose the truth on every grid, however coarse."""

import dataclasses

import numpy as np
import pytest
from scipy import stats

import dpcompare as dc


@pytest.mark.parametrize("grid", [2, 3, 10, 41, 82, 250])
@pytest.mark.parametrize("horizon", [1, 3, 5])
def test_enclose_the_reference_values(integrator, reference_values, grid, horizon):
    states, values = reference_values
    bounds = dc.solve_bounds(integrator(horizon=horizon), grid=grid)
    assert (bounds.lower(states) <= values[horizon] + 2e-4).all()
    assert (bounds.upper(states) >= values[horizon] - 2e-4).all()


@pytest.mark.parametrize("grid", [2, 9, 50, 1000])
@pytest.mark.parametrize("inputs", [1, 2, 30])
@pytest.mark.parametrize("deviation", [0.003, 0.1, 2.0])
def test_enclose_the_scalar_closed_form(scalar, grid, inputs, deviation):
    # The best input aims at the middle of the target, and is rarely one of the table.
    problem = scalar(a=-1.7, push=0.8, deviation=deviation, target=dc.Polytope.box([0.1], [0.3]))
    x = np.linspace(-1, 1, 4001)[:, None]
    normal = stats.norm(np.clip(0.2, -1.7 * x - 0.8, -1.7 * x + 0.8)[:, 0], deviation)
    exact = normal.cdf(0.3) - normal.cdf(0.1)
    bounds = dc.solve_bounds(problem, grid=grid, inputs=inputs)
    assert (bounds.lower(x) <= exact).all()
    assert (bounds.upper(x) >= exact).all()


@pytest.mark.parametrize(("grid", "gap"), [(3, 1), (25, 1), (300, 0.03)])
def test_enclose_a_slanted_target_under_correlated_noise(integrator, grid, gap):
    covariance, normal = np.array([[0.02, 0.01], [0.01, 0.03]]), np.array([1.0, -0.6])
    noise, target = dc.Gaussian([0.1, 0], covariance), dc.Polytope([normal], [0.3])
    problem = integrator(noise=noise, target=target, horizon=1)
    points = np.random.default_rng(0).uniform(-1, 1, (5000, 2))
    least = points @ problem.system.A.T @ normal + 0.1 - 0.1 * abs(normal @ problem.system.B)
    exact = stats.norm.cdf(0.3, least, np.sqrt(normal @ covariance @ normal))
    bounds = dc.solve_bounds(problem, grid=grid)
    assert (bounds.lower(points) <= exact).all()
    assert (bounds.upper(points) >= exact).all()
    assert bounds.gap <= gap


@pytest.mark.parametrize("grid", [2, 11, 60, 2000])
def test_enclose_first_hit_with_an_obstacle(scalar, grid):
    problem = scalar(
        a=0,
        push=0,
        deviation=0.6,
        target=dc.Polytope.box([0.53], [1.5]),
        avoid=[dc.Polytope.box([-0.21], [-0.2]), dc.Polytope.box([0.7], [0.8])],
        horizon=6,
        objective="first_hit",
    )
    cdf = stats.norm(0, 0.6).cdf
    win = cdf(1.5) - cdf(0.53) - (cdf(0.8) - cdf(0.7))
    stay = cdf(0.53) - cdf(-1) - (cdf(-0.2) - cdf(-0.21))
    bounds = dc.solve_bounds(problem, grid=grid)
    assert bounds.lower([0]) <= win * (1 - stay**6) / (1 - stay) <= bounds.upper([0])
    assert bounds.upper([[0.75], [-0.205]]).tolist() == [0, 0]
    assert bounds.lower([1.2]) == 1
    assert grid < 2000 or bounds.gap < 1e-3


def test_a_point_target_without_noise_can_be_reached(scalar):
    problem = scalar(deviation=0, target=dc.Polytope.box([0], [0]), horizon=2)
    assert dc.solve_bounds(problem, grid=100).upper([[0.15], [0.9]]).tolist() == [1, 0]


@pytest.mark.parametrize("seed", range(10))
def test_awkward_problems(awkward_problem, seed):
    problem = awkward_problem(seed)
    points = np.random.default_rng(seed).uniform(-1, 1, (2000, 2))
    solutions = [
        dc.solve_bounds(problem, grid, inputs) for grid, inputs in [(4, 2), (25, 3), (120, 9)]
    ]
    lower = np.max([each.lower(points) for each in solutions], axis=0)
    upper = np.min([each.upper(points) for each in solutions], axis=0)
    estimate = dc.solve_dp(problem, grid=150, inputs=9, scheme="fast").value(points)
    assert (lower <= upper).all()
    assert (lower <= estimate + 0.01).all()
    assert (estimate <= upper + 0.01).all()
    fine = solutions[-1]
    assert (fine.upper(points) - fine.lower(points)).max() <= fine.gap
    start = points[np.abs(fine.lower(points) - 0.5).argmin()]
    least, most = dc.simulate(problem, fine.policy, start, runs=4000).interval
    assert fine.lower(start) <= most
    assert least <= fine.upper(start)


def test_the_gap_is_second_order(integrator):
    coarse, fine = (dc.solve_bounds(integrator(), g, i).gap for g, i in [(120, 11), (240, 21)])
    assert coarse / fine > 3.6


def test_refines_to_a_gap(integrator, reference_values):
    bounds = dc.solve_bounds(integrator(), gap=0.005)
    points = np.random.default_rng(0).uniform(-1, 1, (20_000, 2))
    assert (bounds.upper(points) - bounds.lower(points)).max() <= bounds.gap <= 0.005
    assert bounds.note == ""
    assert 2.40 < bounds.volume_lower < 2.410 < bounds.volume_upper < 2.42
    for state in reference_values[0]:
        achieved = dc.simulate(bounds.problem, bounds.policy, state, runs=20_000)
        assert achieved.interval[1] >= bounds.lower(state)


def test_says_which_limit_stopped_it(integrator, monkeypatch):
    assert "without noise" in dc.solve_bounds(integrator(0.0), gap=0.01).note
    monkeypatch.setattr("dpcompare._compute.memory.available_bytes", lambda: 2**25)
    assert "memory" in dc.solve_bounds(integrator(), gap=1e-4).note
    bounds = dc.solve_bounds(integrator(), gap=1e-4, work=2e8)
    assert f"The gap is {bounds.gap:.3g}" in bounds.note
    assert "work" in bounds.note
    with pytest.raises(dc.LimitError, match="work is 1000"):
        dc.solve_bounds(integrator(), gap=0.01, work=1000)


def test_work_is_counted_as_it_is_done(scalar):
    # A slow random walk, which takes far more sweeps than usual.
    walk = scalar(push=0, target=dc.Polytope.box([0.9], [1]), deviation=0.1, objective="first_hit")
    problem = dataclasses.replace(walk, horizon=np.inf)
    short, whole = (dc.solve_bounds(problem, 400, work=work) for work in (2e8, None))
    assert "still closing in" in short.note
    assert short.lower([0]) + 0.05 < whole.lower([0]) < whole.upper([0]) < short.upper([0]) - 0.05
    assert whole.note == ""


def test_the_default_grid_is_finer_under_finer_noise(integrator):
    usual, fine = (dc.solve_bounds(integrator(each, horizon=1)).grid for each in (5e-3, 1e-4))
    assert (usual, fine) == ((160, 160), (400, 400))


def test_refusals(integrator):
    with pytest.raises(dc.ProblemError, match=r"Gaussian noise.*dp"):
        dc.solve_bounds(integrator(noise=dc.Samples(np.zeros((5, 2)))))
    with pytest.raises(dc.ProblemError, match="gap is 0"):
        dc.solve_bounds(integrator(), gap=0)


@pytest.mark.parametrize("solve", [dc.solve_dp, dc.solve_bounds, dc.solve_minmax])
def test_solutions_survive_their_arrays(awkward_problem, solve):
    problem, points = awkward_problem(1), np.random.default_rng(0).uniform(-1, 1, (500, 2))
    solution = solve(problem, grid=[40, 50])
    twin = type(solution).from_arrays(problem, solution.to_arrays())
    for name in ("value", "contains", "lower", "upper"):
        if hasattr(solution, name):
            assert getattr(twin, name)(points) == pytest.approx(getattr(solution, name)(points))
    assert (twin.policy(points, 1) == solution.policy(points, 1)).mean() > 0.99


def test_strips_under_correlated_noise(integrator):
    problem = integrator(
        noise=dc.Gaussian([0, 0], [[0.005, 0.002], [0.002, 0.005]]),
        safe=dc.Polytope.box([-np.inf, -1], [np.inf, 1]),
        target=dc.Polytope.box([-0.5, -np.inf], [0.5, np.inf]),
        horizon=3,
    )
    points = np.random.default_rng(0).uniform(-2, 2, (3000, 2))
    bounds, estimate = dc.solve_bounds(problem, 300), dc.solve_dp(problem, 400).value(points)
    assert bounds.gap < 0.3
    assert (bounds.lower(points) <= estimate + 1e-3).all()
    assert (estimate <= bounds.upper(points)).all()


@pytest.mark.parametrize("deviation", [0, 1e-9, 1e-6])
def test_tiny_noise_still_gives_a_bound(integrator, deviation):
    assert dc.solve_bounds(integrator(deviation**2), grid=100).lower([0, 0]) > 0.999
