"""The C round a method's law: the memory of an actuator and a filter, a gentle law, and `hold`."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Floats
from .._c.formulas import filling
from .._c.source import POINTER_BYTES, Source, comment, macros, template, wrapped
from .._c.twin import worked_out
from .._formula.graph import Formula, apply, constant, substitute, variables
from .._methods.dp.c_twin import wanted_by
from .._methods.dp.calm import CalmPolicy
from .._methods.dp.solution import DPSolution
from .._methods.estimator.controller import Estimating
from .._methods.estimator.kalman import KalmanFilter
from .._methods.estimator.solution import EstimatorSolution
from .._methods.lifted import LiftedSolution
from .._methods.plans.plan import allowed_inputs
from .._methods.regulator import LinearLaw
from .._methods.solution import Solution
from .._methods.table import DP, METHODS
from .._model import actuator
from .._model.augmented import Augmented, AugmentedController
from .._model.controller import Controller
from .._model.problem import Problem

# In float, a change may pass the rate by this share, which is rounding.
FLOAT_ROUNDING = 1e-4
_LAWS_OWN = re.compile(r"\bcontroller_|\bCONTROLLER_(?=MODES|PLANS|SLACK|SUCCEEDED|FAILED)")
_UPDATE = "const double *x, const double *{}, double *next"


class FloatFilter(KalmanFilter):
    """The filter, as its C in float computes."""

    def _after(self, new: Sequence[Formula], beliefs: Floats, family: str, more: Floats) -> Floats:
        return worked_out(new, np.float32, None, x=beliefs, **{family: more}).astype(np.float64)


@dataclass(frozen=True, eq=False)
class ExportedLoop:
    """A controller of the plant in `problem`, taken apart.

    The `law` is the solution of the `method` that sees a whole state, and has no delay and no rate.
    `calm` takes the place of its policy, and `hold` is written beside it.
    """

    problem: Problem
    method: str
    law: Any
    rewrite: Augmented | None = None
    kalman: KalmanFilter | None = None
    calm: CalmPolicy | None = None
    hold: CalmPolicy | LinearLaw | None = None

    @classmethod
    def of(cls, problem: Problem, method: str, solution: Solution) -> ExportedLoop:
        """The safest controller of a method's solution."""
        law, rewrite, kalman = solution, None, None
        if isinstance(law, EstimatorSolution):
            kalman, law = law.steering().kalman, law.law
        if isinstance(law, LiftedSolution):
            rewrite, law = law.rewrite, law.whole
        if kalman:
            method = DP.name if isinstance(law, DPSolution) else "plans"
        return cls(problem, method, law, rewrite, kalman)

    def around(self, law: Controller, in_float: bool) -> Controller:
        """A controller of the law's problem as one of the plant, with the memory that the C has."""
        own = AugmentedController(self.rewrite, law) if self.rewrite else law
        if self.kalman is None:
            return own
        return Estimating(FloatFilter(self.problem) if in_float else self.kalman, own)

    def write(self, source: Source, starts: Floats) -> None:
        """Add all of it. Plans are for the `starts`."""
        if self.rewrite:
            source.code.append(f"#undef STATES\n{macros(STATES=self.law.problem.dimension)}")
        if self.calm:
            name = _write_linear(source, self.calm.law)
            source.code.append(f"#define GENTLE {name}\n{macros(CALM_SLACK=self.calm.slack)}")
            source.remarks.append("It is calm: a gentle law behind the safety filter.")
        write_c, first = METHODS[self.method].write_c, len(source.code)
        assert write_c is not None
        write_c(source, self.law, self.rewrite.lift(starts) if self.rewrite else starts)
        if self.rewrite or self.kalman:
            _hide_law(source, first)
            self._write_memory(source)
        if self.hold:
            self._write_hold(source)
        source.check_size("export a smaller controller")

    def _write_memory(self, source: Source) -> None:
        problem, kalman, n = self.problem, self.kalman, self.problem.dimension
        belief = kalman.first(np.zeros((1, n)))[0] if kalman else np.empty(0)
        held = self.rewrite.actuator.start if self.rewrite else np.empty(0)
        source.define(BELIEF=len(belief), HELD=len(held))
        source.named_tables("The memory at step 0.", FIRST_MEMORY=np.append(belief, held))
        source.scratch += source.width * (2 * (len(belief) + len(held)) + n * bool(kalman)) + 4
        if self.rewrite:
            source.code.append(f"#define ACT {_write_actuator(source, self.rewrite)}")
        if kalman:
            _write_filter(source, kalman)
        source.code.append(template("memory.c"))
        source.header += _declarations(problem, has_plan=self.method != DP.name)

    def _write_hold(self, source: Source) -> None:
        hold, allowed = self.hold, self.problem.input_set
        law = hold.law if isinstance(hold, CalmPolicy) else hold
        assert law is not None
        body = ["double u[INPUTS];", f"{_write_linear(source, law)}(state, u);"]
        if isinstance(hold, CalmPolicy):
            source.define(HOLD_SLACK=hold.slack)
            body.append("controller_filter_in(0, state, 0, u, HOLD_SLACK, input);")
        else:
            u = variables("u", allowed.dimension)
            pairs = zip(u, law.input.tolist(), strict=True)
            finite = {a: apply("if_less", apply("abs", a), math.inf, a, rest) for a, rest in pairs}
            clipped = allowed.clipped_formulas(u) or allowed_inputs(allowed)
            body += filling("input", substitute(source.within(allowed, clipped), finite))
        head = "void controller_hold(const double *state, double *input)"
        source.code.append("\n".join([head, "{", *map(wrapped, body), "}"]))
        aim = "keeps it safe" if self.problem.target is None else "keeps it in the target"
        about = f"Writes the input of a law for running for ever, which takes the state and {aim}."
        source.header.append(f"{comment(about, 'It remembers nothing.')}\n{head};")


