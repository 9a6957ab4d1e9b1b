"""Outlines of sets that are known only by their extreme points."""

import numpy as np
import pytest

import dpcompare as dc
from dpcompare._methods.convex.outline import as_polytope, trace


def corners_of(points):
    points = np.array(points, dtype=float)
    return lambda directions: points[(directions @ points.T).argmax(axis=1)]


@pytest.mark.parametrize(
    ("dimension", "ball", "share"),
    [(1, 2, 1 - 1e-12), (2, np.pi, 0.999), (3, 4 * np.pi / 3, 0.98), (4, np.pi**2 / 2, 0.9)],
)
def test_hulls_fill_a_thin_ellipsoid_from_inside(dimension, ball, share):
    rng = np.random.default_rng(dimension)
    shape = rng.standard_normal((dimension, dimension)) * np.logspace(0, -4, dimension)

    def extremes(directions):
        pulled = directions @ shape
        return 5 + pulled @ shape.T / np.linalg.norm(pulled, axis=1, keepdims=True)

    hulls = list(trace(extremes, np.ones(dimension)))
    volumes = np.array([hull.volume for hull in hulls]) / (ball * abs(np.linalg.det(shape)))
    assert (np.diff(volumes) > -1e-9).all()
    assert share < volumes[-1] < 1 + 1e-9
    points = rng.uniform(-1, 1, (500, dimension))
    held, radii = hulls[-1].holds(5 + points @ shape.T), np.linalg.norm(points, axis=1)
    assert held[radii < 0.9].all()
    assert not held[radii > 1].any()


def test_a_polytope_is_traced_exactly():
    *_, hull = trace(corners_of(np.vstack([np.eye(4), -np.eye(4)])), np.ones(4))
    assert len(hull.points) == 8
    assert hull.volume == pytest.approx(2 / 3)


@pytest.mark.parametrize(
    "points", [[[1, 2]], [[0, 0], [1, 2]], [[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, -1]]]
)
def test_a_flat_set_keeps_its_corners_and_has_no_volume(points):
    *_, hull = trace(corners_of(points), np.ones(len(points[0])))
    assert hull.volume == 0
    assert np.unique(hull.points, axis=0).tolist() == sorted(points)


def test_a_polytope_passes_through():
    square = dc.Polytope.box([0, 0], [1, 1])
    assert as_polytope(square) is square
