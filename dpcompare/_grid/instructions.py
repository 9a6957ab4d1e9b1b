"""The LLVM instructions for one operation of a formula, on several items at once.

A value is one number if it is the same in every lane, and otherwise a vector.
"""

import math
from collections.abc import Collection, Sequence
from typing import Any

from llvmlite import ir

from .._model.formula import Formula, apply, constant, fold, in_order

LANES = 8
REAL, WHOLE, LANE = ir.DoubleType(), ir.IntType(64), ir.IntType(32)
VECTOR = ir.VectorType(REAL, LANES)
# Functions of the C library, which take one number at a time.
LIBRARY = {"power": "pow"} | {
    name: name
    for name in (
        *("acos", "asin", "atan", "atan2", "cosh", "exp", "hypot"),
        *("log", "log10", "sinh", "tan", "tanh"),
    )
}
# The operations that read a table, at the indices that a `"whole"` gives.
READS = ("read", "read_pairs")
# Those that take one entry of each pair.
SIDES = ("firsts", "seconds")

_ARITHMETIC = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv"}
_INSTRUCTIONS = {"abs": "fabs", "floor": "floor", "ceil": "ceil", "sqrt": "sqrt"}
# π in three parts, of which the first two have so few digits that their multiples are exact.
_PI_PARTS = (3.1415926218032837, 3.1786509424591713e-08, 1.2246467991473532e-16)
_SINE_SERIES = [(-1) ** k / math.factorial(2 * k + 1) for k in range(11)]
_HIGHEST_PRODUCT = 16


def dependents(nodes: Sequence[Formula], leaves: Collection[Formula]) -> set[Formula]:
    """`leaves`, and those of `nodes` that depend on one. Nodes come after their arguments."""
    found = set(leaves)
    for node in nodes:
        if not found.isdisjoint(node.arguments):
            found.add(node)
    return found


def in_plain_operations(node: Formula, *arguments: Formula) -> Formula:
    """The same value, from operations that the processor does on whole vectors."""
    if not arguments:
        return node
    a, b = arguments[0], arguments[-1]
    match node.operation:
        case "sin" | "cos":
            return _sine(a, 0.0 if node.operation == "sin" else 0.5)
        case "power" if b.operation == "constant" and b.value in range(2, _HIGHEST_PRODUCT + 1):
            return math.prod([a] * (int(b.value) - 1), start=a)
        case "mod":
            return a - b * apply("floor", a / b)
        case "sign":
            return apply("if_less", a, 0, -1, apply("if_less", 0, a, 1, a))
    return apply(node.operation, *arguments)


def _sine(angle: Formula, half_turns: float) -> Formula:
    """`sin(angle + half_turns · π)`, to the last digit or two while `|angle|` is under 1e8."""
    turns = apply("floor", angle * (1 / math.pi) + (half_turns + 0.5))
    for part in _PI_PARTS:
        angle = angle - (turns - half_turns) * part
    square, series = angle * angle, constant(_SINE_SERIES[-1])
    for coefficient in reversed(_SINE_SERIES[:-1]):
        series = series * square + coefficient
    return series * angle * (1 - 2 * (turns - 2 * apply("floor", turns * 0.5)))


def with_reads(outputs: Sequence[Formula], by_lane: Collection[Formula]) -> list[Formula]:
    """`outputs`, with each `lookup` whose index differs between lanes taken apart.

    What the lanes share of an index moves the table's start, so that the corners of a cell have one
    vector of indices. Neighbouring entries are read together. `by_lane` are the leaves that differ.
    """
    nodes = in_order(outputs)
    varying, present, done = dependents(nodes, by_lane), set(nodes), dict[Formula, Formula]()

    def read(how: str, table: Formula, index: Formula) -> Formula:
        while index.operation == "add" and index.arguments[1] not in varying:
            index, shared = index.arguments
            table = apply("moved", table, done[shared])
        return apply(how, table, apply("whole", done[index]))

    def visit(node: Formula, *arguments: Formula) -> Formula:
        if node.operation != "lookup" or node not in varying:
            done[node] = apply(node.operation, *arguments) if arguments else node
            return done[node]
        table, index = node.arguments
        before = index.arguments[0] if index.arguments else index
        if apply("lookup", table, index + 1) in present:
            done[node] = apply("firsts", read("read_pairs", table, index))
        elif before + 1 is index and apply("lookup", table, before) in present:
            done[node] = apply("seconds", read("read_pairs", table, before))
        else:
            done[node] = read("read", table, index)
        return done[node]

    return fold(outputs, visit)


