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
