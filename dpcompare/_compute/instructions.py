"""The LLVM instructions for one operation of a formula, on several items at once.

A value is one number if it is the same in every lane, and otherwise a vector. The code is
written as text, since llvmlite's builder would take as long as compiling it does.
"""

import math
import struct
from collections.abc import Collection, Sequence
from typing import NamedTuple

from .._formula.graph import (
    Formula,
    apply,
    clamped,
    fold,
    in_order,
    power_series,
    rebuilt,
    variables,
)

LANES = 8
REAL, WHOLE = "double", "i64"
VECTOR, WHOLES = f"<{LANES} x {REAL}>", f"<{LANES} x {WHOLE}>"
# Functions of the C library, which take one number at a time.
LIBRARY = {"power": "pow", "library_sin": "sin", "library_cos": "cos"} | {
    name: name
    for name in (
        *("acos", "asin", "atan", "atan2", "cosh", "fmod", "hypot"),
        *("log", "log10", "sinh"),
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
# That holds for angles up to this size. The C library takes whole turns off a larger one.
_MODERATE = 1e8
_SINE_SERIES = [(-1) ** k / math.factorial(2 * k + 1) for k in range(11)]
# log 2 in two such parts, and the series of (exp(r) − 1) / r.
_LOG_2_PARTS = (0.6931471803691238, 1.9082149292705877e-10)
_EXP_SERIES = [1 / math.factorial(k + 1) for k in range(13)]
_HIGHEST_PRODUCT = 16
# The operations that look at a number's bits. Their arguments are vectors.
_ON_BITS = ("split_mix", "unsigned", "binade", "exponent")


def dependents(nodes: Sequence[Formula], leaves: Collection[Formula]) -> set[Formula]:
    """`leaves`, and those of `nodes` that depend on one. Nodes come after their arguments."""
    found = set(leaves)
    for node in nodes:
        if not found.isdisjoint(node.arguments):
            found.add(node)
    return found


def with_products(node: Formula, *arguments: Formula) -> Formula:
    """A step of `fold`, which puts products in place of small whole powers."""
    if node.operation == "power" and arguments[1].value in range(2, _HIGHEST_PRODUCT + 1):
        return math.prod([arguments[0]] * (int(arguments[1].value) - 1), start=arguments[0])
    return rebuilt(node, arguments)


def _sine(angle: Formula, half_turns: float) -> Formula:
    """`sin(angle + half_turns · π)`, to the last digit or two."""
    angle = apply("moderate", angle)
    turns = apply("floor", angle * (1 / math.pi) + (half_turns + 0.5))
    for part in _PI_PARTS:
        angle = angle - (turns - half_turns) * part
    sign = 1 - 2 * (turns - 2 * apply("floor", turns * 0.5))
    return power_series(_SINE_SERIES, angle * angle) * angle * sign


def _doublings(x: Formula, most: float) -> tuple[Formula, Formula]:
    """The whole `k` and the small `s` with `exp(x) = 2ᵏ (1 + s)`, for x cut to `±most`."""
    rest = clamped(x, -most, most)
    k = apply("floor", rest * (1 / math.log(2)) + 0.5)
    for part in _LOG_2_PARTS:
        rest = rest - k * part
    return k, power_series(_EXP_SERIES, rest) * rest


def _exp(x: Formula) -> Formula:
    """2ᵏ comes in two factors, as it may be too large or too small for a number by itself."""
    k, small = _doublings(x, 800)
    half = apply("floor", k * 0.5)
    return (1 + small) * apply("two_to", half) * apply("two_to", k - half)


def _tanh(x: Formula) -> Formula:
    k, small = _doublings(2 * x, 50)
    less_one = apply("two_to", k) * small + (apply("two_to", k) - 1)
    return less_one / (less_one + 2)


def _less_turns(angle: Formula) -> Formula:
    small = apply("atan2", apply("library_sin", angle), apply("library_cos", angle))
    return apply("if_less", _MODERATE, apply("abs", angle), small, angle)


def _modulo(a: Formula, b: Formula) -> Formula:
    """The remainder with the sign of `b`, as in NumPy. C's has the sign of `a`."""
    rest, sign = apply("fmod", a, b), apply("if_less", b, 0, -1, 1)
    return apply("abs", apply("if_less", rest * sign, 0, rest + b, rest)) * sign


_A, _B = variables("argument", 2)
# Operations that are made of others.
_COMPOSITES = {
    "sin": _sine(_A, 0.0),
    "cos": _sine(_A, 0.5),
    "tan": _sine(_A, 0.0) / _sine(_A, 0.5),
    "exp": _exp(_A),
    "tanh": _tanh(_A),
    "less_turns": _less_turns(_A),
    "mod": _modulo(_A, _B),
    "sign": apply("if_less", _A, 0, -1, apply("if_less", 0, _A, 1, apply("abs", _A))),
}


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
            done[node] = rebuilt(node, arguments)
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


class Value(NamedTuple):
    """A value's type and its name, in LLVM's words."""

    kind: str
    name: str

    def __str__(self) -> str:
        return f"{self.kind} {self.name}"


def number(value: float) -> Value:
    """A constant, with all of its digits."""
    return Value(REAL, "0x" + struct.pack(">d", value).hex())


def whole(value: int) -> Value:
    """A constant that counts."""
    return Value(WHOLE, str(value))


def listed(values: Sequence[Value]) -> str:
    """The arguments of a function."""
    return ", ".join(map(str, values))


class Writer:
    """Writes the `lines` of a function. `functions` has the text of all that are in its module.

    If the code `is_long`, composite operations are calls, which compile quicker than copies.
    """

    def __init__(self, functions: dict[str, str], is_long: bool = False) -> None:
        self.lines: list[str] = []
        self.functions, self._is_long = functions, is_long

    def define(self, name: str, arguments: Sequence[Value], result: Value | None = None) -> None:
        """End the function, and add it to the module."""
        head = (
            f"define {result.kind if result else 'void'} @{name}({listed(arguments)}) nounwind {{"
        )
        self.functions[name] = "\n".join([head, *self.lines, f"ret {result or 'void'}", "}"])

    def emit(self, kind: str, instruction: str) -> Value:
        """Write an instruction whose result is of the type `kind`."""
        name = f"%v{len(self.lines)}"
        self.lines.append(f"{name} = {instruction}")
        return Value(kind, name)

    def binary(self, instruction: str, a: Value, b: Value) -> Value:
        """An instruction that takes two values of one type, and gives a third."""
        return self.emit(a.kind, f"{instruction} {a}, {b.name}")

    def cast(self, instruction: str, value: Value, kind: str) -> Value:
        """A value as another type."""
        return value if value.kind == kind else self.emit(kind, f"{instruction} {value} to {kind}")

    def select(self, test: str, a: Value, b: Value, then: Value, otherwise: Value) -> Value:
        """`then` where `a` and `b` pass a test, and `otherwise` elsewhere."""
        passes = self._test(test, a, b)
        return self.emit(then.kind, f"select {passes}, {then}, {otherwise}")

    def moved(self, address: Value, entries: Value) -> Value:
        """The address so many entries further on."""
        return self.emit(address.kind, f"getelementptr {address.kind[:-1]}, {address}, {entries}")

    def load(self, kind: str, address: Value) -> Value:
        """The value of the type `kind` at an address."""
        address = self.cast("bitcast", address, f"{kind}*")
        return self.emit(kind, f"load {kind}, {address}, align 4")

    def store(self, value: Value, address: Value) -> None:
        """Put a value at an address that is a multiple of its size."""
        address = self.cast("bitcast", address, f"{value.kind}*")
        # Else LLVM would update the top with a masked store, at half the speed on AMD's processors.
        self.lines.append(f"store volatile {value}, {address}")

    def call(self, name: str, *values: Value) -> Value:
        """What a function returns, which is of the type of its first argument."""
        kind, kinds = values[0].kind, ", ".join(value.kind for value in values)
        self.functions.setdefault(name, f"declare {kind} @{name}({kinds})")
        return self.emit(kind, f"call {kind} @{name}({listed(values)})")

    def wide(self, value: Value) -> Value:
        """A value in every lane."""
        if value.kind == VECTOR:
            return value
        one = self.emit(VECTOR, f"insertelement {VECTOR} undef, {value}, i32 0")
        return self.emit(VECTOR, f"shufflevector {one}, {one}, <{LANES} x i32> zeroinitializer")

    def operation(self, name: str, *values: Value) -> Value:
        """One of a formula's operations, or of those that this module brings in."""
        match name:
            case "whole":
                return self._whole(values[0])
            case "moved":
                return self.moved(values[0], self._whole(values[1]))
            case "lookup":
                entry = self.load(values[0].kind[:-1], self.operation("moved", *values))
                return self.cast("fpext", entry, REAL)
            case "read" | "read_pairs":
                return self._read(values[0], values[1:], 1 + READS.index(name))
            case "firsts" | "seconds":
                lanes = range(SIDES.index(name), 2 * LANES, 2)
                return self.cast("fpext", self._shuffled(values[0], values[0], lanes), VECTOR)
        if any(value.kind == VECTOR for value in values):
            values = tuple(map(self.wide, values))
        return self._arithmetic(name, *values)

    def _arithmetic(self, name: str, *values: Value) -> Value:
        a, b = values[0], values[-1]
        if name in _ARITHMETIC:
            return self.binary(f"{_ARITHMETIC[name]} contract", a, b)
        if name in _INSTRUCTIONS:
            shape = f"v{LANES}f64" if a.kind == VECTOR else "f64"
            return self.call(f"llvm.{_INSTRUCTIONS[name]}.{shape}", a)
        if name in _ON_BITS:
            return self._on_bits(name, a, b)
        match name:
            case "negative":
                return self.emit(a.kind, f"fneg {a}")
            case "if_less":
                return self.select("fcmp olt", *values)
            case "min" | "max":  # NaN on either side comes through, as in NumPy.
                pick = self.select("fcmp olt" if name == "min" else "fcmp ogt", a, b, a, b)
                return self.select("fcmp uno", a, a, a, pick)
            case "two_to":  # Adding 2⁵² leaves the biased exponent in the low bits.
                is_wide = a.kind == VECTOR
                bias = number(2**52 + 1023)
                biased = self.binary("fadd", a, self.wide(bias) if is_wide else bias)
                bits = self.cast("bitcast", biased, WHOLES if is_wide else WHOLE)
                places = f"<{', '.join([str(whole(52))] * LANES)}>" if is_wide else "52"
                return self.cast("bitcast", self.binary("shl", bits, Value("", places)), a.kind)
            case "moderate":
                return self._moderate(a)
        is_apart = self._is_long or name in LIBRARY
        return (self._apart if is_apart else self._inline)(name, *values)

    def _on_bits(self, name: str, a: Value, b: Value) -> Value:
        def with_fixed(instruction: str, value: Value, fixed: int) -> Value:
            each = f"{WHOLE} {(fixed + 2**63) % 2**64 - 2**63}"
            return self.binary(instruction, value, Value(WHOLES, f"<{', '.join([each] * LANES)}>"))

        bits = self.cast("bitcast", a, WHOLES)
        match name:
            case "unsigned":  # The whole number that the bits spell.
                return self.cast("uitofp", bits, VECTOR)
            case "exponent":  # floor(log2(a)), for a positive number that has all its digits.
                biased = with_fixed("lshr", bits, 52)
                return self.cast("sitofp", with_fixed("sub", biased, 1023), VECTOR)
            case "binade":  # 2 to the power of that.
                return self.cast("bitcast", with_fixed("and", bits, 0x7FF << 52), VECTOR)
        # The bits that SplitMix64 gives at the place `b`, from the seed whose bits are in `a`.
        bits = self.binary("add", bits, with_fixed("mul", self._whole(b), 0x9E3779B97F4A7C15))
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
            mixed = self.binary("xor", bits, with_fixed("lshr", bits, shift))
            bits = with_fixed("mul", mixed, factor)
        return self.cast("bitcast", bits, VECTOR)

    def _apart(self, name: str, *values: Value) -> Value:
        """`_inline`, in a function that is compiled once however often it is used."""
        label = f'"{name} of {values[0].kind}"'
        if label not in self.functions:
            own = Writer(self.functions)
            given = [Value(value.kind, f"%a{k}") for k, value in enumerate(values)]
            own.define(label, given, own._inline(name, *given))
        return self.call(label, *values)

    def _inline(self, name: str, *values: Value) -> Value:
        """An operation that takes many instructions."""

        def visit(node: Formula, *parts: Value) -> Value:
            if node.arguments:
                return self.operation(node.operation, *parts)
            return number(node.value) if node.operation == "constant" else values[node.value[1]]

        if name in _COMPOSITES:
            return fold([_COMPOSITES[name]], visit)[0]
        if values[0].kind == REAL:
            return self.call(LIBRARY[name], *values)
        lanes = (
            [self.emit(REAL, f"extractelement {each}, i32 {lane}") for each in values]
            for lane in range(LANES)
        )
        return self._joined([self.call(LIBRARY[name], *each) for each in lanes])

    def _moderate(self, angle: Value) -> Value:
        """The same angle, less whole turns if it is too large for `_sine`. That is seldom."""
        at, is_wide = len(self.lines), angle.kind == VECTOR
        limit = self.wide(number(_MODERATE)) if is_wide else number(_MODERATE)
        large = self._test("fcmp olt", limit, self.operation("abs", angle))
        large = self.cast("bitcast", large, f"i{LANES if is_wide else 1}")
        is_usual = self.emit("i1", f"icmp eq {large}, 0")
        odds = '!prof !{!"branch_weights", i32 1000000, i32 1}'
        self.lines += [f"br label %test{at}", f"test{at}:"]
        self.lines += [f"br {is_usual}, label %done{at}, label %large{at}, {odds}", f"large{at}:"]
        small = self._apart("less_turns", angle)
        self.lines += [f"br label %done{at}", f"done{at}:"]
        ways = f"[{angle.name}, %test{at}], [{small.name}, %large{at}]"
        return self.emit(angle.kind, f"phi {angle.kind} {ways}")

    def _test(self, test: str, a: Value, b: Value) -> Value:
        return self.emit(f"<{LANES} x i1>" if a.kind == VECTOR else "i1", f"{test} {a}, {b.name}")

    def _whole(self, value: Value) -> Value:
        if value.kind != VECTOR:
            return self.cast("fptosi", value, WHOLE)
        # Adding 1.5 · 2⁵² leaves a whole number in the low bits, in all lanes at once.
        shift = self.wide(number(1.5 * 2**52))
        ends = self.binary("fadd", value, shift), shift
        return self.binary("sub", *(self.cast("bitcast", each, WHOLES) for each in ends))

    def _read(self, table: Value, indices: Sequence[Value], count: int) -> Value:
        """`count` neighbouring entries from each lane's index."""
        kind = table.kind[:-1] if count == 1 else f"<{count} x {table.kind[:-1]}>"
        parts = [self.load(kind, self.moved(table, index)) for index in indices]
        if count == 1:
            return self.cast("fpext", self._joined(parts), VECTOR)
        while len(parts) > 1:
            count *= 2
            pairs = zip(parts[::2], parts[1::2], strict=True)
            parts = [self._shuffled(*pair, range(count)) for pair in pairs]
        return parts[0]

    def _joined(self, numbers: Sequence[Value]) -> Value:
        """One vector from the number of each lane."""
        joined = Value(f"<{LANES} x {numbers[0].kind}>", "undef")
        for lane, each in enumerate(numbers):
            joined = self.emit(joined.kind, f"insertelement {joined}, {each}, i32 {lane}")
        return joined

    def _shuffled(self, a: Value, b: Value, lanes: Sequence[int]) -> Value:
        """Some lanes of two vectors that stand end to end."""
        mask = f"<{len(lanes)} x i32> <{', '.join(f'i32 {lane}' for lane in lanes)}>"
        return self.emit(f"<{len(lanes)} x {a.kind.split()[-1]}", f"shufflevector {a}, {b}, {mask}")
