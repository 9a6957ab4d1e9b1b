"""Every refusal is one line that names the file, and the field or the line."""

import copy
import json
import pickle
import tomllib

import numpy as np
import pytest

import dpcompare as dc
from dpcompare import _limits as limits
from dpcompare._io.problems import fields
from dpcompare._io.problems.load import template
from dpcompare._io.problems.read import problem_from_document

LINEAR = {"A": [[1, 0], [0, 1]], "B": [[0], [1]]}
SQUARE = {"lower": [-1, -1], "upper": [1, 1]}
UNIFORM = {"name": "uniform"}


def refusal(kind, call, *arguments, **keywords):
    with pytest.raises(kind) as caught:
        call(*arguments, **keywords)
    message = str(caught.value)
    assert message.isprintable()
    assert len(message) < 700
    return message


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"horizn": 5}, "'horizn'; did you mean 'horizon'?"),
        ({"obstacles": []}, "did you mean 'avoid'?"),
        ({"Beta": 0.5}, "beta is given twice"),
        ({"format": 2, "novelty": 1}, "format is 2, but this version of dpcompare reads format 1"),
        ({"format": 0}, "format is 0, but must be 1"),
        ({"horizon": None}, "horizon is missing"),
        ({"horizon": 2.5}, "horizon is 2.5, but must be a whole number"),
        ({"horizon": True}, "horizon is true"),
        ({"beta": 80}, "for 80%, give 0.8"),
        ({"beta": "0,8"}, "beta is '0,8'; write a decimal point"),
        ({"beta": 10**400}, "beta is too large"),
        ({"objective": "first"}, "objective is 'first'"),
        ({"state_names": ["x", 2]}, "state_names[1] is 2, but must be text"),
        ({"system": 3}, "system is 3, but must be a table"),
        ({"system": {"A": LINEAR["A"]}}, "system.B is missing"),
        ({"system": LINEAR | {"dt": 1}}, "did you mean 'sample_time'?"),
        ({"system": LINEAR | {"step": ["x1"]}}, "system.A and system.step do not go together"),
        ({"system": LINEAR | {"A": [[1, 0], [0]]}}, "system.A[1] has 1 entries"),
        ({"system": LINEAR | {"A": [[1, 0], [0, True]]}}, "system.A[1][1] is true"),
        ({"system": LINEAR | {"A": [[1, None], [0, 1]]}}, "system.A[0][1] is null"),
        ({"system": LINEAR | {"A": "[1 NaN; 0 1]"}}, "system.A contains NaN"),
        ({"system": LINEAR | {"A": "plant.mat"}}, "the keys file and variable"),
        ({"system": {"file": "absent.mat"}}, "system.file is 'absent.mat', but there is no such"),
        ({"system": {"step": ["x1", "x3"]}}, "system.step[1] is 'x3'"),
        ({"system": {"step": ["x1", "x2"], "sample_time": 1}}, "the next state, not its rate"),
        ({"system": LINEAR | {"constants": {"a": "b", "b": "a"}}}, "by way of itself"),
        ({"system": LINEAR | {"constants": {"x1": 1}}}, "system.constants has the name 'x1'"),
        ({"system": [LINEAR] * 4}, "system lists 4 steps, but the horizon is 5"),
        ({"system": [LINEAR | {"repeat": 10**12}]}, "but the horizon is 5"),
        ({"system": [LINEAR] * 4 + [LINEAR | {"B": [1, 2, 3]}]}, "system[4].B is 3×1"),
        ({"noise": {}}, "noise needs covariance or deviations or samples or distributions"),
        ({"noise": {"covariance": "eye(3)"}}, "covariance is 3×3, but the system has 2 states"),
        ({"noise": {"covariance": 0.1}}, '"0.1*eye(2)"'),
        ({"noise": {"samples": [[1, 2]], "mean": [0, 0]}}, "noise.mean and noise.samples"),
        ({"noise": {"samples": [[1, 2, 3], [4, 5, 6]]}}, "transposing"),
        ({"noise": {"samples": "."}}, "noise.samples is '.', but there is no such file"),
        ({"noise": {"distributions": [UNIFORM]}}, "noise.distributions has 1 entries"),
        ({"noise": {"distributions": [UNIFORM, {"name": "normal"}]}}, "did you mean 'norm'?"),
        ({"noise": {"distributions": [UNIFORM, {"name": "describe"}]}}, "scipy.stats lacks"),
        ({"noise": {"distributions": [UNIFORM, {"name": "t"}]}}, "distributions[1].df is missing"),
        ({"noise": {"distributions": [UNIFORM | {"scale": -1}] * 2}}, "[0] has invalid param"),
        ({"safe": {"lower": [-1, -1]}}, "safe.upper is missing; for a side with no limit"),
        ({"safe": SQUARE | {"upper": [1]}}, "safe.upper has 1 entries, but the system has 2"),
        ({"safe": SQUARE | {"lower": [2, 0]}}, "safe.lower"),
        ({"safe": SQUARE | {"A": [[1, 0]], "b": [1, 2]}}, "safe.A"),
        ({"safe": SQUARE | {"beta": 0.8}}, "it belongs at the top level"),
        ({"target": {}}, "target needs lower and upper, or A and b"),
        ({"avoid": [SQUARE, {"lowr": 1}]}, "avoid[1] has the unknown key 'lowr'; did you mean"),
        ({"inputs": {"lower": [0], "upper": ["inf"]}}, "inputs is unbounded"),
    ],
)
def test_faulty_fields(changes, expected, load_with, tmp_path):
    message = refusal(dc.ProblemError, load_with, **changes)
    assert message.startswith(f"{tmp_path / 'problem.json'}: ")
    assert expected in message


