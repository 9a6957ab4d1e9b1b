"""A method that the package has never heard of is run, reported, saved and swept."""

import json

import numpy as np
import pytest

import dpcompare as dc
from dpcompare._methods.claim import ConvexClaim
from dpcompare._methods.description import Description, SetKind
from dpcompare._methods.method import Method, MethodCode
from dpcompare._methods.notes import Note
from dpcompare._methods.solution import Solution
from dpcompare._methods.table import METHODS
from dpcompare._sweeps.cases import Case, Job, solve_case
from dpcompare._sweeps.rows import tabulate

CORE = SetKind("core", "Core set", "the core set", "inside")


class CoreSolution(Solution):
    def __init__(self, problem, radius):
        self.problem, self.radius = problem, radius
        self.notes = (Note("radius", "Its radius is {radius}.", radius=radius),)

    @property
    def claims(self):
        region = dc.Polytope.box([-self.radius], [self.radius])
        return [ConvexClaim("core", CORE, region, most_axes=1)]

    def policy_from(self, start):
        return lambda points, step: np.zeros(1)

    def to_arrays(self):
        return {"radius": np.array(self.radius)}


CODE = MethodCode(
    solve=lambda problem, progress: CoreSolution(problem, problem.target.bounds[1][0] / 2),
    restore=lambda problem, arrays: CoreSolution(problem, float(arrays["radius"])),
)
ABOUT = Description("core", "Core set", "Core", "the middle half of the target", (CORE,))


@pytest.fixture
def run(line, monkeypatch):
    monkeypatch.setitem(
        METHODS, "core", Method(ABOUT, lambda: CODE, frozenset(), controller_rank=9)
    )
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
