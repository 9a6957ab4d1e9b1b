"""Formulas from NumPy functions: the function's own results, or none at all."""

import math
from math import copysign

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dpcompare as dc
from dpcompare._formula.graph import evaluate, variables_in

A, B = np.array([[1, 0.1], [0, 0.9]]), np.array([[0.0], [0.1]])
GAINS = {"drag": 0.5}


def in_place(x, u):
    x[:, 0] += 0.1 * x[:, 1]
    x[:, 1:] -= u
    x *= 0.9
    return x


def into(make):
    def f(x, u):
        out = make(x)
        out[:, 0], out[..., 1] = np.tanh(x[:, 1]), u[:, 0] ** 2
        return out

    return f


def into_empty(x, u):
    x = np.asarray(x, dtype=float)
    out = np.empty((len(x), 2))
    out[:, 0], out[:, 1] = x[:, 1], 3
    return out + np.zeros(x.shape, float)


def unpacked(x, u):
    angle, rate = x.T
    (torque,) = u.T
    return np.array([angle + rate, rate - np.sin(angle) + torque]).T


def masked(x, u):
    y = (x + u).astype(float)
    y[y > 1] = 1
    return y


def row_by_row(x, u):
    def one(state, push):
        speed = state[1]
        speed += np.clip(push[0], -1, 1)
        return [np.maximum(state[0], speed), np.where(speed < 0, 0, speed)]

    return np.array([one(*row) for row in zip(x, u, strict=True)])


def friction(state, push):
    force = max(-1, min(push[0], 1))
    if abs(state[1]) < 0.5 and not force > 0.2:
        return [state[0], 0]
    return [math.sqrt(state[0]) if state[0] >= 0 else force, state[1] + math.atan2(force, 2)]


def halved(a):
    while abs(a) > 1:
        a = a / 2
    return a


def stored_truths(x, u):
    count, either = np.zeros_like(x), x > 0
    count[:] = x > 0
    count += x > u
    either[:, :1] = u > 0
    either += x > 1
    return count + (either + (x > 2))


class Plant:
    def step(self, x, u):
        out = np.zeros((len(x), 2))
        out += x * u
        return out


TRACED = {
    "matrices": lambda x, u: x @ A.T + u @ B.T,
    "columns": lambda x, u: (A @ x.T + B.dot(u.T)).T + np.dot(x, A),
    "column_stack": lambda x, u: np.column_stack([x[:, 0] + np.cos(x[:, 1]), u[:, 0] % 2]),
    "stack": lambda x, u: np.stack([np.hypot(*x.T), np.arctan2(x[..., 0], u[..., 0])], axis=-1),
    "hstack": lambda x, u: np.hstack([x[:, [1]], u]) + np.concatenate([u, x[:, :1]], axis=1),
    "c_": lambda x, u: np.c_[abs(x[:, 0]), -u],
    "clip": lambda x, u: np.clip(x + u, [-1, 0], 2) + x.clip(0, None) + np.clip(x, None, 1),
    "extremes": lambda x, u: np.minimum(x, u) + np.maximum(0, x) + x.max(axis=1, keepdims=True),
    "where": lambda x, u: np.where((x > 0) & ~(u >= 1) | (x <= -3), x, 2 * u) + (x < u) * 3,
    "norm": lambda x, u: x * np.linalg.norm(x, axis=1)[:, None] + np.sum(u, axis=1)[:, None],
    "roots": lambda x, u: np.sqrt(x) + np.log(u) + np.exp(-np.square(x)) + np.deg2rad(x),
    "constant": lambda x, u: np.column_stack([np.ones(len(x)), np.full_like(x[:, 0], 2)]),
    "in_place": in_place,
    "empty_like": into(np.empty_like),
    "zeros_like": into(lambda x: np.zeros_like(x, dtype=float)),
    "copy": into(np.copy),
    "empty": into_empty,
    "unpacked": unpacked,
    "masked": masked,
    "row_by_row": row_by_row,
    "method": Plant().step,
    "table": lambda x, u: np.interp(x, [-2, 0, 1], [2, 5, -1]) + u,
    "counted": lambda x, u: (x > 0).astype(float) + (x > u) + np.sum(x > 1, axis=1, keepdims=True),
    "either": lambda x, u: x * ((x > 0) + (x < 2) * (x > u) + np.where(u > 0, x > 1, False)),
    "times_one": lambda x, u: 1.0 * (x > 0) + (x > u),
    "converted": lambda x, u: np.asarray(x > 0, dtype=float) + (x > u),
    "stacked": lambda x, u: np.hstack([u > 0, u]) + (x > 0),
    "sum_of_one": lambda x, u: 1.0 * (np.sum(u > 0, axis=1, keepdims=True) + (x > 0)),
    "stored_truths": stored_truths,
    "pythons_truths": lambda x, u: np.array(
        [[(2 * math.sin(a) > 0) + (math.cos(b) > 0), 1.0 * ((a > 0) + (b > 0))] for a, b in x]
    ),
    "math": lambda x, u: np.array([[math.sin(a), copysign(math.sqrt(2), b)] for a, b in x]),
    "branches": lambda x, u: np.array(list(map(friction, x, u))),
}


