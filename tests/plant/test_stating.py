"""Uncertain and random values, the actuator and sensors mean what a file or a program states."""

import dataclasses
import json
import tomllib

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm

import dpcompare as dc
from dpcompare._io.problems.write import problem_to_json

CART = {
    "horizon": 3,
    "beta": 0.9,
    "system": {"step": ["x1 + x2", "x2 + u1/m"]},
    "uncertain": {"m": [1, 3]},
    "inputs": {"lower": [-1], "upper": [1]},
    "noise": {"deviations": [0.1, 0.1]},
    "safe": {"lower": [-5, -5], "upper": [5, 5]},
}
X, U, M = np.array([0.3, -0.7]), 0.4, 2.5


@pytest.fixture
def load(tmp_path):
    def read(text="", **changes):
        (tmp_path / "cart.json").write_text(json.dumps(CART | tomllib.loads(text) | changes))
        return dc.load(tmp_path / "cart.json")

    return read


def copies(problem, load):
    """The problem, and the same after the writer and after `replace`."""
    written = load(**json.loads(problem_to_json(problem)))
    return problem, written, dataclasses.replace(problem, beta=0.8)


def first_step(problem, **uncertain):
    quiet = dataclasses.replace(problem, noise=dc.Gaussian([0, 0], np.zeros((2, 2))))
    found = dc.simulate(quiet, lambda x, _: np.full((len(x), 1), U), X, 1, uncertain=uncertain)
    return found.trajectories[0, 1]


def sampled(m):
    return (expm(0.5 * np.array([[0, 1, 0], [-1 / m, 0, 1 / m], [0, 0, 0]])) @ [*X, U])[:2]


def pushed(m):
    return [X.sum(), X[1] + U / m]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", pushed),
        ('system = { step = ["x1 + x2", "x2 + a"], terms = { a = "u1/m" } }', pushed),
        ('constants = { a = "1/b", b = "m" }\nsystem.step = ["x1 + x2", "x2 + a*u1"]', pushed),
        ('system = { step = ["x1 + x2", "x2 + a*u1"], constants = { a = "1/m" } }', pushed),
        ('system = { A = "[1 1; 0 1]", B = "[0; 1/m]" }', pushed),
        ('system = { A = [[1, 1], [0, 1]], B = [[0], ["1/m"]] }', pushed),
        ('constants.a = "1/m"\nsystem = { A = "[1 1; 0 1]", B = "a*[0; 1]" }', pushed),
        ('system = { A = "m*eye(2)", B = [0, 1] }', lambda m: m * X + [0, U]),
        (
            'system = { A = "eye(2)", B = [0, 1], offset = [0, "m"] }',
            lambda m: [X[0], X[1] + U + m],
        ),
        ('system = { A = "[0 1; -1/m 0]", B = "[0; 1/m]", sample_time = 0.5 }', sampled),
        ('system = { flow = ["x2", "(u1 - x1)/m"], sample_time = 0.5 }', sampled),
        (
            'system = { A = "[0 1; 0 0]", B = [0, 1], offset = [0, "m"], sample_time = 1 }',
            lambda m: [X.sum() + (U + m) / 2, X[1] + U + m],
        ),
        (
            '[system]\nA = "eye(2)/m"\nB = [0, 1]\n'
            'operating_point = { state = [1, 0], input = ["m/10"] }',
            lambda m: [1 + (X[0] - 1) / m, X[1] / m + U - m / 10],
        ),
        (
            '[[system]]\nA = "[1 1; 0 1]"\nB = "[0; 1/m]"\n'
            '[[system]]\nA = "eye(2)"\nB = [0, 1]\n[[system]]\nstep = ["x2", "u1"]',
            pushed,
        ),
        (
            'constants.a = "1/m"\n[[system]]\nstep = ["x1 + x2", "x2 + a*u1"]\nrepeat = 3',
            pushed,
        ),
        (
            'state_names = ["p", "v"]\ninput_names = ["f"]\nsystem.step = ["p + v", "v + f/m"]',
            pushed,
        ),
    ],
)
def test_a_value_reaches_the_dynamics_in_every_form(load, text, expected):
    for problem in copies(load(text), load):
        assert first_step(problem, m=M) == pytest.approx(expected(M), abs=1e-3)
        assert first_step(problem) == pytest.approx(expected(2), abs=1e-3)


