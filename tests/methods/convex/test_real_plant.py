"""The three set methods under uncertain values, sensors, a delay and a rate."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.special import ndtri

import dpcompare as dc
from dpcompare._errors import NotApplicableError
from dpcompare._methods.convex.trajectory import Trajectory
from dpcompare._methods.inner.blend import FeedbackBlend
from dpcompare._methods.inner.feedback import regulator
from dpcompare._methods.inner.solution import FilteredTracker, Tracker
from dpcompare._model.controller import GivenPolicy

box = dc.Polytope.box
DIRECTIONS = np.array([[1, 0.4], [-0.3, 1], [-1, -0.6], [0.5, -1]])
CIRCLE = np.exp(1j * np.linspace(0, 2 * np.pi, 24, endpoint=False)).view(float).reshape(-1, 2)
SERVO = dc.Problem(
    system=dc.LinearSystem([[1, 0.1], [0, 1]], [[0.005], [0.1]]),
    inputs=box([-1], [1]),
    noise=dc.Gaussian([0, 0], np.diag([0.005, 0.02]) ** 2),
    safe=box([-1, -1], [1, 1]),
    target=box([-0.15, -0.25], [0.15, 0.25]),
    horizon=25,
    beta=0.95,
    sensors={"outputs": ["x1"], "deviations": [0.08]},
)


class Plant:
    """A seeded problem with some features, and a simulator that shares no code with the library."""

    def __init__(self, seed, features):
        rng, self.features = np.random.default_rng(seed), features
        self.A, self.B = np.eye(2) + 0.12 * rng.normal(size=(2, 2)), 0.3 * rng.normal(size=(2, 1))
        self.E = 0.02 * rng.normal(size=(2, 2 * ("uncertain" in features)))
        self.F, self.mean = 0.04 * rng.normal(size=(2, 1 + seed % 2)), 0.01 * rng.normal(size=2)
        self.C, self.error = rng.normal(size=2), 0.05 * (seed % 3)
        self.unsure = np.array([0.06, 0.03 * (seed % 2)]) * ("start" in features)
        self.delay = (1 + seed % 2) * ("delay" in features)
        self.rate = 0.6 if "rate" in features else np.inf
        sensors = {
            "outputs": [f"{self.C[0]}*x1 + {self.C[1]}*x2 + 3"],
            "deviations": [self.error],
            "start_deviations": self.unsure,
        }
        self.problem = dc.Problem(
            system=dc.LinearSystem(self.A, np.hstack([self.B, self.E])),
            inputs=box([-1], [0.8]),
            noise=dc.Gaussian(self.mean, self.F @ self.F.T),
            safe=box([-1, -1], [1, 1]),
            target=box([-0.7, -0.7], [0.7, 0.7]),
            horizon=(3, 6, 7)[seed % 3],
            beta=0.85,
            uncertain={"a": [-1, 1], "b": [0, 1.5]} if self.E.size else None,
            sensors=sensors if "sensors" in features else None,
            delay=self.delay,
            rate=[self.rate] if "rate" in features else None,
            initial=[0.2],
        )

    def success(self, policy, start, runs):
        """How often it succeeds, if each push is the one that leaves the least room."""
        rng, horizon = np.random.default_rng(0), self.problem.horizon
        x = start + self.unsure * rng.normal(size=(runs, 2))
        pushes = np.array([*product([-1, 1], [0, 1.5])])[:, : self.E.shape[1]] @ self.E.T
        alive, chosen = np.ones(runs, bool), [np.full((runs, 1), 0.2)] * (1 + self.delay)
        for step in range(horizon):
            alive &= np.abs(x).max(axis=1) <= 1 + 1e-9
            measured = x @ self.C[:, None] + 3 + self.error * rng.normal(size=(runs, 1))
            u = policy(measured if "sensors" in self.features else x, step)
            assert ((u >= -1) & (u <= 0.8) & (np.abs(u - chosen[-1]) <= self.rate + 1e-9)).all()
            chosen.append(u)
            x = x @ self.A.T + chosen[-1 - self.delay] @ self.B.T + self.mean
            x += pushes[np.abs(x[:, None] + pushes).max(axis=2).argmax(axis=1)]
            x += rng.normal(size=(runs, self.F.shape[1])) @ self.F.T
        return np.mean(alive & (np.abs(x).max(axis=1) <= 0.7))


CASES = [
    *("uncertain", "sensors", "sensors start", "delay", "rate"),
    "uncertain sensors start delay rate",
]


@pytest.mark.parametrize("features", CASES)
def test_no_start_on_the_edge_of_the_inner_set_is_refuted(features):
    least = min(least_success_on_the_edge(Plant(seed, features)) for seed in range(3))
    assert 0.85 - 0.017 < least < (0.97 if "uncertain" in features else 0.88)


def least_success_on_the_edge(plant):
    """On the way, the inner set is checked against the outer set, and both against the DP."""
    features = plant.features
    problem, inner = plant.problem, dc.solve_inner(plant.problem)
    corners = inner.region.support_point(CIRCLE)
    # Corners often lie on the safe set's edge, where the noise takes nothing.
    between = (corners + np.roll(corners, 1, axis=0)) / 2
    edge = np.vstack([corners[::8], between[np.argsort(np.abs(between).max(axis=1))[:3]]])
    rates = [plant.success(inner.controller(start), start, 5000) for start in edge]
    if "start" not in features:
        outer = dc.solve_outer(problem).region
        assert outer.contains(edge).all()
    if features in ("uncertain", "rate") or (features == "delay" and plant.delay == 1):
        value = dc.solve_dp(problem, grid=50 if plant.E.size else 30, inputs=9).value
        points = np.random.default_rng(0).uniform(-1, 1, (400, 2))
        assert value(0.97 * edge + 0.03 * edge.mean(axis=0)).min() > problem.beta - 0.03
        assert value(points[~outer.contains(points)]).max(initial=0) < problem.beta + 0.03
    return min(rates)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("features", ["uncertain", "delay", "rate", "uncertain delay rate"])
def test_algorithm_1_never_fails_under_bounded_noise(features, seed):
    plant = Plant(seed, features)
    plant.F *= 0
    plant.problem = replace(
        plant.problem, noise=dc.Gaussian(plant.mean, np.zeros((2, 2))), horizon=3
    )
    solution, outer = dc.solve_lagrangian(plant.problem), dc.solve_outer(plant.problem).region
    corners = solution.region.vertices
    for start in corners + 1e-6 * (corners.mean(axis=0) - corners):
        assert plant.success(solution.policy, start, 1) == outer.contains(start) == 1
    # With no noise the recursion is exact, so it holds the inner set.
    inner = dc.solve_inner(plant.problem).region
    assert (inner.support(DIRECTIONS) <= solution.region.support(DIRECTIONS) + 1e-6).all()
    assert inner.volume > 0.8 * solution.region.volume


@pytest.mark.parametrize("sensors", [None, {"outputs": ["x1"], "deviations": [0]}])
@pytest.mark.parametrize("horizon", [4, 8])
def test_with_no_noise_every_sequence_of_pushes_is_withstood(horizon, sensors):
    A, B, E = np.array([[1, 0.3], [0.1, 1]]), np.array([[0.05], [0.3]]), np.array([[0.01], [0.04]])
    system, noise = dc.LinearSystem(A, np.hstack([B, E])), dc.Gaussian([0, 0], np.zeros((2, 2)))
    changes = {"uncertain": {"wind": [-0.5, 1]}, "horizon": horizon, "sensors": sensors, "beta": 1}
    inner = dc.solve_inner(replace(SERVO, system=system, noise=noise, **changes))
    winds, rooms = np.array([*product([-0.5, 1], repeat=horizon)]), []
    for start in inner.region.support_point(DIRECTIONS):
        x, policy = np.tile(start, (len(winds), 1)), inner.controller(start)
        for step in range(horizon):
            assert np.abs(x).max() <= 1
            x = x @ A.T + policy(x[:, :1] if sensors else x, step) @ B.T + winds[:, [step]] @ E.T
        rooms.append(([0.15, 0.25] - np.abs(x)).min())
    assert 0 <= min(rooms) < 1e-4


def test_one_step_with_an_uncertain_value_matches_the_closed_form(scalar):
    system, wide = dc.LinearSystem([[1]], [[1, 2]]), box([-9], [9])
    problem = scalar(system=system, safe=wide, target=box([-5], [1]), uncertain={"d": [0, 0.2, 0]})
    solvers = dc.solve_lagrangian, dc.solve_inner, dc.solve_outer
    robust, inner, outer = (solve(problem).region.support([[1], [-1]]) for solve in solvers)
    assert robust == pytest.approx(np.array([0.7, 5.1]) - 0.2 * ndtri(0.9))
    exact = np.array([0.7, 5.1]) - 0.2 * ndtri(0.8)
    assert ((exact - 1e-3 < inner) & (inner <= exact) & (exact <= outer)).all()
    assert outer == pytest.approx(exact)


@pytest.mark.parametrize("beta", [0.4, 0.8])
def test_a_rough_start_is_charged_for_missing_the_safe_set(scalar, beta):
    sensors = {"outputs": ["x1"], "deviations": [0.1], "start_deviations": [0.2]}
    problem = scalar(a=0.0, deviation=0.01, sensors=sensors, beta=beta)
    region, exact = dc.solve_inner(problem).region, 1 - 0.2 * ndtri(beta)
    assert exact - 1e-3 < region.support([1]) <= exact
    points = np.linspace(0.7, 1.2, 26)[:, None]
    assert np.array_equal(region.contains(points), points[:, 0] < exact)
    with pytest.raises(NotApplicableError, match="known only roughly"):
        dc.solve_outer(problem)


@pytest.mark.parametrize("seed", range(3))
def test_the_errors_under_a_filter_are_those_of_the_true_loop(seed):
    plant = Plant(seed, "uncertain sensors start")
    trajectory = Trajectory(replace(plant.problem, inputs=box([-9], [9])))
    feedback = regulator(trajectory, np.where(trajectory.on_state, 1.0, 300.0))
    horizon, plan = trajectory.horizon, np.zeros((trajectory.horizon + 1, 3))
    tracker = FilteredTracker(Tracker(trajectory, plan, feedback.gains), np.zeros(2))
    # The loop is linear, so one run for each cause, less one with none, gives every effect.
    causes = np.eye(3 + 5 * horizon, 2 + 5 * horizon, k=-1) * 1e-3
    x, sides = causes[:, :2] * plant.unsure, []
    policy = GivenPolicy(tracker, 1)
    for step, own in enumerate(np.hsplit(causes[:, 2:], horizon)):
        u = policy(x @ plant.C[:, None] + 3 + plant.error * own[:, :1], step)
        sides.append(np.hstack([x / trajectory.units, u / 9]) @ trajectory.rows[step].T)
        x = x @ plant.A.T + u @ plant.B.T + own[:, 1 : 1 + plant.F.shape[1]] @ plant.F.T
        x += own[:, 3:] * [1, 0.75] @ plant.E.T
    sides = np.hstack([*sides, x / trajectory.units @ trajectory.rows[-1][:, :2].T])
    effects, pushed = (sides[1:] - sides[0]) * 1e3, np.array([0, 0, *[0, 0, 0, 1, 1] * horizon]) > 0
    assert feedback.offsets == pytest.approx(np.abs(effects[pushed]).sum(axis=0), abs=1e-9)
    assert feedback.deviations == pytest.approx(np.linalg.norm(effects[~pushed], axis=0), abs=1e-9)
    units = effects[~pushed][:, feedback.noisy] / feedback.deviations[feedback.noisy]
    near = units.T[feedback.neighbours.places]
    assert feedback.neighbours.correlations == pytest.approx(near @ near.mT, abs=1e-6)


def test_the_servo_with_one_sensor_keeps_most_of_its_set_when_saved():
    inner, points = dc.solve_inner(SERVO), np.random.default_rng(0).uniform(-1, 1, (1000, 2))
    assert isinstance(inner.region.certificate, FeedbackBlend)
    loaded = type(inner).from_arrays(SERVO, inner.to_arrays())
    inside = inner.region.contains(points)
    assert np.array_equal(inside, loaded.region.contains(points))
    assert inside.mean() > 0.81
    for start in inner.region.support_point(DIRECTIONS[:2]):
        first, second = (dc.simulate(SERVO, e.controller(start), start) for e in (inner, loaded))
        assert first.successes == second.successes > 9450
    with pytest.raises(dc.ProblemError, match="every step from 0"):
        inner.controller([0, 0])([[0.0]], 3)


@pytest.mark.parametrize("solve", [dc.solve_lagrangian, dc.solve_inner, dc.solve_outer])
def test_a_set_that_the_initial_input_empties_says_so(scalar, solve):
    problem = scalar(a=0.0, push=3, deviation=0.05, horizon=2, delay=1, initial=[2])
    assert solve(problem).region.is_empty
    assert "held other inputs" in solve(problem).note
    assert solve(replace(problem, initial=[0])).region.volume == pytest.approx(2)


def test_curved_outputs_are_refused_by_the_inner_set_alone():
    problem = replace(SERVO, horizon=3, sensors={"outputs": ["sin(x1)"], "deviations": [0.1]})
    with pytest.raises(NotApplicableError, match="outputs are not linear") as refusal:
        dc.solve_inner(problem)
    assert "solve_inner" not in str(refusal.value)
    assert "whole state" in dc.solve_outer(problem).note


@pytest.mark.parametrize("features", ["uncertain delay rate", "sensors delay"])
def test_a_run_is_drawn_saved_and_loaded_in_the_plants_states(features, tmp_path):
    plant, points = Plant(0, features), np.random.default_rng(0).uniform(-1, 1, (50, 2))
    run = dc.compare(plant.problem, "inner,outer" + ",lagrangian" * ("sensors" not in features))
    assert 0 < run.report["inner"]["volume"] < run.report["outer"]["volume"] < 4
    loaded = dc.load_run(run.save(tmp_path))
    inside = run.contains(points)
    assert np.array_equal(inside, loaded.contains(points))
    start = points[inside][0]
    first, second = (plant.success(e.controller(start), start, 2000) for e in (run, loaded))
    assert first == second > 0.83
    if "sensors" in features:
        with pytest.raises(NotApplicableError, match="sensors"):
            run.export_c(tmp_path / "c")


@pytest.mark.parametrize(
    ("inputs", "words"),
    [
        (dc.FiniteInputs([-1, 1]), "a finite set of inputs"),
        (dc.Inequalities(["x1^2 >= 0.81", "x1^2 <= 1"], 1), "given by inequalities"),
    ],
)
def test_a_rate_hides_no_gap_in_the_inputs_from_the_inner_sets(inputs, words):
    # From 0, every allowed input misses the target, and only those between them would hit it.
    system, noise = dc.LinearSystem([[1]], [[1]]), dc.Gaussian([0], [[1e-4]])
    sets = box([-2], [2]), box([-0.2], [0.2])
    problem = dc.Problem(system, inputs, noise, *sets, 1, 0.9, rate=[2], initial=[1])
    for solve in (dc.solve_inner, dc.solve_lagrangian):
        with pytest.raises(NotApplicableError, match=words):
            solve(problem)
    assert dc.solve_outer(problem).region.contains([1])


@pytest.mark.parametrize("solve", [dc.solve_lagrangian, dc.solve_inner, dc.solve_outer])
def test_an_initial_input_on_a_face_empties_no_set(solve):
    # It misses the face u1 + u2 = 1.5 by rounding. To keep it succeeds from 0.
    system, noise = dc.LinearSystem([[1]], [[1, -1]]), dc.Gaussian([0], [[1e-4]])
    inputs = dc.Polytope([[-1, -1], [1, 0], [0, 1]], [-1.5, 1, 1])
    sets, initial = (box([-2], [2]), box([-0.5], [0.5])), [0.75, 0.75 - 6e-13]
    problem = dc.Problem(system, inputs, noise, *sets, 2, 0.9, rate=[0.1, 0.1], initial=initial)
    assert solve(problem).region.contains([0])


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_the_default_initial_input_is_the_nearest_to_zero(unit):
    # The foot of the perpendicular on u1 + 4 u2 = 1, whether that is a face or the whole set.
    system = dc.LinearSystem(SERVO.system.A, np.eye(2))
    for most in (9, 1):
        rows, limits = [[-1, -4], [1, 4], [-1, 0], [0, -1]], unit * np.array([-1, most, 0, 0])
        problem = replace(SERVO, system=system, inputs=dc.Polytope(rows, limits), delay=1)
        assert problem.actuator.initial / unit == pytest.approx([1 / 17, 4 / 17])
