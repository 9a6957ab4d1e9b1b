"""One table of a problem file: its keys, checked, and its values, as numbers and arrays."""

import dataclasses
import math
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..._arrays import Floats, as_count, as_number
from ..._errors import ProblemError
from ..._formula.scope import Derived, Scope, define
from ..._limits import MAX_NUMBERS, check_limit
from ..._messages import closest, path_text, quoted, within
from .matlab import parse_matrix, parse_number
from .syntax import Repeated

Table = dict[str, Any]

TOP_KEYS = (
    *("format", "name", "state_names", "state_units", "input_names", "periodic", "constants"),
    *("horizon", "beta", "objective", "task"),
    *("system", "inputs", "noise", "safe", "target", "avoid", "regions", "controller"),
    *("uncertain", "random", "sensors", "cost"),
)
# Other tools' words for our keys. They earn a suggestion, and are not accepted.
_OTHER_WORDS = {
    "avoid": ("obstacle", "obstacles", "unsafe"),
    "beta": ("β", "alpha", "probability", "threshold"),
    "covariance": ("cov", "var", "variance"),
    "constants": ("params", "parameters"),
    "flow": ("ode", "xdot", "rates", "derivatives"),
    "horizon": ("n", "steps"),
    "inputs": ("u", "control", "controls"),
    "lower": ("lb", "min"),
    "mean": ("mu",),
    "noise": ("w", "disturbance"),
    "operating_point": ("equilibrium", "trim"),
    "periodic": ("wrap", "angles"),
    "sample_time": ("dt", "ts"),
    "sensors": ("measurements", "outputs", "observations"),
    "state_names": ("names", "states"),
    "state_units": ("units",),
    "step": ("f", "dynamics"),
    "system": ("dynamics", "model", "plant"),
    "target": ("goal",),
    "task": ("ltl", "formula", "spec", "specification"),
    "uncertain": ("uncertainty", "unknown", "adversary"),
    "upper": ("ub", "max"),
    "where": ("constraint", "constraints", "inequality", "inequalities"),
}
# Words for a standard deviation, which must not earn the suggestion of covariance.
_DEVIATION = re.compile(
    r"(?:noise)?(?:sigma|\u03c3|sd|std?|(?:std?|standard)?\.?dev(?:iation)?|rms|scale)s?"
)


def folded(word: str) -> str:
    """What all spellings of a key share: `sample_time`, `Sample Time` and `sampleTime` agree."""
    return re.sub(r"[\s_-]", "", word).casefold()


@dataclasses.dataclass
class Origin:
    """What the tables of one file share: its path, its names, and a count of numbers built.

    The files that it names are looked for in `folder`. Without one, it may name none.
    """

    source: str | os.PathLike[str]
    folder: Path | None
    scope: Scope = dataclasses.field(default_factory=Scope)
    numbers: int = 0

    def spend(self, count: int, field: str) -> None:
        """Count numbers against the limit."""
        self.numbers += count
        check_limit(self.numbers, MAX_NUMBERS, f"with {field}, the problem", "numbers")


