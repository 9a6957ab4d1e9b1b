"""A user's model as something that a kernel can call: compiled formulas, or a Python function.

Kernels are then compiled once for all models. A program works on an array with a row of items for
each of its arguments, and after those a row for each of its results, which it fills.
"""

import ctypes
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._arrays import Floats, Ints
from .._formula.graph import Formula, variables
from .compiler import Bindings, compiled_iteration

_CALLBACK = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 6)


class Program:
    """`handle` is for `packs.run_program`, while this object lives. It takes `rows` rows."""

    handle: Ints
    rows: int
    is_compiled = True

    def take_error(self) -> BaseException | None:
        """What went wrong since the last call. An error cannot pass through a kernel."""
        return None


def check(programs: Sequence[Program]) -> None:
    """Raise the first error of the programs, and leave none of them for a later call."""
    if errors := [error for each in programs if (error := each.take_error()) is not None]:
        raise errors[0]


class FormulaProgram(Program):
    """The `results`, in terms of the variables `arguments`."""

    def __init__(
        self,
        arguments: Sequence[Formula],
        results: Sequence[Formula],
        bindings: Bindings | None = None,
    ) -> None:
        leaves = (*arguments, *variables("result", len(results)))
        self._code = compiled_iteration(leaves, (*arguments, *results))
        self._arrays = self._code.arrays_for(bindings or {})
        places = [self._code.address, *(each.ctypes.data for each in self._arrays[:2])]
        self.handle, self.rows = np.array(places, np.int64), len(leaves)


class PythonProgram(Program):
    """`function` takes a row of `arguments` numbers for each item, and gives one of `results`."""

    is_compiled = False

    def __init__(self, function: Callable[[Floats], Floats], arguments: int, results: int) -> None:
        rows, errors = arguments + results, list[BaseException]()

        def call(_: int, __: int, address: int, items: int, *turns: int) -> None:
            try:
                memory: Any = (ctypes.c_double * (rows * items)).from_address(address)
                columns = np.frombuffer(memory).reshape(rows, items)
                if not errors:
                    columns[arguments:] = function(columns[:arguments].T.copy()).T
            except BaseException as error:
                errors.append(error)

        self._callback, self._errors, self.rows = _CALLBACK(call), errors, rows
        self.handle = np.array([ctypes.cast(self._callback, ctypes.c_void_p).value, 0, 0], np.int64)

    def take_error(self) -> BaseException | None:
        return self._errors.pop() if self._errors else None