class Writer:
    """Writes instructions where an LLVM builder stands."""

    def __init__(self, build: Any) -> None:
        self.build = build

    def operation(self, name: str, *values: Any) -> Any:
        """One of a formula's operations, or of those that `with_reads` brings in."""
        build = self.build
        match name:
            case "whole":
                return self._whole(values[0])
            case "moved":
                return build.gep(values[0], [self._whole(values[1])])
            case "lookup":
                return self._real(build.load(self.operation("moved", *values)))
            case "read" | "read_pairs":
                return self._read(values[0], values[1], 1 if name == "read" else 2)
            case "firsts" | "seconds":
                side = _mask(range(SIDES.index(name), 2 * LANES, 2))
                return self._real(build.shuffle_vector(values[0], values[0], side))
        if any(value.type == VECTOR for value in values):
            values = tuple(map(self.wide, values))
        return self._arithmetic(name, *values)

    def wide(self, value: Any) -> Any:
        """A value in every lane."""
        if value.type == VECTOR:
            return value
        one = self.build.insert_element(VECTOR(ir.Undefined), value, LANE(0))
        return self.build.shuffle_vector(one, one, ir.VectorType(LANE, LANES)(None))

    def call(self, name: str, kind: Any, *values: Any) -> Any:
        """What a function from outside returns, which is of the type `kind`."""
        module = self.build.module
        if name not in module.globals:
            ir.Function(module, ir.FunctionType(kind, [value.type for value in values]), name)
        return self.build.call(module.globals[name], values)

    def _arithmetic(self, name: str, *values: Any) -> Any:
        build, a, b = self.build, values[0], values[-1]
        if name in _ARITHMETIC:
            return getattr(build, _ARITHMETIC[name])(a, b, flags=["contract"])
        if name == "negative":
            return build.fneg(a)
        if name == "if_less":
            return build.select(build.fcmp_ordered("<", *values[:2]), *values[2:])
        if name in ("min", "max"):  # NaN on either side comes through, as in NumPy.
            pick = build.select(build.fcmp_ordered("<" if name == "min" else ">", a, b), a, b)
            return build.select(build.fcmp_unordered("uno", a, a), a, pick)
        if name in _INSTRUCTIONS:
            shape = f"v{LANES}f64" if a.type == VECTOR else "f64"
            return self.call(f"llvm.{_INSTRUCTIONS[name]}.{shape}", a.type, a)
        lanes = zip(*map(self._lanes, values), strict=True)
        return self._joined([self.call(LIBRARY[name], REAL, *each) for each in lanes])

    def _whole(self, value: Any) -> Any:
        if value.type != VECTOR:
            return self.build.fptosi(value, WHOLE)
        # Adding 1.5 · 2⁵² leaves a whole number in the low bits, in all lanes at once.
        build, shift, kind = self.build, self.wide(REAL(1.5 * 2**52)), ir.VectorType(WHOLE, LANES)
        return build.sub(*(build.bitcast(each, kind) for each in (build.fadd(value, shift), shift)))

    def _read(self, table: Any, indices: Sequence[Any], count: int) -> Any:
        """`count` neighbouring entries from each lane's index."""
        build, addresses = self.build, [self.build.gep(table, [index]) for index in indices]
        if count == 1:
            return self._real(self._joined([build.load(address) for address in addresses]))
        pair = ir.VectorType(table.type.pointee, count).as_pointer()
        return self._joined([build.load(build.bitcast(each, pair), align=4) for each in addresses])

    def _real(self, value: Any) -> Any:
        kind = VECTOR if isinstance(value.type, ir.VectorType) else REAL
        return value if value.type == kind else self.build.fpext(value, kind)

    def _lanes(self, value: Any) -> list[Any]:
        if value.type != VECTOR:
            return [value]
        return [self.build.extract_element(value, LANE(lane)) for lane in range(LANES)]

    def _joined(self, values: Sequence[Any]) -> Any:
        """One vector from the numbers, or the shorter vectors, of each lane."""
        build, parts = self.build, list(values)
        if len(parts) > 1 and not isinstance(parts[0].type, ir.VectorType):
            joined = ir.VectorType(parts[0].type, len(parts))(ir.Undefined)
            for lane, part in enumerate(parts):
                joined = build.insert_element(joined, part, LANE(lane))
            return joined
        while len(parts) > 1:
            both = _mask(range(2 * parts[0].type.count))
            parts = [build.shuffle_vector(*parts[i : i + 2], both) for i in range(0, len(parts), 2)]
        return parts[0]


def _mask(lanes: Sequence[int]) -> Any:
    return ir.VectorType(LANE, len(lanes))(list(lanes))
