"""The words that reports and plots share. A user's own names stay plain text in all of them."""

import unicodedata
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .problem import Problem

LONGEST_LABEL = 60


def one_line(text: str) -> str:
    """`text` without line breaks, terminal escapes or other characters that do not print."""
    hidden = ("Cc", "Cf", "Cs")
    kept = (" " if unicodedata.category(each) in hidden else each for each in text)
    return " ".join("".join(kept).split())


def label(text: str) -> str:
    """A user's name for something, as one short line."""
    text = one_line(text)
    return text if len(text) <= LONGEST_LABEL else text[: LONGEST_LABEL - 1] + "…"


def state_names(problem: "Problem") -> list[str]:
    """The name of each state. One that has none is `x1`, `x2` and so on."""
    given = problem.state_names or [""] * problem.dimension
    return [name or f"x{axis + 1}" for axis, name in enumerate(given)]


def with_unit(name: str, unit: str) -> str:
    """`speed (m/s)`, or `speed` if it has no unit."""
    return f"{label(name)} ({label(unit)})" if unit else label(name)