@pytest.mark.parametrize(
    ("name", "content", "expected"),
    [
        ("p.toml", "horizon = 5\nbeta = 0,8\n", ["line 2", "decimal point"]),
        ("p.toml", "\n\nA = [1 0; 0 1]\n", ["line 3", "MATLAB's notation goes in quotes"]),
        ("p.toml", "beta = .8", ["line 1", "a digit on each side"]),
        ("p.toml", "name = “x”", ["line 1", "straight quotes"]),
        ("p.toml", 'file = "C:\\plant.mat"', ["line 1", "with / in place"]),
        ("p.toml", "beta = 1\nbeta = 1\n", ["line 2"]),
        ("p.toml", "beta = 1\nA = [1,\n", ["line 2"]),
        ("p.toml", "horizon = 0x" + "f" * 9999, ["horizon is too large"]),
        ("p.toml", " \n", ["empty"]),
        ("p.toml", b"beta = 0.8\nname = 'abc\0'", ["line 2", "zero byte"]),
        ("p.toml", "a\nb".encode("utf-16")[:-1], ["line 2", "UTF-16"]),
        ("p.xlsx", b"PK\x03\x04", ["Excel"]),
        ("p.json", '{"beta": 1,\n}', ["line 2", "no comma after the last"]),
        ("p.json", '{"lower": [-inf]}', ["line 1", "in quotes"]),
        ("p.json", '{"beta": 1, "beta": 2}', ["beta is given twice"]),
        ("p.json", "[1]", ["the file is a list, but must be a table"]),
    ],
    ids=lambda value: str(value)[:30],
)
def test_faulty_text(name, content, expected, save):
    message = refusal(dc.ProblemError, dc.load, save(content, name))
    assert all(part in message for part in [name, *expected])


