"""The sharp scheme against closed forms, proved sets, fine grids and simulation."""

import dataclasses

import numpy as np
import pytest
from scipy import special, stats

import dpcompare as dc
from dpcompare._methods.dp.cost import memory

POINTS = np.random.default_rng(0).uniform(-1, 1, (6000, 2))
B = np.array([[0.03125], [0.25]])


def solve(problem, grid, inputs=3, scheme=None, **more):
    return dc.solve_dp(problem, grid, inputs, scheme, threads=1, **more)


def drifting(noise, **changes):
    """One step of x⁺ = x + w in the square, with no input."""
    box = dc.Polytope.box([-1, -1], [1, 1])
    fields = {"safe": box, "target": box, "horizon": 1, "beta": 0.9} | changes
    return dc.Problem(dc.LinearSystem(np.eye(2)), None, noise, **fields)


def test_the_default_scheme_suits_the_cells_and_the_sets(integrator):
    assert [solve(integrator(), grid).scheme for grid in (20, 50, 82)] == ["sharp", "sharp", "fast"]
    disc = integrator(target=dc.Inequalities("x1^2 + x2^2 <= 1", 2))
    assert [solve(disc, grid).scheme for grid in (20, 50)] == ["sharp", "fast"]


@pytest.mark.parametrize("correlation", [-1, -0.7, 0, 0.4, 0.95, 1])
def test_a_corner_under_correlated_noise(correlation):
    covariance = 0.01**2 * np.array([[1, 2 * correlation], [2 * correlation, 4]])
    dp = solve(drifting(dc.Gaussian([0, 0], covariance)), 10, None)
    normal = stats.multivariate_normal([0, 0], covariance, allow_singular=True, seed=0)
    for corner in ([1, 1], [1, -1]):
        states = corner * (1 - np.array([[0, 0], [0.01, 0.01], [0.004, 0.03], [0.02, 0.005]]))
        exact = [normal.cdf(1 - x, lower_limit=np.maximum(-1 - x, -1)) for x in states]
        assert dp.value(states) == pytest.approx(exact, abs=0.004)


def test_small_risks_keep_their_digits(scalar):
    # With A = 0, each of the steps runs the same risk.
    problem = scalar(a=0, push=0, deviation=1 / 6, horizon=10)
    risk = 1 - solve(problem, 5).value([0.3])
    assert risk == pytest.approx(20 * stats.norm.sf(6), rel=0.02)


@pytest.mark.parametrize("seed", range(35))
def test_awkward_problems_on_the_default_scheme(awkward_problem, seed):
    # Every fifth has noise of rank one, under which the value has jumps and kinks that no grid
    # places exactly. So each value must be met within half a cell of its state.
    problem, states = awkward_problem(seed), POINTS[:1500]
    values, fine = solve(problem, 60).value(states), solve(problem, 300, scheme="fast")
    near = [fine.value(states + move / 60) for move in (0, *np.eye(2), *-np.eye(2))]
    assert (values < np.max(near, axis=0) + 0.012).all()
    assert (values > np.min(near, axis=0) - 0.012).all()


def test_noise_of_rank_one_that_is_wide_on_one_axis_alone(awkward_problem):
    problem, start = awkward_problem(34), [0.882, 0.101]
    dp = dc.solve_dp(problem, threads=1)
    assert dp.scheme == "sharp"
    assert dp.value(start) < 0.01
    assert dc.simulate(problem, dp.policy, start, 2000).estimate < 0.01


