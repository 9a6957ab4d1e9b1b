"""Compiling an exported controller, and calling it on batches from Python."""

import ctypes
import os
import shlex
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

COMPILER = shlex.split(os.environ.get("CC", "cc"))
STRICT = ("-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror")

# Each takes a row for each state. With no modes, the controller's own memory is used.
LOOPS = """\
#include "controller.h"
#if CONTROLLER_FLOAT
#define double float
#endif
#ifndef CONTROLLER_OUTPUTS
#define CONTROLLER_OUTPUTS CONTROLLER_STATES
#endif
#define EACH for (long i = 0; i < count; i++)
#define X (x + i * CONTROLLER_OUTPUTS)
#define U (out + i * CONTROLLER_INPUTS)
#define BATCH(name) \\
    void name(long count, const double *x, int step, const int *modes, double slack, double *out)
#define USED (void)modes; (void)slack;

#ifdef CONTROLLER_MODES
BATCH(inputs) {
    USED EACH modes ? controller_input_in(modes[i], X, step, U) : controller_input(X, step, U);
}
BATCH(values) {
    USED EACH out[i] = modes ? controller_value_in(modes[i], X, step) : controller_value(X, step);
}
BATCH(filtered) {
    EACH modes ? controller_filter_in(modes[i], X, step, U, slack, U)
               : controller_filter(X, step, U, slack, U);
}
BATCH(next_modes) { USED EACH out[i] = controller_mode(modes[i], X, step); }
#else
BATCH(inputs) { USED EACH controller_input(X, step, U); }
#endif
#ifdef HAS_PLAN
BATCH(plans) { USED (void)step; EACH out[i] = controller_plan(X); }
#endif
#ifdef HAS_HOLD
BATCH(held) { USED (void)step; EACH controller_hold(X, U); }
#endif
"""


class CController:
    """The controller in `folder`, with the methods of a solution. It has `inputs` inputs."""

    def __init__(self, folder: Path, inputs: int, flags: Sequence[str] = ("-O2",)) -> None:
        (folder / "loops.c").write_text(LOOPS)
        header = (folder / "controller.h").read_text()
        has = [f"-DHAS_{name.upper()}" for name in ("plan", "hold") if f"_{name}(const" in header]
        files = ["controller.c", "controller_selftest.c", "loops.c", "-o", "controller.so", "-lm"]
        command = [*COMPILER, *STRICT, *flags, *has, "-shared", "-fPIC", *files]
        subprocess.run(command, cwd=folder, check=True)
        self._library, self._inputs = ctypes.CDLL(str(folder.resolve() / "controller.so")), inputs
        self._real = ctypes.c_float if "CONTROLLER_FLOAT 1" in header else ctypes.c_double

    def selftest(self) -> int:
        """`controller_selftest`."""
        return int(self._library.controller_selftest())

    def start(self, state: Any) -> None:
        """`controller_start`."""
        self._library.controller_start(np.array(state, self._real).ctypes)

    def hold(self, points: Any) -> Any:
        """`controller_hold`."""
        return self._call("held", points, 0, None, np.empty((len(points), self._inputs)))

    def policy(self, points: Any, step: int, modes: Any = None) -> Any:
        """`controller_input`."""
        return self._call("inputs", points, step, modes, np.empty((len(points), self._inputs)))

    def plan(self, starts: Any) -> Any:
        """`controller_plan`."""
        return self._call("plans", starts, 0, None, np.empty(len(starts))).astype(bool)

    def value(self, points: Any, step: int = 0, modes: Any = None) -> Any:
        """`controller_value`."""
        return self._call("values", points, step, modes, np.empty(len(points)))

    def filter(self, points: Any, wanted: Any, step: int, slack: float, modes: Any = None) -> Any:
        """`controller_filter`."""
        out = np.array(wanted, np.float64, order="C").reshape(len(points), self._inputs)
        return self._call("filtered", points, step, modes, out, slack)

    def mode(self, modes: Any, points: Any, step: int) -> Any:
        """`controller_mode`."""
        return self._call("next_modes", points, step, modes, np.empty(len(points))).astype(int)

    def _call(
        self, name: str, points: Any, step: int, modes: Any, out: Any, slack: float = 0.0
    ) -> Any:
        with np.errstate(all="ignore"):
            x, out = (np.ascontiguousarray(each, self._real) for each in (points, out))
        given = None if modes is None else np.array(np.broadcast_to(modes, len(x)), np.intc).ctypes
        count, real = ctypes.c_long(len(x)), self._real(slack)
        getattr(self._library, name)(count, x.ctypes, int(step), given, real, out.ctypes)
        return out.astype(np.float64)
