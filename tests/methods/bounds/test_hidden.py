"""Uncertain values and discrete draws, alone and with a law, a delay or a rate."""

import itertools
import math

import numpy as np
import pytest
from scipy import ndimage, stats

import dpcompare as dc
from dpcompare._errors import LimitError, NotApplicableError

# How an uncertain `d` and a random `r` enter a state's next value.
TERMS = {
    "added": "u1 + 0.15*d",
    "gain": "(1 + 0.5*d)*u1 + 0.1*d*x1",
    "worst_inside": "u1 + 0.35*(1 - d^2)*x1",
    "opposed_outcomes": "u1 + 0.3*(r - 0.8)",
    "lost_input": "min(r, 1)*u1",
    "both": "u1*(0.6 + 0.3*r) + 0.2*d*(r - 0.7) + 0.1*sin(3*d + x1)",
}
RANGE = (-1, 0.8)


def random_problem(kind, seed, states, **changes):
    rng, term = np.random.default_rng([seed, states]), TERMS[kind]
    a, b = rng.uniform(0.8, 1.2, 2).round(2)
    step = [f"{a}*x1 + {term}"]
    hidden = {}
    if "d" in term:
        hidden["uncertain"] = {"d": RANGE}
    if "r" in term:
        hidden["random"] = {"r": stats.binom(2, rng.uniform(0.35, 0.65))}
    names = [name for each in hidden.values() for name in each]
    if states == 2:
        step = [f"{step[0]} + 0.2*x2", f"{b - 0.3:.2f}*x2 - 0.2*x1 + 0.1*{names[0]}"]
    target = dc.Polytope.box([-0.4] * states, [0.6] * states)
    fields = {
        "system": dc.NonlinearSystem.from_expressions(
            states, 1, step=step, constants=dict.fromkeys(names, 0)
        ),
        "inputs": dc.Polytope.box([-0.4], [0.3]),
        "noise": dc.Gaussian([0] * states, np.diag(rng.uniform(0.1, 0.15, states) * states) ** 2),
        "safe": dc.Polytope.box([-1] * states, [1] * states),
        "target": target,
        "objective": ["terminal", "first_hit"][seed % 2],
        "horizon": 3,
        "beta": 0.7,
    }
    return dc.Problem(**fields | hidden | changes)


def in_the_worst_case(problem, expected, count):
    """The least over the uncertain value of the mean over the draw of `expected(hidden)`."""
    held = np.linspace(*RANGE, count)[:, None] if problem.uncertain else [[]]
    draws = [([r], problem.random["r"].pmf(r)) for r in range(3)] if problem.random else [([], 1)]
    return np.min([sum(p * expected([*d, *r]) for r, p in draws) for d in held], axis=0)


def iterated(problem, points, law=None, steps=None):
    """The value at `points`, by the midpoint rule on cells whose edges the sets' faces are on."""
    n = problem.dimension
    count, inputs, held = (200, 71, 37) if n == 1 else (40, 15, 10)
    width = 2 / count
    axis = -1 + (np.arange(count) + 0.5) * width
    nodes = np.array(list(itertools.product(axis, repeat=n)))
    x = np.vstack([nodes, points])
    won = problem.target.contains(x)
    values = 1.0 * won
    # The expected value is kept on a finer lattice, from −3 to 3.
    fine = np.linspace(-3, 3, 601)
    edges = np.linspace(-1, 1, count + 1)
    masses = [np.diff(stats.norm.cdf(edges, fine[:, None], s)) for s in problem.noise.deviations]
    choices = [law(x)] if law else [np.full(len(x), u) for u in np.linspace(-0.4, 0.3, inputs)]
    places = {}

    def expected(field, choice, hidden):
        if (key := (choice, *hidden)) not in places:
            u = np.column_stack([choices[choice], np.tile(hidden, (len(x), 1))])
            places[key] = (problem.system.step(x, u).T + 3) * 100
        return ndimage.map_coordinates(field, places[key], order=1)

    for _ in range(steps or problem.horizon):
        field = masses[0] @ values[: len(nodes)].reshape([count] * n)
        field = field if n == 1 else field @ masses[1].T
        each = [
            in_the_worst_case(problem, lambda h, c=c, f=field: expected(f, c, h), held)
            for c in range(len(choices))
        ]
        values = np.maximum(np.max(each, axis=0), won * (problem.objective == "first_hit"))
    return values[len(nodes) :]


def starts(states):
    return np.random.default_rng(0).uniform(-1, 1, (200, states))


def assert_encloses(bounds, points, values, error, gap):
    lower, upper = bounds.lower(points), bounds.upper(points)
    assert np.ptp(values) > 0.05
    assert (lower - values).max() <= error
    assert (values - upper).max() <= error
    assert (upper - lower).max() <= gap


@pytest.mark.parametrize("kind", TERMS)
@pytest.mark.parametrize(("states", "seed"), [(1, 0), (1, 1), (2, 2)])
def test_the_bounds_enclose_value_iteration(kind, states, seed):
    problem, points = random_problem(kind, seed, states), starts(states)
    values = iterated(problem, points)
    grid, error, gap = (400, 2e-3, 0.02) if states == 1 else (60, 5e-3, 0.1)
    assert_encloses(dc.solve_bounds(problem, grid), points, values, error, gap)
    assert_encloses(dc.solve_bounds(problem, 13), points, values, error, 1)


def test_a_given_law_meets_the_hidden_values():
    problem = random_problem("both", 0, 1)
    values = iterated(problem, starts(1), lambda x: np.clip(-0.5 * x[:, 0], -0.4, 0.3))
    given = random_problem("both", 0, 1, controller={"law": ["-0.5*x1"]})
    assert_encloses(dc.solve_bounds(given, 400), starts(1), values, 2e-3, 0.01)


