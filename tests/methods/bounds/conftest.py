"""Random nonlinear problems, and their values by brute force."""

import itertools

import numpy as np
import pytest
from scipy import ndimage, signal, stats

import dpcompare as dc

# Terms in two states `a`, `b` and an input `u`. The last four jump.
TERMS = [
    *("sin(3*{a})", "{a}*{b}", "abs({a} - 0.2)", "{u}*cos(2*{a})", "tanh(4*{b})", "{u}^2"),
    *("max({a}, {u})", "{a}/(1.5 + sin({b}))", "sqrt(abs({a}))", "exp(-{a}^2)", "sin(4*{u})"),
    *("hypot({a}, {b})", "min(max({u}, -0.2), 0.1)", "{a}^3/2", "atan(5*{a})", "log(1 + {b}^2)"),
    *("sign({a})/3", "floor(2*{a})/3", "mod({a}, 0.7)", "atan2({a}, {b} + 0.1)/5"),
]


@pytest.fixture(scope="session")
def nonlinear_problem():
    """A seeded problem with any mix of the features that the bounds take."""

    def make(seed, states, **changes):
        rng = np.random.default_rng([seed, states])
        names, kind = [f"x{i + 1}" for i in range(states)], seed % 4
        inputs = [
            dc.Polytope.box([-0.4], [0.3]),
            dc.FiniteInputs([[-0.5], [0.1], [0.4]]),
            dc.Inequalities("u1^2 + 2*u2^2 <= 0.15", 2) if states < 3 else None,
            dc.Polytope.box([0], [0.5]),
        ][kind]
        controls = [f"u{j + 1}" for j in range(inputs.dimension if inputs else 0)]

        def term():
            a, b = rng.choice(names, 2)
            text = rng.choice(TERMS).format(a=a, b=b, u=rng.choice(controls or names))
            return f"({rng.normal() * 0.25:.3f})*({text})"

        step = [
            f"{rng.uniform(0.6, 1.1):.3f}*{name} + {term()} + {term()}"
            + (f" + {controls[i % len(controls)]}" if controls else "")
            for i, name in enumerate(names)
        ]

        def region(size):
            centre = rng.uniform(-0.6, 0.6, states)
            if rng.random() < 0.5:
                return dc.Polytope.box(centre - size, centre + size * rng.uniform(0.5, 1, states))
            squares = " + ".join(f"({x} - ({c:.3f}))^2" for x, c in zip(names, centre, strict=True))
            return dc.Inequalities(f"{squares} <= {size**2}", states)

        periodic = ["x1"] if rng.random() < 0.3 else []
        deviations = rng.uniform(1, 1.8, states) * [0.06, 0.15, 0.3][states - 1]
        correlation = np.eye(states)
        if states > 1 + len(periodic) and rng.random() < 0.4:
            correlation[-1, -2] = correlation[-2, -1] = rng.uniform(-0.6, 0.6)
        size = [0.25, 0.45, 0.7][states - 1]
        goal = [
            {"target": region(size)},
            {"target": [region(size), region(size / 2)], "objective": "first_hit"},
            {"target": None},
            {"target": None, "task": "F (a & F b)", "regions": {n: region(size) for n in "ab"}},
        ][rng.integers(4)]
        obstacle = region(size / 2)
        fields = {
            "system": dc.NonlinearSystem.from_expressions(states, len(controls), step=step),
            "inputs": inputs,
            "noise": dc.Gaussian(
                rng.normal(size=states) * 0.03, correlation * np.outer(deviations, deviations)
            ),
            "safe": dc.Polytope.box([-1] * states, [1] * states),
            "avoid": [[], [obstacle], [dc.Obstacle(obstacle, (1, 1))]][rng.integers(3)],
            "periodic": periodic,
            "horizon": 3,
            "beta": 0.7,
        }
        return dc.Problem(**fields | goal | changes)

    return make


@pytest.fixture(scope="session")
def allowed_inputs():
    """A lattice of allowed inputs, with the rim of a curved set."""

    def spread(problem, count):
        allowed = problem.input_set
        if allowed.values is not None:
            return allowed.values
        ticks = np.linspace(*allowed.bounds, count if allowed.dimension == 1 else count // 4 | 1).T
        lattice = np.array(list(itertools.product(*ticks)))
        shares = 1.0 * allowed.contains(lattice)
        for halvings in range(1, 30):
            tried = np.minimum(shares + 0.5**halvings, 1)
            shares = np.where(allowed.contains(lattice * tried[:, None]), tried, shares)
        return lattice * shares[:, None]

    return spread


@pytest.fixture(scope="session")
def brute_force(allowed_inputs):
    """V[0] at some points, by the midpoint rule on `count` cells across [−1, 1] on each axis."""

    def value(problem, points, count):
        states, goal, width = problem.dimension, problem.goal, 2 / count
        wraps = [bool(each) for each in problem.periods]
        inputs = allowed_inputs(problem, 33 if states > 1 else 101)
        # A target may reach half a unit past the safe set.
        spare = [0 if each else count // 4 for each in wraps]
        axes = [-1 + (np.arange(-k, count + k) + 0.5) * width for k in spare]
        nodes = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, states)
        reach = int(5 * problem.noise.deviations.max() / width)
        offsets = np.moveaxis(np.indices([2 * reach + 1] * states) - reach, 0, -1) * width
        weights = stats.multivariate_normal(cov=problem.noise.covariance).pdf(offsets)
        margin, first = 2 * reach + 2, np.array([each[0] for each in axes])

        def expected(values):
            values = values.reshape([len(each) for each in axes])
            for axis, each in enumerate(wraps):
                widths = [(margin * (axis == other),) * 2 for other in range(states)]
                values = np.pad(values, widths, "wrap" if each else "constant")
            return signal.fftconvolve(values, weights / weights.sum(), "valid")

        def values_at(x, step, fields, modes):
            after = np.array([goal.rule(step).after(mode, x) for mode in modes])
            values, going = 1.0 * (after == -1), (after >= 0).any(axis=0)
            for u in inputs if going.any() else []:
                y = problem.system.step(x[going], np.tile(u, (going.sum(), 1))) + problem.noise.mean
                places = ((problem.wrap(y) - first) / width + margin - reach).T
                for mode, field in enumerate(fields):
                    tried = ndimage.map_coordinates(field, places, order=1)
                    values[:, going] = np.maximum(
                        values[:, going], tried * (after[:, going] == mode)
                    )
            return values

        fields = []
        for step in range(problem.horizon, 0, -1):
            fields = list(map(expected, values_at(nodes, step, fields, range(goal.modes))))
        return values_at(points, 0, fields, [0])[0]

    return value
