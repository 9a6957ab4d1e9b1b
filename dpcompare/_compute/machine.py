"""Running kernels on threads.

The kernels release the interpreter lock, and plain Python threads share out their work. Numba's
own thread pools are not used: depending on which one is installed, they abort the process when
two threads solve at once, or after a fork. No thread outlives the call that started it.
"""

import math
import os
import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numba
import numpy as np

from .._arrays import Floats, as_count
from .._errors import ProblemError
from .container import core_quotas

Progress = Callable[[float], None]

# Costs are rough nanoseconds. Below the first, starting a thread loses more than it gains. The
# second is the longest that Ctrl-C and the progress display should wait.
WORTH_A_THREAD = 400_000
LONGEST_CHUNK = 30_000_000
MAX_THREADS = 1024


@cache
def _core_quota() -> int:
    """A container's quota. It is read once, since that takes as long as a small solve."""
    return min(core_quotas(), default=MAX_THREADS)


@dataclass(frozen=True)
class Pool:
    """How many threads may work, and who hears of their progress."""

    threads: int = 1
    progress: Progress | None = None

    @classmethod
    def of(cls, threads: int | None, progress: Progress | None = None) -> "Pool":
        """A pool of `threads`, or by default of every core that this process may use."""
        if numba.config.DISABLE_JIT:
            raise ProblemError(
                "the grid methods need Numba's compiler, but NUMBA_DISABLE_JIT is set; unset it"
            )
        if threads is not None:
            return cls(min(as_count(threads, "threads"), MAX_THREADS), progress)
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return cls(min(cores or 1, _core_quota()), progress)

    def share(self, first: int, parts: int, count: int = 1) -> "Pool":
        """The pool for `count` of the job's equal parts, from the part `first`."""
        progress = self.progress
        if progress is None:
            return self
        return Pool(self.threads, lambda done: progress((first + done * count) / parts))

    @property
    def quiet(self) -> "Pool":
        """The pool for work that is too small a part of the job to report."""
        return self if self.progress is None else Pool(self.threads)

    def report(self, done: float) -> None:
        """Pass on the share of the work that is done."""
        if self.progress is not None:
            self.progress(done)

    def run(self, task: Callable[[int, int], object], count: int, cost: float) -> None:
        """Call `task(first, last)` on ranges that tile `range(count)`, at `cost` for each item.

        A task must give each item the same result in whatever range it comes.
        """
        total = count * cost
        if total < 2 * WORTH_A_THREAD:
            task(0, count)
        else:
            threads = min(self.threads, count, int(total // WORTH_A_THREAD))
            chunks = max(math.ceil(total / LONGEST_CHUNK), 1 if threads == 1 else 4 * threads)
            self._run_chunks(task, count, math.ceil(count / chunks), threads)
        self.report(1.0)

    def fill(self, array: Floats, value: Floats | float) -> Floats:
        """Broadcast `value` into the array. Touching fresh memory is slow, so threads share it."""
        if array.size < 2 * WORTH_A_THREAD:
            array[...] = value
            return array
        source = np.broadcast_to(value, array.shape)
        self.quiet.run(lambda i, j: np.copyto(array[i:j], source[i:j]), len(array), array[0].size)
        return array

    def _run_chunks(
        self, task: Callable[[int, int], object], count: int, length: int, threads: int
    ) -> None:
        starts, lock = iter(range(0, count, length)), threading.Lock()
        failures: list[BaseException] = []

        def work(pool: Pool) -> None:
            try:
                while not failures:
                    with lock:
                        first = next(starts, None)
                    if first is None:
                        return
                    pool.report(first / count)
                    task(first, min(first + length, count))
            except BaseException as error:
                failures.append(error)

        others = [threading.Thread(target=work, args=(self.quiet,)) for _ in range(threads - 1)]
        for thread in others:
            thread.start()
        work(self)
        for thread in others:
            thread.join()
        if failures:
            raise failures[0]
