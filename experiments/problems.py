"""Problems beyond the built-in ones."""

import dataclasses
from typing import Any

import numpy as np

import dpcompare as dc


def integrator(variance: float = 0.005, horizon: int = 5, push: float = 0.1) -> dc.Problem:
    """The double integrator, with Σ = `variance` · I and |u| ≤ `push`."""
    return dataclasses.replace(
        dc.load("double_integrator"),
        noise=dc.Gaussian([0, 0], variance * np.eye(2)),
        inputs=dc.Polytope.box([-push], [push]),
        horizon=horizon,
    )


def cart_pole_step(x: Any, u: Any) -> Any:
    """The built-in cart-pole's dynamics, as a function in NumPy."""
    _, speed, angle, rate = x.T
    sine, cosine = np.sin(angle), np.cos(angle)
    push = (u[:, 0] + 0.05 * rate**2 * sine) / 1.1
    swing = (9.8 * sine - cosine * push) / (0.5 * (4 / 3 - 0.1 * cosine**2 / 1.1))
    return x + 0.02 * np.column_stack([speed, push - 0.05 * swing * cosine / 1.1, rate, swing])


def small_chain(states: int) -> dc.Problem:
    """Integrators in a row, with the double integrator's sets."""
    return _chain(states, step=0.25, push=0.1, variance=0.001, safe=1, target=1)


def large_chain(states: int) -> dc.Problem:
    """The integrator chain of the ARCH-COMP 2020 benchmarks."""
    return _chain(states, step=0.1, push=1, variance=0.01, safe=10, target=8)


def _chain(
    states: int, step: float, push: float, variance: float, safe: float, target: float
) -> dc.Problem:
    ones = np.ones(states)
    return dc.Problem(
        system=dc.LinearSystem.from_continuous(np.eye(states, k=1), np.eye(states)[-1], step),
        inputs=dc.Polytope.box([-push], [push]),
        noise=dc.Gaussian(0 * ones, variance * np.eye(states)),
        safe=dc.Polytope.box(-safe * ones, safe * ones),
        target=dc.Polytope.box(-target * ones, target * ones),
        horizon=5,
        beta=0.8,
    )


def servo() -> dc.Problem:
    """A motor with a lagging current must bring its shaft to rest at a given angle."""
    A, B = [[0, 1, 0], [0, -0.5, 8], [0, -0.4, -10]], [[0], [0], [10]]
    return dc.Problem(
        system=dc.LinearSystem.from_continuous(np.array(A), B, 0.025),
        inputs=dc.Polytope.box([-1], [1]),
        noise=dc.Gaussian(np.zeros(3), np.diag([0.0005, 0.02, 0.005]) ** 2),
        safe=dc.Polytope.box([-2, -5, -1.2], [2, 5, 1.2]),
        target=dc.Polytope.box([0.4, -0.3, -1], [0.6, 0.3, 1]),
        horizon=40,
        beta=0.99,
        name="servo",
    )


def trailer() -> dc.Problem:
    """A cart pulls a second one by a spring, and both must stop near the origin."""
    A = [[0, 1, 0, 0], [-2, -0.3, 2, 0.3], [0, 0, 0, 1], [4, 0.6, -4, -0.6]]
    safe, target = np.array([2, 1.5, 2, 1.5]), np.array([0.25, 0.3, 0.25, 0.3])
    stretch = dc.Polytope([[1, 0, -1, 0], [-1, 0, 1, 0]], [0.6, 0.6])
    return dc.Problem(
        system=dc.LinearSystem.from_continuous(np.array(A), [[0], [1], [0], [0]], 0.1),
        inputs=dc.Polytope.box([-1.5], [1.5]),
        noise=dc.Gaussian(np.zeros(4), np.diag([0.001, 0.01, 0.001, 0.01]) ** 2),
        safe=dc.Polytope.box(-safe, safe).intersect(stretch),
        target=dc.Polytope.box(-target, target),
        horizon=30,
        beta=0.95,
        name="trailer",
    )
