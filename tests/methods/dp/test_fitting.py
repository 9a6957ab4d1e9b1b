"""The grid goes where the value is, however wide the safe set, and its memory is known."""

import math
import tracemalloc

import numpy as np
import pytest
from scipy import stats

import dpcompare as dc
from dpcompare._methods.dp.cost import memory


def cube(half, states):
    return dc.Polytope.box([-half] * states, [half] * states)


def test_a_stable_system_with_no_limits_against_its_gaussian():
    A = np.array([[0.8, 0.5], [-0.5, 0.6]])
    noise, steps = np.diag([0.02, 0.005]) ** 2, 25
    problem = dc.Problem(
        dc.LinearSystem(A),
        None,
        dc.Gaussian([0, 0], noise),
        cube(np.inf, 2),
        cube(0.08, 2),
        steps,
        0.8,
    )
    powers = [np.linalg.matrix_power(A, k) for k in range(steps + 1)]
    covariance = sum(power @ noise @ power.T for power in powers[:-1])
    dp = dc.solve_dp(problem)
    for state in ([0, 0], [1.0, 0], [-1.0, 1.0]):
        end = stats.multivariate_normal(powers[-1] @ state, covariance)
        exact = end.cdf([0.08, 0.08], lower_limit=[-0.08, -0.08])
        assert dp.value(state) == pytest.approx(exact, abs=0.01)


@pytest.mark.parametrize(
    ("step", "target", "horizon"),
    [
        (["1.5*x1 + 0.1*x1^3 + u1"], None, 20),
        (["1.5*x1 + u1"], None, 45),
        (["1.5*x1 + u1"], 0.1, math.inf),
        (["x1 + 0.1*x2", "x2 + 0.3*sin(x1) + 0.3*u1"], 0.3, 10),
    ],
)
def test_a_needlessly_wide_safe_box_leaves_the_set_as_it_is(step, target, horizon):
    states = len(step)
    system = dc.NonlinearSystem.from_expressions(states, 1, step=step)
    if step == ["1.5*x1 + u1"]:
        system = dc.LinearSystem([[1.5]], [[1]])

    def volume(half):
        problem = dc.Problem(
            system=system,
            inputs=cube(0.5, 1),
            noise=dc.Gaussian([0] * states, 0.03**2 * np.eye(states)),
            safe=cube(half, states),
            target=target and cube(target, states),
            horizon=horizon,
            beta=0.9,
            objective="first_hit" if horizon == math.inf else "terminal",
        )
        return dc.solve_dp(problem).volume

    assert volume(1e4) == pytest.approx(volume(5), rel=0.04)


@pytest.mark.parametrize("scheme", ["fast", "sharp"])
def test_a_solve_keeps_to_its_predicted_memory_under_wide_noise(scheme):
    noise = dc.Gaussian([0] * 4, 0.3**2 * np.eye(4))
    problem = dc.Problem(dc.LinearSystem(0.95 * np.eye(4)), None, noise, cube(1, 4), None, 2, 0.2)
    dc.solve_dp(problem, 10, scheme=scheme)  # Compile first.
    tracemalloc.start()
    try:
        dc.solve_dp(problem, 10, scheme=scheme)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak <= memory(problem, 10, None, scheme) <= 6 * peak
