"""The regression test of the paper's claim, and the controls that show the check can fail."""

import re

import numpy as np
import pytest
import scipy.stats

import dpcompare as dc
from dpcompare._checks.clairvoyant_bound import clairvoyant_losses


def verdict(problem, grid, region=None, scheme=None):
    region = dc.solve_lagrangian(problem).region if region is None else region
    return dc.check_containment(region, dc.solve_dp(problem, grid=grid, scheme=scheme))


@pytest.mark.parametrize("horizon", range(1, 6))
@pytest.mark.parametrize(
    ("variance", "grid", "expected"),
    [
        (0.005, 41, "holds"),
        (0.005, 82, "holds"),
        (1e-5, 41, "undecided"),
        (1e-5, 328, "holds"),
    ],
)
def test_lagrangian_set_is_inside_the_level_set(integrator, horizon, variance, grid, expected):
    found = verdict(integrator(variance, horizon=horizon), grid, scheme="fast")
    assert found.verdict == expected
    assert not found.certified
    assert found.points_checked > 100
    assert ("Try grid" in found.message) == (expected == "undecided")


def test_the_grid_that_is_suggested_decides(integrator):
    problem = integrator(1e-5)
    suggested = int(verdict(problem, 41, scheme="fast").message.split()[-1].rstrip("."))
    assert verdict(problem, suggested, scheme="fast").verdict == "holds"


@pytest.mark.parametrize("seed", range(12))
def test_random_systems(integrator, seed):
    rng = np.random.default_rng(seed)
    system = dc.LinearSystem(np.eye(2) + rng.normal(0, 0.15, (2, 2)), rng.normal(0, 0.5, (2, 1)))
    factor = np.diag(rng.uniform(0.02, 0.04, 2)) + rng.normal(0, 0.008, (2, 2))
    problem = integrator(
        system=system,
        inputs=dc.Polytope.box([-0.4], [0.4]),
        noise=dc.Gaussian([0, 0], factor @ factor.T),
        horizon=3,
    )
    region = dc.solve_lagrangian(problem).region
    assert region.volume > 1
    assert verdict(problem, 200, region).verdict == "holds"
    for grid in (5, 20):  # The region is proved, so a low estimate is the grid's fault.
        dp = dc.solve_dp(problem, grid, scheme="fast")
        found = dc.check_containment(region, dp)
        assert found.verdict == ("holds" if found.min_value >= problem.beta else "undecided")
        assert found.min_value <= dp.value(0.999999 * region.vertices).min() + 1e-3


@pytest.mark.parametrize("horizon", range(1, 6))
@pytest.mark.parametrize("grid", [41, 82])
def test_negative_controls(integrator, horizon, grid):
    problem = integrator(horizon=horizon)
    noise_free = dc.solve_lagrangian(integrator(0.0, horizon=horizon)).region
    for region in (problem.safe, noise_free):
        found = verdict(problem, grid, region)
        assert found.verdict == "fails"
        assert region.contains(found.worst_point)
        assert dc.solve_dp(problem, grid=400).value(found.worst_point) < 0.5


def test_a_coarse_grid_still_refutes_what_is_far_outside(integrator):
    problem = integrator(1e-5)
    assert verdict(problem, 82, problem.safe).verdict == "fails"


def test_blur_does_not_pass_for_a_low_probability(scalar):
    # The level set ends at 0.5 + 0.001, but the grid's blur is still above β at 0.51.
    problem = scalar(push=0, deviation=0.001, target=dc.Polytope.box([-0.5], [0.5]), beta=0.2)
    dp = dc.solve_dp(problem, grid=20, scheme="fast")
    assert dp.value([0.51]) > 0.2
    found = dc.check_containment(dc.Polytope.box([0], [0.51]), dp)
    assert (found.verdict, found.worst_point[0] > 0.501) == ("fails", True)


