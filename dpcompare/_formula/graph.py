"""Formulas as graphs of arithmetic, from which values, derivatives and machine code all come.

Equal formulas are one object, so a term that several expressions share is worked out once. A graph
holds numbers and the names in `OPERATIONS`, and never a user's text.
"""

import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any, TypeVar
from weakref import WeakValueDictionary

import numpy as np

from .._arrays import Floats

Result = TypeVar("Result")

# The functions that a problem file may call.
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
OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "subtract": np.subtract,
    "multiply": np.multiply,
    "divide": np.divide,
    "power": np.power,
    "negative": np.negative,
    # `then` where `a < b`, and `otherwise` elsewhere, NaN included.
    "if_less": lambda a, b, then, otherwise: np.where(a < b, then, otherwise),
    # `table[index]`, where `table` is a flat array that is given as a variable.
    "lookup": lambda table, index: table[np.asarray(index).astype(np.int64)].astype(np.float64),
    **FUNCTIONS,
}
# A batch is evaluated this many rows at a time, so that the temporaries stay in the cache.
_BLOCK_ROWS = 8192
_KEPT_SCHEDULES = 64


class Formula:
    """An operation on other formulas, a `"constant"`, or a `"variable"`.

    `value` is a constant's number, or a variable's `(family, index)`, such as `("x", 0)`. Build
    formulas with the functions of this module, and with `+ - * / **`.
    """

    __slots__ = ("__weakref__", "arguments", "operation", "value")
    __array_ufunc__ = None  # So that a NumPy number on the left gives way to our operators.

    def __init__(self, operation: str, arguments: tuple["Formula", ...], value: Any) -> None:
        self.operation, self.arguments, self.value = operation, arguments, value

    def __add__(self, other: "Operand") -> "Formula":
        return apply("add", self, other)

    def __radd__(self, other: float) -> "Formula":
        return apply("add", other, self)

    def __sub__(self, other: "Operand") -> "Formula":
        return apply("subtract", self, other)

    def __rsub__(self, other: float) -> "Formula":
        return apply("subtract", other, self)

    def __mul__(self, other: "Operand") -> "Formula":
        return apply("multiply", self, other)

    def __rmul__(self, other: float) -> "Formula":
        return apply("multiply", other, self)

    def __truediv__(self, other: "Operand") -> "Formula":
        return apply("divide", self, other)

    def __rtruediv__(self, other: float) -> "Formula":
        return apply("divide", other, self)

    def __pow__(self, other: "Operand") -> "Formula":
        return apply("power", self, other)

    def __neg__(self) -> "Formula":
        return apply("negative", self)

    def __repr__(self) -> str:
        return f"<Formula {self.operation if self.value is None else self.value}>"

    def __reduce__(self) -> tuple[Any, ...]:
        """As a flat list, since pickle would overflow the stack on a deep graph."""
        places = {node: place for place, node in enumerate(in_order([self]))}
        rows = [(n.operation, [places[each] for each in n.arguments], n.value) for n in places]
        return _from_rows, (rows,)


Operand = Formula | float

_KNOWN: WeakValueDictionary[tuple[Any, ...], Formula] = WeakValueDictionary()
_LOCK = threading.Lock()


def _node(operation: str, arguments: tuple[Formula, ...], value: Any = None) -> Formula:
    # A node keeps its arguments alive, so their ids are not used again while it is known.
    key = operation, tuple(map(id, arguments)), repr(value)
    with _LOCK:
        return _KNOWN.setdefault(key, Formula(operation, arguments, value))


def _from_rows(rows: Sequence[tuple[str, list[int], Any]]) -> Formula:
    nodes: list[Formula] = []
    for operation, places, value in rows:
        nodes.append(_node(operation, tuple(nodes[place] for place in places), value))
    return nodes[-1]


def constant(number: Operand) -> Formula:
    """A number as a formula. A formula passes through."""
    return number if isinstance(number, Formula) else _node("constant", (), float(number))


def variable(family: str, index: int = 0) -> Formula:
    """A named value. The states are the family `"x"`, and the inputs `"u"`."""
    return _node("variable", (), (family, index))


def variables(family: str, count: int) -> tuple[Formula, ...]:
    """The first `count` of a family."""
    return tuple(variable(family, index) for index in range(count))


def apply(operation: str, *operands: Operand) -> Formula:
    """One of `OPERATIONS`. Only simplifications that change no result are made."""
    arguments = tuple(map(constant, operands))
    numbers = [each.value if each.operation == "constant" else None for each in arguments]
    if None not in numbers:
        with np.errstate(all="ignore"):
            return constant(float(OPERATIONS[operation](*numbers)))
    neutral = {"add": 0.0, "subtract": 0.0, "multiply": 1.0, "divide": 1.0, "power": 1.0}
    if operation in neutral and numbers[1] == neutral[operation]:
        return arguments[0]
    if operation in ("add", "multiply") and numbers[0] == neutral[operation]:
        return arguments[1]
    return _node(operation, arguments)


def weighted_sum(weights: Iterable[float], terms: Iterable[Operand]) -> Formula:
    """`Σ weight · term`, without the terms whose weight is zero."""
    pairs = zip(weights, terms, strict=True)
    return sum((float(weight) * constant(term) for weight, term in pairs if weight), constant(0))


