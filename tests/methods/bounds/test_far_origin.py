"""A problem about a far operating point has the answers that it has at the origin."""

from dataclasses import replace

import numpy as np
import pytest

import dpcompare as dc

box = dc.Polytope.box
PAPER = replace(dc.load("double_integrator"), horizon=3)
# These can be moved to any of the centres with no rounding.
POINTS = np.random.default_rng(0).integers(-1100, 1100, (300, 2)) / 1024
CENTRES = [(3e7, 3e7), (1.7e9, 0), (2e4, -1.7e9)]


def linear(c):
    A, B = PAPER.system.A, PAPER.system.B
    square = box(c - 1, c + 1)
    return replace(PAPER, system=dc.LinearSystem(A, B, c - A @ c), safe=square, target=square)


def slanted(c):
    safe = box(c - 1, c + 1).intersect(dc.Polytope([[1, 2]], [1.5 + c @ [1, 2]]))
    return replace(linear(c), safe=safe, noise=dc.Gaussian([0.01, 0], [[9e-3, 3e-3], [3e-3, 8e-3]]))


def curved(c):
    a, b = (f"(x{i + 1} - ({each}))" for i, each in enumerate(c))
    step = [f"x1 + 0.25*sin({b})", f"x2 - 0.1*{a}^3 + u1"]
    system = dc.NonlinearSystem.from_expressions(2, 1, step=step)
    return replace(linear(c), system=system, target=dc.Inequalities(f"{a}^2 + {b}^2 <= 0.8", 2))


def with_clock(c):
    """The first state has no noise, and ends exactly on a face of the target from 0.25."""
    system, noise = dc.LinearSystem(np.eye(2), [0, 1], [0.25, 0]), np.diag([0, 0.01])
    return replace(linear(c), system=system, noise=dc.Gaussian([0, 0], noise))


@pytest.mark.parametrize("centre", CENTRES)
@pytest.mark.parametrize("make", [linear, slanted, curved, with_clock])
def test_the_bounds_are_those_at_the_origin(make, centre):
    near, far = (dc.solve_bounds(make(np.array(c, float)), 80) for c in ((0, 0), centre))
    lower, upper, moved = near.lower(POINTS), near.upper(POINTS), POINTS + centre
    assert (far.lower(moved) <= upper).all()
    assert (far.upper(moved) >= lower).all()
    assert np.mean(upper - lower) < 0.06
    # Without noise, a state that may count as on a face can cost a cell at each step.
    allowed = 0.04 if make is with_clock else 0.002
    assert np.mean(far.upper(moved) - far.lower(moved)) < np.mean(upper - lower) + allowed


def test_far_bounds_are_refined_saved_and_achieved():
    centre = np.array(CENTRES[2])
    solved = dc.solve_bounds(linear(centre), gap=0.02)
    loaded = type(solved).from_arrays(solved.problem, solved.to_arrays())
    assert loaded.gap <= 0.02
    start = centre + np.array([0.7, 0.4])
    low, high = dc.simulate(loaded.problem, loaded.policy, start, runs=4000).interval
    assert 0.1 < loaded.lower(start) < high
    assert low < loaded.upper(start) < 0.99
    assert loaded.lower(np.nextafter(centre + np.array([-1, 0.5]), -np.inf)) > 0.5


def test_refinement_stops_where_floating_point_resolves_no_finer_cell():
    sets = [box([3e7 * k - 1], [3e7 * k + 1]) for k in (1, 2)]
    system, noise = dc.LinearSystem([[1]], None, [3e7]), dc.Gaussian([0], [[0.01]])
    bounds = dc.solve_bounds(dc.Problem(system, None, noise, *sets, 1, 0.9), gap=1e-4)
    assert "floating point" in bounds.note
    assert bounds.lower([3e7 + 0.9]) <= 0.8413 <= bounds.upper([3e7 + 0.9])


@pytest.mark.parametrize("solve", [dc.solve_inner, dc.solve_outer, dc.solve_lagrangian])
def test_the_sets_are_those_at_the_origin(solve):
    near, far = (solve(linear(np.array(c, float))).region for c in ((0, 0), CENTRES[2]))
    assert far.volume == pytest.approx(near.volume, rel=3e-4)
