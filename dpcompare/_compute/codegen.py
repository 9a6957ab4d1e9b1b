"""From formulas to the LLVM code of a search or an iteration, on several items at once.

    for item in range(first, last):
        best[item] = the first choice in range(choices) with the highest rank(item, choice)
        values[item] = result(item, best[item])

The code of an iteration is made in the same way, with its turns in the place of the choices.

    for item in range(count):
        for turn in range(first, last):
            columns[item] = updates(columns[item], turn)

Each part of a formula is worked out in the outermost loop that it can be. Constants are passed in
when the code runs, so that formulas of one shape share their code. No index is checked: whoever
writes a `lookup` keeps it in range.

The items go in tiles of a few vectors, and a formula goes over a tile in passes: one works out
indices, and the next reads the tables there. In a single pass each step would wait for the one
before it, in a chain too long for the processor to start on the next vector meanwhile.
Each pass is a function, and a long formula takes more of them, since the time to compile a function
grows with the square of its length.
"""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from .._formula.graph import Formula, apply, fold, in_order, substitute, variable
from .instructions import (
    LANES,
    READS,
    REAL,
    SIDES,
    VECTOR,
    WHOLE,
    Value,
    Writer,
    dependents,
    listed,
    number,
    whole,
    with_products,
    with_reads,
)

ITEM, CHOICE = variable("item"), variable("choice")
TURN = CHOICE
FUNCTION_NAME = "entry"
# What passes hand on stays within the first-level cache, if a tile of so many vectors allows.
TILE_BYTES, SHORTEST_TILE, LONGEST_TILE = 2**15, 4, 16
# After so many operations, the next go in passes of their own.
LONGEST_STRETCH = 300
# The same in an iteration. The steps of a flow are one long chain, with no reads to break it up.
LONGEST_CHAIN = 30
# Code of more operations than this is written to compile quickly.
LONG = 1500

# The highest rank so far, and the choice that has it.
TOP, WINNER = variable("top"), variable("winner")
_LANE_NUMBERS = Value(VECTOR, f"<{', '.join(str(number(lane)) for lane in range(LANES))}>")
# The arrays that every pass can reach: the two that are given, the rooms for each item's values,
# and the values that all items share. Their entries have eight bytes.
_ARRAYS = [Value(f"{REAL}*", f"%{name}") for name in ("numbers", "tables", "rooms", "shared")]
_NUMBERS, _TABLES, _ROOMS, _SHARED = _ARRAYS

Pass = list[Formula]


class Code(NamedTuple):
    """LLVM's text, and the formulas whose values go in its arrays of numbers and of tables."""

    text: str
    numbers: list[Formula]
    tables: list[Formula]


class Tournament(NamedTuple):
    """Another way to find `TOP` and `WINNER`, than by the highest rank.

    Each entry of `kept` is a variable, its first value, and its value after a choice. `label` is
    what a search gives for the winner.
    """

    kept: tuple[tuple[Formula, float, Formula], ...]
    label: Formula


