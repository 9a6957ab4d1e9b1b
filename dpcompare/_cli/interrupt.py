"""Ctrl-C that works inside a long call into compiled code, such as a convex hull."""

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
    """End the process if Python has not got round to a Ctrl-C in time. Nothing is then cleaned up.

    Python raises `KeyboardInterrupt` only once a compiled call returns, but it writes the signal's
    number to the wake-up socket at once, where another thread can see it.
    """
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    noticed = threading.Event()
    listener, ringer = socket.socketpair()
    ringer.setblocking(False)

    def notice(*_: object) -> None:
        noticed.set()
        raise KeyboardInterrupt

    def watch() -> None:
        with listener:
            while numbers := listener.recv(64):
                if signal.SIGINT in numbers and not noticed.wait(GRACE_SECONDS):
                    tell(f"\n{program}: interrupted")
                    os._exit(INTERRUPTED)

    threading.Thread(target=watch, daemon=True).start()
    earlier = signal.set_wakeup_fd(ringer.fileno())
    signal.signal(signal.SIGINT, notice)
    try:
        yield
    finally:
        noticed.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)
        signal.set_wakeup_fd(earlier)
        ringer.close()
