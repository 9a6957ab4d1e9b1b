"""Small models whose values are known, stated in files and solved at the default settings."""

import dataclasses
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dpcompare as dc


def within(*sides):
    return f"{{ lower = {[-side for side in sides]}, upper = {list(sides)} }}"


PUSHED = f"system = {{ A = 1, B = 1 }}\ninputs = {within(0.3)}\nnoise = {{ deviations = [0.1] }}"
# Each file, less its beta, with a state and the value there.
CASES = {
    "periodic": (
        f"""
        periodic = ["x1"]
        horizon = 5
        system = {{ A = 1, B = 1, offset = 0.5 }}
        inputs = {within(0.05)}
        noise = {{ deviations = [0.2] }}
        safe = {{ lower = ["-pi"], upper = ["pi"] }}
        target = {{ lower = [-2.5], upper = [-0.5] }}
        """,
        [2.1],
        0.989,
    ),
    "offset": (
        """
        horizon = 4
        system = { A = 0.9, B = 1, offset = [1.5] }
        inputs = { lower = [0], upper = [1] }
        noise = { deviations = [0.3] }
        safe = { lower = [19], upper = [21] }
        target = { lower = [19], upper = [21] }
        """,
        [19.2],
        0.9923,
    ),
    "operating point": (
        """
        horizon = 4
        system = { A = 0.9, B = 1, operating_point = { state = [20], input = [0.5] } }
        inputs = { lower = [0], upper = [1] }
        noise = { deviations = [0.3] }
        safe = { lower = [19], upper = [21] }
        """,
        [19.2],
        0.9923,
    ),
    "no input": (
        f"""
        horizon = 3
        system = {{ A = 0.7 }}
        noise = {{ deviations = [0.3] }}
        safe = {within(1)}
        """,
        [0.5],
        0.9547,
    ),
    "finite inputs": (
        f"""
        horizon = 1
        system = {{ A = 1, B = 2 }}
        inputs = {{ values = [[0], [1]] }}
        noise = {{ deviations = [0.1] }}
        safe = {within(2)}
        target = {within(0.4)}
        """,
        [-1],
        1e-9,
    ),
    "noise through a matrix": (
        f"""
        horizon = 1
        system = {{ A = "[1 0.5; 0 1]", B = "[0.125; 0.5]" }}
        inputs = {within(0.1)}
        noise = {{ G = "[0.125; 0.5]", deviations = [0.2] }}
        safe = {within(1, 1)}
        target = {within(1, 1)}
        """,
        [0.55, 0.88],
        0.8159,
    ),
    "noise that grows with the state": (
        f"""
        horizon = 3
        system = {{ A = 1, B = 1 }}
        inputs = {within(0.001)}
        noise = {{ deviations = ["hypot(0.2*x1, 0.01)"] }}
        safe = {{ lower = [0.5], upper = [2] }}
        target = {{ lower = [0.5], upper = [2] }}
        """,
        [0.6],
        0.559,
    ),
    "timed obstacle": (
        f"""
        {PUSHED}
        horizon = 2
        safe = {within(2)}
        target = {within(2)}
        avoid = [{{ lower = [-0.2], upper = [0.2], steps = [1, 1] }}]
        """,
        [0],
        0.841,
    ),
    "union": (
        f"""
        {PUSHED}
        horizon = 2
        safe = {within(2)}
        target = [{{ lower = [-1], upper = [-0.5] }}, {{ lower = [0.5], upper = [1] }}]
        """,
        [0],
        0.759,
    ),
    "discs": (
        f"""
        horizon = 1
        system = {{ A = "eye(2)", B = "eye(2)" }}
        inputs = {{ where = "u1^2 + u2^2 <= 0.3^2" }}
        noise = {{ deviations = [0.2, 0.2] }}
        safe = {within(2, 2)}
        target = {{ where = "x1^2 + x2^2 <= 0.25" }}
        """,
        [0.6, 0],
        0.768,
    ),
}


@pytest.fixture
def load(tmp_path):
    def load(name):
        (tmp_path / "case.toml").write_text("beta = 0.5\n" + CASES[name][0])
        return dc.load(tmp_path / "case.toml")

    return load


@pytest.mark.parametrize("name", CASES)
def test_the_value_and_its_controller(name, load):
    problem, (_, start, expected) = load(name), CASES[name]
    solution = dc.solve_dp(problem, threads=1)
    assert solution.value(start) == pytest.approx(expected, abs=0.005)
    runs = dc.simulate(problem, solution.policy, start, runs=5000)
    assert runs.interval[0] - 0.005 < expected < runs.interval[1] + 0.005


@pytest.mark.parametrize("name", CASES)
def test_the_value_and_the_answer_of_a_run_with_no_settings(name, load):
    _, start, expected = CASES[name]
    (row,) = dc.compare(load(name), at=[start], threads=1).report["at"]
    assert row["dp"] == pytest.approx(expected, abs=0.005)
    assert row["answer"] == ("yes" if expected > 0.5 else "no")


def test_eventually_has_the_values_of_first_hit():
    first_hit = dc.load("parking")
    task = dataclasses.replace(
        first_hit, task="F bay", regions={"bay": first_hit.target}, target=None
    )
    points = np.random.default_rng(0).uniform(-11, 11, (500, 2))
    values = [dc.solve_dp(each, grid=40, threads=1).value(points) for each in (task, first_hit)]
    assert_allclose(*values, atol=1e-12)


# From a separate, slow program, and good to about 0.003.
BENCHMARKS = {
    ("parking", 10): {
        (-4, -5): 0.398,
        (0, 0): 0.683,
        (3, -2): 0.914,
        (3, 2): 0.646,
        (-8, 8): 0.117,
    },
    ("parking", math.inf): {(-4, -5): 0.9998, (3, 2): 0.972},
    ("van_der_pol", 10): {(0, 0): 0.687, (-1, 1.5): 0.551, (1, -1): 0.572, (2, 2): 0.182},
    ("delivery", 12): {(-5, -5): 0.144, (0, 0): 0.606, (4, 0): 0.926, (5.5, 0): 0.997},
    ("delivery", math.inf): {(-5, -5): 0.999},
}


@pytest.mark.parametrize(("name", "horizon"), BENCHMARKS)
def test_benchmarks(name, horizon):
    problem, known = dataclasses.replace(dc.load(name), horizon=horizon), BENCHMARKS[name, horizon]
    solution = dc.solve_dp(problem, threads=1)
    assert_allclose(solution.value(list(known)), list(known.values()), atol=0.01)
    start = next(iter(known))
    runs = dc.simulate(problem, solution.policy, start, runs=6000)
    assert runs.estimate == pytest.approx(known[start], abs=0.02)
