"""Kernels, which Numba compiles on first use, and a Ctrl-C that survives any compiling."""

import pickle
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, compiler, serialize
from numba.core.runtime import rtsys
from numba.extending import register_jitable

from . import cache

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the machine code on disk. It runs without Python's lock."""
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    if not numba.config.DISABLE_JIT:
        compiled._cache, compiled.compile = _Kept(function), uninterrupted()(compiled.compile)
    return cast(Function, compiled)


def inlined(function: Function) -> Function:
    """A piece of a kernel, which allocates no array. It belongs in the folder of its callers."""
    return cast(Function, register_jitable(forceinline=True, _nrt=False, **_OPTIONS)(function))


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold a Ctrl-C back until the end. LLVM calls back into Python, where it would be lost."""
    handler, held = signal.getsignal(signal.SIGINT), list[tuple[Any, ...]]()
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    signal.signal(signal.SIGINT, lambda *arguments: held.append(arguments))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if held:
            handler(*held[0])


class _Kept(caching.NullCache):  # type: ignore[misc]
    """A kernel's machine code, in our own files.

    Numba's cache fails for good on a damaged file, and sets up the whole compiler just to load one.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name, self._module = function.__name__, sys.modules[function.__module__]
        # They are read now, since a file may be edited while its old contents run.
        homes = {getattr(each, "__module__", None) for each in vars(self._module).values()}
        near = __package__, self._module.__package__
        used = sorted(home for home in homes if home and home.rpartition(".")[0] in near)
        modules: list[Any] = [self._module, *(sys.modules[home] for home in used)]
        self._sources = [each.__loader__.get_data(each.__file__) for each in modules]

    def load_overload(self, signature: Any, context: Any) -> Any:
        if (data := cache.fetch(self._path(signature))) is None:
            return None
        rtsys.initialize(context)
        return compiler.CompileResult._rebuild(context, *pickle.loads(data))

    def save_overload(self, signature: Any, result: Any) -> None:
        cache.store(self._path(signature), serialize.dumps(result._reduce()))

    def _path(self, signature: Any) -> Path:
        # Constants are compiled in, and some come from other files.
        constants = {name: value for name, value in vars(self._module).items() if name.isupper()}
        tools = sys.version, numba.__version__, numba.config.OPT, numba.config.BOUNDSCHECK
        source = self._sources, constants, self._name, str(signature)
        return cache.path_for((tools, source), ".kernel")
