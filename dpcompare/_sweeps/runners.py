"""Running cases, on this machine or on a Dask cluster. Each case gets exactly one outcome."""

import json
import os
import queue
import subprocess
import sys
import threading
import time
import warnings
from collections.abc import Generator, Sequence
from contextlib import suppress
from dataclasses import asdict
from itertools import islice
from typing import Any, NamedTuple

from .._cli.console import NUMERICAL_FAILURE
from .._cluster import FETCH_SECONDS, require_workers
from .._errors import ProblemError
from .cases import Case, Job, Outcome, failure, solve_case

# The longest that a runner stays silent, in seconds.
HEARTBEAT = 0.25
# The most cases that the scheduler holds at once.
MAX_SUBMITTED = 4096

_KILLED = Outcome(
    NUMERICAL_FAILURE, error="each worker that took this case died, perhaps for lack of memory"
)


class Waiting(NamedTuple):
    """News between outcomes: what is under way, and the share of it that is done."""

    stage: str
    share: float = 0.0


Events = Generator[tuple[Case, Outcome] | Waiting, None, None]


def run_here(job: Job, cases: Sequence[Case]) -> Events:
    """One case at a time, each with all the machine's cores and memory.

    The work is done in another process, so that the sweep goes on if the system kills a case.
    """
    worker = None
    try:
        for case in cases:
            worker = worker or _Worker(job)
            worker.send(case)
            share = 0.0
            while not isinstance(reply := worker.receive(), Outcome):
                share = share if reply is None else reply
                yield Waiting(str(case), share)
            if worker.process.poll() is not None:
                worker.stop()
                worker = None
            yield case, reply
    finally:
        if worker is not None:
            worker.stop()


class _Worker:
    """Our end of the process in `worker.py`."""

    def __init__(self, job: Job) -> None:
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", f"{__package__}.worker", str(os.getpid())],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        )
        self._lines: queue.SimpleQueue[str] = queue.SimpleQueue()
        threading.Thread(target=self._listen, daemon=True).start()
        self.send(asdict(job))

    def _listen(self) -> None:
        assert self.process.stdout is not None
        with self.process.stdout as lines:
            for line in lines:
                self._lines.put(line)
        self._lines.put("")

    def send(self, message: object) -> None:
        with suppress(OSError):  # If the process has died, `receive` says so.
            print(json.dumps(message), file=self.process.stdin, flush=True)

    def receive(self) -> Outcome | float | None:
        """An outcome, the share of the case that is done, or None after a heartbeat of silence."""
        try:
            line = self._lines.get(timeout=HEARTBEAT)
        except queue.Empty:
            return None
        if not line.endswith("\n"):
            status = self.process.wait()
            how = f"signal {-status}" if status < 0 else f"exit status {status}"
            error = f"the solver's process ended with {how}, perhaps for lack of memory"
            return Outcome(NUMERICAL_FAILURE, error=error)
        with suppress(ValueError):  # Python's start-up hooks may print before the worker runs.
            reply = json.loads(line)
            return Outcome(**reply) if isinstance(reply, dict) else float(reply)
        return None

    def stop(self) -> None:
        self.process.kill()
        self.process.wait()
        assert self.process.stdin is not None
        with suppress(OSError):
            self.process.stdin.close()


def run_on_cluster(client: Any, job: Job, cases: Sequence[Case]) -> Events:
    """A task for each case. Dask runs again whatever a lost worker held.

    After a few deaths Dask gives up on every task that was sent to those workers, even the ones
    that only queued there. So each of those is tried again alone, before it takes the blame.
    """
    suspects = []
    for event in _run_together(client, job, cases):
        if not isinstance(event, Waiting) and event[1] is _KILLED and len(cases) > 1:
            suspects.append(event[0])
        else:
            yield event
    for case in suspects:
        yield from _run_together(client, job, [case])


def _run_together(client: Any, job: Job, cases: Sequence[Case]) -> Events:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        # As a task, not scattered: scattered data is gone once the workers that hold it are.
        shared = client.submit(Job, **asdict(job), pure=False)
    waiting = iter(cases)
    submitted: dict[Case, Any] = {}
    while True:
        for case in islice(waiting, MAX_SUBMITTED - len(submitted)):
            submitted[case] = client.submit(_solve_task, shared, json.dumps(case), pure=False)
        if not submitted:
            return
        require_workers(client)
        ready = [case for case, future in submitted.items() if future.done()]
        for case in ready:
            if (outcome := _fetch(client, submitted[case])) is not None:
                submitted.pop(case).release()
                yield case, outcome
        if not ready:
            yield Waiting(f"{len(submitted):,} on the cluster")
            time.sleep(HEARTBEAT)


def _solve_task(job: Job, case: str) -> Outcome:
    """The case comes as text, because Dask would take a tuple apart."""
    return solve_case(job, Case.from_json(json.loads(case)))


def _fetch(client: Any, future: Any) -> Outcome | None:
    """A task's outcome, or None if it was lost with its worker and is being computed again."""
    from distributed import KilledWorker

    try:
        outcome: Outcome = future.result(timeout=FETCH_SECONDS)
    except KilledWorker:
        return _KILLED
    except Exception as error:
        require_workers(client)
        if future.cancelled():
            raise ProblemError("the Dask scheduler has dropped the sweep's tasks") from None
        return failure(error) if future.status == "error" else None
    return outcome
