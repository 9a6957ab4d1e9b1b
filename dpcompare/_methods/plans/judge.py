"""Simulating plans on the problem itself: its own dynamics, noise, sets and goal.

Run number `r` meets the same noise from every start, and each start stops by its own runs alone. So
its result does not depend on the batch that it comes in.
"""

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from ..._arrays import Bools, Floats, Ints
from ..._compute.instructions import LANES
from ..._compute.jit import kernel
from ..._compute.packs import any_less, block, packed, run_program
from ..._compute.programs import FormulaProgram, Program, PythonProgram, check
from ..._formula.graph import apply, constant, evaluate, substitute, variables
from ..._model.goal.rules import LOST, WON, Rule
from ..._model.problem import Problem
from ..._model.transition import DRAW, Transition
from ..._simulation.set_formulas import MODE, mode_after, wrapped
from ..._simulation.trials import CLEARLY, Tally
from ..sampled.widening import SURELY, flawless_runs
from .pieces import nearest
from .plan import Plans, allowed_inputs

# The runs of the first round. It weeds out the plans that mostly fail.
FIRST_RUNS = 32
# Patience ends at this many runs, unless β needs more.
MOST_RUNS = 50_000
# The runs that a program takes at once, by whether it is compiled.
WIDTH = {True: 31 * LANES, False: 2047 * LANES}
# The most numbers that are drawn at once, and that are kept for later batches.
DRAWN, KEPT = 2**20, 2**23


