"""What Qhull, cdd and HiGHS return is checked, and a failure is never an empty set."""

import itertools
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import highspy
import numpy as np
import pytest
import scipy.spatial

from dpcompare import LimitError, NumericalError, Polytope
from dpcompare._geometry import hull
from dpcompare._geometry.linear_program import LinearProgram, Optimum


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
    wrong = Optimum(0.0, SimpleNamespace(col_value=[0.0, 0, 0], row_dual=[-1.0, -1, 0, 0]))
    monkeypatch.setattr(LinearProgram, "maximize", lambda self, direction: wrong)
    with pytest.raises(NumericalError):
        _ = Polytope([[-1, 0], [0, -1], [1, 1]], [-1, -2, 4]).is_empty


def test_too_many_corners_are_refused():
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(40, 40)))[0]
    cube = Polytope(np.vstack([turn, -turn]), np.ones(80))
    assert cube.support(turn.sum(axis=0)) == pytest.approx(40)
    with pytest.raises(LimitError, match="corners"):
        _ = cube.vertices


def test_a_change_that_highs_refuses_is_an_error_and_not_the_old_answer():
    program = LinearProgram.over(np.eye(2), np.ones(2))
    assert program.maximize([1, 1]).value == 2
    with pytest.raises(NumericalError, match="orders of magnitude"):
        program.bound(0, 1e21, 1e21)
    with pytest.raises(NumericalError, match="orders of magnitude"):
        program.limit([0], np.array([1e21]), np.array([1e21]))


@pytest.mark.parametrize("order", ["ours theirs", "theirs ours theirs"])
def test_a_caller_may_run_highs_with_its_own_thread_count(order):
    def ours():
        return octahedron().support([1, 0, 0])

    def theirs():
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("threads", 3)
        highs.maximize(highs.addVariable(0, 1))
        return highs.getObjectiveValue()

    calls = [{"ours": ours, "theirs": theirs}[name] for name in order.split()]
    # HiGHS has a pool for each calling thread, so a new thread starts with none.
    with ThreadPoolExecutor(1) as fresh:
        assert list(fresh.map(lambda call: call(), calls)) == pytest.approx([1] * len(calls))