def careful(x, u):
    try:
        return x if float(x[0, 0]) > 1e9 else x + u
    except Exception:
        return x


OPAQUE = {
    "branch": lambda x, u: x + u if x[0, 0] > 0 else x - u,
    "caught": careful,
    "by_type": lambda x, u: x + u if x.dtype == float else x,
    "by_size": lambda x, u: x + u * (len(x) > 1),
    "across_rows": lambda x, u: x - x.mean(axis=0),
    "endless": lambda x, u: np.array([[halved(a), b] for a, b in x]),
    "table_with_ends": lambda x, u: np.interp(x, [0, 1], [2, 5], left=0),
    "math": lambda x, u: np.array([[math.erf(a), b] for a, b in x]),
    "single_precision": lambda x, u: (x + u).astype(np.float32),
    "whole_numbers": lambda x, u: (x + u).astype(int) * 1.0,
    "random": lambda x, u: x + np.random.default_rng().normal(size=x.shape),
    "rarely_random": lambda x, u: x + (np.random.default_rng(1).random(x.shape) < 0.002),
    "never_checked": lambda x, u: np.sqrt(x - 1e9),
    "wrong_shape": lambda x, u: u,
}


@pytest.mark.parametrize("name", TRACED)
def test_a_trace_gives_the_functions_results(name):
    formulas = dc.NonlinearSystem(TRACED[name], 2, 1).formulas
    x, u = np.hsplit(np.random.default_rng(5).uniform(-4, 4, (300, 3)), [2])
    with np.errstate(all="ignore"):
        expected = TRACED[name](x.copy(), u.copy())
    assert_allclose(evaluate(formulas, x=x, u=u), expected, rtol=1e-13, atol=1e-13)


@pytest.mark.parametrize("name", OPAQUE)
def test_any_doubt_gives_no_trace(name):
    assert dc.NonlinearSystem(OPAQUE[name], 2, 1).formulas is None


def test_added_comparisons_are_traced_rightly_where_no_check_looks():
    system = dc.NonlinearSystem(lambda x, u: x * ((x > 41) + (x < 41 + 1e-9)), 1, 0)
    overlap = np.array([[41 + 5e-10]])
    assert evaluate(system.formulas, x=overlap) == overlap


@pytest.mark.parametrize("place", ["safe", "target"])
def test_a_trace_is_checked_on_the_problems_sets(place):
    def f(x, u):
        is_near = np.linalg.norm(x - [41, 20], axis=1, keepdims=True) < 0.1
        return x + is_near * (x.dtype == float)

    near, wide = dc.Polytope.box([40, 19], [42, 21]), dc.Polytope.box([0, 0], [np.inf, 1e4])
    sets = {"safe": near, "target": None} if place == "safe" else {"safe": wide, "target": near}
    system, noise = dc.NonlinearSystem(f, 2, 0), dc.Gaussian([0, 0], np.eye(2))
    problem = dc.Problem(system, None, noise, horizon=1, beta=0.5, **sets)
    assert system.formulas is not None
    assert problem.system_at(0).formulas is None
    assert problem.system is system


def test_a_trace_follows_the_functions_globals(monkeypatch):
    system = dc.NonlinearSystem(lambda x, u: GAINS["drag"] * x, 1, 0)
    one = np.ones((1, 1))
    assert evaluate(system.formulas, x=one) == 0.5
    monkeypatch.setitem(GAINS, "drag", 0.25)
    assert evaluate(system.formulas, x=one) == 0.25


def test_a_trace_is_no_ground_for_proofs_and_keeps_zeros_out():
    system = dc.NonlinearSystem(TRACED["matrices"], 2, 1)
    assert system.features == {"function"}
    assert variables_in(system.formulas[:1]) == {("x", 0), ("x", 1)}
    assert variables_in(system.formulas[1:]) == {("x", 1), ("u", 0)}