def test_names_that_are_no_problem(tmp_path):
    assert "did you mean 'spacecraft'?" in refusal(dc.ProblemError, dc.load, "spacecarft")
    assert "did you mean 'robot'?" in refusal(dc.ProblemError, template, "robt")
    assert "is a folder" in refusal(dc.ProblemError, dc.load, tmp_path)
    for name in ("", None, 3, "a\0b", "a\nb", "x" * 5000):
        assert "robot" in refusal(dc.ProblemError, dc.load, name)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"horizon": 10**9}, "horizon"),
        ({"state_units": ["m", "m" * 1001]}, "state_units"),
        ({"system": LINEAR | {"A": "eye(1e6)"}}, "system.A"),
        ({"system": {"step": ["x1"] * 2001}}, "2,001 states"),
        ({"system": {"step": ["x1" + "+1" * 5000, "x2"]}}, "characters"),
        ({"system": {"step": ["(" * 999 + "x1" + ")" * 999, "x2"]}}, "nesting"),
        ({"system": {"step": ["-" * 999 + "x1", "x2"]}}, "nesting"),
        ({"inputs": {"lower": [0] * 10**5, "upper": [1] * 10**5}}, "inputs.lower"),
    ],
)
def test_limits_on_fields(changes, expected, load_with):
    message = refusal(dc.LimitError, load_with, **changes)
    assert all(part in message for part in ("problem.json", expected, "past the limit"))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("p.json", "[" * 10**5),
        ("p.json", '{"a":' * 10**5),
        ("p.toml", "a = " + "[" * 10**5),
        ("p.toml", "a = " + "{a = " * 10**5),
        ("p.toml", "a." * 10**5 + "a = 1"),
        ("p.toml", "[" + '"a" . ' * 10**5 + "a]"),
    ],
    ids=range(6),
)
def test_limit_on_nesting(name, text, save):
    assert "line 2 is past" in refusal(dc.LimitError, dc.load, save("\n" + text, name))


def test_limit_on_size(save):
    with save("").open("wb") as file:
        file.truncate(limits.MAX_TOML_BYTES + 1)
    assert "bytes, past the limit" in refusal(dc.LimitError, dc.load, file.name)


def test_limit_on_all_arrays_together(load_with, monkeypatch):
    monkeypatch.setattr(fields, "MAX_NUMBERS", 100)
    assert "avoid[" in refusal(dc.LimitError, load_with, avoid=[SQUARE] * 20)


@pytest.mark.parametrize(
    "name", ["cart_matlab.toml", "pendulum.toml", "distributions.toml", "heater.toml"]
)
def test_any_value_anywhere_gives_a_problem_or_a_refusal(name, format1):
    document = tomllib.loads((format1 / name).read_text(encoding="utf-8"))
    strangers = [None, True, -1, 0, 1e300, "nan", "", "[", "\n", [], [[]], [[[1]]], {}, [{}]]

    def places(node, path=()):
        for key in node if isinstance(node, dict) else range(len(node)):
            yield (*path, key)
            if isinstance(node[key], dict | list):
                yield from places(node[key], (*path, key))

    messages = []
    for *parents, last in places(document):
        for stranger in strangers:
            node = changed = copy.deepcopy(document)
            for key in parents:
                node = node[key]
            node[last] = json.loads(json.dumps(stranger))
            try:
                problem_from_document(changed, format1 / name)
            except (dc.ProblemError, dc.LimitError) as error:
                messages.append(str(error))
    assert len(messages) > 200
    assert all(name in message and message.isprintable() for message in messages)


@pytest.mark.parametrize("key", ["std", "Sigma", "sd", "stddev", "deviation", "standard_deviation"])
def test_a_deviation_is_not_sent_to_covariance(key, load_with):
    message = refusal(dc.ProblemError, load_with, noise={key: [0.02, 0.04]})
    assert "did you mean 'deviations'?" in message


@pytest.mark.parametrize(
    ("written", "meant"),
    [("x(1)", "x1"), ("x[0]", "x1"), ("x[1]", "x2"), ("x[:,1]", "x2"), ("u(1)", "u1")],
)
def test_an_index_is_translated(written, meant, load_with):
    message = refusal(dc.ProblemError, load_with, system={"step": [f"2*{written}", "x2"]})
    assert f"write {meant} for {written}" in message


def test_nan_names_the_file_and_the_expression(load_with):
    system = load_with(system={"step": ["x2", "sqrt(x1)"]}).system
    x, u = np.array([[1.0, 0], [-1, 2]]), np.zeros((2, 1))
    for each in (system, pickle.loads(pickle.dumps(system))):
        message = refusal(dc.ProblemError, each.step, x, u)
        assert "problem.json: system.step[1] is 'sqrt(x1)', which gives NaN" in message
        assert "[-1.0, 2.0]" in message
