import dataclasses
import io
import json
import os
import shlex
import subprocess
import sys
import threading

import pytest

import dpcompare as dc
from dpcompare._cli import progress
from dpcompare._io.problems.load import builtin_names
from dpcompare._methods.table import METHODS
from dpcompare.run import _parser, main

ALGORITHM_1 = "dpcompare._methods.lagrangian.solve.solve_lagrangian"
QUICK = ("double_integrator", "--methods", "lagrangian")


def test_json_is_all_that_is_printed_and_nothing_is_written(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    status, out, err = command("double_integrator", "--grid", 82, "--at", "-0.5,0.8", "--json")
    report = json.loads(out)
    assert (status, err, os.listdir()) == (0, "", [])
    assert report["dp"]["seconds"] > 0
    assert report["containment"]["points_checked"] > 0
    assert report["containment"]["min_value"] > 0.99
    (row,) = report["at"]
    assert (row["state"], row["lagrangian"]) == ([-0.5, 0.8], False)
    assert row["dp"] == pytest.approx(0.9660, abs=5e-3)


@pytest.mark.parametrize(
    ("flags", "area"),
    [
        (["--horizon", "3"], 1.214220),
        (["--variance", "1e-5"], 2.812238),
        (["--variance", "0"], 2.899805),
        (["--beta", "1"], 0),
    ],
)
def test_overrides(command, flags, area):
    status, out, _ = command(*QUICK, *flags, "--json")
    assert status == 0
    assert json.loads(out)["lagrangian"]["volume"] == pytest.approx(area, abs=1e-5)


def test_settings_reach_the_solver(command):
    flags = shlex.split("--grid 20x30 --inputs 3 --scheme direct --threads 1 --lean --json")
    entry = json.loads(command("double_integrator", "--methods", "DP", *flags)[1])["dp"]
    assert (entry["grid"], entry["inputs"], entry["scheme"]) == ([20, 30], 3, "direct")


def test_states_in_any_spelling_and_from_a_file(command, tmp_path):
    table = tmp_path / "states.csv"
    table.write_text("a,b\n" + "-0.5,0.25\n" * 60)
    spellings = ["-0.5,0.25", "-.5, .25", "[-5e-1 0.25]", "−0.5;0.25", table]
    flags = [word for text in spellings for word in ("--at", text)]
    rows = json.loads(command(*QUICK, *flags, "--json")[1])["at"]
    assert [row["state"] for row in rows] == [[-0.5, 0.25]] * 64
    assert "The first 50 of 64 states" in command(*QUICK, *flags)[1]


def test_simulate_and_section(command):
    flags = shlex.split("--section 3=0,2=0 --at 0,-0.5,0,0 --simulate 1e2 --seed 3")
    status, out, _ = command("spacecraft", "--methods", "lagrangian", *flags)
    assert status == 0
    assert "1.102" in out
    assert " of 100 " in out


def test_a_template_is_a_problem_file(command, tmp_path):
    path = tmp_path / "plant.toml"
    path.write_text(command("--template", "double_integrator")[1], encoding="utf-8")
    assert "0.04468" in command(path, "--methods", "lagrangian")[1]


def test_list_names_every_built_in_problem(command):
    status, out, _ = command("--list")
    assert (status, [line.split()[0] for line in out.splitlines()]) == (0, list(builtin_names()))
    assert "Swing up a pendulum" in out


def test_sweep_is_a_command(command, tmp_path):
    assert "--beta LIST" in command("sweep", "--help")[1]
    status, _, err = command("sweep", "robot", "--grid", 9, "--effort", 2, "--out", tmp_path)
    assert (status, "cannot go with grid" in err) == (2, True)


def test_help_explains_every_method_and_its_examples_parse(command):
    status, out, _ = command("--help")
    assert status == 0
    assert out.isascii()
    for name, method in METHODS.items():
        assert f"{name} {method.about.summary}" in " ".join(out.split())
    assert "dpcompare sweep" in out
    examples = [line for line in out.splitlines() if line.startswith("  dpcompare ")]
    parsed = [_parser().read(shlex.split(line.partition(">")[0])[1:]) for line in examples]
    assert len(parsed) >= 4
    assert all(each.problem or each.template for each in parsed)
    assert command("--version") == (0, f"dpcompare {dc.__version__}\n", "")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("", "give a PROBLEM"),
        ("double_integrater", "did you mean 'double_integrator'"),
        ("--template robt", "robot"),
        ("robot --template robot", "takes no PROBLEM"),
        ("robot --gird 82", "did you mean --grid"),
        ("--gird 82 robot", "did you mean --grid"),
        ("robot --zzz", "--help lists them"),
        ("robot --grid", "--grid: expected one argument"),
        ("robot --grid many", "--grid: 'many' is not a whole number"),
        ("robot --grid -5", "--grid: '-5' is not a whole number"),
        ("robot --grid 5,5,5", "grid has 3 entries"),
        ("robot --grid 1000000", "grid"),
        ("double_integrator --horizon inf", "horizon"),
        ("robot --horizon -inf", "--horizon"),
        ("robot --effort 0", "effort is 0"),
        ("robot --effort 2 --lean", "cannot go with keep"),
        ("robot --at 0,0 --at-columns 2,3", "for a file"),
        ("robot --list", "takes no PROBLEM"),
        ("robot --horizon 1e9", "past the limit"),
        ("robot --beta 80", "give 0.8"),
        ("robot --beta nan", "not a finite number"),
        ("robot --variance -1e-3", "variance is -0.001"),
        ("robot --scheme slow", "invalid choice"),
        ("robot --methods lagrangian", "linear"),
        ("robot --at 1", "one number for each state: 2, not 1"),
        ("robot --at 1 -2", "without spaces"),
        ("robot --at missing.csv", "no file"),
        ("robot --at -inf,0", "not a finite number"),
        ("robot --simulate 10", "--at"),
        ("spacecraft --section 2=0,2=1", "twice"),
        ("spacecraft --section z=0", "the axes are"),
        ("spacecraft --section 2=fast", "'fast' is not a finite number"),
        ("robot --out ''", "must be a path"),
        ("'two\nlines\x1b[2J'", "neither a file nor"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(command, arguments, words):
    status, out, err = command(*shlex.split(arguments))
    assert (status, out) == (2, "")
    assert words in err
    assert err.startswith("dpcompare: error: ")
    assert err.removesuffix("\n").isprintable()


def test_containment_that_fails_has_status_1(command, monkeypatch):
    solve = dc.solve_lagrangian

    def ignore_the_noise(problem, **options):
        quiet = dc.Gaussian([0, 0], [[0, 0], [0, 0]])
        return solve(dataclasses.replace(problem, noise=quiet), **options)

    monkeypatch.setattr(ALGORITHM_1, ignore_the_noise)
    status, out, _ = command("double_integrator", "--json")
    assert (status, json.loads(out)["containment"]["verdict"]) == (1, "fails")


@pytest.mark.parametrize(
    ("error", "expected", "words"),
    [
        (dc.NumericalError("a hull\nfailed"), 3, "numerical failure: a hull failed"),
        (MemoryError(), 2, "out of memory"),
        (KeyboardInterrupt(), 130, "interrupted"),
        (ZeroDivisionError("oops"), 3, "internal error: ZeroDivisionError: oops"),
    ],
)
def test_failures_have_their_own_status(command, monkeypatch, error, expected, words):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(ALGORITHM_1, fail)
    status, out, err = command(*QUICK)
    assert (status, out, err.count("\n")) == (expected, "", 1)
    assert words in err
    monkeypatch.setenv("DPCOMPARE_TRACEBACK", "1")
    with pytest.raises(type(error)):
        main(QUICK)


def test_a_folder_that_cannot_be_written_is_found_before_solving(command, tmp_path, monkeypatch):
    def deny(**_):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(ALGORITHM_1, lambda *_, **__: pytest.fail("it solved first"))
    (tmp_path / "file").touch()
    status, _, err = command(*QUICK, "--out", tmp_path / "file" / "run")
    assert (status, "is a file, not a folder" in err) == (2, True)
    monkeypatch.setattr("tempfile.TemporaryFile", deny)
    status, _, err = command(*QUICK, "--out", tmp_path / "run")
    assert (status, "Permission denied" in err) == (2, True)
    assert os.listdir(tmp_path) == ["file"]


def test_an_ascii_terminal_gets_spelt_out_symbols(monkeypatch):
    terminal = io.TextIOWrapper(io.BytesIO(), encoding="ascii")
    monkeypatch.setattr(sys, "stdout", terminal)
    assert main(["double_integrator", "--grid", "41"]) == 0
    assert b"beta = 0.8" in terminal.buffer.getvalue()
    assert b"grid 41x41" in terminal.buffer.getvalue()


def test_a_closed_pipe_is_quiet_and_the_run_is_still_saved(tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    arguments = [sys.executable, "-m", "dpcompare.run", *QUICK, "--out", tmp_path]
    environment = {key: value for key, value in os.environ.items() if "DISPLAY" not in key}
    done = subprocess.run(arguments, stdout=writing, stderr=subprocess.PIPE, env=environment)
    os.close(writing)
    remarks = [line for line in done.stderr.splitlines() if not line.endswith(b" s so far")]
    assert (done.returncode, [line for line in remarks if b"font" not in line]) == (141, [])
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "work", ["hashlib.pbkdf2_hmac('sha256', b'', b'', 2**31 - 1)", "time.sleep(600)"]
)
def test_ctrl_c_ends_the_command_even_inside_a_compiled_call(work):
    script = f"""
import hashlib, os, signal, sys, threading, time
from dpcompare import run
from dpcompare._cli import interrupt
def solve(*_):
    threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()
    {work}
signal.signal(signal.SIGINT, signal.default_int_handler)
run._solve, interrupt.GRACE_SECONDS = solve, 0.2
sys.exit(run.main(["robot"]))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=60)
    assert (done.returncode, done.stderr.splitlines()[-1]) == (130, b"dpcompare: interrupted")


def test_help_and_the_default_command_import_no_more_than_they_need():
    script = """
import sys
from dpcompare.run import main
main(["--help"])
assert "numpy" not in sys.modules
assert main(["double_integrator"]) == 0
heavy = {"matplotlib", "pandas", "dask", "scipy.stats", "scipy.io"} & set(sys.modules)
assert not heavy, heavy
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True)
    assert done.returncode == 0, done.stderr.decode()


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_shows_only_once_a_run_is_long(monkeypatch, terminal):
    class Screen(io.StringIO):
        shown = threading.Event()

        def isatty(self):
            return terminal

        def flush(self):
            if "dp: 40%" in self.getvalue():
                self.shown.set()

    screen, timing = Screen(), "TERMINAL_TIMING" if terminal else "LOG_TIMING"
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(progress, timing, (3600, 3600))
    with progress.Progress() as show:
        show("dp", 0.4)
    assert screen.getvalue() == ""
    monkeypatch.setattr(progress, timing, (0, 0.01))
    with progress.Progress() as show:
        show("dp", 0.4)
        assert screen.shown.wait(60)
    assert screen.getvalue().endswith(" \r" if terminal else "s so far\n")
