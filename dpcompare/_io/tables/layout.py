"""Where the numbers are in a CSV file: below which titles and header, and in which columns.

A line or a column is left out only on evidence that it is no data. Where the evidence allows two
readings, the answer is an error.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from ..._errors import LimitError, ProblemError
from ..._limits import MAX_COLUMNS
from ..._messages import counted, listed, quoted
from .cells import (
    DELIMITERS,
    MISSING,
    NUMBER,
    STARTS_AS_NUMBER,
    Row,
    fault,
    find_delimiter,
    is_numeric,
    split,
    uncommented,
)
from .columns import INDEX, choose_columns, counts_up, is_index, is_label
from .conflicts import check_units
from .headings import Wanted, by_pattern, heading_key, warn
from .meanings import is_unit

_WHOLE = re.compile(r"[-+]?[0-9]{1,18}")
# From this many rows of fractions on, a first row of `0,1,...` is taken as pandas' header.
_CONVINCING_ROWS = 20
_ENOUGH_TO_JUDGE = 1000  # characters of a line


@dataclass(frozen=True)
class Layout:
    """The data starts at `first_line`, has `width` cells to a row, and lies in `columns`."""

    delimiter: str
    first_line: int
    width: int
    columns: list[int]
    cells: int
    """How many cells a row usually has, with the empty ones at its end."""
    headings: int
    """How many cells the header has."""
    is_indexed: bool
    """Whether the first column holds times or row numbers."""


def find_rows(
    head: Sequence[tuple[int, str]], delimiter: str | None, count: int
) -> tuple[str, list[Row]]:
    """The delimiter, unless it is known, and the cells of a file's first lines."""
    declared = re.fullmatch(r'"?sep=(.)"?', head[0][1].strip(" "), re.I)  # Excel's convention
    if declared and declared[1] in DELIMITERS:
        delimiter, head = declared[1], head[1:]
    elif delimiter is None:
        delimiter = find_delimiter(
            text[:_ENOUGH_TO_JUDGE] for _, text in head if uncommented(text) is None
        )
        if delimiter == ",":
            delimiter = _comma_or_decimal_mark(head, count)
    return delimiter, _rows(head, delimiter)


def find_layout(rows: Sequence[Row], delimiter: str, wanted: Wanted) -> Layout:
    """The layout of the wanted columns, from a file's first rows."""
    start, numeric = first_data_row(rows)
    above, data = list(rows[:start]), [row for row in rows[start:] if not row.is_comment]
    width = Counter(len(row.cells) for row in data).most_common(1)[0][0]
    header = _header(above, data, width, wanted)
    if header is None and _is_numbered_header(data):
        header, data = data[0], data[1:]
    full = [row for row in data if len(row.cells) == width]
    try:
        columns = choose_columns(header, full or data[:1], wanted)
    except ProblemError:
        _check_nothing_lost(above, header, width, numeric)
        raise
    # The first rows may lack a number that most have, in a column that is not read.
    while above and len(columns) < len(numeric) and _is_data(above[-1], header, columns):
        data.insert(0, above.pop())
    _check_nothing_lost(above, header, width, numeric)
    if header:
        units = _units_below(header, above, wanted) + [""] * width
        headings = [header.cells[column] for column in columns]
        check_units(headings, [units[column] for column in columns], header.line, wanted)
        if heading_key(header.cells[width - 1]) == "comment" and width - 1 not in columns:
            width -= 1  # LabVIEW leaves the cell out where there is no comment.
    cells = Counter(row.size for row in data).most_common(1)[0][0]
    named = len(header.cells) if header else 0
    is_indexed = is_index(header.cells[0] if header else "", data[0].cells[0], wanted.is_noise)
    return Layout(delimiter, data[0].line, width, columns, cells, named, is_indexed)


def matrix_layout(rows: Sequence[Row], delimiter: str, source: str) -> Layout:
    """The layout of a matrix: all the numbers, less an index that pandas has written."""
    start, numeric = first_data_row(rows)
    first, width = rows[start], len(rows[start].cells)
    _check_nothing_lost(
        [r for r in rows[:start] if not _is_pandas_header(r.cells)], None, width, numeric
    )
    above = [row.cells for row in rows[:start] if len(row.cells) == width and not row.is_comment]
    header = above[-1] if above else ["?"] * width
    columns = [c for c in sorted(numeric) if c or not INDEX.fullmatch(heading_key(header[0]))]
    if not columns or columns != list(range(columns[0], width)):
        raise ProblemError(
            f"line {first.line} has {listed(first.cells)}, but must be a matrix's row"
        )
    labels = [
        cell for cell in (*header[columns[0] :], *first.cells[: columns[0]]) if cell[:1].isalpha()
    ]
    if labels:
        warn(source, f"a matrix is read in its order, whatever its labels say ({listed(labels)})")
    return Layout(
        delimiter, first.line, width, columns, first.size, 0, is_index("", first.cells[0], False)
    )


