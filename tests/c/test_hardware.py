"""What firmware needs: calm inputs, `hold`, `float`, a prefix, a self-test and other compilers."""

import ctypes
import re
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dpcompare as dc
from dpcompare._c.dialect import in_float
from dpcompare._methods.dp.calm import CalmPolicy
from dpcompare._methods.regulator import LinearLaw
from dpcompare.run import main
from experiments.c_controller import STRICT, CController
from experiments.output import ROOT

pytestmark = pytest.mark.usefixtures("few_starts")
box = dc.Polytope.box


@pytest.fixture(scope="module")
def small():
    return dc.compare(dc.load("double_integrator"), "dp", grid=20, threads=1)


@pytest.fixture(scope="module")
def maglev():
    problem = dc.load(ROOT / "experiments" / "plant_problems" / "maglev.toml")
    return dc.compare(problem, "dp", grid=60)


def levitated(policy, runs, steps, delay=0, rate=np.inf):
    """The currents that were asked for, and the states, on a plant with these faults."""
    rng, x = np.random.default_rng(0), np.tile([0.007, 0.0], (runs, 1))
    current = np.full(runs, 0.007 * np.sqrt(2 * 0.068 * 9.81 / 6.53e-5))
    asked, states = [current] * delay, []
    for step in range(steps):
        asked.append(policy(x, step)[:, 0])
        current = np.clip(asked[step], current - rate, current + rate)
        for _ in range(4):
            pull = 9.81 - 6.53e-5 * current**2 / (2 * 0.068 * x[:, 0].clip(1e-3) ** 2)
            x = x + 0.001 * np.column_stack([x[:, 1] + 0.0005 * pull, pull])
        states.append(x := x + rng.normal(0, [1e-5, 0.004], x.shape))
    return np.array(asked[delay:]), np.abs(np.array(states) - [0.007, 0])


@pytest.mark.parametrize("use_float", [False, True])
def test_the_levitated_ball(maglev, use_float, compiled):
    c = compiled(maglev, flags=("-O1",), use_float=use_float)
    asked, _ = levitated(c.policy, 200, 50)
    assert np.abs(np.diff(asked, axis=0)).mean() <= 0.05
    for fault in ({"delay": 1}, {"rate": 0.3}):
        _, misses = levitated(c.policy, 500, 50, **fault)
        is_safe = (misses <= [0.005, 0.4]).all(axis=(0, 2))
        assert (is_safe & (misses[-1] <= [0.001, 0.05]).all(axis=1)).mean() >= 0.99
    _, misses = levitated(lambda x, _: c.hold(x), 20, 500)
    assert (misses <= [0.001, 0.05]).all(axis=2).mean() >= 0.99

    points = np.random.default_rng(0).uniform([0.004, -0.2], [0.01, 0.2], (300, 2))
    assert_allclose(c.value(points), maglev.dp.value(points), atol=1e-3)
    assert np.isclose(c.hold(points), maglev.hold(points), atol=0.02).mean() > 0.9
    calm = maglev._handover.calm(points, 30)
    assert np.isclose(c.policy(points, 30), calm, atol=0.02).mean() > 0.9


def test_the_safest_controller_stands_in_for_a_calm_one_that_falls_short(
    small, monkeypatch, tmp_path
):
    assert "It is calm" in small.export_c(tmp_path).note
    monkeypatch.setattr(CalmPolicy, "slack", 1.0)
    monkeypatch.setattr(LinearLaw, "__call__", lambda law, states: states[:, 1:])
    assert "It is the safest controller" in small.export_c(tmp_path).note
    assert "define GENTLE" not in (tmp_path / "controller.c").read_text()


def test_with_no_grid_hold_is_the_clipped_law(compiled):
    run = dc.compare(replace(dc.load("double_integrator"), horizon=3), "inner")
    c, points = compiled(run), np.random.default_rng(0).normal(size=(50, 2)) * 3
    assert_allclose(c.hold(points), run.hold(points), atol=1e-12)
    assert run.problem.inputs.contains(c.hold([[np.nan, 0], [np.inf, -np.inf]])).all()


def test_two_controllers_in_one_program(small, compiler, tmp_path):
    flags = ["--export-c", str(tmp_path), "--export-float", "--export-prefix", "Heat_2"]
    problem = str(ROOT / "experiments" / "plant_problems" / "runaway.toml")
    assert main([problem, "--methods", "dp", "--grid", "30", "--horizon", "4", *flags]) == 0
    small.export_c(tmp_path, prefix="cart")
    (tmp_path / "main.c").write_text(
        '#include "cart.h"\n#include "Heat_2.h"\nint main(void) {\n'
        "return cart_selftest() || Heat_2_selftest() || CART_FLOAT || !HEAT_2_FLOAT; }\n"
    )
    files = sorted(tmp_path.glob("*.c"))
    assert len(files) == 5
    subprocess.run([*compiler, *STRICT, *files, "-o", tmp_path / "both", "-lm"], check=True)
    subprocess.run([tmp_path / "both"], check=True)


