"""Ctrl-C that works inside a long call into compiled code, or where a library swallows it."""

import os
import signal
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from .console import INTERRUPTED, tell

GRACE_SECONDS = 1.5


@contextmanager
def interruptible(program: str) -> Iterator[None]:
    """End the process if a Ctrl-C has not ended the work in time. Nothing is then cleaned up.

    Python raises `KeyboardInterrupt` only once a compiled call returns, and a finaliser or an
    import may drop it. But it writes the signal's number to the wake-up socket at once, where
    another thread can see it.
    """
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    noticed, ended = threading.Event(), threading.Event()
    listener, ringer = socket.socketpair()
    ringer.setblocking(False)

    def notice(*_: object) -> None:
        noticed.set()
        raise KeyboardInterrupt

    def watch() -> None:
        with listener:
            while numbers := listener.recv(64):
                if signal.SIGINT in numbers and not ended.wait(GRACE_SECONDS):
                    tell(f"\n{program}: interrupted")
                    os._exit(INTERRUPTED)

    threading.Thread(target=watch, daemon=True).start()
    earlier = signal.set_wakeup_fd(ringer.fileno())
    signal.signal(signal.SIGINT, notice)
    try:
        yield
    finally:
        ended.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)
        signal.set_wakeup_fd(earlier)
        ringer.close()
        if noticed.is_set():
            # If it passed through `exec`, Python would die of the signal, until the next `exec`.
            exec("")
            raise KeyboardInterrupt