def test_with_no_deadline():
    target = dc.Polytope.box([0.7], [0.9])
    # A noise that soon ends every run makes 15 steps as good as any number.
    wide = random_problem(
        "both", 1, 1, horizon=math.inf, target=target, noise=dc.Gaussian([0], [[0.5]])
    )
    values = iterated(wide, starts(1), steps=15)
    assert_encloses(dc.solve_bounds(wide, 100), starts(1), values, 2e-3, 0.02)


def runaway(gain="1", **changes):
    system = dc.NonlinearSystem.from_expressions(
        1, 1, step=[f"1.3*x1 + {gain}*u1"], constants={"gain": 1}
    )
    box = dc.Polytope.box
    noise = dc.Gaussian([0], [[0.15**2]])
    fields = {"horizon": 20, "beta": 0.95} | changes
    return dc.Problem(system, box([-0.8], [0.8]), noise, box([-2], [2]), None, **fields)


UNCERTAIN, LOST = {"uncertain": {"gain": (0.6, 1.4)}}, {"random": {"gain": stats.bernoulli(0.8)}}


@pytest.mark.parametrize(
    ("problem", "grid", "values", "gap"),
    [
        (runaway("gain", **UNCERTAIN), None, [1, 0.868, 0.132], 0.001),
        (runaway("gain", **LOST), None, [0.982, 0.895, 0.646], 0.001),
        (runaway(delay=1), 120, [1, 0.875, 0.011], 0.25),
        (runaway(rate=[0.2]), 120, [1, 0.831, 0.038], 0.4),
    ],
)
def test_reference_values(problem, grid, values, gap):
    bounds = dc.solve_bounds(problem, grid)
    assert_encloses(bounds, [[1], [1.4], [1.8]], np.array(values), 6e-4, gap)


@pytest.mark.parametrize("actuator", [{}, {"delay": 1}, {"rate": [0.3]}])
@pytest.mark.parametrize("hidden", [UNCERTAIN, LOST])
def test_the_policy_achieves_the_lower_bound(hidden, actuator):
    problem = runaway("gain", horizon=5, **hidden, **actuator)
    bounds, held = dc.solve_bounds(problem, 200), [0.6, 1.4] if problem.uncertain else [None]
    shares = [
        dc.simulate(
            problem, bounds.policy, [1.2], 4000, seed=0, uncertain=gain and {"gain": gain}
        ).estimate
        for gain in held
    ]
    assert 0.4 < bounds.lower([1.2]) <= min(shares) + 0.02
    assert min(shares) - 0.02 <= bounds.upper([1.2]) <= bounds.lower([1.2]) + 0.25


@pytest.mark.parametrize("hidden", [UNCERTAIN, LOST])
def test_a_small_risk_of_one_step(hidden):
    problem = runaway("gain", horizon=1, beta=1 - 1e-7, **hidden)
    bounds, x = dc.solve_bounds(problem), np.array([[1.0], [1.2], [1.4]])
    gains = [(0.6, 1)] if problem.uncertain else [(1, 0.8), (0, 0.2)]
    risks = sum(p * stats.norm.sf(2, 1.3 * x[:, 0] - 0.8 * gain, 0.15) for gain, p in gains)
    assert (1 - bounds.upper(x) <= risks).all()
    assert (risks <= 1 - bounds.lower(x)).all()
    assert 1 - bounds.lower(x[1]) < 1.5 * risks[1]


def test_the_meshes_hold_a_run_that_only_a_rare_outcome_saves():
    system = dc.LinearSystem([[1]], [[-10]])
    problem = dc.Problem(
        *(system, None, dc.Gaussian([0], [[0.01]])),
        *(dc.Polytope.box([-12], [12]), dc.Polytope.box([-1], [1]), 1, 0.5),
        random={"jump": stats.bernoulli(5e-10)},
    )
    assert 4.9e-10 < dc.solve_bounds(problem).upper([10]) < 1e-7


def test_many_uncertain_values_that_add_to_a_linear_system():
    system = dc.LinearSystem([[1]], [[0.02] * 8])
    problem = dc.Problem(
        *(system, None, dc.Gaussian([0], [[0.04]]), dc.Polytope.box([-1], [1]), None, 1, 0.5),
        uncertain=dict.fromkeys("abcdfghk", (-1, 1)),
    )
    x = starts(1)
    values = np.diff(stats.norm.cdf([-1, 1], np.abs(x) + 0.16, 0.2)).ravel()
    assert_encloses(dc.solve_bounds(problem), x, values, 1e-12, 0.02)


def test_a_saved_run_gives_the_same_bounds(tmp_path):
    run = dc.compare(random_problem("both", 0, 1), methods=["bounds"], grid=100)
    run.save(tmp_path)
    saved, own = dc.load_run(tmp_path).bounds, run.bounds
    assert own.lower(starts(1)).max() > 0.5
    for name in ("lower", "upper"):
        assert (getattr(saved, name)(starts(1)) == getattr(own, name)(starts(1))).all()


def test_draws_with_many_outcomes_are_refused():
    with pytest.raises(NotApplicableError, match="random values with many outcomes"):
        dc.solve_bounds(runaway("gain", random={"gain": stats.norm(1, 0.5)}))
    system = dc.LinearSystem([[1]], [[0.01, 0.01]])
    problem = dc.Problem(
        *(system, None, dc.Gaussian([0], [[0.04]]), dc.Polytope.box([-1], [1]), None, 1, 0.5),
        random=dict.fromkeys("ab", stats.randint(0, 20)),
    )
    with pytest.raises(LimitError, match="400 joint outcomes"):
        dc.solve_bounds(problem)
