"""States that near a wall for ever, under noise that is nil there."""

import numpy as np
import pytest
from scipy import stats

import dpcompare as dc

STATES = np.random.default_rng(0).uniform([0, 0], [1, 1], (300, 2))


def draining(system, deviation, wall=0.0, **changes):
    """x2 falls towards `wall`, and x1 is held in the middle."""
    fields = {"safe": dc.Polytope.box([0, 0], [1, 1]), "target": None, "horizon": 60} | changes
    if system == "linear":
        system = dc.LinearSystem(np.diag([0.9, 0.8]), [[0.1], [0]], [0, 0.2 * wall])
    else:
        step = ["0.9*x1 + 0.1*u1", f"{wall} + 0.8*sin(x2 - {wall})"]
        system = dc.NonlinearSystem.from_expressions(2, 1, step=step)
    if isinstance(deviation, str):
        noise = dc.VaryingGaussian([0, 0], [1e-5, deviation])
    else:
        noise = dc.Gaussian([0, 0], np.diag([1e-5, deviation]) ** 2)
    return dc.Problem(system, dc.Polytope.box([0], [1]), noise, beta=0.95, **fields)


@pytest.mark.parametrize("system", ["linear", "nonlinear"])
@pytest.mark.parametrize(
    ("wall", "deviation"), [(0, 0), (1, 0), (0, "0.02*x2"), (1, "0.02 - 0.02*x2")]
)
def test_a_level_that_drains_is_safe(system, wall, deviation):
    dp = dc.solve_dp(draining(system, deviation, wall), 20, 3)
    assert dp.value([*STATES, (0.5, wall)]).min() > 0.999


def test_noise_that_shrinks_with_the_level_keeps_its_risk():
    # Each step crosses the wall with the same probability, however near it is.
    problem = draining("linear", "0.3*x2")
    exact = stats.norm.cdf(0.8 / 0.3) ** problem.horizon
    values = dc.solve_dp(problem, 20, 3).value([[0.5, 1e-6], [0.5, 0.01], [0.5, 0.1]])
    assert values == pytest.approx(exact, abs=0.01)


def test_a_state_that_creeps_through_a_wall_is_lost():
    # It falls towards −0.01, a fifth of a cell past the wall.
    assert dc.solve_dp(draining("linear", 0, -0.01), 20, 3).value(STATES).max() < 1e-3


@pytest.mark.parametrize("horizon", [60, np.inf])
def test_a_wall_inside_the_grid(horizon):
    # The target has no end along x2, so the grid goes on past the wall.
    target = dc.Polytope.box([0.9, -np.inf], [1, np.inf])
    problem = draining("linear", "0.02*x2", target=target, objective="first_hit", horizon=horizon)
    assert dc.solve_dp(problem, 20, 3).contains(STATES).all()


def test_an_epidemic_against_simulation():
    new = "0.5*(1 - u1)*x1*x2"
    problem = dc.Problem(
        dc.NonlinearSystem.from_expressions(2, 1, step=[f"x1 - {new}", f"0.8*x2 + {new}"]),
        dc.Polytope.box([0], [0.4]),
        dc.VaryingGaussian([0, 0], [0, "0.03*x2"]),
        dc.Polytope.box([0, 0], [1, 0.05]),
        target=None,
        horizon=50,
        beta=0.95,
    )
    states, rng = STATES * [1, 0.05], np.random.default_rng(1)
    # The strongest measures are the best.
    (healthy, ill), is_safe = np.tile(states.T[:, :, None], 400), True
    for _ in range(problem.horizon):
        new = 0.3 * healthy * ill
        healthy, ill = healthy - new, new + ill * rng.normal(0.8, 0.03, ill.shape)
        is_safe &= ill <= 0.05
    truth = is_safe.mean(axis=1) >= problem.beta
    assert 0.7 < truth.mean() < 0.9
    assert (dc.solve_dp(problem, [40, 60], 2).contains(states) != truth).mean() < 0.02
