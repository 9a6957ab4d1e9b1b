"""Which columns of a table hold the states, and which only label its rows."""

import re
from collections.abc import Sequence

from ..._errors import ProblemError
from ..._messages import counted, listed, quoted
from .cells import MISSING, NUMBER, STARTS_AS_NUMBER, Row, is_numeric, rises
from .conflicts import check_order
from .headings import Wanted, by_pattern, heading_key, pair_off, spelling
from .meanings import quantities_in

# Headings of columns that only label the rows. Those of the first kind are never data.
INDEX = re.compile(
    r"|index|unnamed:\d+|level0|date|datetime|tout|xvalue|seconds"
    r"|(?:sim|elapsed)?(?:time|timestamp|zeit)(?:[mun]?s|sec|seconds)?|t(?:[mun]s|sec)|elapsed"
)
_TIME = re.compile(r"t(?:_s)?|[tT]\s*[(\[/]\s*(?:[mµun]?s|sec|min|h)\W*")
_COUNTER = re.compile(r"k|#|id|idx|no\.?|nr\.?|row|step|sample")
_LABEL = re.compile(rf"{_COUNTER.pattern}|t|i|n|(?:nano|n)?secs?|comment")
_DATE_OR_TIME = re.compile(r"\d+[-/.]\d+[-/.]\d+.*|\d+:\d\d.*")
_NOISE_WORD = re.compile(r"err|noise|resid|disturb|innov|^[ew](?:\d*$|_)", re.I)


def counts_up(cells: Sequence[str]) -> bool:
    """Whether these are 0, 1, 2, ... or 1, 2, 3, ..."""
    return len(cells) > 1 and any(
        list(cells) == [str(first + offset) for offset in range(len(cells))] for first in (0, 1)
    )


def is_label(cell: str) -> bool:
    """Whether a cell is a word, a date or a time of day."""
    if _DATE_OR_TIME.fullmatch(cell) and not NUMBER.fullmatch(cell):
        return True
    return not (STARTS_AS_NUMBER.match(cell) or MISSING.fullmatch(cell))


def is_index(heading: str, first: str, is_noise: bool) -> bool:
    """Whether a column holds times or row numbers, so that a word in it marks a summary.

    Cases may be called `45 deg` and `nominal`, or under a heading of their own, `1` and `nominal`.
    """
    key = heading_key(heading)
    if key and (INDEX.fullmatch(key) or _COUNTER.fullmatch(key) or _TIME.fullmatch(heading)):
        return first[:1].isdigit()
    is_stamp = NUMBER.fullmatch(first) or _DATE_OR_TIME.search(first)
    return first[:1].isdigit() and bool(is_stamp) and (is_noise or not key)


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


def _match_words(headings: Sequence[str], kept: Sequence[int], wanted: Wanted) -> list[int] | None:
    """Each state's column among those `kept`, if longer headings name them all beyond doubt."""
    for vocabulary in wanted.vocabularies:
        columns = pair_off({column: vocabulary.states_in(headings[column]) for column in kept})
        if len(columns) == wanted.count:
            return [columns[axis] for axis in range(wanted.count)]
    order = by_pattern([headings[column] for column in kept], wanted.names)
    return [kept[index] for index in order] if order else None


def stated_columns(
    headings: Sequence[str] | None, width: int, line: int, wanted: Wanted
) -> list[int]:
    """The columns that the user has chosen, by their headings or by their numbers from 1."""
    texts = [each for each in wanted.columns if isinstance(each, str)]
    places = dict(zip(texts, _match(headings or [], texts, line), strict=True))
    chosen = []
    for each in wanted.columns:
        column = places[each] if isinstance(each, str) else each - 1
        if column is None:
            found = f"line {line} has {listed(headings)}" if headings else "the file has no header"
            raise ProblemError(f"no column is named {quoted(each)}: {found}")
        if not 0 <= column < width or column in chosen:
            fault = "comes twice" if column in chosen else f"is not among the columns 1 to {width}"
            raise ProblemError(f"in {wanted.option}, {quoted(each)} {fault}")
        chosen.append(column)
    return chosen


