"""Each feature of a problem is either proved, against a known value, or refused by name."""

import dataclasses
import math

import numpy as np
import pytest
from scipy.stats import norm

import dpcompare as dc

box = dc.Polytope.box


def step(*texts, inputs=1):
    return dc.NonlinearSystem.from_expressions(len(texts), inputs, step=list(texts))


def line(text, deviation, push, safe, target, horizon, **more):
    fields = {
        "system": step(text),
        "inputs": box([-push], [push]),
        "noise": dc.Gaussian([0], [[deviation**2]]),
        "safe": box([-safe], [safe]),
        "target": target and box([target[0]], [target[1]]),
        "horizon": horizon,
        "beta": 0.5,
    }
    return dc.Problem(**fields | more)


def plane(system, inputs, noise, safe, target, horizon):
    return dc.Problem(system, inputs, noise, safe, target, horizon, 0.5)


SQUARE = box([-1, -1], [1, 1])
KNOWN = {
    "periodic": (
        lambda: line("x1 + 0.5 + u1", 0.2, 0.05, np.pi, (-2.5, -0.5), 5, periodic=["x1"]),
        [2.1],
        0.989,
    ),
    "offset": (
        lambda: dc.Problem(
            step("0.9*x1 + u1 + 1.5"),
            box([0], [1]),
            dc.Gaussian([0], [[0.09]]),
            box([19], [21]),
            box([19], [21]),
            4,
            0.5,
        ),
        [19.2],
        0.9923,
    ),
    "no input, and staying safe": (
        lambda: line("x1", 0.3, 0, 1, None, 3, system=step("0.7*x1", inputs=0), inputs=None),
        [0.5],
        0.9547,
    ),
    "finite inputs": (
        lambda: line("x1 + 2*u1", 0.1, 0, 2, (-0.4, 0.4), 1, inputs=dc.FiniteInputs([0, 1])),
        [-1],
        1e-9,
    ),
    "timed obstacle": (
        lambda: line(
            "x1 + u1", 0.1, 0.3, 2, (-2, 2), 2, avoid=[dc.Obstacle(box([-0.2], [0.2]), (1, 1))]
        ),
        [0],
        0.841,
    ),
    "union": (
        lambda: dataclasses.replace(
            line("x1 + u1", 0.1, 0.3, 2, None, 2), target=[box([-1], [-0.5]), box([0.5], [1])]
        ),
        [0],
        0.759,
    ),
    "discs": (
        lambda: plane(
            step("x1 + u1", "x2 + u2", inputs=2),
            dc.Inequalities("u1^2 + u2^2 <= 0.09", 2),
            dc.Gaussian([0, 0], 0.04 * np.eye(2)),
            box([-2, -2], [2, 2]),
            dc.Inequalities("x1^2 + x2^2 <= 0.25", 2),
            1,
        ),
        [0.6, 0],
        0.768,
    ),
    "noise through G": (
        lambda: plane(
            dc.LinearSystem([[1, 0.5], [0, 1]], [[0.125], [0.5]]),
            box([-0.1], [0.1]),
            dc.Gaussian([0, 0], 0.04 * np.outer([0.125, 0.5], [0.125, 0.5])),
            SQUARE,
            SQUARE,
            1,
        ),
        [0.55, 0.88],
        0.8159,
    ),
    "saturation on a face": (
        lambda: plane(
            step("min(x1 + 0.6, 1)", "0.5*x2 + u1"),
            box([-0.1], [0.1]),
            dc.Gaussian([0, 0], np.diag([0, 0.01])),
            box([0, -1], [1, 1]),
            box([0.5, -1], [1, 1]),
            3,
        ),
        [0.5, 0],
        1.0,
    ),
}


@pytest.mark.parametrize("name", KNOWN)
def test_known_values(name):
    make, state, value = KNOWN[name]
    # Across a direction without noise, the gap narrows only as fast as the cells.
    gap = 0.2 if name == "noise through G" else 0.01
    bounds = dc.solve_bounds(make(), gap=gap, at=state, threads=1)
    assert bounds.lower(state) - 5e-4 <= value <= bounds.upper(state) + 5e-4
    assert bounds.upper(state) - bounds.lower(state) <= gap


@pytest.mark.parametrize("shift", [-5, -2.1, 2.1, 5])
@pytest.mark.parametrize("deviation", [0, 0.01])
def test_a_landing_far_off_the_mesh_is_lost(shift, deviation):
    problem = line(
        f"tanh(x1) + u1 + ({shift})", deviation, 0.01, 1, (0.9, 1), 3, objective="first_hit"
    )
    for target in (box([0.9], [1]), box([-1], [-0.9])):
        for grid in (8, 10, 14, 30):
            bounds = dc.solve_bounds(dataclasses.replace(problem, target=target), grid)
            assert not bounds.lower(np.linspace(-0.8, 0.8, 50)[:, None]).any()


