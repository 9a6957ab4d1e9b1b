"""Which columns of a CSV file hold the states, and which only label its rows."""

import re
from collections.abc import Sequence
from itertools import pairwise

from ..._errors import ProblemError
from ..._messages import counted, listed, quoted
from .cells import MISSING, NUMBER, STARTS_AS_NUMBER, Row, to_float
from .headings import Vocabulary, by_pattern, heading_key, pair_off, spelling

# Headings of columns that only label the rows. Those of the first kind are never data.
INDEX = re.compile(r"|index|unnamed:\d+|level0|time|timestamp|date|datetime")
_LABEL = re.compile(r"t|k|i|n|#|id|idx|no\.?|nr\.?|row|step|sample")
_DATE_OR_TIME = re.compile(r"\d+[-/.]\d+[-/.]\d+.*|\d+:\d\d.*")


def _numbered(count: int) -> list[Sequence[str]]:
    return [
        [f"{letter}{first + axis}" for axis in range(count)] for letter in "wx" for first in (1, 0)
    ]


def name_lists(names: Sequence[str], count: int) -> list[Sequence[str]]:
    """The ways in which a header may name the states, or the noise on them."""
    forms = ("{}", "w {}", "noise {}", "{} noise", "residual {}", "{} residual") if names else ()
    return [*([form.format(name) for name in names] for form in forms), *_numbered(count)]


def vocabularies(names: Sequence[str], count: int) -> list[Vocabulary]:
    """The words by which a longer heading may name the states: their own names come first."""
    return [Vocabulary(each) for each in (names, *_numbered(count))]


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
    for form in (str, spelling, heading_key):
        free: dict[str, list[int]] = {}
        for column in sorted(set(range(len(headings))) - set(places)):
            free.setdefault(form(headings[column]), []).append(column)
        for axis, name in enumerate(names):
            if places[axis] is None and name and (found := free.pop(form(name), None)):
                if len(found) > 1:
                    raise ProblemError(f"line {line} has {len(found)} columns named {quoted(name)}")
                places[axis] = found[0]
    return places


def _match_words(
    headings: Sequence[str], kept: Sequence[int], exact: list[int | None], names: Sequence[str]
) -> list[int | None]:
    """The best match among the `kept` columns, given the `exact` one, if longer headings count."""
    matches = [exact]
    for vocabulary in vocabularies(names, len(exact)):
        columns = pair_off({column: vocabulary.states_in(headings[column]) for column in kept})
        matches.append([columns.get(axis) for axis in range(len(exact))])
    if order := by_pattern([headings[column] for column in kept], names):
        matches.append([kept[index] for index in order])
    return min(matches, key=lambda found: found.count(None))


def _check_order(
    header: Row, kept: Sequence[int], width: int, exact: list[int | None], names: Sequence[str]
) -> None:
    """Refuse to take the columns in their order where the header speaks against it."""
    unclear = "so the order of the columns is unclear; head each with one state's name"
    unclear += f" ({listed(names or _numbered(len(kept))[2])})"
    settled = {axis for axis, column in enumerate(exact) if column is not None}
    own, *numbered = vocabularies(names, len(kept))

    def strays(vocabulary: Vocabulary) -> list[int]:
        return [
            column
            for axis, column in enumerate(kept)
            if column not in exact and vocabulary.states_in(header.cells[column]) - settled - {axis}
        ]

    misplaced = [exact[axis] for axis in sorted(settled) if exact[axis] != kept[axis]] + strays(own)
    for from_one, from_zero in zip(numbered[::2], numbered[1::2], strict=True):
        has_zero = any(0 in from_zero.states_in(header.cells[column]) for column in kept)
        misplaced += strays(from_zero if has_zero else from_one)
    for column in misplaced:
        if column is not None:
            raise ProblemError(
                f"line {header.line} has {quoted(header.cells[column])} out of its place, and "
                f"does not name every state once, {unclear}"
            )
    if len(header.cells) > width:  # Spaces part the cells, and also the words of a heading.
        axes = own.in_order(" ".join(header.cells))
        if axes != sorted(axes):
            raise ProblemError(
                f"line {header.line} names the states out of order, in {len(header.cells)} "
                f"headings for {counted(width, 'column')}, {unclear}"
            )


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
    if header and len(named) < count <= len(kept) <= count + 1:
        named = [c for c in _match_words(headings, kept, places, names) if c is not None]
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
    if header:
        _check_order(header, kept, width, places, names)
    return kept
