"""From formulas to the LLVM code of a search, which works on several items at once.

    for item in range(first, last):
        best[item] = the first choice in range(choices) with the highest rank(item, choice)
        values[item] = result(item, best[item])

Each part of a formula is worked out in the outermost loop that it can be. Constants are passed in
when the code runs, so that formulas of one shape share their code. No index is checked: whoever
writes a `lookup` keeps it in range.

The items go in tiles of a few vectors, and a formula goes over a tile in passes: one works out
indices, and the next reads the tables there. In a single pass each step would wait for the one
before it, in a chain too long for the processor to start on the next vector meanwhile.
"""

import math
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from llvmlite import ir

from .._model.formula import Formula, apply, fold, in_order, substitute, variable
from .instructions import (
    LANE,
    LANES,
    READS,
    REAL,
    SIDES,
    VECTOR,
    WHOLE,
    Writer,
    dependents,
    in_plain_operations,
    with_reads,
)

ITEM, CHOICE = variable("item"), variable("choice")
FUNCTION_NAME = "search"
# What passes hand on stays within the first-level cache, on a tile of at most so many vectors.
TILE_BYTES, LONGEST_TILE = 2**15, 16

# The highest rank so far, and the choice that has it.
_TOP, _WINNER = variable("top"), variable("winner")
_BY_LANE = ITEM, _TOP, _WINNER
_ROW = ir.IntType(16)


class Code(NamedTuple):
    """LLVM's text, and the formulas whose values go in its arrays of numbers and of tables."""

    text: str
    numbers: list[Formula]
    tables: list[Formula]


def search_code(rank: Formula, result: Formula, single: Collection[str]) -> Code:
    """The code of a search. Tables of the families `single` are float32, and the rest float64."""
    rank, result = fold([rank, result], in_plain_operations)
    (result,) = substitute([result], {CHOICE: _WINNER} | ({rank: _TOP} if rank.arguments else {}))
    lookups = [node for node in in_order([rank, result]) if node.operation == "lookup"]
    tables = list(dict.fromkeys(node.arguments[0] for node in lookups))
    rank, result = with_reads([rank, result], _BY_LANE)
    top, winner = (apply("if_less", _TOP, rank, *new) for new in ((rank, _TOP), (CHOICE, _WINNER)))
    plan = _Plan([top, winner], result)
    numbers = [node for node in plan.once if not node.arguments and node not in tables]

    pointers = [each.as_pointer() for each in (REAL, REAL.as_pointer(), REAL, _ROW)]
    signature = ir.FunctionType(ir.VoidType(), [*pointers, WHOLE, WHOLE, WHOLE])
    function = ir.Function(ir.Module(), signature, FUNCTION_NAME)
    given_numbers, given_tables, values, best, choices, first, last = function.args
    build = ir.IRBuilder(function.append_basic_block())
    tile = _Tile(build, plan)
    for place, node in enumerate(numbers):
        tile.known[node] = build.load(build.gep(given_numbers, [WHOLE(place)]))
    for place, node in enumerate(tables):
        kind = ir.FloatType() if node.value[0] in single else REAL
        table = build.load(build.gep(given_tables, [WHOLE(place)]))
        tile.known[node] = build.bitcast(table, kind.as_pointer())
    tile.write(plan.once)
    results, rows = tile.room(REAL), tile.room(_ROW)

    with _loop(build, first, last, plan.tile) as start:
        left = build.sub(last, start)
        count = build.select(build.icmp_signed("<", left, WHOLE(plan.tile)), left, WHOLE(plan.tile))
        with tile.passes([[]], count):
            # Lanes past the last item repeat it.
            at, final = (
                tile.wide(build.sitofp(each, REAL))
                for each in (build.add(start, tile.place), build.sub(last, WHOLE(1)))
            )
            at = build.fadd(at, VECTOR(list(map(float, range(LANES)))))
            tile.keep(ITEM, tile.operation("if_less", at, final, at, final))
            tile.keep(_TOP, VECTOR([-math.inf] * LANES))
            tile.keep(_WINNER, VECTOR(None))
        with tile.passes(plan.before, count):
            pass
        with _loop(build, WHOLE(0), choices, 1) as choice:
            tile.known[CHOICE] = build.sitofp(choice, REAL)
            tile.write(plan.of_choice)
            with tile.passes(plan.trying, count):
                tile.keep(_TOP, tile.value(top))
                tile.keep(_WINNER, tile.value(winner))
        with tile.passes(plan.after, count):
            row = build.fptosi(tile.value(_WINNER), ir.VectorType(LANE, LANES))
            tile.store(build.trunc(row, ir.VectorType(_ROW, LANES)), rows)
            tile.store(tile.wide(tile.value(result)), results)
        for target, source, size in ((values, results, 8), (best, rows, 2)):
            ends = (
                build.bitcast(each, ir.IntType(8).as_pointer())
                for each in (build.gep(target, [start]), source)
            )
            tile.call("memcpy", ir.VoidType(), *ends, build.mul(count, WHOLE(size)))
    build.ret_void()
    # LLVM would update the top with a masked store, which halves the speed on AMD's processors.
    return Code(str(function.module).replace("store <", "store volatile <"), numbers, tables)


