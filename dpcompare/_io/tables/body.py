"""The rows of a text table as numbers, a block of lines at a time.

The careful reader defines the result and every error. NumPy's compiled one takes each block that
holds nothing of which the careful one would take note, and hands any other back.
"""

import re
import warnings
from collections.abc import Iterator

import numpy as np

from ..._arrays import Floats
from ..._errors import ProblemError
from ..._messages import plain, quoted
from .cells import Numbers, split, uncommented
from .layout import Layout, wrong_width

BLOCK_CHARACTERS = 2**16
_SUMMARY = re.compile(r"(?:(?:grand |sub)?totals?|sum|mean|average|std|stdev|median):?", re.I)
_LABEL_BYTES = 16  # enough to tell a summary


def read_body(text: str, layout: Layout, *, quickly: bool = True) -> Floats:
    """The numbers in the layout's columns."""
    numbers, blocks = Numbers(layout.delimiter), []
    for line, block in _blocks(text, layout.first_line):
        values = _read_quickly(block, layout, numbers.settled_mark) if quickly else None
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
            # Under a header, cells that are not read may be empty in some rows and not in others.
            row = split(line, layout.delimiter, keep_empty=True)
            if len(row) != layout.headings or len(row) < layout.width:
                raise ProblemError(wrong_width(number, split(line, layout.delimiter), layout.width))
        for column in labels:
            if _is_summary(row[column], column, layout):
                raise ProblemError(
                    f"line {number} is labelled {quoted(row[column])}, so it looks like a summary "
                    "and not like data; remove it, or start it with # to leave it out"
                )
        cells += map(row.__getitem__, layout.columns)
        places.append(number)
    return numbers.convert(cells, places, layout.columns)


def _is_summary(label: str, column: int, layout: Layout) -> bool:
    return bool(_SUMMARY.fullmatch(label)) or (
        not column and layout.is_indexed and label[:1].isalpha()
    )


def _read_quickly(block: str, layout: Layout, mark: str | None) -> Floats | None:
    """The block's numbers if it is plain, and has no decimal mark but `mark`. Otherwise None."""
    if mark is None or not block.isascii():
        return None
    # A mark that would be news to the careful reader is spoilt, so that no number can hold it.
    if mark != ".":
        block = block.replace(".", "!")
    if mark == ",":
        if layout.delimiter == ",":
            return None
        block = block.replace(",", ".")
    lines = block.removesuffix("\n").split("\n")
    is_quoted = '"' in block
    if is_quoted and (block.count('"') % 2 or ' "' in block or layout.delimiter in " \n"):
        return None
    count = max(layout.width, len(split(lines[0], layout.delimiter, keep_empty=True)))
    kinds = [(f"c{c}", "f8" if c in layout.columns else f"S{_LABEL_BYTES}") for c in range(count)]
    delimiter = {" ": None, "\n": "\0"}.get(layout.delimiter, layout.delimiter)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")  # It warns of a block with no rows.
            rows = np.loadtxt(
                lines, kinds, comments=None, delimiter=delimiter, quotechar='"', ndmin=1
            )
    except (ValueError, UserWarning):
        return None
    values = np.column_stack([rows[f"c{column}"] for column in layout.columns])
    if not np.isfinite(values).all() or (is_quoted and len(rows) != len(lines)):
        return None
    for column in set(range(count)) - set(layout.columns):
        labels = rows[f"c{column}"]
        starts = labels.astype("S1")
        worded = labels[(starts < b"+") | (starts > b"9") | (starts == b"/")]
        if column >= layout.width and (labels != b"").any():
            return None
        for label in (each.decode() for each in np.unique(worded) if column < layout.width):
            is_cut_off = not label.strip() and column == layout.width - 1
            is_comment = not column and label.strip().startswith(("#", "%", "/"))
            is_unseen = len(label) == _LABEL_BYTES and label[0].isspace()
            if is_cut_off or is_comment or is_unseen or _is_summary(label.strip(), column, layout):
                return None
    return values
