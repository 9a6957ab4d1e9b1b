"""Numbers and matrices written as text, in MATLAB's notation. Nothing is run as code.

A constant may stand for a formula. An entry that uses one is then a formula too.
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._arrays import Floats
from ..._errors import ProblemError
from ..._formula.parser import parse
from ..._limits import MAX_DIMENSION, MAX_EXPRESSION_LENGTH, MAX_NESTING, check_limit
from ..._messages import plain, quoted

_LITERAL = re.compile(
    r"[-+]?(?:(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:e[-+]?[0-9]++)?|inf|infinity|nan)", re.I | re.A
)
# A comment, or `...`, which joins the next line to this one.
_IGNORED = re.compile(r"(?P<joint>\.\.\..*\n?)|%.*")
_START = re.compile(r"\[|\b(?P<function>eye|zeros|ones|diag)\s*\(")
# A number, a name, or anything in one pair of parentheses.
_ATOM = r"(?:[0-9.]++(?:[eE][-+]?[0-9]++)?|\w++|\([^()]*+\))"
_SUFFIX = re.compile(
    rf"(?P<before>\.?['’])?(?:\s*+(?P<dot>\.)?\^\s*+(?P<power>[-+]?{_ATOM})(?P<after>\.?['’])?)?"
    rf"(?:\s*+\.?(?P<by>[*/])\s*+(?P<scale>{_ATOM}(?:\^{_ATOM})?))?"
)
_PIECE = re.compile(r"\s+|[(),]|[^\s(),]+")
_FORMS = '"[1 0.25; 0 1]", "0.5*eye(2)", "diag([1 2])", "zeros(2, 1)" or "ones(2, 1)"'


def parse_number(text: str, constants: Mapping[str, float], field: str) -> Any:
    """A number such as `-1e-3`, `inf` or `pi/4`."""
    text = plain(text).strip()
    if _LITERAL.fullmatch(text):
        return float(text)
    if re.fullmatch(r"[-+]?\d+,\d+", text):
        raise ProblemError(f"{field} is {quoted(text)}; write a decimal point, and no comma")
    return _value(text, constants, field)


def _value(text: str, constants: Mapping[str, float], field: str) -> Any:
    formula = parse(text, constants, field)
    return formula.value if formula.operation == "constant" else formula


def parse_matrix(text: str, constants: Mapping[str, float], field: str) -> Floats:
    """A 2-D array from a single number, or from `[factor *] matrix ['] [.^ power] [/ divisor]`."""
    text = _IGNORED.sub(lambda found: " " if found["joint"] else "", plain(text))
    text = text.strip().removesuffix(";").rstrip()
    start = _START.search(text)
    if start is None:
        return np.array([[parse_number(text, constants, field)]])
    factor, function = text[: start.start()].strip(), start["function"]
    end = _closing(text, start.end()) if function else text.rfind("]")
    suffix = _SUFFIX.fullmatch(text[end + 1 :][:MAX_EXPRESSION_LENGTH]) if end > 0 else None
    if suffix is None or not (factor in ("", "-", "+") or _is_factor(factor)):
        raise ProblemError(f"{field} is {quoted(text)}, but must be a matrix such as {_FORMS}")
    inside = text[start.end() : end]
    matrix = (
        _call(function, inside, constants, field) if function else _rows(inside, constants, field)
    )
    result = matrix
    with np.errstate(all="ignore"):
        if suffix["power"]:
            power = _value(suffix["power"], constants, field)
            if not suffix["dot"] and not (function in ("diag", "eye") and _is_positive(power)):
                raise ProblemError(f"{field} is {quoted(text)}; for a power of each entry, use .^")
            result = result ** np.asarray(power)
        result = np.asarray(_value(factor + "1", constants, field)) * result
        if suffix["scale"]:
            scale = np.asarray(_value(suffix["scale"], constants, field))
            result = result / scale if suffix["by"] == "/" else result * scale
    if result.dtype != object and (np.isfinite(matrix) & ~np.isfinite(result)).any():
        raise ProblemError(f"{field} is {quoted(text)}, which overflows or is not real")
    return np.asarray(result.T if bool(suffix["before"]) != bool(suffix["after"]) else result)


def _is_positive(power: object) -> bool:
    return isinstance(power, float) and power > 0


def _closing(text: str, start: int) -> int:
    """Where the parenthesis that opens just before `start` closes, or -1."""
    depth = 1
    for mark in re.compile(r"[()]").finditer(text, start):
        depth += 1 if mark.group() == "(" else -1
        check_limit(depth, MAX_NESTING, "a matrix", "levels of nesting")
        if depth == 0:
            return mark.start()
    return -1


def _is_factor(text: str) -> bool:
    """Whether `text` multiplies what follows as a whole: `2*a*` does, but `1 + a*` does not."""
    depth = 0
    signs = re.finditer(r"[()]|(?<=[\w.)])(?<![0-9.][eE])[-+]", "".join(text.split()))
    for sign in signs:
        depth += {"(": 1, ")": -1}.get(sign.group(), 0)
        if depth == 0 and sign.group() in "+-":
            return False
    return text.endswith("*") and not text.endswith("**")


def _call(function: str, inside: str, constants: Mapping[str, float], field: str) -> Floats:
    if function == "diag":
        entries = parse_matrix(inside, constants, field) if _START.search(inside) else None
        if entries is None or 1 not in entries.shape:
            raise ProblemError(f"{field}: diag takes one list, as in diag([1 2])")
        check_limit(entries.size, MAX_DIMENSION, field, "rows")
        return np.diag(entries.ravel())
    sizes = [parse_number(size, constants, field) for size in inside.split(",", 2)]
    if len(sizes) > 2 or not all(size >= 1 and size.is_integer() for size in sizes):
        raise ProblemError(f"{field}: {function} takes one or two whole numbers, each at least 1")
    check_limit(int(max(sizes)), MAX_DIMENSION, field, "rows or columns")
    shape = int(sizes[0]), int(sizes[-1])
    return np.eye(*shape) if function == "eye" else np.full(shape, float(function == "ones"))


def _rows(inside: str, constants: Mapping[str, float], field: str) -> Floats:
    if "[" in inside or "]" in inside:
        raise ProblemError(
            f'{field} has brackets inside brackets; in quotes, write a matrix as "[1 2; 3 4]"'
        )
    rows: list[list[float]] = []
    for line in filter(str.strip, re.split(r"[;\n]", inside)):
        place = f"{field}, row {len(rows) + 1},"
        rows.append([parse_number(entry, constants, place) for entry in _entries(line, place)])
        if len(rows[-1]) != len(rows[0]):
            raise ProblemError(f"{place} has {len(rows[-1])} entries, but row 1 has {len(rows[0])}")
    if not rows:
        raise ProblemError(f"{field} is empty, but must hold numbers")
    return np.array(rows)


def _entries(line: str, place: str) -> list[str]:
    """Split a row as MATLAB does: `1 -2` is two entries, but `1 - 2` and `1-2` are one."""
    entries, depth = [""], 0
    pieces = _PIECE.findall(line.strip().removesuffix(","))
    for piece, following, after in zip(
        pieces, [*pieces[1:], ""], [*pieces[2:], "", ""], strict=False
    ):
        depth += {"(": 1, ")": -1}.get(piece, 0)
        splits = piece == ","
        if piece.isspace() and entries[-1] and entries[-1][-1] not in "+-*/^" and following:
            is_operator = following[0] in "*/^," or (following in ("+", "-") and after.isspace())
            splits = not is_operator
        if splits and depth == 0:
            entries.append("")
        elif entries[-1] or not piece.isspace():
            entries[-1] += piece
            check_limit(len(entries[-1]), MAX_EXPRESSION_LENGTH, place, "characters in one entry")
    return entries
