"""The process that solves a sweep's cases on one machine.

It reads a job and then cases on standard input, and writes progress and outcomes on standard
output, each as a line of JSON. Its argument is the sweep's process id, and it never outlives that.

Only the main thread reads the input. On Windows, a thread that waits on a pipe can block another
that loads a compiled library, such as NumPy.
"""

import json
import os
import signal
import sys
import threading
import time
from contextlib import suppress
from dataclasses import asdict

import psutil

WATCH_SECONDS = 0.25


def serve(sweep: int) -> None:
    """Solve cases until the input ends, or the process `sweep` does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The sweep decides what Ctrl-C does.
    replies = os.fdopen(os.dup(1), "w")
    with open(os.devnull, "w") as nothing:  # So that no library can print among the replies.
        os.dup2(nothing.fileno(), 1)

    def reply(message: object) -> None:
        try:
            print(json.dumps(message), file=replies, flush=True)
        except OSError:
            os._exit(0)

    threading.Thread(target=_end_with, args=(sweep,), daemon=True).start()

    from .cases import Case, Job, solve_case

    requests = (json.loads(line) for line in sys.stdin if line.endswith("\n"))
    if (settings := next(requests, None)) is not None:
        job = Job(**settings)
        for case in requests:
            reply(asdict(solve_case(job, Case.from_json(case), reply)))


def _end_with(pid: int) -> None:
    with suppress(psutil.NoSuchProcess):
        sweep = psutil.Process(pid)
        while sweep.is_running() and sweep.status() != psutil.STATUS_ZOMBIE:
            time.sleep(WATCH_SECONDS)
    os._exit(0)


if __name__ == "__main__":
    serve(int(sys.argv[1]))
