"""Value iteration against reference values, closed forms and its own monotonicity."""

import numpy as np
import pytest
from scipy import integrate, stats

import dpcompare as dc

AREAS = {
    0.005: [3.504, 3.160, 2.879, 2.635, 2.410],
    1e-5: [3.751, 3.517, 3.296, 3.085, 2.886],
}


def square_points(count=20_000):
    """States of [−1, 1]², a third of them on its edge, where the error is largest."""
    points = np.random.default_rng(0).uniform(-1, 1, (count, 2))
    for axis in (0, 1):
        points[axis::6, axis] = np.sign(points[axis::6, axis])
    return points


@pytest.mark.parametrize("horizon", [1, 3, 5])
@pytest.mark.parametrize(("grid", "inputs", "error"), [(82, 11, 5e-3), (328, 21, 5e-4)])
def test_reference_values(integrator, reference_values, horizon, grid, inputs, error):
    states, values = reference_values
    dp = dc.solve_dp(integrator(horizon=horizon), grid=grid, inputs=inputs)
    assert dp.value(states) == pytest.approx(values[horizon], abs=error)


def test_error_at_any_state(integrator, reference_values):
    problem, points = integrator(), square_points()
    fine = dc.solve_dp(problem, grid=1000, inputs=61)
    assert fine.value(reference_values[0]) == pytest.approx(reference_values[1][5], abs=1e-4)
    for grid, inputs, scheme, error in [
        (82, 11, "fast", 5e-3),
        (82, 11, "direct", 5e-3),
        (328, 21, "fast", 5e-4),
    ]:
        dp = dc.solve_dp(problem, grid=grid, inputs=inputs, scheme=scheme)
        assert np.abs(dp.value(points) - fine.value(points)).max() < error


@pytest.mark.parametrize("horizon", range(1, 6))
def test_reference_areas(integrator, horizon):
    noisy = dc.solve_dp(integrator(horizon=horizon), grid=164)
    assert noisy.volume == pytest.approx(AREAS[0.005][horizon - 1], abs=0.003)
    quiet = dc.solve_dp(integrator(1e-5, horizon=horizon), grid=328)
    assert quiet.volume == pytest.approx(AREAS[1e-5][horizon - 1], rel=0.002)


def test_one_step_closed_form(integrator):
    problem, points = integrator(horizon=1), square_points(2000)
    inputs = np.linspace(-0.1, 0.1, 11)[:, None, None]
    landing = points @ problem.system.A.T + inputs * problem.system.B[:, 0]
    normal = stats.norm(landing, np.sqrt(0.005))
    exact = (normal.cdf(1) - normal.cdf(-1)).prod(axis=2).max(axis=0)
    assert dc.solve_dp(problem, grid=400).value(points) == pytest.approx(exact, abs=2e-4)


def test_scalar_two_steps_by_quadrature(scalar):
    def last(x):
        landing = np.sign(x) * max(1.2 * abs(x) - 0.1, 0)
        return stats.norm.cdf(1, landing, 0.2) - stats.norm.cdf(-1, landing, 0.2)

    dp = dc.solve_dp(scalar(a=1.2, horizon=2), grid=500, inputs=41)
    for x in (0.3, 0.7, 1.0):
        density = stats.norm(1.2 * x - 0.1, 0.2).pdf
        exact = integrate.fixed_quad(lambda y, p=density: np.vectorize(last)(y) * p(y), -1, 1, n=80)
        assert dp.value([x]) == pytest.approx(exact[0], abs=1e-4)


def test_first_hit_closed_form(scalar):
    # With A = 0 the states are independent draws, so the first hit is a geometric sum.
    problem = scalar(
        a=0,
        push=0,
        deviation=0.6,
        target=dc.Polytope.box([0.53], [1.5]),
        horizon=6,
        objective="first_hit",
    )
    cdf = stats.norm(0, 0.6).cdf
    win, stay = cdf(1.5) - cdf(0.53), cdf(0.53) - cdf(-1)
    dp = dc.solve_dp(problem, grid=300)
    exact = win * (1 - stay**6) / (1 - stay)
    assert dp.value([[0.0], [1.2], [-1.1]]) == pytest.approx([exact, 1, 0], abs=1e-4)


def test_values_fall_with_the_horizon_and_rise_with_the_inputs(integrator):
    points = square_points(3000)
    values = [dc.solve_dp(integrator(horizon=n), grid=60).value(points) for n in range(1, 7)]
    assert (np.diff(values, axis=0) <= 1e-12).all()
    assert (values[0] - values[-1]).max() > 0.5
    wider = integrator(horizon=6, inputs=dc.Polytope.box([-0.2], [0.2]))
    gain = dc.solve_dp(wider, grid=60, inputs=21).value(points) - values[-1]
    assert gain.min() >= -1e-12
    assert gain.max() > 0.1


