"""The inner set as a region, its controller, and the check on the solver's answers."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import dpcompare as dc
from dpcompare._geometry.linear_program import Optimum
from dpcompare._methods.convex.outline import as_polytope
from dpcompare._methods.convex.trajectory import Trajectory
from dpcompare._methods.inner.certificate import OneFeedback
from dpcompare._methods.inner.feedback import open_loop
from dpcompare._methods.inner.plans import Planner

box = dc.Polytope.box
PROBLEM = replace(dc.load("double_integrator"), horizon=3, inputs=box([-0.5], [0.5]))
POINTS = np.random.default_rng(0).uniform(-1.1, 1.1, (20_000, 2))


@pytest.fixture(scope="module")
def inner():
    return dc.solve_inner(PROBLEM)


def fresh(thing):
    return pickle.loads(pickle.dumps(thing))


def test_a_batch_agrees_with_single_points_and_with_the_area(inner):
    inside = inner.region.contains(POINTS)
    assert inside.mean() * 2.2**2 == pytest.approx(inner.region.volume, rel=0.015)
    edge = as_polytope(inner.region).vertices
    near = np.vstack([edge * 0.9999, edge * 1.0001, POINTS[:50]])
    single = fresh(inner.region)
    expected = [single.contains(point) for point in near]
    assert expected[: 2 * len(edge)] == [True] * len(edge) + [False] * len(edge)
    assert inner.region.contains(near).tolist() == expected
    assert inner.region.contains(np.zeros((0, 2))).shape == (0,)


def test_the_outline_lies_just_inside(inner):
    outline = as_polytope(inner.region)
    gaps = inner.region.support(POINTS[:40]) - outline.support(POINTS[:40])
    assert gaps.min() > -1e-8
    assert gaps.max() < 1e-3
    assert outline.volume == pytest.approx(inner.region.volume)


def test_sections_agree_with_membership(inner):
    line = inner.region.section({1: 0.5})
    end = line.support([1])
    assert inner.region.contains([[end, 0.5], [end + 1e-5, 0.5]]).tolist() == [True, False]
    assert line.volume == pytest.approx(end + line.support([-1]))
    assert inner.region.section({0: 1.01}).is_empty
    # The edge of the safe set is inside.
    assert inner.region.section({0: 1.0}).contains([-0.5])
    for bad in ({2: 0}, {-1: 0}, {0: np.nan}, {0: 0, 1: 0}, [0]):
        with pytest.raises(dc.ProblemError):
            inner.region.section(bad)


def test_answers_do_not_depend_on_earlier_questions(inner):
    inner.region.support(POINTS[:10])
    other = fresh(inner)
    assert other.region.volume == inner.region.volume
    for step in range(PROBLEM.horizon):
        inputs = [each.controller([0.2, 0.6])(POINTS[:5], step) for each in (inner, other)]
        assert np.array_equal(*inputs)


def test_two_threads_get_the_right_answers(inner):
    def ask(region):
        return region.contains(POINTS[:300]), region.support(POINTS[:30]), region.volume

    shared, expected = fresh(inner.region), ask(inner.region)
    with ThreadPoolExecutor(2) as pool:
        for inside, support, volume in pool.map(ask, [shared, shared]):
            assert np.array_equal(inside, expected[0])
            assert support == pytest.approx(expected[1], abs=1e-8)
            assert volume == expected[2]


def test_the_controller_always_gives_allowed_inputs(inner):
    policy = inner.controller([0.5, 0.2])
    for step in range(PROBLEM.horizon):
        for scale in (1, 1e3, 1e308):
            assert PROBLEM.inputs.contains(policy(scale * POINTS[:100], step)).all()
    assert policy([0, 0], 1).shape == (1,)
    with pytest.raises(dc.ProblemError, match="step is 3"):
        policy([0, 0], 3)
    with pytest.raises(dc.ProblemError, match="must lie in the inner set"):
        inner.controller([0.95, 0.95])
    with pytest.raises(dc.ProblemError, match="one state"):
        inner.controller([[0, 0], [0, 0]])


def test_the_check_refuses_wrong_answers_of_the_solver():
    planner = Planner(OneFeedback(open_loop(Trajectory(PROBLEM))))
    direction = np.array([1.0, 0.5])
    honest = planner.farthest(direction, margin=1e-7)
    start = honest.point[:2]
    assert planner.checked(honest, start) is not None
    assert planner.checked(honest, start + 1e-5 * direction) is None
    point = honest.point
    point[2] *= 1 + 3e-7  # The first input is at its limit. A hair past it is mended.
    assert abs(planner.checked(Optimum(0, SimpleNamespace(col_value=point)), start).path[0, 2]) <= 1
    point[2] *= 1.001
    assert planner.checked(Optimum(0, SimpleNamespace(col_value=point)), start) is None
    planner.overspend(1.01)
    greedy = planner.farthest(direction, margin=1e-7)
    assert planner.checked(greedy, greedy.point[:2]) is None


@pytest.mark.parametrize("seed", range(4))
def test_the_set_is_no_smaller_than_algorithm_1s(seed):
    rng, interval = np.random.default_rng(seed), box([-1], [1])
    system, noise = dc.LinearSystem(rng.uniform(1.5, 2), 1), dc.Gaussian([0], [[0.005]])
    problem = dc.Problem(system, box([-0.6], [0.6]), noise, interval, interval, 2 + 2 * seed, 0.3)
    assert dc.solve_inner(problem).region.volume >= dc.solve_lagrangian(problem).region.volume > 0


def test_first_hit_gets_the_terminal_set_and_obstacles_are_refused(inner):
    first_hit = dc.solve_inner(replace(PROBLEM, objective="first_hit"))
    assert "terminal-time" in first_hit.note
    assert first_hit.region.support([1, 1]) == pytest.approx(inner.region.support([1, 1]))
    with pytest.raises(dc.ProblemError, match=r"obstacles.*solve_dp"):
        dc.solve_inner(replace(PROBLEM, avoid=[box([0, 0], [0.1, 0.1])]))
