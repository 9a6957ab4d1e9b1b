"""What Qhull, cdd and HiGHS return is checked, and a failure is never an empty set."""

import itertools

import numpy as np
import pytest
import scipy.spatial

from dpcompare import LimitError, NumericalError, Polytope
from dpcompare._geometry import hull
from dpcompare._geometry.linear_program import LinearProgram


def octahedron():
    return Polytope(list(itertools.product([-1, 1], repeat=3)), np.ones(8))


def refuse(real):
    raise scipy.spatial.QhullError("refused")


def lose_two_corners(real):
    real.simplices, real.equations = real.simplices[2:], real.equations[2:]


def misplace_a_corner(real):
    real.equations[0, -1] *= 1.001


@pytest.fixture(params=[refuse, lose_two_corners, misplace_a_corner])
def _faulty_qhull(request, monkeypatch):
    honest = scipy.spatial.ConvexHull

    def faulty(*arguments, **options):
        result = honest(*arguments, **options)
        request.param(result)
        return result

    monkeypatch.setattr(scipy.spatial, "ConvexHull", faulty)


@pytest.mark.usefixtures("_faulty_qhull")
def test_cdd_stands_in_for_qhull():
    assert len(octahedron().vertices) == 6
    assert octahedron().volume == pytest.approx(4 / 3)


@pytest.mark.usefixtures("_faulty_qhull")
def test_no_sound_hull_is_an_error(monkeypatch):
    monkeypatch.setattr(hull, "_by_cdd", lambda rows, offsets: None)
    with pytest.raises(NumericalError, match="sound hull"):
        _ = octahedron().vertices


def test_a_hull_that_leaves_out_a_row_is_caught(monkeypatch):
    honest = scipy.spatial.ConvexHull
    monkeypatch.setattr(scipy.spatial, "ConvexHull", lambda rows, **how: honest(rows[:-1], **how))
    assert octahedron().volume == pytest.approx(4 / 3)


def test_a_wrong_linear_program_does_not_make_a_set_empty(monkeypatch):
    monkeypatch.setattr(LinearProgram, "maximize", lambda self, direction: 0 * direction)
    monkeypatch.setattr(LinearProgram, "multipliers", lambda self: np.array([1.0, 1, 0, 0]))
    with pytest.raises(NumericalError):
        _ = Polytope([[-1, 0], [0, -1], [1, 1]], [-1, -2, 4]).is_empty


def test_too_many_corners_are_refused():
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(40, 40)))[0]
    cube = Polytope(np.vstack([turn, -turn]), np.ones(80))
    assert cube.support(turn.sum(axis=0)) == pytest.approx(40)
    with pytest.raises(LimitError, match="corners"):
        _ = cube.vertices