class Fields:
    """The table at `place`, such as `system` or `avoid[2]`, which may hold `keys` and no others."""

    def __init__(self, table: object, place: str, keys: Sequence[str], origin: Origin) -> None:
        self.place, self.origin = place, origin
        self.constants: Mapping[str, float] = origin.scope.constants
        if not isinstance(table, dict):
            raise ProblemError(
                f"{place or 'the file'} is {quoted(table)}, "
                f"but must be a table with keys among {', '.join(keys)}"
            )
        spellings = {folded(key): key for key in keys}
        self._values: dict[str, Any] = {}
        for written, value in table.items():
            key = written if written in keys else spellings.get(folded(str(written)))
            if key is None:
                raise ProblemError(self._unknown(str(written), keys))
            if key in self._values or isinstance(value, Repeated):
                raise ProblemError(f"{self.name(key)} is given twice")
            self._values[key] = value
        self._values = {key: value for key, value in self._values.items() if value is not None}

    def __contains__(self, key: str) -> bool:
        return key in self._values

    def __getitem__(self, key: str) -> Any:
        if key not in self:
            raise ProblemError(f"{self.name(key)} is missing")
        return self._values[key]

    def name(self, key: str) -> str:
        """A key as messages give it."""
        return f"{self.place}.{key}" if self.place else key

    def form(self, *forms: Sequence[str]) -> str:
        """Which of several groups of keys is used, by its first key. Groups may not be mixed."""
        used = {form[0]: found for form in forms if (found := [k for k in form if k in self])}
        if not used:
            raise ProblemError(f"{self.place} needs {' or '.join(form[0] for form in forms)}")
        if len(used) > 1:
            first, second, *_ = (self.name(found[0]) for found in used.values())
            raise ProblemError(f"{first} and {second} do not go together; remove one of them")
        return next(iter(used))

    def text(self, key: str) -> str:
        """A string."""
        return _text(self[key], self.name(key))

    def texts(self, key: str) -> list[str]:
        """A list of strings. One string counts as a list of one."""
        values = self[key] if isinstance(self[key], list) else [self[key]]
        return [_text(value, f"{self.name(key)}[{index}]") for index, value in enumerate(values)]

    def number(self, key: str) -> float:
        """A number, which may be written as text."""
        return to_number(self[key], self.constants, self.name(key))

    def count(self, key: str) -> int:
        """A whole number that is at least 1."""
        return as_count(self.number(key), self.name(key))

    def named(self, key: str) -> dict[str, Any]:
        """A table whose keys the user chooses. It is empty if absent."""
        table = self._values.get(key, {})
        if not isinstance(table, dict):
            raise ProblemError(
                f"{self.name(key)} is {quoted(table)}, but must be a table of names and values"
            )
        for name in table:
            if isinstance(table[name], Repeated):
                raise ProblemError(f"{self.name(key)} has {quoted(name)} twice")
        return table

    def named_fields(self, key: str) -> "Fields":
        """`named`, with the readers of numbers and arrays. Its keys are taken as they are spelt."""
        fields = Fields({}, self.name(key), (), self.origin)
        fields._values = self.named(key)
        return fields

    def add_constants(self) -> None:
        """Let this table's numbers use its key `constants`. Each may use the others."""

        def number(value: object, known: Mapping[str, float], field: str) -> float:
            return Derived.of(as_number(to_number(value, known, field), field), value, known)

        table = self.named("constants")
        self.constants = define(table, self.name("constants"), self.constants, number)

    def path(self, key: str) -> Path:
        """An ordinary file, named from the folder of the problem file."""
        name, folder = self.text(key), self.origin.folder
        found = f"{self.name(key)} is {quoted(name)}"
        if folder is None:
            raise ProblemError(f"{found}, but a saved problem must hold its data, and name no file")
        for spelling in (name, name.strip().replace("\\", "/")):
            if os.path.isfile(folder / spelling):
                return folder / spelling
        raise ProblemError(f"{found}, but there is no such file as {path_text(folder / name)}")

    def array(self, key: str, null: float | None = None) -> Floats:
        """An array: inline, in MATLAB's notation, or `{file, variable}`. JSON's null is `null`."""
        value, field = self[key], self.name(key)
        if isinstance(value, dict):
            link = Fields(value, field, ("file", "variable"), self.origin)
            return link.stored(link.text("variable") if "variable" in link else None, key)
        if isinstance(value, str):
            if value.lower().endswith((".mat", ".npz", ".npy", ".csv", ".xlsx", ".txt")):
                raise ProblemError(
                    f"{field} is {quoted(value)}; to take it from a file, "
                    "give a table with the keys file and variable, or with file alone"
                )
            array = parse_matrix(value, self.constants, field)
        elif isinstance(value, list) and any(isinstance(row, list) for row in value):
            array = self._rows(value, field, null)
        elif isinstance(value, list):
            array = np.array(self._row(value, field, null))
        else:
            array = np.array(self.number(key))
        self.origin.spend(array.size, field)
        return array

    def stored(self, variable: str | None, usual: str | None = None) -> Floats:
        """An array from the file that this table's key `file` names."""
        from ..tables.table import read_array

        path = self.path("file")
        with within(f"{self.name('file')}: {path_text(path)}"):
            array = read_array(path, variable, usual)
        self.origin.spend(array.size, self.name("file"))
        return array

    def _rows(self, rows: list[Any], field: str, null: float | None) -> Floats:
        numbers = []
        for index, row in enumerate(rows):
            if not isinstance(row, list):
                raise ProblemError(f"{field}[{index}] is {quoted(row)}, but must be a row: a list")
            if len(row) != len(rows[0]):
                raise ProblemError(
                    f"{field}[{index}] has {len(row)} entries, but {field}[0] has {len(rows[0])}"
                )
            numbers.append(self._row(row, f"{field}[{index}]", null))
        return np.array(numbers)

    def _row(self, row: list[Any], field: str, null: float | None) -> list[float]:
        return [
            entry
            if type(entry) is float
            else to_number(null if entry is None else entry, self.constants, f"{field}[{index}]")
            for index, entry in enumerate(row)
        ]

    def _unknown(self, written: str, keys: Sequence[str]) -> str:
        found = f"{self.place or 'the file'} has the unknown key {quoted(written)}"
        if self.place and folded(written) in map(folded, TOP_KEYS):
            return f"{found}; it belongs at the top level, which in TOML is above the first [table]"
        if "covariance" in keys and _DEVIATION.fullmatch(folded(written)):
            return (
                f"{found}; did you mean 'deviations'? It holds a standard deviation for each state"
            )
        meant = [key for key in keys if folded(written) in _OTHER_WORDS.get(key, ())]
        near = meant[0] if meant else closest(written, keys)
        return f"{found}; " + (f"did you mean {near!r}?" if near else f"use {', '.join(keys)}")


@contextmanager
def renamed(pattern: str, replacement: str) -> Iterator[None]:
    """Let the model's messages use the file's names: `system[3].A`, or `safe.lower`."""
    try:
        yield
    except ProblemError as error:
        raise ProblemError(re.sub(pattern, replacement, str(error))) from None


def to_number(value: object, constants: Mapping[str, float], field: str) -> float:
    """A value of a file as a number. It may be infinite or NaN, which the model checks."""
    if isinstance(value, str):
        number: float = parse_number(value, constants, field)
        return number
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ProblemError(f"{field} is {quoted(value)}, but must be a number")
    try:
        return float(value)
    except OverflowError:
        raise ProblemError(f"{field} is too large for a floating-point number") from None


def to_data(numbers: Sequence[float]) -> list[float | str]:
    """Numbers as a file holds them. JSON has no infinity, so that goes as text."""
    return [number if math.isfinite(number) else str(number) for number in numbers]


def _text(value: object, field: str) -> str:
    if not isinstance(value, str):
        raise ProblemError(f"{field} is {quoted(value)}, but must be text, in quotes")
    # JSON can spell half of a character, which no terminal or file would take.
    return value.encode(errors="replace").decode()
