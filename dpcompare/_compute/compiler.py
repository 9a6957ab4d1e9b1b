"""Compiling formulas for this machine's processor, keeping the result, and calling it."""

import ctypes
import os
from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from typing import Any

import llvmlite.binding as llvm
import numpy as np
from numba.core.compiler_lock import global_compiler_lock

from .._arrays import Choices, Floats
from .._formula.graph import Formula
from . import cache
from .codegen import FUNCTION_NAME, Code, Tournament, iteration_code, search_code
from .instructions import LANES, LIBRARY
from .jit import uninterrupted

# For each family of variables: its numbers, or its tables.
Bindings = Mapping[str, Any]

# Tables of these families hold float32.
SINGLE = frozenset({"scores"})
KEPT_SEARCHES = 64
# A system that varies with time has an iteration for each step.
KEPT_ITERATIONS = 256


def compile_cost(operations: int) -> float:
    """About how many nanoseconds it takes to compile a search whose formulas have so many nodes."""
    return 2e7 + 2.5e5 * operations


class _MachineCode:
    """A function of some arrays and three counts. It releases the interpreter lock as it runs."""

    def __init__(self, write: Callable[[], Code], arrays: int) -> None:
        # Numba shares LLVM with us, and LLVM takes one caller at a time.
        with uninterrupted(), global_compiler_lock:
            text, self._numbers, self._tables = write()
            self._engine = _engine_for(text)
            kinds = [ctypes.c_void_p] * (2 + arrays) + [ctypes.c_int64] * 3
            self.address: int = self._engine.get_function_address(FUNCTION_NAME)
            self._function = ctypes.CFUNCTYPE(None, *kinds)(self.address)

    def arrays_for(self, bindings: Bindings) -> list[Any]:
        """The function's first two arguments, and then the tables to which the second points."""

        def bound(node: Formula) -> Any:
            is_constant = node.operation == "constant"
            return node.value if is_constant else bindings[node.value[0]][node.value[1]]

        tables = [
            np.ascontiguousarray(bound(node), np.float32 if node.value[0] in SINGLE else np.float64)
            for node in self._tables
        ]
        numbers = np.array([bound(node) for node in self._numbers], dtype=np.float64)
        addresses = np.array([table.ctypes.data for table in tables], dtype=np.uintp)
        return [numbers, addresses, *tables]

    def _bound(self, bindings: Bindings, *given: Any) -> Callable[[int, int, int], None]:
        """The function of the counts, with its numbers, its tables and the `given` arrays."""
        arrays = self.arrays_for(bindings)  # The function keeps them all alive.

        def run(count: int, first: int, last: int) -> None:
            if count and first < last:
                passed = [*arrays[:2], *given]
                self._function(*(array.ctypes.data for array in passed), count, first, last)

        return run


class CompiledSearch(_MachineCode):
    """The machine code of `codegen.search_code`."""

    def __init__(self, rank: Formula, result: Formula, own: Tournament | None = None) -> None:
        super().__init__(partial(search_code, rank, result, SINGLE, own), arrays=2)

    def task(
        self, bindings: Bindings, choices: int, values: Floats, best: Choices
    ) -> Callable[[int, int], None]:
        """A function that fills `values` and `best` for the items from `first` to `last`."""
        return partial(self._bound(bindings, values, best), choices)


class CompiledIteration(_MachineCode):
    """The machine code of `codegen.iteration_code`."""

    def __init__(self, leaves: tuple[Formula, ...], following: tuple[Formula, ...]) -> None:
        super().__init__(partial(iteration_code, leaves, following), arrays=1)

    def after(self, bindings: Bindings, values: Floats, first: int, last: int) -> Floats:
        """The `values`, a row for each leaf, after the turns from `first` to `last`."""
        count = values.shape[1]
        filled = np.empty((len(values), count + -count % LANES))
        filled[:, :count], filled[:, count:] = values, values[:, -1:]
        self._bound(bindings, filled)(filled.shape[1], first, last)
        return filled[:, :count]


compiled_search = lru_cache(maxsize=KEPT_SEARCHES)(CompiledSearch)
compiled_iteration = lru_cache(maxsize=KEPT_ITERATIONS)(CompiledIteration)


@lru_cache(maxsize=KEPT_SEARCHES)
def _engine_for(text: str) -> Any:
    """An engine that holds the machine code of `text`, from the disk if it has been there."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    library = ctypes.cdll.ucrtbase if os.name == "nt" else ctypes.CDLL(None)
    for name in ("memcpy", "floor", "ceil", *LIBRARY.values()):
        llvm.add_symbol(name, ctypes.cast(getattr(library, name), ctypes.c_void_p).value)
    target = llvm.Target.from_triple(llvm.get_process_triple())
    machine = target.create_target_machine(*cache.processor(), opt=2, jit=True)
    path = cache.path_for(text, ".o")
    if (code := cache.fetch(path)) is None:
        code = machine.emit_object(llvm.parse_assembly(text))
        cache.store(path, code)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine
