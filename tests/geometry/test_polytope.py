"""Polytopes with known answers, most of which have broken some other library."""

import itertools
import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from dpcompare import LimitError, Polytope, ProblemError
from dpcompare._geometry.ellipsoid import Ellipsoid

INF = np.inf
SQUARE = np.array([[1.0, 0], [0, 1], [-1, 0], [0, -1]])
TRIANGLE = Polytope([[-1, 0], [0, -1], [1, 1]], [0, 0, 1])
FACTORS = np.array([1e-8, 1, 1e4, 1e8])


def turn(dimension):
    return np.linalg.qr(np.random.default_rng(1).normal(size=(dimension, dimension)))[0]


def cross_polytope(dimension):
    signs = list(itertools.product([-1, 1], repeat=dimension))
    return Polytope(signs, np.ones(len(signs)))


def rows(points):
    return sorted(np.round(points, 9).tolist())


KNOWN = {
    "far box": (Polytope.box([-1001, -1001], [-1000, -1000]), 4, 1),
    "scaled rows": (Polytope(SQUARE * FACTORS[:, None], FACTORS), 4, 4),
    "redundant rows": (
        Polytope([*SQUARE, *SQUARE, *SQUARE, [0, 0], [1, 1]], [1] * 13 + [2]),
        4,
        4,
    ),
    "impossible row": (Polytope([*SQUARE, [0, 0]], [1, 1, 1, 1, -1]), 0, 0),
    "sliver": (Polytope.box([0, 0], [1e-6, 1e3]), 4, 1e-3),
    "segment": (Polytope.box([-1, 0], [1, 0]), 2, 0),
    "point": (Polytope.box([3, 0, -2], [3, 0, -2]), 1, 0),
    "interval": (Polytope.box([2], [5]), 2, 3),
    "cross-polytope": (cross_polytope(4), 8, 2 / 3),
    "6-D cross-polytope": (cross_polytope(6), 12, 2**6 / 720),
    "12-D simplex": (
        Polytope([*-np.eye(12), [1] * 12], [0] * 12 + [1]),
        13,
        1 / math.factorial(12),
    ),
    "point of three rows": (Polytope([[-1, 0], [0, -1], [1, 1]], [-1, -2, 3]), 1, 0),
    "near miss": (Polytope([[-1, 0], [0, -1], [1, 1]], [-1, -2, 3 - 1e-10]), 0, 0),
}


@pytest.mark.parametrize("turned", [False, True], ids=["upright", "turned"])
@pytest.mark.parametrize("name", KNOWN)
def test_known_vertices_and_volume(name, turned):
    polytope, vertices, volume = KNOWN[name]
    if turned:  # No longer a box, so no closed form applies.
        polytope = Polytope(polytope.A @ turn(polytope.dimension), polytope.b)
    assert polytope.is_empty == (vertices == 0)
    assert polytope.is_bounded
    assert polytope.vertices.shape == (vertices, polytope.dimension)
    assert polytope.contains(polytope.vertices).all()
    accuracy = 1e-6 if name == "sliver" and turned else 1e-11
    assert polytope.volume == pytest.approx(volume, rel=accuracy, abs=0)


@pytest.mark.parametrize("matrix", [np.eye(2), turn(2)])
def test_half_plane(matrix):
    half = Polytope(matrix[:1], [1])
    assert (half.volume, half.is_empty, half.is_bounded) == (INF, False, False)
    assert half.support([matrix[0], matrix[1], -matrix[0]]) == pytest.approx([1, INF, INF])
    assert half.vertices.shape == (0, 2)
    with pytest.raises(ProblemError, match="unbounded"):
        half.support_point(matrix[1])


def test_other_unbounded_sets():
    cone = Polytope([[1, 1], [-1, 1]], [3, 1])
    assert_allclose(cone.vertices, [[1, 2]])
    assert_allclose(cone.bounds, [[-INF, -INF], [INF, 2]])
    line = Polytope([[1, 1], [-1, -1]], [1, -1])
    assert (line.volume, line.is_empty, line.is_bounded) == (0, False, False)
    strip = Polytope([[1, 1], [-1, -1]], [1, 0])
    assert strip.add(Polytope([[0, 1], [0, -1]], [1, 1])).add(line).support([1, 1]) == INF
    assert Polytope(np.zeros((1, 2)), [1]).add(line).volume == INF
    everything = Polytope.box([-INF, -INF], [INF, INF])
    assert everything.volume == INF
    assert everything.contains([1e300, -1e300])
    assert everything.support([0, 0]) == 0
    assert everything.section({0: 3}).volume == INF


