"""A problem's dynamics, sets and goal, as functions of C."""

import math
from collections.abc import Iterator

import numpy as np

from .._errors import NotApplicableError
from .._formula.graph import Formula, apply, constant, two_sides, variables, weighted_sum
from .._geometry.tolerances import MEMBERSHIP
from .._model.dynamics.flow import Flow
from .._model.dynamics.system import System
from .._model.goal.rules import Rule
from .._model.problem import Problem
from .._model.sets.state_set import Piece, StateSet
from .formulas import filling, printed
from .source import POINTER_BYTES, Source, comment, literal, template, wrapped

DYNAMICS = "const double *x, const double *u, double *y"


def write_dynamics(source: Source, system: System) -> str:
    """Add a function that puts `f(x, u)` in `y`, and return its name."""
    flow = getattr(system, "f", None)
    if parts := getattr(flow, "parts", None):
        plant, applied, more = parts
        lines, texts = printed([*applied, *more])
        places = [f"applied[{i}]" for i in range(len(applied))]
        places += [f"y[{plant.states + i}]" for i in range(len(more))]
        lines += [f"{place} = {text};" for place, text in zip(places, texts, strict=True)]
        call = f"{write_dynamics(source, plant)}(x, applied, y);"
        body = [f"double applied[{len(applied)}];", *lines, call]
        about = "The next state y: the plant's, and then the inputs that are held."
        return source.function(about, "void", "rewired", DYNAMICS, body)
    formulas = flow.rate.formulas if isinstance(flow, Flow) else system.formulas
    if formulas is None:
        raise NotApplicableError(
            "the dynamics are a Python function that cannot be turned into formulas, so they "
            "cannot be written in C; give them to NonlinearSystem.from_expressions, or in a file"
        )
    about, body = "The next state y, before the noise.", filling("y", formulas)
    if isinstance(flow, Flow):
        if flow.steps is None:
            raise NotApplicableError("a flow can be written in C only if the safe set is bounded")
        rate = source.function("The rate y = dx/dt.", "void", "rate", DYNAMICS, body)
        if (integrator := template("runge_kutta.c")) not in source.code:
            source.code.append(integrator)
        body = [f"runge_kutta({rate}, {literal(flow.sample_time)}, {flow.steps}, x, u, y);"]
    return source.function(about, "void", "dynamics", DYNAMICS, body)


def write_set(source: Source, region: StateSet, stem: str, about: str) -> str:
    """Add a function that says whether `x` is in a set, and return its name."""
    pieces = [list(_inequalities(piece)) for piece in region.pieces]
    lines, texts = printed([side for piece in pieces for pair in piece for side in pair])
    sides = iter(texts)
    for piece in pieces:
        holds = " && ".join(f"{next(sides)} <= {next(sides)}" for _ in piece)
        lines += [f"if ({holds or 1})", "    return 1;"]
    return source.function(about, "int", stem, "const double *x", [*lines, "return 0;"])


def write_goal(source: Source, problem: Problem) -> None:
    """Add `wrap`, and `rules`: for each step, the function that takes a run to its next mode.

    The rules are the plant's, from which those of a law's own `problem` may be drawn in.
    """
    lines = [
        f"x[{axis}] = "
        + (f"wrapped(state[{axis}], {', '.join(map(literal, p))});" if p else f"state[{axis}];")
        for axis, p in enumerate(problem.periods)
    ]
    about = comment("The state, with each periodic entry in its range.")
    body = "\n".join(map(wrapped, lines))
    source.code.append(f"{about}\nstatic void wrap(const double *state, double *x)\n{{\n{body}\n}}")
    goal = source.plant.goal
    rules = [goal.rule(step) for step in range((goal.deadline or 0) + 1)]
    names = {rule: _write_rule(source, rule) for rule in dict.fromkeys(rules)}
    entries = wrapped(", ".join(names[rule] for rule in rules))
    source.code.append(f"static int (*const rules[])(int, const double *) = {{\n{entries}\n}};")
    source.size += POINTER_BYTES * len(rules)


def _write_rule(source: Source, rule: Rule) -> str:
    about = "Whether x is in a target, a region, the safe set or the obstacles."
    sets = [write_set(source, region, "in_set", about) for region in rule.regions]
    column = " + ".join(f"{1 << bit} * {name}(x)" for bit, name in enumerate(sets))
    table = source.table("next_mode", rule.table.astype(np.int16))
    body = [f"return {table}[{rule.table.shape[1]}L * mode + {column or 0}];"]
    about = "The mode after the state x, from the sets that it is in."
    return source.function(about, "int", "rule", "int mode, const double *x", body)


def _inequalities(piece: Piece) -> Iterator[tuple[Formula, Formula]]:
    """Pairs with `left ≤ right`. They allow for rounding as `Piece.holds` does."""
    x = variables("x", piece.polytope.dimension)
    polytope = piece.polytope
    shares = (polytope.A != 0) @ polytope.leeways if polytope.is_box else polytope.leeways
    for row, limit, share in zip(polytope.A, polytope.b.tolist(), shares.tolist(), strict=True):
        if limit == math.inf:
            continue
        if np.count_nonzero(row) == 1:
            axis = int(np.flatnonzero(row)[0])
            side = constant((limit + 2 * share * abs(limit)) / row[axis])
            yield (x[axis], side) if row[axis] > 0 else (side, x[axis])
        else:
            size = weighted_sum(np.abs(row), (apply("abs", each) for each in x)) + abs(limit)
            yield weighted_sum(row, x), limit + share * size
    for curve in piece.curves:
        left, right = two_sides(curve)
        yield left, right + 2 * MEMBERSHIP * apply("abs", right)
