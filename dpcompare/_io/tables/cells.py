"""The lines of a CSV file as cells, and its cells as numbers."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats
from ..._errors import ProblemError
from ..._messages import quoted

# With either decimal mark, and Fortran's D as well as E.
NUMBER = re.compile(r"[-+]?(?:[0-9]++[.,]?[0-9]*+|[.,][0-9]++)(?:[eEdD][-+]?[0-9]++)?")
# What programs write where a number should be.
MISSING = re.compile(
    r"[-+]?(?:nan|inf|infinity)|n/?a|<na>|null|none|missing|#n/a|#[a-z/0]+[!?]", re.I
)
STARTS_AS_NUMBER = re.compile(r"[-+(=']*[.,]?[0-9]")
_COMMENT = re.compile(r"(?:#|%|//)+")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}(?:[., '’][0-9]{3})+(?:[.,][0-9]+)?")
_GROUP_OR_FRACTION = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_FOREIGN = re.compile(r"[^-+0-9.,eEdD\n]")
_TO_PYTHON = str.maketrans(",dD", ".ee")

# Where two serve equally well, the earlier wins. A line feed stands for none: a single column.
DELIMITERS = ("\t", ";", "|", ",", " ", "\n")


class Row(NamedTuple):
    """A line that is not empty."""

    line: int
    cells: list[str]
    is_comment: bool
    size: int
    """How many cells it has with the empty ones at its end."""


def is_numeric(cell: str) -> bool:
    """Whether a cell is meant as a number, even one that is missing or has thousands marks."""
    return bool(NUMBER.fullmatch(cell) or MISSING.fullmatch(cell) or _GROUPED.fullmatch(cell))


def uncommented(line: str) -> str | None:
    """What follows the mark, if `line` is a comment. Excel's `#N/A` and `####` are values."""
    mark = _COMMENT.match(line.lstrip())
    if mark is None or re.match(r"\s*(?:#N/A|#[A-Z/0]+[!?]|#{3,}[,;\t])", line):
        return None
    return line.lstrip()[mark.end() :]


def split(line: str, delimiter: str, keep_empty: bool = False) -> list[str]:
    """The cells of a line, trimmed, less any empty ones at its end unless those are kept."""
    if '"' in line:
        line = " ".join(line.split()) if delimiter == " " else line
        quoting = "\0" if delimiter == "\n" else delimiter
        try:
            cells = next(csv.reader([line], delimiter=quoting, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    else:
        cells = line.split(None if delimiter == " " else delimiter)
    cells = list(map(str.strip, cells))
    while cells and not (cells[-1] or keep_empty):
        cells.pop()
    return cells


def joined(cells: Iterable[str], delimiter: str) -> str:
    """One line that `split` takes apart again, but for the kind of any spaces."""
    texts = (" ".join(cell.split()) for cell in cells)
    return delimiter.join(
        '"' + text.replace('"', '""') + '"' if delimiter in text or '"' in text else text
        for text in texts
    )


def find_delimiter(lines: Iterable[str]) -> str:
    """The delimiter that makes numbers of the most lines. Titles and headers have no say."""
    votes: Counter[str] = Counter()
    for line in lines:
        scores = {}
        for delimiter in DELIMITERS:
            if delimiter in line.strip() or delimiter == "\n":
                cells = [cell for cell in split(line, delimiter) if cell]
                numbers = sum(map(is_numeric, cells))
                if numbers:
                    scores[delimiter] = numbers / len(cells)
        if scores:
            best = max(scores, key=scores.__getitem__)
            # A title with a number in it counts for little beside a row that is all numbers.
            votes[best] += round(100 * scores[best] ** 4) + 1
    return votes.most_common(1)[0][0] if votes else ","


class Numbers:
    """Converts cells, and holds a file to one decimal mark that cannot be a thousands mark."""

    def __init__(self, delimiter: str) -> None:
        self._usual = "," if delimiter == ";" else "."
        self._first: dict[str, tuple[int, str]] = {}
        self._proved = False

    @property
    def settled_mark(self) -> str | None:
        """The mark that later numbers may hold without changing anything here.

        It is empty while no number has had a mark, and None while the mark is in doubt.
        """
        marks = "".join(self._first)
        return marks if marks in ("", self._usual) or (len(marks) == 1 and self._proved) else None

    def convert(self, cells: Sequence[str], lines: Sequence[int], columns: Sequence[int]) -> Floats:
        """`cells`, which are the given columns of the given lines, one row after another."""
        if not cells:
            return np.empty((0, len(columns)))
        text = "\n".join(cells)
        try:
            if _FOREIGN.search(text):
                raise ValueError
            values = np.array(list(map(float, text.translate(_TO_PYTHON).split("\n"))))
            if not np.isfinite(values).all():
                raise ValueError
        except ValueError:
            index = next(i for i, cell in enumerate(cells) if not _is_finite(cell))
            row, column = divmod(index, len(columns))
            raise ProblemError(fault(cells[index], lines[row], columns[column])) from None
        for mark in ".,":
            if mark in text and mark not in self._first:
                index = text.count("\n", 0, text.index(mark))
                self._first[mark] = lines[index // len(columns)], cells[index]
        self._proved = self._proved or any(
            ("." in cell or "," in cell) and not _GROUP_OR_FRACTION.fullmatch(cell)
            for cell in cells
        )
        return values.reshape(len(lines), len(columns))

    def check_marks(self) -> None:
        """Once all is converted: refuse a file whose points or commas could be read two ways."""
        found = [f"line {line} has {quoted(cell)}" for line, cell in sorted(self._first.values())]
        if len(found) == 2:
            raise ProblemError(
                f"{found[0]} and {found[1]}; use one decimal mark, and no thousands separator"
            )
        if found and self._usual not in self._first and not self._proved:
            raise ProblemError(
                f"{found[0]}, where the mark could be a decimal one or separate thousands; save "
                "the file with commas between columns, decimal points and no thousands separator"
            )


def to_float(cell: str) -> float:
    """The value of a cell that matches `NUMBER`."""
    return float(cell.translate(_TO_PYTHON))


def rises(cells: Sequence[str]) -> bool:
    """Whether these are numbers that rise as times do."""
    return all(map(NUMBER.fullmatch, cells)) and all(
        earlier < later for earlier, later in pairwise(map(to_float, cells))
    )


def _is_finite(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell) and np.isfinite(to_float(cell)))


def fault(cell: str, line: int, column: int) -> str:
    """The message for a cell that is no finite number."""
    found = f"line {line}, column {column + 1} is {quoted(cell) if cell else 'empty'}"
    if _GROUPED.fullmatch(cell):
        return f"{found}; save the file with no thousands separator"
    return f"{found}, but must be a finite number"
