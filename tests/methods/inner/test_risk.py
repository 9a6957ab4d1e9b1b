"""The bounds on the chance of failure, against quadrature and simulation."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import ndtr

import dpcompare as dc
from dpcompare._methods.convex.trajectory import Trajectory
from dpcompare._methods.inner.feedback import regulator
from dpcompare._methods.inner.risk import (
    FirstFailure,
    Neighbours,
    Tail,
    boole,
    fail_together,
    pattern,
)


def density(x):
    return np.exp(-x * x / 2) / np.sqrt(2 * np.pi)


@pytest.mark.parametrize("beta", [0.01, 0.3, 0.5, 0.8, 1 - 1e-12])
def test_the_tail_bound_is_never_below_the_tail(beta):
    tail = Tail.of(beta, constraints=40)
    floor = ndtr(-tail.far)
    deficits = np.linspace(0, tail.deficits[0], 2000)
    costs = np.interp(deficits, [0, *tail.deficits[::-1]], [0, *tail.costs[::-1]])
    bound = floor + (tail.risk - 40 * floor) * costs
    assert (bound >= ndtr(deficits - tail.far) * (1 - 1e-12)).all()
    assert tail.risk < 1 - beta


@pytest.mark.parametrize("rho", [-0.99, -0.4, 0, 0.5, 0.95])
@pytest.mark.parametrize(("h", "k"), [(0, 0), (0, 1), (-1, 0), (-1, 2), (-2, -1), (1, 1), (6, 5)])
def test_two_failures_match_quadrature_from_below(h, k, rho):
    def integrand(x):
        return density(x) * ndtr((rho * x - k) / np.sqrt(1 - rho**2))

    exact = quad(integrand, h, h + 12, epsabs=1e-22, epsrel=1e-12, limit=200)[0]
    found = fail_together(np.array([h]), np.array([k]), np.array([rho]))[0]
    assert exact - 1e-6 * ndtr(-min(h, k)) <= found <= exact * (1 + 1e-12)


def test_two_failures_with_perfect_correlation():
    h, k = np.array([1.0, 1.0, -1.0, 0.5]), np.array([2.0, 2.0, -1.0, -0.5])
    exact = np.array([ndtr(-2), 0, ndtr(1) - ndtr(-1), 0])
    found = fail_together(h, k, np.array([1.0, -1.0, -1.0, -1.0]))
    assert found == pytest.approx(exact, abs=1e-8)
    assert (found <= exact + 1e-16).all()


@pytest.mark.parametrize("seed", range(20))
def test_with_three_constraints_the_bound_is_nearly_exact_and_errs_high(seed):
    # With one common factor, the true chance is an integral in one variable.
    rng = np.random.default_rng(seed)
    loads, clearances = rng.uniform(-0.5, 0.98, 3), rng.uniform(-0.5, 2, 3)
    correlations = np.outer(loads, loads) + np.diag(1 - loads**2)
    places = np.array([[0, 0, 0], [1, 0, 1], [2, 0, 1]])
    neighbours = Neighbours(places, correlations[places[:, :, None], places[:, None]])

    def integrand(x):
        return density(x) * ndtr((clearances - loads * x) / np.sqrt(1 - loads**2)).prod()

    exact = 1 - quad(integrand, -9, 9, epsabs=1e-13)[0]
    assert exact <= FirstFailure(neighbours, clearances, 6.0)(clearances) <= 1.01 * exact


@pytest.mark.parametrize("beta", [0.3, 0.8])
def test_a_pattern_keeps_the_risk_in_a_simulated_closed_loop(beta):
    problem = replace(dc.load("double_integrator"), horizon=9, beta=beta)
    trajectory, rng = Trajectory(problem), np.random.default_rng(0)
    feedback = regulator(trajectory, np.where(trajectory.on_state, 1, 0.3))
    state, errors = np.zeros((60_000, 2)), []
    for step, rows in enumerate(trajectory.rows):
        joint = np.hstack([state, state @ feedback.gains[step].T])
        errors.append(joint @ rows.T)
        if step < problem.horizon:
            noise = rng.standard_normal(state.shape) @ trajectory.factor.T
            state = joint @ trajectory.maps[step].T + noise
    errors = np.hstack(errors)
    assert errors.std(axis=0) == pytest.approx(feedback.deviations, rel=0.02)

    errors = errors[:, feedback.noisy] / feedback.deviations[feedback.noisy]
    tail = Tail.of(beta, len(feedback.noisy))
    clearances = pattern(rng.uniform(1.5, 3, errors.shape[1]), feedback.neighbours, tail)
    failed = (errors > clearances).any(axis=1).mean()
    assert 0.6 * (1 - beta) < failed < 1 - beta + 0.005
    assert boole(clearances) > 1.3 * (1 - beta)
