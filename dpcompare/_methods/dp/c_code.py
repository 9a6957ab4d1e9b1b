"""The policy, the value and the filter in C, printed from the formulas that Python runs.

What a successor is worth at one step and in one mode is a *field*: formulas, with numbers and
tables for their variables. A number that all fields share is written into the formulas, and the
others are members of a struct. The search over the inputs is in `_c/templates/grid.c`.
"""

from collections.abc import Sequence
from functools import cache, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from ..._c.formulas import filling, returning
from ..._c.model import DYNAMICS, write_dynamics, write_goal, write_set
from ..._c.source import C_TYPES, POINTER_BYTES, Source, comment, literal, macros, template, wrapped
from ..._errors import LimitError, NotApplicableError
from ..._formula.graph import Formula, fold, rebuilt, substitute, variable, variables, variables_in
from ..._grid.counts import rounding_of
from ..._grid.interpolation import larger, look_up, smaller
from ..._grid.reduction import RANK, SUM
from ..._model.problem import Problem
from ..._model.transition import SUCCESSOR, Transition
from .c_twin import FieldFormulas, GridTwin, twin_controller
from .filter import HALVINGS, STARTS, checked_slack
from .q_function import QFunction
from .solution import DPSolution

# A z-score is kept in 16 bits, as a multiple of this. That moves a value by at most 1e-4.
SCORE_UNIT = 2.0**-11
# A probability is kept in 32 bits, unless 1 − β is less than this.
LEAST_RISK = 1e-5
# A float holds every index up to this.
MOST_FLOAT_ENTRIES = 2**24
_ADVICE = "solve on a coarser grid"
_AT_SUCCESSOR = "const struct field *f, const double *y"

Variable = tuple[str, int]


class _Table(NamedTuple):
    name: str
    kind: str


class _Field(NamedTuple):
    land: str
    formulas: FieldFormulas
    bound: dict[Variable, float | _Table]


def write_controller(source: Source, solution: DPSolution) -> None:
    """Add the declarations, the code and the tables of a solution."""
    problem, goal = solution.problem, solution.problem.goal
    counts, tried = " x ".join(map(str, solution.grid)), len(solution.inputs)
    about = f"From value iteration on a grid of {counts} points, with {tried} inputs to try."
    source.header.append(f"{comment(about)}\n{macros(CONTROLLER_MODES=goal.modes)}")
    if goal.deadline:
        about = "A slack for the filter that gives up a tenth of the risk 1 - beta over a run."
        slack = macros(CONTROLLER_SLACK=checked_slack(problem, None))
        source.header.append(f"{comment(about)}\n{slack}")
    source.header.append(template("grid.h"))

    _write_inputs(source, solution)
    write_goal(source, problem)
    worths = {solution.guide: "guide", solution.q_function: "worth"}
    fields = {name: _fields(source, q_function) for q_function, name in worths.items()}
    _write_fields(source, fields, _write_cases(source, solution))
    uses = {"POLICY": solution.guide, "VALUE": solution.q_function}
    uses["FILTER"] = solution.guide if goal.for_ever else solution.q_function
    source.code.append("\n".join(f"#define {use}_FIELDS {worths[uses[use]]}" for use in uses))
    source.code.append(template("grid.c"))
    source.check_size(_ADVICE)
    guide, filtered = (
        _twin(source, uses[u], fields[worths[uses[u]]]) for u in ("POLICY", "FILTER")
    )
    source.twin = partial(twin_controller, guide, filtered)


def _twin(source: Source, q_function: QFunction, fields: list[_Field]) -> GridTwin:
    def bound(field: _Field) -> dict[Variable, Any]:
        items = field.bound.items()
        return {k: source.entries(v.name) if isinstance(v, _Table) else v for k, v in items}

    real = np.float32 if source.in_float else np.float64
    return GridTwin(q_function.stages, [(each.formulas, bound(each)) for each in fields], real)


def _write_cases(source: Source, solution: DPSolution) -> bool:
    """The hidden values to try under each input. Says whether there are draws to average."""
    values, weights = solution.q_function.stages[0].discretisation.cases
    source.define(HIDDEN=values.shape[1], CASES=len(values), DRAWS=len(weights))
    if values.size:
        about = "The uncertain and random values of each case. The draws vary fastest."
        source.named_tables(about, CASE_VALUES=values)
    if len(weights) > 1:
        source.named_tables("The probability of each draw.", WEIGHTS=weights)
    return len(weights) > 1


