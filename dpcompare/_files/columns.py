"""Which columns of a CSV file hold the states, and which only label its rows."""

import re
from collections.abc import Sequence
from itertools import pairwise

from .._errors import ProblemError
from .cells import MISSING, NUMBER, STARTS_AS_NUMBER, Row, to_float
from .messages import counted, listed, quoted
from .text import plain

# Headings of columns that only label the rows. Those of the first kind are never data.
INDEX = re.compile(r"|index|unnamed:\d+|level0|time|timestamp|date|datetime")
_LABEL = re.compile(r"t|k|i|n|#|id|idx|no\.?|nr\.?|row|step|sample")
_UNIT = re.compile(r"\s[(\[/].*|[(\[][^\d].*")
_DATE_OR_TIME = re.compile(r"\d+[-/.]\d+[-/.]\d+.*|\d+:\d\d.*")


def heading_key(heading: str) -> str:
    """A heading without its unit, case and spacing: `Wheel speed (m/s)` gives `wheelspeed`."""
    return _spelling(_UNIT.sub("", plain(heading).strip()))


def _spelling(heading: str) -> str:
    return re.sub(r"[\s_'\"-]", "", plain(heading)).casefold()


def name_lists(names: Sequence[str], count: int) -> list[Sequence[str]]:
    """The ways in which a header may name the states, or the noise on them."""
    numbered = [
        [f"{letter}{first + axis}" for axis in range(count)] for letter in "wx" for first in (1, 0)
    ]
    forms = ("{}", "w {}", "noise {}", "{} noise", "residual {}", "{} residual") if names else ()
    return [*([form.format(name) for name in names] for form in forms), *numbered]


def counts_up(cells: Sequence[str]) -> bool:
    """Whether these are 0, 1, 2, ... or 1, 2, 3, ..."""
    return len(cells) > 1 and any(
        list(cells) == [str(first + offset) for offset in range(len(cells))] for first in (0, 1)
    )


def _rises(cells: Sequence[str]) -> bool:
    """Whether these are numbers that rise as times do."""
    if len(cells) < 3 or not all(map(NUMBER.fullmatch, cells)):
        return False
    return all(earlier < later for earlier, later in pairwise(map(to_float, cells)))


def _is_label(cell: str) -> bool:
    if _DATE_OR_TIME.fullmatch(cell) and not NUMBER.fullmatch(cell):
        return True
    return not (STARTS_AS_NUMBER.match(cell) or MISSING.fullmatch(cell))


def _match(headings: Sequence[str], names: Sequence[str], line: int) -> list[int | None]:
    """The column that each name heads: as written, or else apart from case, spacing and unit."""
    places: list[int | None] = [None] * len(names)
    if len(set(names)) < len(names):
        return places
    for form in (str, _spelling, heading_key):
        free: dict[str, list[int]] = {}
        for column in sorted(set(range(len(headings))) - set(places)):
            free.setdefault(form(headings[column]), []).append(column)
        for axis, name in enumerate(names):
            if places[axis] is None and name and (found := free.pop(form(name), None)):
                if len(found) > 1:
                    raise ProblemError(f"line {line} has {len(found)} columns named {quoted(name)}")
                places[axis] = found[0]
    return places


def choose_columns(
    header: Row | None, data: Sequence[Row], count: int, names: Sequence[str], by_name: bool
) -> list[int]:
    """The columns to read, in the order of the states."""
    width = len(data[0].cells)
    headings = header.cells[:width] if header else ["?"] * width
    line = header.line if header else data[0].line
    matches = [_match(headings, each, line) for each in name_lists(names, count)]
    places = max(matches[:1] if by_name else matches, key=lambda found: -found.count(None))
    named = [column for column in places if column is not None]
    if by_name and len(named) < count:
        found = f"line {line} has {listed(headings)}" if header else "the file has no header"
        raise ProblemError(f"no column is named {quoted(names[places.index(None)])}: {found}")

    kept = [c for c in range(width) if c in named or not INDEX.fullmatch(heading_key(headings[c]))]
    if len(kept) > count:
        labels = {
            column
            for column in set(kept) - set(named)
            if _LABEL.fullmatch(heading_key(headings[column]))
            or all(_is_label(row.cells[column]) for row in data)
        }
        kept = [column for column in kept if column not in labels]
    if len(kept) > count and kept[0] not in named:
        first = [row.cells[kept[0]] for row in data]
        if counts_up(first) or (len(named) == count and _rises(first)):
            kept = kept[1:]
    if len(named) == count and (by_name or len(kept) == count):
        return named
    if len(kept) != count:
        found = f" ({listed(headings[column] for column in kept)})" if header and kept else ""
        beside = " beside its index, times and labels" if len(kept) < width else ""
        advice = "; keep one column for each state" if len(kept) > count else ""
        if len(data) == count < len(kept):
            advice = "; it may need transposing, to one column for each state"
        raise ProblemError(
            f"line {line} has {counted(len(kept), 'column')}{found}{beside}, "
            f"but must have {count}{advice}"
        )
    for axis, column in enumerate(places):
        if column is not None and column != kept[axis]:
            raise ProblemError(
                f"line {line} has {quoted(headings[column])} out of its place, and does not name "
                "every state, so the order of the columns is unclear; name them all"
            )
    return kept
