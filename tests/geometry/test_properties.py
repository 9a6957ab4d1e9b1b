"""Laws that hold for any polytope, on seeded random ones in 1 to 5 dimensions."""

import itertools

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import linprog
from scipy.spatial import ConvexHull

from dpcompare import Polytope
from dpcompare._geometry.elimination import SumSettings, add_image

seeded = settings(max_examples=30, derandomize=True, database=None, deadline=None)
cases = given(st.integers(1, 5), st.integers(0, 2**32).map(np.random.default_rng))


def cloud(rng, dimension):
    """A few points. On a lattice they are often degenerate, and when few they are flat."""
    shape = (rng.integers(1, dimension + 5), dimension)
    return (
        rng.integers(-2, 3, shape).astype(float) if rng.random() < 0.5 else rng.normal(size=shape)
    )


def halfspaces(rng, dimension):
    """Small whole numbers, which are often empty, flat, degenerate or unbounded."""
    count = rng.integers(1, 3 * dimension + 2)
    A, b = rng.integers(-2, 3, (count, dimension)), rng.integers(-(rng.random() < 0.3), 4, count)
    if rng.random() < 0.4:
        A = np.vstack([A, np.eye(dimension), -np.eye(dimension)])
        b = np.concatenate([b, rng.integers(0, 3, 2 * dimension)])
    return Polytope(A, b)


def plain_support(polytope, directions):
    def solve(cost):
        return linprog(cost, polytope.A, polytope.b, bounds=(None, None))

    if solve(0 * directions[0]).status == 2:
        return np.full(len(directions), -np.inf)
    return np.array([-each.fun if each.success else np.inf for each in map(solve, -directions)])


@seeded
@cases
def test_support_and_bounds_match_a_plain_linear_program(dimension, rng):
    polytope, axes = halfspaces(rng, dimension), np.eye(dimension)
    directions = rng.normal(size=(2, dimension))
    assert_allclose(polytope.support(directions), plain_support(polytope, directions), atol=1e-8)
    assert_allclose(polytope.bounds[1], plain_support(polytope, axes), atol=1e-8)
    assert polytope.is_bounded == (polytope.is_empty or np.isfinite(polytope.bounds).all())


@seeded
@cases
def test_vertices_and_volume_match_brute_force(dimension, rng):
    polytope = halfspaces(rng, min(dimension, 4))
    A, b = polytope.A, polytope.b
    bases = np.array(list(itertools.combinations(range(len(b)), A.shape[1])), int)
    bases = bases.reshape(-1, A.shape[1])
    bases = bases[np.abs(np.linalg.det(A[bases])) > 0.5]
    points = np.linalg.solve(A[bases], b[bases][..., None])[..., 0]
    points = np.unique(points[(points @ A.T <= b + 1e-9).all(axis=1)].round(9) + 0.0, axis=0)
    assert len(polytope.vertices) == len(points)
    assert_allclose(np.unique(polytope.vertices.round(9), axis=0), points, atol=1e-8)
    if 0 < polytope.volume < np.inf and dimension > 1:
        assert_allclose(polytope.volume, ConvexHull(points, qhull_options="QJ").volume, rtol=1e-6)


@seeded
@cases
def test_the_support_of_a_sum_is_the_sum_of_supports(dimension, rng):
    first, second = cloud(rng, dimension), cloud(rng, dimension)
    directions = rng.normal(size=(6, dimension))
    total = Polytope.from_vertices(first).add(Polytope.from_vertices(second))
    expected = (directions @ first.T).max(axis=1) + (directions @ second.T).max(axis=1)
    assert_allclose(total.support(directions), expected, atol=1e-7)


@seeded
@cases
def test_sums_by_elimination_agree_and_only_shrink(dimension, rng):
    polytope, inputs = halfspaces(rng, dimension), rng.integers(1, 3)
    other = Polytope.from_vertices(cloud(rng, inputs))
    if rng.random() < 0.5:
        other = Polytope.box(*other.bounds)
    matrix = rng.integers(-2, 3, (dimension, inputs)).astype(float)
    directions = np.vstack(
        [rng.normal(size=(3, dimension)), rng.random(len(polytope.b)) @ polytope.A]
    )
    expected = polytope.support(directions) + other.support(directions @ matrix)
    found = add_image(polytope, matrix, other, SumSettings(20_000)).support(directions)
    assert_allclose(found, expected, atol=1e-5)
    assert (found <= expected + 1e-11).all()
    by_corners = polytope.add(other.transform(matrix)).support(directions)
    assert_allclose(by_corners, expected, atol=1e-7)


@seeded
@cases
def test_eroding_and_then_adding_stays_inside(dimension, rng):
    corners = np.vstack([np.eye(dimension), -np.ones(dimension), rng.normal(size=dimension)])
    polytope = Polytope.from_vertices(corners)
    small = Polytope.from_vertices(0.003 * cloud(rng, dimension))
    opened = polytope.erode(small).add(small)
    assert not opened.is_empty
    assert_allclose(opened.support(polytope.A), polytope.b, atol=1e-7)


@seeded
@cases
def test_results_follow_a_change_of_coordinates(dimension, rng):
    plain = halfspaces(rng, dimension)
    turn = np.linalg.qr(rng.normal(size=(dimension, dimension)))[0]
    turn = turn if rng.random() < 0.5 else np.eye(dimension)
    units, offset = 10 ** rng.uniform(-6, 6, dimension), 1e3 * rng.normal(size=dimension)
    weights = 10 ** rng.uniform(-8, 8, len(plain.b))
    # y = units * (turn @ x + offset)
    A = plain.A @ turn.T
    moved = Polytope(weights[:, None] * A / units, weights * (plain.b + A @ offset))

    assert (moved.is_empty, moved.is_bounded) == (plain.is_empty, plain.is_bounded)
    assert_allclose(moved.volume / units.prod(), plain.volume, rtol=1e-6)
    assert len(moved.vertices) == len(plain.vertices)
    assert moved.contains(moved.vertices).all()
    directions = rng.normal(size=(4, dimension))
    found = moved.support(directions / units) - directions @ offset
    assert_allclose(found, plain.support(directions @ turn), atol=1e-7)
