"""Expressions, and matrices in MATLAB's notation."""

import math
import pickle

import numpy as np
import pytest

import dpcompare as dc
from dpcompare._formula.graph import FUNCTIONS
from dpcompare._formula.scope import Scope
from dpcompare._io.problems.matlab import parse_matrix
from dpcompare._model.dynamics.maps import Expressions


def value(text, x1=0.3, u1=0.7):
    return Expressions([text], Scope(1, 1, constants={"g": 9.81}))(
        np.array([[x1]]), np.array([[u1]])
    ).item()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 - x1 - u1*2/4", 0.35),
        ("8/u1/2", 4 / 0.7),
        ("-x1^2", -0.09),
        ("-x1**2 + 2^-1*3", 1.41),
        ("(-x1)^2", 0.09),
        ("2*-x1 − −.5e1", 4.4),
        ("g*cos(pi)", -9.81),
        ("mod(-x1, 1)", 0.7),
        ("3", 3),
        ("x1" + "+x1" * 2999, 900),
    ],
    ids=range(10),
)
def test_precedence(text, expected):
    assert value(text) == pytest.approx(expected)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_functions(name):
    others = {"abs": abs, "max": max, "min": min, "mod": math.fmod, "sign": lambda _: 1}
    function, count = others.get(name) or getattr(math, name), FUNCTIONS[name].nin
    text = f"{name}({', '.join(['x1', 'u1'][:count])})"
    assert value(text) == pytest.approx(function(*[0.3, 0.7][:count]))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("__import__('os')", "not a known function"),
        ("x1.real", "'.' at character 3"),
        ("x1 if u1 else 0", "'if' at character 4"),
        ("x[0]", "write x1 for x[0]"),
        ("x[g]", "write x1 for x(1) or x[0]"),
        ("y", "The names are g, x1, u1, pi"),
        ("x0", "'x0' is not a known name"),
        ("sine(x1)", "did you mean 'sin"),
        ("2x1", "expected an operator"),
        ("0,5*x1", "',' at character 2"),
        ("sin x1", "for the function sin"),
        ("atan2(x1)", "two arguments, not 1"),
        ("(x1", "found its end"),
        ("", "found its end"),
        ("2^x1^2", "ambiguous"),
        ("x1 + 9^(9^9)", "comes to inf"),
        ("x1 + sqrt(-1)", "comes to nan"),
    ],
)
def test_refused_expressions(text, expected):
    with pytest.raises(dc.ProblemError, match=r"system\.step\[0\]") as caught:
        value(text)
    assert expected in str(caught.value)


def test_a_large_batch_after_pickling():
    x, u = np.random.default_rng(0).normal(size=(2, 20_001, 2))
    heading = np.column_stack([np.cos(u[:, 1]), np.sin(u[:, 1])])
    system = pickle.loads(pickle.dumps(dc.load("robot").system))
    np.testing.assert_allclose(system.step(x, u), x + 2 * u[:, :1] * heading)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("[1 0.25; 0 1]", [[1, 0.25], [0, 1]]),
        (" [ 1, .25 ; 0 ,1., ; ]; ", [[1, 0.25], [0, 1]]),
        ("[1 2 % first; row\n 3 ... joined\n 4]", [[1, 2], [3, 4]]),
        ("[1 -2 +3]", [[1, -2, 3]]),
        ("[1 - 2 3-4 5- 6]", [[-1, -1, -1]]),
        ("[1 -(2 + 3) (4) * 2 1e-3 -Inf]", [[1, -5, 8, 0.001, -np.inf]]),
        ("[max(1, -m) m /2 -m]", [[1, 2, -4]]),
        ("[1 2]'", [[1], [2]]),
        ("-[1 2].'", [[-1], [-2]]),
        ("5e-3 * eye(2)", [[0.005, 0], [0, 0.005]]),
        ("-(1 + 1)/m*ones(1, 2)", [[-0.5, -0.5]]),
        ("zeros(2,1)", [[0], [0]]),
        ("diag([1; m])", [[1, 0], [0, 4]]),
        ("−1/m", [[-0.25]]),
        ("diag([0.5 3].^2)", [[0.25, 0], [0, 9]]),
        ("diag([0.5 3]) ^ 2", [[0.25, 0], [0, 9]]),
        ("2*diag(m*[1 2]'.^-1)/m^2", [[0.5, 0], [0, 0.25]]),
        ("-[1 m].^(1/2)' * 3", [[-3], [-6]]),
    ],
)
def test_matrices(text, expected):
    assert parse_matrix(text, {"m": 4.0}, "A").tolist() == expected


@pytest.mark.parametrize(
    "text",
    [
        *("[1 2; 3]", "[1 2", "[]", "[1,,2]", "[[1, 2], [3, 4]]", "[1:3]", "[1i]", "[1_0]"),
        *(
            "1 + 2*eye(2)",
            "2 - [1 2]",
            "2/[1 2]",
            "2^eye(2)",
            "[1 2]*2 + 1",
            "[1 2]^2",
            "[1 2]/0",
            "[-1 2].^0.5",
            "diag([1 2]).^2^2",
            "[1 2]*[3; 4]",
            "[1 2]*[3; 4]",
        ),
        *("eye(2)*eye(2)", "eye(1.5)", "eye(0)", "diag([1 2; 3 4])", "1e300*[1e300]"),
    ],
)
def test_refused_matrices(text):
    with pytest.raises(dc.ProblemError, match=r"^system\.A"):
        parse_matrix(text, {}, "system.A")
