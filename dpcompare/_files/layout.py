"""Where the numbers are in a CSV file: below which titles and header, and in which columns.

A line or a column is left out only on evidence that it is no data. Where the evidence allows two
readings, the answer is an error.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from .._errors import ProblemError
from .cells import DELIMITERS, MISSING, NUMBER, find_delimiter, split, uncommented
from .messages import listed, quoted
from .text import plain

# Headings of columns that only label the rows. Those of the first kind are never data.
_INDEX = re.compile(r"|index|unnamed:\d+|level\d+|time|timestamp|date|datetime")
_LABEL = re.compile(r"t|k|i|n|#|id|idx|no\.?|nr\.?|row|step|sample")
_UNIT = re.compile(r"\s[(\[/].*|[(\[][^\d].*")
_STARTS_AS_NUMBER = re.compile(r"[-+(=']*[.,]?[0-9]")
_DATE_OR_TIME = re.compile(r"\d+[-/.]\d+[-/.]\d+.*|\d+:\d\d.*")
_WHOLE = re.compile(r"[-+]?[0-9]{1,18}")
# From this many rows of fractions on, a first row of `0,1,...` is taken as pandas' header.
_CONVINCING_ROWS = 20


class Row(NamedTuple):
    """A line that is not empty."""

    line: int
    cells: list[str]
    is_comment: bool


@dataclass(frozen=True)
class Layout:
    """The data starts at `first_line`, has `width` cells to a row, and lies in `columns`."""

    delimiter: str
    first_line: int
    width: int
    columns: list[int]


def find_layout(
    head: Sequence[tuple[int, str]], count: int, names: Sequence[str], by_name: bool
) -> Layout:
    """The layout of `count` columns, from a file's first lines, each with its number."""
    declared = re.fullmatch(r'"?sep=(.)"?', head[0][1].strip(" "), re.I)  # Excel's convention
    if declared and declared[1] in DELIMITERS:
        delimiter, head = declared[1], head[1:]
    else:
        delimiter = find_delimiter(text for _, text in head if uncommented(text) is None)
        if delimiter == ",":
            delimiter = _comma_or_decimal_mark(head, count)
    rows = _rows(head, delimiter)
    start = _first_data_row(rows)
    above, data = rows[:start], [row for row in rows[start:] if not row.is_comment]
    width = Counter(len(row.cells) for row in data).most_common(1)[0][0]
    header = _header(above, width, count, names)
    if header is None and _is_numbered_header(data):
        header, data = data[0], data[1:]
    _check_nothing_lost(above, header, width)
    full = [row for row in data if len(row.cells) == width] or data
    width = len(full[0].cells)
    return Layout(delimiter, data[0].line, width, _columns(header, full, count, names, by_name))


def _rows(head: Sequence[tuple[int, str]], delimiter: str) -> list[Row]:
    rows = []
    for line, text in head:
        comment = uncommented(text)
        # In `#,x,v` the mark is the heading of an index.
        is_heading = comment is not None and delimiter != " " and comment.startswith(delimiter)
        cells = split(text if comment is None or is_heading else comment, delimiter)
        if delimiter == " ":  # Keep a unit with its name: `x (m)  v (m/s)`.
            cells = [cell for cell in cells if not re.fullmatch(r"[(\[]\D.*[)\]]", cell)] or cells
        if cells:
            rows.append(Row(line, cells, comment is not None))
    return rows


def _comma_or_decimal_mark(head: Sequence[tuple[int, str]], count: int) -> str:
    """Tell `0,5` the number from `0,5` the two cells, in a file that has no other delimiter."""
    lines = [(line, text.strip()) for line, text in head if uncommented(text) is None]
    body = [(line, text) for line, text in lines if _STARTS_AS_NUMBER.match(text) and "," in text]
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
        if above or not _counts_up([text.split(",")[0] for _, text in body]):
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


def _numeric(row: Row) -> tuple[int, ...]:
    """The columns in which a row has a number, or a mark for a missing one."""
    return tuple(
        column
        for column, cell in enumerate(row.cells)
        if NUMBER.fullmatch(cell) or MISSING.fullmatch(cell)
    )


def _first_data_row(rows: Sequence[Row]) -> int:
    """The first row with numbers wherever most rows have them."""
    patterns = [() if row.is_comment else _numeric(row) for row in rows]
    counts = Counter(pattern for pattern in reversed(patterns) if pattern)
    if not counts:
        found = f"; line {rows[-1].line} has {listed(rows[-1].cells)}" if rows else ""
        raise ProblemError(f"the file has no rows of numbers{found}")
    usual = set(max(counts, key=lambda pattern: counts[pattern] * len(pattern)))
    return next(
        index
        for index, pattern in enumerate(patterns)
        if usual <= set(pattern) and not _is_pandas_header(rows[index].cells)
    )


