"""The safety filter."""

import numpy as np
import pytest
from scipy import stats

import dpcompare as dc


@pytest.fixture(scope="module")
def cruise():
    return dc.solve_dp(dc.load("cruise"), grid=32, inputs=7)


def test_it_changes_an_input_no_more_than_it_must(scalar):
    # From 0.7, input u fails with Φ((u − 0.3) / 0.1), and the best with next to nothing.
    dp = dc.solve_dp(scalar(push=0.5, deviation=0.1), scheme="sharp")
    limit = 0.3 + 0.1 * stats.norm.ppf(0.05)
    filtered = dp.filter([[0.7]] * 4, [[0.123], [0.4], [7], [-7]], 0, slack=0.05)
    assert filtered[:, 0] == pytest.approx([0.123, limit, limit, -0.5], abs=1e-3)
    assert filtered[0, 0] == 0.123


def test_two_inputs_move_to_the_nearest_that_will_do(integrator):
    problem = integrator(
        0.01,
        system=dc.LinearSystem(np.eye(2), np.eye(2)),
        inputs=dc.Polytope.box([-0.5, -0.5], [0.5, 0.5]),
        horizon=1,
    )
    filtered = dc.solve_dp(problem, scheme="sharp").filter([0.7, 0], [0.4, 0.23], 0, slack=0.05)
    limit = 0.3 + 0.1 * stats.norm.ppf(0.05)
    assert filtered[0] <= limit
    assert np.linalg.norm(filtered - [0.4, 0.23]) == pytest.approx(0.4 - limit, rel=0.01)


def test_a_finite_set_of_inputs_is_never_blended(scalar):
    dp = dc.solve_dp(scalar(inputs=dc.FiniteInputs([[-0.3], [0], [0.3]]), deviation=0.05))
    filtered = dp.filter([[0], [0], [0.8]], [0.3, 0.1, 0.3], 0, slack=0.01)
    assert filtered.tolist() == [[0.3], [0], [0]]


@pytest.mark.parametrize("slack", [None, 0.002])
def test_a_driver_at_full_throttle(cruise, slack):
    problem = cruise.problem
    throttle, start = problem.input_set.bounds[1], [38, 0, 20]
    promised = cruise.value(start) - (problem.horizon * slack if slack else (1 - problem.beta) / 10)
    passed = []

    def guarded(states, step):
        inputs = cruise.filter(states, throttle, step, slack=slack)
        passed.append((inputs == throttle).mean())
        return inputs

    def reckless(states, step):
        return np.tile(throttle, (len(states), 1))

    assert promised > 0.85
    assert dc.simulate(problem, reckless, start, runs=100).estimate == 0
    assert dc.simulate(problem, guarded, start, runs=1000).interval[1] >= promised
    assert passed[0] == 1
    assert min(passed) < 0.5


@pytest.mark.parametrize(
    ("wanted", "slack", "message"),
    [([0, 0], 0.1, "wanted has shape"), ([0], -1, "slack is -1"), ([np.nan], 0.1, "wanted")],
)
def test_bad_arguments(scalar, wanted, slack, message):
    with pytest.raises(dc.ProblemError, match=message):
        dc.solve_dp(scalar(), grid=20).filter([0.0], wanted, 0, slack=slack)
