"""Compiling a search for this machine's processor, keeping the result, and calling it."""

import ctypes
import hashlib
import os
import tempfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numpy as np
from numba import config
from numba.core.compiler_lock import global_compiler_lock
from numba.misc.appdirs import AppDirs

from .._arrays import Floats
from .._model.formula import Formula
from .codegen import FUNCTION_NAME, search_code
from .instructions import LIBRARY
from .kernels import Choices

# For each family of variables: its numbers, or its tables.
Bindings = Mapping[str, Any]

# Tables of these families hold float32.
SINGLE = frozenset({"scores"})
KEPT_SEARCHES = 64
KEPT_FILES = 500
_SIGNATURE = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 4, *[ctypes.c_int64] * 3)
_DIGEST_BYTES = 32


class CompiledSearch:
    """The machine code of `codegen.search_code`. It releases the interpreter lock as it runs."""

    def __init__(self, rank: Formula, result: Formula) -> None:
        # Numba shares LLVM with us, and LLVM takes one caller at a time.
        with global_compiler_lock:
            text, self._numbers, self._tables = search_code(rank, result, SINGLE)
            self._engine = _engine_for(text)
            self._function = _SIGNATURE(self._engine.get_function_address(FUNCTION_NAME))

    def task(
        self, bindings: Bindings, choices: int, values: Floats, best: Choices
    ) -> Callable[[int, int], None]:
        """A function that fills `values` and `best` for the items from `first` to `last`."""

        def bound(node: Formula) -> Any:
            is_constant = node.operation == "constant"
            return node.value if is_constant else bindings[node.value[0]][node.value[1]]

        tables = [
            np.ascontiguousarray(bound(node), np.float32 if node.value[0] in SINGLE else np.float64)
            for node in self._tables
        ]
        numbers = np.array([bound(node) for node in self._numbers], dtype=np.float64)
        addresses = np.array([table.ctypes.data for table in tables], dtype=np.uintp)
        # The task keeps them all alive.
        arrays: list[Any] = [numbers, addresses, values, best, *tables]

        def run(first: int, last: int) -> None:
            if first < last:
                self._function(*(array.ctypes.data for array in arrays[:4]), choices, first, last)

        return run


compiled_search = lru_cache(maxsize=KEPT_SEARCHES)(CompiledSearch)


@lru_cache(maxsize=KEPT_SEARCHES)
def _engine_for(text: str) -> Any:
    """An engine that holds the machine code of `text`, from the disk if it has been there."""
    name, features = _processor()
    key = hashlib.sha256(f"{llvm.llvm_version_info}{name}{features}{text}".encode()).hexdigest()
    target = llvm.Target.from_default_triple()
    machine = target.create_target_machine(cpu=name, features=features, opt=2, jit=True)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(text), machine)
    path = _cache_folder() / f"{key[:32]}.o"
    engine.set_object_cache(lambda _, code: _store(path, code), lambda _: _fetch(path))
    engine.finalize_object()
    return engine


@cache
def _processor() -> tuple[str, str]:
    """The name and the features of the processor, as Numba would compile for it."""
    from numba.core.codegen import get_host_cpu_features

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    library = ctypes.cdll.ucrtbase if os.name == "nt" else ctypes.CDLL(None)
    for name in ("memcpy", *LIBRARY.values()):
        llvm.add_symbol(name, ctypes.cast(getattr(library, name), ctypes.c_void_p).value)
    return llvm.get_host_cpu_name(), get_host_cpu_features()


def _cache_folder() -> Path:
    chosen = getattr(config, "CACHE_DIR", "")
    return Path(chosen or AppDirs("numba", appauthor=False).user_cache_dir) / "dpcompare"


def _fetch(path: Path) -> bytes | None:
    """The code in a file, unless it is missing or damaged."""
    with suppress(OSError):
        data = path.read_bytes()
        if hashlib.sha256(data[_DIGEST_BYTES:]).digest() == data[:_DIGEST_BYTES]:
            return data[_DIGEST_BYTES:]
    return None


def _store(path: Path, code: bytes) -> None:
    """Keep the code if there is anywhere to write it, in place of the oldest if many are kept."""
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
            file.write(hashlib.sha256(code).digest() + code)
        os.replace(file.name, path)
        for old in sorted(path.parent.glob("*.o"), key=os.path.getmtime)[:-KEPT_FILES]:
            old.unlink()
