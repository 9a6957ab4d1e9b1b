"""Progress on standard error, for runs that turn out to be long."""

import sys
import threading
from time import monotonic

from .console import tell

# Seconds before the first word, and between words: on a terminal, and in a log.
TERMINAL_TIMING = (1.5, 0.25)
LOG_TIMING = (4.0, 10.0)


class Progress:
    """A context in which calls of `progress(stage, share)` show, once the run has taken a while.

    A thread does the printing, so time is seen to pass while a kernel compiles. A terminal gets
    one line, rewritten and at last erased; a log gets a new line now and then.
    """

    def __init__(self) -> None:
        self._latest = ("starting", 0.0)
        self._finished = threading.Event()
        self._thread = threading.Thread(target=self._show, daemon=True)

    def __call__(self, stage: str, share: float) -> None:
        self._latest = (stage, share)

    def __enter__(self) -> "Progress":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._finished.set()
        self._thread.join()

    def _show(self) -> None:
        terminal = sys.stderr is not None and sys.stderr.isatty()
        pause, interval = TERMINAL_TIMING if terminal else LOG_TIMING
        start, width = monotonic(), 0
        while not self._finished.wait(pause):
            stage, share = self._latest
            done = f"{share:.0%}" if 0 < share < 1 else "working"
            line = f"{stage}: {done}, {monotonic() - start:.0f} s so far"
            pause, width = interval, max(width, len(line))
            tell(f"\r{line:{width}}" if terminal else f"{line}\n", end="")
        if terminal and width:
            tell(f"\r{'':{width + 2}}\r", end="")  # Two more for an echoed ^C.
