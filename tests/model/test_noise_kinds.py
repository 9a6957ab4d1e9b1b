"""Noise through a matrix, and noise whose size depends on the state and the input."""

import dataclasses
import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import dpcompare as dc
from dpcompare._formula.graph import evaluate
from dpcompare._io.problems.read import problem_from_document
from dpcompare._io.problems.write import problem_to_document

G = np.array([[0.125], [0.5]])
START = [0.55, 0.88]
CART = {
    "state_names": ["position", "speed"],
    "input_names": ["force"],
    "horizon": 1,
    "beta": 0.7,
    "system": {"A": "[1 0.5; 0 1]", "B": "[0.125; 0.5]"},
    "inputs": {"lower": [-0.1], "upper": [0.1]},
    "safe": {"lower": [-1, -1], "upper": [1, 1]},
    "target": {"lower": [-1, -1], "upper": [1, 1]},
}


def cart(**noise):
    return problem_from_document(CART | {"noise": noise}, "cart.json")


def brake(points, step):
    return np.full((len(points), 1), -0.1)


def test_gaussian_noise_through_a_matrix_keeps_every_proof():
    """Braking hardest leaves room for w ≤ 0.18, which is 0.9 deviations."""
    problem, right = cart(deviations=[0.2], G="[0.125; 0.5]"), stats.norm.cdf(0.9)
    assert not problem.features
    assert_allclose(problem.noise.covariance, 0.04 * G @ G.T)
    bounds = dc.solve_bounds(problem, grid=100, threads=1)
    assert bounds.lower(START) <= right <= bounds.upper(START)
    assert dc.solve_inner(problem).region.contains(START)


@pytest.mark.parametrize(
    ("source", "right"),
    [
        ({"distributions": {"name": "uniform", "loc": -0.3, "scale": 0.6}}, 0.8),
        ({"distributions": {"name": "laplace", "scale": 0.1}}, 1 - np.exp(-1.8) / 2),
        ({"samples": np.linspace(-0.3, 0.3, 2001)[:, None].tolist()}, 0.8),
    ],
)
def test_other_noise_through_a_matrix(source, right):
    problem = cart(G=[0.125, 0.5], **source)
    value = dc.solve_dp(problem, grid=400, threads=1).value(START)
    assert value == pytest.approx(right, abs=0.015)
    tails = problem.noise.along(np.array([1.0, 0]))
    assert tails.above(np.array(0.125 * 0.18)) == pytest.approx(1 - right, abs=0.001)
    simulation = dc.simulate(problem, brake, START, runs=10_000, seed=0)
    assert simulation.successes / 10_000 == pytest.approx(right, abs=0.015)
    again = problem_from_document(problem_to_document(problem), "cart.json")
    assert np.array_equal(again.noise.points, problem.noise.points)


@pytest.mark.parametrize("shape", [(2, 1), (2, 2), (2, 5), (3, 2)])
@pytest.mark.parametrize("is_logged", [False, True])
def test_the_set_of_mapped_noise_is_the_image_of_the_checked_one(shape, is_logged):
    rng = np.random.default_rng(0)
    matrix, directions = rng.normal(size=shape), rng.normal(size=(50, shape[0]))
    source = dc.Independent([stats.expon(-0.5)] * shape[1])
    if is_logged:
        source = dc.Samples(rng.normal(size=(3000, shape[1])))
    noise = dc.noise_through(matrix, source)
    assert_allclose(
        noise.holding(0.9).support(directions), source.holding(0.9).support(directions @ matrix)
    )
    assert noise.confidence == source.confidence
    lower, upper = noise.span(0.01)
    draws = noise.sample(rng, 20_000)
    assert max((draws < lower).mean(axis=0).max(), (draws > upper).mean(axis=0).max()) < 0.013


def test_algorithm_1_with_bounded_noise_through_a_matrix():
    """Every |w| ≤ 0.3 must be borne, so the next position is at most 1 − 0.125 · 0.3."""
    problem = cart(G=[0.125, 0.5], distributions={"name": "uniform", "loc": -0.3, "scale": 0.6})
    region = dc.solve_lagrangian(replace(problem, beta=1)).region
    assert region.contains([[0.974, 0], [0.976, 0], [0, 0.89], [0, 0.91]]).tolist() == [
        *(True, False),
        *(True, False),
    ]


