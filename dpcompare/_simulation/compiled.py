"""The simulator in machine code, for a model and a controller that are formulas.

It takes a batch of runs through a stretch of steps at a time, and drops those that have ended.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numba
import numpy as np

from .._arrays import Floats
from .._compute.compiler import CompiledIteration, compile_cost, compiled_iteration
from .._compute.instructions import LIBRARY, with_products
from .._compute.machine import Pool
from .._formula.graph import Formula, fold, in_order, variables_in
from .._model.controller import MEMORY, Controller, Moment
from .._model.goal.rules import Rule
from .._model.noise import Noise
from .._model.problem import Problem
from .compiled_step import step_formulas
from .draws import BLOCK, UNSETTLED, Draws, Endings, NumberedRuns, normal_count

# The numbers that a batch carries from step to step, and those that are drawn ahead for it.
BATCH_NUMBERS, DRAWN_NUMBERS = 2**16, 2**19
# A stretch is as long as all before it together, within these limits.
SHORTEST_STRETCH, LONGEST_STRETCH = 8, 256
# Rough nanoseconds: for an operation, one of the C library, a draw by NumPy, and to start a run.
OPERATION_WORK, LIBRARY_WORK, DRAW_WORK, START_WORK = 0.05, 10.0, 20.0, 50.0
# Formulas that differ only in their numbers share their machine code, and cost this share.
SAME_SHAPE = 0.25
MOST_OPERATIONS = 50_000


class _Phase(NamedTuple):
    """The steps before `end` that are alike, with the `table` of their rule."""

    end: int
    updates: dict[Formula, Formula]
    table: Floats


@dataclass(frozen=True, eq=False)
class CompiledSimulator:
    """It holds no Python dynamics or controller, so it can be sent to a worker."""

    phases: Sequence[_Phase]
    last_rule: Rule
    noise: Noise
    step_work: float

    @classmethod
    def of(
        cls, problem: Problem, controller: Controller, max_steps: int, allowed: float
    ) -> "CompiledSimulator | None":
        """The simulator, if there are formulas that compile in the `allowed` nanoseconds."""
        if numba.config.DISABLE_JIT or problem.goal.for_ever or not _fits(problem, controller):
            return None
        goal, phases, sizes, work = problem.goal, list[_Phase](), set[int](), 0.0
        steps = range(goal.deadline or 1)
        for (rule, system), group in itertools.groupby(
            steps, lambda step: (goal.rule(step), problem.system_at(step))
        ):
            alike = list(group)
            # A large matrix takes long even to write down.
            least = 0 if system.affine is None else int(np.count_nonzero(system.affine[0]))
            if least > MOST_OPERATIONS or SAME_SHAPE * compile_cost(least) > allowed:
                return None
            if (updates := step_formulas(problem, controller, alike[0])) is None:
                return None
            nodes = in_order(fold(list(updates.values()), with_products))
            allowed -= compile_cost(len(nodes)) * (SAME_SHAPE if len(nodes) in sizes else 1)
            if allowed < 0 or len(nodes) > MOST_OPERATIONS:
                return None
            sizes.add(len(nodes))
            work += sum(map(_work_of, nodes)) * len(alike) / len(steps)
            end = alike[-1] + 1 if goal.deadline else max_steps
            phases.append(_Phase(end, updates, rule.table.astype(np.float64)))
        if normal_count(source := problem.transition(0).source) is None:
            work += DRAW_WORK * source.dimension
        return cls(phases, goal.rule(phases[-1].end), source, work)

    def run_work(self, steps: float) -> float:
        """About how many nanoseconds one thread takes for a run of so many steps."""
        return START_WORK + steps * self.step_work

    def endings(self, runs: NumberedRuns, items: range, threads: int | None) -> Endings:
        """The last mode of some of the runs, or `UNSETTLED`."""
        code, found = self._code(), np.empty(len(items), np.int8)
        if normal_count(self.noise) is None:  # A first draw sets the noise up, before any thread.
            self.noise.sample(np.random.default_rng(0), 1)
        size = BLOCK * max(BATCH_NUMBERS // (BLOCK * len(self.phases[0].updates)), 1)

        def task(first: int, last: int) -> None:
            for start in range(first * BLOCK, last * BLOCK, size):
                part = slice(start, min(start + size, last * BLOCK))
                for now in self._stretches(code, runs, items[part], LONGEST_STRETCH):
                    found[part][now.runs] = now.modes

        cost = BLOCK * self.run_work(self.phases[-1].end)
        Pool.of(threads).run(task, math.ceil(len(items) / BLOCK), cost)
        return found

    def moments(self, runs: NumberedRuns, items: range) -> list[Moment] | None:
        """What `plain.moments` gives for some of the runs, unless one is `UNSETTLED`."""
        found = list(self._stretches(self._code(), runs, items, 1))
        return None if any((now.modes == UNSETTLED).any() for now in found) else found

    def _code(self) -> list[CompiledIteration]:
        updates = (phase.updates for phase in self.phases)
        return [compiled_iteration(tuple(each), tuple(each.values())) for each in updates]

    def _stretches(
        self, code: Sequence[CompiledIteration], runs: NumberedRuns, items: range, longest: int
    ) -> Iterator[Moment]:
        """The runs that begin each stretch, with their states before it and their modes after."""
        starts, numbers = runs.at(np.arange(items.start, items.stop))
        draws, states = Draws(self.noise, runs.seed, numbers), slice(2, 2 + starts.shape[1])
        values = np.zeros((len(self.phases[0].updates), len(items)))
        values[1], values[states] = draws.streams.view(np.float64), starts.T
        rows, step = np.arange(len(items)), 0
        for phase, iteration in zip(self.phases, code, strict=True):
            while step < phase.end:
                steps = min(max(step, SHORTEST_STRETCH), longest, phase.end - step)
                drawn, before = np.empty((1, 0)), values[states].T
                if normal_count(self.noise) is None:
                    steps = min(steps, max(DRAWN_NUMBERS // max(starts.size, BLOCK), 1))
                    drawn = draws.sampled(steps, rows)
                    values[1] = np.arange(len(rows)) * self.noise.dimension
                given = {"given": (phase.table, drawn, drawn[0].size, step)}
                values, step = iteration.after(given, values, step, step + steps), step + steps
                yield Moment(rows, before, modes := values[0].astype(np.int64))
                if not (going := modes >= 0).any():
                    return
                if not going.all():
                    rows, values = rows[going], values.compress(going, axis=1)
        modes, last = values[0].astype(np.int64), values[states].T
        yield Moment(rows, last, self.last_rule.after(modes, last))


def _fits(problem: Problem, controller: Controller) -> bool:
    """Whether the controller is formulas for these states and inputs. It may be another's."""
    if (formulas := controller.formulas) is None:
        return False
    used = variables_in([*formulas.inputs, *formulas.memory, *controller.wanted])
    return len(formulas.inputs) == problem.input_set.dimension and all(
        family == MEMORY or index < problem.seen for family, index in used
    )


def _work_of(node: Formula) -> float:
    return LIBRARY_WORK if node.operation in (*LIBRARY, "mod") else OPERATION_WORK
