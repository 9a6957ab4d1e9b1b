"""Problems in which a tolerance or rounding could move the inner or outer set to the wrong side."""

from contextlib import suppress
from fractions import Fraction

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

import dpcompare as dc

box = dc.Polytope.box
PLANE = box([-np.inf] * 2, [np.inf] * 2)


@pytest.mark.parametrize(
    ("inputs", "B", "least", "most"),
    [
        (dc.Polytope.from_vertices([[0, 0], [1, 1], [1, 1 + 1e-9]]), [1, 0], 0, 1),
        (dc.Polytope([[1, 1], [-1, -1], [1, 0], [-1, 0]], [1, 1, 1e9, 1e9]), [1, 1], -1, 1),
    ],
    ids=["sliver", "long slab"],
)
def test_a_thin_input_set_keeps_its_ends_and_its_width(inputs, B, least, most):
    system, noise = dc.LinearSystem([[1]], [B]), dc.Gaussian([0], [[0.01]])
    problem = dc.Problem(system, inputs, noise, box([-5], [5]), box([-1], [1]), 1, 0.8)
    exact = 1 - 0.1 * ndtri(0.8) + np.array([-least, most])
    inner, outer = dc.solve_inner(problem), dc.solve_outer(problem)
    for errors in (
        exact - inner.region.support([[1], [-1]]),
        outer.region.support([[1], [-1]]) - exact,
    ):
        assert ((errors >= 0) & (errors < 2e-3)).all()
    for start in inner.region.support_point([[1], [-1]]):
        chosen = inner.controller(start)(start, 0)
        assert inputs.contains(chosen)
        assert ndtr((1 - abs(start[0] + chosen @ B)) / 0.1) >= 0.8


@pytest.mark.parametrize("along", [(1, 3), (3, 7), (5, 9), (7, 11)])
def test_noise_along_a_flat_target_cannot_miss_it(along):
    across = np.array([along[1], -along[0]])
    system, square = dc.LinearSystem(np.eye(2), np.eye(2)), box([-1, -1], [1, 1])
    noise = dc.Gaussian([0, 0], np.outer(along, along) / 1024)
    line = dc.Polytope([across, -across], [0, 0])
    outer = dc.solve_outer(dc.Problem(system, square, noise, square, line, 1, 0.8))
    assert outer.region.volume == pytest.approx(4)


def hidden_mode(horizon, beta):
    """The states triple together, and their difference is the last step's noise alone.

    The target limits that difference, so every start has the value `HIDDEN_VALUE`.
    """
    system, noise = dc.LinearSystem([[0, 3], [0, 3]], [0, 0]), dc.Gaussian([0, 0], 0.08 * np.eye(2))
    target = dc.Polytope([[1, -1], [-1, 1]], [1, 1])
    return dc.Problem(system, box([-1], [1]), noise, PLANE, target, horizon, beta)


HIDDEN_VALUE = ndtr(2.5) - ndtr(-2.5)


@pytest.mark.parametrize("horizon", [10, 26, 30, 33, 40])
def test_a_huge_mode_that_no_set_limits_does_not_hide_the_noise(horizon):
    starts = [[0, 0], [0.5, 0.5], [-1, 1]]
    inner = dc.solve_inner(hidden_mode(horizon, HIDDEN_VALUE + 1e-6))
    assert not inner.region.contains(starts).any()
    outer = dc.solve_outer(hidden_mode(horizon, HIDDEN_VALUE - 1e-6))
    assert outer.region.contains(starts).all()


@pytest.mark.parametrize("horizon", [10, 46, 50])
def test_rounding_that_grows_does_not_decide_a_start(horizon):
    system, safe = dc.LinearSystem([[2.1]], None, [-0.3]), box([-1], [1])
    problem = dc.Problem(system, None, dc.Gaussian([0], [[0]]), safe, safe, horizon, 0.9)
    starts = 3 / 11 + np.arange(-4, 5) * np.spacing(3 / 11)
    inside = []
    for start in starts:
        with suppress(dc.NumericalError):  # To refuse is sound.
            inside += [start] * int(dc.solve_inner(problem).region.contains([start]))
    assert len(inside) == len(starts) or horizon > 10
    for state in map(Fraction, inside):
        for _ in range(horizon):
            state = Fraction(2.1) * state - Fraction(0.3)
        assert abs(state) <= 1


def test_a_start_so_far_out_that_rounding_decides_is_not_called_safe():
    # x₁ − x₂ moves from 0 to 0.3, just past the target, but floats near 2³⁷ round it down.
    system, noise = dc.LinearSystem(np.eye(2), [0, 0]), dc.Gaussian([0.3, 0], np.zeros((2, 2)))
    target = dc.Polytope([[1, -1]], [0.3 - 1e-6])
    region = dc.solve_inner(dc.Problem(system, box([-1], [1]), noise, PLANE, target, 1, 0.8)).region
    assert not region.contains([2.0**37, 2.0**37])
    assert region.contains([2.0**37, 2.0**37 + 0.1])