@pytest.mark.parametrize("kind", ["Gaussian", "uniform"])
def test_thin_noise_keeps_an_edge_that_runs_along_it(kind):
    # The noise moves x along (1, 4), and so leaves 4 x1 − x2 alone. That doubles at each step.
    line, across = np.array([[0.25], [1.0]]), np.array([4.0, -1.0])
    spread = stats.norm(0, 0.06) if kind == "Gaussian" else stats.uniform(-0.1, 0.2)
    source = dc.Gaussian([0], [[0.06**2]]) if kind == "Gaussian" else dc.Independent([spread])
    system = dc.LinearSystem(np.outer([0.5, 0], across))
    box, target = dc.Polytope.box([-1, -1], [1, 1]), dc.Polytope([across, -across], [3, 3])
    noise = dc.noise_through(line, source)
    dp = solve(dc.Problem(system, None, noise, box, target, horizon=3, beta=0.9), 50, None)
    distances = np.abs(POINTS @ across) - 3 / 8
    clear = np.abs(distances) > 0.03
    assert dp.value(POINTS[clear]) == pytest.approx(1.0 * (distances[clear] < 0), abs=0.02)


def test_wide_noise_across_many_faces_gets_a_note(awkward_problem):
    assert "corners and curves" in solve(awkward_problem(1), 20, scheme="sharp").note
    assert "corners" not in solve(drifting(dc.Gaussian([0, 0], 0.04 * np.eye(2))), 5, None).note


def by_quadrature(a, push, deviation, ends, horizon):
    """The values of x⁺ = a x + u + w on 1000 cells of [−1, 1], with a target between `ends`."""
    edges = np.linspace(-1, 1, 1001)
    states = (edges[1:] + edges[:-1]) / 2
    means = a * states + np.array([[-push], [0], [push]])
    masses = np.diff(special.ndtr((edges - means[..., None]) / deviation))
    values = np.diff(np.clip(edges, *ends)) * 500
    for _ in range(horizon):
        values = (masses @ values).max(axis=0)
    return states[:, None], values


@pytest.mark.parametrize("seed", range(16))
def test_an_unstable_state_is_not_rated_too_high(scalar, seed):
    rng = np.random.default_rng(seed)
    a, push, deviation, low, high = rng.uniform(
        [1, 0, 0.015, -1.2, 0.2], [1.25, 0.06, 0.03, -0.2, 1.2]
    )
    ends = max(low, -1), min(high, 1)
    target = dc.Polytope.box(ends[:1], ends[1:])
    problem = scalar(a=a, push=push, deviation=deviation, horizon=20, target=target)
    states, truth = by_quadrature(a, push, deviation, ends, 20)
    assert (solve(problem, 30, scheme="sharp").value(states) - truth).max() < 0.05


def test_noise_that_is_just_wider_than_a_cell_keeps_its_tails(scalar):
    problem = scalar(a=1.05, push=0.02, deviation=0.02, horizon=20, beta=0.9999)
    states, truth = by_quadrature(1.05, 0.02, 0.02, (-1, 1), 20)
    assert 1 - truth[solve(problem, 62).contains(states)].min() == pytest.approx(1e-4, rel=0.2)


def fine_noises(size):
    return {
        "round": dc.Gaussian([0, 0], size**2 * np.eye(2)),
        "through the input": dc.Gaussian([0, 0], (4 * size) ** 2 * B @ B.T),
        "correlated": dc.Gaussian([0, 0], size**2 * np.array([[1, -0.9], [-0.9, 1]])),
    }


@pytest.mark.parametrize("size", [0.015, 0.025])
@pytest.mark.parametrize("name", fine_noises(1))
def test_a_high_beta_on_cells_wider_than_the_noise(integrator, name, size):
    problem = integrator(noise=fine_noises(size)[name], horizon=12, beta=0.9999)
    truth = solve(problem, 500, scheme="fast", keep=False).value(POINTS)
    claimed, inside = solve(problem, 41).contains(POINTS), truth >= problem.beta
    assert (claimed & inside).sum() > 0.98 * inside.sum()
    assert (claimed & (truth < 0.9997)).sum() < 0.005 * inside.sum()
    assert solve(problem, 41, scheme="fast").contains(POINTS).sum() < 0.9 * inside.sum()


