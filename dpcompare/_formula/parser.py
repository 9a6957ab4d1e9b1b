"""Arithmetic in problem files: parsed against a short list into a `Formula`, and never run as code.

inequality = sum ("<=" | "<" | ">=" | ">") sum {("<=" | "<" | ">=" | ">") sum}
sum        = product {("+" | "-") product}
product    = signed {("*" | "/") signed}
signed     = ("+" | "-") signed | power
power      = atom [("^" | "**") signed]
atom       = number | name | function "(" sum {"," sum} ")" | "(" sum ")"
"""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import NoReturn

from .._errors import ProblemError
from .._limits import MAX_EXPRESSION_LENGTH, MAX_NESTING, check_limit
from .._messages import plain, quoted, suggestion
from .graph import FUNCTIONS, Formula, Operand, apply, constant, fold

NUMBERS = {"pi": math.pi}
NAME = re.compile(r"[^\W\d]\w*")
VARIABLE = re.compile(r"[xu][0-9]+")

# What a name stands for, or the reason why it cannot be used.
Names = Mapping[str, Operand | str]

_OPERATORS = {"+": "add", "-": "subtract", "*": "multiply", "/": "divide"}
_AT_MOST, _AT_LEAST = ("<=", "<", "≤"), (">=", ">", "≥")
TOKEN = re.compile(
    rf"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|{NAME.pattern}|\*\*|[<>=]=|\S"
)


def parse(text: str, names: Names, field: str) -> Formula:
    """The formula of an expression. `field` is for messages."""
    parser = _Parser(text, names, field)
    formula = parser.sum()
    parser.finish()
    return formula


def parse_inequality(text: str, names: Names, field: str) -> list[Formula]:
    """Formulas that are all at most 0 where `text`, such as `1 <= x^2 + y^2 <= 4`, holds."""
    return _Parser(text, names, field).inequality()


def evaluate(text: str, constants: Mapping[str, float], field: str) -> float:
    """The finite value of an expression that has no states or inputs, such as `pi/4`."""
    return float(parse(text, constants, field).value)


def names_in(text: str) -> list[str]:
    """The words of an expression, which is not checked."""
    return [token for token in TOKEN.findall(text) if NAME.fullmatch(token)]


def to_text(formula: Formula, field: str) -> str:
    """An expression in `x1`, `u1` and numbers alone, which parses to this very formula."""
    signs = {operation: sign for sign, operation in _OPERATORS.items()}
    sum_, product, signed, power, atom = range(5)

    def inside(part: tuple[str, int], least: int) -> str:
        return part[0] if part[1] >= least else f"({part[0]})"

    def visit(node: Formula, *parts: tuple[str, int]) -> tuple[str, int]:
        size = sum(len(text) for text, _ in parts)
        check_limit(size, MAX_EXPRESSION_LENGTH, f"written out in full, {field}", "characters")
        if node.operation == "constant":
            return repr(node.value), signed if math.copysign(1, node.value) < 0 else atom
        if node.operation == "variable":
            return f"{node.value[0]}{node.value[1] + 1}", atom
        if node.operation == "negative":
            return f"-{inside(parts[0], signed)}", signed
        if node.operation == "power":
            return f"{inside(parts[0], atom)}^{inside(parts[1], atom)}", power
        if node.operation in signs:
            sign = signs[node.operation]
            level, sign = (sum_, f" {sign} ") if sign in "+-" else (product, sign)
            return f"{inside(parts[0], level)}{sign}{inside(parts[1], level + 1)}", level
        if node.operation not in FUNCTIONS:
            raise ProblemError(f"{field} holds {node.operation}, which a file cannot say")
        return f"{node.operation}({', '.join(text for text, _ in parts)})", atom

    return fold([formula], visit)[0][0]


