"""From formulas to the LLVM code of a search, which works on several items at once.

    for item in range(first, last):
        best[item] = the first choice in range(choices) with the highest rank(item, choice)
        values[item] = result(item, best[item])

Each part of a formula is worked out in the outermost loop that it can be. Constants are passed in
when the code runs, so that formulas of one shape share their code. No index is checked: whoever
writes a `lookup` keeps it in range.
"""

import math
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from llvmlite import ir

from .._model.formula import Formula, apply, constant, fold, in_order, variable

ITEM, CHOICE = variable("item"), variable("choice")
LANES = 8
FUNCTION_NAME = "search"

_REAL, _WHOLE, _LANE = ir.DoubleType(), ir.IntType(64), ir.IntType(32)
_VECTOR = ir.VectorType(_REAL, LANES)
_ARITHMETIC = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv"}
_INSTRUCTIONS = {"abs": "fabs", "floor": "floor", "ceil": "ceil", "sqrt": "sqrt"}
# Functions of the C library, which take one number at a time.
LIBRARY = {"power": "pow"} | {
    name: name
    for name in (
        *("acos", "asin", "atan", "atan2", "cosh", "exp", "hypot"),
        *("log", "log10", "sinh", "tan", "tanh"),
    )
}
# π in three parts, of which the first two have so few digits that their multiples are exact.
_PI_PARTS = (3.1415926218032837, 3.1786509424591713e-08, 1.2246467991473532e-16)
_SINE_SERIES = [(-1) ** k / math.factorial(2 * k + 1) for k in range(11)]
_HIGHEST_PRODUCT = 16


class Code(NamedTuple):
    """LLVM's text, and the formulas whose values go in its arrays of numbers and of tables."""

    text: str
    numbers: list[Formula]
    tables: list[Formula]


def search_code(rank: Formula, result: Formula, single: Collection[str]) -> Code:
    """The code of a search. Tables of the families `single` are float32, and the rest float64."""
    rank, result = fold([rank, result], _in_plain_operations)
    nodes = in_order([rank, result])
    tables = list(dict.fromkeys(node.arguments[0] for node in nodes if node.operation == "lookup"))
    numbers = [n for n in nodes if not n.arguments and n not in (ITEM, CHOICE, *tables)]
    by_item, by_choice = _dependents(nodes, ITEM), _dependents(nodes, CHOICE)

    pointers = [_REAL, _REAL.as_pointer(), _REAL, ir.IntType(16)]
    kinds = [*(each.as_pointer() for each in pointers), _WHOLE, _WHOLE, _WHOLE]
    function = ir.Function(ir.Module(), ir.FunctionType(ir.VoidType(), kinds), FUNCTION_NAME)
    given_numbers, given_tables, values, best, choices, first, last = function.args
    entry, items, tries, finish, done = (function.append_basic_block() for _ in range(5))

    build = ir.IRBuilder(entry)
    writer = _Writer(build, nodes)
    for place, node in enumerate(numbers):
        writer.known[node] = build.load(build.gep(given_numbers, [_WHOLE(place)]))
    for place, node in enumerate(tables):
        kind = ir.FloatType() if node.value[0] in single else _REAL
        table = build.load(build.gep(given_tables, [_WHOLE(place)]))
        writer.known[node] = build.bitcast(table, kind.as_pointer())
    writer.write([node for node in nodes if node not in by_item and node not in by_choice])
    final = build.sub(last, _WHOLE(1))
    build.branch(items)

    # Lanes past the last item repeat it.
    build.position_at_end(items)
    start = build.phi(_WHOLE)
    lanes = build.fadd(
        writer.wide(build.sitofp(start, _REAL)), _VECTOR(list(map(float, range(LANES))))
    )
    limit = writer.wide(build.sitofp(final, _REAL))
    writer.known[ITEM] = build.select(build.fcmp_ordered("<", lanes, limit), lanes, limit)
    writer.write([node for node in in_order([rank]) if node not in by_choice])
    before_choosing = dict(writer.known)
    build.branch(tries)

    build.position_at_end(tries)
    choice, top, chosen = build.phi(_WHOLE), build.phi(_VECTOR), build.phi(_VECTOR)
    writer.known[CHOICE] = build.sitofp(choice, _REAL)
    writer.write(in_order([rank]))
    ranks = writer.wide(writer.known[rank])
    is_better = build.fcmp_ordered(">", ranks, top)
    highest = build.select(is_better, ranks, top)
    winner = build.select(is_better, writer.wide(writer.known[CHOICE]), chosen)
    following = build.add(choice, _WHOLE(1))
    for phi, initial, then in (
        (choice, _WHOLE(0), following),
        (top, _VECTOR([-math.inf] * LANES), highest),
        (chosen, _VECTOR(None), winner),
    ):
        phi.add_incoming(initial, items)
        phi.add_incoming(then, tries)
    build.cbranch(build.icmp_signed("<", following, choices), tries, finish)

    build.position_at_end(finish)
    writer.known = before_choosing | {CHOICE: winner, rank: highest}
    writer.write(_still_needed(result, writer.known))
    results = writer.wide(writer.known[result])
    for lane, place in enumerate(writer.indices(writer.known[ITEM])):
        build.store(build.extract_element(results, _LANE(lane)), build.gep(values, [place]))
        row = build.fptosi(build.extract_element(winner, _LANE(lane)), _LANE)
        build.store(build.trunc(row, ir.IntType(16)), build.gep(best, [place]))
    onward = build.add(start, _WHOLE(LANES))
    start.add_incoming(first, entry)
    start.add_incoming(onward, finish)
    build.cbranch(build.icmp_signed("<", onward, last), items, done)
    ir.IRBuilder(done).ret_void()
    return Code(str(function.module), numbers, tables)


