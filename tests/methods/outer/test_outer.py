"""The outer set's halfspaces, and what it leaves out of account."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtr

import dpcompare as dc
from dpcompare._methods.convex.trajectory import Trajectory
from dpcompare._methods.outer.cuts import Cutter

box = dc.Polytope.box
PAPER = dc.load("double_integrator")


@pytest.mark.parametrize("beta", [0.1, 0.8])
def test_any_multipliers_give_a_halfspace_that_holds_the_level_set(beta):
    problem = replace(PAPER, beta=beta, noise=dc.Gaussian([0.02, -0.01], 0.01 * np.eye(2)))
    trajectory, rng = Trajectory(problem), np.random.default_rng(0)
    shape = (2000, len(trajectory.limit))
    multipliers = rng.exponential(size=shape) * (rng.random(shape) < 0.08) * trajectory.on_state
    cuts = Cutter(trajectory)(multipliers)
    points = rng.uniform(-1, 1, (3000, 2))
    good = points[dc.solve_dp(problem, grid=120).value(points) > beta + 0.005]
    slacks = cuts.offsets - (good - trajectory.origin) / trajectory.units @ cuts.normals.T
    assert slacks.min() >= 0
    assert slacks[:, cuts.deviations > 0].min() < 0.05


def test_risk_that_builds_up_over_the_steps_empties_the_set():
    # The state is noise alone, so each step succeeds with the same chance from any start.
    system, noise, interval = dc.LinearSystem(0, 1), dc.Gaussian([0], [[0.25]]), box([-1], [1])
    exact = (ndtr(2) - ndtr(-2)) ** 10
    problem = dc.Problem(system, interval, noise, interval, interval, 10, exact - 1e-6)
    assert dc.solve_outer(problem).region.volume == pytest.approx(2)
    outer = dc.solve_outer(replace(problem, beta=exact + 1e-6))
    assert outer.region.is_empty
    assert f"{np.ceil(1e4 * exact) / 1e4:.4f}" in outer.note


def test_a_fast_unstable_system_does_not_overflow():
    # Its edge tends to 1/9 − Φ⁻¹(β) σ / √99, while the costate passes 1e308.
    system, noise, interval = dc.LinearSystem(10, 1), dc.Gaussian([0], [[1e-4]]), box([-1], [1])
    problem = dc.Problem(system, interval, noise, interval, interval, 330, ndtr(1))
    assert dc.solve_outer(problem).region.support([1]) == pytest.approx(1 / 9 - 0.01 / 99**0.5)


def test_obstacles_are_dropped_with_a_note_and_first_hit_is_refused():
    outer = dc.solve_outer(replace(PAPER, avoid=[box([0, 0], [0.1, 0.1])]))
    assert outer.region.volume == dc.solve_outer(PAPER).region.volume
    assert "obstacles" in outer.note
    with pytest.raises(dc.ProblemError, match=r"first-hit.*solve_dp"):
        dc.solve_outer(replace(PAPER, objective="first_hit"))
