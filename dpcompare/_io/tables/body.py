"""The rows of a text table as numbers, a block of lines at a time.

The careful reader defines the result and every error. In a long table, pandas' compiled one takes
each block that holds nothing of which the careful one would take note, and hands any other back.
"""

import io
import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._arrays import Floats
from ..._errors import ProblemError
from ..._messages import plain, quoted
from .cells import NUMBER, Numbers, is_numeric, split, uncommented
from .layout import Layout, wrong_width

BLOCK_CHARACTERS = 2**19
# A shorter table is read before pandas would have loaded.
LONG_TABLE_CHARACTERS = 2**21
_SUMMARY = re.compile(r"(?:(?:grand |sub)?totals?|sum|mean|average|std|stdev|median):?", re.I)
_LABEL_BYTES = 16  # enough to tell a summary


def read_body(text: str, layout: Layout) -> Floats:
    """The numbers in the layout's columns."""
    numbers, blocks = Numbers(layout.delimiter), []
    is_long = len(text) > LONG_TABLE_CHARACTERS
    for line, block in _blocks(text, layout.first_line):
        values = _read_quickly(block, layout, numbers.settled_mark) if is_long else None
        blocks.append(_read_carefully(block, line, layout, numbers) if values is None else values)
    numbers.check_marks()
    return np.concatenate(blocks)


def _blocks(text: str, line: int) -> Iterator[tuple[int, str]]:
    """Runs of whole lines from `line` on, each with the number of its first."""
    start = 0
    for _ in range(line - 1):
        start = text.index("\n", start) + 1
    while start < len(text):
        stop = text.find("\n", start + BLOCK_CHARACTERS) + 1 or len(text)
        yield line, plain(text[start:stop])
        start, line = stop, line + text.count("\n", start, stop)


def _read_carefully(block: str, first: int, layout: Layout, numbers: Numbers) -> Floats:
    labels = sorted(set(range(layout.width)) - set(layout.columns))
    cells: list[str] = []
    places: list[int] = []
    for number, line in enumerate(block.split("\n"), start=first):
        row = split(line, layout.delimiter)
        if not row or (row[0].startswith(("#", "%", "/")) and uncommented(line) is not None):
            continue
        if len(row) != layout.width:
            row = _uneven(line, number, layout)
        for column in labels:
            if _is_summary(row[column], column, layout):
                raise ProblemError(
                    f"line {number} is labelled {quoted(row[column])}, so it looks like a summary "
                    "and not like data; remove it, or start it with # to leave it out"
                )
        cells += map(row.__getitem__, layout.columns)
        places.append(number)
    return numbers.convert(cells, places, layout.columns)


def _uneven(line: str, number: int, layout: Layout) -> list[str]:
    """Under a header, the last columns may be empty in some rows, or be there for a remark."""
    row = split(line, layout.delimiter, keep_empty=True)
    is_remark = len(row) == layout.width + 1 and not is_numeric(row[-1])
    if layout.width <= len(row) <= layout.headings and (len(row) == layout.cells or is_remark):
        return row
    raise ProblemError(wrong_width(number, split(line, layout.delimiter), layout.width))


def _is_summary(label: str, column: int, layout: Layout) -> bool:
    return bool(_SUMMARY.fullmatch(label)) or (
        not column and layout.is_indexed and label[:1].isalpha()
    )


def _read_quickly(block: str, layout: Layout, mark: str | None) -> Floats | None:
    """The block's numbers if it is plain, and has no decimal mark but `mark`. Otherwise None."""
    if mark is None or not block.isascii():
        return None
    block = block.lstrip("\n") + "\n" * (not block.endswith("\n"))
    # A mark that would be news to the careful reader is spoilt, so that no number can hold it.
    if mark != ".":
        block = block.replace(".", "!")
    if mark == ",":
        if layout.delimiter == ",":
            return None
        block = block.replace(",", ".")
    is_quoted = '"' in block
    if is_quoted and (block.count('"') % 2 or ' "' in block or layout.delimiter in " \n"):
        return None
    # pandas would take a column of True and False for numbers.
    first = split(block[: block.find("\n")], layout.delimiter)
    if len(first) != layout.width or not all(NUMBER.fullmatch(first[c]) for c in layout.columns):
        return None
    frame = _parsed(block, layout)
    if frame is None or (is_quoted and len(frame) != block.count("\n")):
        return None
    values: Floats = np.column_stack([frame[column].to_numpy() for column in layout.columns])
    others = set(frame.columns) - set(layout.columns)
    is_plain = all(_are_plain(np.asarray(frame[c], f"S{_LABEL_BYTES}"), c, layout) for c in others)
    return values if is_plain and np.isfinite(values).all() else None


def _parsed(block: str, layout: Layout) -> Any:
    """The block as a frame of numbers and labels, or None if its rows are uneven or faulty."""
    import pandas as pd

    count = len(split(block[: block.find("\n")], layout.delimiter, keep_empty=True))
    # From 3.1 on, pandas always gives the nearest float.
    is_exact = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            frame = pd.read_csv(
                io.BytesIO(block.encode()),
                sep={" ": r"\s+", "\n": ";"}.get(layout.delimiter, layout.delimiter),
                header=None,
                dtype={
                    c: "f8" if c in layout.columns else f"S{_LABEL_BYTES}" for c in range(count)
                },
                na_filter=False,
                low_memory=False,
                **({} if is_exact else {"float_precision": "round_trip"}),
            )
    except (ValueError, TypeError, OverflowError):
        return None
    return frame if frame.shape[1] == count else None


def _are_plain(labels: Any, column: int, layout: Layout) -> bool:
    """Whether the careful reader would pass over all these cells of a column that is not read."""
    if column >= layout.width:
        return not (labels != b"").any()
    starts = labels.astype("S1")
    worded = labels[(starts < b"+") | (starts > b"9") | (starts == b"/")]
    for label in (each.decode() for each in set(worded.tolist())):
        is_cut_off = not label.strip() and column == layout.width - 1
        is_comment = not column and label.strip().startswith(("#", "%", "/"))
        is_unseen = len(label) == _LABEL_BYTES and label[0].isspace()
        if is_cut_off or is_comment or is_unseen or _is_summary(label.strip(), column, layout):
            return False
    return True
