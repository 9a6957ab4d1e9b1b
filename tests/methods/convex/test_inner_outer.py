"""The inner and outer sets together: areas, closed forms, and the true set between them."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri
from scipy.stats import uniform

import dpcompare as dc
from dpcompare._methods.convex.outline import as_polytope

box = dc.Polytope.box
PAPER = dc.load("double_integrator")
A, B = PAPER.system.A, PAPER.system.B
SHORT = replace(PAPER, horizon=2, inputs=box([-0.5], [0.5]))


def gaussian(covariance, mean=(0, 0)):
    return dc.Gaussian(mean, covariance)


def both(problem):
    return dc.solve_inner(problem), dc.solve_outer(problem)


def circle(count):
    angles = np.linspace(0.1, 0.1 + 2 * np.pi, count, endpoint=False)
    return np.column_stack([np.cos(angles), np.sin(angles)])


def assert_controller_delivers(inner, directions, runs=4000):
    problem = inner.problem
    for start in inner.region.support_point(directions):
        result = dc.simulate(problem, inner.controller(start), start, runs=runs)
        error = np.sqrt(problem.beta * (1 - problem.beta) / runs)
        assert result.estimate >= problem.beta - 3.5 * error


def assert_brackets_the_level_set(problem, slack=0.01):
    inner, outer = both(problem)
    assert not inner.region.is_empty
    inputs = 81 if problem.inputs.dimension == 1 else 15
    value = dc.solve_dp(problem, grid=120, inputs=inputs, scheme="fast").value
    edge = inner.region.support_point(circle(24))
    assert outer.region.contains(edge).all()
    assert value(edge).min() >= problem.beta - slack
    points = np.random.default_rng(0).uniform(-1.2, 1.2, (1500, 2))
    assert value(points[~outer.region.contains(points)]).max() <= problem.beta + slack
    assert_controller_delivers(inner, circle(4))
    return inner, outer


@pytest.mark.parametrize(
    ("changes", "true", "most"),
    [
        ({}, 2.410, 2.54),
        ({"inputs": box([-1], [1]), "noise": gaussian(0.02 * np.eye(2))}, 3.100, 3.28),
    ],
    ids=["paper", "noisy"],
)
def test_double_integrator_areas(changes, true, most):
    inner, outer = assert_brackets_the_level_set(replace(PAPER, **changes), slack=0.004)
    assert 0.97 * true <= inner.region.volume < true < outer.region.volume <= most
    assert inner.note == outer.note == ""


def test_spacecraft_section():
    inner, outer = both(dc.load("spacecraft"))
    small, large = (each.region.section({2: 0, 3: 0}) for each in (inner, outer))
    assert 1.65 <= small.volume < large.volume <= 1.79
    assert large.contains(as_polytope(small).vertices).all()
    assert inner.note == ""
    assert_controller_delivers(inner, np.random.default_rng(0).standard_normal((6, 4)))


def test_large_chain_in_100_dimensions():
    n, ones = 100, np.ones(100)
    held = expm(0.1 * np.eye(n + 1, k=1))
    problem = dc.Problem(
        system=dc.LinearSystem(held[:n, :n], held[:n, n]),
        inputs=box([-1], [1]),
        noise=dc.Gaussian(0 * ones, 0.01 * np.eye(n)),
        safe=box(-10 * ones, 10 * ones),
        target=box(-8 * ones, 8 * ones),
        horizon=5,
        beta=0.8,
    )
    inner, outer = both(problem)
    rest = dict.fromkeys(range(2, n), 0.0)
    assert 237 <= inner.region.section(rest).volume < outer.region.section(rest).volume <= 238.5
    assert inner.region.contains([0 * ones, 9 * ones]).tolist() == [True, False]
    assert inner.region.support(ones) < outer.region.support(ones)
    assert_controller_delivers(inner, [ones], runs=1000)
    with pytest.raises(dc.LimitError, match="section"):
        _ = inner.region.volume


@pytest.mark.parametrize("beta", [0.02, 0.3, 0.5, 0.9, 1 - 1e-9])
def test_one_step_to_a_half_line_matches_the_closed_form(beta):
    system, noise = dc.LinearSystem(2, 1), dc.Gaussian([0.1], [[0.04]])
    line, target = box([-np.inf], [np.inf]), box([-np.inf], [1])
    inner, outer = both(dc.Problem(system, box([0.3], [0.5]), noise, line, target, 1, beta))
    exact = (1 - 0.3 - 0.1 - 0.2 * ndtri(beta)) / 2
    assert exact - 1e-5 < inner.region.support([1]) <= exact <= outer.region.support([1])
    assert outer.region.support([1]) < exact + 1e-7
    assert inner.region.support([-1]) == inner.region.volume == outer.region.volume == np.inf


def test_one_step_to_an_interval_matches_the_closed_form():
    system, noise = dc.LinearSystem(1, 1), dc.Gaussian([0], [[0.36]])
    problem = dc.Problem(system, box([-1], [1]), noise, box([-5], [5]), box([-1], [1]), 1, 0.85)
    exact = 2 + 2 * brentq(lambda x: ndtr((1 - x) / 0.6) - ndtr((-1 - x) / 0.6) - 0.85, 0, 1)
    inner, outer = both(problem)
    assert exact - 1e-3 < inner.region.volume <= exact <= outer.region.volume


def test_with_no_noise_both_are_the_exact_set():
    inner, outer = both(replace(PAPER, noise=gaussian(np.zeros((2, 2))), beta=1))
    assert inner.region.volume == pytest.approx(2.899805, abs=1e-5)
    assert outer.region.volume == pytest.approx(2.899805, abs=1e-5)
    assert_controller_delivers(inner, circle(8), runs=1)


@pytest.mark.parametrize("seed", range(6))
def test_random_systems_stable_and_unstable(seed):
    rng = np.random.default_rng(seed)
    dynamics = np.eye(2) + 0.3 * rng.standard_normal((2, 2))
    dynamics *= (0.85, 1.2)[seed % 2] / np.abs(np.linalg.eigvals(dynamics)).max()
    spread = 0.04 * np.eye(2) + 0.02 * rng.standard_normal((2, 2))
    problem = replace(
        PAPER,
        system=dc.LinearSystem(dynamics, 0.3 * rng.standard_normal((2, 1))),
        inputs=box([-1], [1]),
        noise=gaussian(spread @ spread.T, mean=0.02 * rng.standard_normal(2)),
        target=box([-0.7, -0.8], [0.8, 0.7]),
        horizon=4,
        beta=(0.3, 0.8, 0.95)[seed % 3],
    )
    inner, outer = assert_brackets_the_level_set(problem, slack=0.01)
    assert inner.region.volume > 0.85 * outer.region.volume


def test_feedback_holds_an_unstable_system_over_a_long_horizon():
    # With no feedback the noise would grow 1.2⁶⁰ times, and no start would do.
    system, noise, interval = dc.LinearSystem(1.2, 1), dc.Gaussian([0], [[1e-3]]), box([-3], [3])
    inner, outer = both(dc.Problem(system, box([-0.3], [0.3]), noise, interval, interval, 60, 0.9))
    assert 0.9 * outer.region.volume < inner.region.volume < outer.region.volume < 3
    assert_controller_delivers(inner, [[1], [-1]])


HARD_CASES = {
    "noise through the input": {"noise": gaussian(0.1 * B @ B.T)},
    "singular A": {"system": dc.LinearSystem([[1, 0.25], [0, 0]], B)},
    "zero B": {"system": dc.LinearSystem(A, 0 * B)},
    "a point for inputs": {"inputs": box([0.2], [0.2])},
    "inputs that leave out zero": {"inputs": box([0.2], [0.6])},
    "a triangle for inputs": {
        "system": dc.LinearSystem(A, 0.3 * np.eye(2)),
        "inputs": dc.Polytope.from_vertices([[-1, -0.5], [1, 0], [0, 1]]),
    },
    "a segment for inputs": {
        "system": dc.LinearSystem(A, 0.3 * np.eye(2)),
        "inputs": dc.Polytope.from_vertices([[-1, -0.5], [1, 0.5]]),
    },
    "change over time": {
        "system": [dc.LinearSystem(A, B), dc.LinearSystem(A.T, -2 * B)],
        "safe": [PAPER.safe, dc.Polytope([[1, 1], [0, -1]], [0.5, 0.4])],
    },
}


@pytest.mark.parametrize("name", HARD_CASES)
def test_hard_cases(name):
    inner, outer = assert_brackets_the_level_set(replace(SHORT, **HARD_CASES[name]), slack=0.03)
    assert inner.region.volume > 0.93 * outer.region.volume


@cache
def short_supports():
    return [each.region.support(circle(12)) for each in both(SHORT)]


@pytest.mark.parametrize(("units", "shift"), [([1e3, 1e-3], [0, 0]), ([1, 1], [1e4, 0])])
def test_units_and_offsets_only_map_the_sets(units, shift):
    units, shift = np.array(units), np.array(shift)
    square = box(shift - units, shift + units)
    problem = replace(
        SHORT,
        system=dc.LinearSystem(A * units[:, None] / units, B * units[:, None] * 1e5),
        inputs=box([-0.5e-5], [0.5e-5]),
        noise=gaussian(0.005 * np.diag(units**2)),
        safe=square,
        target=square,
    )
    inner, outer = both(problem)
    for solution, expected in zip((inner, outer), short_supports(), strict=True):
        found = solution.region.support(circle(12) / units) - circle(12) / units @ shift
        assert found == pytest.approx(expected, abs=1e-3)
    assert_controller_delivers(inner, circle(3) / units)


def test_an_unbounded_safe_set_and_target():
    strip = dc.Polytope([[0, 1], [0, -1]], [1, 1])
    inner, outer = both(replace(SHORT, safe=strip, target=strip))
    assert inner.region.volume == outer.region.volume == np.inf
    assert inner.region.contains([1e6, 0.5])
    assert 0.99 < inner.region.support([0, 1]) <= outer.region.support([0, 1]) <= 1
    assert inner.region.contains(as_polytope(inner.region).vertices).all()
    with pytest.raises(dc.ProblemError, match="unbounded"):
        inner.region.support_point([1, 0])


def test_with_no_constraints_every_state_is_good():
    plane = box([-np.inf] * 2, [np.inf] * 2)
    for solution in both(replace(SHORT, safe=plane, target=plane)):
        assert solution.region.contains([1e5, -1e5])
        assert solution.region.volume == np.inf


def test_a_point_target_with_no_noise():
    problem = replace(SHORT, noise=gaussian(np.zeros((2, 2))), target=box([0, 0], [0, 0]))
    inner, outer = both(problem)
    exact = abs(np.linalg.det(np.hstack([A @ B, B])))
    assert inner.region.volume == pytest.approx(exact, rel=1e-5)
    assert outer.region.volume == pytest.approx(exact, rel=1e-5)
    segment = dc.solve_inner(replace(problem, horizon=1)).region
    assert segment.volume == 0
    assert segment.contains([[0.003125, -0.025], [0.003125, -0.026]]).tolist() == [True, False]


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"beta": 1}, "beta = 1"),
        ({"target": box([-0.05, -0.05], [0.05, 0.05])}, "empty"),
        ({"target": box([5, 5], [6, 6])}, "empty"),
        ({"target": dc.Polytope.empty(2)}, "empty"),
        ({"safe": dc.Polytope.empty(2)}, "empty"),
    ],
)
def test_an_empty_set_is_an_answer_with_a_reason(changes, reason):
    inner, outer = both(replace(SHORT, **changes))
    for solution in (inner, outer):
        assert solution.region.is_empty
        assert solution.region.volume == 0
        assert solution.region.support([1, 0]) == -np.inf
        assert not solution.region.contains([0, 0])
        assert as_polytope(solution.region.section({0: 0})).is_empty
        assert reason in solution.note
    with pytest.raises(dc.ProblemError, match="empty"):
        inner.controller([0, 0])


def test_beta_of_one_is_reached_where_the_noise_meets_no_constraint():
    strip = dc.Polytope([[0, 1], [0, -1]], [1, 1])
    noise = gaussian(np.diag([0.1, 0]))
    for solution in both(replace(SHORT, safe=strip, target=strip, noise=noise, beta=1)):
        assert solution.region.support([0, 1]) == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("solve", ["solve_inner", "solve_outer"])
def test_refusals(solve):
    solve = getattr(dc, solve)
    with pytest.raises(dc.ProblemError, match=r"nonlinear.*solve_dp"):
        solve(replace(SHORT, system=dc.NonlinearSystem(lambda x, u: x, states=2, inputs=1)))
    with pytest.raises(dc.ProblemError, match=r"Gaussian.*solve_lagrangian"):
        solve(replace(SHORT, noise=dc.Independent([uniform(), uniform()])))
    with pytest.raises(dc.ProblemError, match="must be a Problem"):
        solve("double_integrator")
    with pytest.raises(dc.LimitError, match="a horizon of about"):
        solve(replace(SHORT, horizon=100_000))


def test_progress_rises_to_one_and_the_same_problem_gives_the_same_sets():
    for solve, expected in zip((dc.solve_inner, dc.solve_outer), short_supports(), strict=True):
        shares = []
        region = solve(SHORT, progress=shares.append).region
        assert shares == sorted(shares)
        assert (shares[0], shares[-1]) == (0, 1)
        assert region.support(circle(12)).tolist() == expected.tolist()


def test_an_input_range_far_wider_than_the_sets_changes_nothing():
    # An input past 8 takes the speed out of the square, so both ranges give the same true set.
    modest, vast = (both(replace(SHORT, inputs=box([-u], [u]))) for u in (10, 1e9))
    for one, other in zip(modest, vast, strict=True):
        assert other.region.volume == pytest.approx(one.region.volume, rel=1e-3)
