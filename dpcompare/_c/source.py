"""The text of `controller.h` and `controller.c`, as a method builds it up.

A user's words reach the C through `comment` alone. No identifier is made from them, but for a
checked prefix.
"""

import hashlib
import math
import re
import textwrap
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from importlib.resources import files
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import LimitError
from .._formula.graph import Formula, constant, substitute
from .._model.controller import Controller
from .._model.inputs import InputSet
from .._model.problem import Problem
from .dialect import MOST_FLOAT

WIDTH = 100
POINTER_BYTES = 8
C_TYPES = {"float64": "double", "float32": "float", "int16": "int16_t", "int32": "int32_t"}
_ENTRIES_PER_LINE = 16
# What could end a comment, start another, join two lines or make a trigraph, and all but ASCII.
_UNSAFE = re.compile(r"(?<=\*)/|/(?=\*)|(?<=\?)\?|[^ -\[\]-~]")


def comment(*paragraphs: str) -> str:
    """A comment that holds any text. A character that C might act on is spelt as `\\uXXXX`."""

    def escape(match: re.Match[str]) -> str:
        code = ord(match[0])
        return f"\\u{code:04x}" if code < 2**16 else f"\\U{code:08x}"

    lines = [
        line
        for each in paragraphs
        for line in textwrap.wrap(_UNSAFE.sub(escape, each), WIDTH - 6, break_long_words=False)
        or [""]
    ]
    if len(lines) == 1:
        return f"/* {lines[0]} */"
    return "\n".join(["/*", *(f" * {line}".rstrip() for line in lines), " */"])


def literal(number: float) -> str:
    """A `double`, exactly."""
    if math.isfinite(number):
        return repr(float(number))
    return "NAN" if math.isnan(number) else "INFINITY" if number > 0 else "-INFINITY"


def wrapped(line: str, indent: str = "    ") -> str:
    """A line of code, broken at spaces if it is long."""
    return textwrap.fill(
        line,
        WIDTH,
        initial_indent=indent,
        subsequent_indent=indent + "    ",
        break_long_words=False,
        break_on_hyphens=False,
    )


def template(name: str) -> str:
    """One of the files of C that are the same for every problem."""
    return (files(__package__) / "templates" / name).read_text(encoding="ascii").rstrip()


class TooLargeError(LimitError):
    """A controller of about `size` bytes is past the limit."""

    size: int


