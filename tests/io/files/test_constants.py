"""Replacing a constant gives the problem of a file that was written with that value."""

import pytest

import dpcompare as dc
from dpcompare._io.problems.write import problem_to_document

FILE = """
name = "spare"
horizon = "steps"
beta = "1 - risk"
constants = {{ steps = {steps}, risk = {risk}, mass = {mass}, weight = "9.81*mass", \
limit = {limit}, wall = {wall}, gust = {gust}, spread = {spread}, spare = 1, twice = "2*spare" }}
uncertain = {{ drag = ["0.9 - spread", "0.9 + spread"] }}
inputs = {{ lower = ["-limit"], upper = ["limit"] }}
noise = {{ deviations = ["gust"] }}
safe = {{ lower = [-9], upper = ["wall"] }}
controller = {{ law = ["-gain*y1"], constants = {{ gain = {gain} }} }}
sensors = {{ outputs = ["x1"], deviations = ["blur"], constants = {{ blur = {blur} }} }}
[system]
step = ["drag*x1 + push"]
terms = {{ push = "lever*u1/weight", idle = "twice" }}
Constants = {{ lever = {lever} }}
"""
VALUES = {"steps": 3, "risk": 0.1, "mass": 2, "limit": 1, "wall": 4, "gust": 0.1, "spread": 0.05}
VALUES |= {"gain": 0.5, "blur": 0.01, "lever": 3}


@pytest.fixture
def written(tmp_path):
    def written(text=FILE, **changes):
        (path := tmp_path / "plant.toml").write_text(text.format(**VALUES | changes))
        return path

    return written


@pytest.mark.parametrize("name", VALUES)
def test_a_constant_is_replaced_wherever_it_is_used(written, name):
    change = {name: 2 * VALUES[name]}
    ours = problem_to_document(dc.load(written(), constants=change))
    assert ours != problem_to_document(dc.load(written()))
    assert ours == problem_to_document(dc.load(written(**change)))


@pytest.mark.parametrize(
    ("constants", "message"),
    [
        ({"mas": 1}, "'mas' is not a constant; did you mean 'mass'"),
        ({"spare": 1}, "nothing uses the constant spare"),
        ({"mass": 1, "weight": 9}, "nothing uses the constant mass"),
        ({"mass": "heavy"}, "the constant mass is 'heavy'"),
        ({"mass": 1, "constants.mass": 2}, "given twice"),
        ([1], "must map names to numbers"),
    ],
)
def test_refusals(written, constants, message):
    with pytest.raises(dc.ProblemError, match=message):
        dc.load(written(), constants=constants)


def test_a_name_with_two_meanings_needs_its_place(written):
    path = written(FILE.replace("gain*", "mass*").replace("gain =", "mass ="))
    with pytest.raises(dc.ProblemError, match=r"constants\.mass or controller\.constants\.mass"):
        dc.load(path, constants={"mass": 1})
    problem = dc.load(path, constants={"controller.constants.mass": 7})
    assert problem.controller["constants"]["mass"] == 7
    assert problem_to_document(problem)["system"]["constants"]["mass"] == 2
