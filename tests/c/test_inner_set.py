"""The inner set's controller in C proves only starts of the set, and does as well as Python's."""

import shutil
import subprocess
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import dpcompare as dc
from dpcompare._methods.inner.blend import FeedbackBlend

box = dc.Polytope.box
SHORT = replace(dc.load("double_integrator"), horizon=3)
CASES = {
    "one feedback": SHORT,
    "blend": replace(dc.load("cruise"), horizon=18),
    "slanted inputs and singular noise": replace(
        SHORT,
        system=dc.LinearSystem(SHORT.system.A, 0.2 * np.eye(2), [0.02, 0]),
        inputs=dc.Polytope.from_vertices([[-1, -0.5], [1, 0], [0, 1]]),
        noise=dc.Gaussian([0, 0.01], [[0.004, 0.004], [0.004, 0.004]]),
        target=box([-0.4, -0.4], [0.4, 0.4]),
        input_names=(),
        beta=0.4,
    ),
    "no noise": replace(SHORT, noise=dc.Gaussian([0, 0], np.zeros((2, 2)))),
    "uncertain": replace(
        SHORT,
        system=dc.LinearSystem(SHORT.system.A, np.hstack([SHORT.system.B, [[0.02], [0.04]]])),
        uncertain={"wind": [-1, 0.5]},
    ),
    "fixed input": replace(SHORT, inputs=box([0.05], [0.05])),
}


@cache
def solved(case):
    return dc.compare(CASES[case], "inner")


@pytest.mark.parametrize("case", CASES)
def test_it_proves_the_set_and_succeeds_as_python_does(case, compiled):
    run, problem, rng = solved(case), CASES[case], np.random.default_rng(0)
    region, c = run.inner.region, compiled(run, flags=("-O1",))
    assert isinstance(region.certificate, FeedbackBlend) == (case == "blend")
    edge = region.support_point(rng.standard_normal((20, problem.dimension)))
    middle = edge.mean(axis=0)
    assert c.plan(middle + 0.99 * (edge - middle)).all()
    assert not c.plan(middle + 1.0001 * (edge - middle)).any()
    points = rng.uniform(*problem.safe_set(0).bounds, (100, problem.dimension))
    assert np.array_equal(c.plan(points), region.contains(points))
    for start in middle + 0.999 * (edge[:3] - middle):
        ours, theirs = (
            dc.simulate(problem, each, start, 3000).estimate
            for each in (c.policy, run.inner.controller(start))
        )
        assert ours > theirs - 0.01
        assert ours > problem.beta - 3.5 * np.sqrt(problem.beta * (1 - problem.beta) / 3000)

    wild = np.outer([np.nan, np.inf, -1e300, 1e9, 3], np.ones(problem.dimension)) + middle
    assert not c.plan(wild[:4]).any()
    for step in (-1, 0, 1, 10**6):
        for state in wild:
            assert problem.inputs.contains(c.policy([state], step)).all()


def test_a_blend_steadies_an_unstable_state_that_has_no_noise(compiled):
    problem = dc.Problem(
        dc.LinearSystem([[1, 0.25, 0], [0, 1, 0], [0, 0, 4]], [[0.03125, 0], [0.25, 0], [0, 1]]),
        box([-0.1, -5], [0.1, 5]),
        dc.Gaussian([0, 0, 0], np.diag([2e-4, 2e-4, 0])),
        box([-1, -1, -1], [1, 1, 1]),
        box([-0.1, -0.1, -1], [0.1, 0.1, 1]),
        horizon=32,
        beta=0.8,
    )
    run, start = dc.compare(problem, "inner"), [0.1, 0.1, 0.1]
    assert isinstance(run.inner.region.certificate, FeedbackBlend)
    for policy in (run.controller(start), compiled(run, flags=("-O1",)).policy):
        assert dc.simulate(problem, policy, start, 500).estimate > problem.beta


@pytest.mark.skipif(not shutil.which("nm"), reason="there is no nm")
@pytest.mark.parametrize("case", ["one feedback", "blend"])
def test_it_allocates_nothing_and_is_as_large_as_it_says(case, compiler, tmp_path):
    export = solved(case).export_c(tmp_path)
    subprocess.run([*compiler, "-std=c99", "-c", "controller.c"], cwd=tmp_path, check=True)
    listed = subprocess.check_output(["nm", "-S", "controller.o"], cwd=tmp_path, text=True)
    rows = [line.split() for line in listed.splitlines()]
    assert sum(int(row[1], 16) for row in rows if row[-2] in "rdb") == export.size
    needed = {row[-1] for row in rows if row[-2] == "U" and not row[-1].startswith("_")}
    assert needed <= {"erfc", "sqrt", "fabs", "memcmp", "memcpy", "memset"}
    with pytest.raises(dc.LimitError, match="past the limit"):
        solved(case).export_c(tmp_path, max_bytes=export.size - 1)


def test_an_empty_set_is_refused(tmp_path):
    with pytest.raises(dc.ProblemError, match="the inner set is empty"):
        dc.compare(replace(SHORT, beta=1), "inner").export_c(tmp_path)