@pytest.mark.parametrize("scheme", ["fast", "direct"])
@pytest.mark.parametrize("variance", [0, 1e-12, 1e-5, 2e-4, 50])
def test_values_are_probabilities(integrator, scheme, variance):
    dp = dc.solve_dp(integrator(variance), grid=21, scheme=scheme)
    for step in range(6):
        assert dp.values(step).min() >= 0
        assert 0 < dp.values(step).max() <= 1


@pytest.mark.parametrize("states", [1, 2, 3])
@pytest.mark.parametrize("seed", range(10))
def test_fast_matches_direct(awkward_problem, seed, states):
    problem = awkward_problem(seed, states)
    fast, direct = (
        dc.solve_dp(problem, grid=[30, 13, 7][states - 1], inputs=3, scheme=scheme)
        for scheme in ("fast", "direct")
    )
    assert fast.values().max() > 0
    for step in range(3):
        # The schemes cut off the tail of a wide Gaussian in different places.
        assert fast.values(step) == pytest.approx(direct.values(step), abs=1e-5)


@pytest.mark.parametrize("deviation", [0.05, 0.4, 30.0])
def test_wide_gaussians_match_direct(scalar, deviation):
    problem = scalar(a=0.9, deviation=deviation, horizon=3)
    fast, direct = (dc.solve_dp(problem, 400, 3, scheme) for scheme in ("fast", "direct"))
    assert fast.values() == pytest.approx(direct.values(), abs=2e-5, rel=0)


def test_stored_inputs_are_the_policy_at_the_nodes(integrator):
    dp = dc.solve_dp(integrator(), grid=[30, 40])
    for step in (0, 4):
        nodes = np.stack(np.meshgrid(*dp.axes(step), indexing="ij"), axis=-1)
        decisive = (dp.values(step) > 0.01) & (dp.values(step) < 0.99)
        assert decisive.sum() > 100
        assert (dp.best_inputs(step)[decisive] == dp.policy(nodes[decisive], step)).all()
    assert dp.values(0).shape == (30, 40)


def test_policy_achieves_the_value(integrator, reference_values):
    problem = integrator()
    dp = dc.solve_dp(problem, grid=82)
    for state in reference_values[0]:
        achieved = dc.simulate(problem, dp.policy, state, runs=30_000).estimate
        assert achieved == pytest.approx(dp.value(state), abs=0.015)


def test_lean_solve_gives_the_same_values(integrator):
    points = square_points(100)
    full, lean = (dc.solve_dp(integrator(), grid=82, keep=keep) for keep in (True, False))
    assert (lean.value(points) == full.value(points)).all()
    assert (lean.policy(points, 0) == full.policy(points, 0)).all()
    assert {key for key in lean.to_arrays() if key.startswith("value")} == {"value_0", "value_1"}
    with pytest.raises(dc.ProblemError, match=r"step is 2.*keep=True"):
        lean.policy(points, 2)


def test_changes_over_time(scalar):
    # The first step forgets the state, and the second keeps it, so the value is one integral.
    systems = [dc.LinearSystem([[0]], [[1]]), dc.LinearSystem([[1]], [[1]])]
    safe = [dc.Polytope.box([-5], [5]), dc.Polytope.box([0.1], [0.3])]
    problem = scalar(push=0, system=systems, safe=safe, target=dc.Polytope.box([0], [2]), horizon=2)
    normal = stats.norm(0, 0.2)
    exact = integrate.quad(lambda y: normal.pdf(y) * normal.cdf(y), 0.1, 0.3)[0]
    assert dc.solve_dp(problem, grid=600).value([4.0]) == pytest.approx(exact, abs=1e-4)


def test_progress_rises_to_one(integrator):
    shares = []
    dc.solve_dp(integrator(), grid=30, scheme="direct", progress=shares.append)
    assert shares == sorted(shares)
    assert shares[0] < 0.5
    assert shares[-1] == pytest.approx(1)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"grid": 1}, "grid is 1"),
        ({"grid": 8.5}, "grid is 8.5"),
        ({"grid": "82"}, "grid is '82'"),
        ({"grid": [5, 5, 5]}, "grid has 3 entries"),
        ({"inputs": 0}, "inputs is 0"),
        ({"scheme": "quick"}, "scheme is 'quick'"),
        ({"threads": 0}, "threads is 0"),
    ],
)
def test_bad_settings(integrator, settings, message):
    with pytest.raises(dc.ProblemError, match=message):
        dc.solve_dp(integrator(), **settings)


def test_spacecraft_section():
    problem = dc.load("spacecraft")
    dp = dc.solve_dp(problem, grid=22, inputs=13, keep=False)
    x, y = np.meshgrid(np.arange(-1.5, 1.5, 0.01) + 0.003, np.arange(-2, 0, 0.01))
    section = np.column_stack([x.ravel(), y.ravel(), np.zeros((x.size, 2))])
    assert 1.66 < dp.contains(section).sum() * 1e-4 < 1.78  # The proved inner and outer sets'.
