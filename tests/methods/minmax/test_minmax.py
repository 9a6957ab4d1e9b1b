import numpy as np
import pytest

import dpcompare as dc


def test_matches_algorithm_1(integrator):
    problem = integrator(horizon=3)
    minmax = dc.solve_minmax(problem, grid=201)
    assert minmax.volume == pytest.approx(1.214220, rel=0.005)
    points = np.random.default_rng(0).uniform(-1, 1, (5000, 2))
    exact = dc.solve_lagrangian(problem).region.contains(points)
    assert not (minmax.contains(points) & ~exact).any()


def test_policy_succeeds_from_the_edge(integrator):
    problem = integrator(horizon=3)
    minmax = dc.solve_minmax(problem, grid=100)
    points = np.random.default_rng(0).uniform(-1, 1, (2000, 2))
    inside = points[minmax.contains(points)]
    for start in inside[np.argmax(inside @ [[1, -1, 1, 0], [1, 0, -1, 1]], axis=0)]:
        assert dc.simulate(problem, minmax.policy, start, runs=2000).interval[0] > 0.8


def test_an_obstacle_smaller_than_the_disturbance_set(scalar):
    # One step with no control: the state must keep the radius of E from the obstacle and the edge.
    radius = 1.2815516 * 0.2
    problem = scalar(push=0, avoid=[dc.Polytope.box([-0.01], [0.01])])
    assert dc.solve_minmax(problem).volume == pytest.approx(2 * (0.99 - 2 * radius), abs=0.005)


def test_nonlinear_closed_form(scalar):
    system = dc.NonlinearSystem(lambda x, u: 2 * x**3 + u, states=1, inputs=1)
    edge = ((1 + 0.1 - 1.2815516 * 0.2) / 2) ** (1 / 3)
    assert dc.solve_minmax(scalar(system=system)).volume == pytest.approx(2 * edge, abs=0.002)


def test_an_empty_set_says_where_it_vanished(integrator):
    minmax = dc.solve_minmax(integrator(0.2))
    assert minmax.volume == 0
    assert "step 5" in minmax.note