def _is_data(row: Row, header: Row | None, columns: Sequence[int]) -> bool:
    if row.is_comment or header is None or row.line <= header.line:
        return False
    return all(column < len(row.cells) and is_numeric(row.cells[column]) for column in columns)


def _rows(head: Sequence[tuple[int, str]], delimiter: str) -> list[Row]:
    rows = []
    for line, text in head:
        comment = uncommented(text)
        # In `#,x,v` the mark is the heading of an index.
        is_heading = comment is not None and delimiter != " " and comment.startswith(delimiter)
        text = text if comment is None or is_heading else comment
        cells = split(text, delimiter)
        if len(cells) > MAX_COLUMNS:
            raise LimitError(
                f"line {line} has {len(cells):,} columns, past the limit of {MAX_COLUMNS:,}; "
                "it may need transposing, to one column for each state"
            )
        if delimiter == " ":  # Keep a unit with its name: `x (m)  v (m/s)`.
            cells = _with_units(cells)
        if cells:
            rows.append(Row(line, cells, comment is not None, len(split(text, delimiter, True))))
    return rows


def _with_units(cells: list[str]) -> list[str]:
    bracketed = [bool(re.fullmatch(r"[(\[]\D.*[)\]]", cell)) for cell in cells]
    if all(bracketed):
        return cells
    kept: list[str] = []
    for cell, unit in zip(cells, bracketed, strict=True):
        if not unit:
            kept.append(cell)
        elif kept and not is_numeric(kept[-1]):
            kept[-1] += f" {cell}"
    return kept


def _comma_or_decimal_mark(head: Sequence[tuple[int, str]], count: int) -> str:
    """Tell `0,5` the number from `0,5` the two cells, in a file that has no other delimiter."""
    lines = [(line, text.strip()) for line, text in head if uncommented(text) is None]
    body = [(line, text) for line, text in lines if STARTS_AS_NUMBER.match(text) and "," in text]
    if not body or any("." in text or '"' in text for _, text in body):
        return ","
    above = [text for line, text in lines if line < body[0][0] and not NUMBER.fullmatch(text)]
    # No program writes a whole number as 05.
    fractions = [(line, text) for line, text in body if re.search(r",0[0-9]", text)]
    has_two_headings = bool(above) and len(split(above[-1], ",")) > 1
    if count == 1 and all(NUMBER.fullmatch(text) for _, text in body):
        if fractions or any(text.startswith("-0,") for _, text in body):
            return "\n"
        if has_two_headings:
            return ","
        if above or not counts_up([text.split(",")[0] for _, text in body]):
            return "\n"
        fractions = body
    if fractions and not (
        has_two_headings and len(split(above[-1], ",")) == fractions[0][1].count(",") + 1
    ):
        line, text = fractions[0]
        raise ProblemError(
            f"line {line} is {quoted(text)}, where a comma could be a decimal mark or end a cell; "
            "use decimal points, or semicolons between columns"
        )
    return ","


def first_data_row(rows: Sequence[Row]) -> tuple[int, set[int]]:
    """The first row with numbers in the columns where most rows have them, and those columns."""
    patterns = [
        () if row.is_comment else tuple(c for c, cell in enumerate(row.cells) if is_numeric(cell))
        for row in rows
    ]
    counts = Counter(pattern for pattern in reversed(patterns) if pattern)
    if not counts:
        found = f"; line {rows[-1].line} has {listed(rows[-1].cells)}" if rows else ""
        raise ProblemError(f"the file has no rows of numbers{found}")
    usual = set(max(counts, key=lambda pattern: counts[pattern] * len(pattern)))
    start, *later = (index for index, pattern in enumerate(patterns) if usual <= set(pattern))
    # With no index below it, `,0,1` is data beside an empty column.
    if _is_pandas_header(rows[start].cells) and (not later or rows[later[0]].cells[0]):
        if not later:
            raise ProblemError(f"the file has no rows of numbers below line {rows[start].line}")
        start = later[0]
    return start, usual


def _is_pandas_header(cells: list[str]) -> bool:
    """Whether these are the headings of an index and of columns without names: `,0,1`."""
    numbered = [cell for cell in cells if _WHOLE.fullmatch(cell)]
    labels = cells[: len(cells) - len(numbered)]
    return (
        bool(labels and numbered)
        and numbered == [str(column) for column in range(len(numbered))]
        and all(INDEX.fullmatch(heading_key(cell)) for cell in labels)
    )