class Source:
    """`header` and `code` are lists of paragraphs of C. The tables follow the code.

    `size` counts the bytes of constant data, and `scratch` those of working memory off the stack.
    `remarks` are sentences for the user. The self-test makes the `calls`, and allows each input
    one of the `tolerances`. The code is written for `double`, even if it is to be `in_float`.
    """

    def __init__(self, plant: Problem, limit: int, in_float: bool = False) -> None:
        self.plant, self.in_float, self.width = plant, in_float, 4 if in_float else 8
        self.twin: Callable[..., Controller] | None = None
        """What the law computes, given a side to lean to in ties, and a calm policy or None."""
        self.calls: list[str] = []
        self.tolerances: list[float] = []
        self.header: list[str] = []
        self.code: list[str] = []
        self.remarks: list[str] = []
        self.size = self.scratch = 0
        self._limit = limit
        self._names: dict[Any, str] = {}
        self._counts: Counter[str] = Counter()
        self._tables: dict[str, NDArray[Any]] = {}

    def define(self, **numbers: float) -> None:
        """Add macros to the code."""
        self.code.append(macros(**numbers))

    def function(self, about: str, kind: str, stem: str, parameters: str, body: list[str]) -> str:
        """Add a function whose result is a `kind`, unless there is one like it. Gives its name."""
        text = "\n".join(wrapped(line.lstrip(), "    " + _indent(line)) for line in body)
        if (key := (stem, parameters, text)) not in self._names:
            names = re.findall(r"(\w+)(?:,|$)", parameters)
            unused = "".join(f"    (void){n};\n" for n in names if not re.search(rf"\b{n}\b", text))
            head = f"static {kind} {self._name(key, stem)}({parameters})"
            self.code.append(f"{comment(about)}\n{head}\n{{\n{unused}{text}\n}}")
        return self._names[key]

    def table(self, stem: str, array: NDArray[Any]) -> str:
        """Add a flat constant array, unless there is one just like it, and return its name."""
        flat = np.ascontiguousarray(self.rounded(array)).ravel()
        flat = flat if flat.size else np.zeros(1, flat.dtype)
        if (key := (stem, flat.dtype, hashlib.sha256(flat.data).digest())) not in self._names:
            self._tables[self._name(key, stem)] = flat
            self.size += flat.nbytes
        return self._names[key]

    def rounded(self, array: NDArray[Any]) -> NDArray[Any]:
        """An array as the C holds it."""
        if not (self.in_float and array.dtype.kind == "f"):
            return array
        within = np.where(np.isinf(array), array, np.clip(array, -MOST_FLOAT, MOST_FLOAT))
        return within.astype(np.float32)

    def bounds_of(self, inputs: InputSet) -> NDArray[Any]:
        """The inputs' box. In float it is rounded inwards, so that no input passes a limit."""
        exact = np.array(inputs.bounds)
        if not self.in_float or inputs.values is not None:
            return exact
        near = self.rounded(exact)
        is_outside = np.array([near[0] < exact[0], near[1] > exact[1]])
        return np.where(is_outside, np.nextafter(near, near[::-1]), near).astype(np.float64)

    def within(self, inputs: InputSet, formulas: Sequence[Formula]) -> list[Formula]:
        """Formulas that clip to the inputs' box, with `bounds_of` for its limits."""
        pairs = zip(np.ravel(inputs.bounds), self.bounds_of(inputs).ravel(), strict=True)
        return substitute(formulas, {constant(exact): float(own) for exact, own in pairs})

    def entries(self, name: str) -> NDArray[Any]:
        """The table of that name."""
        return self._tables[name]

    def named_tables(self, about: str, **arrays: Any) -> None:
        """Add tables, and a macro for each by which a template reads it."""
        lines = [f"#define {key} {self.table(key.lower(), each)}" for key, each in arrays.items()]
        self.code.append("\n".join([comment(about), *lines]))

    @property
    def total(self) -> int:
        """The bytes of all the data."""
        return self.size + self.scratch

    def check_size(self, advice: str, done: float = 1.0) -> None:
        """Refuse a controller that is past the limit, when the share `done` of it is written."""
        if self.total > self._limit:
            size = int(self.total / done)
            amount = f"{size:,}" if done == 1 else f"about {float(f'{size:.2g}'):,.0f}"
            refusal = TooLargeError(
                f"the C controller takes {amount} bytes, past the limit of {self._limit:,}; "
                f"{advice}, or raise the limit with --export-limit (max_bytes in Python)"
            )
            refusal.size = size
            raise refusal

    def declarations(self) -> str:
        """The tables' names and sizes, for the code that comes before them."""
        return "\n".join(f"{_declaration(*each)};" for each in self._tables.items())

    def definitions(self) -> Iterator[str]:
        """The lines of the tables."""
        for name, flat in self._tables.items():
            yield f"\n{_declaration(name, flat)} = {{\n"
            spell: Any = {"float64": literal, "float32": _single}.get(flat.dtype.name, str)
            entries = list(map(spell, flat.tolist()))
            for first in range(0, len(entries), _ENTRIES_PER_LINE):
                yield ",".join(entries[first : first + _ENTRIES_PER_LINE]) + ",\n"
            yield "};\n"

    def _name(self, key: Any, stem: str) -> str:
        self._names[key] = f"{stem}_{self._counts[stem]}"
        self._counts[stem] += 1
        return self._names[key]


def macros(**numbers: float) -> str:
    """A `#define` for each. Whole numbers of Python's become those of C."""
    return "\n".join(
        f"#define {name} {number if isinstance(number, int) else f'({literal(number)})'}"
        for name, number in numbers.items()
    )


def _indent(line: str) -> str:
    return line[: len(line) - len(line.lstrip())]


def _declaration(name: str, flat: NDArray[Any]) -> str:
    return f"static const {C_TYPES[flat.dtype.name]} {name}[{flat.size}]"


def _single(number: float) -> str:
    return f"{number:.9g}" if math.isfinite(number) else literal(number)
