"""Numbers from a file of any format: a table with a column for each state, or a matrix."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..._arrays import Floats, shape_text
from ..._errors import ProblemError
from ..._limits import MAX_DATA_BYTES
from ..._messages import path_text, within
from ..decoding import code_page_blamed, read_bytes
from .binary import array_in, holds_arrays, variables_in
from .columns import stated_columns
from .headings import Wanted
from .text import columns_in, matrix_in, text_in
from .turning import turned_array
from .workbook import is_workbook, sheet_names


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
        data = read_bytes(path, MAX_DATA_BYTES)
        if holds_arrays(path, data):
            return _from_array(array_in(path, data, variable, "samples"), wanted)
        with code_page_blamed(data):
            return columns_in(text_in(data, variable, "samples"), wanted)


def read_array(path: Path, variable: str | None, usual: str | None = None) -> Floats:
    """The array or sheet `variable`; without a name, the one named `usual`, or the only one."""
    data = read_bytes(path, MAX_DATA_BYTES)
    if holds_arrays(path, data):
        return array_in(path, data, variable, usual)
    return matrix_in(text_in(data, variable, usual), path_text(path))


def variable_names(path: Path) -> list[str]:
    """The names of a file's variables and of their fields, or of its sheets."""
    data = read_bytes(path, MAX_DATA_BYTES)
    if holds_arrays(path, data):
        return list(variables_in(path, data))
    return sheet_names(data) if is_workbook(data) else []


def _from_array(array: Floats, wanted: Wanted) -> Floats:
    if any(isinstance(each, str) for each in wanted.columns):
        raise ProblemError("an array has no named columns; choose them by number, from 1")
    array = turned_array(array, wanted)
    if wanted.columns and array.ndim <= 2:
        array = (
            array.reshape(-1, 1) if array.ndim < 2 and wanted.count == 1 else np.atleast_2d(array)
        )
        array = array[:, stated_columns(None, array.shape[1], 0, wanted)]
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
