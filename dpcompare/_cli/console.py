"""Output that survives any terminal, and every way for a command to end, without a traceback."""

import atexit
import codecs
import gc
import os
import sys
import unicodedata
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import TextIO

from .._errors import LimitError, NumericalError, ProblemError
from .._model.labels import one_line

DONE, CONTAINMENT_FAILS, BAD_INPUT, NUMERICAL_FAILURE = 0, 1, 2, 3
# What a shell reports for a command that SIGINT or SIGPIPE ends.
INTERRUPTED, PIPE_CLOSED = 130, 141
# New objects between two collections of garbage. Python's own number is a few hundred.
YOUNG_OBJECTS = 50_000
TRACEBACK_VARIABLE = "DPCOMPARE_TRACEBACK"

SPELLINGS = {"×": "x", "≥": ">=", "≤": "<=", "−": "-", "–": "-", "²": "^2", "°": "deg", "·": "*"}


def _spell(error: UnicodeError) -> tuple[str, int]:
    """Stand-ins for the characters that an encoding lacks: `>=` for ≥, `beta` for β."""
    assert isinstance(error, UnicodeEncodeError)
    spelt = ""
    for character in error.object[error.start : error.end]:
        name = unicodedata.name(character, "")
        if name.startswith("GREEK"):
            spelt += name.split()[-1].title() if "CAPITAL" in name else name.split()[-1].lower()
        else:
            bare = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
            spelt += SPELLINGS.get(character) or bare or "?"
    return spelt, error.end


codecs.register_error("dpcompare.spell", _spell)


def write(stream: TextIO | None, text: str) -> None:
    """Write and flush `text`, in the characters that the stream can take."""
    if stream is not None:
        encoding = getattr(stream, "encoding", None) or "utf-8"
        stream.write(text.encode(encoding, "dpcompare.spell").decode(encoding))
        stream.flush()


def say(text: str) -> None:
    """Print a result on standard output."""
    try:
        write(sys.stdout, text + "\n")
    except OSError:
        _discard(sys.stdout)
        raise


def tell(text: str, end: str = "\n") -> None:
    """Print a remark on standard error. If nobody is listening, the work goes on."""
    try:
        write(sys.stderr, text + end)
    except OSError:
        _discard(sys.stderr)


def _discard(stream: TextIO) -> None:
    """Point a broken stream at nothing, or Python fails again as it flushes it on exit."""
    with suppress(OSError, ValueError), open(os.devnull, "w") as nothing:
        os.dup2(nothing.fileno(), stream.fileno())


def spare_the_collector() -> None:
    """For a process that is the command's own: collect garbage less often, and not at the end.

    Numba's import leaves so many objects that sweeping them takes a fifth of a small run.
    """
    gc.set_threshold(YOUNG_OBJECTS)
    atexit.register(gc.freeze)


def guarded(program: str, command: Callable[[], int]) -> int:
    """Run `command` and return its exit status. Any error or warning becomes one line."""
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: tell(
                f"{program}: warning: {one_line(str(message))}"
            )
            return command()
    except SystemExit as stop:  # --help and --version
        return stop.code if isinstance(stop.code, int) else DONE
    except BrokenPipeError:
        return PIPE_CLOSED
    except (Exception, KeyboardInterrupt) as error:
        if os.environ.get(TRACEBACK_VARIABLE):
            raise
        status, message = explain(error)
        tell(f"{program}: {one_line(message)}")
        return status


def explain(error: BaseException) -> tuple[int, str]:
    """The exit status and the message for an error."""
    # Ctrl-C inside a compiled call can surface as the cause of a SystemError.
    if isinstance(error, KeyboardInterrupt) or isinstance(error.__cause__, KeyboardInterrupt):
        return INTERRUPTED, "interrupted"
    if isinstance(error, ProblemError | LimitError):
        return BAD_INPUT, f"error: {error}"
    if isinstance(error, NumericalError):
        return NUMERICAL_FAILURE, f"numerical failure: {error}"
    if isinstance(error, MemoryError):
        return BAD_INPUT, "error: out of memory; free some, or ask for a smaller computation"
    if isinstance(error, OSError):
        place = f"{error.filename}: " if error.filename else ""
        return BAD_INPUT, f"error: {place}{error.strerror or error}"
    # Python's own status would be 1, which a script would take for a verdict.
    return NUMERICAL_FAILURE, (
        f"internal error: {type(error).__name__}: {error} (set {TRACEBACK_VARIABLE}=1 to see where)"
    )