OTHER_NOISES = {
    "uniform": dc.Independent([stats.uniform(-0.01, 0.02)] * 2),
    "Laplace": dc.Independent([stats.laplace(0, 0.004)] * 2),
    "skewed": dc.Independent([stats.expon(0, 0.002), stats.gamma(2, scale=0.002)]),
    "logged": dc.Samples(
        np.random.default_rng(0).laplace(size=(3000, 2)) @ [[4e-3, 2e-3], [0, 3e-3]]
    ),
    "wide and fine": dc.Gaussian([0, 0], np.diag([0.002, 0.04]) ** 2),
    "on one axis": dc.Gaussian([0, 0], np.diag([0, 0.01]) ** 2),
}


@pytest.mark.parametrize("name", OTHER_NOISES)
def test_other_noise_keeps_the_set_and_its_promise(integrator, name):
    problem = integrator(noise=OTHER_NOISES[name], horizon=8, beta=0.97)
    dp = solve(problem, 50)
    truth = solve(problem, 600, scheme="fast", keep=False).value(POINTS)
    claimed, inside = dp.contains(POINTS), truth >= problem.beta
    assert dp.scheme == "sharp"
    assert (claimed & inside).sum() > 0.97 * inside.sum()
    assert (claimed & (truth < 0.95)).sum() < 0.01 * inside.sum()


def test_noise_that_grows_with_the_input(scalar):
    # Pushing harder gains distance and costs accuracy, so the best input is inside its range.
    noise = dc.VaryingGaussian([0], ["0.02 + 0.6*u1^2"])
    problem = scalar(push=1, noise=noise, target=dc.Polytope.box([0.2], [5]))
    u = np.linspace(-1, 1, 41)
    exact = stats.norm.cdf((u - 0.2) / (0.02 + 0.6 * u**2))
    dp = solve(problem, 50, 41)
    assert dp.value([0.0]) == pytest.approx(exact.max(), abs=1e-4)
    assert dp.policy([0.0], 0) == pytest.approx([u[exact.argmax()]])
    with pytest.raises(dc.ProblemError, match="use the sharp scheme"):
        solve(problem, 50, scheme="fast")


@pytest.mark.parametrize("second", ["0.2*abs(x1)", "0.2*x1^2"])
def test_two_deviations_that_vary(second):
    # x1 is drawn afresh about 0.5, so the second step's deviations are random too.
    system = dc.LinearSystem([[0, 0], [0, 1]], None, [0.5, 0])
    box, noise = dc.Polytope.box([-1, -1], [1, 1]), dc.VaryingGaussian([0, 0], ["0.3*x1", second])
    problem = dc.Problem(system, None, noise, box, box, horizon=3, beta=0.9)
    dp = solve(problem, 60, None)
    for start in ([0.9, 0.8], [-0.4, -0.85]):
        simulated = dc.simulate(problem, dp.policy, start, 40_000).estimate
        assert dp.value(start) == pytest.approx(simulated, abs=0.012)


def switching(deviations):
    """Two modes as the input, and four deviations that act through a matrix."""
    step = ["0.9*x1 + 0.3*x2 + u1*(0.2*x2 - 0.5*x1)", "0.5*x1 + 0.6*x2 + u1*(0.1*x1 - 0.5*x2)"]
    G = [[0.3, 0.3, 0.2, 0], [0, 0.3, 0, 0.2]]
    noise = dc.noise_through(G, dc.VaryingGaussian([0] * 4, deviations))
    system, box = (
        dc.NonlinearSystem.from_expressions(2, 1, step=step),
        dc.Polytope.box([-1, -1], [1, 1]),
    )
    return dc.Problem(system, dc.FiniteInputs([[0], [1]]), noise, box, None, horizon=6, beta=0.5)


def test_each_mode_has_its_own_correlated_noise():
    problem = switching(["u1", "u1", "1 - u1", "1 - u1"])
    dp = solve(problem, 20, None)
    assert dp.value([0.9, 0.9]) == pytest.approx(0.463, abs=0.002)
    simulated = dc.simulate(problem, dp.policy, [0.9, 0.9], 40_000).estimate
    assert simulated == pytest.approx(0.463, abs=0.008)
    assert not dp.note


