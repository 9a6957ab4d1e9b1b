"""Systems, noise and problems: what they compute, and how they refuse bad input."""

import dataclasses
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, stats

import dpcompare as dc

box = dc.Polytope.box
SQUARE = box([-1, -1], [1, 1])
SYSTEM = dc.LinearSystem([[1, 0.25], [0, 1]], [0.03125, 0.25])
PROBLEM = dc.Problem(SYSTEM, box([-1], [1]), dc.Gaussian([0, 0], np.eye(2)), SQUARE, SQUARE, 2, 0.8)
RATES = [[0, 1], [0, 0]], [[0], [1]]


def changed(**changes):
    return dataclasses.replace(PROBLEM, **changes)


def stepped(f):
    return dc.NonlinearSystem(f, 2, 1).step(-np.ones((3, 2)), np.ones((3, 1)))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dc.LinearSystem([[1, np.nan], [0, 1]], [0, 1]), "system.A contains NaN"),
        (lambda: dc.LinearSystem([[1, 2, 3], [0, 1, 0]], [0, 1]), "system.A is 2×3"),
        (lambda: dc.LinearSystem([[1, 2], [0]], [0, 1]), "system.A must hold real numbers"),
        (lambda: dc.LinearSystem([[1j]], [1]), "system.A must hold real numbers"),
        (lambda: dc.LinearSystem(np.eye(2), [0, 1, 2]), "system.B is 3×1"),
        (lambda: dc.LinearSystem(np.eye(2), [0, np.inf]), "system.B contains an infinity"),
        (lambda: dc.LinearSystem.from_continuous(*RATES, 0), "sample_time is 0"),
        (lambda: dc.LinearSystem.from_continuous(1000, 1, 10), "overflows"),
        (lambda: dc.LinearSystem.from_state_space(signal.lti([1], [1, 1]), 1), "state-space"),
        (lambda: dc.NonlinearSystem("x + u", 2, 1), "system.f is a str"),
        (lambda: stepped(lambda x, u: u), r"system.f returned float64 of shape \(3, 1\)"),
        (lambda: stepped(lambda x, u: np.sqrt(x)), "system gives NaN at the state"),
        (lambda: dc.Gaussian([0, np.nan], np.eye(2)), "noise.mean contains NaN"),
        (lambda: dc.Gaussian([0], np.eye(2)), "noise.mean has 1 entries"),
        (lambda: dc.Gaussian([0, 0], [[1, 0.5], [0, 1]]), "noise.covariance is not symmetric"),
        (lambda: dc.Gaussian([0, 0], [[1, 2], [2, 1]]), "noise.covariance is not positive"),
        (lambda: dc.Gaussian([0, 0], [[1e6, 2e-3], [2e-3, 1e-12]]), "not positive"),
        (lambda: dc.Gaussian([0, 0], [[0, 1], [1, 1]]), "not positive"),
        (lambda: dc.Gaussian([0], [[-1e-30]]), "not positive"),
        (lambda: dc.Independent([0.1]), r"noise.distributions\[0\] is 0.1"),
        (lambda: dc.Independent([stats.norm(0, -1)]), "invalid parameters"),
        (lambda: dc.Independent([stats.gamma]), "lacks its parameters"),
        (lambda: dc.Samples([]), "noise.samples"),
        (lambda: dc.Samples([1, 2], confidence=99), "noise.confidence is 99"),
        (lambda: changed(beta=80), "beta is 80.*give 0.8"),
        (lambda: changed(beta=0), "beta is 0"),
        (lambda: changed(beta=np.nan), "beta is nan"),
        (lambda: changed(horizon=0), "horizon is 0"),
        (lambda: changed(horizon=2.5), "horizon is 2.5"),
        (lambda: changed(horizon=True), "horizon is True"),
        (lambda: changed(objective="reach"), "objective is 'reach'"),
        (lambda: changed(inputs=box([0], [np.inf])), "inputs is unbounded"),
        (lambda: changed(inputs=dc.Polytope.empty(1)), "inputs is empty"),
        (lambda: changed(inputs=SQUARE), "inputs has 2 axes"),
        (lambda: changed(noise=dc.Gaussian([0] * 3, np.eye(3))), "noise.covariance is 3×3"),
        (lambda: changed(noise=dc.Samples([1, 2])), "noise.samples has 1 columns"),
        (lambda: changed(target=box([0], [1])), "target has 1 axes"),
        (lambda: changed(safe=[SQUARE] * 3), "safe lists 3 steps"),
        (lambda: changed(safe=[SQUARE, None]), r"safe\[1\] is a NoneType"),
        (lambda: changed(system=[SYSTEM, dc.LinearSystem(1, 1)]), r"system\[1\] has 1 states"),
        (lambda: changed(avoid=[box([0], [1])]), r"avoid\[0\] has 1 axes"),
        (lambda: changed(state_names=["x"]), "state_names has 1 entries"),
    ],
)
def test_bad_input_names_the_field(call, message):
    with pytest.raises(dc.ProblemError, match=message):
        call()


