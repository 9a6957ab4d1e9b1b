"""Arithmetic in problem files: parsed against a short list, and never run as code.

    sum     = product {("+" | "-") product}
    product = signed {("*" | "/") signed}
    signed  = ("+" | "-") signed | power
    power   = atom [("^" | "**") signed]
    atom    = number | name | function "(" sum {"," sum} ")" | "(" sum ")"

An expression becomes a program for a stack machine, in which every operation is a NumPy ufunc.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NoReturn

import numpy as np

from .._arrays import Floats
from .._errors import ProblemError
from .._limits import MAX_EXPRESSION_LENGTH, MAX_NESTING, check_limit
from .._messages import plain, quoted, suggestion
from .dynamics import undefined

FUNCTIONS: dict[str, np.ufunc] = {
    "abs": np.absolute,
    "acos": np.arccos,
    "asin": np.arcsin,
    "atan": np.arctan,
    "atan2": np.arctan2,
    "ceil": np.ceil,
    "cos": np.cos,
    "cosh": np.cosh,
    "exp": np.exp,
    "floor": np.floor,
    "hypot": np.hypot,
    "log": np.log,
    "log10": np.log10,
    "max": np.maximum,
    "min": np.minimum,
    "mod": np.mod,
    "sign": np.sign,
    "sin": np.sin,
    "sinh": np.sinh,
    "sqrt": np.sqrt,
    "tan": np.tan,
    "tanh": np.tanh,
}
NUMBERS = {"pi": np.pi}
NAME = re.compile(r"[^\W\d]\w*")
VARIABLE = re.compile(r"[xu][0-9]+")

_OPERATORS: dict[str, np.ufunc] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
}
_TOKEN = re.compile(rf"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|{NAME.pattern}|\*\*|\S")
# A batch is evaluated this many rows at a time, so that the temporaries stay in the cache.
_BLOCK_ROWS = 8192

# A float is pushed. An int pushes that column of `[x, u]`. A ufunc replaces its arguments.
_Program = list[float | int | np.ufunc]


class Expressions:
    """`f(x, u)` from one expression per state, in `x1, x2, ...`, `u1, u2, ...` and `constants`.

    `texts` and `constants` are kept as given, so that the system can be written to a file again.
    `field` and `source`, the file, are for messages.
    """

    def __init__(
        self,
        texts: Sequence[str],
        inputs: int,
        constants: Mapping[str, float] | None = None,
        field: str = "system.step",
        source: str = "",
    ) -> None:
        self.texts = tuple(texts)
        self.inputs = inputs
        self._field, self._source = field, source
        self.constants = dict(constants or {})
        variables = [f"x{i + 1}" for i in range(len(texts))] + [f"u{i + 1}" for i in range(inputs)]
        names: dict[str, float | int] = {name: float(v) for name, v in self.constants.items()}
        names |= {name: column for column, name in enumerate(variables)}
        self._programs = [
            _Parser(text, names, f"{field}[{index}]").program for index, text in enumerate(texts)
        ]

    def __call__(self, x: Floats, u: Floats) -> Floats:
        following = np.empty((len(x), len(self.texts)))
        for start in range(0, len(x), _BLOCK_ROWS):
            rows = slice(start, start + _BLOCK_ROWS)
            columns = [*x[rows].T, *u[rows].T]
            for axis, program in enumerate(self._programs):
                following[rows, axis] = _run(program, columns)
        if np.isnan(following).any():
            row, axis = np.argwhere(np.isnan(following))[0]
            place = f"{self._source}: {self._field}" if self._source else self._field
            raise undefined(f"{place}[{axis}] is {quoted(self.texts[axis])}, which", x[row], u[row])
        return following

    def __reduce__(self) -> tuple[Any, ...]:
        return Expressions, (self.texts, self.inputs, self.constants, self._field, self._source)

    def __repr__(self) -> str:
        return f"Expressions({list(self.texts)!r}, {self.inputs}, {self.constants!r})"


def evaluate(text: str, constants: Mapping[str, float], field: str) -> float:
    """The finite value of an expression that has no states or inputs, such as `pi/4`."""
    return float(_run(_Parser(text, constants, field).program, []))


def names_in(text: str) -> list[str]:
    """The words of an expression, which is not checked."""
    return [token for token in _TOKEN.findall(text) if NAME.fullmatch(token)]


def _run(program: _Program, columns: Sequence[Floats]) -> Any:
    stack: list[Any] = []
    for instruction in program:
        if isinstance(instruction, np.ufunc):
            stack[-instruction.nin :] = [instruction(*stack[-instruction.nin :])]
        else:
            stack.append(columns[instruction] if isinstance(instruction, int) else instruction)
    return stack[0]


class _Parser:
    """Recursive descent over the grammar above. Parts without variables are worked out at once."""

    def __init__(self, text: str, names: Mapping[str, float | int], field: str) -> None:
        check_limit(len(text), MAX_EXPRESSION_LENGTH, field, "characters")
        self.program: _Program = []
        self._text, self._names, self._field = text, names, field
        self._tokens = [(found.group(), found.start()) for found in _TOKEN.finditer(plain(text))]
        self._tokens.append(("", len(text)))
        self._position = self._depth = 0
        self._sum()
        if self._next:
            self._unexpected("an operator (+ - * / ^)")

    @property
    def _next(self) -> str:
        return self._tokens[self._position][0]

    def _take(self) -> str:
        self._position += 1
        return self._tokens[self._position - 1][0]

    def _expect(self, token: str) -> None:
        if self._next != token:
            self._unexpected(f"an operator or '{token}'")
        self._take()

    def _sum(self) -> None:
        self._chain(self._product, ("+", "-"))

    def _product(self) -> None:
        self._chain(self._signed, ("*", "/"))

    def _chain(self, operand: Callable[[], None], operators: tuple[str, ...]) -> None:
        operand()
        while self._next in operators:
            operation = _OPERATORS[self._take()]
            operand()
            self._apply(operation)

    def _signed(self, exponent: bool = False) -> None:
        self._depth += 1
        check_limit(self._depth, MAX_NESTING, self._field, "levels of nesting")
        if self._next in ("+", "-"):
            sign = self._take()
            self._signed(exponent)
            if sign == "-":
                self._apply(np.negative)
        else:
            self._atom()
            if self._next in ("^", "**"):
                if exponent:  # MATLAB groups these from the left, and Python from the right.
                    self._fail("a^b^c is ambiguous; write (a^b)^c or a^(b^c)")
                self._take()
                self._signed(exponent=True)
                self._apply(np.power)
        self._depth -= 1

    def _atom(self) -> None:
        if self._next == "(":
            self._take()
            self._sum()
            self._expect(")")
        elif re.match(r"\.?[0-9]", self._next):
            self._push(float(self._take()))
        elif not NAME.fullmatch(self._next):
            self._unexpected("a number, a name or '('")
        elif (name := self._take()) in FUNCTIONS:
            self._call(name)
        elif name in self._names or name in NUMBERS:
            self.program.append(self._names[name] if name in self._names else NUMBERS[name])
        else:
            self._unknown(name)

    def _call(self, name: str) -> None:
        if self._next != "(":
            self._unexpected(f"'(' for the function {name}")
        count = 0
        while count == 0 or self._next == ",":
            self._take()
            self._sum()
            count += 1
        self._expect(")")
        if count != FUNCTIONS[name].nin:
            takes = "one argument" if FUNCTIONS[name].nin == 1 else "two arguments"
            self._fail(f"{name} takes {takes}, not {count}")
        self._apply(FUNCTIONS[name])

    def _apply(self, operation: np.ufunc) -> None:
        arguments = self.program[-operation.nin :]
        if all(isinstance(argument, float) for argument in arguments):
            del self.program[-operation.nin :]
            with np.errstate(all="ignore"):
                self._push(float(operation(*arguments)))
        else:
            self.program.append(operation)

    def _push(self, number: float) -> None:
        if not np.isfinite(number):
            self._fail(f"a part of it comes to {number}, but must be a finite real number")
        self.program.append(number)

    def _unknown(self, name: str) -> NoReturn:
        if name in ("x", "u") and self._next in ("(", "[", "{") and f"{name}1" in self._names:
            self._indexed(name)
        if self._next == "(" and name not in ("x", "u"):
            self._fail(
                f"{quoted(name)} is not a known function{suggestion(name, FUNCTIONS)} "
                f"The functions are {', '.join(FUNCTIONS)}"
            )
        if not self._names:
            self._fail("it must be a number, or arithmetic such as pi/4")
        known = [*self._names, *NUMBERS]
        shown = known if len(known) <= 12 else [*known[:6], "...", *known[-6:]]
        hint = "." if VARIABLE.fullmatch(name) else suggestion(name, known)
        self._fail(f"{quoted(name)} is not a known name{hint} The names are {', '.join(shown)}")

    def _indexed(self, name: str) -> NoReturn:
        """Refuse MATLAB's `x(1)` and Python's `x[0]`, both of which are `x1`."""
        rest = "".join(token for token, _ in self._tokens[self._position :])
        advice = f"write {name}1 for {name}(1) or {name}[0]"
        if found := re.match(r"\(([0-9]{1,9})(?:,:)?\)|\[(?::,)?([0-9]{1,9})\]", rest):
            meant = f"{name}{int(found[1]) if found[1] else int(found[2]) + 1}"
            if meant in self._names:
                advice = f"write {meant} for {name}{found[0]}"
        kind = "states" if name == "x" else "inputs"
        self._fail(f"{advice}; the {kind} take no brackets, and count from {name}1")

    def _unexpected(self, wanted: str) -> NoReturn:
        token, start = self._tokens[self._position]
        found = f"{quoted(token)} at character {start + 1}" if token else "its end"
        self._fail(f"expected {wanted}, but found {found}")

    def _fail(self, reason: str) -> NoReturn:
        raise ProblemError(f"{self._field} is {quoted(self._text)}: {reason}")