def search_code(
    rank: Formula, result: Formula, single: Collection[str], own: Tournament | None = None
) -> Code:
    """The code of a search. Tables of the families `single` are float32, and the rest float64."""
    # The winner comes first, since the new top takes the old one's room.
    kept, label = own or (
        (
            (WINNER, 0.0, apply("if_less", TOP, rank, CHOICE, WINNER)),
            (TOP, -math.inf, apply("if_less", TOP, rank, rank, TOP)),
        ),
        WINNER,
    )
    olds, firsts, updates = zip(*kept, strict=True)
    rank, result, *news = fold([rank, result, *updates], with_products)
    (result,) = substitute([result], {CHOICE: WINNER} | ({rank: TOP} if rank.arguments else {}))
    tables, leaves = _tables_in([*news, result], single), (ITEM, *olds[::-1])
    *news, result = with_reads([*news, result], leaves)
    tried = dict(zip(olds, news, strict=True))
    plan = _Plan(leaves, tried, [result, label, *(news if own else [])], tables, LONGEST_STRETCH)
    plan.places |= {} if own else {new: plan.places[old] for old, new in tried.items()}

    values, best = Value(f"{REAL}*", "%values"), Value("i16*", "%best")
    choices, first, last = (Value(WHOLE, f"%{name}") for name in ("choices", "first", "last"))
    results, rows = Value(values.kind, "%results"), Value(best.kind, "%rows")
    code, tile = _Function(plan, {}), whole(plan.tile)
    code.begin(results, rows)
    with code.loop(first, last, plan.tile) as start:
        left = code.binary("sub", last, start)
        count = code.select("icmp slt", left, tile, left, tile)
        with code.loop(whole(0), count, LANES) as code.at:
            # Lanes past the last item repeat it.
            ends = code.binary("add", start, code.at), code.binary("sub", last, whole(1))
            at, final = (code.cast("sitofp", each, REAL) for each in ends)
            at = code.operation("add", at, _LANE_NUMBERS)
            code.keep(ITEM, code.operation("if_less", at, final, at, final))
            for old, value in zip(olds, firsts, strict=True):
                code.keep(old, code.wide(number(value)))
        code.run(plan.before, count)
        with code.loop(whole(0), choices, 1) as choice:
            code.attempt(choice, count)
            if own:
                code.update(tried, count)
        code.run(plan.after, count)
        with code.loop(whole(0), count, LANES) as code.at:
            row = code.cast("fptosi", code.value(label), f"<{LANES} x i32>")
            code.store(code.cast("trunc", row, f"<{LANES} x i16>"), code.moved(rows, code.at))
            code.store(code.wide(code.value(result)), code.moved(results, code.at))
        for target, source, size in ((values, results, 8), (best, rows, 2)):
            code.copy(code.moved(target, start), source, count, size)
    code.define(FUNCTION_NAME, [_NUMBERS, _TABLES, values, best, choices, first, last])
    return Code("\n".join(code.functions.values()), plan.numbers, list(tables))


def iteration_code(leaves: Sequence[Formula], following: Sequence[Formula]) -> Code:
    """The code of an iteration, in which each of the variables `leaves` has a column.

    At each turn they all take the `following` values at once. The items fill whole vectors.
    """
    following = fold(following, with_products)
    tables = _tables_in(following, ())
    pairs = zip(leaves, with_reads(following, leaves), strict=True)
    updates = {old: new for old, new in pairs if new is not old}
    plan = _Plan(leaves, updates, list(updates.values()), tables, LONGEST_CHAIN)
    plan.kinds |= dict.fromkeys(leaves, VECTOR)

    columns = Value(f"{REAL}*", "%columns")
    items, first, last = (Value(WHOLE, f"%{name}") for name in ("items", "first", "last"))
    code, tile = _Function(plan, {}), whole(plan.tile)
    code.begin()
    with code.loop(whole(0), items, plan.tile) as start:
        left, own = code.binary("sub", items, start), code.moved(columns, start)
        count = code.select("icmp slt", left, tile, left, tile)
        homes = {
            leaf: (
                code.moved(own, code.binary("mul", items, whole(column))),
                code.moved(_ROOMS, whole(plan.places[leaf][1])),
            )
            for column, leaf in enumerate(leaves)
        }
        for home, room in homes.values():
            code.copy(room, home, count, 8)
        code.run(plan.before, count)
        with code.loop(first, last, 1) as turn:
            code.attempt(turn, count)
            code.update(updates, count)
        for old in updates:
            code.copy(*homes[old], count, 8)
    code.define(FUNCTION_NAME, [_NUMBERS, _TABLES, columns, items, first, last])
    return Code("\n".join(code.functions.values()), plan.numbers, list(tables))


def _tables_in(outputs: Sequence[Formula], single: Collection[str]) -> dict[Formula, str]:
    """The type of each table that is read."""
    tables = (node.arguments[0] for node in in_order(outputs) if node.operation == "lookup")
    return {table: "float*" if table.value[0] in single else f"{REAL}*" for table in tables}


