"""Independent noise is one distribution everywhere, and no proof rests on SciPy's word alone."""

import copy
import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import dpcompare as dc
from dpcompare._errors import NotApplicableError
from dpcompare._io.problems.read import problem_from_document
from dpcompare._io.problems.write import problem_to_document

new_interface = pytest.mark.skipif(not hasattr(stats, "Mixture"), reason="needs SciPy 1.15")


def interval(reach):
    return dc.Polytope.box([-reach], [reach])


@pytest.fixture
def aiming(scalar):
    """x⁺ = x + u + w, to land within `target` of 0."""

    def make(distribution, target, push=0.5, **changes):
        noise = dc.Independent([distribution])
        return scalar(push=push, noise=noise, target=interval(target), **changes)

    return make


def rest(points, step):
    return np.zeros((len(points), 1))


def test_probabilities_that_sum_to_nearly_one(aiming):
    thirds = stats.rv_discrete(values=([-1, 0, 1], [0.333333] * 3))
    problem = aiming(thirds, 0.25, push=2, safe=interval(5), horizon=10, beta=0.9999)
    assert_allclose(problem.noise.holding(0.99999).bounds, [[-1], [1]])
    assert not dc.solve_lagrangian(problem).region.contains([0])
    assert dc.solve_dp(problem, grid=200, threads=1).value([0]) == pytest.approx(1 / 3, abs=1e-6)


def test_quantiles_that_are_wrong_for_an_array(aiming):
    """The truth at 0 is 0.876, and ±0.15914 holds 0.9."""
    problem = aiming(stats.norminvgauss(1, 0, scale=0.1), 0.145, beta=0.9)
    assert not dc.solve_lagrangian(problem).region.contains([0])
    (low,), (high,) = problem.noise.holding(0.9).bounds
    x = np.linspace(low, high, 2001) / 0.1
    density = np.e * special.k1(np.hypot(1, x)) / (np.pi * np.hypot(1, x))
    assert np.trapezoid(density, x) == pytest.approx(0.9, abs=2e-4)


def test_a_far_tail_that_scipy_cuts_off(aiming):
    """The risk is 2 Γ(α) sin(πα/2) / π · 320^−α = 7e-5, where SciPy's cdf leaves 0."""
    problem = aiming(stats.levy_stable(1.5, 0, scale=0.001), 0.32, beta=0.99999)
    with pytest.raises(NotApplicableError, match=r"distributions\[0\].* density puts 7\.0\d*e-05"):
        dc.solve_lagrangian(problem)


class Logistic(stats.rv_continuous):
    def _pdf(self, x):
        return special.expit(x) * special.expit(-x)

    def _cdf(self, x):
        return special.expit(x)

    def _ppf(self, level):
        return special.logit(level)


@pytest.mark.parametrize(
    "fault",
    [
        {"_ppf": lambda self, level: special.logit(level) / 2},
        {"_isf": lambda self, level: np.full_like(level, np.nan)},
        {"_isf": lambda self, level: 1 / 0},
        {"_rvs": lambda self, size, random_state: random_state.normal(size=size)},
    ],
)
def test_faulty_quantiles_and_draws_give_way_to_the_cdf(fault):
    noise = dc.Independent([type("Faulty", (Logistic,), fault)()(loc=1, scale=2)])
    reach = 2 * special.logit(0.995)
    assert_allclose(noise.holding(0.99).bounds, [[1 - reach], [1 + reach]], atol=0.01)
    draws = noise.sample(np.random.default_rng(0), 20_000)[:, 0]
    assert stats.kstest(draws, stats.logistic(1, 2).cdf).pvalue > 0.001


@pytest.mark.parametrize(
    "fault",
    [
        {"_cdf": lambda self, x: special.expit(1.01 * x)},
        {"_sf": lambda self, x: special.expit(-x) * (x < 4)},
        {"_pdf": lambda self, x: np.full_like(x, np.nan)},
    ],
)
def test_a_cdf_that_the_density_does_not_confirm_earns_nothing(fault):
    with pytest.raises(NotApplicableError, match=r"no guarantee .* density"):
        dc.Independent([type("Faulty", (Logistic,), fault)()()]).holding(0.99)


def test_masses_that_the_cdf_does_not_confirm_earn_nothing():
    class Faulty(type(stats.poisson)):
        def _pmf(self, k, mu):
            return stats.poisson.pmf(k, 0.8 * mu)

    with pytest.raises(NotApplicableError, match="no guarantee"):
        dc.Independent([Faulty()(3)]).holding(0.99)


@pytest.mark.parametrize("risk", [0.1, 1e-6])
@pytest.mark.parametrize(
    "distribution",
    [
        stats.beta(0.5, 0.5),
        stats.gamma(0.1, loc=1e-3, scale=1e3),
        stats.cauchy(5, 1e-3),
        stats.rv_histogram(([1, 0, 30, 2], [-1, 0, 0.5, 0.51, 3]), density=False),
    ],
)
def test_spikes_jumps_and_heavy_tails_keep_their_guarantee(distribution, risk):
    (low,), (high,) = dc.Independent([distribution]).holding(1 - risk).bounds
    assert 0.4 * risk <= distribution.cdf(low) + distribution.sf(high) <= risk * (1 + 1e-6)


