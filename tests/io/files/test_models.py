"""The keys that state a model and a task: what they mean, and that Python can say the same."""

import json
import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.io import savemat

import dpcompare as dc
from dpcompare._io.problems.load import builtin_descriptions, builtin_names
from dpcompare._io.problems.read import problem_from_document
from dpcompare._io.problems.write import problem_to_document

box, inf = dc.Polytope.box, math.inf
PLANT = {"A": np.array([[1, 0.25], [0, 1]]), "B": np.array([[0], [0.25]])}
SQUARE = {"lower": [-1, -1], "upper": [1, 1]}


def heater():
    rates = [[-0.5, 0.25], [0.125, -0.25]], [1.5, 0]
    system = dc.LinearSystem.from_continuous(*rates, 0.25, [0, -0.5]).about([20, 15], [1])
    return dc.Problem(
        replace(system, reading=f"{system.reading} (C and D are not used)"),
        dc.FiniteInputs([0, 1, 3]),
        dc.Gaussian([0, 0], np.diag([0.25, 0.125]) ** 2),
        box([18, 10], [22, 30]),
        [box([19, 10], [19.5, 30]), dc.Polytope([[-1, 0], [1, 0], [-1, 1]], [-20.5, 21, 0])],
        horizon=6,
        beta=0.9,
        avoid=[dc.Obstacle(box([21, -inf], [inf, inf]), (1, 3))],
        name="heater",
        state_names=["air", "wall"],
        input_names=["heating"],
    )


def boat():
    states, inputs = ["x", "y", "heading"], ["thrust", "rudder"]
    system = dc.NonlinearSystem.from_expressions(
        states,
        inputs,
        flow=["speed*cos(heading) + k*y", "speed*sin(heading)", "rudder"],
        sample_time=0.5,
        constants={"k": 0.25},
        terms={"speed": "1 + thrust"},
    )
    return dc.Problem(
        system,
        dc.Inequalities("thrust^2 + rudder^2 <= 0.25", inputs),
        dc.Gaussian([0, 0, 0], np.diag([0.125, 0.125, 0.0625]) ** 2),
        dc.Inequalities("abs(0.25*x2) + abs(x1) <= 4", 3, box([-4, -4, 0], [4, 4, 2 * math.pi])),
        target=None,
        horizon=inf,
        beta=0.8,
        task="!harbour U (buoy & F harbour)",
        regions={
            "buoy": dc.Inequalities("(x - 2)^2 + y^2 <= 0.25", states),
            "harbour": [box([-3, -1, -0.5], [-2, 1, 0.5]), box([-3, 2, -inf], [-2, 3, inf])],
        },
        name="boat",
        state_names=states,
        input_names=inputs,
        periodic=["heading"],
    )


def drift():
    noise = dc.Gaussian([0], [[0.0625]])
    return dc.Problem(dc.LinearSystem(0.7), None, noise, box([-1], [1]), None, 3, 0.9, name="drift")


def written_and_read(problem, omit=()):
    text = json.dumps(problem_to_document(problem, omit), allow_nan=False)
    return problem_from_document(json.loads(text), "again.json")


@pytest.mark.parametrize("make", [heater, boat, drift])
def test_python_says_what_a_file_says_and_both_are_written_exactly(make, format1, contents):
    loaded = dc.load(format1 / f"{make.__name__}.toml")
    expected = contents(make())
    assert contents(loaded) == expected
    for problem in (loaded, make()):
        assert contents(written_and_read(problem)) == expected
        assert contents(pickle.loads(pickle.dumps(problem))) == expected
        unlabelled = written_and_read(problem, omit=("state_names", "input_names"))
        assert contents(unlabelled) | {"labels": expected["labels"]} == expected


def test_new_labels_do_not_change_what_expressions_mean(contents):
    problem = replace(boat(), state_names=["y", "speed", "x"], periodic=["x"], input_names=())
    assert contents(written_and_read(problem)) == contents(problem)


