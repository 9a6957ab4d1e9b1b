"""The expressions and matrices of a problem file, as MathML.

Browsers break no line within a formula, so a formula is set as a row of short ones.
"""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._formula.parser import NAME, TOKEN, TokenReader
from .markup import text

# A quotient with a longer side than this, in characters, is set on one line.
LONGEST_FRACTION = 30
# A larger matrix is given by its entries that are not 0, and one with more of those is left out.
LARGEST_MATRIX, MOST_ENTRIES = 6, 600
IN_THE_FILE = "too large to show here, and is in problem.json"
_SIGNS = {"-": "−", "*": "·", "<=": "≤", "<": "≤", ">=": "≥", ">": "≥"}
_BETWEEN = ("+", "-", "=", "<=", "<", ">=", ">", "≤", "≥", ",")
_BREAK = "\n"
_OPEN, _CLOSE = (f'<mo stretchy="false">{each}</mo>' for each in "()")
_EITHER = f"{re.escape(_OPEN)}|{re.escape(_CLOSE)}"


def digits(value: Any, count: int = 10) -> str:
    """A number as an expression would have it."""
    if abs(value := float(value)) == math.pi:
        return "pi" if value > 0 else "-pi"
    return re.sub(r"e\+?(-?)0*", r"e\1", f"{value + 0.0:.{count}g}")


def formula(expression: str, names: Mapping[str, str] | None = None) -> str:
    """An expression, an equation or an inequality. `names` has the MathML of some of its words."""
    pieces = _Setter(expression, names or {}).row().split(_BREAK)
    row = "<wbr>".join(f'<math displaystyle="true">{each}</math>' for each in pieces)
    return f'<span class="formula">{row}</span>'


def symbol(name: str) -> str:
    """The MathML of a name."""
    if found := re.fullmatch(r"([xuyw])([0-9]+)", name):
        return f"<msub><mi>{found[1]}</mi><mn>{found[2]}</mn></msub>"
    return f'<mi class="name" style="--width: {len(name)}">{text(name)}</mi>'


def matrix(name: str, rows: Sequence[Any]) -> str:
    """`name = rows`, to six digits. A flat list is a column."""
    entries = np.array(rows, np.float64).reshape(len(rows), -1)
    if max(entries.shape) > LARGEST_MATRIX:
        if np.count_nonzero(entries) > MOST_ENTRIES:
            return f"<p>{formula(name)} is {IN_THE_FILE}.</p>"
        each = (
            formula(
                f"entry = {digits(entries[i, j], 6)}",
                {"entry": f"<msub>{symbol(name)}<mn>{i + 1},{j + 1}</mn></msub>"},
            )
            for i, j in np.argwhere(entries)
        )
        size = f"{len(entries)} by {entries.shape[1]}"
        return f"<p>{formula(name)} is {size}, and 0 but for {', '.join(each) or 'no entry'}.</p>"
    cells = [
        [digits(each, 6).replace("-", "−").replace("pi", "π") for each in row] for row in entries
    ]
    body = "".join(
        f"<mtr>{''.join(f'<mtd><mn>{each}</mn></mtd>' for each in row)}</mtr>" for row in cells
    )
    width = 6 + sum(max(map(len, column)) + 2 for column in zip(*cells, strict=True))
    return (
        f'<span class="matrix" style="--width: {width}"><math>{symbol(name)}<mo>=</mo>'
        f"<mtable>{body}</mtable></math></span>"
    )


class _Setter(TokenReader):
    """Sets an expression that is known to parse. `_BREAK` marks where a line may end."""

    def __init__(self, expression: str, names: Mapping[str, str]) -> None:
        super().__init__(expression, TOKEN, "a formula")
        self._names = names

    def row(self) -> str:
        row = self._product()
        while self._next in _BETWEEN:
            row += self._sign() + self._product()
        return row

    def _sign(self) -> str:
        sign = self._take()
        html = f'<mo form="infix">{_SIGNS.get(sign, sign)}</mo>'
        return html + _BREAK if sign == "," else _BREAK + html

    def _product(self) -> str:
        row, last = "", self._signed()  # Only `last` may go over a fraction's bar.
        while self._next in ("*", "/"):
            is_quotient, sign, factor = self._next == "/", self._sign(), self._signed()
            if is_quotient and last and max(_length(last), _length(factor)) <= LONGEST_FRACTION:
                row += f"<mfrac>{_whole(last, bare=True)}{_whole(factor, bare=True)}</mfrac>"
                last = ""
            elif is_quotient:
                row, last = row + last + sign + factor, ""
            elif last:
                last += sign + factor
            else:
                row, last = row + sign, factor
        return row + last

    def _signed(self) -> str:
        if self._next in ("+", "-"):
            sign = self._take()
            return f'<mo form="prefix">{_SIGNS.get(sign, sign)}</mo>{self._signed()}'
        base = self._atom()
        if self._next not in ("^", "**"):
            return base
        self._take()
        return f"<msup>{_whole(base)}{_whole(self._signed(), bare=True)}</msup>"

    def _atom(self) -> str:
        token = self._take()
        if token == "(":
            inside = self.row()
            self._take()
            return f"{_OPEN}{inside}{_CLOSE}"
        if not NAME.fullmatch(token):
            short = re.sub(r"\.0$", "", token)
            return (
                f"<mn>{text(digits(token) if len(short) > 12 else short).replace('pi', 'π')}</mn>"
            )
        if self._next != "(":
            return self._names.get(token) or ("<mi>π</mi>" if token == "pi" else symbol(token))
        argument = self._atom()
        if token == "sqrt" and _length(argument) <= LONGEST_FRACTION:
            return f"<msqrt>{_whole(argument, bare=True)}</msqrt>"
        return f"<mi>{text(token)}</mi>{argument}"


def _length(row: str) -> int:
    return len(re.sub(r"<[^>]*>|\n", "", row))


def _whole(row: str, bare: bool = False) -> str:
    """`row` as one element. If it is to be `bare`, it loses a pair of brackets round all of it."""
    if bare and row.startswith(_OPEN) and row.endswith(_CLOSE):
        depths = np.cumsum([1 if each == _OPEN else -1 for each in re.findall(_EITHER, row)])
        row = row[len(_OPEN) : -len(_CLOSE)] if depths[:-1].all() else row
    return f"<mrow>{row.replace(_BREAK, '')}</mrow>"