def test_a_constant_is_the_nominal_value_and_a_range_may_use_it(load):
    for problem in copies(load('constants.m = 2.5\nuncertain.m = ["0.5*m", "1.1*m"]'), load):
        assert problem.uncertain["m"][:2] == pytest.approx([1.25, 2.75])
        assert first_step(problem) == pytest.approx(pushed(2.5))


def test_sets_and_laws_use_the_nominal_value(load):
    problem = load('safe = { lower = [-5, -5], upper = ["m", 5] }\ncontroller.law = ["m/5"]')
    assert problem.safe.contains([1.9, 0])
    assert not problem.safe.contains([2.1, 0])
    quiet = dataclasses.replace(problem, noise=dc.Gaussian([0, 0], np.zeros((2, 2))))
    found = dc.simulate(quiet, None, X, 1, uncertain={"m": M})
    assert found.trajectories[0, 1] == pytest.approx(pushed(M))


@pytest.mark.parametrize("size", ["m", "twice/2", "half*2"])
def test_the_noise_follows_a_value(load, size):
    text = f"""horizon = 1
    constants.twice = "2*m"
    system = {{ step = ["0", "0*u1"], terms.half = "m/2" }}
    noise.deviations = ["{size}", 0]"""
    for problem in copies(load(text), load):
        found = dc.simulate(problem, lambda x, _: x[:, :1], [0, 0], 20_000, uncertain={"m": 3})
        assert found.estimate == pytest.approx(2 * stats.norm.cdf(5 / 3) - 1, abs=0.007)


def test_python_names_a_constant_or_takes_a_further_input(load):
    step = ["p + v", "v + f/m"]
    systems = [
        dc.NonlinearSystem.from_expressions(["p", "v"], ["f"], step=step, constants={"m": 2}),
        dc.NonlinearSystem(
            lambda x, u: np.column_stack([x.sum(axis=1), x[:, 1] + u[:, 0] / u[:, 1]]), 2, 2
        ),
    ]
    for system in systems:
        problem = dataclasses.replace(load(), system=system, uncertain={"m": (1, 3)})
        assert first_step(problem, m=M) == pytest.approx(pushed(M))


def test_replace_adds_changes_and_removes_hidden_values(load):
    text = 'constants = { m = 2.5, c = 1, a = "1/m" }\nsystem.step = ["x1 + c*x2", "x2 + a*u1"]'
    plain = load(text, uncertain=None)
    unsure = dataclasses.replace(plain, uncertain={"m": (1, 3)})
    assert first_step(unsure, m=1.5) == pytest.approx(pushed(1.5))
    both = dataclasses.replace(unsure, uncertain={"c": (0, 1), "m": (1, 3)})
    assert first_step(both, m=1.5, c=0) == pytest.approx([X[0], pushed(1.5)[1]])
    assert first_step(dataclasses.replace(both, uncertain=None)) == pytest.approx(pushed(2.5))
    drawn = dataclasses.replace(both, uncertain=None, random={"m": stats.randint(4, 5)})
    for problem in copies(drawn, lambda **fields: load(uncertain=None, **fields)):
        assert first_step(problem) == pytest.approx(pushed(4))


@pytest.mark.parametrize(
    ("keys", "acting"),
    [
        ("delay = 2", [0, 0, 1]),
        ("delay = 1, initial = [-0.5]", [-0.5, 1, 1]),
        ("rate = [0.4]", [0.4, 0.8, 1]),
        ("rate = 0.4, delay = 1, initial = -1", [-1, -0.6, -0.2]),
        ("rate = [inf]", [1, 1, 1]),
    ],
)
def test_the_actuator_waits_and_ramps(load, keys, acting):
    text = f"""inputs = {{ lower = [-1], upper = [1], {keys} }}
    system.step = ["u1", "m"]
    noise.deviations = [0, 0]"""
    for problem in copies(load(text), load):
        found = dc.simulate(problem, lambda x, _: np.ones((len(x), 1)), X, 1)
        assert found.trajectories[0, 1:, 0] == pytest.approx(acting)


def test_the_first_input_is_the_operating_points_or_the_nearest_to_zero(load):
    text = "inputs = { lower = [0.5], upper = [2], delay = 1 }\n"
    point = (
        'system = { A = "m*eye(2)", B = [0, 1], operating_point = { state = [0, 0], input = 1 } }'
    )
    assert load(text).actuator.initial == [0.5]
    assert load(text + point).actuator.initial == [1]


