"""The process that solves a sweep's cases on one machine.

It reads a job and then cases on standard input, and writes progress and outcomes on standard
output, each as a line of JSON. It ends with its input, so it never outlives the sweep.
"""

import json
import os
import queue
import signal
import sys
import threading
from dataclasses import asdict


def serve() -> None:
    """Solve cases until the input ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The sweep decides what Ctrl-C does.
    replies = os.fdopen(os.dup(1), "w")
    with open(os.devnull, "w") as nothing:  # So that no library can print among the replies.
        os.dup2(nothing.fileno(), 1)
    requests: queue.SimpleQueue[str] = queue.SimpleQueue()

    def listen() -> None:
        for line in sys.stdin:
            if line.endswith("\n"):
                requests.put(line)
        os._exit(0)

    def reply(message: object) -> None:
        try:
            print(json.dumps(message), file=replies, flush=True)
        except OSError:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()

    from .cases import Case, Job, solve_case

    job = Job(**json.loads(requests.get()))
    while True:
        reply(asdict(solve_case(job, Case.from_json(json.loads(requests.get())), reply)))


if __name__ == "__main__":
    serve()
