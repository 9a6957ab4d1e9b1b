"""Algorithm 1 against reference values, closed forms, a plain linear program and simulation."""

import pickle
import re
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.optimize import linprog

import dpcompare as dc
from dpcompare._errors import NotApplicableError
from dpcompare._methods.lagrangian.solution import LagrangianSolution

box, INF = dc.Polytope.box, np.inf
BASE = dc.load("double_integrator")
A, B = BASE.system.A, BASE.system.B


def gaussian(variance, dimension=2):
    return dc.Gaussian(np.zeros(dimension), variance * np.eye(dimension))


def chain(n, step=0.25, push=0.1, variance=0.001, safe=1, target=1):
    system, ones = dc.LinearSystem.from_continuous(np.eye(n, k=1), np.eye(n)[-1], step), np.ones(n)
    sets = box(-safe * ones, safe * ones), box(-target * ones, target * ones)
    return dc.Problem(system, box([-push], [push]), gaussian(variance, n), *sets, 5, 0.8)


def line(a=1.0, b=1.0, **changes):
    parts = (
        dc.LinearSystem(a, b),
        box([-0.1], [0.1]),
        gaussian(0, 1),
        box([-9], [9]),
        box([-1], [1]),
    )
    return replace(dc.Problem(*parts, 3, 0.8), **changes)


def region(problem, **changes):
    return dc.solve_lagrangian(replace(problem, **changes)).region


def random_problem(seed, variance):
    rng = np.random.default_rng(seed)
    n, m = 2 + seed % 2, 1 + seed % 3
    systems = [
        dc.LinearSystem(np.eye(n) + 0.2 * rng.normal(size=(n, n)), rng.normal(size=(n, m)))
        for _ in range(3)
    ]
    inputs = dc.Polytope.from_vertices(0.1 * rng.normal(size=(rng.integers(2, 6), m)))
    safe = [dc.Polytope(rng.normal(size=(5, n)), 1 + rng.random(5)) for _ in range(3)]
    target = box(-np.ones(n), np.ones(n)) if seed % 4 else dc.Polytope(safe[0].A[:n], np.ones(n))
    return dc.Problem(systems, inputs, gaussian(variance, n), safe, target, 3, 0.8)


