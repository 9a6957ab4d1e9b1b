"""The exported files: their text, their size, and what is refused."""

import ctypes
import json
import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dpcompare as dc
from dpcompare._c.formulas import filling
from dpcompare._c.source import template
from dpcompare._formula.graph import FUNCTIONS, apply, constant, evaluate, variables
from dpcompare.run import main

SMALL = ["double_integrator", "--methods", "dp", "--grid", "20"]


@pytest.fixture(scope="module")
def run():
    return dc.compare(dc.load("double_integrator"), "dp", grid=20, threads=1)


def test_formulas_mean_in_c_what_they_mean_in_python(compiler, tmp_path):
    rng, x = np.random.default_rng(0), variables("x", 2)
    counts = {name: function.nin for name, function in FUNCTIONS.items()}
    operators = dict.fromkeys(["add", "subtract", "multiply", "divide", "power"], 2)
    operators |= {"negative": 1, "if_less": 4}

    def formula(depth):
        if depth == 0:
            return [*x, *x, constant(-1.5), constant(2)][rng.integers(6)]
        name = str(rng.choice(list(operators)))
        return apply(name, *(formula(rng.integers(depth)) for _ in range(operators[name])))

    formulas = [apply(name, *x[: counts[name]]) for name in counts] + [
        formula(4) for _ in range(300)
    ]
    lines = ["#include <math.h>", template("arithmetic.c"), "void f(const double *x, double *y) {"]
    (tmp_path / "f.c").write_text("\n".join([*lines, *filling("y", formulas), "}"]))
    subprocess.run(
        [*compiler, "-shared", "-fPIC", "f.c", "-o", "f.so", "-lm"], cwd=tmp_path, check=True
    )
    f = ctypes.CDLL(str(tmp_path / "f.so")).f
    points = np.vstack([rng.normal(size=(20, 2)), [[np.nan, 1], [1, np.nan], [-3, 1.5]]])
    results = np.empty((len(points), len(formulas)))
    for point, row in zip(points, results, strict=True):
        f(point.ctypes, row.ctypes)
    assert_allclose(results, evaluate(formulas, x=points), rtol=1e-9)


def test_names_stay_text(run, compiler, compiled, tmp_path):
    def tokens(folder):
        command = [*compiler, "-std=c99", "-E", "-P", "controller.c"]
        return subprocess.run(command, cwd=folder, check=True, capture_output=True).stdout.split()

    breakers = ["*/ int a; /*", "*??/\n/ int b;", "*\\\n/ int c;", "/*/", "??/", '"\0\r#error d']
    breakers += ["θ \u202e \U0001f600 \ud800", "x" * 200 + "\\", "%s {0} **//"]
    text = " ".join(breakers)
    labels = {"state_names": breakers[:2], "state_units": ["*", "/ é"], "input_names": ["??/"]}
    named = dc.compare(replace(run.problem, name=text, **labels), "dp", grid=20, threads=1)
    compiled(named)
    assert tokens(tmp_path / "c") == tokens(run.export_c(tmp_path / "plain").folder)
    header = (tmp_path / "c" / "controller.h").read_text(encoding="ascii")
    read = re.sub(r"\\u(\w{4})", lambda code: chr(int(code[1], 16)), header)
    assert all(name in read for name in [*breakers[:2], "θ", "(/ é)"])


@pytest.mark.skipif(not shutil.which("nm"), reason="there is no nm")
def test_it_needs_only_libm_and_is_as_large_as_it_says(run, compiler, tmp_path):
    size = run.export_c(tmp_path).size
    assert f"#define CONTROLLER_BYTES {size}\n" in (tmp_path / "controller.h").read_text()
    subprocess.run([*compiler, "-std=c99", "-c", "controller.c"], cwd=tmp_path, check=True)
    listed = subprocess.run(
        ["nm", "-S", "controller.o"], cwd=tmp_path, capture_output=True, text=True
    )
    rows = [line.split() for line in listed.stdout.splitlines()]
    assert sum(int(row[1], 16) for row in rows if row[-2] in "rdb") == size
    needed = {row[-1] for row in rows if row[-2] == "U" and not row[-1].startswith("_")}
    assert needed <= {"floor", "log", "sqrt", "fabs"}
    assert all(row[-1].startswith("controller_") for row in rows if row[-2] in "TRDB")


def test_the_limit(run, tmp_path):
    size = run.export_c(tmp_path / "free").size
    assert run.export_c(tmp_path / "fits", max_bytes=size).size == size
    with pytest.raises(
        dc.LimitError, match=f"takes {size:,} bytes, past the limit of {size - 1:,}"
    ):
        run.export_c(tmp_path / "refused", max_bytes=size - 1)
    assert not (tmp_path / "refused").exists()


def test_a_run_that_chose_its_grid_takes_a_coarser_one_if_that_does_as_well(
    compiled, as_released, tmp_path
):
    problem = dc.load("pendulum")
    run = as_released(dc.compare(problem, effort=0.2, threads=1))
    export = run.export_c(tmp_path, max_bytes=300_000)
    assert 200_000 < export.size <= 300_000
    assert "coarser grid" in export.note
    c, start = compiled(run, max_bytes=300_000), [3, 0]
    ours, theirs = (dc.simulate(problem, each, start, 500) for each in (c.policy, run.dp.policy))
    assert ours.estimate == pytest.approx(theirs.estimate, abs=0.01)
    with pytest.raises(dc.LimitError, match=r"past the limit.*a grid that fits falls short of β"):
        run.export_c(tmp_path, max_bytes=64_000)