@pytest.mark.parametrize(
    ("distribution", "target", "right"),
    [
        (stats.bernoulli(0.5, loc=-0.5), 0.25, 0),
        (stats.poisson(1, loc=-0.9), 0.25, np.exp(-1)),
        (stats.rv_discrete(values=([0.1, 0.7], [0.3, 0.7]))(loc=-0.05), 0.25, 0.3),
        (stats.vonmises(2, loc=3), 3, 0.5),
        (stats.vonmises(0, scale=2), np.pi, 0.5),
    ],
)
def test_simulation_draws_what_the_solvers_use(distribution, target, right, aiming):
    problem = aiming(distribution, target, push=1e-9, safe=interval(8))
    assert dc.solve_dp(problem, grid=400, threads=1).value([0]) == pytest.approx(right, abs=0.01)
    simulation = dc.simulate(problem, rest, [0], runs=20_000, seed=0)
    assert simulation.successes / 20_000 == pytest.approx(right, abs=0.015)


def test_an_atom_on_a_face_is_inside(aiming):
    """In floating point, −0.7 + 1 is above 0.3."""
    target = dc.Polytope.box([-0.7], [0.3])
    problem = aiming(stats.bernoulli(0.5, loc=-0.7), 1, push=0.1, beta=1)
    problem = replace(problem, target=target)
    assert dc.simulate(problem, rest, [0], runs=100, seed=0).successes == 100
    tails = problem.noise.along(np.array([2.0]))
    limits = 2 * (np.array([-0.7, 0.3]) - problem.noise.centre)
    assert_allclose([tails.below(limits), tails.above(limits)], [[0, 0.5], [0.5, 0]])
    assert dc.solve_lagrangian(aiming(stats.bernoulli(0.5, loc=-0.5), 0.5, beta=1)).region.contains(
        [0]
    )


def test_a_later_change_to_the_distribution_changes_nothing():
    frozen, listed = stats.laplace(0, scale=1), stats.rv_discrete(values=([0, 1], [0.5, 0.5]))
    noise, twin = (dc.Independent([frozen, listed]) for _ in range(2))
    before = twin.sample(np.random.default_rng(0), 5), twin.holding(0.9).bounds
    frozen.kwds["scale"], listed.xk[1] = 100, 100
    for each in (noise, pickle.loads(pickle.dumps(noise))):
        assert_allclose(each.sample(np.random.default_rng(0), 5), before[0])
        assert_allclose(each.holding(0.9).bounds, before[1])


@pytest.mark.parametrize(("written", "read"), [("S0", "S1"), ("S1", "S0")])
def test_a_stable_distribution_keeps_its_parameterization(written, read, aiming, monkeypatch):
    monkeypatch.setattr(stats.levy_stable, "parameterization", written)
    distribution = stats.levy_stable(1.5, 0.9, scale=0.1)
    document = problem_to_document(aiming(distribution, 0.3))
    monkeypatch.setattr(stats.levy_stable, "parameterization", read)
    noise = problem_from_document(document, "run.json").noise
    assert noise.centre[0] == pytest.approx(distribution.median())
    assert (noise.centre[0] > 0) == (written == "S0")


@new_interface
def test_the_new_interface(aiming):
    uniform = aiming(stats.Uniform(a=-0.2, b=0.2), 0.3, beta=1)
    assert_allclose(dc.solve_lagrangian(uniform).sets[-1].bounds, [[-0.6], [0.6]])
    assert uniform.noise.to_table()["distributions"] == [
        {"name": "uniform", "loc": -0.2, "scale": 0.4}
    ]
    normal = dc.Independent([stats.Normal(mu=1, sigma=2), stats.Normal()]).gaussian
    assert (normal.mean.tolist(), normal.covariance.tolist()) == ([1, 0], [[4, 0], [0, 1]])
    with pytest.raises(dc.ProblemError, match="invalid parameters"):
        dc.Independent([stats.Normal(mu=0, sigma=-1)])
    with pytest.raises(dc.ProblemError, match="must be a scipy"):
        dc.Independent([stats.Normal])


@new_interface
@pytest.mark.parametrize(
    "make",
    [
        lambda: stats.Mixture([stats.Normal(mu=-5, sigma=0.01), stats.Uniform(a=0, b=1)]),
        lambda: stats.truncate(stats.Normal(), -1, 2) * 3 + 1,
        lambda: stats.make_distribution(stats.gamma)(a=2),
    ],
)
def test_made_random_variables(make):
    variable = make()
    noise = dc.Independent([variable])
    (low,), (high,) = noise.holding(0.95).bounds
    assert_allclose(copy.deepcopy(noise).span(0.01), noise.span(0.01))
    assert variable.cdf(low) + variable.ccdf(high) == pytest.approx(0.05, rel=0.003)
    assert (
        stats.kstest(noise.sample(np.random.default_rng(0), 5000)[:, 0], variable.cdf).pvalue
        > 0.001
    )


def test_tails_along_a_slanted_direction():
    """Laplace terms with the scales 1 and 2 have the tail (4 e^(−t/2) − e^(−t)) / 6."""
    noise = dc.Independent([stats.laplace(3, 0.5), stats.cauchy(), stats.laplace(-1, 2)])
    limits = np.array([0.5, 3, 10, 20])
    right = (4 * np.exp(-limits / 2) - np.exp(-limits)) / 6
    tails = noise.along(np.array([2.0, 0, -1]))
    assert_allclose([tails.above(limits), tails.below(-limits)], [right, right], rtol=0.02)
