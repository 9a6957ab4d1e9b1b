"""A sheet of an Excel workbook, as a table of text whose lines are the sheet's rows.

Only stored values are read. No formula, macro or link to another file is followed.
"""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

from ..._errors import ProblemError
from ..._limits import MAX_COLUMNS, MAX_DATA_BYTES, MAX_LINES, MAX_NUMBERS, check_limit
from ..._messages import listed, quoted, suggestion
from ..decoding import damage_refused
from .cells import is_numeric, joined

_BOOK = "xl/workbook.xml"
_ROWS_TO_JUDGE = 1000
# A Strict Open XML workbook has the same parts under namespaces that openpyxl does not know.
_STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(\w+)/")
_TRANSITIONAL = rb"http://schemas.openxmlformats.org/\1/2006/"


def is_workbook(data: bytes) -> bool:
    """Whether `data` is a zip archive with the parts of an .xlsx file."""
    return data.startswith(b"PK\x03\x04") and _BOOK.encode() in data


def sheet_names(data: bytes) -> list[str]:
    """The names of a workbook's sheets."""
    with _reading(data) as archive:
        return list(_sheets(archive))


def workbook_text(data: bytes, name: str | None, usual: str | None) -> str:
    """The sheet `name`, or else `usual`, or else the only one with numbers, with tabs in it."""
    with _reading(data) as archive:
        sheets = _sheets(archive)
        sheet = _choose(sheets, usual if name is None and usual in sheets else name)
        rows = _rows(sheet)
        parts = (archive.read(part) for part in archive.namelist() if "sheets/" in part)
        if any(re.search(rb"[<:]f[ >/]", part) for part in parts):
            rows = _worked_out(rows, _rows(_sheets(archive, values=False)[sheet.title]))
        lines, size = [], 0
        for cells in rows:
            lines.append(joined(cells, "\t"))
            size += len(lines[-1])
            check_limit(size, MAX_DATA_BYTES, "as text, the sheet", "characters or more")
    return "\n".join(lines)


@contextmanager
def _reading(data: bytes) -> Iterator[zipfile.ZipFile]:
    with damage_refused(".xlsx"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            # No part unpacks to more than it declares.
            size = sum(part.file_size for part in archive.infolist())
            check_limit(size, MAX_DATA_BYTES, "unpacked, the workbook", "bytes")
            yield _transitional(archive) if _STRICT.search(archive.read(_BOOK)) else archive


def _transitional(strict: zipfile.ZipFile) -> zipfile.ZipFile:
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for part in strict.namelist():
            archive.writestr(part, _STRICT.sub(_TRANSITIONAL, strict.read(part)))
    return zipfile.ZipFile(file)


def _sheets(archive: zipfile.ZipFile, values: bool = True) -> dict[str, Any]:
    from openpyxl import load_workbook

    book = load_workbook(archive.fp, read_only=True, data_only=values, keep_links=False)
    return {sheet.title: sheet for sheet in book.worksheets}


def _choose(titles: dict[str, Any], name: str | None) -> Any:
    sheets = list(titles.values())
    if name is not None:
        if name in titles:
            return titles[name]
        raise ProblemError(
            f"there is no sheet {quoted(name)}{suggestion(name, titles)} There are {listed(titles)}"
        )
    filled = [
        sheet
        for sheet in sheets
        if sheet.sheet_state == "visible"
        and any(any(map(is_numeric, row)) for row in islice(_rows(sheet), _ROWS_TO_JUDGE))
    ]
    if len(filled) > 1:
        raise ProblemError(
            f"the sheets {listed(sheet.title for sheet in filled)} all hold numbers; name one as "
            "the variable to read"
        )
    return (filled or sheets)[0]


def _rows(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # What a sheet says of its own size may be wrong.
    cells = 0
    for number, row in enumerate(sheet.iter_rows(values_only=True), start=1):
        cells += len(row)
        check_limit(number, MAX_LINES, "the sheet", "rows or more")
        check_limit(cells, MAX_NUMBERS, "the sheet", "cells or more")
        check_limit(len(row), MAX_COLUMNS, f"row {number}", "columns")
        yield ["" if value is None else str(value) for value in row]


def _worked_out(rows: Iterator[list[str]], formulas: Iterator[list[str]]) -> Iterator[list[str]]:
    """A formula that was never worked out has no value, and must not pass for an empty cell."""
    for values, texts in zip(rows, formulas, strict=True):
        yield [value or text for value, text in zip(values, texts, strict=True)]