def test_many_deviations_that_vary_apart_get_a_note():
    problem = dataclasses.replace(switching(["x1", "x2", "x1*x2", "u1"]), horizon=1)
    assert "few sizes" in solve(problem, 20, None).note


@pytest.mark.parametrize("size", [-3, -0.9, -0.2, 0, 0.5, 1.5, 20])
def test_a_corner_under_a_correlation_that_varies(size):
    # The deviations are the input's, so one compiled search serves every correlation.
    G = 0.05 * np.array([[1, 0, 1], [0, 1, np.sign(size) or 1]])
    noise = dc.noise_through(G, dc.VaryingGaussian([0] * 3, [1, 1, "u1"]))
    system, box = dc.LinearSystem(np.eye(2), [[0], [0]]), dc.Polytope.box([-9, -9], [1, 1])
    problem = dc.Problem(system, dc.FiniteInputs([[size]]), noise, box, box, horizon=1, beta=0.9)
    factor, gaps = G * [1, 1, size], np.array([[0, 0], [0.05, 0.02], [0.01, 0.12]])
    exact = stats.multivariate_normal([0, 0], factor @ factor.T, seed=0).cdf(gaps)
    assert solve(problem, 10, None).value(1 - gaps) == pytest.approx(exact, abs=0.005)


def test_fuel_that_runs_out():
    # Fuel goes in whole tenths, so a sum over 400 cells of x for each of them is all but exact.
    system = dc.NonlinearSystem.from_expressions(2, 1, step=["x1 + u1", "x2 - abs(u1)"])
    noise, safe = dc.Gaussian([0, 0], np.diag([0.09, 0])), dc.Polytope.box([-1, 0], [1, 1])
    problem = dc.Problem(system, dc.Polytope.box([-0.5], [0.5]), noise, safe, None, 10, 0.8)
    edges, pushes = np.linspace(-1, 1, 401), range(-5, 6)
    x = (edges[1:] + edges[:-1]) / 2
    masses = {u: np.diff(special.ndtr((edges - x[:, None] - u / 10) / 0.3)) for u in pushes}
    truth = np.ones((11, 400))
    for _ in range(10):
        truth = [
            np.max([masses[u] @ truth[fuel - abs(u)] for u in pushes if abs(u) <= fuel], axis=0)
            for fuel in range(11)
        ]
    dp = solve(problem, 82, 11)
    for fuel in range(10):
        states = np.column_stack([x, np.full(400, fuel / 10 + 0.05)])
        assert dp.value(states) == pytest.approx(truth[fuel], abs=0.005)


def test_a_flow_under_noise_that_varies():
    system = dc.NonlinearSystem.from_expressions(1, 0, flow=["-x1"], sample_time=0.5)
    box, noise = dc.Polytope.box([0], [1]), dc.VaryingGaussian([0], ["0.3*x1"])
    dp = solve(dc.Problem(system, None, noise, box, box, horizon=1, beta=0.9), 20, None)
    assert dp.value([0.4]) == pytest.approx(stats.norm.cdf(np.exp(-0.5) / 0.3), abs=1e-4)


def test_the_memory_of_a_grid_counts_what_its_policy_keeps():
    noise = dc.VaryingGaussian([0, 0], ["0.1*x1", "0.1*x2"])
    problem = drifting(noise, horizon=12)
    dp = solve(problem, 30, None)
    kept = sum(dp.q_function.field(step, 0).bindings["scores"][0].nbytes for step in range(11))
    assert kept <= memory(problem, 30, None) - memory(problem, 30, None, keep=False) < 1.2 * kept


@pytest.mark.parametrize("scheme", ["sharp", "fast", "direct"])
def test_a_state_that_saturates_on_a_face_is_inside(scheme):
    problem = saturating()
    assert solve(problem, 30, scheme=scheme).value([0.5, 0]) == pytest.approx(1, abs=1e-3)


