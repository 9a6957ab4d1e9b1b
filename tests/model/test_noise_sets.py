"""Disturbance sets hold the noise as often as they promise, and not much more often."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import dpcompare as dc
from dpcompare._errors import NotApplicableError
from dpcompare._geometry.ellipsoid import Ellipsoid


def share_inside(region, draws):
    if isinstance(region, dc.Polytope):
        return region.contains(draws).mean()
    whitened = np.linalg.lstsq(region.factor, (draws - region.center).T)[0]
    return (np.linalg.norm(whitened, axis=0) <= 1).mean()


@pytest.mark.parametrize(
    "noise",
    [
        dc.Gaussian([1, -2], [[1e4, 0.9], [0.9, 1e-4]]),
        dc.Gaussian([0, 0, 0], np.outer([1, 2, 0], [1, 2, 0])),
        dc.Independent([stats.uniform(-1, 2), stats.laplace(3, 2), stats.expon()]),
    ],
)
def test_probability(noise):
    draws = noise.sample(np.random.default_rng(0), 100_000)
    assert share_inside(noise.holding(0.9), draws) == pytest.approx(0.9, abs=0.004)


def test_intervals_are_short():
    found = dc.Independent([stats.expon(), stats.uniform(-1, 2)]).holding(0.81)
    assert_allclose(found.bounds, [[0, -0.9], [np.log(10), 0.9]])


def test_certainty():
    assert dc.Gaussian([0], [[1]]).holding(1) is None
    assert dc.Independent([stats.expon()]).holding(1) is None
    assert dc.Samples(np.arange(500)).holding(1) is None
    assert dc.Gaussian([3], [[0]]).holding(1).support(np.array([[1], [-1]])).tolist() == [
        3,
        -3,
    ]
    bounded = dc.Independent([stats.uniform(-1, 3), stats.binom(4, 0.5)])
    assert_allclose(bounded.holding(1).bounds, [[-1, 0], [2, 4]])


def test_samples_keep_their_confidence():
    """Short logs in many dimensions, where a set sized on the draws that shaped it is too small."""
    rng = np.random.default_rng(0)
    fresh = rng.normal(size=(4000, 6))
    logs = [dc.Samples(rng.normal(size=(100, 6)), confidence=0.8) for _ in range(150)]
    held = np.mean([share_inside(log.holding(0.85), fresh) >= 0.85 for log in logs])
    assert 0.78 <= held <= 0.95


def test_samples_get_a_fitting_shape_even_when_sorted():
    rng = np.random.default_rng(0)
    square = dc.Samples(rng.uniform(-1, 1, (5000, 2))).holding(0.97)
    assert_allclose(square.bounds, [[-1, -1], [1, 1]], atol=0.03)
    through_input = np.outer(np.sort(rng.normal(size=5000)), [1, 2, 0])
    needle = dc.Samples(through_input).holding(0.95)
    assert isinstance(needle, Ellipsoid)
    directions = np.array([[1, 0, 0], [-1, 0, 0], [2, -1, 0], [0, 0, 1]])
    assert_allclose(needle.support(directions), [2.02, 2.02, 0, 0], rtol=0.06, atol=1e-5)


def test_repeated_values_stay_inside():
    draws = np.random.default_rng(0).choice([-0.1, 0.3], (1000, 2))
    assert share_inside(dc.Samples(draws).holding(0.95), draws) == 1


def test_too_few_samples_says_exactly_how_many_more():
    draws = np.random.default_rng(0).normal(size=(1000, 2))
    with pytest.raises(NotApplicableError, match=r"noise\.samples has 30 draws") as caught:
        dc.Samples(draws[:30]).holding(0.95)
    enough = 30 + int(re.search(r"log (\d+) more", str(caught.value))[1])
    assert enough == 20 + 90  # 0.95^90 is the first power below 0.01.
    assert share_inside(dc.Samples(draws[:enough]).holding(0.95), draws) > 0.95
    with pytest.raises(NotApplicableError, match="log 1 more"):
        dc.Samples(draws[: enough - 1]).holding(0.95)
