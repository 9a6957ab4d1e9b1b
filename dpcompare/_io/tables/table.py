"""Tables of numbers with one column for each state: logged noise, or states to report on."""

import os
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from ..._arrays import Floats, shape_text
from ..._errors import ProblemError
from ..._limits import MAX_DATA_BYTES, MAX_LINE_LENGTH, MAX_LINES, check_limit
from ..._messages import path_text, plain, quoted, within
from ..decoding import read_text
from .binary import ARRAY_SUFFIXES, read_array
from .cells import Numbers, split, uncommented
from .layout import Layout, find_layout, wrong_width

# The layout is judged from the start of the file. Every later line is then held to it.
_HEAD_LINES = 1000
_HEAD_CHARACTERS = 2 * MAX_LINE_LENGTH
_CELLS_AT_ONCE = 100_000
_SUMMARY = re.compile(r"(?:(?:grand |sub)?totals?|sum|mean|average|std|stdev|median):?", re.I)


def read_table(
    path: str | os.PathLike[str],
    columns: int,
    names: Sequence[str] = (),
    *,
    variable: str | None = None,
    by_name: bool = False,
) -> Floats:
    """The finite `(m, columns)` array in a CSV, .mat, .npz or .npy file, with m at least 1.

    A header that has all of `names` sets the order of the columns; `by_name` insists on one.
    `variable` chooses among the arrays of a .mat or .npz file.
    """
    path = Path(path)
    with within(path_text(path)):
        if path.suffix.lower() in ARRAY_SUFFIXES:
            if by_name:
                raise ProblemError("an array has no named columns; choose it by variable")
            return as_rows(read_array(path, variable, "samples"), columns, "the array")
        if variable is not None:
            raise ProblemError("a CSV file has no variables; choose its columns by name")
        text = plain(read_text(path, MAX_DATA_BYTES))
        check_limit(text.count("\n"), MAX_LINES, "the file", "lines")
        lines = text.split("\n")
        del text
        longest = max(lines, key=len)
        check_limit(len(longest), MAX_LINE_LENGTH, f"line {lines.index(longest) + 1}", "characters")
        head = list(islice(_head(lines), _HEAD_LINES))
        if not head:
            raise ProblemError("the file is empty")
        names = names if len(names) == columns else ()
        return _numbers(lines, find_layout(head, columns, names, by_name))


def as_rows(array: Floats, columns: int, field: str) -> Floats:
    """`array` as finite rows. A flat list is one column if there is one state, or else one row."""
    if columns == 1 and array.ndim <= 2 and array.size in (1, *array.shape):
        array = array.reshape(-1, 1)
    elif array.shape == (columns,):
        array = array[None, :]
    if array.ndim != 2 or array.shape[1] != columns or array.size == 0:
        hint = "; it may need transposing" if array.shape[:1] == (columns,) else ""
        raise ProblemError(
            f"{field} is {shape_text(array)}, but must have rows of {columns} numbers, "
            f"one for each state{hint}"
        )
    if not np.isfinite(array).all():
        row, column = np.argwhere(~np.isfinite(array))[0]
        raise ProblemError(
            f"{field} has {array[row, column]} in row {row + 1}, but must hold finite numbers"
        )
    return array


def _head(lines: Sequence[str]) -> Iterator[tuple[int, str]]:
    size = 0
    for number, line in enumerate(lines, start=1):
        if line.strip(' \t,;|"'):
            yield number, line
            size += len(line)
            if size > _HEAD_CHARACTERS:
                return


def _numbers(lines: Sequence[str], layout: Layout) -> Floats:
    numbers = Numbers(layout.delimiter)
    blocks = []
    cells: list[str] = []
    places: list[int] = []
    for number, row in _rows(lines, layout):
        if len(cells) >= _CELLS_AT_ONCE:
            blocks.append(numbers.convert(cells, places, layout.columns))
            cells, places = [], []
        cells += map(row.__getitem__, layout.columns)
        places.append(number)
    blocks.append(numbers.convert(cells, places, layout.columns))
    numbers.check_marks()
    return np.concatenate(blocks)


def _rows(lines: Sequence[str], layout: Layout) -> Iterator[tuple[int, list[str]]]:
    labels = sorted(set(range(layout.width)) - set(layout.columns))
    first = split(lines[layout.first_line - 1], layout.delimiter)
    is_indexed = first[0][:1].isdigit()
    for number, line in islice(enumerate(lines, start=1), layout.first_line - 1, None):
        cells = split(line, layout.delimiter)
        if not cells or (cells[0].startswith(("#", "%", "/")) and uncommented(line) is not None):
            continue
        if len(cells) != layout.width:
            raise ProblemError(wrong_width(number, cells, layout.width))
        for column in labels:
            label = cells[column]
            if _SUMMARY.fullmatch(label) or (column == 0 and is_indexed and label[:1].isalpha()):
                raise ProblemError(
                    f"line {number} is labelled {quoted(label)}, so it looks like a summary and "
                    "not like data; remove it, or start it with # to leave it out"
                )
        yield number, cells
