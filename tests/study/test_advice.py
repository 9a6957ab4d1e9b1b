"""Advice names only what will run and help."""

import re
from dataclasses import replace

import numpy as np
import pytest

import dpcompare as dc

box = dc.Polytope.box


def words(run):
    return " ".join(str(run).split())


def test_no_grid_is_advised_for_a_set_whose_edge_is_at_beta(everything):
    # The inner set is nearly exact, so its edge is within a grid's error of β.
    check = everything.report["inner"]["containment"]
    assert check["verdict"] == "undecided"
    assert "has a proof of its own" in check["message"]
    assert not re.search("try (grid|inputs)", words(everything), re.IGNORECASE)


def test_an_angle_that_mod_wraps_gets_the_key_and_no_inputs(line):
    system = dc.NonlinearSystem.from_expressions(["x"], ["u"], step=["mod(x + u + 3, 4) - 2"])
    text = words(dc.compare(replace(line, system=system), grid=100))
    assert "list that state in periodic" in text
    assert "try inputs" not in text


def test_an_unbounded_set_with_an_obstacle_is_not_sent_to_a_method_that_refuses(double_integrator):
    band = dc.Polytope([[0, 1], [0, -1]], [1, 1])
    problem = replace(
        double_integrator, safe=band, target=band, avoid=[box([0.2, 0.2], [0.4, 0.4])]
    )
    with pytest.raises(dc.ProblemError, match="bound it in the safe set") as refusal:
        dc.solve_dp(problem)
    assert not re.search("Algorithm 1|lagrangian|inner", str(refusal.value))
    text = words(dc.compare(replace(problem, horizon=1)))
    assert "bound it in the safe set" in text
    assert "use the" not in text


def test_a_lean_solve_names_the_step_at_which_the_set_vanished(double_integrator):
    problem = replace(double_integrator, horizon=30, beta=0.95)
    whole, lean = (dc.solve_dp(problem, 41, keep=keep) for keep in (True, False))
    step = int(re.search(r"at step (\d+);", lean.note)[1])
    assert whole.values(step).max() < problem.beta <= whole.values(step + 1).max()


def test_many_states_are_offered_no_grid():
    n = 200
    cube, noise = box([-1] * n, [1] * n), dc.Gaussian(np.zeros(n), 1e-4 * np.eye(n))
    system = dc.LinearSystem(0.5 * np.eye(n), np.eye(n, 1))
    with pytest.raises(dc.LimitError, match="need no grid") as refusal:
        dc.solve_dp(dc.Problem(system, box([-1], [1]), noise, cube, cube, 2, 0.8))
    assert "largest grid" not in str(refusal.value)


def test_the_effort_that_is_named_takes_the_method_in(line):
    reason = dc.compare(line, effort=0.01).report["skipped"]["inner"]
    times = int(re.search(r"needs (\d+) times", reason)[1])
    assert dc.compare(line, effort=0.01 * times).inner is not None
