"""One step, against exact sums. The bound that goes in is as rough as one can be."""

import itertools
import math

import numpy as np
import pytest
from scipy.special import eval_hermitenorm
from scipy.stats import bernoulli, norm

import dpcompare as dc
from dpcompare._compute.machine import Pool
from dpcompare._methods.bounds.discretisation import MeshDiscretisation
from dpcompare._methods.bounds.field import MOST_SPREAD, CellBounds
from dpcompare._methods.bounds.recursion import Recursion
from dpcompare._methods.bounds.scale import LOWER, UPPER
from dpcompare._methods.bounds.smoothing import moments


def rough_bound(rng, shape, is_smooth):
    """Blocks of 0 and 1 of a random size, which bend S the most, and some sloping cells."""
    size = min(rng.choice([1, 3, 9, 20]), 1 + min(shape) // 5)
    blocks = 1.0 * (rng.random([n // size + 1 for n in shape]) < rng.choice([0.2, 0.5, 0.8]))
    means = blocks[np.ix_(*(np.arange(n) // size for n in shape))]
    sloping = is_smooth & (rng.random(shape) < rng.choice([0, 0.5]))
    rises = rng.uniform(0, 1 / len(shape), (len(shape), *shape)) * sloping
    return CellBounds(np.where(sloping, 0.5, means), rises, None)


def smoothed(cells, mesh, points):
    """The expectation of the bound at `points` plus the noise."""
    masses, moments = [], []
    for edges, deviation, wraps, y in zip(
        mesh.edges, mesh.deviations, mesh.wraps, points.T, strict=True
    ):
        turns = np.arange(-3, 4) if wraps else np.zeros(1)
        z = (edges + turns[:, None, None] * (edges[-1] - edges[0]) - y[:, None]) / deviation
        mass, centres = np.diff(norm.cdf(z)), (z[..., 1:] + z[..., :-1]) / 2
        masses.append(mass.sum(axis=0))
        moments.append(((-np.diff(norm.pdf(z)) - centres * mass) / np.diff(z)).sum(axis=0))
    total = 0
    for own, array in enumerate([cells.means, *cells.rises], -1):
        weights = [moments[i] if i == own else masses[i] for i in range(len(masses))]
        array = np.tensordot(weights[0], array, 1)
        for each in weights[1:]:
            array = np.einsum("pi,pi...->p...", each, array)
        total = total + array
    return total


class OneStep:
    """The step back to the first mesh of a problem, from a rough bound."""

    def __init__(self, problem, grid, rng):
        discretisation, states = MeshDiscretisation(problem), problem.dimension
        asked = np.zeros(0, int), np.zeros((0, states))
        self.recursion = Recursion(discretisation, (grid,) * states, None, asked)
        self.problem, self.step, self.onto = (
            problem,
            self.recursion.step(0),
            self.recursion.meshes[1],
        )
        self.shear, self.bound = (
            discretisation.frame.shear,
            rough_bound(rng, self.onto.grid.shape, self.onto.is_smooth),
        )

    def states(self, cells, within):
        return self.step.mesh.grid.points(cells, within) @ np.linalg.inv(self.shear).T

    def found(self, side, cells, within, sags=False):
        """The plane at each point, moved by its gain, and the policy's input."""
        field = self.step.field(side, self.bound, Pool())
        planes, gains, rows = self.step.search(side, field, cells, Pool(), sags=sags)
        values = planes[0] + (planes[1:].T * within).sum(axis=1) - side * gains
        return values, self.recursion.table[rows]

    def exact(self, x, u):
        landing = self.problem.system.step(x, u + np.zeros((len(x), 1))) + self.problem.noise.mean
        return smoothed(self.bound, self.onto, self.problem.wrap(landing) @ self.shear.T)


@pytest.mark.parametrize(
    ("states", "grid"), [(1, 11), (1, 35), (1, 150), (2, 15), (2, 45), (3, 12)]
)
@pytest.mark.parametrize("seed", range(4))
def test_planes_enclose_the_exact_step(nonlinear_problem, allowed_inputs, states, grid, seed):
    problem, rng = nonlinear_problem(100 + grid + seed, states), np.random.default_rng(seed)
    one = OneStep(problem, grid, rng)
    # Corners of cells are where the planes are tightest.
    cells = rng.integers(one.step.mesh.grid.size, size=150)
    within = np.clip(rng.uniform(-1, 1, (150, states)), -0.5, 0.5) * (1 - 1e-9)
    x = one.states(cells, within)
    cells, within, x = (each[problem.safe.contains(x)] for each in (cells, within, x))
    (lower, chosen), (upper, _) = (one.found(side, cells, within) for side in (LOWER, UPPER))
    assert problem.input_set.holds(one.recursion.table).all()
    assert (lower <= one.exact(x, chosen)).all()
    best = np.max([one.exact(x, u) for u in allowed_inputs(problem, 25)], axis=0)
    assert (best <= upper + 1e-14).all()


@pytest.mark.parametrize(
    "term", ["u1 + 0.2*d*(r - 0.4)", "(1 + d/2)*u1*r + d*x1/9", "u1 + 0.3*sin(3*d + x1) + r/5"]
)
@pytest.mark.parametrize(("states", "grid"), [(1, 9), (1, 40), (1, 150), (2, 30)])
def test_planes_enclose_the_exact_step_with_hidden_values(term, states, grid):
    step = [f"0.9*x1 + {term}", "0.8*x2 + 0.2*x1 - 0.1*d"][:states]
    problem = dc.Problem(
        dc.NonlinearSystem.from_expressions(states, 1, step=step, constants={"d": 0, "r": 0}),
        dc.Polytope.box([-0.4], [0.3]),
        dc.Gaussian([0] * states, np.eye(states) * (0.1 * states) ** 2),
        dc.Polytope.box([-1] * states, [1] * states),
        *(None, 2, 0.7),
        uncertain={"d": (-1, 0.8)},
        random={"r": bernoulli(0.7)},
    )
    rng = np.random.default_rng(grid)
    one = OneStep(problem, grid, rng)
    cells = rng.integers(one.step.mesh.grid.size, size=40)
    within = np.clip(rng.uniform(-1, 1, (40, states)), -0.5, 0.5) * (1 - 1e-9)
    (lower, chosen), (upper, _) = (one.found(side, cells, within) for side in (LOWER, UPPER))
    x = np.tile(one.states(cells, within), (5, 1))
    inputs = np.vstack([chosen, np.linspace(-0.4, 0.3, 4).repeat(40)[:, None]])

    def exact(d, r):
        return one.exact(x, np.hstack([inputs, np.tile([d, r], (len(x), 1))])).reshape(5, -1)

    # The upper bound holds the uncertain value at some points, so those must be among these.
    held = one.recursion.discretisation.cases((grid,) * states)[UPPER].low
    held = np.append(held, np.linspace(-0.9, 0.7, 5))
    worst = np.min([0.3 * exact(d, 0) + 0.7 * exact(d, 1) for d in held], axis=0)
    assert (lower <= worst[0] + 1e-14).all()
    assert (worst <= upper + 1e-14).all()


@pytest.mark.parametrize("grid", [24, 60, 200])
@pytest.mark.parametrize("seed", range(4))
def test_gains_hold_on_average_under_the_noise(scalar, allowed_inputs, grid, seed):
    # A map that stretches each cell, so that its sag is most of its error.
    system = dc.NonlinearSystem.from_expressions(1, 1, step="4*x1 + u1")
    problem = scalar(system=system, push=0.02 * seed, deviation=0.1, horizon=2)
    one, (nodes, weights) = (
        OneStep(problem, grid, np.random.default_rng(seed)),
        np.polynomial.legendre.leggauss(12),
    )
    within, width = nodes[:, None] / 2, one.step.mesh.widths[0]
    densities = weights * norm.pdf(np.arange(-7, 8)[:, None] + width * nodes / 2)
    densities /= densities.sum(axis=1, keepdims=True)
    cells, within = np.arange(grid).repeat(len(nodes)), np.tile(within, (grid, 1))
    x = one.states(cells, within)
    (lower, chosen), (upper, _) = (one.found(side, cells, within, True) for side in (LOWER, UPPER))
    best = np.max(
        [one.exact(x, u) for u in allowed_inputs(problem, 5)] + [one.exact(x, chosen)], axis=0
    )
    for room in (one.exact(x, chosen) - lower, upper - best):
        assert (room.reshape(grid, -1) @ densities.T >= -1e-14).all()
    # On the coarsest grid the first-order bound may win everywhere, and that has no gain.
    plain = one.found(UPPER, cells, within)[0] - one.found(LOWER, cells, within)[0]
    assert grid == 24 or np.mean(upper - lower) < np.mean(plain)


def test_the_greatest_spread_that_high_derivatives_need():
    z = np.linspace(-12, 12, 48_001)
    sizes = [
        np.abs(eval_hermitenorm(k, z)) @ norm.pdf(z) * (z[1] - z[0]) / math.sqrt(math.factorial(k))
        for k in range(6)
    ]
    orders = [each for each in itertools.product(range(6), repeat=4) if sum(each) in (4, 5)]
    assert 0.28 < max(np.prod(np.take(sizes, each)) for each in orders) / 2 < MOST_SPREAD


def test_first_moments_are_right_on_wide_and_on_narrow_cells():
    offsets = np.arange(-9.0, 10)
    low, high = offsets - 0.5, offsets + 0.5
    closed = norm.pdf(low) - norm.pdf(high) - offsets * (norm.cdf(high) - norm.cdf(low))
    assert moments(offsets, 1.0) == pytest.approx(closed, rel=0, abs=2e-15)
    # On a narrow cell the density is a straight line.
    line = -offsets * norm.pdf(offsets) * 1e-12 / 12
    assert moments(offsets * 1e6, 1e-6) == pytest.approx(line, rel=0, abs=1e-20)
