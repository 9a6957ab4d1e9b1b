"""Inequalities, unions, timed obstacles, finite inputs and periodic states."""

import dataclasses
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dpcompare as dc
from dpcompare._model.sets.periodic import unrolled
from dpcompare._model.sets.state_set import union

box, inf, pi = dc.Polytope.box, math.inf, math.pi
PLANE = dc.Problem(
    dc.LinearSystem(np.eye(2), np.eye(2)),
    box([-1, -1], [1, 1]),
    dc.Gaussian([0, 0], np.eye(2)),
    box([-pi, -2], [pi, 2]),
    box([-1, -1], [1, 1]),
    4,
    0.5,
    state_names=["x", "y"],
)


def changed(**changes):
    return dataclasses.replace(PLANE, **changes)


def where(text, within=None):
    return dc.Inequalities(text, ["x", "y"], within, {"r": "1/2"})


@pytest.mark.parametrize(
    ("text", "holds", "lower", "upper"),
    [
        ("x^2 + y^2 <= r^2", lambda x, y: np.hypot(x, y) <= 0.5, [-0.5, -0.5], [0.5, 0.5]),
        (
            "1 < hypot(x - 1, y) ≤ 2",
            lambda x, y: abs(np.hypot(x - 1, y) - 1.5) <= 0.5,
            [-1, -2],
            [3, 2],
        ),
        ("3 >= x1^2 + x*y + y^2", lambda x, y: x * x + x * y + y * y <= 3, [-2, -2], [2, 2]),
        ("abs(x) + 2*abs(y) <= 2", lambda x, y: abs(x) + 2 * abs(y) <= 2, [-2, -1], [2, 1]),
        (["y >= x^2", "y <= 1"], lambda x, y: (y >= x * x) & (y <= 1), [-1, 0], [1, 1]),
        ("x^2 + y^2 >= 1", lambda x, y: np.hypot(x, y) >= 1, [-inf, -inf], [inf, inf]),
        ("sqrt(x) <= 1", lambda x, y: (x >= 0) & (x <= 1), [-inf, -inf], [1, inf]),
        ("x^2 + y^2 <= -1", lambda x, y: x > 9, [inf, inf], [-inf, -inf]),
    ],
)
def test_members_and_bounds(text, holds, lower, upper):
    region, points = where(text), np.random.default_rng(0).uniform(-4, 4, (4000, 2))
    assert_array_equal(region.contains(points), holds(*points.T))
    assert_allclose(region.bounds, [lower, upper], atol=1e-9)
    assert (region.bounds[0] <= lower).all()
    assert (region.bounds[1] >= upper).all()


def test_bounds_hold_random_sets():
    rng, found = np.random.default_rng(1), 0
    points = rng.uniform(-6, 6, (20_000, 2))
    for _ in range(12):
        a, b, c, d = rng.uniform(-1.5, 1.5, 4)
        region = where(f"(x - {a})^2 + {b}*x*y + y^2 + {c * (d > 0)}*sin(3*y) <= {1 + d}")
        inside = points[region.contains(points)]
        assert ((inside >= region.bounds[0]) & (inside <= region.bounds[1])).all()
        found += len(inside)
    assert found > 5000


def test_the_rim_is_inside():
    angles = np.linspace(0, 7, 500)
    rim = 0.5 * np.column_stack([np.cos(angles), np.sin(angles)])
    assert where("x^2 + y^2 <= 0.25").contains(rim).all()
    assert where("x^2 + y^2 >= 0.25").contains(rim).all()
    assert not where("x^2 + y^2 <= 0.25").contains(rim * (1 + 1e-9)).any()


def test_linear_inequalities_are_a_polytope_that_every_method_takes():
    problem = changed(target=[where(["-1 <= (x + 2*y)/2 <= 1", "y - x <= 0", "x - y <= 2"])])
    assert not problem.features
    assert problem.target.volume == pytest.approx(8 / 3)


def test_finite_inputs_are_not_their_hull():
    problem = changed(inputs=dc.FiniteInputs([[0, 0], [0.3, 1]]))
    assert (problem.features, problem.input_set.polytope) == ({"finite_inputs"}, None)
    assert problem.inputs.contains([[0.1 + 0.2, 1], [0.15, 0.5], [0, 1]]).tolist() == [1, 0, 0]
    with pytest.raises(dc.ProblemError, match="outside the input set"):
        dc.simulate(problem, lambda points, step: [0.15, 0.5], [0, 0])


def test_obstacles_come_and_go():
    near, far = box([-1, -1], [1, 1]), where("(x - 2)^2 + y^2 <= r^2")
    problem = changed(target=None, avoid=[dc.Obstacle(near, (1, 2)), dc.Obstacle(far, (2, inf))])
    points = np.array([[0, 0], [2, 0.4], [2.4, 0.4], [0, 3]])
    clear = [np.logical_or(*problem.status(points, step)).tolist() for step in range(5)]
    assert clear == [[1, 1, 1, 0], [0, 1, 1, 0], [0, 0, 1, 0], [1, 0, 1, 0], [1, 0, 1, 0]]
    assert problem.features == {"no_target", "obstacles", "timed_obstacles", "curved_sets"}


