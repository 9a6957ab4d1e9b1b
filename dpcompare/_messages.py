"""The parts that error messages share, and users' text in plain characters."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import islice

from ._errors import LimitError, NumericalError, ProblemError

_LONGEST_QUOTE = 60
_LONGEST_LIST = 12
_LONGEST_PATH = 500
# What word processors and PDFs put in place of a minus and a space. Labels keep theirs.
_LOOKALIKES = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\ufe63\uff0d", "-")
    | dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000\u200b\u200e\u200f\ufeff", " ")
)


@contextmanager
def within(place: str) -> Iterator[None]:
    """Put `place`, a file or a field, in front of the message of any refusal."""
    try:
        yield
    except (ProblemError, LimitError) as error:
        raise type(error)(f"{place}: {error}") from None


def quoted(value: object) -> str:
    """What was found, short enough for a one-line message and free of control characters."""
    if isinstance(value, dict | list):
        return "a table" if isinstance(value, dict) else "a list"
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    if isinstance(value, int) and abs(value) > 10**_LONGEST_QUOTE:
        return "a huge number"
    text = repr(value[: 2 * _LONGEST_QUOTE] if isinstance(value, str) else value)
    return text if len(text) <= _LONGEST_QUOTE else f"{text[: _LONGEST_QUOTE - 3]}..."


def closest(word: str, known: Iterable[str]) -> str | None:
    """The known word that `word` is most likely a slip for, if any is near."""
    from difflib import get_close_matches

    spellings = {each.casefold(): each for each in known}
    near = get_close_matches(word[:_LONGEST_QUOTE].casefold(), spellings, n=1)
    return spellings[near[0]] if near else None


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a sentence about an unknown word: `; did you mean 'beta'?`, or a full stop."""
    near = closest(word, known)
    return f"; did you mean {near!r}?" if near else "."


def listed(words: Iterable[str]) -> str:
    """The first few of some words from a file, for a message."""
    shown = [quoted(word) for word in islice(words, _LONGEST_LIST + 1)]
    return ", ".join([*shown[:_LONGEST_LIST], "..."] if len(shown) > _LONGEST_LIST else shown)


def counted(count: int, noun: str) -> str:
    """`1 cell`, or `2 cells`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def path_text(path: object) -> str:
    """A path as messages give it: as typed, unless that would break the line."""
    text = str(path)
    return text if text.isprintable() and len(text) <= _LONGEST_PATH else quoted(text)


def plain(text: str) -> str:
    """`text` with an ASCII minus or space in place of each lookalike."""
    return text if text.isascii() else text.translate(_LOOKALIKES)


def size_in_words(dimension: int, measure: Callable[[], float | None]) -> str:
    """`has area 2.71`, for a repr. It is "" where the size would take long to find."""
    try:
        size = measure() if dimension <= 3 else None
    except (LimitError, NumericalError):
        return ""
    if size is None:
        return ""
    noun = ("length", "area", "volume")[dimension - 1]
    return "is unbounded" if size == math.inf else f"has {noun} {size:.4g}"