def _write_inputs(source: Source, solution: DPSolution) -> None:
    problem, allowed = solution.problem, solution.problem.input_set
    is_finite = allowed.values is not None
    source.define(
        STAGES=problem.goal.deadline or 1,
        SUCCESSOR=problem.dimension + problem.transition(0).deviations,
        CHOICES=len(solution.inputs),
        STARTS=1 if is_finite or allowed.dimension == 1 else STARTS,
        HALVINGS=0 if is_finite else HALVINGS,
        ROUNDING=rounding_of(problem),
    )
    # The table holds all of a finite set, so nothing else is allowed.
    about = "Whether the input x is allowed."
    allows = "((void)(u), 0)" if is_finite else f"{write_set(source, allowed, 'allows', about)}(u)"
    bounds = source.bounds_of(allowed)
    lowest, highest = (source.table("input_limits", side) for side in bounds)
    table = source.table("inputs", np.clip(solution.inputs, *bounds))
    source.code.append(
        f"#define CHOICE(row) ({table} + (row) * INPUTS)\n"
        f"#define LOWEST_INPUT {lowest}\n#define HIGHEST_INPUT {highest}\n"
        f"#define ALLOWS(u) {allows}"
    )


def _fields(source: Source, q_function: QFunction) -> list[_Field]:
    """For each step and then each mode. Their tables go into the source."""
    problem, fields = q_function.stages[0].discretisation.problem, []
    for step, stage in enumerate(q_function.stages):
        land = _write_successor(source, stage.dynamics.transition)
        for mode in range(stage.modes):
            _, objective, bindings, _ = q_function.field(step, mode)
            objective, more = stage.breaking_ties(objective, mode)
            y, mean = variable(SUCCESSOR), objective.mean
            formulas = [objective.rank, objective.result, stage.probability(y), y]
            if len(stage.discretisation.cases.weights) > 1:
                sums = {variable(SUM, i): variable(SUCCESSOR, i) for i in range(len(mean.parts))}
                formulas[-1:] = substitute([mean.whole, *mean.parts], {RANK: y, **sums})
            bindings = {**bindings, **more}
            bound: dict[Variable, float | _Table] = {}
            units: dict[Formula, float] = {}
            for family, index in sorted(variables_in(formulas)):
                if family == SUCCESSOR:
                    continue
                if np.ndim(given := bindings[family][index]):
                    table, units[variable(family, index)] = _narrowed(problem, family, given)
                    name = source.table(f"{family}_table", table)
                    bound[family, index] = _Table(name, C_TYPES[source.entries(name).dtype.name])
                    if source.in_float:
                        bound[f"last_{family}", index] = _last_index(table)
                else:
                    bound[family, index] = float(given)
            rank, result, value, whole, *parts = _reading(
                tuple(formulas), tuple(units.items()), source.in_float
            )
            own = FieldFormulas(rank, result, value, whole, tuple(parts))
            fields.append(_Field(land, own, bound))
        source.check_size(_ADVICE, (step + 1) / len(q_function.stages))
    return fields


@lru_cache(maxsize=64)
def _reading(
    formulas: tuple[Formula, ...], units: tuple[tuple[Formula, float], ...], in_float: bool
) -> list[Formula]:
    """The formulas, for tables in these units.

    A float can round a place just short of a table's end up to that end. The entry past it then has
    no weight, so any other may be read instead.
    """

    def visit(node: Formula, *arguments: Formula) -> Formula:
        if node.operation != "lookup":
            return rebuilt(node, arguments)
        table, index = arguments
        if in_float:
            family, number = table.value
            index = smaller(larger(index, 0), variable(f"last_{family}", number))
        return look_up(table, index) * dict(units)[table]

    return fold(formulas, visit)


def _last_index(table: Any) -> float:
    if table.size > MOST_FLOAT_ENTRIES:
        raise LimitError(
            f"a table of the C has {table.size:,} entries, and a float can tell only "
            f"{MOST_FLOAT_ENTRIES:,} apart; {_ADVICE}, or export it in double"
        )
    return float(table.size - 1)


def _narrowed(problem: Problem, family: str, table: Any) -> tuple[Any, float]:
    """A table in as few bits as will do, and the unit of its entries.

    With no deadline there is one small step, and the policy arrives by tiny differences in it.
    """
    if problem.goal.deadline and family == "scores":
        return np.rint(np.clip(table / SCORE_UNIT, -32767, 32767)).astype(np.int16), SCORE_UNIT
    if problem.goal.deadline and family == "field" and 1 - problem.beta >= LEAST_RISK:
        return np.asarray(table, np.float32), 1.0
    return np.asarray(table), 1.0


