"""Sweeps on one machine."""

import dataclasses
import itertools
import os
import signal
import subprocess
import sys

import numpy as np
import psutil
import pytest

import dpcompare as dc
from dpcompare._io.problems.load import template
from dpcompare._methods.table import METHODS, describe
from dpcompare._report import sweep_plot as plot
from dpcompare._sweeps import runners
from dpcompare._sweeps.cases import Case, Job, Outcome, solve_case
from dpcompare._sweeps.journal import open_journal
from dpcompare._sweeps.rows import tabulate


@pytest.fixture
def solved(monkeypatch, no_plots):
    """Solve in this process, which is quicker, and list the cases that are solved."""
    cases = []

    def run_here(job, left):
        for case in left:
            cases.append(case)
            yield case, solve_case(job, case)

    monkeypatch.setattr("dpcompare._sweeps.sweeping.run_here", run_here)
    return cases


def test_a_row_for_each_combination_and_a_plot(run, table, out, areas, capfd, monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    flags = "--beta 0.8,0.7,0.8 --horizon 3 --horizon 5 --grid 41,82x60"
    assert run(flags, methods="dp,lagrangian") == 0
    rows = table().set_index(["beta", "horizon", "grid"])
    assert list(rows.index) == list(itertools.product([0.7, 0.8], [3, 5], ["41", "82x60"]))
    for horizon, level_set in {3: 2.879, 5: 2.410}.items():
        row = rows.loc[0.8, horizon, "82x60"]
        assert row.lagrangian_volume == pytest.approx(areas[horizon], abs=1e-5)
        assert row.dp_volume == pytest.approx(level_set, abs=0.02)
        assert (row.verdict, row.status, row.dp_grid) == ("holds", "done", "82x60")
    assert (rows.dp_volume[0.7] > rows.dp_volume[0.8]).all()
    assert (out / "sweep.png").read_bytes().startswith(b"\x89PNG")
    assert "[8/8]" in capfd.readouterr().err


def test_a_failed_case_is_recorded_and_tried_again(run, table, solved, areas):
    assert run("--variance=-1,1e-5,0.005") == 2
    assert table().status.tolist() == ["failed", "done", "done"]
    assert "variance is -1" in table().error[0]
    assert table().lagrangian_volume[1:].tolist() == pytest.approx([2.812238, areas[5]], abs=1e-5)
    assert run("--variance=-1,1e-5,0.005") == 2
    assert [case.variance for case in solved] == [-1, 1e-5, 0.005, -1]
    assert len(table()) == 3


def test_a_failed_containment_sets_the_exit_status(run, table, solved, monkeypatch):
    from dpcompare._study import comparison

    found = {"verdict": "fails", "certified": False, "min_value": 0.5, "points_checked": 9}
    monkeypatch.setattr(comparison, "_containment", lambda *_: found)
    assert run() == 1
    assert table()[["status", "verdict"]].values.tolist() == [["done", "fails"]]


def test_more_values_add_rows_and_fewer_lose_none(run, table, solved):
    run("--horizon 1,2")
    before = table()
    run("--horizon 2,3")
    assert [case.horizon for case in solved] == [1, 2, 3]
    assert table().horizon.tolist() == [1, 2, 3]
    assert table()[:2].equals(before)


def test_a_damaged_journal_costs_only_its_damaged_lines(run, table, out, solved):
    run("--horizon 1,2,3")
    journal = (out / "sweep.jsonl").read_bytes()
    journal = journal[: journal.index(b"[0.8, 3") + 20].replace(b"[0.8, 1", b"\0\xff")
    (out / "sweep.jsonl").write_bytes(journal)
    run("--horizon 1,2,3")
    run("--horizon 1,2,3")
    assert [case.horizon for case in solved] == [1, 2, 3, 1, 3]
    assert table().horizon.tolist() == [1, 2, 3]


def test_other_problems_are_not_mixed_in(run, out, solved, tmp_path, capfd):
    path = tmp_path / "plant.toml"
    text = template("double_integrator").replace("covariance = [[", 'samples = "w.csv"\n# [[')
    path.write_text(text)
    draws = np.random.default_rng(0).normal(0, 0.02, (400, 2))
    np.savetxt(tmp_path / "w.csv", draws, delimiter=",")
    assert run(problem=path) == 0
    path.write_text(text.replace("position", "place").replace("beta = 0.8", "beta = 0.7"))
    assert run("--beta 0.8", problem=path) == 0
    assert len(solved) == 1
    before = {file.name: file.read_bytes() for file in out.iterdir()}
    assert run(problem=path, methods="dp") == 2
    assert "with other --methods (lagrangian)" in capfd.readouterr().err
    np.savetxt(tmp_path / "w.csv", 2 * draws, delimiter=",")
    assert run(problem=path) == 2
    assert "of another problem" in capfd.readouterr().err
    assert {file.name: file.read_bytes() for file in out.iterdir()} == before


def test_a_sweep_that_only_failed_does_not_hold_the_folder(run, table, solved):
    assert run("--beta 0.5", problem="robot") == 2
    assert run() == 0
    assert table().problem.tolist() == ["double_integrator"]


def test_files_that_the_sweep_did_not_write_are_kept(run, out, solved):
    out.mkdir()
    (out / "sweep.csv").write_text("mine")
    run("--horizon 1")
    edited = (out / "sweep.csv").read_text() + "a note\n"
    (out / "sweep.csv").write_text(edited)
    run("--horizon 2")
    run("--horizon 3")
    assert [file.read_text() for file in sorted(out.glob("*kept*"))] == ["mine", edited]


def test_one_sweep_to_a_folder(run, out, capfd):
    with open_journal(out, {}):
        assert run() == 2
    assert "another sweep is running" in capfd.readouterr().err


def test_names_stay_plain_text(run, table, tmp_path, solved):
    name = "=$\\nonsense{$"
    path = tmp_path / "plant.toml"
    path.write_text(template("double_integrator").replace('"double_integrator"', f"'{name}'"))
    assert run(problem=path) == 0
    assert table().problem.tolist() == [f"'{name}"]
    outcomes = {Case(0.8, 5, None, None): Outcome(2, error="none")}
    figure = plot.draw(tabulate(name, outcomes), dc.load(path), describe(METHODS))
    figure.draw_without_rendering()
    assert figure.get_suptitle().startswith(name)


def test_the_plot_shows_the_table():
    outcomes = {
        Case(beta, horizon, None, grid): Outcome(0, 0.1, {"dp_volume": horizon / beta})
        for beta, horizon, grid in itertools.product([0.5, 1.0], [4, 1, 2], [None, (9, 5)])
    }
    panels = plot.draw(tabulate("", outcomes), dc.load("robot"), describe(METHODS)).axes
    assert [axes.get_title() for axes in panels[:2]] == ["β 0.5, grid default", "β 0.5, grid 9x5"]
    assert panels[0].lines[0].get_xydata().tolist() == [[1, 2], [2, 4], [4, 8]]
    assert panels[3].lines[0].get_xydata().tolist() == [[1, 1], [2, 2], [4, 4]]


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--beta 80,90", "for 80%, give 0.8"),
        ("--beta 0.7,,0.8", "--beta"),
        ("--horizon 2.5", "--horizon"),
        ("--grid 41", "none of --methods uses a grid"),
        ("--horizn 3", "did you mean --horizon?"),
        ("--beta {0} --horizon {0}".format(",".join(map(str, range(1, 400)))), "past the limit"),
    ],
    ids=range(6),
)
def test_bad_flags_get_one_line_and_write_nothing(flags, expected, run, out, capfd):
    assert run(flags) == 2
    (line,) = capfd.readouterr().err.splitlines()
    assert expected in line
    assert not out.exists()


