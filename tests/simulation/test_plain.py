import dataclasses

import numpy as np
import pytest
from scipy import stats

import dpcompare as dc
from dpcompare._simulation.trials import Trials


def idle(points, step):
    return np.zeros((len(points), 1))


def test_estimate_and_exact_interval(scalar):
    found = dc.simulate(scalar(), idle, [0.9], runs=120_000, seed=3)
    exact = stats.binomtest(found.successes, 120_000).proportion_ci(0.99, method="exact")
    assert found.interval == pytest.approx((exact.low, exact.high))
    assert found.interval[0] < stats.norm.cdf(0.5) < found.interval[1]


def test_certain_outcomes(scalar):
    assert dc.simulate(scalar(), idle, [1.5], runs=100).interval == pytest.approx(
        (0, 1 - 0.005 ** (1 / 100))
    )
    assert dc.simulate(scalar(deviation=0), idle, [0.5], runs=100).interval[1] == 1


def test_seeded(scalar):
    counts = [dc.simulate(scalar(), idle, [0.9], seed=seed).successes for seed in (1, 1, 2)]
    assert counts[0] == counts[1] != counts[2]


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, 0),
        ({"objective": "first_hit"}, 1),
        ({"objective": "first_hit", "avoid": [dc.Polytope.box([0.05], [0.15])]}, 0),
    ],
)
def test_objectives(scalar, changes, expected):
    # The run passes through 0.1, 0.2, 0.3 and 0.4.
    problem = scalar(deviation=0, target=dc.Polytope.box([0.15], [0.25]), horizon=4, **changes)
    assert dc.simulate(problem, lambda points, step: [0.1], [0], runs=3).estimate == expected


def test_a_policy_may_not_cheat(scalar):
    with pytest.raises(dc.ProblemError, match="outside the input set"):
        dc.simulate(scalar(), lambda points, step: -points, [0.9])


@pytest.mark.parametrize("policy", [None, lambda start: idle])
def test_what_is_no_policy(scalar, policy):
    with pytest.raises(dc.ProblemError, match=r"function of \(points, step\)"):
        dc.simulate(scalar(), policy, [0.9])


def test_periodic_states_wrap_after_the_noise(scalar):
    problem = scalar(target=dc.Polytope.box([-1], [-0.5]), periodic=["x1"])
    found = dc.simulate(problem, idle, [4.9], runs=40_000)
    assert found.interval[0] < stats.norm.cdf(3) - stats.norm.cdf(0.5) < found.interval[1]
    assert np.abs(found.trajectories).max() <= 1


def test_no_input_and_no_target(scalar):
    problem = scalar(system=dc.LinearSystem(0.5), inputs=None, target=None, deviation=0.5)
    found = dc.simulate(problem, None, [1], runs=40_000)
    assert found.interval[0] < stats.norm.cdf(1) - stats.norm.cdf(-3) < found.interval[1]
    with pytest.raises(dc.ProblemError, match="safe for ever"):
        dc.simulate(dataclasses.replace(problem, horizon=np.inf), None, [1])


def test_many_starts_with_no_deadline(scalar, monkeypatch):
    # A fair walk from k reaches 4 before 0 with probability k/4.
    monkeypatch.setattr("dpcompare._simulation.counting.BATCH", 7000)
    problem = scalar(
        noise=dc.Samples([-1, 1]),
        safe=dc.Polytope.box([0.5], [4]),
        target=dc.Polytope.box([3.5], [5]),
        objective="first_hit",
        horizon=np.inf,
    )
    starts, runs = np.arange(5.0)[:, None], np.array([10, 10_000, 0, 20_000, 7])
    tally = Trials(problem, idle, starts, np.random.default_rng(0)).extend(runs)
    assert tally.runs - tally.failures == pytest.approx([0, 2500, 0, 15_000, 7], rel=0.05)
