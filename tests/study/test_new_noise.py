"""A kind of noise that the package has never heard of is solved, reported, saved and swept."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

import dpcompare as dc
from dpcompare._io.problems.noise import FORMS, Form
from dpcompare._model.noise import Noise
from dpcompare._sweeps.cases import Case, Job, solve_case
from dpcompare._sweeps.rows import tabulate


@dataclass(frozen=True, eq=False)
class Hum(Noise):
    """A sine wave, met at a random phase. It is below `a` with probability ½ + asin(a/size)/π."""

    size: float
    dimension, kind, words = 1, "hum", "humming"

    def sample(self, rng, count):
        return self.size * np.sin(rng.uniform(0, 2 * np.pi, (count, 1)))


class NamedHum(Hum):
    def to_table(self):
        return {"hum": self.size}


def run_with(line, noise):
    return dc.compare(replace(line, noise=noise), grid=400, at=[[1.3]], runs=4000, threads=1)


def test_draws_are_enough_for_an_estimate_and_never_for_a_proof(line, tmp_path):
    run = run_with(line, Hum(0.4))
    (row,) = run.report["at"]
    assert run.dp.value([1.3]) == pytest.approx(2 / 3, abs=0.01)
    assert row["simulation"]["dp"]["estimate"] == pytest.approx(2 / 3, abs=0.03)
    assert (row["answer"], run.lagrangian, run.report["problem"]["noise"]) == (
        "unknown",
        None,
        "hum",
    )
    assert "humming noise" in str(run)
    assert str(dc.load_run(run.save(tmp_path), noise=Hum(0.4))) == str(run)
    for other in (None, Hum(0.5)):
        with pytest.raises(dc.ProblemError, match="noise"):
            dc.load_run(tmp_path, noise=other)


def test_with_a_form_for_files_it_is_restored_and_swept(line, tmp_path, monkeypatch):
    monkeypatch.setitem(FORMS, "hum", Form(lambda fields, axes: NamedHum(fields.number("hum"))))
    problem = dc.load_run(run_with(line, NamedHum(0.4)).save(tmp_path)).problem
    assert (type(problem.noise), problem.noise.size) == (NamedHum, 0.4)
    case = Case(2 / 3, 1, None, (400,))
    outcome = solve_case(Job.of(problem, ["dp"], None, 1), case)
    (row,) = tabulate("line", {case: outcome}).to_dict("records")
    assert row["dp_volume"] == pytest.approx(2 * 1.3, abs=0.02)