def test_too_few_inputs_do_not_refute(scalar):
    problem = scalar(push=1, deviation=0.03, target=dc.Polytope.box([-0.1], [0.1]))
    dp = dc.solve_dp(problem, grid=400, inputs=3)
    found = dc.check_containment(dc.Polytope.box([-0.9], [0.9]), dp)
    assert found.min_value < 0.01
    assert found.verdict == "undecided"
    inputs, grid = map(int, re.search(r"Try inputs (\d+) on grid (\d+)", found.message).groups())
    assert f"try inputs {inputs}" in dp.note
    finer = dc.solve_dp(problem, grid, inputs)
    assert dc.check_containment(dc.Polytope.box([-0.9], [0.9]), finer).verdict == "holds"
    assert finer.note == ""


def test_odd_regions(integrator):
    problem = integrator()
    for solution in (dc.solve_dp(problem), dc.solve_bounds(problem, grid=100)):
        regions = {
            "empty": [dc.Polytope([[0, 0]], [-1])],
            "holds": [dc.Polytope.box([0, 0], [0, 0]), dc.Polytope.box([-0.5, 0], [0.5, 0])],
            "fails": [dc.Polytope([[1, 0]], [0]), dc.Polytope([[1, 0]], [-1e4])],
        }
        for expected, cases in regions.items():
            for region in cases:
                assert dc.check_containment(region, solution).verdict == expected


@pytest.mark.parametrize("horizon", range(1, 6))
def test_proofs(integrator, horizon):
    problem = integrator(horizon=horizon)
    bounds = dc.solve_bounds(problem, grid=82)
    proved = dc.check_containment(dc.solve_lagrangian(problem).region, bounds)
    refuted = dc.check_containment(problem.safe, bounds)
    assert (proved.verdict, proved.certified) == ("holds", True)
    assert (refuted.verdict, refuted.certified) == ("fails", True)


def test_coarse_bounds_prove_nothing(integrator):
    problem = integrator()
    found = dc.check_containment(dc.solve_lagrangian(problem).region, dc.solve_bounds(problem, 10))
    assert (found.verdict, found.certified) == ("undecided", False)


def test_proofs_see_an_obstacle_between_the_points(integrator):
    speck = dc.Polytope.box([0.0301, 0.0301], [0.0302, 0.0302])
    bounds = dc.solve_bounds(integrator(avoid=[speck], horizon=2), grid=200)
    assert (
        dc.check_containment(dc.Polytope.box([-0.2, -0.2], [0.2, 0.2]), bounds).verdict == "fails"
    )
    beside = dc.check_containment(dc.Polytope.box([-0.2, -0.2], [0.03, 0.2]), bounds)
    assert (beside.verdict, beside.certified) == ("holds", True)


def test_proofs_see_a_dip_between_the_vertices(scalar):
    problem = scalar(a=0.5, push=0, deviation=0.01, avoid=[dc.Polytope.box([0.19], [0.21])])
    bounds, region = dc.solve_bounds(problem, grid=1000), dc.Polytope.box([0.25], [0.6])
    assert bounds.lower(region.vertices).min() > 0.99
    assert bounds.least_on(region, region.vertices) < 0.4
    assert dc.check_containment(region, bounds).verdict == "fails"


def test_regions_without_vertices(integrator):
    problem = integrator()
    bounds = dc.solve_bounds(problem, grid=300)
    found = dc.check_containment(dc.solve_inner(problem).region, bounds)
    # The set's edge lies at β, so the lower bound there is within the gap below it.
    assert (found.verdict, "Try" in found.message) == ("undecided", False)
    assert problem.beta - bounds.gap <= found.min_value < problem.beta
    assert problem.beta <= bounds.upper(found.worst_point) <= problem.beta + bounds.gap
    assert dc.check_containment(dc.solve_outer(problem).region, bounds).verdict == "fails"
    easier = dc.solve_bounds(integrator(beta=0.7), grid=300)
    assert dc.check_containment(dc.solve_inner(problem).region, easier).certified