def test_a_matrix_keeps_a_dependent_log_from_a_guarantee():
    noise = dc.noise_through([1, 2], dc.Samples(np.sin(np.arange(999))))
    with pytest.raises(dc.ProblemError, match="not independent"):
        noise.holding(0.9)


X, U = np.array([[0.5, -1.0], [-2.0, 0.0]]), np.array([[0.1], [-0.3]])


@pytest.mark.parametrize(
    "make",
    [
        lambda: cart(mean=[1, 0], deviations=["0.2*position", "0.1 + force^2"]).noise,
        lambda: dc.VaryingGaussian([1, 0], ["0.2*abs(x1)", "0.1 + u1^2"]),
        lambda: dc.VaryingGaussian([1, 0], lambda x, u: np.c_[0.2 * x[:, 0], 0.1 + u**2]),
    ],
)
def test_deviations_that_vary(make):
    noise, right = make(), np.array([[0.1, 0.11], [0.4, 0.19]])
    assert noise.features == {"varying_noise"}
    assert_allclose(noise.deviations_at(X, U), right)
    assert_allclose(noise.widest(X, U).widths, [0.4, 0.19])
    step = dataclasses.replace(cart(deviations=[0, 0]), noise=noise).transition(0)
    draws = step.draws(np.random.default_rng(0), 40_000)
    draws = step.disturbances(X.repeat(20_000, 0), U.repeat(20_000, 0), draws)
    assert_allclose(draws.reshape(2, -1, 2).std(axis=1), right, rtol=0.02)
    assert_allclose(draws.mean(axis=0), [1, 0], atol=0.01)


@pytest.mark.parametrize("deviations", [0.1, "0.2*speed - 0.01"])
def test_a_step_is_the_same_in_numbers_and_in_formulas(deviations):
    step = cart(deviations=deviations, G=G.tolist()).transition(0)
    draws = step.draws(np.random.default_rng(0), len(X))
    assert_allclose(evaluate(step.next_formulas, x=X, u=U, w=draws), step.next_states(X, U, draws))


def test_deviations_that_vary_go_through_a_matrix_and_a_file():
    problem = cart(deviations="0.2*speed + 0.01", G=G.tolist())
    again = problem_from_document(problem_to_document(problem), "cart.json")
    for noise in (again.noise, pickle.loads(pickle.dumps(problem.noise))):
        assert_allclose(noise.deviations_at(X, U), [[0.19], [0.01]])
        assert_allclose(noise.mixing, G)
        assert_allclose(noise.widest(X, U).covariance, 0.19**2 * G @ G.T)
    with pytest.raises(dc.ProblemError, match="depends on the state"):
        dc.solve_lagrangian(problem)


@pytest.mark.parametrize("deviations", [[0.1, 0.2], ["0.2/2", 0.2], "[0.1 0.2]", "0.1*[1; 2]"])
def test_deviations_that_do_not_vary_are_plain_gaussian_noise(deviations):
    assert_allclose(cart(deviations=deviations).noise.covariance, np.diag([0.01, 0.04]))


@pytest.mark.parametrize(
    ("noise", "expected"),
    [
        ({"deviations": [0.1]}, "deviations has 1 entries, but the system has 2"),
        ({"deviations": [0.1, -0.1]}, "-0.1, which is below 0"),
        ({"deviations": ["x3", 0.1]}, r"deviations\[0\].*x3"),
        ({"deviations": ["x1", [1]]}, r"deviations\[1\]"),
        ({"deviations": [1, 1], "covariance": "eye(2)"}, "do not go together"),
        ({"deviations": [1, 1], "G": [1, 2]}, "has 2 entries, but noise.G has 1 columns"),
        ({"covariance": 1, "G": "ones(3, 1)"}, "G is 3×1, but the system has 2"),
        ({"covariance": 1, "G": [1, "nan"]}, "G contains NaN"),
    ],
)
def test_faulty_noise_tables(noise, expected):
    with pytest.raises(dc.ProblemError, match=expected):
        cart(**noise)


@pytest.mark.parametrize(
    ("deviations", "expected"),
    [
        (["sqrt(x1)"], r"gives nan at the state \[-2.0, 0.0\]"),
        (["u2"], "uses u2, but the system has 2 states and 1 inputs"),
        (lambda x, u: x, r"shape \(2, 2\)"),
        ("x1", "must be a function, or a list"),
    ],
)
def test_faulty_deviations(deviations, expected):
    with pytest.raises(dc.ProblemError, match=expected):
        dc.VaryingGaussian([0], deviations).deviations_at(X, U)
