"""A method that the package has never heard of is run, reported, saved and swept."""

import json
from types import SimpleNamespace

import numpy as np
import pytest

import dpcompare as dc
from dpcompare._methods.description import Description, SetKind
from dpcompare._methods.method import ConvexClaim, Method
from dpcompare._methods.notes import Note, in_words
from dpcompare._methods.table import METHODS
from dpcompare._study.sweeps.cases import Case, Job, solve_case
from dpcompare._study.sweeps.rows import tabulate

CORE = SetKind("core", "Core set", "the core set", "inside")


def core_of(radius):
    notes = (Note("radius", "Its radius is {radius}.", radius=radius),)
    return SimpleNamespace(
        radius=radius,
        region=dc.Polytope.box([-radius], [radius]),
        policy=lambda points, step: np.zeros(1),
        notes=notes,
        note=in_words(notes),
        to_arrays=lambda: {"radius": np.array(radius)},
    )


class Core(Method):
    about = Description("core", "Core set", "Core", "the middle half of the target", (CORE,))
    takes = frozenset()
    controller_rank = 9

    def solver(self):
        return lambda problem, progress: core_of(problem.target.bounds[1][0] / 2)

    def claims(self, solution):
        return [ConvexClaim(self.name, CORE, solution.region, most_axes=1)]

    def restore(self, problem, arrays):
        return core_of(float(arrays["radius"]))


@pytest.fixture
def run(line, monkeypatch):
    monkeypatch.setitem(METHODS, "core", Core())
    return dc.compare(line, "dp,core", at=[[0.4], [0.6]], runs=50)


def test_it_is_measured_checked_and_reported(run):
    entry, (inside, outside) = run.report["core"], run.report["at"]
    assert (entry["volume"], entry["containment"]["verdict"]) == (1, "holds")
    assert entry["notes"][0]["values"] == {"radius": 0.5}
    assert (inside["answer"], inside["settled_by"], outside["answer"]) == ("yes", "core", "unknown")
    assert inside["simulation"]["core"]["successes"] == 50
    for words in ("Core set: Its radius is 0.5.", "Containment of the core set", "proved inside"):
        assert words in str(run)


def test_it_is_saved_and_restored(run, tmp_path, monkeypatch):
    loaded = dc.load_run(run.save(tmp_path))
    assert str(loaded) == str(run)
    assert loaded._result.solutions["core"].radius == 0.5
    assert json.loads((tmp_path / "report.json").read_text())["core"]["guarantee"] == "inner"
    monkeypatch.delitem(METHODS, "core")
    with pytest.raises(dc.ProblemError, match="no method 'core'"):
        dc.load_run(tmp_path)


def test_it_is_swept(run):
    case = Case(0.8, 1, None, None)
    outcome = solve_case(Job.of(run.problem, ["core", "dp"], None, 1), case)
    (row,) = tabulate("line", {case: outcome}).to_dict("records")
    assert (row["core_volume"], row["core_verdict"]) == (1, "holds")
