"""Where states land under each input, and the input that lands them best.

The dynamics and the worth of a landing point are compiled into one search. Dynamics that are a
Python function with no formulas are called on batches, and the search reads their results.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Ints
from .._geometry.polytope import Polytope
from .._model.dynamics import System
from .._model.formula import (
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
from .._model.noise import Noise
from .._model.sets import StateSet
from .codegen import CHOICE, ITEM
from .compiler import KEPT_SEARCHES, Bindings, CompiledSearch, compiled_search
from .instructions import LIBRARY
from .interpolation import larger, look_up, position_on, smaller
from .kernels import Choices
from .lattice import Grid
from .machine import Pool

# The family of an objective's variables: the next state less the noise, and then, if the noise
# depends on the state or the input, its deviation on each axis.
LANDING = "y"
# State–input pairs that a Python function gets in one call.
BATCH = 2**16
# Its results are kept from step to step, up to this size.
KEPT_BYTES = 2**29
# About what one operation takes on one item, in nanoseconds.
OPERATION_COST = 0.12
_COSTLY = {"sin", "cos", *LIBRARY}

# Values, and the row of the best input for each.
Results = tuple[Floats, Choices]


class Objective(NamedTuple):
    """What the inputs are ranked by, and what is recorded of the best."""

    rank: Formula
    result: Formula


class Dynamics:
    """A system with the table of inputs that is tried on it.

    A nonlinear `f` need not be defined outside the safe set's box. A state there lands where the
    nearest one inside does, moved by the same amount.
    """

    def __init__(
        self, system: System, inputs: Floats, safe: StateSet | Polytope, noise: Noise | None = None
    ) -> None:
        self.system, self.inputs = system, inputs
        self._noise = noise if noise is not None and "varying_noise" in noise.features else None
        self._box, self._is_affine = safe.bounds, system.affine is not None
        if (self._box[0] > self._box[1]).any():
            self._box = self._box[1], self._box[0]
        self.formulas = self._formulas()
        self._kept: tuple[Grid, list[tuple[slice, Floats]]] | None = None

    def defined(self, states: Floats) -> Floats:
        """The nearest states in the safe set's box."""
        return np.asarray(np.clip(states, *self._box))

    @cached_property
    def distinct(self) -> Ints:
        """The rows of `inputs` to try. Others repeat their effect, where `B` loses rank."""
        affine = self.system.affine
        if affine is None or self._noise or (self.system.inputs == 1 and affine.B.any()):
            return np.arange(len(self.inputs))
        pushes = self.inputs @ affine.B.T
        scaled = np.round(pushes / (np.abs(pushes).max(axis=0) + 1e-300), 11) + 0.0
        return np.sort(np.unique(scaled, axis=0, return_index=True)[1])

    def land(self, states: Floats, inputs: Floats) -> Floats:
        """The variables of `LANDING`, for each row of the states and the inputs."""
        inside = self.defined(states) if self._noise or not self._is_affine else states
        if self._is_affine:
            landing = self.system.step(states, inputs)
        else:
            landing = self.system.step(inside, inputs) + (states - inside)
        if self._noise is None:
            return landing
        return np.hstack([landing, self._noise.deviations_at(inside, inputs)])

    def successors(self, states: Floats) -> Floats:
        """`land` for every input, with an axis for the states and one for the inputs."""
        count = len(self.inputs)
        landing = self.land(np.repeat(states, count, 0), np.tile(self.inputs, (len(states), 1)))
        return landing.reshape(len(states), count, -1)

    def batches(self, states: Grid | Floats) -> Iterator[tuple[slice, Floats]]:
        """Ranges of the states, or of a grid's nodes, each with its successors."""
        if not isinstance(states, Grid):
            for part in _ranges(len(states), max(1, BATCH // len(self.inputs))):
                yield part, self.successors(states[part])
            return
        kept = self._kept
        if kept is not None and kept[0] is states:
            yield from kept[1]
            return
        batches, is_small = [], self.bytes_kept(states) > 0
        for part in _ranges(states.size, max(1, BATCH // len(self.inputs))):
            batch = part, self.successors(states.points(np.arange(part.start, part.stop)))
            if is_small:
                batches.append(batch)
            yield batch
        self._kept = (states, batches) if is_small else None

    def bytes_kept(self, grid: Grid) -> int:
        """The memory in which `batches` keeps the successors of a grid."""
        size = 8 * grid.size * len(self.inputs) * len(grid.shape)
        return size if size <= KEPT_BYTES else 0

    def _formulas(self) -> tuple[Formula, ...] | None:
        """The variables of `LANDING` as formulas in the states and the inputs, if they have any.

        Linear systems with the same zeros share theirs: the entries of `A` are variables, and each
        of `B u + offset` stands as a further input.
        """
        system, deviations = self.system, self._noise.deviation_formulas if self._noise else ()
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
            for part, landing in self.batches(states):
                best_of(objective, bindings, landing, pool.quiet, (flat[0][part], flat[1][part]))
                pool.report(part.stop / values.size)
            return values, best
        program = _program(objective, self.formulas, self.system.states, self._is_affine)
        inputs, columns = self.inputs[self.distinct], _columns(states)
        given = {"axis": columns, "low": self._box[0], "high": self._box[1], **counters(states)}
        if (affine := self.system.affine) is not None:
            given["A"] = affine.A.ravel()
            inputs = np.hstack([inputs, inputs @ affine.B.T + affine.offset])
        given["of_inputs"] = evaluate(program.of_inputs, u=inputs).T
        given["of_axis"] = [
            evaluate([part], x=np.clip(columns[axis], *(side[axis] for side in self._box))[:, None])
            for axis, part in program.of_axes
        ]
        task = program.search.task({**bindings, **given}, len(inputs), *flat)
        pool.run(task, values.size, program.cost * (len(inputs) + 2))
        if len(inputs) < len(self.inputs):
            flat[1][:] = self.distinct[flat[1]]
        if not self._is_affine or self._noise:
            # NumPy either names the formula that is undefined, or rounds it otherwise.
            doubtful = np.flatnonzero(np.isnan(flat[0]))
            points = states.points(doubtful) if isinstance(states, Grid) else states[doubtful]
            for part, landing in self.batches(points):
                found = best_of(objective, bindings, landing, pool.quiet)
                flat[0][doubtful[part]], flat[1][doubtful[part]] = found
        return values, best


def best_of(
    objective: Objective,
    bindings: Bindings,
    landing: Floats,
    pool: Pool,
    into: Results | None = None,
) -> Results:
    """`Dynamics.best`, for landing points with an axis for the states and one for the inputs."""
    count, choices, width = landing.shape
    values, best = into or (np.empty(count), np.empty(count, np.uint16))
    search, cost = _reading_program(objective, width)
    given = {"landing": [landing], "choices": [choices]}
    pool.run(search.task({**bindings, **given}, choices, values, best), count, cost * (choices + 2))
    return values, best


def at_each(formula: Formula, bindings: Bindings, shape: tuple[int, ...], pool: Pool) -> Floats:
    """A formula in `ITEM`, at each place of an array."""
    (search, cost), values = _program_for_each(formula), np.empty(shape)
    task = search.task(bindings, 1, values.reshape(-1), np.empty(values.size, np.uint16))
    pool.quiet.run(task, values.size, cost)
    return values


@lru_cache(maxsize=KEPT_SEARCHES)
def _program_for_each(formula: Formula) -> tuple[CompiledSearch, float]:
    return compiled_search(constant(0), formula), 2 * cost_of(formula)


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
    return OPERATION_COST * len(in_order(formulas))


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
    of_inputs: list[Formula]
    of_axes: list[tuple[int, Formula]]


@lru_cache(maxsize=KEPT_SEARCHES)
def _program(
    objective: Objective, formulas: tuple[Formula, ...], states: int, is_affine: bool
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
        if node.operation in _COSTLY and len(uses[node]) == 1
        for name, axis in uses[node]
        if name == "x" and not (node.operation == "power" and node.arguments[1].value == 2)
    ]

    given = [look_up(variable("axis", axis), index_on(axis)) for axis in range(states)]
    inside = [
        smaller(larger(each, variable("low", axis)), variable("high", axis))
        for axis, each in enumerate(given)
    ]
    tabled = {node: look_up(variable("of_inputs", k), CHOICE) for k, node in enumerate(of_inputs)}
    for k, (axis, node) in enumerate(of_axes):
        tabled[node] = look_up(variable("of_axis", k), index_on(axis))
    landing = substitute(formulas, dict(zip(x, inside, strict=True)) | tabled)
    if is_affine:
        landing[:states] = substitute(formulas[:states], dict(zip(x, given, strict=True)) | tabled)
    else:
        landing[:states] = [landing[axis] + (given[axis] - inside[axis]) for axis in range(states)]
    rank, result = substitute(
        objective, dict(zip(variables(LANDING, len(landing)), landing, strict=True))
    )
    if is_affine:
        rank, result = substitute([rank, result], _pushed_last(landing[:states]))
    if doubtful := landing[states * is_affine :]:
        size = sum((apply("abs", each) for each in doubtful), constant(0))
        rank = apply("if_less", -1, size, rank, math.inf)
        result = apply("if_less", rank, math.inf, result, math.nan)
    lone = [(axis, substitute([node], {x[axis]: x[0]})[0]) for axis, node in of_axes]
    return _Program(compiled_search(rank, result), cost_of(rank), of_inputs, lone)


def _pushed_last(landing: Sequence[Formula]) -> dict[Formula, Formula]:
    """The positions of `A x + push` on a grid, in a form that takes one addition an input."""
    return {
        position_on(axis, y): position_on(axis, y.arguments[0])
        + y.arguments[1] * variable("scale", axis)
        for axis in range(len(landing))
        for y in landing
        if y.operation == "add"
    }


@lru_cache(maxsize=KEPT_SEARCHES)
def _reading_program(objective: Objective, width: int) -> tuple[CompiledSearch, float]:
    start = ITEM * (variable("choices") * width) + CHOICE * width
    landing = [look_up(variable("landing"), start + axis) for axis in range(width)]
    rank, result = substitute(objective, dict(zip(variables(LANDING, width), landing, strict=True)))
    return compiled_search(rank, result), cost_of(rank)


def _variables_of(node: Formula, *found: frozenset[tuple[str, int]]) -> frozenset[tuple[str, int]]:
    return frozenset([node.value] if node.operation == "variable" else ()).union(*found)


def _columns(states: Grid | Floats) -> list[Floats]:
    """The values that each state takes: along the grid's axis, or at each of the points."""
    return states.ticks if isinstance(states, Grid) else list(states.T)


def _ranges(count: int, length: int) -> Iterator[slice]:
    return (slice(first, min(first + length, count)) for first in range(0, count, length))