class _Plan:
    """When each node is worked out: once, once for each choice, or in a pass over a tile.

    The passes come `before` the choices, while `trying` each, and `after` them. The `leaves` differ
    between items, and each choice `updates` some of them. The `results` outlast the passes.
    """

    def __init__(
        self,
        leaves: Sequence[Formula],
        updates: Mapping[Formula, Formula],
        results: Sequence[Formula],
        tables: Mapping[Formula, str],
        stretch: int,
    ) -> None:
        nodes, ranking = in_order([*updates.values(), *results]), set(in_order(updates.values()))
        # Pairs are split where they are read, since a pass keeps one number for each item.
        ranking |= {n for n in nodes if n.operation in SIDES and n.arguments[0] in ranking}
        by_lane = dependents(nodes, leaves)
        by_choice = dependents(nodes, [CHOICE, *updates]) & ranking
        given = {*leaves, CHOICE, *tables}
        self.numbers = [node for node in nodes if not node.arguments and node not in given]
        narrow = [node for node in nodes if node.arguments and node not in by_lane]
        self.once = [node for node in narrow if node not in by_choice]
        self.of_choice = [node for node in narrow if node in by_choice]
        self.shared = [CHOICE, *narrow]
        wide = [node for node in nodes if node.arguments and node in by_lane]
        self.before = _in_passes([n for n in wide if n in ranking and n not in by_choice], stretch)
        self.trying = _in_passes([n for n in wide if n in by_choice], stretch)
        self.after = _in_passes([n for n in wide if n not in ranking], stretch)
        self.is_long = len(wide) > LONG

        rooms = self._rooms(leaves, results)
        self.rooms = max(rooms.values()) + 1
        vectors = TILE_BYTES // (8 * LANES * self.rooms)
        self.tile = LANES * min(max(vectors, SHORTEST_TILE), LONGEST_TILE)
        """The items in a tile."""
        self.places = {node: (_ROOMS, room * self.tile) for node, room in rooms.items()}
        """The array and the entry of each value that is kept in memory."""
        for array, kept in ((_NUMBERS, self.numbers), (_TABLES, tables), (_SHARED, self.shared)):
            self.places |= {node: (array, entry) for entry, node in enumerate(kept)}
        self.kinds = dict.fromkeys(self.numbers, REAL) | dict(tables)
        """The type of each of them that has been written so far."""

    def _rooms(self, leaves: Sequence[Formula], results: Sequence[Formula]) -> dict[Formula, int]:
        """A room for each value that a pass leaves to later ones, until the last has read it."""
        passes = [*self.before, *self.trying, *self.after]
        loop = range(len(self.before), len(self.before) + len(self.trying))
        last_read = {a: k for k, each in enumerate(passes) for node in each for a in node.arguments}
        last_read |= dict.fromkeys(results, len(passes))
        rooms = {node: room for room, node in enumerate(leaves)}
        read_until = dict.fromkeys(rooms.values(), len(passes))
        for k, each in enumerate(passes):
            free = [room for room, last in read_until.items() if last < k]
            for node in each:
                if (last := last_read.get(node, k)) > k:
                    rooms[node] = free.pop() if free else len(read_until)
                    # What comes before the choices is read again for each of them.
                    read_until[rooms[node]] = loop[-1] if k not in loop and last in loop else last
        return rooms


def _in_passes(nodes: Sequence[Formula], stretch: int) -> list[Pass]:
    """Each node goes in the first pass that it can, and a read comes a pass after its indices."""
    passes: list[Pass] = []
    numbers: dict[Formula, int] = {}
    for count, node in enumerate(nodes):
        if count % stretch == 0:
            first = len(passes)
        waits = node.operation in READS
        ready = [numbers[a] + waits for a in node.arguments if a in numbers]
        numbers[node] = ready[0] if node.operation in SIDES else max([first, *ready])
        if numbers[node] == len(passes):
            passes.append([])
        passes[numbers[node]].append(node)
    return passes