@pytest.fixture(scope="module")
def bullseye():
    """Only inputs about 0.01 apart hit the target, and the inner set's are continuous."""
    box = dc.Polytope.box([-1, -1], [1, 1])
    return dc.Problem(
        system=dc.LinearSystem(np.eye(2), np.eye(2)),
        inputs=box,
        noise=dc.Gaussian([0, 0], 0.002**2 * np.eye(2)),
        safe=box,
        target=dc.Polytope.box([0.29, 0.29], [0.31, 0.31]),
        horizon=3,
        beta=0.99,
    )


def test_the_c_achieves_a_yes_that_only_a_proof_gave(bullseye, compiled, as_released, tmp_path):
    start = [0.5432, -0.2]
    run = as_released(dc.compare(bullseye, effort=0.2))
    assert run.contains(start)
    assert "The DP's controller falls short of β" in run.export_c(tmp_path).note
    c, rng, hits = compiled(run), np.random.default_rng(0), 0
    for _ in range(200):
        state = np.array([start])
        for step in range(3):
            state = state + c.policy(state, step) + rng.normal(0, 0.002, 2)
        hits += bullseye.target.contains(state[0])
    assert hits >= 196


def test_an_export_names_the_yes_states_that_it_does_not_achieve(bullseye, as_released, tmp_path):
    run = dc.compare(bullseye, "dp,inner", grid=40, at=[[0.5432, -0.2], [0.1, 0.1]])
    assert [row["answer"] for row in run.report["at"]] == ["yes", "yes"]
    assert "Warning" not in run.export_c(tmp_path).note  # The calm controller's inputs are finer.
    export = as_released(run).export_c(tmp_path)
    assert export.method == "dp"
    assert "does not achieve β, from [0.5432, -0.2] and about" in export.note
    assert "Warning" in (tmp_path / "controller.h").read_text()


def test_only_untouched_files_are_replaced(run, tmp_path):
    (tmp_path / "controller.c").write_text("int mine;")
    run.export_c(tmp_path)
    first = (tmp_path / "controller.h").read_text()
    (tmp_path / "controller.h").write_text("/* Edited. */\n" + first)
    for _ in range(2):
        run.export_c(tmp_path)
    kept = {path.name: path.read_text() for path in tmp_path.glob("*kept*")}
    assert kept == {
        "controller.kept-1.c": "int mine;",
        "controller.kept-1.h": "/* Edited. */\n" + first,
    }


def test_the_command_and_a_saved_run_write_the_same(tmp_path, capsys):
    folders = ["--export-c", str(tmp_path / "c"), "--out", str(tmp_path / "run")]
    assert main([*SMALL, *folders, "--json"]) == 0
    json.loads(capsys.readouterr().out)
    size = dc.load_run(tmp_path / "run").export_c(tmp_path / "again").size
    for name in ("controller.c", "controller.h"):
        assert (tmp_path / "c" / name).read_bytes() == (tmp_path / "again" / name).read_bytes()
    assert main([*SMALL, *folders[:2]]) == 0
    assert f"{size:,} bytes" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([*SMALL, "--export-limit", "1000"], "past the limit of 1,000"),
        ([*SMALL, "--export-prefix", "2nd"], "must be a name of C"),
        ([*SMALL, "--export-prefix", "../a"], "must be a name of C"),
        ([*SMALL, "--export-prefix", ""], "must be a name of C"),
        ([*SMALL, "--export-prefix", "math"], "C has a math.h"),
        ([*SMALL, "--export-prefix", "best"], "would give the name best_input"),
        (
            ["double_integrator", "--methods", "inner", "--export-float"],
            "cannot be written in float",
        ),
        ([*SMALL, "--beta", "0.9999999", "--export-float"], "cannot show so small a risk"),
        ([*SMALL, "--lean"], "which --lean drops"),
        (["double_integrator", "--methods", "outer"], "can be written in C; run dp"),
        ([*SMALL, "--export-c", "file/c"], "file is a file, not a folder"),
    ],
)
def test_the_commands_refusals(words, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").touch()
    assert main(["--export-c", "c", *words]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "c").exists()


def rounded(x, u):
    return np.array([[round(each, 3) for each in row] for row in x.tolist()]) + u


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"system": dc.NonlinearSystem(rounded, 2, 1)}, {}, "Python function.*from_expressions"),
        ({"system": dc.LinearSystem(np.eye(2)), "inputs": None, "input_names": ()}, {}, "no input"),
        ({}, {"keep": False}, "keep=True"),
    ],
)
def test_refusals(changes, options, message, run, tmp_path):
    other = dc.compare(replace(run.problem, **changes), "dp", grid=10, threads=1, **options)
    with pytest.raises(dc.ProblemError, match=message):
        other.export_c(tmp_path)