class Judge:
    """A plan gets at most `patience` times the runs that can show β. `seeds` choose the noise."""

    def __init__(self, problem: Problem, seeds: tuple[int, ...], patience: int) -> None:
        flawless = flawless_runs(problem.beta)
        most_runs = max(min(patience * flawless, MOST_RUNS), min(patience, 4) * flawless)
        self.problem, self._seeds, last = problem, seeds, problem.horizon
        program_for = cache(partial(_step_program, problem))
        by_case = [
            [
                program_for(problem.goal.rule(k), held.transition(min(k, last - 1)))
                for k in range(last + 1)
            ]
            for held in map(problem.holding, problem.hidden.held_cases)
        ]
        self.programs = list(dict.fromkeys(each for row in by_case for each in row))
        self._handles = np.array([[each.handle for each in row] for row in by_case])
        self.is_compiled = all(each.is_compiled for each in self.programs)
        self._width = WIDTH[self.is_compiled]
        self._periods = problem.period_lengths
        self._kept: dict[int, Floats] = {}
        # The totals double, and one round ends just as β can be shown.
        doubling = (flawless * 2.0**power for power in range(-32, 32))
        totals = [FIRST_RUNS, *(t for t in doubling if 2 * FIRST_RUNS < t < most_runs / 1.4)]
        self._totals = sorted({LANES * math.ceil(t / LANES) for t in (*totals, most_runs)})

    def settle(self, plans: Plans, is_done: Callable[[Tally], Bools] | None = None) -> Tally:
        """Simulate each plan until it `is_done`, or else until it is clear if it reaches β.

        The tally is that of the worst of the uncertain values, which are held in turn.
        """
        worst = self._settle(self._handles[0], plans, is_done)
        for handles in self._handles[1:]:
            rows = np.flatnonzero(~worst.falls_short(CLEARLY) | (is_done is not None))
            worst.take_worse(rows, self._settle(handles, plans[rows], is_done))
        return worst

    def _settle(
        self, handles: Ints, plans: Plans, is_done: Callable[[Tally], Bools] | None
    ) -> Tally:
        tally, going, first = Tally.empty(self.problem.beta, len(plans)), np.arange(len(plans)), 0
        slab = LANES * max(DRAWN // (LANES * self.problem.horizon * self.problem.dimension), 1)
        for last in self._totals:
            if not len(going):
                break
            for start in range(first, last, slab):
                draws = self._draws(start, min(slab, last - start))
                arrays = plans.states, plans.inputs, plans.gains, self._periods
                _count_failures(handles, *arrays, going, draws, self._width, tally.failures)
                check(self.programs)
            tally.runs[going] = first = last
            now = Tally(tally.beta, tally.runs[going], tally.failures[going])
            ends = is_done(now) if is_done else now.falls_short(CLEARLY) | now.exceeds(SURELY)
            going = going[~ends]
        return tally

    def _draws(self, first: int, runs: int) -> Floats:
        """By step, by entry and by run. The last step has a draw too, which is not used."""
        if (draws := self._kept.get(first)) is None:
            rng, steps = np.random.default_rng([*self._seeds, first]), self.problem.horizon + 1
            draws = self.problem.transition(0).draws(rng, steps * runs).reshape(steps, runs, -1)
            draws = np.ascontiguousarray(draws.transpose(0, 2, 1), np.float64)
            if draws[..., 0].size * (first + runs) <= KEPT:
                self._kept[first] = draws
        return draws


def _step_program(problem: Problem, rule: Rule, transition: Transition) -> Program:
    """From a run's state, mode, wanted input and draw, to its next state and its mode."""
    n, m, allowed = (
        problem.dimension,
        problem.input_set.dimension,
        allowed_inputs(problem.input_set),
    )
    x, u, w = variables("x", n), variables("u", m), variables(DRAW, transition.width)

    def in_numpy(rows: Floats) -> Floats:
        found, going = rows[:, : n + 1].copy(), np.flatnonzero(rows[:, n] >= 0)
        found[going, n] = rule.after(rows[going, n].astype(np.int64), rows[going, :n])
        if len(going := going[found[going, n] >= 0]):
            states, _, wanted, draws = np.split(rows[going], [n, n + 1, n + 1 + m], axis=1)
            moved = transition.next_states(states, evaluate(allowed, u=wanted), draws)
            found[going, :n] = problem.wrap(moved)
            found[going[~np.isfinite(moved).all(axis=1)], n] = LOST
        return found

    if (following := transition.next_formulas) is None:
        return PythonProgram(in_numpy, n + 1 + m + len(w), n + 1)
    moved, read = substitute(following, dict(zip(u, allowed, strict=True))), mode_after(rule)
    size = sum((apply("abs", each) for each in moved), constant(0))
    mode = apply("if_less", read, 0, read, apply("if_less", size, math.inf, read, LOST))
    pairs = zip(x, map(wrapped, moved, problem.periods), strict=True)
    kept = [apply("if_less", mode, 0, old, new) for old, new in pairs]
    return FormulaProgram((*x, MODE, *u, *w), [*kept, mode], {"given": [rule.table]})


@kernel
def _count_failures(
    programs: Ints,
    states: Floats,
    inputs: Floats,
    gains: Floats,
    periods: Floats,
    chosen: Ints,
    draws: Floats,
    width: int,
    failures: Ints,
) -> None:
    """Add to the `failures` of the `chosen` plans. Each pack holds runs of one plan."""
    (_, last, m, n), (_, size, runs) = gains.shape, draws.shape
    results, total = n + 1 + m + size, len(chosen) * runs
    scratch = np.empty((1, n, LANES))
    for first in range(0, total, width):
        columns, offsets = (
            np.empty((1, results + n + 1, min(width, total - first))),
            block(scratch, 0),
        )
        for step in range(last + 1):
            is_any_going = False
            for at in range(0, columns.shape[2], LANES):
                plan, now = chosen[(first + at) // runs], block(columns, at)
                now[0, n] = now[0, results + n] if step else packed(0.0)
                is_any_going |= any_less(-0.5, now[0, n])
                for i in range(n):
                    now[0, i] = now[0, results + i] if step else packed(states[plan, 0, i])
                    offsets[0, i] = nearest(now[0, i] - states[plan, step, i], periods[i])
                for j in range(m):
                    wanted = packed(inputs[plan, min(step, last - 1), j])
                    for i in range(n):
                        wanted += gains[plan, min(step, last - 1), j, i] * offsets[0, i]
                    now[0, n + 1 + j] = wanted
                for i in range(size):
                    now[0, n + 1 + m + i] = block(draws, (first + at) % runs)[step, i]
            if not is_any_going:
                break
            run_program(programs[step], columns)
        for at in range(columns.shape[2]):
            failures[chosen[(first + at) // runs]] += columns[0, results + n, at] != WON