class _Function(Writer):
    """Writes the whole, or one of its passes. All that they hand on goes through memory."""

    def __init__(self, plan: _Plan, functions: dict[str, str]) -> None:
        super().__init__(functions, plan.is_long)
        self.at = whole(0)
        """Where in the tile the vector of this turn of a loop begins."""
        self._plan, self._known = plan, dict[Formula, Value]()
        self._lanes: dict[Formula, list[Value]] = {}

    def begin(self, *tiles: Value) -> None:
        """Make room, for some more arrays of a tile's length too, and work out what is fixed."""
        plan = self._plan
        sizes = {_ROOMS: plan.rooms * plan.tile, _SHARED: len(plan.shared)}
        for (kind, name), size in (sizes | dict.fromkeys(tiles, plan.tile)).items():
            self.lines.append(f"{name} = alloca {kind[:-1]}, i64 {size}, align {8 * LANES}")
        self.write(plan.once)

    def attempt(self, choice: Value, count: Value) -> None:
        """Work out all that depends on a choice, for `count` items of the tile."""
        self.keep(CHOICE, self.cast("sitofp", choice, REAL))
        self.write(self._plan.of_choice)
        self.run(self._plan.trying, count)

    def update(self, updates: Mapping[Formula, Formula], count: Value) -> None:
        """Give some leaves their new values, all at once."""
        with self.loop(whole(0), count, LANES) as self.at:
            values = [self.wide(self.value(new)) for new in updates.values()]
            for old, value in zip(updates, values, strict=True):
                self.keep(old, value)

    def copy(self, target: Value, source: Value, count: Value, size: int) -> None:
        """Copy `count` entries of `size` bytes."""
        pair = (self.cast("bitcast", each, "i8*") for each in (target, source))
        self.call("memcpy", *pair, self.binary("mul", count, whole(size)))

    @contextmanager
    def loop(self, first: Value, last: Value, step: int) -> Iterator[Value]:
        """Run what is written inside for each of `range(first, last, step)`, which is not empty."""
        k, self._known = len(self.lines), {}
        self.lines += [f"br label %start{k}", f"start{k}:", f"br label %turn{k}", f"turn{k}:"]
        counter = self.emit(WHOLE, f"phi {WHOLE} [{first.name}, %start{k}], [%next{k}, %end{k}]")
        yield counter
        self.lines += [f"br label %end{k}", f"end{k}:", f"%next{k} = add {counter}, {step}"]
        goes_on = self.emit("i1", f"icmp sgt {last}, %next{k}")
        self.lines += [f"br {goes_on}, label %turn{k}, label %after{k}", f"after{k}:"]

    def run(self, passes: Sequence[Pass], count: Value) -> None:
        """Go over `count` items of the tile with each of the passes."""
        for nodes in passes:
            own, items = _Function(self._plan, self.functions), Value(WHOLE, "%count")
            with own.loop(whole(0), items, LANES) as own.at:
                own.write(nodes)
            own.define(name := f"pass{len(self.lines)}", [*_ARRAYS, items])
            self.lines.append(f"call void @{name}({listed([*_ARRAYS, count])})")

    def write(self, nodes: Sequence[Formula]) -> None:
        """Work out `nodes`, which come after their arguments."""
        for node in nodes:
            if node.operation in READS:
                values = [self.value(node.arguments[0]), *self._indices(node.arguments[1])]
            else:
                values = list(map(self.value, node.arguments))
            self._known[node] = self.operation(node.operation, *values)
            if node in self._plan.places:
                self.keep(node, self._known[node])

    def value(self, node: Formula) -> Value:
        """A value that has been worked out in this loop, or that is kept."""
        if node not in self._known:
            self._known[node] = self.load(self._plan.kinds[node], self._address(node))
        return self._known[node]

    def keep(self, node: Formula, value: Value) -> None:
        """Leave a node's value for later passes."""
        self._plan.kinds[node] = value.kind
        self.store(value, self._address(node))

    def _indices(self, node: Formula) -> list[Value]:
        """Each lane's index. To load them one by one is quicker than to take a vector apart."""
        if node not in self._lanes:
            start = self._address(node)
            self._lanes[node] = [
                self.load(WHOLE, self.moved(start, whole(k))) for k in range(LANES)
            ]
        return self._lanes[node]

    def _address(self, node: Formula) -> Value:
        array, entry = self._plan.places[node]
        return self.moved(self.moved(array, self.at) if array is _ROOMS else array, whole(entry))
