"""Reaching a Dask cluster. Dask is an optional extra, and is imported only here."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ._errors import LimitError, ProblemError

CONNECT_SECONDS = 10
WORKER_SECONDS = 15


@contextmanager
def connect(scheduler: Any) -> Iterator[Any]:
    """A client with at least one worker, from an address. A client that is given stays open."""
    try:
        from distributed import Client
    except ImportError:
        raise ProblemError(
            "scheduler needs Dask, which is not installed: pip install 'dpcompare[dask]'"
        ) from None
    if isinstance(scheduler, Client):
        yield _with_a_worker(scheduler)
        return
    # Without an address, Client would start a cluster of its own, with a dashboard open to all.
    if not isinstance(scheduler, str) or not scheduler.strip():
        raise ProblemError(
            f"scheduler is {scheduler!r}, but must be an address such as tcp://127.0.0.1:8786"
        )
    try:
        client = Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ProblemError(f"scheduler {scheduler} cannot be reached: {error}") from None
    try:
        yield _with_a_worker(client)
    finally:
        client.close()


def _with_a_worker(client: Any) -> Any:
    try:
        client.wait_for_workers(1, timeout=WORKER_SECONDS)
    except TimeoutError:
        raise LimitError(
            f"the scheduler had no worker within {WORKER_SECONDS} s; start one with `dask worker`"
        ) from None
    return client