def test_outputs_use_names_constants_and_terms(load):
    text = """state_names = ["p", "v"]
    constants.c = 0.5
    system = { step = ["u1", "m*v"], terms.total = "p + v" }
    noise.deviations = [0, 0]
    sensors = { outputs = ["c*p", "total"], deviations = [0, 0] }
    controller.law = ["y1 - y2"]"""
    for problem in copies(load(text), load):
        found = dc.simulate(problem, None, X, 1)
        assert found.trajectories[0, 1, 0] == pytest.approx(0.5 * X[0] - X.sum())


BOX = "inputs = {{ lower = [-1], upper = [1], {} }}".format
SEEN = 'sensors = { outputs = ["x1"], deviations = [0.1] }\n'


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("uncertain.m = [3, 1]", "uncertain.m .* least value and its most"),
        ("uncertain.m = 2", "uncertain.m"),
        ("uncertain.m = [1, inf]", "uncertain.m"),
        ("uncertain = [1, 3]", "uncertain"),
        ("uncertain = { m = [1, 3], mas = [1, 2] }", "uncertain.mas is used by neither"),
        ("uncertain = { m = [1, 3], x1 = [1, 2] }", "x1"),
        ("uncertain = { m = [1, 3], u1 = [1, 2] }", "u1"),
        ('system.step = ["x1 + m", "u2"]', "u2"),
        ("constants.m = 5", "leaves out its nominal value"),
        ('random.m = { name = "norm" }', "both uncertain and random"),
        ('random.d = { name = "nrom" }', "random.d"),
        ("random.d = 3", "random.d"),
        ('noise.covariance = "m*eye(2)"', "noise.*deviations"),
        ('noise = { mean = ["m", 0], deviations = [1, 1] }', "noise.*deviations"),
        ('noise.distributions = [{ name = "norm", scale = "m" }, { name = "norm" }]', "deviations"),
        ('system = { flow = ["x2", "u1/m"], sample_time = "m" }', "sample_time"),
        (BOX("delay = -1"), "inputs.delay"),
        (BOX("delay = 1.5"), "inputs.delay"),
        (BOX("rate = [0]"), "inputs.rate .* above 0"),
        (BOX("rate = [1, 1]"), "inputs.rate has 2 entries"),
        (BOX("delay = 1, initial = [2]"), "inputs.initial .* allowed input"),
        ('sensors.outputs = ["x1"]', "sensors.deviations"),
        ('sensors = { outputs = ["x1"], deviations = [1, 1] }', "sensors.deviations has 2"),
        ('sensors = { outputs = ["x1"], deviations = [-1] }', "below 0"),
        ('sensors = { outputs = ["x3"], deviations = [1] }', "x3"),
        ('sensors = { outputs = ["u1"], deviations = [1] }', "only the states"),
        ('sensors = { outputs = ["m*x1"], deviations = [1] }', "no uncertain or random"),
        (
            'constants.a = "2*m"\nsensors = { outputs = ["a*x1"], deviations = [1] }',
            "no uncertain or random",
        ),
        (
            'system = { step = ["a", "u1"], terms.a = "m*x1" }\n'
            'sensors = { outputs = ["a"], deviations = [1] }',
            "no uncertain or random",
        ),
        ('sensors = { outputs = ["x1"], deviations = ["m"] }', "no uncertain or random"),
        (SEEN + 'controller.law = ["x1"]', "a law sees y1"),
        (SEEN + 'controller.law = ["y2"]', "y2"),
    ],
)
def test_bad_files_are_refused_with_the_cause(load, text, words):
    with pytest.raises(dc.ProblemError, match=words):
        load(text)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"uncertain": {"m": (1, 3)}}, "uncertain.m is used by neither"),
        ({"uncertain": [(1, 3)]}, "uncertain"),
        ({"uncertain": {"m": "wide"}}, "uncertain.m"),
        ({"random": {"d": 0.5}}, "random.d"),
        ({"sensors": ["x1"]}, "sensors .* must be a table"),
        ({"delay": "1"}, "delay"),
        ({"system": dc.LinearSystem([[1]]), "inputs": None, "delay": 1}, "no input"),
    ],
)
def test_bad_fields_are_refused_with_the_cause(scalar, changes, words):
    with pytest.raises(dc.ProblemError, match=words):
        scalar(**changes)


def test_a_misspelt_value_is_not_held(load):
    with pytest.raises(dc.ProblemError, match="the uncertain values are m"):
        first_step(load(), mass=1)
