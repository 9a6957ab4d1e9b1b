"""Where states land under each input, and the input that lands them best.

The dynamics and the worth of a successor are compiled into one search. Dynamics that are a
Python function with no formulas are called on batches, and the search reads their results.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from .._arrays import Choices, Floats, Ints
from .._compute.codegen import CHOICE, ITEM
from .._compute.compiler import KEPT_SEARCHES, Bindings, CompiledSearch, compiled_iteration
from .._compute.instructions import LIBRARY
from .._compute.machine import Pool
from .._formula.graph import (
    Formula,
    apply,
    constant,
    evaluate,
    fold,
    in_order,
    substitute,
    variable,
    variables,
)
from .._model.transition import SUCCESSOR, Transition
from .cases import ONE_CASE, Cases
from .interpolation import larger, look_up, position_on, smaller
from .lattice import Grid
from .reduction import Loops, Objective, bindings_for

# State–input pairs that a Python function gets in one call.
BATCH = 2**16
# Its results are kept from step to step, up to this size.
KEPT_BYTES = 2**29
# About what one operation takes on one item, in nanoseconds.
OPERATION_COST = 0.12
# Those that take far longer. The library's functions take one item at a time.
_COSTLY = dict.fromkeys(["sin", "cos", "exp", "tanh"], 3.0) | {"tan": 6.0}
_COSTLY |= dict.fromkeys(["mod", *LIBRARY], 15.0)

# Values, and the row of the best input for each.
Results = tuple[Floats, Choices]


class Dynamics:
    """A transition with the table of inputs that is tried on it, and the `cases` for each."""

    def __init__(self, transition: Transition, inputs: Floats, cases: Cases = ONE_CASE) -> None:
        self.transition, self.system, self.inputs = transition, transition.system, inputs
        self.cases, self._pairs = cases, len(inputs) * len(cases.values)
        self._is_affine = self.system.affine is not None
        self.formulas = self._formulas()
        self._kept: tuple[Grid, list[tuple[slice, Floats]]] | None = None
        self._input_tables: dict[tuple[Formula, ...], Bindings] = {}

    @property
    def cost(self) -> float:
        """About how many nanoseconds one core takes for all the successors of a state."""
        if self.formulas is None:
            each = self.system.call_cost + cost_of(*self.system.formulas or ())
            return self._pairs * each
        once, for_each_input = _costs(self.formulas)
        return once + self.tried * for_each_input

    @property
    def tried(self) -> int:
        """The successors of a state that a search goes through."""
        return len(self.distinct) * len(self.cases.values)

    @cached_property
    def distinct(self) -> Ints:
        """The rows of `inputs` to try. Others repeat their effect, where `B` loses rank."""
        affine = self.system.affine
        if (
            affine is None
            or self.transition.deviations
            or self.cases.values.size
            or (self.system.inputs == 1 and affine.B.any())
        ):
            return np.arange(len(self.inputs))
        pushes = self.inputs @ affine.B.T
        scaled = np.round(pushes / (np.abs(pushes).max(axis=0) + 1e-300), 11) + 0.0
        return np.sort(np.unique(scaled, axis=0, return_index=True)[1])

    def successors(self, states: Floats) -> Floats:
        """Those under every input, with an axis for the states and one for the inputs' cases."""
        count, rows = self._pairs, self.cases.with_inputs(self.inputs)
        pairs = np.repeat(states, count, 0), np.tile(rows, (len(states), 1))
        return self.transition.successors(*pairs).reshape(len(states), count, -1)

    def quick_successors(self, states: Floats, inputs: Floats) -> Floats:
        """`Transition.successors`, by machine code where that spares NumPy many small steps."""
        if self._is_affine or self.formulas is None or "flow" not in self.system.features:
            return self.transition.successors(states, inputs)
        given = (*variables("x", states.shape[1]), *variables("u", inputs.shape[1]))
        leaves = (*given, *variables(SUCCESSOR, len(self.formulas)))
        inside, ends = self.transition.inside(states), np.empty((len(states), len(self.formulas)))
        code = compiled_iteration(leaves, (*given, *self.formulas))
        ends = code.after({}, np.hstack([inside, inputs, ends]).T, 0, 1)[len(given) :].T.copy()
        ends[:, : states.shape[1]] += states - inside
        ends[:, states.shape[1] :] = np.abs(ends[:, states.shape[1] :])
        return self.transition.successors(states, inputs) if np.isnan(ends).any() else ends

    def batches(self, states: Grid | Floats) -> Iterator[tuple[slice, Floats]]:
        """Ranges of the states, or of a grid's nodes, each with its successors."""
        if not isinstance(states, Grid):
            for part in _ranges(len(states), max(1, BATCH // self._pairs)):
                yield part, self.successors(states[part])
            return
        kept = self._kept
        if kept is not None and kept[0] is states:
            yield from kept[1]
            return
        batches, is_small = [], self.bytes_kept(states) > 0
        for part in _ranges(states.size, max(1, BATCH // self._pairs)):
            batch = part, self.successors(states.points(np.arange(part.start, part.stop)))
            if is_small:
                batches.append(batch)
            yield batch
        self._kept = (states, batches) if is_small else None

    def bytes_kept(self, grid: Grid) -> int:
        """The memory in which `batches` keeps the successors of a grid."""
        size = 8 * grid.size * self._pairs * len(grid.shape)
        return size if size <= KEPT_BYTES else 0

    def _formulas(self) -> tuple[Formula, ...] | None:
        """The successor as formulas in the states and the inputs, if it has any.

        Linear systems with the same zeros share theirs: the entries of `A` are variables, and each
        of `B u + offset` stands as a further input.
        """
        system, deviations = self.system, self.transition.noise.deviation_formulas
        if system.affine is None:
            step = system.formulas
        else:
            step = _affine_formulas(tuple((system.affine.A != 0).flat), system.inputs)
        return None if step is None or deviations is None else (*step, *deviations)

    def best(
        self,
        objective: Objective,
        bindings: Bindings,
        states: Grid | Floats,
        pool: Pool,
        into: Results | None = None,
    ) -> Results:
        """The objective's result for the best input at each state or node, and that input's row."""
        shape = states.shape if isinstance(states, Grid) else (len(states),)
        values, best = into or (np.empty(shape), np.empty(shape, np.uint16))
        flat = values.reshape(-1), best.reshape(-1)
        if self.formulas is None:
            for part, successors in self.batches(states):
                into = flat[0][part], flat[1][part]
                best_of(objective, bindings, successors, pool.quiet, into, self.cases)
                pool.report(part.stop / values.size)
            return values, best
        program = _program(
            objective, self.formulas, self.system.states, self._is_affine, Loops.of(self.cases)
        )
        columns, (lower, upper) = _columns(states), self.transition.box
        given = {"axis": columns, "low": lower, "high": upper, **counters(states)}
        given |= bindings_for(self.cases)
        given["of_axis"] = [
            evaluate([part], x=columns[axis].clip(lower[axis], upper[axis])[:, None])
            for axis, part in program.of_axes
        ]
        bindings, tried = {**bindings, **given, **self._tables_for(program)}, self.tried
        doubtful = _run(program.search, bindings, tried, flat, program.cost * (tried + 2), pool)
        if tried < self._pairs:
            flat[1][:] = self.distinct[flat[1]]
        if len(doubtful):
            # NumPy either names the formula that is undefined, or rounds it otherwise.
            points = states.points(doubtful) if isinstance(states, Grid) else states[doubtful]
            for part, successors in self.batches(points):
                found = best_of(objective, bindings, successors, pool.quiet, cases=self.cases)
                flat[0][doubtful[part]], flat[1][doubtful[part]] = found
        return values, best

    def _tables_for(self, program: "_Program") -> Bindings:
        """The variables of a search that depend on no state, and so serve every call of it."""
        if program.of_inputs not in self._input_tables:
            inputs, tables = self.cases.with_inputs(self.inputs[self.distinct]), {}
            if (affine := self.system.affine) is not None:
                tables["A"] = affine.A.ravel()
                inputs = np.hstack([inputs, inputs @ affine.B.T + affine.offset])
            tables["of_inputs"] = np.ascontiguousarray(evaluate(program.of_inputs, u=inputs).T)
            self._input_tables[program.of_inputs] = tables
        return self._input_tables[program.of_inputs]


def best_of(
    objective: Objective,
    bindings: Bindings,
    successors: Floats,
    pool: Pool,
    into: Results | None = None,
    cases: Cases = ONE_CASE,
) -> Results:
    """`Dynamics.best`, for successors as `Dynamics.successors` gives them."""
    count, choices, width = successors.shape
    values, best = into or (np.empty(count), np.empty(count, np.uint16))
    search, cost = _reading_program(objective, width, Loops.of(cases))
    given = {"successors": [successors], "choices": [choices], **bindings_for(cases)}
    _run(search, {**bindings, **given}, choices, (values, best), cost * (choices + 2), pool)
    return values, best


def at_each(formula: Formula, bindings: Bindings, into: Floats, pool: Pool) -> Floats:
    """Fill an array with a formula in `ITEM`."""
    search, cost = _program_for_each(formula)
    _run(search, bindings, 1, (into.reshape(-1), np.empty(into.size, np.uint16)), cost, pool.quiet)
    return into


def _run(
    search: CompiledSearch, bindings: Bindings, choices: int, into: Results, cost: float, pool: Pool
) -> Ints:
    """Fill two flat arrays, and give the items whose value is NaN. Values may be `float32`.

    Each thread checks and narrows what it has just written, so no pass is left to one of them.
    """
    (values, best), undefined = into, [np.empty(0, np.int64)]
    wide = values if values.dtype == np.float64 else np.empty(len(values))
    fill = search.task(bindings, choices, wide, best)

    def task(first: int, last: int) -> None:
        fill(first, last)
        if wide is not values:
            values[first:last] = wide[first:last]
        if np.isnan(values[first:last].max(initial=0)):
            undefined.append(first + np.flatnonzero(np.isnan(values[first:last])))

    pool.run(task, len(values), cost)
    return np.sort(np.concatenate(undefined))


@lru_cache(maxsize=KEPT_SEARCHES)
def _program_for_each(formula: Formula) -> tuple[CompiledSearch, float]:
    return Objective(constant(0), formula).search(), 2 * cost_of(formula)


def index_on(axis: int) -> Formula:
    """An item's place along one axis of a grid, or in a list of points: see `counters`."""
    own, outer = (apply("floor", (ITEM + 0.5) * variable(each, axis)) for each in ("own", "outer"))
    return own - variable("length", axis) * outer


def counters(states: Grid | Floats) -> dict[str, Sequence[float] | Sequence[Floats] | Floats]:
    """The variables of `index_on`, for the axis of each state."""
    if not isinstance(states, Grid):
        ones = np.ones(states.shape[1])
        return {"own": ones, "outer": 0 * ones, "length": ones}
    axes, shape = states.array_axes.tolist(), states.shape
    return {
        "own": [1 / math.prod(shape[axis + 1 :]) for axis in axes],
        "outer": [1 / math.prod(shape[axis:]) for axis in axes],
        "length": [shape[axis] for axis in axes],
    }


def cost_of(*formulas: Formula) -> float:
    """About how many nanoseconds it takes to work them out for one item."""
    return sum(map(_own_cost, in_order(formulas)))


def _own_cost(node: Formula) -> float:
    is_square = node.operation == "power" and node.arguments[1].value == 2
    return OPERATION_COST if is_square else _COSTLY.get(node.operation, OPERATION_COST)


@lru_cache(maxsize=KEPT_SEARCHES)
def _costs(formulas: tuple[Formula, ...]) -> tuple[float, float]:
    """The same for the parts of a successor that no input changes, and for the others.

    Parts in one state alone, or in the inputs alone, are read from tables.
    """
    nodes, costs = in_order(formulas), [0.0, 0.0]
    for node, used in zip(nodes, fold(nodes, _variables_of), strict=True):
        families = {family for family, _ in used}
        costs["u" in families] += (
            _own_cost(node) if len(used) > 1 and "x" in families else OPERATION_COST
        )
    return costs[0], costs[1]


@lru_cache(maxsize=KEPT_SEARCHES)
def _affine_formulas(nonzero: tuple[bool, ...], inputs: int) -> tuple[Formula, ...]:
    states = math.isqrt(len(nonzero))
    rows = [constant(0)] * states
    for entry in np.flatnonzero(nonzero).tolist():
        rows[entry // states] += variable("A", entry) * variable("x", entry % states)
    return tuple(row + variable("u", inputs + axis) for axis, row in enumerate(rows))


class _Program(NamedTuple):
    """A search, and the parts of the dynamics that it reads from tables."""

    search: CompiledSearch
    cost: float
    of_inputs: tuple[Formula, ...]
    of_axes: list[tuple[int, Formula]]


@lru_cache(maxsize=KEPT_SEARCHES)
def _program(
    objective: Objective, formulas: tuple[Formula, ...], states: int, is_affine: bool, loops: Loops
) -> _Program:
    """Parts in the inputs alone, and costly parts in one state alone, go to NumPy and tables."""
    x = variables("x", states)
    nodes = in_order(formulas)
    uses = dict(zip(nodes, fold(nodes, _variables_of), strict=True))
    of_inputs = [n for n in nodes if uses[n] and {name for name, _ in uses[n]} == {"u"}]
    needed = {a for n in set(nodes) - set(of_inputs) for a in n.arguments} | set(formulas)
    of_inputs = [node for node in of_inputs if node in needed]
    of_axes = [
        (axis, node)
        for node in nodes
        if _own_cost(node) > OPERATION_COST and len(uses[node]) == 1
        for name, axis in uses[node]
        if name == "x"
    ]

    given = [look_up(variable("axis", axis), index_on(axis)) for axis in range(states)]
    inside = [
        smaller(larger(each, variable("low", axis)), variable("high", axis))
        for axis, each in enumerate(given)
    ]
    tabled = {node: look_up(variable("of_inputs", k), CHOICE) for k, node in enumerate(of_inputs)}
    for k, (axis, node) in enumerate(of_axes):
        tabled[node] = look_up(variable("of_axis", k), index_on(axis))
    successors = substitute(formulas, dict(zip(x, inside, strict=True)) | tabled)
    if is_affine:
        successors[:states] = substitute(
            formulas[:states], dict(zip(x, given, strict=True)) | tabled
        )
    else:
        successors[:states] = [
            successors[axis] + (given[axis] - inside[axis]) for axis in range(states)
        ]
    objective = objective.given(
        dict(zip(variables(SUCCESSOR, len(successors)), successors, strict=True))
    )
    if is_affine:
        objective = objective.given(_pushed_last(successors[:states]))
    if doubtful := successors[states * is_affine :]:
        size = sum((apply("abs", each) for each in doubtful), constant(0))
        rank = apply("if_less", -1, size, objective.rank, math.inf)
        result = apply("if_less", rank, math.inf, objective.result, math.nan)
        objective = replace(objective, rank=rank, result=result)
    lone = [(axis, substitute([node], {x[axis]: x[0]})[0]) for axis, node in of_axes]
    return _Program(objective.search(loops), cost_of(objective.rank), tuple(of_inputs), lone)


def _pushed_last(successors: Sequence[Formula]) -> dict[Formula, Formula]:
    """The positions of `A x + push` on a grid, in a form that takes one addition an input."""
    return {
        position_on(axis, y): position_on(axis, y.arguments[0])
        + y.arguments[1] * variable("scale", axis)
        for axis in range(len(successors))
        for y in successors
        if y.operation == "add"
    }


@lru_cache(maxsize=KEPT_SEARCHES)
def _reading_program(
    objective: Objective, width: int, loops: Loops
) -> tuple[CompiledSearch, float]:
    start = ITEM * (variable("choices") * width) + CHOICE * width
    successors = [look_up(variable("successors"), start + axis) for axis in range(width)]
    objective = objective.given(dict(zip(variables(SUCCESSOR, width), successors, strict=True)))
    return objective.search(loops), cost_of(objective.rank)


def _variables_of(node: Formula, *found: frozenset[tuple[str, int]]) -> frozenset[tuple[str, int]]:
    return frozenset([node.value] if node.operation == "variable" else ()).union(*found)


def _columns(states: Grid | Floats) -> list[Floats]:
    """The values that each state takes: along the grid's axis, or at each of the points."""
    return states.ticks if isinstance(states, Grid) else list(states.T)


def _ranges(count: int, length: int) -> Iterator[slice]:
    return (slice(first, min(first + length, count)) for first in range(0, count, length))
