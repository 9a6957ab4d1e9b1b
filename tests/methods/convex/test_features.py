"""What the three set methods take beyond the plainest problem, and what they refuse."""

import re
from dataclasses import replace

import highspy
import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri
from scipy.stats import uniform

import dpcompare as dc
from dpcompare._errors import NotApplicableError
from dpcompare._model.inputs import FiniteInputs

box = dc.Polytope.box
SOLVERS = ["solve_lagrangian", "solve_inner", "solve_outer"]
SHORT = replace(dc.load("double_integrator"), horizon=2, inputs=box([-0.5], [0.5]))
POINTS = np.random.default_rng(0).uniform(-1.1, 1.1, (60, 2))


def regions(problem):
    return [getattr(dc, name)(problem).region for name in SOLVERS]


def policy_of(solution, start):
    return solution.controller(start) if hasattr(solution, "controller") else solution.policy


def test_an_offset_moves_each_set_as_the_closed_form_says(scalar):
    # 0.9 x + u + 1.5 must stay below 21, and u is at least 0.
    system, wide = dc.LinearSystem(0.9, 1, [1.5]), box([0], [40])
    problem = scalar(system=system, inputs=box([0], [1]), safe=wide, target=box([10], [21]))
    robust, inner, outer = (each.support([1]) for each in regions(problem))
    assert robust == pytest.approx((19.5 - 0.2 * ndtri(0.9)) / 0.9)
    assert inner <= (19.5 - 0.2 * ndtri(0.8)) / 0.9 <= outer < inner + 1e-4


@pytest.mark.parametrize("name", SOLVERS[:2])
def test_controllers_allow_for_the_offset(scalar, name):
    system, band = dc.LinearSystem(0.9, 1, [1.5]), box([19], [21])
    problem = scalar(system=system, inputs=box([0], [1]), safe=band, target=band, horizon=4)
    solution = getattr(dc, name)(problem)
    for start in solution.region.support_point([[1], [-1]]):
        assert dc.simulate(problem, policy_of(solution, start), start, runs=2000).interval[1] > 0.8


def test_the_outer_set_takes_the_hull_of_finite_inputs_and_no_inner_set_does(scalar):
    problem = scalar(inputs=FiniteInputs([0, 2]), safe=box([-4], [4]), target=box([-0.4], [0.4]))
    outer = dc.solve_outer(problem)
    assert outer.region.volume == pytest.approx(2 + 2 * (0.4 - 0.2 * ndtri(0.8)))
    assert "between the given values" in outer.note
    for name in SOLVERS[:2]:
        with pytest.raises(NotApplicableError, match="finite set of inputs"):
            getattr(dc, name)(problem)


@pytest.mark.parametrize("slanted", [False, True])
def test_a_state_that_rests_on_a_face_is_in_every_set(slanted):
    sets = box([0, -1], [1, 1])
    if slanted:
        sets = sets.intersect(dc.Polytope([[1, 1]], [1.8]))
    system, noise = (
        dc.LinearSystem(np.diag([1, 0.5]), [0, 1]),
        dc.Gaussian([0, 0], np.diag([0, 0.01])),
    )
    for region in regions(dc.Problem(system, box([-0.1], [0.1]), noise, sets, sets, 3, 0.9)):
        assert region.contains([[0, 0], [1, 0], [1 + 1e-6, 0]]).tolist() == [True, True, False]


@pytest.mark.parametrize("far", [1e9, 1e14, 1e17, 1e21, 1e308])
def test_a_vast_state_is_outside_and_spoils_no_other_answer(far):
    region = dc.solve_inner(replace(SHORT, safe=box([-np.inf] * 2, [np.inf] * 2))).region
    assert region.contains([[0, 0], [far, 0], [-far, far]]).tolist() == [True, False, False]
    assert region.section({0: far}).is_empty


REFUSED = {
    "nonlinear": {"system": dc.NonlinearSystem(lambda x, u: x + u, 2, 1)},
    "uniform": {"noise": dc.Independent([uniform(0, 0.1)] * 2)},
    "short log": {"noise": dc.Samples(POINTS[:9] / 10)},
    "obstacle": {"avoid": [box([0, 0], [0.1, 0.1])]},
    "first hit": {"objective": "first_hit"},
}


@pytest.mark.parametrize("case", REFUSED)
def test_a_refusal_names_only_methods_that_take_the_problem(case):
    problem, named = replace(SHORT, **REFUSED[case]), set()
    for name in SOLVERS:
        try:
            getattr(dc, name)(problem)
        except NotApplicableError as refusal:
            named |= set(re.findall(r"solve_\w+", str(refusal)))
    assert named
    for name in named:
        assert getattr(dc, name)(problem).problem is problem


SAVED = {
    "plain": {},
    "empty": {"beta": 1},
    "slanted inputs": {
        "system": dc.LinearSystem(SHORT.system.A, 0.3 * np.eye(2)),
        "inputs": dc.Polytope.from_vertices([[-1, -0.5], [1, 0], [0, 1]]),
    },
    "no input": {"system": dc.LinearSystem(SHORT.system.A), "inputs": None},
}


@pytest.mark.parametrize("name", SOLVERS)
@pytest.mark.parametrize("case", SAVED)
def test_arrays_give_the_same_set_and_controller_with_no_solve(case, name, monkeypatch):
    problem = replace(SHORT, **SAVED[case])
    solution = getattr(dc, name)(problem)
    arrays = {key: np.array(value) for key, value in solution.to_arrays().items()}
    with monkeypatch.context() as patch:
        patch.delattr(highspy, "Highs")
        loaded = type(solution).from_arrays(problem, arrays)
    # The controller must not ask the noise again, whose sets a later release may change.
    monkeypatch.setattr(dc.Gaussian, "holding", None)
    assert loaded.note == solution.note
    inside = solution.region.contains(POINTS)
    assert inside.any() == (case != "empty")
    assert np.array_equal(loaded.region.contains(POINTS), inside)
    for start in POINTS[inside][: 0 if name == "solve_outer" else 2]:
        assert np.array_equal(*(policy_of(each, start)(POINTS, 1) for each in (solution, loaded)))


def test_no_input_and_no_target(scalar):
    problem = scalar(system=dc.LinearSystem(0.9), inputs=None, target=None, deviation=0.3)
    exact = brentq(lambda x: ndtr((1 - 0.9 * x) / 0.3) - ndtr((-1 - 0.9 * x) / 0.3) - 0.8, 0, 1)
    robust, inner, outer = (each.support([1]) for each in regions(problem))
    assert robust == pytest.approx((1 - 0.3 * ndtri(0.9)) / 0.9)
    assert exact - 1e-3 < inner <= exact <= outer < exact + 1e-3
    for solution in (dc.solve_lagrangian(problem), dc.solve_inner(problem)):
        assert policy_of(solution, [0.1])([[0.1], [0.2]], 0).shape == (2, 0)


def test_the_outer_set_encloses_a_union_of_targets(scalar):
    outer = dc.solve_outer(scalar(target=[box([-1], [-0.5]), box([0], [0.5])], beta=0.6))
    assert outer.region.support([1]) == pytest.approx(0.6 - 0.2 * ndtri(0.6))
    assert outer.region.contains([[-0.75], [0.25]]).all()
    assert "all the targets" in outer.note
