"""Tables of numbers with one column for each state: logged noise, or states to report on."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..._arrays import Floats, shape_text
from ..._errors import ProblemError
from ..._limits import MAX_DATA_BYTES, MAX_LINE_LENGTH, MAX_LINES, check_limit
from ..._messages import path_text, plain, within
from ..decoding import decode_text, read_bytes
from .binary import ARRAY_SUFFIXES, array_in, is_plain_text
from .body import read_body
from .columns import stated_columns
from .headings import Wanted
from .labview import is_labview, labview_text
from .layout import LONG_ROW, find_layout, find_rows, turned
from .workbook import is_workbook, workbook_text

# The layout is judged from the start of the file. Every later line is then held to it.
_HEAD_LINES = 1000
_HEAD_CHARACTERS = 2 * MAX_LINE_LENGTH


def read_table(
    path: str | os.PathLike[str],
    count: int,
    names: Sequence[str] = (),
    *,
    units: Sequence[str] = (),
    input_names: Sequence[str] = (),
    variable: str | None = None,
    columns: Sequence[str | int] | None = None,
    is_noise: bool = False,
) -> Floats:
    """The finite `(m, count)` array in a text table, a workbook or an array file, with m ≥ 1.

    A header is held to the states' `names` and `units`, and sets the order of the columns.
    `columns` chooses them instead, by heading or by number from 1. `variable` chooses among the
    arrays of a file, or the sheets of a workbook. A doubtful heading gives a `UserWarning`.
    """
    path = Path(path)
    names, units = (each if len(each) == count else () for each in (names, units))
    wanted = Wanted(path_text(path), count, names, units, input_names, columns or (), is_noise)
    if columns is not None and len(columns) != count:
        raise ProblemError(
            f"{wanted.option} has {len(columns)} entries, but the system has {count} states"
        )
    with within(wanted.source):
        data, delimiter = read_bytes(path, MAX_DATA_BYTES), None
        if path.suffix.lower() in ARRAY_SUFFIXES and (variable or not is_plain_text(path, data)):
            return _from_array(array_in(path, data, variable, "samples"), wanted)
        if is_workbook(data):
            text, delimiter = workbook_text(data, variable), "\t"
        elif variable is not None:
            raise ProblemError(f"a text table has no variables or sheets; use {wanted.option}")
        else:
            text = decode_text(data)
        del data
        _check_size(text)
        if is_labview(text):
            text, delimiter = labview_text(text)
        return _from_text(text, delimiter, wanted)


def _from_text(text: str, delimiter: str | None, wanted: Wanted) -> Floats:
    head, is_all = _head(text)
    delimiter, rows = find_rows(head, delimiter, wanted.count)
    if is_all and (text_turned := turned(rows, delimiter, wanted)):
        with within("with its rows taken as columns"):
            text, delimiter = text_turned, delimiter if delimiter in ";," else "\t"
            _, rows = find_rows(_head(text)[0], delimiter, wanted.count)
            return read_body(text, find_layout(rows, delimiter, wanted))
    return read_body(text, find_layout(rows, delimiter, wanted))


def _check_size(text: str) -> None:
    check_limit(text.count("\n"), MAX_LINES, "the file", "lines")
    for place in range(0, len(text), MAX_LINE_LENGTH):  # Any longer line covers one of these.
        start, stop = text.rfind("\n", 0, place) + 1, text.find("\n", place)
        length = (len(text) if stop < 0 else stop) - start
        if length > MAX_LINE_LENGTH:
            line = text.count("\n", 0, start) + 1
            check_limit(length, MAX_LINE_LENGTH, f"line {line}", "characters")


def _head(text: str) -> tuple[list[tuple[int, str]], bool]:
    """The first lines that are not empty, each with its number, and whether they are all."""
    head, size, number, place = [], 0, 1, 0
    for found in re.finditer(r"[^\n]+", text):
        line = plain(found[0])
        if line.strip(' \t,;|"'):
            number, place = number + text.count("\n", place, found.start()), found.start()
            head.append((number, line))
            size += len(line)
            if size > _HEAD_CHARACTERS or len(head) == _HEAD_LINES:
                return head, False
    if not head:
        raise ProblemError("the file is empty")
    return head, True


def _from_array(array: Floats, wanted: Wanted) -> Floats:
    if array.ndim == 3 and 1 in array.shape[:2]:  # Simulink stacks a signal's values along time.
        array = array.reshape(-1, array.shape[2]).T
    rows, width = array.shape if array.ndim == 2 else (0, 0)
    if wanted.columns:
        if any(isinstance(each, str) for each in wanted.columns):
            raise ProblemError("an array has no named columns; choose them by number, from 1")
        array = np.atleast_2d(array)
        if width >= LONG_ROW * rows > 0:
            array = array.T
        return as_rows(
            array[:, stated_columns(None, array.shape[1], 0, wanted)], wanted.count, "the array"
        )
    if rows == wanted.count != width and wanted.count > 1:
        if 1 < width < LONG_ROW:  # It may also be a few rows with columns to spare.
            wanted.warn(f"the array is {shape_text(array)}, and each row is taken as one signal")
        array = array.T
    return as_rows(array, wanted.count, "the array", f"; choose among them with {wanted.option}")


def as_rows(array: Floats, columns: int, field: str, if_wider: str = "") -> Floats:
    """`array` as finite rows. A flat list is one column if there is one state, or else one row."""
    if columns == 1 and array.ndim <= 2 and array.size in (1, *array.shape):
        array = array.reshape(-1, 1)
    elif array.shape == (columns,):
        array = array[None, :]
    if array.ndim != 2 or array.shape[1] != columns or array.size == 0:
        hint = if_wider if array.ndim == 2 and min(array.shape) > columns else ""
        hint = "; it may need transposing" if array.shape[:1] == (columns,) else hint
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
