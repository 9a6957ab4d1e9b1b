"""What the machine allows: a container's limits, memory, and Numba's compiler."""

import math
import os
import re
import subprocess
import sys

import numpy as np
import pytest

import dpcompare as dc
from dpcompare._compute import container, machine, memory


@pytest.fixture
def groups(tmp_path, monkeypatch):
    """Write files of made-up control groups. This process is in `jobs/ours`."""
    (tmp_path / "cgroup").write_text("0::/jobs/ours\n")
    monkeypatch.setattr(container, "ROOT", tmp_path)
    monkeypatch.setattr(container, "MEMBERSHIP", tmp_path / "cgroup")

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    machine._core_quota.cache_clear()
    yield write
    machine._core_quota.cache_clear()


@pytest.mark.parametrize(("limit", "other"), [("max", "high"), ("high", "max")])
def test_either_limit_on_memory_is_respected(groups, limit, other):
    use = {"memory.current": 700 * 2**20, "memory.stat": f"anon 500\ninactive_file {150 * 2**20}"}
    groups({f"{folder}/{name}": use[name] for folder in ("jobs", "jobs/ours") for name in use})
    groups({f"jobs/memory.{limit}": 1000 * 2**20, f"jobs/ours/memory.{other}": "max"})
    assert memory.available_bytes() == 450 * 2**20 - memory.RESERVE


@pytest.mark.parametrize(
    ("files", "threads"),
    [
        ({"jobs/cpu.max": "250000 100000", "jobs/ours/cpu.max": "max 100000"}, 3),
        ({"cpu.max": "5000 100000"}, 1),
        ({"cpu/jobs/cpu.cfs_quota_us": 200000, "cpu/jobs/cpu.cfs_period_us": 100000}, 2),
        ({"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000}, 64),
    ],
)
def test_a_quota_limits_the_threads(groups, monkeypatch, files, threads):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(64), raising=False)
    groups(files)
    assert machine.Pool.of(None).threads == threads
    assert machine.Pool.of(5).threads == 5


@pytest.mark.parametrize("border", [0, 6, 40])
def test_the_grid_that_a_refusal_names_fits_however_wide_its_border(monkeypatch, border):
    def needs(counts):
        return 8.0 * math.prod(count + border for count in counts)

    monkeypatch.setattr(memory, "available_bytes", lambda: 10**9)
    with pytest.raises(dc.LimitError) as refusal:
        memory.require_memory(needs, [100] * 6)
    fitting = [grid for grid in range(2, 100) if needs([grid] * 6) <= 10**9]
    named = [int(each) for each in re.findall(r"fits is (\d+)", str(refusal.value))]
    assert named == pytest.approx(fitting[-1:], abs=1)
    assert set(named) <= set(fitting)


def test_too_many_states_are_offered_no_grid():
    cube, eye = dc.Polytope.box(-np.ones(700), np.ones(700)), np.eye(700)
    noise, inputs = dc.Gaussian(0 * eye[0], eye), dc.Polytope.box([-1], [1])
    with pytest.raises(dc.LimitError, match=r"^a grid takes at most 8 states"):
        dc.solve_dp(dc.Problem(dc.LinearSystem(eye, eye[0]), inputs, noise, cube, cube, 1, 0.8))


def test_without_the_compiler_a_grid_method_says_so():
    command = [sys.executable, "-m", "dpcompare.run", "double_integrator", "--grid", "20"]
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 2
    assert "NUMBA_DISABLE_JIT" in done.stderr
    assert "Traceback" not in done.stderr