def succeeds_from_vertices(solution, count=4, runs=1000, problem=None):
    vertices = solution.region.vertices
    assert len(vertices)
    problem = problem or solution.problem
    starts = vertices[:: -(-len(vertices) // count)]
    results = [dc.simulate(problem, solution.policy, start, runs) for start in starts]
    return all(result.interval[1] >= problem.beta for result in results)


@pytest.fixture(scope="module")
def spacecraft():
    return dc.solve_lagrangian(dc.load("spacecraft"))


@pytest.mark.parametrize(
    ("variance", "areas"),
    [
        (0.005, {1: 3.107370, 2: 2.110496, 3: 1.214220, 4: 0.496936, 5: 0.044678}),
        (1e-5, {1: 3.744877, 2: 3.497689, 3: 3.260220, 4: 3.031938, 5: 2.812238}),
        (0, {5: 2.899805}),
    ],
)
def test_double_integrator_areas(variance, areas):
    found = {steps: region(BASE, noise=gaussian(variance), horizon=steps).volume for steps in areas}
    assert found == pytest.approx(areas, abs=1e-6)


def test_spacecraft(spacecraft):
    volumes = [each.volume for each in spacecraft.sets[1:]]
    assert_allclose(volumes, [8.12875e-6, 3.86210e-5, 1.80281e-4, 6.48862e-4, 1.89935e-3], 1e-5)
    section = spacecraft.region.section({2: 0, 3: 0})
    assert section.volume == pytest.approx(1.10192, rel=1e-5)
    assert_allclose(section.bounds, [[-0.98682, -1.06845], [0.94809, 0]], atol=1e-5)
    assert spacecraft.note == ""


def test_small_chains():
    regions = [region(chain(n)) for n in range(3, 8)]
    sums = [each.support(np.ones(each.dimension)) for each in regions]
    assert_allclose(sums, [0.851028, 0.895482, 0.935973, 0.938563, 0.924589], atol=1e-6)
    assert_allclose([each.volume for each in regions[:2]], [1.294007, 0.850417], atol=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_without_noise_it_is_the_set_of_one_linear_program(seed):
    problem = random_problem(seed, 0)
    n, m = problem.dimension, problem.inputs.dimension
    state, rows, limits = np.eye(n, n + 3 * m), [], []
    for step, (system, safe) in enumerate(zip(problem.system, problem.safe, strict=True)):
        push = np.eye(m, n + 3 * m, n + step * m)
        rows += [safe.A @ state, problem.inputs.A @ push]
        limits += [safe.b, problem.inputs.b]
        state = system.A @ state + system.B @ push
    rows, limits = (
        np.vstack([*rows, problem.target.A @ state]),
        np.hstack([*limits, problem.target.b]),
    )
    found = region(problem)
    for direction in np.random.default_rng(seed).normal(size=(5, n)):
        best = linprog(np.append(-direction, np.zeros(3 * m)), rows, limits, bounds=(None, None))
        expected = -best.fun if best.success else INF
        assert expected - 1e-6 <= found.support(direction) <= expected + 1e-12


def test_units_and_offsets():
    plain, units = region(BASE), np.array([1e3, 1e-3])
    square = box(-units, units)
    scaled = region(
        BASE,
        system=dc.LinearSystem(units[:, None] * A / units, units[:, None] * B),
        noise=dc.Gaussian([0, 0], 0.005 * np.diag(units**2)),
        safe=square,
        target=square,
    )
    assert_allclose(scaled.vertices / units, plain.vertices, atol=1e-8)
    square = box([9999, -1], [10001, 1])
    moved = region(BASE, safe=square, target=square)
    assert_allclose(moved.vertices - [1e4, 0], plain.vertices, atol=1e-8)


@pytest.mark.parametrize(
    ("mean", "covariance", "freedom"),
    [
        ([0, 0], 0.1 * B @ B.T, 1),
        ([0, 0], [[0.005, -0.004], [-0.004, 0.005]], 2),
        ([0.1, -0.2], 0.005 * np.eye(2), 2),
    ],
)
def test_one_step_with_singular_correlated_or_biased_noise(mean, covariance, freedom):
    reach = 1 - np.sqrt(stats.chi2.ppf(0.8, freedom) * np.diag(covariance))
    noise, system = dc.Gaussian(mean, covariance), dc.LinearSystem(np.eye(2), [0, 0])
    found = region(BASE, system=system, noise=noise, safe=box([-9, -9], [9, 9]), horizon=1)
    assert_allclose(found.bounds, [-reach - mean, reach - mean])
    assert succeeds_from_vertices(dc.solve_lagrangian(replace(BASE, noise=noise, horizon=2)))


@pytest.mark.parametrize(
    ("problem", "lower", "upper"),
    [
        (line(), -1.3, 1.3),
        (line(b=0), -1, 1),
        (line(a=0), -9, 9),
        (line(a=2), -1.7 / 8, 1.7 / 8),
        (line(inputs=box([0.2], [0.2])), -1.6, 0.4),
        (line(inputs=box([0.2], [0.5])), -2.5, 0.4),
        (line(target=box([0], [0])), -0.3, 0.3),
        (line(target=box([2], [INF])), 1.7, 9),
        (line(noise=dc.Independent([stats.uniform(-0.2, 0.4)]), beta=1), -0.7, 0.7),
        (line(noise=gaussian(0, 1), beta=1), -1.3, 1.3),
        (line(safe=[box([-9], [9]), box([0], [9]), box([-9], [0.5])]), -0.1, 0.7),
        (line(system=[dc.LinearSystem(a, 1) for a in (2, 1, 1)]), -0.65, 0.65),
        # These only touch, so a margin against rounding would leave nothing.
        (line(a=0, inputs=box([1], [2])), -9, 9),
        (line(safe=box([1.1], [9]), horizon=1), 1.1, 1.1),
    ],
)
def test_one_state(problem, lower, upper):
    assert_allclose(region(problem).bounds, [[lower], [upper]], atol=1e-9)


def test_singular_dynamics():
    system = dc.LinearSystem([[1, 1], [0, 0]], [0, 1])
    found = region(BASE, system=system, noise=gaussian(0), horizon=1)
    assert found.volume == pytest.approx(3)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"beta": 1}, "beta = 1, the noise is unbounded"),
        ({"beta": 1, "noise": dc.Samples(np.eye(2))}, "no finite log"),
        ({"target": box([-0.1, -0.1], [0.1, 0.1])}, "step 1 of 5.*target is too small"),
        ({"horizon": 9}, "step 5 of 9.*too small for the noise"),
        ({"target": box([5, 5], [7, 7])}, "step 1 of 5.*no safe state"),
        ({"target": dc.Polytope.empty(2)}, "because the target is"),
    ],
)
def test_an_empty_set_says_why_and_still_has_a_controller(changes, words):
    solution = dc.solve_lagrangian(replace(BASE, **changes))
    assert solution.region.is_empty
    assert len(solution.sets) == solution.problem.horizon + 1
    assert re.search(words, solution.note)
    assert BASE.inputs.contains(solution.policy([0.5, 0.5], 0))