class TokenReader:
    """What the parsers of expressions and of tasks share: a place in a text, and its messages."""

    def __init__(self, text: str, token: re.Pattern[str], field: str) -> None:
        check_limit(len(text), MAX_EXPRESSION_LENGTH, field, "characters")
        self._text, self._field = text, field
        self._tokens = [(found.group(), found.start()) for found in token.finditer(plain(text))]
        self._tokens.append(("", len(text)))
        self._position = self._depth = 0

    @property
    def _next(self) -> str:
        return self._tokens[self._position][0]

    def _take(self) -> str:
        token = self._next
        self._position += 1
        return token

    def _expect(self, token: str, wanted: str) -> None:
        """Take `token`, which is empty at the text's end. `wanted` says what could stand here."""
        if self._next != token:
            self._unexpected(wanted)
        self._take()

    @contextmanager
    def _nested(self) -> Iterator[None]:
        self._depth += 1
        check_limit(self._depth, MAX_NESTING, self._field, "levels of nesting")
        yield
        self._depth -= 1

    def _unexpected(self, wanted: str, hint: str = "") -> NoReturn:
        token, start = self._tokens[self._position]
        found = f"{quoted(token)} at character {start + 1}" if token else "its end"
        self._fail(f"expected {wanted}, but found {found}{hint}")

    def _fail(self, reason: str) -> NoReturn:
        raise ProblemError(f"{self._field} is {quoted(self._text)}: {reason}")


class _Parser(TokenReader):
    """Recursive descent over the grammar above. Parts without variables are worked out at once."""

    def __init__(self, text: str, names: Names, field: str) -> None:
        super().__init__(text, TOKEN, field)
        self._names = names

    def inequality(self) -> list[Formula]:
        left, excesses = self.sum(), []
        while self._next in _AT_MOST + _AT_LEAST:
            sign, right = self._take(), self.sum()
            excesses.append(left - right if sign in _AT_MOST else right - left)
            left = right
        if not excesses:
            self._unexpected("<= or >=")
        if self._next in ("&", "and", ","):
            self._fail("give inequalities that must all hold as a list of texts")
        self.finish()
        return [self._finite(excess) for excess in excesses]

    def sum(self) -> Formula:
        return self._chain(self._product, ("+", "-"))

    def finish(self) -> None:
        self._expect("", "an operator (+ - * / ^)")

    def _product(self) -> Formula:
        return self._chain(self._signed, ("*", "/"))

    def _chain(self, operand: Callable[[], Formula], operators: tuple[str, ...]) -> Formula:
        result = operand()
        while self._next in operators:
            result = self._finite(apply(_OPERATORS[self._take()], result, operand()))
        return result

    def _signed(self, exponent: bool = False) -> Formula:
        with self._nested():
            if self._next in ("+", "-"):
                sign, result = self._take(), self._signed(exponent)
                return -result if sign == "-" else result
            result = self._atom()
            if self._next not in ("^", "**"):
                return result
            if exponent:  # MATLAB groups these from the left, and Python from the right.
                self._fail("a^b^c is ambiguous; write (a^b)^c or a^(b^c)")
            self._take()
            return self._finite(result ** self._signed(exponent=True))

    def _atom(self) -> Formula:
        if self._next == "(":
            self._take()
            inside = self.sum()
            self._expect(")", "an operator or ')'")
            return inside
        if re.match(r"\.?[0-9]", self._next):
            return self._finite(constant(float(self._take())))
        if not NAME.fullmatch(self._next):
            self._unexpected("a number, a name or '('")
        if (name := self._take()) in FUNCTIONS:
            return self._call(name)
        meaning = NUMBERS.get(name, self._names.get(name))
        if meaning is None:
            self._unknown(name)
        if isinstance(meaning, str):
            self._fail(meaning)
        if self._next in ("(", "[", "{") and name in ("x", "u") and f"{name}1" in self._names:
            self._indexed(name)
        return constant(meaning)

    def _call(self, name: str) -> Formula:
        if self._next != "(":
            self._unexpected(f"'(' for the function {name}")
        arguments: list[Formula] = []
        while not arguments or self._next == ",":
            self._take()
            arguments.append(self.sum())
        self._expect(")", "an operator or ')'")
        if len(arguments) != FUNCTIONS[name].nin:
            takes = "one argument" if FUNCTIONS[name].nin == 1 else "two arguments"
            self._fail(f"{name} takes {takes}, not {len(arguments)}")
        return self._finite(apply(name, *arguments))

    def _finite(self, formula: Formula) -> Formula:
        if formula.operation == "constant" and not math.isfinite(formula.value):
            self._fail(f"a part of it comes to {formula.value}, but must be a finite real number")
        return formula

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
        known = [each for each, meaning in self._names.items() if not isinstance(meaning, str)]
        known += NUMBERS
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
