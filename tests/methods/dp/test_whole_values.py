"""States that take only whole values, against recursions over the states that runs can reach."""

import dataclasses
import math
from functools import cache

import numpy as np
import pytest
from scipy import stats

import dpcompare as dc
from dpcompare._methods.dp.cost import usual_counts

box = dc.Polytope.box


def by_recursion(problem, outcomes, start):
    """The value of a problem with finite inputs, from each draw of the noise with its chance."""
    draws, chances = (np.array(each, float) for each in zip(*outcomes, strict=True))
    inputs = problem.input_set.values

    @cache
    def value(state, step):
        won, going = problem.status(np.array([state]), step)
        if not going[0]:
            return float(won[0])
        moved = problem.system_at(step).step(np.tile(state, (len(inputs), 1)), inputs)
        landings = (problem.wrap(each + draws.reshape(len(draws), -1)).round(9) for each in moved)
        return max(chances @ [value(tuple(x), step + 1) for x in each] for each in landings)

    return value(tuple(map(float, start)), 0)


def stock(unit=1.0, shift=0.0, **changes):
    demand = np.arange(22)
    fields = {
        "system": dc.LinearSystem([[1]], [[-unit]]),
        "inputs": dc.FiniteInputs(range(7)),
        "noise": dc.noise_through([[unit]], dc.Independent([stats.poisson(4)])),
        "safe": box([shift - 20 * unit], [shift]),
        "target": None,
        "horizon": 12,
        "beta": 0.8,
    }
    outcomes = list(zip(demand * unit, stats.poisson(4).pmf(demand), strict=True))
    return dc.Problem(**fields | changes), outcomes


def test_a_stock_is_exact_on_its_values_and_between_them():
    problem, outcomes = stock()
    dp = dc.solve_dp(problem)
    assert dp.value([0]) == pytest.approx(0.8468, abs=1e-4)
    assert dp.axes(0)[0][::2].tolist() == list(range(-20, 1))
    assert usual_counts(problem)[0] == [1]
    assert dc.solve_dp(problem, [1]).value([0]) == dp.value([0])
    for start in (-20, -0.001, -0.5, -19.9):
        assert dp.value([start]) == pytest.approx(
            by_recursion(problem, outcomes, [start]), abs=2e-5
        )
    assert dp.volume == pytest.approx(20, abs=0.01)


@pytest.mark.parametrize(("unit", "shift"), [(0.25, 0), (5, 2), (1, 0.37), (1, math.pi), (0.1, 70)])
def test_other_steps_and_offsets(unit, shift):
    assert dc.solve_dp(stock(unit, shift)[0]).value([shift]) == pytest.approx(0.8468, abs=1e-4)


@pytest.mark.parametrize("scheme", ["fast", "sharp", "direct"])
def test_a_log_of_whole_numbers_and_a_target_of_one_value(scheme):
    log = [0, 1, 1, 2, 3, 3]  # Its median is no whole number.
    problem, _ = stock(
        noise=dc.Samples(log), target=box([-3], [-3]), horizon=3, objective="first_hit"
    )
    dp, outcomes = dc.solve_dp(problem, scheme=scheme), [(each, 1 / 6) for each in log]
    for start in (0, -0.5, -9, -11):
        assert dp.value([start]) == pytest.approx(
            by_recursion(problem, outcomes, [start]), abs=1e-4
        )
    assert "No node" not in dp.note


def test_two_queues_in_a_row_that_share_their_room():
    step = ["x1 - min(x1, u1)", "max(x2 + min(x1, u1) - 1, 0)"]
    problem = dc.Problem(
        system=dc.NonlinearSystem.from_expressions(2, 1, step=step),
        inputs=dc.FiniteInputs([0, 1, 2]),
        noise=dc.Independent([stats.binom(3, 0.4), stats.bernoulli(0.1)]),
        safe=box([0, 0], [5, 4]).intersect(dc.Polytope([[1, 1]], [7])),
        target=None,
        horizon=6,
        beta=0.8,
    )
    outcomes = [
        ((a, b), stats.binom(3, 0.4).pmf(a) * (0.9, 0.1)[b]) for a in range(4) for b in range(2)
    ]
    dp = dc.solve_dp(problem)
    for start in ([0, 0], [5, 2], [3, 4]):
        assert dp.value(start) == pytest.approx(by_recursion(problem, outcomes, start), abs=1e-9)


def test_a_periodic_count():
    problem, outcomes = stock(
        inputs=dc.FiniteInputs([0, 1]), target=box([-20], [-18]), periodic=["x1"], horizon=3
    )
    dp = dc.solve_dp(problem)
    for start in (-1, -7, -7.5):
        assert dp.value([start]) == pytest.approx(
            by_recursion(problem, outcomes, [start]), abs=1e-4
        )


@pytest.mark.parametrize(("grid", "scheme"), [(82, "sharp"), ([400, 1], "fast")])
def test_lost_packets_beside_a_continuous_state(grid, scheme, tmp_path):
    problem = dc.Problem(
        system=dc.NonlinearSystem.from_expressions(2, 1, step=["1.3*x1 + x2*u1", "0"]),
        inputs=box([-1], [1]),
        noise=dc.Independent([stats.norm(0, 0.1), stats.bernoulli(0.8)]),
        safe=box([-2, 0], [2, 1]),
        target=None,
        horizon=20,
        beta=0.9,
    )
    result = dc.compare(problem, "dp", grid=grid, scheme=scheme)
    result.save(tmp_path / "run.npz")
    for dp in (result.dp, dc.load_run(tmp_path / "run.npz").dp):
        assert dp.value([0, 1]) == pytest.approx(0.99998, abs=2e-5 if scheme == "sharp" else 1e-4)
        assert dp.value([1.5, 1]) == pytest.approx(0.991, abs=1e-3)
    assert usual_counts(problem)[0] == [82, 1]


def test_the_sharp_scheme_sums_over_a_rare_loss_as_the_fast_one_does():
    problem = dc.Problem(
        system=dc.NonlinearSystem.from_expressions(2, 1, step=["1.6*x1 + x2*u1", "0"]),
        inputs=box([-1], [1]),
        noise=dc.Independent([stats.norm(0, 0.1), stats.bernoulli(0.97)]),
        safe=box([-2, 0], [2, 1]),
        target=None,
        horizon=20,
        beta=0.9,
    )
    sharp, fine = dc.solve_dp(problem, 82, scheme="sharp"), dc.solve_dp(problem, 1000)
    assert 1 - sharp.value([0.5, 0]) == pytest.approx(1 - fine.value([0.5, 0]), rel=0.1)


def test_a_risk_too_small_for_a_sum_is_still_a_risk():
    # Each step loses a unit with probability 0.01, so only a stock of 12 is sure to last.
    problem, _ = stock(inputs=dc.FiniteInputs([0]), noise=dc.Independent([stats.bernoulli(0.01)]))
    dp = dc.solve_dp(dataclasses.replace(problem, beta=1))
    assert dp.contains([[-12], [-11.5], [-11], [-8]]).tolist() == [True, False, False, False]