def test_a_case_that_kills_its_process_does_not_end_the_sweep(areas, monkeypatch):
    send = runners._Worker.send

    def fatal_send(worker, message):
        if isinstance(message, Case) and message.horizon == 1:
            worker.process.kill()
        send(worker, message)

    monkeypatch.setattr(runners._Worker, "send", fatal_send)
    job = Job.of(dc.load("double_integrator"), ["lagrangian"], None, None)
    events = runners.run_here(job, [Case(0.8, horizon, None, None) for horizon in (1, 2)])
    first, second = (event[1] for event in events if not isinstance(event, runners.Waiting))
    assert "process ended" in first.error
    assert second.results["lagrangian_volume"] == pytest.approx(areas[2], abs=1e-5)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("ending", ["SIGINT", "SIGKILL"])
def test_an_interrupted_sweep_resumes(ending, run, table, out, solved):
    betas = [f"0.{500 + index}" for index in range(400)]
    command = [sys.executable, "-m", "dpcompare.sweep", "double_integrator", "--out", str(out)]
    command += ["--methods", "lagrangian", "--beta", ",".join(betas)]
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        assert any(line.startswith("[2/") for line in process.stderr)
        assert psutil.Process(process.pid).children()
        # Ctrl-C goes to the whole group. A kill does not, and the worker must end by itself.
        (os.killpg if ending == "SIGINT" else os.kill)(process.pid, getattr(signal, ending))
        said = process.stderr.read()  # This returns once the worker, too, has ended.
    assert "Traceback" not in said
    if ending == "SIGINT":
        assert (process.returncode, "resumes" in said) == (130, True)
    assert len(table()) >= 1

    assert run(f"--beta {betas[0]},{betas[1]},{betas[-1]}") == 0
    assert [case.beta for case in solved] == [0.899]
    assert table().beta.is_unique
    assert set(table().beta) >= {0.5, 0.501, 0.899}


def test_no_thread_of_the_worker_waits_on_its_input_while_libraries_load():
    # On Windows that deadlocks. So note who reads the input, and what had been loaded by then.
    code = """
import os, sys, threading
from dpcompare._sweeps.worker import serve
class Input:
    def __iter__(self):
        reader = threading.current_thread().name
        print(reader, "dpcompare._sweeps.cases" in sys.modules, file=sys.stderr)
        return iter(())
sys.stdin = Input()
serve(os.getppid())
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stderr) == (0, "MainThread True\n")


def test_plans_are_swept(run, table, out, solved):
    assert run("--beta 0.6,0.9 --horizon 1 --effort 0.1", methods="plans") == 0
    for row in table().itertuples():
        problem = dataclasses.replace(dc.load("double_integrator"), beta=row.beta, horizon=1)
        assert row.plans_volume == pytest.approx(dc.solve_dp(problem, 200).volume, rel=0.03)
        assert row.answer_share_error > 0
