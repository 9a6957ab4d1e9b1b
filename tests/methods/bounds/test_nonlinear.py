"""On random nonlinear problems, the bounds enclose brute force and their policy keeps its word."""

import numpy as np
import pytest

import dpcompare as dc

# For each number of states: the grids to prove on, and brute force's cells and its error.
SETTINGS = {
    1: ((3, 17, 60, 700), 4000, 0.003),
    2: ((2, 9, 24, 60), 120, 0.02),
    3: ((4, 16), 24, 0.06),
}
CASES = [(1, seed) for seed in range(12)] + [(2, seed) for seed in range(5)] + [(3, 1)]


@pytest.mark.parametrize(("states", "seed"), CASES)
def test_enclose_brute_force_and_simulation(nonlinear_problem, brute_force, states, seed):
    problem, (grids, count, error) = nonlinear_problem(seed, states), SETTINGS[states]
    points = np.random.default_rng(seed).uniform(-1, 1, (400, states))
    solutions = [dc.solve_bounds(problem, grid, threads=1) for grid in grids]
    lower = np.max([each.lower(points) for each in solutions], axis=0)
    upper = np.min([each.upper(points) for each in solutions], axis=0)
    truth = brute_force(problem, points, count)
    assert (lower <= upper).all()
    assert (lower <= truth + error).all()
    assert (truth - error <= upper).all()
    assert np.mean(upper - lower) < 6 * error
    for bounds in solutions[-2:]:
        assert (bounds.upper(points) - bounds.lower(points)).max() <= bounds.gap + 1e-12
        start = points[np.abs(bounds.lower(points) - 0.6).argmin()]
        trial = dc.simulate(problem, bounds.policy, start, runs=4000, seed=seed)
        assert bounds.lower(start) <= trial.successes / 4000 + 0.03
        assert trial.successes / 4000 - 0.03 <= bounds.upper(start)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("deviations", [(0, 0), (0, 0.15), (1e-3, 0.02)])
def test_little_or_no_noise_against_simulation(nonlinear_problem, deviations, seed):
    problem = nonlinear_problem(seed, 2, noise=dc.Gaussian([0, 0], np.diag(deviations) ** 2))
    points = np.random.default_rng(seed).uniform(-1, 1, (2000, 2))
    coarse, fine = (dc.solve_bounds(problem, grid, threads=1) for grid in (7, 45))
    assert (coarse.lower(points) <= fine.upper(points)).all()
    assert (fine.lower(points) <= coarse.upper(points)).all()
    # The states of the proved set whose neighbours are not in it are the likeliest to fail.
    lower, beside = fine.lower(points), fine.lower(points + 0.05)
    for place in np.argsort(beside - lower)[:3]:
        trial = dc.simulate(problem, fine.policy, points[place], runs=1000, seed=seed)
        assert 0 < lower[place] <= trial.estimate + 0.05
