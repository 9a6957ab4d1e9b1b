"""Inner sets with tuned feedback: their size, their proof, and batches that skip the programs."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.special import ndtr

import dpcompare as dc
from dpcompare._geometry.linear_program import LinearProgram
from dpcompare._methods.convex.trajectory import Trajectory
from dpcompare._methods.inner.blend import FeedbackBlend
from dpcompare._methods.inner.last_step import with_last_input_clipped
from dpcompare._methods.inner.risk_allocation import RiskAllocation
from dpcompare._methods.inner.screen import screen

box = dc.Polytope.box


@cache
def solved(name):
    return dc.solve_inner(dc.load(name))


def safe_states(problem, count):
    safe = problem.safe_set(0)
    points = np.random.default_rng(0).uniform(*safe.bounds, (count, problem.dimension))
    return points[safe.contains(points)]


def random_problem(seed):
    """Two or three states, with some of: an offset, silent axes, slanted inputs, an open side."""
    rng = np.random.default_rng(seed)
    n, m = rng.integers(2, 4), rng.integers(1, 3)
    A, B = np.eye(n) + 0.12 * rng.standard_normal((n, n)), 0.15 * rng.standard_normal((n, m))
    system = dc.LinearSystem(A, B, 0.01 * rng.standard_normal(n))
    factor = rng.choice([0.003, 0.02]) * rng.standard_normal((n, rng.integers(1, n + 1)))
    inputs = box(-rng.uniform(0.3, 1, m), rng.uniform(0.3, 1, m))
    if m == 2 and seed % 2:
        inputs = inputs.intersect(dc.Polytope([[1, 1]], [0.4]))
    safe = box(-np.ones(n), np.append(np.ones(n - 1), np.inf if seed % 5 == 3 else 1))
    target, beta = box(-0.5 * np.ones(n), 0.4 * np.ones(n)), rng.choice([0.4, 0.9, 0.99])
    noise = dc.Gaussian(np.zeros(n), factor @ factor.T)
    return dc.Problem(system, inputs, noise, safe, target, int(rng.integers(6, 16)), beta)


def succeeds_from_its_edge(solution, directions, runs):
    problem = solution.problem
    for start in solution.region.support_point(directions):
        trial = dc.simulate(problem, solution.controller(start), start, runs=runs)
        assert trial.estimate > problem.beta - 4 * np.sqrt(problem.beta * (1 - problem.beta) / runs)


@pytest.mark.parametrize("name", ["altitude", "cruise"])
def test_the_set_is_nearly_the_outer_one_and_its_edge_is_safe(name):
    solution = solved(name)
    outer = dc.solve_outer(solution.problem).region
    hull = next(each for each in solution.region.hulls() if each.volume >= 0.95 * outer.volume)
    assert outer.contains(hull.points).all()
    directions = np.random.default_rng(0).standard_normal((3, solution.problem.dimension))
    succeeds_from_its_edge(solution, directions, runs=5000)


@pytest.mark.parametrize("seed", range(3))
def test_a_batch_is_screened_as_the_programs_would_answer(seed):
    solution = dc.solve_inner(random_problem(seed))
    region, n = solution.region, solution.problem.dimension
    edge = region.support_point(np.vstack([np.eye(n), -np.eye(n)]))
    succeeds_from_its_edge(solution, np.eye(n)[:2], runs=5000)
    rng, middle = np.random.default_rng(seed), edge.mean(axis=0)
    points = middle + (edge[rng.integers(2 * n, size=40)] - middle) * rng.uniform(0.9, 1.1, (40, n))
    points = points[solution.problem.safe_set(0).contains(points)]
    inside, outside = screen(region.certificate, region.certificate.trajectory.scaled(points))
    answers = np.array([region.contains(point) for point in points])
    assert answers[inside].all()
    assert not answers[outside].any()
    assert (inside | outside).mean() > 0.5


def test_most_of_a_batch_in_six_states_needs_no_program(monkeypatch):
    solution = dc.solve_inner(replace(dc.load("quadrotor"), horizon=10))
    points, calls, maximize = safe_states(solution.problem, 400), [], LinearProgram.maximize
    monkeypatch.setattr(
        LinearProgram, "maximize", lambda *a, **k: calls.append(1) or maximize(*a, **k)
    )
    assert 10 < solution.region.contains(points).sum() < 390
    assert len(calls) <= 8


def test_a_batch_after_the_volume_leaves_few_states_to_the_search(monkeypatch):
    solution, searched = solved("altitude"), []
    monkeypatch.setattr(
        "dpcompare._methods.inner.region.screen", lambda *a: searched.extend(a[1]) or screen(*a)
    )
    share = solution.region.volume / solution.problem.safe.volume
    inside = solution.region.contains(safe_states(solution.problem, 5000))
    assert inside.mean() == pytest.approx(share, abs=0.025)
    assert len(searched) < 250


@pytest.mark.parametrize("risk", [1e-6, 0.05, 0.6])
def test_every_blend_of_the_proved_backoffs_keeps_the_risk(risk):
    rng = np.random.default_rng(0)
    duals = rng.lognormal(0, 4, (12, 9))
    deviations = rng.lognormal(0, np.linspace(0, 2, 12)[:, None], (12, 9))
    deviations[9:] *= rng.random((3, 9)) < 0.6
    allocation = RiskAllocation(risk, *duals.shape)
    with np.errstate(all="ignore"):
        for _ in range(12):
            allocation.improve(duals, deviations, np.ones(9, dtype=bool))
        backoffs = allocation.proved_backoffs(deviations)
    proved = np.isfinite(backoffs).all(axis=0)
    blends = rng.dirichlet(np.full(proved.sum(), 0.15), 20_000).T + 1e-12
    risks = ndtr(-(backoffs[:, proved] @ blends) / (deviations[:, proved] @ blends)).sum(axis=0)
    assert proved.sum() > 4
    assert 0.7 * risk < risks.max() <= risk


def test_the_last_rows_hold_only_if_the_clipped_input_reaches_the_target():
    plain = Trajectory(random_problem(2))
    clipped, n, last = with_last_input_clipped(plain, 30), plain.states, plain.horizon - 1
    asked = np.random.default_rng(0).uniform(-1.5, 1.5, (20_000, plain.width))
    given = np.hstack([asked[:, :n], asked[:, n:].clip(-1, 1)])
    landed = given @ plain.maps[last].T + plain.drifts[last]
    reached = (landed @ plain.rows[-1][:, :n].T <= plain.limits[-1]).all(axis=1)
    held = (asked @ clipped.rows[last].T <= clipped.limits[last]).all(axis=1)
    assert reached[held].all()
    assert (held & (asked != given).any(axis=1)).sum() > 100


def test_a_saved_blend_gives_the_same_set_and_controllers(monkeypatch):
    solution = solved("cruise")
    # A later release may list the constraints otherwise, or let the last input reach further.
    monkeypatch.delattr(Trajectory, "_list_constraints")
    monkeypatch.setattr("dpcompare._methods.inner.last_step.OVERREACH", 1.0)
    assert isinstance(solution.region.certificate, FeedbackBlend)
    arrays = {key: np.array(value) for key, value in solution.to_arrays().items()}
    loaded = type(solution).from_arrays(solution.problem, arrays)
    points = safe_states(solution.problem, 60)
    inside = solution.region.contains(points)
    assert np.array_equal(loaded.region.contains(points), inside)
    for start in points[inside][:2]:
        assert np.array_equal(*(each.controller(start)(points, 7) for each in (solution, loaded)))
    with pytest.raises(dc.ProblemError, match="does not fit"):
        type(solution).from_arrays(solution.problem, arrays | {"needs": arrays["needs"][:, 1:]})