def _is_pandas_header(cells: list[str]) -> bool:
    """Whether these are the headings of an index and of columns without names: `,0,1`."""
    numbered = [cell for cell in cells if _WHOLE.fullmatch(cell)]
    labels = cells[: len(cells) - len(numbered)]
    return (
        bool(labels and numbered)
        and numbered == [str(column) for column in range(len(numbered))]
        and all(_INDEX.fullmatch(_key(cell)) for cell in labels)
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
    if _counts_up([row.cells[0] for row in data]):
        return False
    if len(first.cells) > 1 and len(rest) >= _CONVINCING_ROWS and all(True not in k for k in kinds):
        return True
    raise ProblemError(
        f"line {first.line} has {listed(first.cells)}, which could be data or the header that "
        "pandas gives columns without names; put names above it or in its place"
    )


def _key(heading: str) -> str:
    """A heading without its unit, case and spacing: `Wheel speed (m/s)` gives `wheelspeed`."""
    return _spelling(_UNIT.sub("", plain(heading).strip()))


def _spelling(heading: str) -> str:
    return re.sub(r"[\s_'\"-]", "", plain(heading)).casefold()


def _name_lists(names: Sequence[str], count: int) -> list[Sequence[str]]:
    numbered = [[f"{letter}{axis + 1}" for axis in range(count)] for letter in "wx"]
    return [names, *numbered] if names else [*numbered]


def _header(above: Sequence[Row], width: int, count: int, names: Sequence[str]) -> Row | None:
    """The line that names the columns, among titles and lines of units."""
    known = {_key(name) for each in _name_lists(names, count) for name in each}
    candidates = []
    for row in above:
        cells = row.cells
        if len(cells) == width - 1 >= count and (len(cells) > 1 or _key(cells[0]) in known):
            cells = ["?", *cells]  # R gives its row names no heading.
        is_text = not any(NUMBER.fullmatch(cell) for cell in cells) and not all(
            not cell or _STARTS_AS_NUMBER.match(cell) or MISSING.fullmatch(cell) for cell in cells
        )
        if len(cells) >= width and (is_text or _is_pandas_header(cells)):
            keys = [_key(cell) for cell in cells]
            score = sum(key in known or bool(key and _INDEX.fullmatch(key)) for key in keys)
            if score or len(cells) == width:
                candidates.append((score, not row.is_comment, row._replace(cells=cells)))
    return max(candidates)[-1] if candidates else None


def _check_nothing_lost(above: Sequence[Row], header: Row | None, width: int) -> None:
    """Refuse to pass over a faulty first row of data as if it were a title."""
    for row in above:
        if row.is_comment or (header is not None and row.line <= header.line):
            continue
        like_data = [NUMBER.fullmatch(cell) is not None for cell in row.cells]
        if len(row.cells) == width:
            starts = [_STARTS_AS_NUMBER.match(cell) for cell in row.cells]
            is_suspect = any(like_data) or all(starts)
        else:
            pieces = re.split(r"[\s;,|]+", " ".join(row.cells).strip())
            is_suspect = like_data[0] or all(NUMBER.fullmatch(piece) for piece in pieces)
        if is_suspect:
            raise ProblemError(
                f"line {row.line} has {listed(row.cells)}, which is neither a header nor a full "
                "row of numbers; mend it, or start it with # to leave it out"
            )


def _counts_up(cells: Sequence[str]) -> bool:
    """Whether these are 0, 1, 2, ... or 1, 2, 3, ..."""
    return len(cells) > 1 and any(
        list(cells) == [str(first + offset) for offset in range(len(cells))] for first in (0, 1)
    )


def _is_label(cell: str) -> bool:
    if _DATE_OR_TIME.fullmatch(cell) and not NUMBER.fullmatch(cell):
        return True
    return not (_STARTS_AS_NUMBER.match(cell) or MISSING.fullmatch(cell))


def _match(headings: Sequence[str], names: Sequence[str], line: int) -> list[int | None]:
    """The column that each name heads: as written, or else apart from case, spacing and unit."""
    places: list[int | None] = [None] * len(names)
    if len(set(names)) < len(names):
        return places
    for form in (str, _spelling, _key):
        free: dict[str, list[int]] = {}
        for column in sorted(set(range(len(headings))) - set(places)):
            free.setdefault(form(headings[column]), []).append(column)
        for axis, name in enumerate(names):
            if places[axis] is None and name and (found := free.pop(form(name), None)):
                if len(found) > 1:
                    raise ProblemError(f"line {line} has {len(found)} columns named {quoted(name)}")
                places[axis] = found[0]
    return places


def _columns(
    header: Row | None, data: Sequence[Row], count: int, names: Sequence[str], by_name: bool
) -> list[int]:
    """The columns to read, in the order of the states."""
    width = len(data[0].cells)
    headings = header.cells[:width] if header else ["?"] * width
    line = header.line if header else data[0].line
    matches = [_match(headings, each, line) for each in _name_lists(names, count)]
    places = max(matches[:1] if by_name else matches, key=lambda found: -found.count(None))
    named = [column for column in places if column is not None]
    if by_name and len(named) < count:
        found = f"line {line} has {listed(headings)}" if header else "the file has no header"
        raise ProblemError(f"no column is named {quoted(names[places.index(None)])}: {found}")

    kept = [c for c in range(width) if c in named or not _INDEX.fullmatch(_key(headings[c]))]
    if len(kept) > count:
        labels = {
            column
            for column in set(kept) - set(named)
            if _LABEL.fullmatch(_key(headings[column]))
            or all(_is_label(row.cells[column]) for row in data)
        }
        kept = [column for column in kept if column not in labels]
    if len(kept) > count and kept[0] not in named and _counts_up([r.cells[kept[0]] for r in data]):
        kept = kept[1:]
    # With as many other columns again, a log of states could be taken for one of residuals.
    if len(named) == count and (by_name or len(kept) < 2 * count):
        return named
    if len(kept) != count:
        found = f" ({listed(headings[column] for column in kept)})" if header and kept else ""
        beside = " beside its index, times and labels" if len(kept) < width else ""
        advice = "; keep one column for each state" if len(kept) > count else ""
        if len(data) == count < len(kept):
            advice = "; it may need transposing, to one column for each state"
        raise ProblemError(
            f"line {line} has {len(kept)} columns{found}{beside}, but must have {count}{advice}"
        )
    for axis, column in enumerate(places):
        if column is not None and column != kept[axis]:
            raise ProblemError(
                f"line {line} has {quoted(headings[column])} out of its place, and does not name "
                "every state, so the order of the columns is unclear; name them all"
            )
    return kept