def _write_successor(source: Source, transition: Transition) -> str:
    """The twin of `Transition.successors`."""
    system, formulas = transition.system, transition.noise.deviation_formulas
    if formulas is None:
        raise NotApplicableError(
            "the noise's deviations are a Python function, so they cannot be written in C; "
            "give them as expressions"
        )
    name, n, is_affine = write_dynamics(source, system), system.states, system.affine is not None
    if is_affine and not formulas:
        return name
    lower, upper = transition.box.tolist()
    x, inside = variables("x", n), variables("inside", n)
    clipped = [smaller(larger(*each[:2]), each[2]) for each in zip(x, lower, upper, strict=True)]
    body = ["double inside[STATES];", *filling("inside", clipped)]
    if is_affine:
        body += [f"{name}(x, u, y);"]
    else:
        body += [f"{name}(inside, u, y);", "for (int i = 0; i < STATES; i++)"]
        body += ["    y[i] += x[i] - inside[i];"]
    about = "The next state. The model is asked only within the box around the safe set."
    if formulas:
        about += " The deviations of the noise follow it in y."
        deviations = substitute(formulas, dict(zip(x, inside, strict=True)))
        body += filling("y", deviations, first=n)
    return source.function(about, "void", "land", DYNAMICS, body)


def _write_fields(source: Source, groups: dict[str, list[_Field]], has_draws: bool) -> None:
    """The struct, the functions that read it, and an array of it for each group."""
    every = [field for fields in groups.values() for field in fields]
    shared: dict[Variable, float | _Table] = {}
    members: dict[Variable, str] = {}
    for field in every:
        for key, given in field.bound.items():
            if shared.setdefault(key, given) != given:
                members[key] = f"const {given.kind} *" if isinstance(given, _Table) else "double "
    functions = {
        "rank": "The input that lands with the highest wins.",
        "result": "What y is worth, as the tables measure it.",
        "value": "The probability of success, for the result y[0].",
    }
    if has_draws:
        functions["mean"] = "A mean over the draws, from the sums y of its parts."
        source.define(PARTS=len(every[0].formulas.parts))
    lines = [
        f"void (*land)({DYNAMICS});",
        *(f"double (*{each})({_AT_SUCCESSOR});" for each in functions),
        *[f"double (*parts[PARTS])({_AT_SUCCESSOR});"] * has_draws,
        *(f"{members[key]}{_member(*key)};" for key in sorted(members)),
    ]
    about = comment("What a successor y is worth at one step, to a run in one mode.")
    source.code.append("\n".join([about, "struct field {", *map(wrapped, lines), "};"]))
    count = len(lines) + has_draws * (len(every[0].formulas.parts) - 1)
    source.size += len(every) * count * POINTER_BYTES
    numbers = {
        variable(*key): given
        for key, given in shared.items()
        if key not in members and not isinstance(given, _Table)
    }

    def names(family: str, index: int) -> str:
        if (family, index) in members:
            return f"f->{_member(family, index)}"
        return f"y[{index}]" if family == SUCCESSOR else _spelt(shared[family, index])

    @cache
    def function(about: str, stem: str, formula: Formula) -> str:
        body = returning(substitute([formula], numbers)[0], names)
        return source.function(about, "double", stem, _AT_SUCCESSOR, body)

    def entry(field: _Field) -> str:
        own, about = field.formulas, "One part of a draw's rank or result y[0], for a mean."
        summed = ", ".join(function(about, "part", each) for each in own.parts)
        parts: Sequence[tuple[str, str]] = [
            ("land", field.land),
            *((key, function(text, key, getattr(own, key))) for key, text in functions.items()),
            *[("parts", f"{{{summed}}}")] * has_draws,
            *((_member(*key), _spelt(v)) for key, v in field.bound.items() if key in members),
        ]
        return wrapped("{" + ", ".join(f".{name}={text}" for name, text in parts) + "},")

    for name, fields in groups.items():
        entries, about = list(map(entry, fields)), comment("By step, and then by mode.")
        source.code.append(
            "\n".join([about, f"static const struct field {name}[] = {{", *entries, "};"])
        )


def _member(family: str, index: int) -> str:
    return f"{family}_{index}"


def _spelt(given: float | _Table) -> str:
    return given.name if isinstance(given, _Table) else literal(given)