def test_rounding_left_in_the_rows_or_offsets_changes_nothing():
    trace = math.cos(math.pi / 2)
    ray = Polytope([[trace, -1], [-trace, 1], [-1, -trace]], [3, -3, -1])
    assert_allclose(ray.vertices, [[1, -3]])
    normals = [[1, -1, 2], [-1, -2, 1], [1, 1, -1], [-1, -1, 0], [0, 2, 1]]
    noisy, clean = Polytope(normals, [9e-16, 0, 1.5, 1, 0]), Polytope(normals, [0, 0, 1.5, 1, 0])
    assert noisy.volume == pytest.approx(clean.volume)
    assert clean.volume > 0


def test_empty_set():
    empty = Polytope.empty(2)
    assert not empty.contains([0, 0])
    assert empty.support([1, 0]) == -INF
    assert_array_equal(empty.bounds, [[INF, INF], [-INF, -INF]])
    assert_array_equal(Polytope([[1, 1], [-1, -1]], [1, -2]).bounds, empty.bounds)
    assert empty.add(TRIANGLE).is_empty
    assert empty.transform([[1, 1]]).is_empty
    assert TRIANGLE.erode(empty).volume == INF
    assert Polytope.from_vertices(np.zeros((0, 2))).is_empty
    with pytest.raises(ProblemError, match="empty"):
        empty.support_point([1, 0])


def test_queries_change_nothing_and_agree_with_batches():
    A, b = np.array([[-3.0, 0], [0, -1e5], [1, 1], [1, 1]]), np.array([0.0, 0, 1, 7])
    points = np.random.default_rng(0).uniform(-0.2, 1, (30, 2))
    copies = A.copy(), b.copy(), points.copy()
    polytope = Polytope(A, b)
    assert polytope.contains(points).tolist() == [polytope.contains(each) for each in points]
    assert_allclose(polytope.support(points), [polytope.support(each) for each in points])
    assert polytope.add(polytope).volume == pytest.approx(4 * polytope.volume)
    for now, before in zip((A, b, points, polytope.A, polytope.b), copies + copies, strict=False):
        assert_array_equal(now, before)
    assert A.flags.writeable
    for array in (polytope.A, polytope.b, polytope.vertices, *polytope.bounds):
        assert not array.flags.writeable


def test_membership_allows_rounding_and_no_more():
    assert Polytope.box([0], [0.3]).contains([0.1 + 0.2])
    assert TRIANGLE.contains([0.1 + 0.2, 0.7])
    assert not TRIANGLE.contains([0.5, 0.5 + 1e-10])
    assert not Polytope.box([0], [1e15]).contains([-1e-9])
    assert not Polytope(TRIANGLE.A, [0, 0, 1e-20]).contains([1e-20, 1e-20])


