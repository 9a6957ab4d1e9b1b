"""Formulas as C. The order of the arithmetic is kept, so the results are those of Python."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

from .._formula.graph import FUNCTIONS, Formula, in_order
from .source import literal

# How tightly an expression binds.
_CHOICE, _SUM, _PRODUCT, _SIGN, _ATOM = range(5)
_OPERATORS = {
    "add": ("+", _SUM),
    "subtract": ("-", _SUM),
    "multiply": ("*", _PRODUCT),
    "divide": ("/", _PRODUCT),
}
# Those that libm lacks, or treats NaN otherwise in, are in templates/arithmetic.c.
_CALLS = {name: name for name in (*FUNCTIONS, "larger", "smaller", "square")} | {
    "abs": "fabs",
    "power": "pow",
    "max": "maximum",
    "min": "minimum",
    "mod": "modulo",
}
# An expression that is longer than this gets a line of its own.
_LONGEST = 50

Names = Callable[[str, int], str]


class _Text(NamedTuple):
    text: str
    binding: int = _ATOM

    def within(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"


def indexed(family: str, index: int) -> str:
    """A variable as an entry of the array with its family's name."""
    return f"{family}[{index}]"


def printed(outputs: Sequence[Formula], names: Names = indexed) -> tuple[list[str], list[str]]:
    """Statements that work out shared terms, and then an expression for each of `outputs`."""
    forms = {node: _form(node) for node in in_order(outputs)}
    uses = Counter([*outputs, *(each for _, arguments in forms.values() for each in arguments)])
    lines: list[str] = []
    known: dict[Formula, _Text] = {}
    for node, (operation, arguments) in forms.items():
        if operation == "constant":
            known[node] = _Text(text := literal(node.value), _SIGN if text[0] == "-" else _ATOM)
        elif operation == "variable":
            known[node] = _Text(names(*node.value))
        else:
            known[node] = found = _expression(operation, [known[each] for each in arguments])
            if uses[node] > 1 or (len(found.text) > _LONGEST and node not in outputs):
                known[node] = _Text(f"t{len(lines) + 1}")
                lines.append(f"const double {known[node].text} = {found.text};")
    return lines, [known[node].within(_SUM) for node in outputs]


def returning(output: Formula, names: Names = indexed) -> list[str]:
    """The body of a function that returns a formula."""
    lines, (text,) = printed([output], names)
    return [*lines, f"return {text};"]


def filling(array: str, outputs: Sequence[Formula], first: int = 0) -> list[str]:
    """Statements that put formulas in an array that they do not read, from the entry `first`."""
    lines, texts = printed(outputs)
    return [*lines, *(f"{array}[{i}] = {text};" for i, text in enumerate(texts, first))]


def _form(node: Formula) -> tuple[str, tuple[Formula, ...]]:
    """The operation and its arguments, with a name for some common patterns."""
    operation, arguments = node.operation, node.arguments
    if operation == "if_less" and arguments[2:] == arguments[:2]:
        return "smaller", arguments[2:]
    if operation == "if_less" and arguments[2:] == arguments[1::-1]:
        return "larger", arguments[2:]
    if operation == "power" and arguments[1].value == 2:
        return "square", arguments[:1]
    return operation, arguments


def _expression(operation: str, parts: Sequence[_Text]) -> _Text:
    if operation in _OPERATORS:
        sign, binding = _OPERATORS[operation]
        return _Text(f"{parts[0].within(binding)} {sign} {parts[1].within(binding + 1)}", binding)
    if operation == "negative":
        return _Text(f"-{parts[0].within(_ATOM)}", _SIGN)
    if operation == "if_less":
        return _Text("{} < {} ? {} : {}".format(*(each.within(_SUM) for each in parts)), _CHOICE)
    if operation == "lookup":
        return _Text(f"(double){parts[0].text}[(long){parts[1].within(_ATOM)}]", _SIGN)
    return _Text(f"{_CALLS[operation]}({', '.join(each.text for each in parts)})")