def test_steps_that_read_alike_share_a_rule():
    goal = changed(horizon=9, avoid=[dc.Obstacle(PLANE.target, (3, 4))]).goal
    assert len({goal.rule(step) for step in range(10)}) == 3


def round_from(angle, centre):
    return abs((angle - centre + pi) % (2 * pi) - pi)


@pytest.mark.parametrize(
    ("sets", "holds", "faces"),
    [
        ([box([3, -1], [3.5, 1])], lambda x, y: (round_from(x, 3.25) <= 0.25) & (abs(y) <= 1), 2),
        ([box([-pi, -1], [pi, 1])], lambda x, y: abs(y) <= 1, 0),
        ([box([0, -1], [2 * pi, 1])], lambda x, y: abs(y) <= 1, 0),
        ([box([2, -9], [inf, 9])], lambda x, y: x >= 2, 2),
        ([box([2, -9], [pi, 9]), box([-pi, -9], [-2, 9])], lambda x, y: abs(x) >= 2, 2),
        ([box([0, -9], [pi, 9]), box([-pi, -9], [0, 9])], lambda x, y: y < 9, 0),
        ([where("(x - pi)^2 + y^2 <= 1")], lambda x, y: np.hypot(round_from(x, pi), y) <= 1, 0),
        ([where("abs(x) >= 2 + y", PLANE.safe)], lambda x, y: abs(x) >= 2 + y, 0),
        ([where("cos(x) <= y")], lambda x, y: np.cos(x) <= y, 0),
        ([dc.Polytope([[1, 1]], [1])], lambda x, y: x + y <= 1, 3),
    ],
)
def test_sets_wrap_round(sets, holds, faces):
    problem = changed(periodic=["x"], target=sets)
    points = np.random.default_rng(0).uniform([-3 * pi, -2], [3 * pi, 2], (3000, 2))
    expected = holds((points[:, 0] + pi) % (2 * pi) - pi, points[:, 1])
    region = unrolled(union(2, sets), problem.periods)
    assert_array_equal(region.contains(points), expected)
    assert_array_equal(problem.status(points + np.array([20 * pi, 0]), 4)[0], expected)
    assert {np.count_nonzero(piece.polytope.A[:, 0]) for piece in region.pieces} == {faces}
    for piece in region.pieces:
        if faces == 2 and len(sets) == 2:
            assert np.ptp(piece.bounds, axis=0)[0] in (
                pytest.approx(2 * pi - 4),
                pytest.approx(pi - 2),
            )


def test_two_periodic_states():
    problem = changed(periodic=["x", "x2"], target=box([3, 1.5], [3.5, 2.5]))
    points = np.array([[-3, -1.75], [3.1, 1.75], [-3, 0], [9.4, 6]])
    assert problem.status(points, 4)[0].tolist() == [1, 1, 0, 1]
    assert problem.status(points, 0)[1].all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: where("x^2 + y^2"), "expected <= or >="),
        (lambda: where("x == 1"), "expected <= or >=, but found '=='"),
        (lambda: where("x <= 1 & y <= 1"), "as a list"),
        (lambda: where("z <= 1"), "'z' is not a known name"),
        (lambda: where("x <= 1", box([0], [1])), "must be a Polytope with 2 axes"),
        (lambda: changed(inputs=where("x^2 <= 1")), "inputs is unbounded"),
        (lambda: changed(inputs=where("x^2 + y^2 <= -1")), "inputs is empty"),
        (lambda: changed(inputs=[[0, 0], [1, 1]]), "inputs is a list, but must be a Polytope"),
        (lambda: changed(inputs=None), "inputs is missing, but the system has 2 inputs"),
        (lambda: changed(target=[]), "target is an empty list"),
        (lambda: changed(target=None, objective="first_hit"), "target is missing"),
        (lambda: changed(task="F a", regions={"a": PLANE.safe}), "task replaces target"),
        (lambda: changed(regions={"a": PLANE.safe}), "no task"),
        (lambda: changed(horizon=inf), 'give objective = "first_hit"'),
        (lambda: changed(horizon=inf, target=None, safe=[PLANE.safe]), "with no deadline"),
        (
            lambda: changed(horizon=inf, target=None, avoid=dc.Obstacle(PLANE.target, (1, 2))),
            "needs a finite horizon",
        ),
        (lambda: dc.Obstacle(PLANE.safe, (3, 1)), r"steps\[1\] is 1, but must be at least 3"),
        (lambda: dc.Obstacle(PLANE.safe, (1, 2, 3)), "the first step and the last"),
        (lambda: changed(periodic=["z"]), "periodic has 'z', which is no state"),
        (lambda: changed(periodic=["x1"], state_names=["x0", "x1"]), "more than one state"),
        (lambda: changed(periodic="x", safe=box([0, 0], [inf, 1])), "a finite lower side"),
        (lambda: changed(periodic="x", safe=[PLANE.safe, PLANE.target] * 2), "at every step"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(dc.ProblemError, match=message):
        call()