def test_random_inequalities_are_written_exactly():
    rng = np.random.default_rng(0)

    def text(depth):
        forms = ["({}) + ({})", "({}) - ({})", "({})*({})", "({})/({})", "-({})", "max({}, {})"]
        forms += ["({})^-2", "2^({})", "(-1.5)^floor({})"]
        if depth == 0:
            return rng.choice(["x1", "x2", "x1*-0.1", "x2 - 1e-7"])
        return rng.choice(forms).format(text(depth - 1), text(depth - 1))

    problem = replace(
        heater(), avoid=[dc.Inequalities(f"sin(x1) <= {text(3)}", 2) for _ in range(40)]
    )
    curves = [
        [each.pieces[0].curves for each in p.avoid] for p in (problem, written_and_read(problem))
    ]
    assert curves[0] == curves[1]


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, 2),
        ({"constants": {"position": 7}}, 7),
        ({"system": {"constants": {"position": 8}}, "constants": {"position": 7}}, 8),
        ({"system": {"terms": {"position": "force*x2"}}, "input_names": ["force"]}, 15),
        ({"state_names": ["x2", "x1"], "system": {"step": ["x1", "x2"]}}, 2),
        ({"state_names": ["pi", "sin"], "system": {"step": ["pi", "sin(x1)"]}}, math.pi),
    ],
)
def test_which_name_wins(changes, expected, load_with):
    system = {"step": ["position", "velocity"]} | changes.get("system", {})
    problem = load_with(**changes | {"system": system})
    assert problem.system.step(np.array([[2.0, 3]]), np.array([[5.0]]))[0, 0] == expected


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"state_names": ["x0", "x1"], "system": {"step": ["x0", "x1"]}}, "counts by position"),
        ({"input_names": ["velocity"], "system": {"step": ["x1", "velocity"]}}, "more than one"),
        ({"system": {"step": ["positon", "x2"]}}, "did you mean 'position'"),
        ({"system": {"step": ["a", "x2"], "terms": {"a": "b", "b": "a"}}}, "by way of itself"),
        ({"system": {"step": ["a", "x2"], "terms": {"a": "x3"}}}, "system.terms.a is 'x3'"),
        ({"system": {"step": ["x1", "x2"], "offset": [1, 1]}}, "do not go together"),
        ({"system": {"flow": ["x2", "u1"]}}, "needs a sample_time"),
        ({"system": {"step": ["x2", "u1"]}, "inputs": None}, "inputs is missing"),
        ({"inputs": None}, "inputs is missing, but system.B has columns"),
        ({"system": {"A": "eye(2)", "B": [0, 1], "offset": 1}}, "offset has 1 entries"),
        (
            {"system": {"A": "eye(2)", "B": [0, 1], "operating_point": {"state": [1]}}},
            "operating_point.state has 1 entries",
        ),
        ({"inputs": {"values": [0, 1], "lower": [0]}}, "do not go together"),
        ({"inputs": {"values": [[0, 1]]}}, "inputs has 2 axes, but the system has 1"),
        ({"inputs": {"where": "u1^2 <= position"}}, "'position' is not a known name"),
        ({"target": {"where": "u1^2 <= x1"}}, "target.where .* cannot depend on an input"),
        ({"target": SQUARE | {"steps": [1, 2]}}, "target has the unknown key 'steps'"),
        ({"avoid": [SQUARE | {"steps": [1.5, 2]}]}, r"avoid\[0\].steps\[0\] is 1.5"),
        ({"task": "F a", "regions": {"a": SQUARE}}, "task replaces target"),
        ({"task": "F a", "target": None, "objective": "terminal"}, "task replaces objective"),
        ({"task": "F a", "target": None, "regions": {"F": SQUARE}}, "regions has the name 'F'"),
        ({"task": "F a", "target": None}, "'a' is not a known region"),
        ({"horizon": "inf", "safe": [SQUARE]}, "a single table for all steps"),
    ],
)
def test_refusals(changes, message, load_with):
    with pytest.raises(dc.ProblemError, match=message):
        load_with(**changes)


def links(name):
    return {key: {"file": "plant.mat", "variable": key + name} for key in "AB"}


@pytest.mark.parametrize(
    ("system", "step", "sample_time", "expected"),
    [
        (
            {"file": "plant.mat"},
            0.25,
            0.25,
            "plant.mat has Ts = 0.25, which marks A and B as already",
        ),
        ({"file": "plant.mat"}, -1, 0.25, "has Ts = -1"),
        (links(""), 0.25, 0.25, "has Ts = 0.25"),
        ({"file": "plant.npz"}, 0.25, 0.25, "plant.npz has dt = 0.25"),
        ({"file": "plant.mat"}, 0, None, "Ts = 0, which .* continuous time, so .* sample_time"),
    ],
)
def test_a_saved_step_that_conflicts(system, step, sample_time, expected, load_with, tmp_path):
    savemat(tmp_path / "plant.mat", PLANT | {"Ts": step})
    np.savez(tmp_path / "plant.npz", **PLANT, dt=step)
    with pytest.raises(dc.ProblemError, match=expected):
        load_with(system=system | {"sample_time": sample_time})


@pytest.mark.parametrize(
    ("system", "beside", "reading"),
    [
        ({}, {"Ts": 0.25}, "in discrete time, as given (its file has Ts = 0.25)"),
        ({}, {"Ts": "fast", "C": np.eye(2)}, "in discrete time, as given (C is not used)"),
        ({"sample_time": 2}, {"Ts": 0}, "held over a sample time of 2"),
        ({"sample_time": 2, "file": None} | links("c"), {"Ts": 2}, "held over a sample time of 2"),
    ],
)
def test_how_a_saved_model_is_read(system, beside, reading, load_with, tmp_path):
    savemat(tmp_path / "plant.mat", PLANT | {"Ac": PLANT["A"], "Bc": PLANT["B"]} | beside)
    problem = load_with(system={"file": "plant.mat"} | system)
    assert problem.system.reading.endswith(reading)
    assert written_and_read(problem).system.reading == problem.system.reading
    assert (PLANT["A"] == problem.system.A).all() == ("discrete" in reading)


def test_each_builtin_is_described_in_a_line():
    descriptions = builtin_descriptions()
    assert list(descriptions) == builtin_names()
    assert all(line[0].isupper() and line.endswith(".") for line in descriptions.values())