def test_a_pole_spoils_only_the_cells_round_it():
    problem = line("0.01/x1 + u1", 0.1, 0, 1, (-0.2, 0.2), 1)
    x, bounds = np.linspace(-1, 1, 1000)[:, None], dc.solve_bounds(problem, 400)
    exact = norm.cdf(0.2, 0.01 / x[:, 0], 0.1) - norm.cdf(-0.2, 0.01 / x[:, 0], 0.1)
    assert (bounds.lower(x) <= exact).all()
    assert (exact <= bounds.upper(x)).all()
    assert (bounds.upper(x) - bounds.lower(x))[np.abs(x[:, 0]) > 0.1].max() < 0.002


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"system": dc.NonlinearSystem(lambda x, u: x + u, 1, 1)}, "Python function.*system.step"),
        (
            {
                "system": dc.NonlinearSystem.from_expressions(
                    1, 1, flow="sin(x1) + u1", sample_time=0.1
                )
            },
            "continuous time.*system.step",
        ),
        ({"noise": dc.Samples(np.zeros((5, 1)))}, "not Gaussian.*dp"),
        ({"target": None, "horizon": math.inf}, "for ever.*dp"),
    ],
)
def test_refused_by_name_with_the_way_out(changes, words):
    with pytest.raises(dc.ProblemError, match=words):
        dc.solve_bounds(dataclasses.replace(line("x1 + u1", 0.1, 0.1, 1, (0, 1), 2), **changes))


@pytest.mark.parametrize("grid", [3, 40, 600])
def test_no_deadline_against_a_closed_form(grid):
    # Every step draws afresh, so the value is the chance of winning before losing.
    problem = line("0*x1 + u1", 0.6, 0, 1, (0.8, 1.1), math.inf, objective="first_hit")
    win, stay = np.diff(norm.cdf([-1, 0.8, 1.1], 0, 0.6))[::-1]
    bounds = dc.solve_bounds(problem, grid)
    assert bounds.lower([0]) <= win / (1 - stay) <= bounds.upper([0])
    assert grid < 600 or bounds.gap < 2e-3


def test_with_no_deadline_the_policy_arrives_where_it_could_wait():
    # The input 0 holds the state at 0 for ever, at no risk. The input 1 gambles once.
    problem = line(
        "u1", 0.02, 0, 1, (0.98, 1), math.inf, objective="first_hit", inputs=dc.FiniteInputs([0, 1])
    )
    bounds = dc.solve_bounds(problem, 800)
    win, lose = norm.cdf(1) - 0.5, 0.5
    assert win / (win + lose) - 0.01 < bounds.lower([0]) <= win / (win + lose)
    assert bounds.policy([0], 10**6) == 1
    assert bounds.upper([0]) == 1
    assert "wait safely" in bounds.note


@pytest.mark.parametrize(("states", "seed"), [(1, 0), (1, 1), (1, 3), (1, 5), (2, 1)])
def test_no_deadline_encloses_long_horizons(nonlinear_problem, brute_force, states, seed):
    regions = {"a": box([0.4] * states, [0.9] * states), "b": box([-0.8] * states, [0] * states)}
    goal = {"target": None, "task": "F (a & F b)", "regions": regions, "avoid": []}
    problem = nonlinear_problem(seed, states, **goal, horizon=math.inf)
    bounds = dc.solve_bounds(problem, [300, 40][states - 1], threads=1)
    points = np.random.default_rng(seed).uniform(-1, 1, (200, states))
    truth = brute_force(dataclasses.replace(problem, horizon=8), points, [400, 40][states - 1])
    assert (truth - 0.03 <= bounds.upper(points)).all()
    start = points[np.abs(bounds.lower(points) - 0.7).argmin()]
    assert bounds.lower(start) > 0.05
    least, most = dc.simulate(problem, bounds.policy, start, runs=1000, seed=seed).interval
    assert bounds.lower(start) <= most
    assert least <= bounds.upper(start)
    twin = type(bounds).from_arrays(problem, bounds.to_arrays())
    assert (twin.lower(points) == bounds.lower(points)).all()
    assert (twin.policy(points, 0) == bounds.policy(points, 0)).all()


def test_a_gap_at_some_states_takes_a_coarser_grid(integrator):
    problem, states = integrator(), [[0, 0], [0.5, -0.2], [5, 5]]
    there, everywhere = (dc.solve_bounds(problem, gap=0.02, at=at) for at in (states, None))
    assert (there.upper(states) - there.lower(states)).max() <= 0.02 < there.gap
    assert there.grid < everywhere.grid


def test_refinement_stops_once_the_states_are_settled(integrator):
    # The value at (0.8, 0) is 0.9031.
    easy, hard = (dc.solve_bounds(integrator(beta=beta), at=[0.8, 0]) for beta in (0.5, 0.9))
    assert easy.lower([0.8, 0]) >= 0.5
    assert hard.lower([0.8, 0]) >= 0.9
    assert easy.grid < hard.grid
    assert dc.solve_bounds(integrator(beta=0.91), at=[0.8, 0]).upper([0.8, 0]) < 0.91
