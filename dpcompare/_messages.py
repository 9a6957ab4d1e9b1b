"""The parts that error messages share, and users' text in plain characters."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import islice

from ._errors import LimitError, NumericalError, ProblemError

_LONGEST_QUOTE = 60
_LONGEST_LIST = 12
_LONGEST_PATH = 500
# Four decimals say too little of a risk under this.
SMALL_RISK = 1e-3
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


def risk_text(risk: float) -> str:
    """`0.0250`, or `3.7e-8` for a small one."""
    if not 0 < risk < SMALL_RISK:
        return f"{risk:.4f}" if risk else "0"
    return f"{risk:.1e}".replace("e-0", "e-")


def probability_text(probability: float, risk: float | None = None) -> str:
    """`0.9750`, or `1 − 3.7e-8` near 1. `risk` is what it lacks of 1, if that is known better."""
    if risk is None and 0 < 1 - probability < 1e-15:
        return "over 1 − 1e-15"  # What it lacks is lost in rounding.
    risk = 1 - probability if risk is None else risk
    return f"1 − {risk_text(risk)}" if 0 < risk < SMALL_RISK else f"{probability:.4f}"


def bound_text(probability: float, side: int) -> str:
    """A bound on one, rounded down for the `side` −1 and up for 1, so that it stays true."""
    outward, risk = math.ceil if side > 0 else math.floor, 1 - probability
    if not 0 < risk < SMALL_RISK:
        return f"{outward(probability * 1e4) / 1e4:.4f}"
    unit = 10.0 ** (math.floor(math.log10(risk)) - 1)
    risk = -outward(-risk / unit) * unit
    return probability_text(1 - risk, risk)


def beta_text(beta: float) -> str:
    """`0.995`, or `1 − 2.5e-9` where the nines would be hard to count."""
    if not 0 < 1 - beta < SMALL_RISK / 20:
        return f"{beta:.10g}"
    texts = (f"{1 - beta:.{digits}e}" for digits in range(17))
    risk = next(text for text in texts if abs(1 - float(text) - beta) < 2e-16)
    return f"1 − {risk.replace('e-0', 'e-')}"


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