def power_series(coefficients: Sequence[float], x: Formula) -> Formula:
    """`Σ coefficients[k] · xᵏ`, by Horner's rule."""
    total = constant(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        total = total * x + coefficient
    return total


def clamped(value: Operand, low: Operand, high: Operand) -> Formula:
    """The nearest value from `low` to `high`. NaN comes through."""
    return apply("min", apply("max", value, low), high)


def two_sides(excess: Formula) -> tuple[Formula, ...]:
    """`(left, right)`, where `excess ≤ 0` was written as `left ≤ right`."""
    return excess.arguments if excess.operation == "subtract" else (excess, constant(0))


def in_order(outputs: Iterable[Formula]) -> list[Formula]:
    """Every node that `outputs` need, once, and after its arguments."""
    done: dict[Formula, None] = {}
    stack = [(node, False) for node in reversed(list(outputs))]
    while stack:
        node, is_ready = stack.pop()
        if is_ready:
            done[node] = None
        elif node not in done:
            stack += [(node, True), *((each, False) for each in reversed(node.arguments))]
    return list(done)


def fold(outputs: Sequence[Formula], visit: Callable[..., Result]) -> list[Result]:
    """`visit(node, *results for its arguments)` for each of `outputs`, from the leaves up."""
    results: dict[Formula, Result] = {}
    for node, spent in _schedule(tuple(outputs)):
        results[node] = visit(node, *[results[each] for each in node.arguments])
        for each in spent:
            del results[each]
    return [results[node] for node in outputs]


@lru_cache(maxsize=_KEPT_SCHEDULES)
def _schedule(outputs: tuple[Formula, ...]) -> list[tuple[Formula, set[Formula]]]:
    """The nodes in order, each with the arguments that it is the last to need.

    It is kept, since on a small batch the walk over a graph costs more than the arithmetic.
    """
    order = in_order(outputs)
    last_use = {each: node for node in order for each in node.arguments} | dict.fromkeys(outputs)
    return [(node, {each for each in node.arguments if last_use[each] is node}) for node in order]


def variables_in(outputs: Iterable[Formula]) -> set[tuple[str, int]]:
    """The `(family, index)` of each variable that `outputs` depend on."""
    return {node.value for node in in_order(outputs) if node.operation == "variable"}


def rebuilt(node: Formula, arguments: tuple[Formula, ...]) -> Formula:
    """The same operation on these arguments."""
    return node if arguments == node.arguments else apply(node.operation, *arguments)


def substitute(outputs: Sequence[Formula], new: Mapping[Formula, Operand]) -> list[Formula]:
    """`outputs`, with each key of `new` replaced by its value."""

    def visit(node: Formula, *arguments: Formula) -> Formula:
        return constant(new[node]) if node in new else rebuilt(node, arguments)

    return fold(outputs, visit)


def evaluate(outputs: Sequence[Formula], **batches: Floats) -> Floats:
    """A column for each formula, from a column for each variable: `evaluate(f, x=x, u=u)`."""

    def visit(node: Formula, *values: Any) -> Any:
        if node.operation == "variable":
            return batches[node.value[0]][rows, node.value[1]]
        return OPERATIONS[node.operation](*values) if values else node.value

    results = np.empty((len(next(iter(batches.values()))), len(outputs)))
    with np.errstate(all="ignore"):
        for start in range(0, len(results), _BLOCK_ROWS):
            rows = slice(start, start + _BLOCK_ROWS)
            for column, values in enumerate(fold(outputs, visit)):
                results[rows, column] = values
    return results


def derivatives(outputs: Sequence[Formula], by: Formula) -> list[Formula]:
    """The derivative of each formula by a variable. At a kink or a jump it is that of one side."""
    zero = constant(0)

    def visit(node: Formula, *slopes: Formula) -> Formula:
        if all(slope is zero for slope in slopes):
            return constant(node is by)
        if node.operation == "if_less":
            return apply("if_less", *node.arguments[:2], *slopes[2:])
        partials = zip(_PARTIALS[node.operation](node, *node.arguments), slopes, strict=True)
        products = ((constant(partial), slope) for partial, slope in partials)
        return sum((a * b for a, b in products if a is not zero and b is not zero), zero)

    return fold(outputs, visit)


# The partial derivatives of each operation, from its result `r` and its arguments.
_PARTIALS: dict[str, Callable[..., tuple[Operand, ...]]] = {
    "add": lambda r, a, b: (1, 1),
    "subtract": lambda r, a, b: (1, -1),
    "multiply": lambda r, a, b: (b, a),
    "divide": lambda r, a, b: (1 / b, -r / b),
    "power": lambda r, a, b: (0 if b.value == 0 else b * a ** (b - 1), r * apply("log", a)),
    "negative": lambda r, a: (-1,),
    "abs": lambda r, a: (apply("sign", a),),
    "acos": lambda r, a: (-1 / apply("sqrt", 1 - a**2),),
    "asin": lambda r, a: (1 / apply("sqrt", 1 - a**2),),
    "atan": lambda r, a: (1 / (1 + a**2),),
    "atan2": lambda r, a, b: (b / (a**2 + b**2), -a / (a**2 + b**2)),
    "ceil": lambda r, a: (0,),
    "cos": lambda r, a: (-apply("sin", a),),
    "cosh": lambda r, a: (apply("sinh", a),),
    "exp": lambda r, a: (r,),
    "floor": lambda r, a: (0,),
    "hypot": lambda r, a, b: (a / r, b / r),
    "log": lambda r, a: (1 / a,),
    "log10": lambda r, a: (1 / (a * np.log(10)),),
    "max": lambda r, a, b: (apply("if_less", a, b, 0, 1), apply("if_less", a, b, 1, 0)),
    "min": lambda r, a, b: (apply("if_less", b, a, 0, 1), apply("if_less", b, a, 1, 0)),
    "mod": lambda r, a, b: (1, -apply("floor", a / b)),
    "sign": lambda r, a: (0,),
    "sin": lambda r, a: (apply("cos", a),),
    "sinh": lambda r, a: (apply("cosh", a),),
    "sqrt": lambda r, a: (0.5 / r,),
    "tan": lambda r, a: (1 + r**2,),
    "tanh": lambda r, a: (1 - r**2,),
}
