"""Tables that have a row for each state, where a column is usual."""

from collections.abc import Sequence

import numpy as np

from ..._arrays import Floats, shape_text
from .cells import Row, is_numeric, joined, rises
from .headings import Vocabulary, Wanted, pair_off
from .layout import first_data_row

# A row with this many numbers, among a few such rows, is a signal and not a state.
LONG_ROW = 20


def turned_text(rows: Sequence[Row], delimiter: str, wanted: Wanted) -> str:
    """The text of such a table with its rows as columns, or nothing if it is not one.

    That is one state written downward, or a log with a row for each signal. Each row may start
    with a label.
    """
    start, numeric = first_data_row(rows)
    data = [row.cells for row in rows[start:] if not row.is_comment]
    if not all(len(row) == len(data[0]) and all(map(is_numeric, row[1:])) for row in data):
        return ""
    words = [cell for row in rows[:start] for cell in row.cells]
    if any(each.states_in(word) for each in wanted.vocabularies for word in words):
        return ""  # The columns are headed by states.
    is_headed = any(len(row.cells) == len(data[0]) == wanted.count + 1 for row in rows[:start])
    if not is_headed and _are_named([row[0] for row in data], wanted):
        is_turned = True
    elif any(map(is_numeric, words)) or len(words) >= LONG_ROW:
        is_turned = False  # A damaged row, or the header of a wide table.
    elif wanted.columns:
        is_turned = _counts_rows(len(data), len(numeric), rises(data[0][1:]), wanted)
    elif len(numeric) == 1:
        is_turned = len(data) == wanted.count > 1
    else:  # A row for the time may come first.
        is_turned = len(numeric) >= LONG_ROW and len(data) - wanted.count in (0, 1)
    columns = zip(*data, strict=True) if is_turned else ()
    return "\n".join(joined(cells, delimiter) for cells in columns)


def turned_array(array: Floats, wanted: Wanted) -> Floats:
    """`array`, or its transpose if it is such a table."""
    if array.ndim == 3 and 1 in array.shape[:2]:  # Simulink stacks a signal's values along time.
        return array.reshape(-1, array.shape[2]).T
    if array.ndim != 2 or not array.size:
        return array
    rows, width = array.shape
    if wanted.columns:
        is_timed = bool((array[0, 1:] > array[0, :-1]).all())
        return array.T if _counts_rows(rows, width, is_timed, wanted) else array
    if rows != wanted.count or wanted.count in (1, width):
        return array
    if 1 < width < LONG_ROW:  # It may also be a few rows with columns to spare.
        wanted.warn(f"the array is {shape_text(array)}, and each row is taken as one signal")
    return np.transpose(array)


def _are_named(labels: Sequence[str], wanted: Wanted) -> bool:
    """Whether the rows' labels are the headings that the user chose, or else name each state."""
    if any(map(is_numeric, labels)):
        return False
    if chosen := {each for each in wanted.columns if isinstance(each, str)}:
        return chosen <= set(labels)
    # A case may well be called x1, so numbered names count only where they are the states' own.
    mentions = map(Vocabulary(wanted.labels).states_in, labels)
    return len(pair_off(dict(enumerate(mentions)))) == wanted.count


def _counts_rows(rows: int, width: int, is_timed: bool, wanted: Wanted) -> bool:
    """Whether the user's numbers are of rows. `is_timed` says that the first row rises."""
    if not all(isinstance(each, int) and each <= rows for each in wanted.columns):
        return False
    if width == 1 or rows >= width or width < LONG_ROW:
        return width == 1 < wanted.count
    is_turned = is_timed or width >= LONG_ROW * rows
    if not is_timed:
        counted = "rows" if is_turned else "columns"
        wanted.warn(f"the table is {rows}×{width}, and {wanted.option} is taken to count {counted}")
    return is_turned