def choose_columns(header: Row | None, data: Sequence[Row], wanted: Wanted) -> list[int]:
    """The columns to read, in the order of the states."""
    count, width = wanted.count, len(data[0].cells)
    headings = header.cells[:width] if header else ["?"] * width
    line = header.line if header else data[0].line
    if wanted.columns:
        return stated_columns(headings if header else None, width, line, wanted)
    matches = [_match(headings, each, line) for each in wanted.name_lists]
    places = min(matches, key=lambda found: found.count(None))
    named = [column for column in places if column is not None]
    kept = _data_columns(headings, data, named, wanted)
    if header and len(named) < count:
        named = _match_words(headings, kept, wanted) or named
    if len(named) == count and not _has_rivals(headings, named, kept, wanted):
        return named
    if len(kept) > count and kept[0] not in named:
        first = [row.cells[kept[0]] for row in data]
        is_time = "time" in quantities_in(headings[kept[0]]) and len(first) > 2 and rises(first)
        kept = kept[is_time or counts_up(first) :]
    if len(kept) != count:
        raise ProblemError(_wrong_count(header, data, kept, places, wanted))
    if len(named) == count:
        return named
    if header:
        axes = wanted.vocabularies[0].in_order(" ".join(header.cells))
        if len(header.cells) > width and axes != sorted(axes):  # Spaces part a heading's words too.
            raise ProblemError(
                f"line {line} names the states out of order, in {len(header.cells)} headings for "
                f"{counted(width, 'column')}, so the order of the columns is unclear; "
                f"{wanted.advice}"
            )
        check_order([headings[column] for column in kept], line, wanted)
    return kept


def _data_columns(
    headings: Sequence[str], data: Sequence[Row], named: Sequence[int], wanted: Wanted
) -> list[int]:
    """All but the columns of times and row numbers, and, if too many are left, of labels."""
    keys = [heading_key(heading) for heading in headings]
    cells = list(zip(*(row.cells for row in data), strict=True))

    def is_never_data(column: int) -> bool:
        heading, key = headings[column], keys[column]
        if heading == "t" and any(name[:1] in ("t", "T") for name in wanted.names):
            # It may be short for that state's name.
            return "time" not in keys and len(data) > 1 and rises(cells[column])
        is_counter = _COUNTER.fullmatch(key) and counts_up(cells[column])
        return bool(is_counter or INDEX.fullmatch(key) or _TIME.fullmatch(heading))

    kept = [column for column in range(len(keys)) if column in named or not is_never_data(column)]
    spare = set(kept) - set(named)
    worded = {column for column in spare if any(map(is_label, cells[column]))}
    worded -= {column for column in spare if any(map(is_numeric, cells[column]))}
    headed = {column for column in spare if _LABEL.fullmatch(keys[column])}
    whole = {column for column in headed if all(map(str.isdigit, cells[column]))}
    for labels in (set(), worded | whole, worded | headed):
        if len(kept) - len(labels) <= wanted.count:
            break
    return [column for column in kept if column not in labels]


def _has_rivals(
    headings: Sequence[str], named: Sequence[int], kept: Sequence[int], wanted: Wanted
) -> bool:
    """Whether the columns beyond the `named` ones could as well be what is wanted."""
    chosen = [heading_key(headings[column]) for column in named]
    others = [headings[column] for column in kept if column not in named]
    stems = {found[1] for key in chosen if (found := re.fullmatch(r"(\D+)\d+", key))}
    is_numbered = len(stems) == 1 and not set(chosen) <= set(map(heading_key, wanted.names))
    if is_numbered and any(
        re.sub(r"\d+$", "#", heading_key(h)) == f"{min(stems)}#" for h in others
    ):
        return True  # x3 beside x1 and x2: the table is of another system.
    if not wanted.is_noise or all(_NOISE_WORD.search(key) or key[:1] == "w" for key in chosen):
        return False
    # A log may hold the states themselves beside the noise on them.
    return any(
        _NOISE_WORD.search(heading)
        or heading_key(heading)[1:] in chosen
        or wanted.vocabularies[0].states_in(heading)
        for heading in others
    )


def _wrong_count(
    header: Row | None,
    data: Sequence[Row],
    kept: Sequence[int],
    places: Sequence[int | None],
    wanted: Wanted,
) -> str:
    found = f" ({listed(header.cells[column] for column in kept)})" if header and kept else ""
    beside = " beside its index, times and labels" if len(kept) < len(data[0].cells) else ""
    advice = ""
    if len(kept) > wanted.count:
        advice = f"; choose among them with {wanted.option}, by heading or by number from 1"
        if len(data) == wanted.count and not header:
            advice += ", or see if the table needs transposing"
    elif header and wanted.names:
        spoken = {a for c in kept for a in wanted.vocabularies[0].states_in(header.cells[c])}
        missing = [n for a, n in enumerate(wanted.names) if places[a] is None and a not in spoken]
        advice = f"; no column names {listed(missing)}" if missing else ""
    return (
        f"line {(header or data[0]).line} has {counted(len(kept), 'column')}{found}{beside}, "
        f"but must have {wanted.count}{advice}"
    )
