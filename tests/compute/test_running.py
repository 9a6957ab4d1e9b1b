"""Threads, processes, interrupts and memory limits."""

import multiprocessing
import os
import re
import signal
import subprocess
import sys
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import dpcompare as dc
from dpcompare._compute.machine import Pool

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs fork, signals or ulimit")


def python(code, **options):
    return subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, timeout=200, **options
    )


@pytest.mark.parametrize("seed", [0, 1, 3])
def test_results_do_not_depend_on_threads(awkward_problem, seed):
    one, *more = (dc.solve_dp(awkward_problem(seed), 300, 5, threads=n) for n in (1, 2, 7))
    for other in more:
        assert np.array_equal(one.values(), other.values())
        assert np.array_equal(one.best_inputs(), other.best_inputs())


def test_python_threads_solve_at_once(integrator):
    def area(horizon):
        return dc.solve_dp(integrator(horizon=horizon), grid=400, threads=2).volume

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(area, [2, 3, 4, 5])) == [area(n) for n in (2, 3, 4, 5)]


@posix
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_solves_after_a_fork(integrator):
    expected = dc.solve_dp(integrator(), grid=400, threads=2).volume
    context = multiprocessing.get_context("fork")
    results = context.Queue()
    child = context.Process(
        target=lambda: results.put(dc.solve_dp(integrator(), grid=400, threads=2).volume)
    )
    child.start()
    assert results.get(timeout=60) == expected
    child.join()


@posix
def test_an_interrupt_stops_the_work_that_is_left(integrator):
    shares, before = [], threading.active_count()

    def interrupt(share):
        shares.append(share)
        signal.raise_signal(signal.SIGINT)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        # Left alone, this solve would take hours.
        with pytest.raises(KeyboardInterrupt):
            dc.solve_dp(integrator(), 1000, scheme="direct", threads=2, progress=interrupt)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert len(shares) == 1
    assert threading.active_count() == before


def test_an_error_on_another_thread_reaches_the_caller():
    def task(first, last):
        if last == 100:
            raise MemoryError

    with pytest.raises(MemoryError):
        Pool(3).run(task, 100, cost=1e6)


@pytest.mark.parametrize("solve", [dc.solve_dp, dc.solve_bounds, dc.solve_minmax])
@pytest.mark.parametrize("grid", [2000, 10**6])
def test_a_huge_grid_is_refused(solve, grid):
    with pytest.raises(dc.LimitError, match=r"needs about .* GB.*largest grid that fits is \d+"):
        solve(dc.load("spacecraft"), grid=grid)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces ulimit -v")
def test_the_largest_grid_that_fits_does_fit():
    code = """
import re, resource, psutil, dpcompare as dc
problem = dc.load("double_integrator")
dc.solve_dp(problem, 400, threads=2).volume
limit = psutil.Process().memory_info().vms + 700 * 2**20
resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
try:
    dc.solve_dp(problem, 20000)
except dc.LimitError as error:
    grid = int(re.search(r"fits is (\\d+)", str(error))[1])
print(grid, dc.solve_dp(problem, grid, threads=2).volume)
"""
    done = python(code, cwd=Path(dc.__file__).parents[1])
    assert done.returncode == 0, done.stderr
    grid, area = map(float, done.stdout.split())
    assert 1500 < grid < 4000
    assert area == pytest.approx(2.410, abs=0.002)


def test_a_long_horizon_is_refused_before_its_grids_are_fitted(integrator, monkeypatch):
    monkeypatch.delattr("dpcompare._grid.discretisation.fit_grids")
    with pytest.raises(dc.LimitError, match="largest grid that fits"):
        dc.solve_dp(integrator(horizon=100_000), grid=20_000)


def test_too_many_states_or_inputs(integrator):
    box = dc.Polytope.box([-1] * 100, [1] * 100)
    system, noise = dc.LinearSystem(np.eye(100), np.ones(100)), dc.Gaussian([0] * 100, np.eye(100))
    with pytest.raises(dc.LimitError, match=re.escape("not 100. solve_plans")):
        dc.solve_dp(dc.Problem(system, dc.Polytope.box([0], [1]), noise, box, box, 5, 0.8))
    with pytest.raises(dc.LimitError, match="100,000 combinations"):
        dc.solve_dp(integrator(), inputs=100_000)


def test_successors_do_not_pile_up_over_changing_dynamics(integrator):
    plain = integrator().system.step

    def step(x, u):  # It cannot be traced, so its successors are worked out and kept.
        return plain(x.astype(np.float32).astype(float), u)

    def peak(horizon):
        systems = [dc.NonlinearSystem(step, states=2, inputs=1) for _ in range(horizon)]
        problem = integrator(system=systems, horizon=horizon)
        assert systems[0].formulas is None
        tracemalloc.start()
        try:
            dc.solve_dp(problem, grid=60, inputs=41, keep=False)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(2)  # compile first
    assert peak(30) < 1.5 * peak(3)


@posix
@pytest.mark.parametrize("work", ["drop()", "drop(); time.sleep(100)", "exec('ring()')"])
def test_a_command_ends_on_a_ctrl_c_wherever_it_falls(work, tmp_path):
    (tmp_path / "command.py").write_text(f"""
import contextlib, signal, sys, time
from dpcompare._cli import console, interrupt
interrupt.GRACE_SECONDS = 0.2
signal.signal(signal.SIGINT, signal.default_int_handler)
def ring():
    signal.raise_signal(signal.SIGINT)
def drop():
    with contextlib.suppress(KeyboardInterrupt):
        ring()
def command():
    with interrupt.interruptible("command"):
        {work}
sys.exit(console.guarded("command", command))
""")
    environment = os.environ | {"PYTHONPATH": str(Path(dc.__file__).parents[1])}
    command = [sys.executable, "-m", "command"]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stderr.strip()) == (130, "command: interrupted")