def test_first_hit_gets_the_terminal_set():
    solution = dc.solve_lagrangian(replace(BASE, objective="first_hit"))
    assert solution.region.volume == pytest.approx(0.044678, abs=1e-6)
    assert "terminal-time" in solution.note


def test_refusals():
    with pytest.raises(NotApplicableError, match=r"nonlinear.*solve_dp"):
        region(BASE, system=dc.NonlinearSystem(lambda x, u: x, 2, 1))
    with pytest.raises(NotApplicableError, match=r"obstacles.*dp"):
        region(BASE, avoid=[box([0, 0], [1, 1])])
    with pytest.raises(dc.LimitError, match=r"max_facets=100, at step 2 of 5.*inner"):
        dc.solve_lagrangian(dc.load("spacecraft"), max_facets=100)
    with pytest.raises(dc.LimitError, match="corners"):
        region(chain(40, 0.1, 1, 0.01, 10, 8))
    with pytest.raises(dc.NumericalError, match="range of floating point"):
        region(line(a=1e-30, safe=box([-INF], [INF]), horizon=20))


def test_a_long_horizon_keeps_the_sets_small():
    shares = []
    problem = replace(chain(2, push=1, variance=1e-5), horizon=200)
    sets = dc.solve_lagrangian(problem, progress=shares.append).sets
    assert len(sets[200].b) <= len(sets[50].b) + 4
    assert sets[200].volume == pytest.approx(sets[50].volume)
    assert shares == sorted(shares)
    assert (shares[0], shares[-1]) == (0, 1)


def test_controller_on_the_papers_examples(spacecraft):
    assert succeeds_from_vertices(dc.solve_lagrangian(BASE), count=20)
    assert succeeds_from_vertices(spacecraft, count=5, runs=300)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("variance", [0, 1e-3])
def test_controller_on_random_systems(seed, variance):
    problem = replace(random_problem(seed, variance), beta=0.9 if variance else 1)
    assert succeeds_from_vertices(dc.solve_lagrangian(problem), runs=500 if variance else 1)


@pytest.mark.parametrize("axis", [stats.uniform(-0.05, 0.1), stats.laplace(0.01, 0.01)])
def test_controller_with_other_noise(axis):
    problem = replace(BASE, noise=dc.Independent([axis, axis]))
    assert succeeds_from_vertices(dc.solve_lagrangian(problem))
    log = dc.Samples(problem.noise.sample(np.random.default_rng(0), 2000), confidence=0.95)
    solution = dc.solve_lagrangian(replace(problem, noise=log))
    assert "confidence 0.95 over the 2,000 samples" in solution.note
    assert succeeds_from_vertices(solution, problem=problem)