def test_vertices_run_anticlockwise():
    angles = np.random.default_rng(0).permutation(200) * 2 * np.pi / 200
    polygon = Polytope(np.column_stack([1e6 * np.cos(angles), np.sin(angles)]), np.ones(200))
    x, y = polygon.vertices.T
    area = 200 * np.tan(np.pi / 200) * 1e-6
    assert (x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2 == pytest.approx(area, rel=1e-10)
    assert polygon.volume == pytest.approx(area, rel=1e-10)


def test_hull_of_points():
    lattice = np.array(list(itertools.product(range(3), repeat=3))) @ turn(3)
    cube = Polytope.from_vertices(lattice)
    assert (len(cube.b), len(cube.vertices), cube.volume) == (6, 8, pytest.approx(8))
    flat = Polytope.from_vertices(np.eye(3))
    assert rows(flat.vertices) == rows(np.eye(3))
    assert flat.volume == 0
    assert_array_equal(Polytope.from_vertices([[1, 2], [1, 2]]).vertices, [[1, 2]])
    assert Polytope.from_vertices([[2], [5], [3]]).volume == 3


def test_operations():
    assert cross_polytope(3).section({1: 0.5}).volume == pytest.approx(0.5)
    assert cross_polytope(3).section({0: 0.1 + 0.2, 2: 0.7}).vertices.tolist() == [[0]]
    assert cross_polytope(3).section({1: 2}).is_empty
    assert TRIANGLE.add(TRIANGLE.transform(-np.eye(2))).volume == pytest.approx(3)
    assert TRIANGLE.intersect(Polytope.box([0.5, -INF], [INF, INF])).volume == pytest.approx(1 / 8)
    assert_allclose(TRIANGLE.transform([[2, -1]]).bounds, [[-1], [2]])
    assert rows(TRIANGLE.transform([[1, 1], [2, 2]]).vertices) == [[0, 0], [1, 2]]
    assert_allclose(TRIANGLE.preimage([[1], [3]]).bounds, [[0], [0.25]])
    assert TRIANGLE.preimage(np.zeros((2, 2))).volume == INF
    inradius = 1 - math.sqrt(0.5)
    disc = Ellipsoid(np.zeros(2), inradius / 2 * np.eye(2))
    assert TRIANGLE.erode(disc).volume == pytest.approx(1 / 8)
    assert TRIANGLE.erode(Polytope([[1, 1]], [0])).is_empty


def test_boxes_in_many_dimensions():
    box = Polytope.box(np.zeros(2000), np.ones(2000))
    assert box.volume == 1
    assert box.support(np.ones(2000)) == 2000
    assert box.contains(box.support_point(np.arange(2000) - 5))
    with pytest.raises(LimitError, match=r"2\^2000"):
        _ = box.vertices


def test_pickling_and_threads():
    polytope = cross_polytope(4)
    directions = np.random.default_rng(0).normal(size=(4, 50, 4))
    with ThreadPoolExecutor(2) as pool:
        found = list(pool.map(polytope.support, directions))
    assert_allclose(found, np.abs(directions).max(axis=2))
    copy = pickle.loads(pickle.dumps(polytope))
    assert_array_equal(copy.A, polytope.A)
    assert not copy.A.flags.writeable


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Polytope([[1, np.nan]], [1]), "A contains NaN"),
        (lambda: Polytope([[1, 0]], [1, 2]), "A has 1 rows, but b has 2"),
        (lambda: Polytope([[1, 0]], [INF]), "b contains an infinity"),
        (lambda: Polytope.box([0, 2], [1, 1]), "lower is 2.0 and upper is 1.0 in entry 2"),
        (lambda: Polytope.box([INF], [INF]), "lower is inf"),
        (lambda: Polytope.box([0], [1, 1]), "lower has 1 entries and upper has 2"),
        (lambda: TRIANGLE.contains([1, 2, 3]), "points has shape"),
        (lambda: TRIANGLE.section({2: 0}), "axes 0 to 1"),
        (lambda: TRIANGLE.section({0: 0, 1: 0}), "at least one free"),
        (lambda: TRIANGLE.section({0: np.nan}), r"section\[0\]"),
        (lambda: TRIANGLE.add(cross_polytope(3)), "other has 3 axes"),
        (lambda: TRIANGLE.erode([1, 2]), "other is a list"),
        (lambda: TRIANGLE.preimage(np.eye(3)), "must have 2 rows"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ProblemError, match=message):
        call()


@pytest.mark.parametrize("centre", [(0, 0), (3e7, 3e7), (1.7e9, 0)])
def test_a_set_far_from_zero_holds_no_more_than_it_does_there(centre):
    centre = np.array(centre)
    square = Polytope.box(centre - 1, centre + 1)
    cut = square.intersect(Polytope([[1, 2]], [1.5 + centre @ [1, 2]]))
    for polytope, edge in ((square, [1, 0.3]), (cut, [0.1, 0.7])):
        assert polytope.contains(np.nextafter(centre + edge, np.inf))
        assert not polytope.contains(centre + edge + 2e-5)
        assert polytope.contains(polytope.vertices).all()