@pytest.mark.parametrize("use_float", [False, True])
def test_a_compilers_flags_are_right_or_refused(small, use_float, compiler, tmp_path):
    def complaint(*flags):
        command = [*compiler, *STRICT, "-fsyntax-only", *flags, "controller.c"]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stderr

    small.export_c(tmp_path, use_float=use_float)
    assert not complaint(*["-Wdouble-promotion"] * use_float)
    assert "/fp:fast" in complaint("-D_M_FP_FAST")
    assert "-ffast-math" in complaint("-ffast-math")
    if "clang" not in subprocess.check_output([*compiler, "--version"], text=True):
        assert ("single_precision" in complaint("-fsingle-precision-constant")) != use_float


def test_float_reads_no_entry_past_a_table(small, compiler, tmp_path):
    code = (small.export_c(tmp_path, use_float=True).folder / "controller.c").read_text()
    # Each table of scores gets a guard after it, which no weight can hide.
    code, count = re.subn(r"int16_t (scores_table_\d+)\[(\d+)\]", r"float \1[\2 + 64]", code)
    guarded = r"(scores_table_\d+\[\d+ \+ 64\] = \{[^}]*)"
    code = re.sub(guarded, r"\1" + "NAN," * 64, code).replace("const int16_t *", "const float *")
    checked = re.sub(r"\(float\)(f->scores_0\[[^]]*\])", r"checked(\1)", code)
    assert count
    assert checked != code
    spy = "int strays; static float checked(float a) { strays += isnan(a) != 0; return a; }\n"
    (tmp_path / "controller.c").write_text(
        checked.replace("#define STATES", spy + "#define STATES")
    )
    c, ticks = CController(tmp_path, 1, ("-O0",)), [-np.inf, -1e30, -3, 0, 3, 1e30, np.inf, np.nan]
    points = np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2)
    assert np.abs(c.policy(points, 0)).max() <= small.problem.input_set.bounds[1][0]
    assert not ctypes.c_int.in_dll(c._library, "strays").value


def test_float_is_refused_where_it_cannot_tell_the_states_apart(tmp_path):
    def far_out(middle):
        safe, target = box([middle - 1], [middle + 1]), box([middle + 0.1], [middle + 0.3])
        system, noise = dc.LinearSystem(1, 1), dc.Gaussian([0], [[4e-4]])
        problem = dc.Problem(system, box([-0.4], [0.4]), noise, safe, target, 3, 0.9)
        return dc.compare(problem, "dp", grid=100)

    assert "Warning" not in far_out(100).export_c(tmp_path, use_float=True).note
    run = far_out(2e7)
    assert "Warning" not in run.export_c(tmp_path).note
    with pytest.raises(dc.ProblemError, match=r"in float, the controller falls short of β from"):
        run.export_c(tmp_path, use_float=True)


def test_comments_and_whole_numbers_stay_as_they_are_in_float():
    code = "/* double 0.5 sin( */ double t1 = sin(x[10]) * 1e-300 + 2.5e+300 + 3L + my_sin(0.5);"
    assert in_float(code) == (
        "/* double 0.5 sin( */ float t1 = sinf(x[10]) * 1e-37f + 1e+37f + 3L + my_sin(0.5f);"
    )


def test_the_selftest_passes_other_rounding_and_fails_a_damaged_table(
    compiler, as_released, tmp_path
):
    def outcome(*flags):
        files = ["controller.c", "controller_selftest.c", "-o", "test", "-lm"]
        command = [*compiler, *STRICT, "-DCONTROLLER_SELFTEST_MAIN", *flags, *files]
        subprocess.run(command, cwd=tmp_path, check=True)
        done = subprocess.run([tmp_path / "test"], capture_output=True, text=True)
        failed, checks = map(int, re.findall(r"\d+", done.stdout))
        assert checks > 15
        assert done.returncode == (failed > 0)
        return failed

    # From the middle, many inputs are as safe as a float can tell.
    sets, noise = (box([-1], [1]), box([-0.6], [0.6])), dc.Gaussian([0], [[1e-4]])
    problem = dc.Problem(dc.LinearSystem(1.1, 1), box([-0.2], [0.2]), noise, *sets, 3, 0.9)
    run = as_released(dc.compare(problem, "dp", grid=100))
    plain = CController(run.export_c(tmp_path / "plain", use_float=True).folder, 1, ())
    code = (run.export_c(tmp_path, use_float=True).folder / "controller.c").read_text()
    # Here every tie goes the other way.
    (tmp_path / "controller.c").write_text(code.replace("rank > top", "rank >= top"))
    assert CController(tmp_path, 1, ()).policy([[0]], 0) != plain.policy([[0]], 0)
    assert outcome() == 0
    (tmp_path / "controller.c").write_text(code.replace("0.00048828125f", "-0.00048828125f"))
    assert outcome() > 0
