import numpy as np
import pytest
from scipy import stats

import dpcompare as dc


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