def test_min_max_keeps_a_state_that_saturates():
    assert dc.solve_minmax(saturating(), grid=40).contains([0.5, 0])


def saturating():
    system = dc.NonlinearSystem.from_expressions(2, 1, step=["min(x1 + 0.6, 1)", "0.5*x2 + u1"])
    safe, target = dc.Polytope.box([0, -1], [1, 1]), dc.Polytope.box([0.5, -1], [1, 1])
    noise, inputs = dc.Gaussian([0, 0], np.diag([0, 0.01])), dc.Polytope.box([-0.1], [0.1])
    return dc.Problem(system, inputs, noise, safe, target, horizon=3, beta=0.9)


def test_the_policy_keeps_its_margin_where_every_input_is_safe(scalar):
    problem = scalar(push=0.05, deviation=0.001, horizon=10)
    for scheme in ("sharp", "fast"):
        dp = solve(problem, 40, 5, scheme)
        assert dp.policy([[-0.4], [0.4]], 0).ravel().tolist() == [0.05, -0.05]


def test_turning_a_periodic_problem_turns_its_values(monkeypatch):
    # Boxes that are fitted by sampling would give the two problems different cells.
    monkeypatch.setattr("dpcompare._grid.narrowing.WORTHWHILE", np.inf)

    # The seam must leave no trace: the same problem, with the seam elsewhere.
    def problem(shift):
        step = ["x1 + 0.3*x2", "x2 + 0.3*(u1 + sin(x1))"]
        return dc.Problem(
            system=dc.NonlinearSystem.from_expressions(2, 1, step=step),
            inputs=dc.Polytope.box([-0.6], [0.6]),
            noise=dc.Gaussian([0, 0], np.diag([0.01, 0.02]) ** 2),
            safe=dc.Polytope.box([shift - np.pi, -3], [shift + np.pi, 3]),
            target=dc.Polytope.box([-0.5, -1], [0.5, 1]),
            horizon=8,
            beta=0.9,
            periodic=["x1"],
        )

    states = POINTS * [np.pi, 3]
    centred, split = (solve(problem(shift), 60).value(states) for shift in (0, np.pi))
    assert 0.1 < (centred > 0.9).mean() < 0.9
    assert split == pytest.approx(centred, abs=1e-4)


def test_the_dubins_car_on_a_coarse_grid():
    # Runs of the policy from states that are spread over the box show what can be achieved.
    problem, rng = dc.load("dubins"), np.random.default_rng(0)
    dp, states = solve(problem, 32), rng.uniform(*problem.safe.bounds, (600, 3))
    x, going, won = states.repeat(20, axis=0), True, False
    for step in range(problem.horizon + 1):
        wins, goes = problem.status(x, step)
        won, going = won | (going & wins), going & goes
        if step < problem.horizon:
            x = problem.system.step(x, dp.policy(x, step)) + problem.noise.sample(rng, len(x))
    shares = won.reshape(-1, 20).mean(axis=1)
    claimed, achieved = dp.contains(states), shares == 1
    assert achieved.mean() > 0.3
    assert shares[claimed].mean() > 0.99
    assert claimed[achieved].mean() > 0.93


@pytest.mark.parametrize("name", ["pendulum", "delivery"])
def test_a_solution_comes_back_from_its_arrays(name):
    problem = dataclasses.replace(dc.load(name), horizon=12)
    dp = solve(problem, 24, scheme="sharp")
    again = type(dp).from_arrays(problem, dp.to_arrays())
    states = np.random.default_rng(0).uniform(*problem.safe.bounds, (500, 2))
    assert 0.01 < dp.value(states).mean() < 0.99
    assert np.array_equal(again.value(states), dp.value(states))
    assert np.array_equal(again.policy(states, 0), dp.policy(states, 0))