def test_bad_arguments(integrator):
    dp = dc.solve_dp(integrator(), grid=10)
    with pytest.raises(dc.ProblemError, match="region has 1 axes"):
        dc.check_containment(dc.Polytope.box([0], [1]), dp)
    with pytest.raises(dc.ProblemError, match=r"\.region"):
        dc.check_containment(dc.solve_lagrangian(integrator()), dp)
    with pytest.raises(dc.ProblemError, match="solve_dp or solve_bounds"):
        dc.check_containment(dp.problem.safe, dp.problem)


def test_flat_regions_are_checked_to_their_ends(integrator):
    problem = integrator()
    for solution in (dc.solve_dp(problem), dc.solve_bounds(problem, grid=100)):
        for speed in (0.3, 0.1, 1 / 3):
            segment = dc.Polytope.box([-1.3, speed], [0.3, speed])
            assert dc.check_containment(segment, solution).verdict == "fails"


def test_gaps_inside_a_round_input_set_do_not_refute(integrator):
    angles = np.arange(64) * np.pi / 32
    problem = integrator(
        0.01,
        system=dc.LinearSystem(np.eye(2), np.eye(2)),
        inputs=dc.Polytope.from_vertices(np.column_stack([np.cos(angles), np.sin(angles)])),
        target=dc.Polytope.box([-0.2, -0.2], [0.2, 0.2]),
        horizon=1,
        beta=0.9,
    )
    # The true value is erf(√2)² = 0.911 all over the region.
    assert verdict(problem, 82, dc.Polytope.box([-0.3, -0.3], [0.3, 0.3])).verdict == "undecided"


@pytest.mark.parametrize(("effect", "inputs"), [(np.sin, 3), (np.sin, 1), (lambda u: u / 6, 1)])
def test_inputs_that_the_table_misses_do_not_refute(scalar, effect, inputs):
    system = dc.NonlinearSystem(lambda x, u: x + effect(u), states=1, inputs=1)
    target = dc.Polytope.box([-0.15], [0.15])
    problem = scalar(system=system, push=np.pi, deviation=0.05, target=target)
    found = dc.check_containment(dc.Polytope.box([-0.5], [0.5]), dc.solve_dp(problem, 1000, inputs))
    assert found.verdict == "undecided"


def test_obstacles_that_share_a_face_do_not_refute(scalar):
    avoid = [dc.Polytope.box([0.3137], [2]), dc.Polytope.box([0.3137], [3])]
    problem = scalar(push=0, deviation=0.1, avoid=avoid, beta=0.69146246 - 1e-5)  # Φ(0.5)
    assert verdict(problem, 1000, dc.Polytope.box([0], [0.26])).verdict == "holds"
    at_the_edge = verdict(problem, 1000, dc.Polytope.box([0], [0.2637]))
    assert at_the_edge.verdict in ("holds", "undecided")
    assert at_the_edge.min_value == pytest.approx(problem.beta, abs=0.002)


def test_an_unbounded_region_is_not_proved(scalar):
    half_line = dc.Polytope([[-1]], [0])
    bounds = dc.solve_bounds(scalar(target=half_line, objective="first_hit"), grid=50)
    found = dc.check_containment(half_line, bounds)
    assert found.verdict == "undecided"
    assert "unbounded" in found.message


def test_a_report_turns_to_the_dp_when_the_bounds_cannot_say(integrator):
    found = dc.compare(integrator(), "dp,lagrangian,bounds", grid=12).report["containment"]
    assert (found["verdict"], found["against"], found["certified"]) == ("holds", "dp", False)
    assert "too far apart" in found["message"]


@pytest.mark.parametrize("scheme", [None, "fast"])
def test_skewed_noise_at_a_face_does_not_refute(scheme):
    problem = dc.Problem(
        system=dc.LinearSystem(np.eye(2), np.eye(2)),
        inputs=dc.Polytope.box([-0.01] * 2, [0.01] * 2),
        noise=dc.Independent([scipy.stats.expon(0, 0.02)] * 2),
        safe=dc.Polytope.box([-2] * 2, [2] * 2),
        target=dc.Polytope.box([-0.6] * 2, [0.6] * 2),
        horizon=1,
        beta=0.99,
    )
    assert verdict(problem, 82, scheme=scheme).verdict in ("holds", "undecided")