def _is_numbered_header(data: Sequence[Row]) -> bool:
    """Whether the first row is the `0,1` that pandas writes above columns without names."""
    first, rest = data[0], data[1:]
    if not rest or first.cells != [str(column) for column in range(len(first.cells))]:
        return False
    kinds = [
        {_WHOLE.fullmatch(cell) is not None for cell in column}
        for column in zip(*(row.cells for row in rest), strict=False)
    ]
    if any(len(kind) == 2 for kind in kinds):  # pandas never writes both 1 and 0.5 in a column.
        return False
    if counts_up([row.cells[0] for row in data]):
        return False
    if len(first.cells) > 1 and len(rest) >= _CONVINCING_ROWS and all(True not in k for k in kinds):
        return True
    raise ProblemError(
        f"line {first.line} has {listed(first.cells)}, which could be data or the header that "
        "pandas gives columns without names; put names above it or in its place"
    )


def _header(above: Sequence[Row], data: Sequence[Row], width: int, wanted: Wanted) -> Row | None:
    """The line that names the columns, among titles and lines of units."""
    count, names, spoken = wanted.count, wanted.names, wanted.vocabularies
    stated = [each for each in wanted.columns if isinstance(each, str)]
    known = {heading_key(name) for each in (stated, *wanted.name_lists) for name in each}
    # R gives its row names no heading. They are words, or the numbers of the rows.
    firsts = [row.cells[0] for row in data]
    is_counted = counts_up(firsts) or firsts in (["0"], ["1"])
    may_be_names = all(cell.isdigit() or is_label(cell) for cell in firsts)
    candidates = []
    for row in above:
        cells = row.cells
        if row.is_comment and cells[0].endswith(":") and len(cells) == width:  # `# rows: 3`
            continue
        is_known = any(heading_key(cell) in known for cell in cells)
        if len(cells) == width - 1 >= count and (is_known or (may_be_names and len(cells) > 1)):
            cells = ["" if is_counted else "?", *cells]
        is_text = not any(NUMBER.fullmatch(cell) for cell in cells) and not all(
            not cell or STARTS_AS_NUMBER.match(cell) or MISSING.fullmatch(cell) for cell in cells
        )
        if len(cells) >= width and (is_text or _is_pandas_header(cells)):
            keys = [heading_key(cell) for cell in cells]
            exact = sum(key in known or bool(key and INDEX.fullmatch(key)) for key in keys)
            states = max(len(set().union(*map(each.states_in, cells))) for each in spoken)
            naming = sum(any(each.states_in(cell) for each in spoken) for cell in cells)
            named = count if by_pattern(cells, names) else min(states, naming)
            if exact or named == count or len(cells) == width:
                form = len(row.cells) >= width, not row.is_comment, not _are_units(cells)
                rank = named == count, exact, named, form
                candidates.append((rank, row._replace(cells=cells)))
    return max(candidates)[-1] if candidates else None


def _are_units(cells: Sequence[str]) -> bool:
    """Whether these are units beyond doubt. `s`, `w` and `V2` could as well be headings."""
    return any(is_unit(cell) and not re.fullmatch(r".\d?", cell) for cell in cells)


def _units_below(header: Row, above: Sequence[Row], wanted: Wanted) -> list[str]:
    """The row of units between the header and the data, if there is one."""
    is_sure = any(map(wanted.vocabularies[0].states_in, header.cells))
    for row in above:
        is_units = _are_units(row.cells) or (is_sure and all(map(is_unit, row.cells)))
        if is_units and row.line > header.line and len(row.cells) <= len(header.cells):
            return row.cells
    return []


def _check_nothing_lost(
    above: Sequence[Row], header: Row | None, width: int, numeric: set[int]
) -> None:
    """Refuse to pass over a faulty first row of data as if it were a title."""
    for row in above:
        if row.is_comment or (header is not None and row.line <= header.line):
            continue
        advice = "mend the line, or start it with # to leave it out"
        if len(row.cells) == width:
            cells = row.cells
            is_data = any(map(is_numeric, cells)) or all(map(STARTS_AS_NUMBER.match, cells))
            faulty = [c for c in sorted(numeric) if c < width and not is_numeric(cells[c])]
            if is_data and faulty:
                raise ProblemError(f"{fault(cells[faulty[0]], row.line, faulty[0])}; {advice}")
        else:
            pieces = re.split(r"[\s;,|]+", " ".join(row.cells).strip())
            if is_numeric(row.cells[0]) or all(map(is_numeric, pieces)):
                raise ProblemError(f"{wrong_width(row.line, row.cells, width)}; {advice}")


def wrong_width(line: int, cells: Sequence[str], width: int) -> str:
    """The message for a row with too few cells, or too many."""
    found = f"{counted(len(cells), 'cell')} ({listed(cells)})"
    return f"line {line} has {found}, but most rows have {width}"
