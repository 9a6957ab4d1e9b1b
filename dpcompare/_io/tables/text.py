"""Tables that are text, or are first made text: workbooks and LabVIEW's files."""

import re
from typing import NamedTuple

from ..._arrays import Floats
from ..._errors import ProblemError
from ..._limits import MAX_LINE_LENGTH, MAX_LINES, check_limit
from ..._messages import plain, quoted, within
from ..decoding import decode_text
from .body import read_body
from .headings import Wanted
from .labview import is_labview, labview_text
from .layout import find_layout, find_rows, matrix_layout
from .turning import turned_text
from .workbook import is_workbook, workbook_text

# The layout is judged from the start of the file. Every later line is then held to it.
_HEAD_LINES = 1000
_HEAD_CHARACTERS = 2 * MAX_LINE_LENGTH
_FORMATS = "plain text, an .xlsx workbook, or arrays in a file named .mat, .npz or .npy"


class Text(NamedTuple):
    """Lines of cells, and what is between the cells if the format says so."""

    lines: str
    delimiter: str | None


def text_in(data: bytes, sheet: str | None, usual: str | None) -> Text:
    """The table in a file's bytes. In a workbook it is `sheet`, `usual`, or the only one."""
    if is_workbook(data):
        text = Text(workbook_text(data, sheet, usual), "\t")
    elif sheet is not None:
        raise ProblemError(
            f"the file is plain text, as in a CSV file or from save -ascii, so it has no "
            f"{quoted(sheet)} or any other variable; read it whole, or save it with save -v7"
        )
    else:
        text = Text(decode_text(data, _FORMATS), None)
    _check_size(text.lines)
    _check_octave(text.lines)
    return Text(*labview_text(text.lines)) if is_labview(text.lines) else text


def columns_in(text: Text, wanted: Wanted) -> Floats:
    """The wanted columns, in the order of the states."""
    head, is_all = _head(text.lines)
    delimiter, rows = find_rows(head, text.delimiter, wanted.count)
    between = delimiter if delimiter in ";," else "\t"
    if is_all and (turned := turned_text(rows, between, wanted)):
        with within("with its rows taken as columns"):
            _, rows = find_rows(_head(turned)[0], between, wanted.count)
            return read_body(turned, find_layout(rows, between, wanted))
    return read_body(text.lines, find_layout(rows, delimiter, wanted))


def matrix_in(text: Text, source: str) -> Floats:
    """All the numbers, as they stand."""
    delimiter, rows = find_rows(_head(text.lines)[0], text.delimiter, 0)
    return read_body(text.lines, matrix_layout(rows, delimiter, source))


def _check_octave(text: str) -> None:
    """Octave's text is a table only if it is one full matrix: all else is in comments."""
    if re.search(r"^# name: .*\n# type: ", text[:4096], re.M):
        kinds = re.findall(r"\n# type: (?:global |float )*(.*)", text)
        if kinds not in (["matrix"], ["scalar"]) or "\n# ndims: " in text:
            raise ProblemError(
                "the file is in Octave's own text format, and holds other than one plain matrix; "
                "save it again as a .mat file, with save -v7"
            )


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