def test_controller_has_a_margin_at_a_face_through_zero():
    problem = line(a=0.7, b=1.3, target=box([0], [INF]), horizon=7, beta=1)
    assert succeeds_from_vertices(dc.solve_lagrangian(problem), runs=1)


def test_an_idle_controller_does_not_succeed():
    problem = replace(BASE, noise=gaussian(1e-5))
    starts = region(problem).vertices
    assert min(dc.simulate(problem, lambda x, k: [0], x, 50).estimate for x in starts) < 0.1


def test_controller_lands_in_the_eroded_set_from_every_vertex(spacecraft):
    problem, starts, goal = spacecraft.problem, spacecraft.region.vertices[::5], spacecraft.sets[4]
    landings = problem.system.step(starts, spacecraft.policy(starts, 0))
    deviations = np.sqrt(np.einsum("ij,jk,ik->i", goal.A, problem.noise.covariance, goal.A))
    margins = (goal.b - landings @ goal.A.T) / deviations
    assert margins.min() >= np.sqrt(stats.chi2.ppf(0.8**0.2, 4)) - 1e-7


def test_controller_does_its_best_from_outside():
    solution = dc.solve_lagrangian(line(noise=gaussian(0.01, 1)))
    states = [[-1e12], [-5], [-0.03], [0.05], [5]]
    assert_allclose(solution.policy(states, 2), [[0.1], [0.1], [0.03], [-0.05], [-0.1]], atol=1e-9)


@pytest.mark.parametrize(
    "corners", [[[0.1, 0.2]], [[0.1, 0.1], [-0.1, -0.1]], [[0.1, 0], [0.2, 0], [0.1, 0.1]]]
)
def test_controller_always_gives_an_allowed_input(corners):
    inputs, rng = dc.Polytope.from_vertices(corners), np.random.default_rng(0)
    problem = replace(BASE, system=dc.LinearSystem(A, np.eye(2)), inputs=inputs, horizon=2)
    states = rng.normal(size=(2000, 2)) * 10.0 ** rng.choice([-20, -1, 0, 3, 307], (2000, 1))
    assert inputs.contains(dc.solve_lagrangian(problem).policy(states, 0)).all()


def test_a_solution_is_rebuilt_from_its_parts():
    solution = dc.solve_lagrangian(BASE)
    states = np.random.default_rng(0).uniform(-1, 1, (20, 2))
    expected = solution.policy(states, 1)
    sets = [dc.Polytope(each.A, each.b) for each in solution.sets]
    assert_array_equal(LagrangianSolution(BASE, sets).policy(states, 1), expected)
    assert_array_equal(pickle.loads(pickle.dumps(solution)).policy(states, 1), expected)
    assert_allclose(solution.policy(states[3], 1), expected[3])
    with pytest.raises(dc.ProblemError, match="step is 5"):
        solution.policy(states, 5)


def test_the_note_gives_the_time_step_too():
    solution = dc.solve_lagrangian(replace(BASE, horizon=9))
    assert "step 5 of 9, counting back from the target (time step 4)" in solution.note
    assert [each.is_empty for each in solution.sets[::-1]] == [True] * 5 + [False] * 5


def test_a_short_log_is_named_as_a_cause():
    def solve(count, scale=1):
        draws = np.random.default_rng(0).normal(size=(count, 2)) * [0.02, 0.04] * scale
        system = dc.LinearSystem.from_continuous([[0, 1], [0, -0.4]], [0, 0.05], 0.2)
        sets = box([-2, -1.5], [2, 1.5]), box([-0.25, -0.3], [0.25, 0.3])
        problem = dc.Problem(system, box([-30], [30]), dc.Samples(draws), *sets, 10, 0.95)
        solution = dc.solve_lagrangian(problem)
        return solution.region.is_empty, "more samples" in solution.note

    assert solve(1000) == (True, True)
    assert solve(10_000) == (False, False)
    assert solve(100_000, scale=10) == (True, False)