def walled(step, half_width):
    """Runs from near x2 = 0.2 − 0.2·step hit a wall at that step, whatever the input."""
    return dc.Problem(
        system=dc.LinearSystem(np.eye(2), [[1], [0]], [0, 0.2]),
        inputs=dc.Polytope.box([-0.1], [0.1]),
        noise=dc.Gaussian([0, 0], np.diag([0.05, half_width / 3]) ** 2),
        safe=dc.Polytope.box([-1, -1], [1, 1]),
        target=dc.Polytope.box([-1, 0.5], [1, 1]),
        avoid=[dc.Polytope.box([-2, 0.2 * step - half_width], [2, 0.2 * step + half_width])],
        horizon=3,
        beta=0.8,
    )


@pytest.mark.parametrize("scheme", [None, "fast"])
@pytest.mark.parametrize(("step", "keep"), [(1, True), (1, False), (2, True)])
def test_a_wall_that_the_grid_misses_does_not_pass(scheme, step, keep):
    region = dc.Polytope.box([-0.1, -0.05], [0.1, 0.05])
    found = dc.check_containment(region, dc.solve_dp(walled(step, 6e-4), scheme=scheme, keep=keep))
    assert (found.verdict, abs(found.worst_point[1]) < 0.001) == ("fails", True)


@pytest.mark.parametrize("scheme", [None, "fast"])
def test_a_wall_that_simulation_misses_too_leaves_it_undecided(scheme):
    region = dc.Polytope.box([-0.1, -0.04], [0.1, 0.05])
    found = dc.check_containment(region, dc.solve_dp(walled(2, 1e-8), scheme=scheme))
    assert (found.verdict, "thinner than a cell" in found.message) == ("undecided", True)


def test_a_lean_solution_is_still_simulated(integrator):
    problem = integrator()
    region, dp = dc.solve_lagrangian(problem).region, dc.solve_dp(problem, 41, keep=False)
    assert "simulation agrees" in dc.check_containment(region, dp).message


def test_foresight_refutes_where_no_bound_applies(scalar):
    noise = dc.Independent([scipy.stats.uniform(-0.2, 0.4)])
    problem = scalar(noise=noise, target=dc.Polytope.box([-0.5], [0.5]))
    # The value at x is (0.8 − x) / 0.4 there, which is β at 0.48.
    assert verdict(problem, 200, dc.Polytope.box([0], [0.47])).verdict == "holds"
    found = verdict(problem, 200, dc.Polytope.box([0], [0.53]))
    assert (found.verdict, "foresight" in found.message) == ("fails", True)


@pytest.mark.parametrize("seed", range(6))
def test_foresight_loses_no_more_than_the_best_controller(scalar, seed):
    rng = np.random.default_rng(seed)
    low = rng.uniform(-1, 0.5)
    goal = [
        {"target": dc.Polytope.box([low], [low + 0.5]), "avoid": [dc.Polytope.box([0.8], [0.9])]},
        {"target": dc.Polytope.box([low], [low + 0.5]), "objective": "first_hit"},
        {"target": dc.Polytope.box([0.7], [1.2]), "periodic": ["x1"]},
    ][seed % 3]
    problem = scalar(a=rng.uniform(0.8, 1.3), push=0.05, deviation=0.15, horizon=3, **goal)
    states = np.linspace(-1, 1, 15)[:, None]
    tally, values = clairvoyant_losses(problem, states, rng), dc.solve_dp(problem).value(states)
    bound = 1 - tally.failures / tally.runs
    assert (bound >= values - 0.04).all()
    assert bound.min() < 0.2


def test_advice_names_no_grid_that_would_not_run():
    problem = dc.load("spacecraft")
    found = verdict(problem, 12, scheme="fast")
    assert found.verdict == "undecided"
    assert "too much memory or time" in found.message
