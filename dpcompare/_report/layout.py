"""Tables, wrapped lines and numbers, as the readable report sets them."""

import textwrap

from .._messages import bound_text
from .._model.labels import one_line

WIDTH = 100
COORDINATES_SHOWN = 6
MISSING = "-"


def table(rows: list[list[str]], alignments: str) -> list[str]:
    """Aligned columns under a header, without those that hold nothing."""
    columns = [
        [f"{cell:{alignment}{max(map(len, column))}}" for cell in column]
        for alignment, column in zip(alignments, zip(*rows, strict=True), strict=True)
        if any(cell != MISSING for cell in column[1:])
    ]
    return ["  ".join(cells).rstrip() for cells in zip(*columns, strict=True)]


def wrap(text: str, indent: str = "") -> list[str]:
    """One remark, as lines that fit."""
    return textwrap.wrap(
        one_line(text), WIDTH, initial_indent=indent, subsequent_indent="  ", break_on_hyphens=False
    )


def inert(text: str) -> str:
    """`text` as one cell of a CSV file, which no spreadsheet will run as a formula."""
    text = one_line(text)
    return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text


def interval(lower: float, upper: float) -> str:
    """An interval, rounded outwards so that it stays true."""
    return f"{bound_text(lower, -1)} to {bound_text(upper, 1)}"


def figure(amount: float) -> str:
    """A size, to four digits."""
    return f"{amount:#.4g}".rstrip(".") if amount else "0"


def percent(share: float) -> str:
    """`45.2%`, or for a small share `0.031%`."""
    return f"{share:.1%}" if share >= 0.001 or not share else f"{100 * share:.2g}%"


def duration(seconds: float) -> str:
    """`8.1 ms`, or `2.50 s`."""
    return f"{1000 * seconds:.1f} ms" if seconds < 1 else f"{seconds:,.2f} s"


def state_text(coordinates: list[float]) -> str:
    """`(0.5, -0.2)`."""
    return f"({first_few([f'{value:.10g}' for value in coordinates])})"


def first_few(words: list[str]) -> str:
    """A list that may be long, cut short."""
    return ", ".join(words[:COORDINATES_SHOWN] + ["…"] * (len(words) > COORDINATES_SHOWN))
