"""Seeded problems whose risk is known, from 1e-3 down to 1e-12."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special, stats

import dpcompare as dc

BOX = dc.Polytope.box
TAILS = (stats.norm(), stats.laplace(), stats.t(4), stats.logistic(), stats.t(10))


class Case(NamedTuple):
    """A problem with no input, a start, and the true risk."""

    problem: dc.Problem
    start: Any
    risk: float


def drifting(A: Any, noise: Any, horizon: int, **sets: Any) -> dc.Problem:
    """`x⁺ = A x + w`, which is safe everywhere and has no target unless `sets` say otherwise."""
    size = len(A)
    sets = {"safe": BOX([-1e9] * size, [1e9] * size), "target": None} | sets
    system = dc.LinearSystem(A, np.zeros((size, 0)))
    return dc.Problem(system, None, noise, horizon=horizon, beta=0.9, **sets)


def any_of(risks: Any, times: int = 1) -> float:
    """The probability of at least one of some independent events, each tried this many times."""
    return float(-np.expm1(times * np.log1p(-np.asarray(risks)).sum()))


def shares(rng: np.random.Generator, risk: float, *shape: int) -> Any:
    """`risk` in uneven parts."""
    parts = rng.uniform(0.1, 1, shape)
    return risk * parts / parts.sum()


def walls(rng: np.random.Generator, risk: float) -> Case:
    """Two to ten walls, any of which one draw of any step may pass. The tails differ by axis."""
    size, steps = int(rng.integers(1, 6)), int(rng.integers(5, 41))
    axes = [TAILS[each] for each in rng.integers(len(TAILS), size=size)]
    parts = shares(rng, risk / steps, size, 2)
    below, above = np.array([axis.isf(part) for axis, part in zip(axes, parts, strict=True)]).T
    problem = drifting(np.zeros((size, size)), dc.Independent(axes), steps, safe=BOX(-below, above))
    return Case(problem, np.zeros(size), any_of(parts.sum(axis=1), steps))


def target(rng: np.random.Generator, risk: float) -> Case:
    """A turned box with two to ten faces, to be met at the end from a Gaussian start."""
    size, steps = int(rng.integers(1, 6)), int(rng.integers(5, 31))
    poles, turn = rng.uniform(-1, 1.05, size), np.linalg.qr(rng.normal(size=(size, size)))[0]
    spread = np.sqrt((poles[:, None] ** (2 * np.arange(steps + 1))).sum(axis=1))
    parts, noise = shares(rng, risk, 2, size), dc.Gaussian(np.zeros(size), np.eye(size))
    box = dc.Polytope(np.vstack([turn.T, -turn.T]), (stats.norm.isf(parts) * spread).ravel())
    problem = drifting(turn @ np.diag(poles) @ turn.T, noise, steps, target=box)
    return Case(problem, noise, any_of(parts.sum(axis=0)))


def obstacles(rng: np.random.Generator, risk: float) -> Case:
    """Two to ten obstacles, in different directions and at different steps."""
    count = int(rng.integers(2, 11))
    parts, angles = shares(rng, risk, count), rng.uniform(0, 2 * np.pi, count)
    avoid = [
        dc.Obstacle(dc.Polytope([[np.cos(a), np.sin(a)]], [stats.norm.ppf(p / 2)]), (k, k + 1))
        for k, a, p in zip(range(1, 3 * count, 3), angles, parts, strict=True)
    ]
    problem = drifting(np.zeros((2, 2)), dc.Gaussian([0, 0], np.eye(2)), 3 * count, avoid=avoid)
    return Case(problem, [0, 0], any_of(parts / 2, 2))


def disc(rng: np.random.Generator, risk: float) -> Case:
    """A random walk that must end in a disc, and can miss it in any direction."""
    steps = int(rng.integers(1, 21))
    inside = dc.Inequalities(f"x1^2 + x2^2 <= {-2 * steps * np.log(risk)}", 2)
    return Case(
        drifting(np.eye(2), dc.Gaussian([0, 0], np.eye(2)), steps, target=inside), [0, 0], risk
    )


def sums(rng: np.random.Generator, risk: float) -> Case:
    """A sum of exponential, uniform or Poisson draws, which must not end too high."""
    steps, kind = int(rng.integers(5, 21)), rng.integers(3)
    if kind == 0:
        axis, limit = stats.expon(), stats.gamma(steps).isf(risk)
    elif kind == 1:
        terms = np.arange(steps)

        def tail(gap: float) -> float:
            powers = np.maximum(gap - terms, 0) ** steps / special.factorial(steps)
            return float(((-1) ** terms * special.comb(steps, terms) * powers).sum())

        axis, limit = (
            stats.uniform(),
            steps - optimize.brentq(lambda g: tail(g) - risk, 0, steps / 2),
        )
    else:
        axis, limit = stats.poisson(0.5), stats.poisson(steps / 2).isf(risk) + 0.5
        risk = stats.poisson(steps / 2).sf(limit)
    return Case(
        drifting([[1]], dc.Independent([axis]), steps, target=BOX([-1], [limit])), [0], risk
    )


def late(rng: np.random.Generator, risk: float) -> Case:
    """A walk of exponential steps, which must pass a line in time."""
    steps = int(rng.integers(8, 31))
    line = BOX([stats.gamma(steps).ppf(risk)], [1e9])
    noise = dc.Independent([stats.expon()])
    return Case(drifting([[1]], noise, steps, target=line, objective="first_hit"), [0], risk)


def corridor(rng: np.random.Generator, risk: float) -> Case:
    """A state with memory between two walls. Its risk comes from a fine quadrature."""
    axis, pole = TAILS[rng.integers(2)], rng.uniform(0.3, 0.95)
    steps, gain = int(rng.integers(10, 41)), 1 / np.sqrt(1 - pole**2)
    wall = max(axis.isf(risk / steps), gain * axis.std() * stats.norm.isf(risk / steps))
    problem = drifting([[pole]], dc.Independent([axis]), steps, safe=BOX([-wall], [wall]))
    return Case(problem, [0], between_walls(lambda x: pole * x, axis, wall, steps))


def between_walls(step: Callable[[Any], Any], axis: Any, wall: float, steps: int) -> float:
    """The risk from 0 of `x⁺ = step(x) + w`, for an even noise, on a grid of cells."""
    edges = np.linspace(-wall, wall, 1002)
    means = step((edges[1:] + edges[:-1]) / 2)[:, None]
    offsets = edges - means
    tails = axis.sf(np.abs(offsets))
    moves = np.abs(np.diff(tails))
    moves = np.where(
        (offsets[:, :-1] < 0) & (offsets[:, 1:] >= 0), 1 - tails[:, 1:] - tails[:, :-1], moves
    )
    risks = np.zeros(len(means))
    for _ in range(steps):
        risks = tails[:, 0] + tails[:, -1] + moves @ risks
    return float(risks[len(risks) // 2])


KINDS = (walls, target, obstacles, disc, sums, late, corridor)


def case(seed: int) -> Case:
    """The kinds take turns."""
    rng = np.random.default_rng(seed)
    return KINDS[seed % len(KINDS)](rng, 10 ** rng.uniform(-12, -3))


def balance() -> dc.Problem:
    """An inverted pendulum under a saturating PD law."""
    names = ["angle", "rate"]
    step = ["x1 + 0.05*x2", "x2 + 0.05*(9.81*sin(x1) + 6*u1)"]
    return dc.Problem(
        dc.NonlinearSystem.from_expressions(2, 1, step=step),
        BOX([-1], [1]),
        dc.Gaussian([0, 0], np.diag([0.005, 0.04]) ** 2),
        BOX([-1, -3], [1, 3]),
        None,
        60,
        1 - 1e-9,
        state_names=names,
        controller={"law": ["-3*angle - 0.8*rate"]},
    )


def laplace() -> dc.Problem:
    """A saturating law under Laplace noise, which fails at either wall and at any step."""
    system = dc.NonlinearSystem.from_expressions(1, 1, step=["x1 + 0.3*u1 + 0.1*sin(x1)"])
    noise, unit = dc.Independent([stats.laplace(0, 0.04)]), BOX([-1], [1])
    return dc.Problem(system, unit, noise, unit, None, 40, 1 - 1e-9, controller={"law": ["-2*x1"]})