def test_a_horizon_past_the_limit():
    with pytest.raises(dc.LimitError, match="horizon"):
        changed(horizon=10**9)


def test_a_model_does_not_change():
    given = np.eye(2)
    system = dc.LinearSystem(given, [0, 1])
    given[0, 0] = 7
    assert system.A[0, 0] == 1
    assert not system.A.flags.writeable
    with pytest.raises(dataclasses.FrozenInstanceError):
        PROBLEM.beta = 0.5


def test_zero_order_hold():
    held = dc.LinearSystem.from_continuous(*RATES, 0.25)
    assert_allclose(held.A, SYSTEM.A)
    assert_allclose(held.B, SYSTEM.B)
    decay = dc.LinearSystem.from_continuous(-2, 3, 0.5)
    assert_allclose([decay.A.item(), decay.B.item()], [np.exp(-1), 1.5 * (1 - np.exp(-1))])


def test_state_space_models():
    convert = dc.LinearSystem.from_state_space
    continuous = signal.StateSpace(*RATES, [[1, 0]], [[0]])
    discrete = continuous.to_discrete(0.25)
    like_python_control = SimpleNamespace(A=RATES[0], B=RATES[1], dt=0)
    for system in (
        convert(continuous, 0.25),
        convert(discrete),
        convert(discrete, 0.25),
        convert(like_python_control, 0.25),
    ):
        assert_allclose(np.hstack([system.A, system.B]), np.hstack([SYSTEM.A, SYSTEM.B]))
    with pytest.raises(dc.ProblemError, match="needs a sample_time"):
        convert(continuous)
    with pytest.raises(dc.ProblemError, match="already discrete"):
        convert(discrete, 0.5)


def test_a_nonlinear_model_may_write_to_its_arguments():
    def f(x, u):
        x += u
        return x

    states = np.zeros((3, 2))
    assert_array_equal(dc.NonlinearSystem(f, 2, 1).step(states, np.ones((3, 1))), np.ones((3, 2)))
    assert not states.any()


@pytest.mark.parametrize(
    ("covariance", "rank"),
    [([[1e6, 0], [0, 1e-20]], 2), (np.outer([1e3, 1e-3], [1e3, 1e-3]), 1), (np.zeros((2, 2)), 0)],
)
def test_gaussian_rank_and_draws_ignore_units(covariance, rank):
    noise = dc.Gaussian([0, 0], covariance)
    assert noise.factor.shape == (2, rank)
    assert_allclose(noise.factor @ noise.factor.T, covariance)
    draws = noise.sample(np.random.default_rng(0), 20_000)
    assert_allclose(draws.var(axis=0), np.diag(covariance), rtol=0.05)


def test_success_and_failure():
    problem = changed(safe=box([0, -1], [3, 1]), avoid=box([0.4, -1], [0.6, 1]))
    # In the target alone, in both sets, in the obstacle, safe alone, and nowhere.
    states = np.array([[-0.5, 0], [0.2, 0], [0.5, 0], [2, 0], [5, 0]])
    assert_array_equal(problem.status(states, 0), [[0, 0, 0, 0, 0], [0, 1, 0, 1, 0]])
    assert_array_equal(problem.status(states, 2), [[1, 1, 0, 0, 0], [0, 0, 0, 0, 0]])
    first_hit = dataclasses.replace(problem, objective="first_hit")
    assert_array_equal(first_hit.status(states, 0), [[1, 1, 0, 0, 0], [0, 0, 0, 1, 0]])
