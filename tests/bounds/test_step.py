"""One step, against exact sums. The bound that goes in is as rough as one can be."""

import numpy as np
import pytest
from scipy.stats import norm

from dpcompare._grid.machine import Pool
from dpcompare._methods.bounds.field import LOWER, UPPER, Cells
from dpcompare._methods.bounds.layout import Layout
from dpcompare._methods.bounds.recursion import Recursion


def rough_bound(rng, shape, is_smooth):
    """Blocks of 0 and 1 of a random size, which bend S the most, and some sloping cells."""
    size = rng.choice([1, 3, 9, 20])
    blocks = 1.0 * (rng.random([n // size + 1 for n in shape]) < rng.choice([0.05, 0.5, 0.95]))
    means = blocks[np.ix_(*(np.arange(n) // size for n in shape))]
    sloping = is_smooth & (rng.random(shape) < rng.choice([0, 0.5]))
    rises = rng.uniform(0, 1 / len(shape), (len(shape), *shape)) * sloping
    return Cells(np.where(sloping, 0.5, means), rises, None)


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


@pytest.mark.parametrize(
    ("states", "grid"), [(1, 11), (1, 35), (1, 150), (2, 15), (2, 45), (3, 12)]
)
@pytest.mark.parametrize("seed", range(4))
def test_planes_enclose_the_exact_step(nonlinear_problem, allowed_inputs, states, grid, seed):
    problem, rng = nonlinear_problem(100 + grid + seed, states), np.random.default_rng(seed)
    layout = Layout(problem)
    recursion = Recursion(layout, (grid,) * states, None, (np.zeros(0, int), np.zeros((0, states))))
    step, onto, shear = recursion.step(0), recursion.meshes[1], layout.frame.shear
    bound = rough_bound(rng, onto.grid.shape, onto.is_smooth)
    # Corners of cells are where the planes are tightest.
    cells = rng.integers(step.mesh.grid.size, size=150)
    within = np.clip(rng.uniform(-1, 1, (150, states)), -0.5, 0.5) * (1 - 1e-9)
    x = step.mesh.grid.points(cells, within) @ np.linalg.inv(shear).T
    cells, within, x = (each[problem.safe.contains(x)] for each in (cells, within, x))

    def planes(side):
        found, rows = step.search(side, step.field(side, bound, Pool()), cells, Pool())
        return found[0] + (found[1:].T * within).sum(axis=1), rows

    def exact(u):
        landing = problem.system.step(x, u + np.zeros((len(x), 1))) + problem.noise.mean
        return smoothed(bound, onto, problem.wrap(landing) @ shear.T)

    (lower, rows), (upper, _) = planes(LOWER), planes(UPPER)
    assert problem.input_set.holds(recursion.table).all()
    assert (lower <= exact(recursion.table[rows])).all()
    assert (np.max([exact(u) for u in allowed_inputs(problem, 25)], axis=0) <= upper + 1e-14).all()