class _Plan:
    """When each node is worked out: once, once for each choice, or in a pass over a tile.

    The passes come `before` the choices, while `trying` each, and `after` them.
    """

    def __init__(self, tried: Sequence[Formula], result: Formula) -> None:
        nodes, ranking = in_order([*tried, result]), set(in_order(tried))
        # Pairs are split where they are read, since a pass keeps one number for each item.
        ranking |= {n for n in nodes if n.operation in SIDES and n.arguments[0] in ranking}
        by_lane = dependents(nodes, _BY_LANE)
        by_choice = dependents(nodes, [CHOICE, _TOP]) & ranking
        self.once = [node for node in nodes if node not in by_lane and node not in by_choice]
        self.of_choice = [node for node in nodes if node not in by_lane and node in by_choice]
        wide = [node for node in nodes if node in by_lane and node.arguments]
        self.before = _in_passes([n for n in wide if n in ranking and n not in by_choice])
        self.trying = _in_passes([n for n in wide if n in by_choice])
        self.after = _in_passes([n for n in wide if n not in ranking])
        self.kept = {result, *_BY_LANE} & by_lane
        """The values that a pass leaves in memory for later ones."""
        for each in (*self.before, *self.trying, *self.after):
            self.kept |= {a for node in each for a in node.arguments if a in by_lane} - set(each)
        self.tile = LANES * max(1, min(LONGEST_TILE, TILE_BYTES // (8 * LANES * len(self.kept))))
        """The items in a tile."""


def _in_passes(nodes: Sequence[Formula]) -> list[list[Formula]]:
    """Each node goes in the first pass that it can, and a read comes a pass after its indices."""
    passes: list[list[Formula]] = [[]]
    numbers: dict[Formula, int] = {}
    for node in nodes:
        waits = node.operation in READS
        numbers[node] = max((numbers[a] + waits for a in node.arguments if a in numbers), default=0)
        if numbers[node] == len(passes):
            passes.append([])
        passes[numbers[node]].append(node)
    return passes


@contextmanager
def _loop(build: Any, first: Any, last: Any, step: int) -> Iterator[Any]:
    """Run what is written inside for each of `range(first, last, step)`, which is not empty."""
    before, body = build.block, build.append_basic_block()
    build.branch(body)
    build.position_at_end(body)
    counter = build.phi(WHOLE)
    counter.add_incoming(first, before)
    yield counter
    following, after = build.add(counter, WHOLE(step)), build.append_basic_block()
    counter.add_incoming(following, build.block)
    build.cbranch(build.icmp_signed("<", following, last), body, after)
    build.position_at_end(after)


class _Tile(Writer):
    """Writes a plan's passes. `known` has the values that the code written next can use."""

    def __init__(self, build: Any, plan: _Plan) -> None:
        super().__init__(build)
        self._length = plan.tile
        self.known: dict[Formula, Any] = {}
        self.place: Any = None
        """Where in the tile the vector of this turn of a pass begins."""
        order = [n for each in (_BY_LANE, *plan.before, *plan.trying, *plan.after) for n in each]
        self._rooms = {
            node: self.room(WHOLE if node.operation == "whole" else REAL)
            for node in order
            if node in plan.kept
        }

    def room(self, kind: Any) -> Any:
        """Memory for a number of each item. Ask for it before any loop."""
        room = self.build.alloca(kind, self._length)
        room.align = 8 * LANES
        return room

    @contextmanager
    def passes(self, passes: Sequence[Sequence[Formula]], count: Any) -> Iterator[None]:
        """Go over `count` items for each list of nodes. What is written inside ends the last."""
        outside = self.known
        for nodes in passes:
            with _loop(self.build, WHOLE(0), count, LANES) as self.place:
                self.known = dict(outside)
                self.write(nodes)
                if nodes is passes[-1]:
                    yield
        self.known = outside

    def write(self, nodes: Sequence[Formula]) -> None:
        """Work out `nodes`, which come after their arguments."""
        for node in nodes:
            if node not in self.known:
                self.known[node] = self.operation(node.operation, *map(self.value, node.arguments))
                if node in self._rooms:
                    self.keep(node, self.known[node])

    def value(self, node: Formula) -> Any:
        """A value that is known, or that an earlier pass kept. Indices come one by one."""
        if node not in self.known:
            build, start = self.build, self.build.gep(self._rooms[node], [self.place])
            if node.operation == "whole":
                self.known[node] = [build.load(build.gep(start, [WHOLE(k)])) for k in range(LANES)]
            else:
                self.known[node] = build.load(build.bitcast(start, VECTOR.as_pointer()))
        return self.known[node]

    def keep(self, node: Formula, value: Any) -> None:
        """Leave a node's value for later passes."""
        self.store(value, self._rooms[node])

    def store(self, value: Any, room: Any) -> None:
        """Put a vector at its place in a `room`."""
        start = self.build.gep(room, [self.place])
        self.build.store(value, self.build.bitcast(start, value.type.as_pointer()))