def _hide_law(source: Source, first: int) -> None:
    """Give the law's functions other names, and take their declarations out of the header."""

    def renamed(paragraphs: list[str]) -> list[str]:
        return [
            _LAWS_OWN.sub(lambda m: m[0] + ("LAW_", "law_")[m[0].islower()], p) for p in paragraphs
        ]

    about, *declarations = renamed(source.header)
    source.header = [about]
    source.code[first:] = [*declarations, *renamed(source.code[first:])]


def _declarations(problem: Problem, has_plan: bool) -> list[str]:
    seen, own = "outputs" if problem.measuring else "state", problem.actuator
    what = "from this step's measured outputs" if problem.measuring else "at this state and step"
    lines = [
        f"Writes the input to send {what}. It is always an allowed one.",
        "",
        "The controller has a memory. So call it at every step of one run, from one thread. Steps "
        "count from 0, and step 0 starts a new run.",
    ]
    if own:
        lines += ["", f"The actuator must hold the input {own.initial.tolist()} when a run starts."]
        lines += [f"The delay, in steps, is {own.delay}: do not add it."] * bool(own.delay)
        lines += ["The input keeps to the limit on its rate."] * (own.rate is not None)
    found = [
        f"{comment(*lines)}\nvoid controller_input(const double *{seen}, int step, double *input);"
    ]
    if problem.measuring:
        about = comment(
            "Gives the state from which runs start, as the filter's first estimate. Call it before "
            "step 0. It stands for later runs too, and until the first call it is 0."
        )
        count = macros(CONTROLLER_OUTPUTS=problem.seen)
        return [count, f"{about}\nvoid controller_start(const double *start);", *found]
    about = comment(
        "Gets the plan for this start ready, as step 0 does. Returns 1 if a run from here is shown "
        "to succeed with a probability of at least CONTROLLER_BETA, and else 0."
    )
    return found + [f"{about}\nint controller_plan(const double *start);"] * has_plan


def _write_actuator(source: Source, rewrite: Augmented) -> str:
    """The twin of `AugmentedController`, once the law has chosen."""
    inputs = rewrite.plant.input_set
    chosen, held = variables("u", inputs.dimension), variables("x", len(rewrite.held))
    if rewrite.by_changes:
        sums = {u: last + u for u, last in zip(chosen, held[-len(chosen) :], strict=True)}
        chosen = tuple(substitute(source.within(inputs, allowed_inputs(inputs)), sums))
    acting, later = rewrite.actuator.step(chosen, held)
    wider = {constant(1 + actuator.ROUNDING): 1 + FLOAT_ROUNDING} if source.in_float else {}
    body = filling("next", substitute([*acting, *later], wider))
    about = "From the held inputs x and the law's choice u: the acting input, and the next held."
    return source.function(about, "void", "act", _UPDATE.format("u"), body)


def _write_filter(source: Source, kalman: KalmanFilter) -> None:
    problem = kalman.problem
    about, body = (
        "The belief x, once it has taken in the outputs y.",
        filling("next", kalman.corrected),
    )
    correct = source.function(about, "void", "correct", _UPDATE.format("y"), body)
    steps = [problem.transition(step) for step in range(problem.goal.deadline or 1)]
    about, names = "The belief a step after x, under the acting input u.", {}
    for each in dict.fromkeys(steps):
        body = filling("next", kalman.predicted(each))
        names[each] = source.function(about, "void", "predict", _UPDATE.format("u"), body)
    source.code.append(
        f"#define CORRECT {correct}\n{macros(PREDICTIONS=len(steps))}\n"
        "static void (*const predictions[])(const double *, const double *, double *) = {\n"
        f"{wrapped(', '.join(names[each] for each in steps))}\n}};"
    )
    source.size += POINTER_BYTES * len(steps)


def _write_linear(source: Source, law: LinearLaw) -> str:
    about, parameters = "The input that a gentle law wants.", "const double *x, double *u"
    return source.function(about, "void", "gentle", parameters, filling("u", wanted_by(law)))
