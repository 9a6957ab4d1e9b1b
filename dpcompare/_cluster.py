"""Reaching a Dask cluster, and waiting on it for no longer than it is there.

Dask is an optional extra, and is imported only here. Its own waits have no end once every worker is
lost, so tasks are awaited with `wait` and `result`.
"""

import logging
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

from ._errors import LimitError, ProblemError

# The longest waits: to connect, for a scheduler to have a worker, and for a busy one to answer.
CONNECT_SECONDS = 10
WORKER_SECONDS = 15
ANSWER_SECONDS = 60
# How often a wait checks on the cluster, and how long the first try to fetch a result may take.
CHECK_SECONDS = 0.5
FETCH_SECONDS = 10

_LOST = "the connection to the Dask scheduler is lost"


@contextmanager
def connect(scheduler: Any) -> Iterator[Any]:
    """A client with at least one worker, from an address. A client that is given stays open.

    Inside the block, Dask's errors for a lost scheduler or a fatal task become ours.
    """
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise ProblemError(
            "scheduler needs Dask, which is not installed: pip install 'dpcompare[dask]'"
        ) from None
    client = scheduler if isinstance(scheduler, Client) else _open(scheduler)
    # Dask logs a lost scheduler with tracebacks, and our error says so in one line.
    logger, quiet = logging.getLogger("distributed.client"), lambda record: not record.exc_info
    logger.addFilter(quiet)
    try:
        require_workers(client)
        yield client
    except KilledWorker:
        raise LimitError("each worker that took a task died, perhaps for lack of memory") from None
    except Exception as error:
        if client.status != "running" or isinstance(error, CancelledError):
            raise ProblemError(_LOST) from None
        raise
    finally:
        if client is not scheduler:
            client.close()
        logger.removeFilter(quiet)


def _open(address: Any) -> Any:
    from distributed import Client

    # Without an address, Client would start a cluster of its own, with a dashboard open to all.
    if not isinstance(address, str) or not address.strip():
        raise ProblemError(
            f"scheduler is {address!r}, but must be an address such as tcp://127.0.0.1:8786"
        )
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ProblemError(f"scheduler {address} cannot be reached: {error}") from None


def require_workers(client: Any) -> None:
    """Return once the scheduler has a worker. Raise if it is lost, or has none for too long."""
    give_up = time.monotonic() + WORKER_SECONDS
    while client.status == "running":
        try:
            if client.nthreads(callback_timeout=ANSWER_SECONDS):
                return
        except OSError:  # A timeout is one too.
            break
        if time.monotonic() > give_up:
            raise LimitError(
                f"the Dask scheduler has had no worker for {WORKER_SECONDS:g} s; "
                "start one with `dask worker`"
            )
        time.sleep(CHECK_SECONDS)
    raise ProblemError(_LOST)


def wait(future: Any) -> None:
    """Wait for a task, however long it takes on a live cluster, and raise its error if it fails."""
    while True:
        try:
            error = future.exception(timeout=CHECK_SECONDS)
        except TimeoutError:
            require_workers(future.client)
            continue
        if error is not None:
            raise error
        if future.cancelled():
            raise CancelledError
        return


def result(future: Any) -> Any:
    """The result of a task, with the same patience as `wait`."""
    seconds = FETCH_SECONDS
    while True:
        wait(future)
        with suppress(TimeoutError):
            return future.result(timeout=seconds)
        seconds *= 2  # The result was lost with its worker, or it is large.