def _dependents(nodes: Sequence[Formula], leaf: Formula) -> set[Formula]:
    found = {leaf}
    for node in nodes:
        if not found.isdisjoint(node.arguments):
            found.add(node)
    return found


def _still_needed(result: Formula, known: Collection[Formula]) -> list[Formula]:
    order, needed = in_order([result]), {result}
    for node in reversed(order):
        if node in needed and node not in known:
            needed.update(node.arguments)
    return [node for node in order if node in needed]


def _in_plain_operations(node: Formula, *arguments: Formula) -> Formula:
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


class _Writer:
    """Writes instructions for formulas. A value is one number if it is the same in every lane."""

    def __init__(self, build: Any, nodes: Sequence[Formula]) -> None:
        self.build, self._nodes = build, set(nodes)
        self.known: dict[Formula, Any] = {}
        self._indices: dict[tuple[Any, int], list[Any]] = {}

    def write(self, nodes: Sequence[Formula]) -> None:
        """Work out those of `nodes` that are not yet known. They come after their arguments."""
        for node in nodes:
            if node.operation == "lookup" and node not in self.known:
                self._look_up(node)
            elif node not in self.known:
                values = [self.known[each] for each in node.arguments]
                if any(value.type == _VECTOR for value in values):
                    values = list(map(self.wide, values))
                self.known[node] = self._operation(node.operation, *values)

    def wide(self, value: Any) -> Any:
        """A value in every lane."""
        if value.type == _VECTOR:
            return value
        one = self.build.insert_element(_VECTOR(ir.Undefined), value, _LANE(0))
        return self.build.shuffle_vector(one, one, ir.VectorType(_LANE, LANES)(None))

    def indices(self, value: Any) -> list[Any]:
        """The whole number in each lane."""
        key = self.build.block, id(value)
        if key not in self._indices:
            # Adding 1.5 · 2⁵² leaves a whole number in the low bits, in all lanes at once.
            build, is_vector = self.build, value.type == _VECTOR
            kind = ir.VectorType(_WHOLE, LANES) if is_vector else _WHOLE
            shift = self.wide(_REAL(1.5 * 2**52)) if is_vector else _REAL(1.5 * 2**52)
            bits = (build.bitcast(each, kind) for each in (build.fadd(value, shift), shift))
            self._indices[key] = self._lanes(build.sub(*bits))
        return self._indices[key]

    def _lanes(self, value: Any) -> list[Any]:
        if not isinstance(value.type, ir.VectorType):
            return [value]
        return [self.build.extract_element(value, _LANE(lane)) for lane in range(LANES)]

    def _joined(self, values: Sequence[Any]) -> Any:
        """One vector from the numbers, or the shorter vectors, of each lane."""
        build, parts = self.build, list(values)
        if len(parts) > 1 and not isinstance(parts[0].type, ir.VectorType):
            joined = ir.VectorType(parts[0].type, len(parts))(ir.Undefined)
            for lane, part in enumerate(parts):
                joined = build.insert_element(joined, part, _LANE(lane))
            return joined
        while len(parts) > 1:
            both = _mask(range(2 * parts[0].type.count))
            parts = [build.shuffle_vector(*parts[i : i + 2], both) for i in range(0, len(parts), 2)]
        return parts[0]

    def _operation(self, name: str, *values: Any) -> Any:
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
            shape = f"v{LANES}f64" if a.type == _VECTOR else "f64"
            return self._call(f"llvm.{_INSTRUCTIONS[name]}.{shape}", values)
        lanes = zip(*map(self._lanes, values), strict=True)
        return self._joined([self._call(LIBRARY[name], each) for each in lanes])

    def _call(self, name: str, values: Sequence[Any]) -> Any:
        module, kinds = self.build.module, [value.type for value in values]
        if name not in module.globals:
            ir.Function(module, ir.FunctionType(kinds[0], kinds), name)
        return self.build.call(module.globals[name], values)

    def _look_up(self, node: Formula) -> None:
        """Read `table[index]`, and with the same loads `table[index + 1]` if that is wanted too."""
        build, (table, index) = self.build, node.arguments
        start, places = self.known[table], self.known[index]
        if index.operation == "add" and places.type == _VECTOR:
            varying, shared = (self.known[each] for each in index.arguments)
            if shared.type != _VECTOR:
                start, places = build.gep(start, self.indices(shared)), varying
        addresses = [build.gep(start, [place]) for place in self.indices(places)]
        neighbour = apply("lookup", table, index + 1)
        if neighbour in self._nodes and len(addresses) > 1:
            pair = ir.VectorType(start.type.pointee, 2).as_pointer()
            both = self._joined([build.load(build.bitcast(a, pair), align=4) for a in addresses])
            sides = (_mask(range(side, 2 * LANES, 2)) for side in (0, 1))
            found = [build.shuffle_vector(both, both, side) for side in sides]
        else:
            found = [self._joined([build.load(address) for address in addresses])]
        for each, value in zip((node, neighbour), found, strict=False):
            is_single = start.type.pointee != _REAL
            self.known[each] = build.fpext(value, places.type) if is_single else value


def _mask(lanes: Sequence[int]) -> Any:
    return ir.VectorType(_LANE, len(lanes))(list(lanes))
