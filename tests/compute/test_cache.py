"""The files that keep machine code, and Ctrl-C while it is compiled."""

import os
import signal
import subprocess
import sys

import llvmlite.binding as llvm
import numba
import numpy as np
import pytest

from dpcompare._compute import cache, compiler, jit
from dpcompare._compute.codegen import ITEM
from dpcompare._formula.graph import constant

POWER = 2
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs signals, modes or ulimit")


def fill(values):
    for i in range(len(values)):
        values[i] = i**POWER


def by_kernel():
    jit.kernel(fill)(values := np.empty(3))
    return values.tolist()


def by_search():
    compiler._engine_for.cache_clear()
    values, best = np.empty(3), np.empty(3, np.uint16)
    compiler.CompiledSearch(constant(0), ITEM * ITEM).task({}, 1, values, best)(0, 3)
    return values.tolist()


both = pytest.mark.parametrize("squares", [by_kernel, by_search])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path / "dpcompare"


@both
def test_a_damaged_file_is_written_again_and_a_whole_one_is_used(squares, folder, monkeypatch):
    assert squares() == [0, 1, 4]
    (path,) = folder.iterdir()
    whole = path.read_bytes()
    for damaged in b"", whole[: len(whole) // 2], whole[:200] + bytes(len(whole) - 200):
        path.write_bytes(damaged)
        assert squares() == [0, 1, 4]
    monkeypatch.delattr(cache, "store")
    assert squares() == [0, 1, 4]


@both
def test_with_nowhere_to_write_the_code_is_compiled_anew(squares, folder):
    folder.touch()  # A file in the folder's place stops root too, as permissions would not.
    assert squares() == [0, 1, 4]


@posix
@both
def test_a_full_disk_leaves_no_file(squares, folder):
    import resource

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
    try:
        found = squares()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert found == [0, 1, 4]
    assert not list(folder.iterdir())


@posix
def test_files_are_as_open_to_others_as_the_umask_says(folder):
    earlier = os.umask(0o027)
    try:
        by_search()
    finally:
        os.umask(earlier)
    assert [path.stat().st_mode & 0o777 for path in folder.iterdir()] == [0o640]


def test_a_kernel_is_compiled_again_when_a_constant_changes(monkeypatch):
    assert by_kernel() == [0, 1, 4]
    monkeypatch.setitem(globals(), "POWER", 3)
    assert by_kernel() == [0, 1, 8]


def test_systems_do_not_share_a_file(monkeypatch):
    own = cache.path_for("code", ".o")
    monkeypatch.setattr(llvm, "get_process_triple", lambda: "riscv64-unknown-freebsd")
    assert cache.path_for("code", ".o") != own


def test_the_search_is_compiled_for_the_processor_that_numba_is_told_of(folder):
    by_search()
    code = "import test_cache; print(test_cache.by_search())"
    told = {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(folder.parent)}
    paths = {"PYTHONPATH": os.pathsep.join([os.path.dirname(__file__), *sys.path])}
    environment = os.environ | told | paths
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True)
    assert done.stdout.strip() == b"[0.0, 1.0, 4.0]", done.stderr
    assert len({path.read_bytes() for path in folder.iterdir()}) == 2


@posix
def test_ctrl_c_inside_a_callback_of_llvm_is_not_lost(monkeypatch):
    find = llvm.ExecutionEngine._find_module_ptr

    def interrupted(*arguments):
        signal.raise_signal(signal.SIGINT)
        return find(*arguments)

    monkeypatch.setattr(llvm.ExecutionEngine, "_find_module_ptr", interrupted)
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            by_kernel()
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, earlier)
