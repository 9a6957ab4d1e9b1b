"""Replacing constants in the data of a problem file, before any of it is read."""

from collections.abc import Iterator, Mapping
from copy import deepcopy
from typing import Any

from ..._arrays import as_number
from ..._errors import ProblemError
from ..._formula.parser import names_in
from ..._messages import listed, quoted, suggestion
from .fields import Table, folded
from .syntax import Repeated

# The tables that may have constants of their own, and the keys whose text is no expression.
_HOLDERS = ("system", "controller", "sensors")
_WORDS = (
    *("name", "statenames", "stateunits", "inputnames", "periodic", "objective", "task"),
    *("file", "variable", "reading"),
)


def with_constants(document: object, values: object) -> object:
    """A copy of `document` with these values. A key is a name, or a place: `system.constants.k`."""
    if not isinstance(values, Mapping) or not all(isinstance(key, str) for key in values):
        raise ProblemError(f"constants is {quoted(values)}, but must map names to numbers")
    if not isinstance(document, dict):
        return document  # Reading it says what is wrong.
    document = deepcopy(document)
    tables = dict(_tables(document))
    homes = {key: _homes(key, tables) for key in values}
    for key, value in values.items():
        name = key.rpartition(".")[2]
        if key != name and name in values:
            raise ProblemError(f"{key} is given twice, once as {name}")
        for table in homes[key]:
            if not isinstance(table[name], Repeated):
                table[name] = as_number(value, f"the constant {key}")
    used = _used(document)
    for key in values:
        if key.rpartition(".")[2] not in used:
            raise ProblemError(
                f"nothing uses the constant {key}, so its value would change nothing"
            )
    return document


def _tables(holder: Table, prefix: str = "") -> Iterator[tuple[str, Table]]:
    """Each table of constants, with its place."""
    for written, value in holder.items():
        key = folded(written)
        if key == "constants" and isinstance(value, dict):
            yield f"{prefix}constants", value
        elif key in _HOLDERS and not prefix:
            is_list = isinstance(value, list)
            for index, each in enumerate(value if is_list else [value]):
                if isinstance(each, dict):
                    yield from _tables(each, f"{key}[{index}]." if is_list else f"{key}.")


def _homes(key: str, tables: Mapping[str, Table]) -> list[Table]:
    """The tables that define a constant. Where they differ, the name stands for several things."""
    place, _, name = key.rpartition(".")
    found = {at: table for at, table in tables.items() if name in table and place in ("", at)}
    if not found:
        known = [
            f"{at}.{each}" if place else each for at, table in tables.items() for each in table
        ]
        have = f"The constants are {listed(dict.fromkeys(known))}" if known else "The file has none"
        raise ProblemError(f"{quoted(key)} is not a constant{suggestion(key, known)} {have}")
    first, *others = found.values()
    if any(table[name] != first[name] for table in others):
        places = " or ".join(f"{at}.{name}" for at in found)
        raise ProblemError(f"several tables give {name} a value of their own; write {places}")
    return [first, *others]


def _used(document: Table) -> set[str]:
    """The names in the file's expressions, and in the constants and terms that those lead to."""
    used: set[str] = set()
    definitions: list[tuple[str, str]] = []
    waiting: list[Any] = [document]
    while waiting:
        value = waiting.pop()
        if isinstance(value, str):
            used.update(names_in(value))
        elif isinstance(value, list):
            waiting += value
        elif isinstance(value, dict):
            for key, each in value.items():
                if folded(key) in ("constants", "terms") and isinstance(each, dict):
                    definitions += [pair for pair in each.items() if isinstance(pair[1], str)]
                elif folded(key) not in _WORDS or isinstance(each, dict):
                    waiting.append(each)
    while new := {w for name, text in definitions if name in used for w in names_in(text)} - used:
        used |= new
    return used
