"""The problem in words and formulas, from the data of its file. It leaves out nothing of that."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..._formula.parser import names_in
from ..._messages import beta_text, counted
from ..._model.labels import state_names
from ..._model.problem import Problem
from ..._study.result import Entry
from ..._views.stages import stages_of
from .markup import facts, paragraphs, text
from .mathml import IN_THE_FILE, digits, formula, matrix, symbol

# What is past so many parts in a row, or so many characters in a list, is left to the file.
LONGEST_LIST, LONGEST_HTML = 200, 100_000
# A state or an input with a longer name goes by its number in formulas.
LONGEST_SYMBOL = 20
FUNCTION = "a Python function, which this page cannot show"


class Question:
    """`file` is the data of the problem's file, which lacks any part that is Python code."""

    def __init__(self, problem: Problem, file: Entry) -> None:
        self._problem, self._file = problem, file
        inputs, given = problem.input_set.dimension, problem.input_names
        self._states = state_names(problem)
        self._inputs = [name or f"u{i}" for i, name in enumerate(given or [""] * inputs, 1)]
        self._names, self._long = dict[str, str](), dict[str, str]()
        for family, names in (("x", self._states), ("u", self._inputs)):
            for i, name in enumerate(names, 1):
                if len(name) > LONGEST_SYMBOL or " " in name:
                    self._long[short := f"{family}{i}"] = f": {text(name)}"
                    self._names[name] = symbol(short)
                else:
                    self._names[f"{family}{i}"] = symbol(name)
        for i, name in enumerate(problem.hidden.names, inputs + 1):
            self._names[f"u{i}"] = symbol(name)

    def html(self) -> str:
        """A list of all that was stated."""
        problem, file = self._problem, self._file
        safe = self._by_step(file["safe"], self._set)
        return facts(
            [
                ("States", self._listed_states()),
                ("Inputs", self._listed_inputs()),
                ("Model", self._model()),
                ("Noise", self._noise()),
                ("Uncertain values", self._uncertain()),
                ("Random values", self._random()),
                ("Sensors", self._sensors()),
                ("Safe set", safe),
                ("Obstacles", _each(file.get("avoid", ()), self._obstacle)),
                ("Target", self._union(file["target"]) if "target" in file else ""),
                ("Regions", _each(file.get("regions", {}).items(), self._region)),
                ("Task", self._task()),
                ("Success", paragraphs([self._success()])),
                ("Probability", paragraphs([f"At least β = {beta_text(problem.beta)}."])),
                ("Given controller", self._controller()),
                ("Cost", self._cost()),
            ]
        )

    def _math(self, expression: str, **more: str) -> str:
        return formula(expression, self._names | more)

    def _symbol(self, name: str) -> str:
        return self._names.get(name) or symbol(name)

    def _introduced(self, name: str) -> str:
        return self._math(name) + self._long.get(name, "")

    def _equation(self, left: str, right: object) -> str:
        """`left` is MathML. No file can use the name that stands for it here."""
        return self._math(f"x0 = {right if isinstance(right, str) else digits(right)}", x0=left)

    def _where(self, values: Mapping[str, Any], used: Iterable[object] | None = None) -> str:
        """Named values: all of them, or those that the expressions `used` need."""
        names = values if used is None else names_in(" ".join(map(str, used)))
        shown = [self._equation(symbol(k), each) for k, each in values.items() if k in names]
        return f"<p>with {_row(shown)}</p>" if shown else ""

    def _listed_states(self) -> str:
        problem = self._problem
        units = problem.state_units or [""] * problem.dimension
        each = [
            self._introduced(f"x{i}") + f" ({text(unit)})" * bool(unit)
            for i, unit in enumerate(units, 1)
        ]
        wraps = (
            f"<p>{self._math(f'x{i}')} is periodic: it wraps round from "
            f"{formula(digits(period[1]))} to {formula(digits(period[0]))}.</p>"
            for i, period in enumerate(problem.periods, 1)
            if period
        )
        return f"<p>{', '.join(each)}</p>{''.join(wraps)}"

    def _listed_inputs(self) -> str:
        if not (table := self._file.get("inputs")):
            return paragraphs(["There are none."])
        names = [self._introduced(f"u{i + 1}") for i in range(len(self._inputs))]
        if "values" in table:
            values = [f"({', '.join(map(digits, row))})" for row in table["values"]]
            html = f"<p>({', '.join(names)}) is one of {_row(list(map(formula, values)))}</p>"
        else:
            html = f"<p>{', '.join(names)}, with {self._set(table, 'u')}</p>"
        said = []
        if table.get("delay"):
            said.append(f"An input acts {counted(table['delay'], 'step')} after it is chosen.")
        for name, rate in zip(self._inputs, map(float, table.get("rate", ())), strict=False):
            said += [f"In a step, {name} changes by at most {digits(rate)}."] * (rate < np.inf)
        if "initial" in table:
            said.append(f"Before step 0, the input is {', '.join(map(digits, table['initial']))}.")
        return html + paragraphs([" ".join(said)])

    def _model(self) -> str:
        if "system" in self._file:
            return self._by_step(self._file["system"], self._system)
        readings = dict.fromkeys(each.reading for each in self._problem.systems)
        return paragraphs(
            [f"It is {FUNCTION}, and was read {' or '.join(readings)}. Noise is added each step."]
        )

    def _system(self, table: Entry) -> str:
        if "A" in table:
            return self._linear(table)
        lines, expressions = [], table.get("flow") or table["step"]
        for i, expression in enumerate(expressions, 1):
            state = self._symbol(f"x{i}")
            if "flow" in table:
                left = f"<mfrac><mrow><mi>d&thinsp;</mi>{state}</mrow><mi>dt</mi></mfrac>"
            else:
                left = f"<msup>{state}<mo>+</mo></msup>"
            lines.append(self._equation(left, expression))
        terms = table.get("terms", {})
        lines += [self._where({name: each}) for name, each in terms.items()]
        lines.append(self._where(table.get("constants", {}), [*expressions, *terms.values()]))
        note = "A raised + marks the value one step later, to which the noise is then added."
        if "flow" in table:
            note = (
                f"The input is held over a sample time of {digits(table['sample_time'])}, which is "
                "one step. The noise is added after each step."
            )
        return _each(lines, str) + paragraphs([note])

    def _linear(self, table: Entry) -> str:
        offset = table.get("offset", [])
        right = "A*states" + " + B*inputs" * ("B" in table) + " + c" * bool(offset)
        parts = [matrix(name, table[name]) for name in "AB" if name in table]
        if any(isinstance(each, str) for each in offset):
            parts.append(self._math(f"c = ({', '.join(map(str, offset))})"))
        elif offset:
            parts.append(matrix("c", offset))
        note = "The states and the inputs are in the order above. The raised + marks the "
        note += "value one step later, to which the noise is then added."
        if reading := table.get("reading"):
            note += (
                f" The model was read {reading}. These are the matrices of one step, to six digits."
            )
        left = f"<msup>{symbol('states')}<mo>+</mo></msup>"
        return f"<p>{self._equation(left, right)}</p>{''.join(parts)}{paragraphs([note])}"

    def _noise(self) -> str:
        if not (table := self._file.get("noise")):
            return paragraphs([f"It is {self._problem.noise.words} noise, from {FUNCTION}."])
        html, axes = "", [self._math(f"x{i + 1}") for i in range(len(self._states))]
        if "G" in table:
            html = f"<p>{formula('G*w')} is added to the states.</p>{matrix('G', table['G'])}"
            axes = [formula(f"w{i + 1}") for i in range(len(table["G"][0]))]

        def on_each(values: Iterable[Any]) -> str:
            each = (self._math(v if isinstance(v, str) else digits(v)) for v in values)
            return _row([f"{v} on {axis}" for v, axis in zip(each, axes, strict=True)])

        if "distributions" in table:
            laws = zip(axes, table["distributions"], strict=True)
            html += paragraphs(["Independent, and drawn afresh at every step:"])
            return html + _each(laws, lambda pair: f"On {pair[0]}: {_distribution(pair[1])}")
        if "samples" in table:
            rows = np.array(table["samples"])
            html += (
                f"<p>It is known from a log of {counted(len(rows), 'row')}, which problem.json "
                f"holds. What is proved holds with confidence {digits(table['confidence'])}.</p>"
                f"<p>The log's mean is {on_each(digits(v, 3) for v in rows.mean(axis=0))}.</p>"
                f"<p>Its deviation is {on_each(digits(v, 3) for v in rows.std(axis=0))}.</p>"
            )
            resolution = np.broadcast_to(table.get("resolution", np.nan), len(axes))
            return html + (
                f"<p>Its resolution is {on_each(resolution)}.</p>" if "resolution" in table else ""
            )
        if "mean" not in table:  # A kind of noise that this page does not know.
            return html + paragraphs([f"It is {self._problem.noise.words} noise: {table}"])
        mean = f"a mean of {on_each(table['mean'])}" if any(table["mean"]) else "a mean of 0"
        html += f"<p>Gaussian, and drawn afresh at every step, with {mean}.</p>"
        if (deviations := table.get("deviations")) is None:
            covariance = np.array(table["covariance"])
            if np.count_nonzero(covariance - np.diag(np.diag(covariance))):
                return f"{html}{matrix('covariance', table['covariance'])}"
            deviations = np.sqrt(np.diag(covariance))
            # Whichever is shorter is what the user wrote.
            if len("".join(map(digits, np.diag(covariance)))) < len(
                "".join(map(digits, deviations))
            ):
                return f"{html}<p>Independent variances: {on_each(np.diag(covariance))}</p>"
        return f"{html}<p>Independent standard deviations: {on_each(deviations)}</p>"

    def _uncertain(self) -> str:
        if not (ranges := self._file.get("uncertain", {})):
            return ""

        def one(name: str) -> str:
            low, high, nominal = map(digits, ranges[name])
            within = formula(f"{low} <= x0 <= {high}", {"x0": symbol(name)})
            return f"{within}, nominally {formula(nominal)}"

        note = "The controller never sees them. They may change at every step, in the worst way."
        return _each(ranges, one) + paragraphs([note])

    def _random(self) -> str:
        hidden, tables = self._problem.hidden, self._file.get("random", {})
        if not (names := hidden.names[hidden.uncertain :]):
            return ""
        laws = {name: _distribution(tables[name]) if tables else FUNCTION for name in names}
        note = "They are drawn afresh at every step, after the input is chosen."
        return _each(names, lambda name: f"{formula(name)}: {laws[name]}") + paragraphs([note])

    def _sensors(self) -> str:
        if not (table := self._file.get("sensors")):
            seen = "None is stated, so the controller sees the whole state, exactly, at every step."
            return paragraphs([seen]) if self._problem.input_set.dimension else ""
        pairs = enumerate(zip(table["outputs"], table["deviations"], strict=True), 1)
        html = "<p>The controller sees only these outputs, with Gaussian errors:</p>" + "".join(
            f"<p>{self._equation(symbol(f'y{i}'), output)}, with a standard deviation of "
            f"{formula(digits(deviation))}</p>"
            for i, (output, deviation) in pairs
        )
        start = "The start is known exactly."
        if errors := table.get("start_deviations"):
            start = (
                "The true start is Gaussian about the state that is asked, with the standard "
                f"deviations {', '.join(map(digits, errors))}."
            )
        return html + self._where(table.get("constants", {})) + paragraphs([start])

    def _by_step(self, value: Entry | list[Entry], show: Callable[[Entry], str]) -> str:
        if not isinstance(value, list):
            return show(value)
        ends = np.cumsum([0, *(each.get("repeat", 1) for each in value)]).tolist()
        return _each(
            range(len(value)),
            lambda i: f"<b>{_steps(ends[i], ends[i + 1] - 1)}:</b> {show(value[i])}",
        )

    def _set(self, table: Entry, family: str = "x") -> str:
        """Conditions that must all hold. Faces along one axis are joined to a range."""
        size = len(table["lower"]) if "lower" in table else len(self._states + self._inputs)
        lower = [float(each) for each in table.get("lower", [-np.inf] * size)]
        upper = [float(each) for each in table.get("upper", [np.inf] * size)]
        others = []
        for row, limit in zip(table.get("A", ()), table.get("b", ()), strict=True):
            if len(axes := np.flatnonzero(row)) != 1:
                terms = (f"{digits(row[i])}*{family}{i + 1}" for i in axes)
                left = " + ".join(
                    each.replace("1*", "", each.startswith(("1*", "-1*"))) for each in terms
                )
                others.append(f"{left.replace('+ -', '- ') or 0} <= {digits(limit)}")
            elif row[axis := axes[0]] > 0:
                upper[axis] = min(upper[axis], limit / row[axis])
            else:
                lower[axis] = max(lower[axis], limit / row[axis])
        ranges = [
            f"{digits(low)} <= " * (low > -np.inf)
            + f"{family}{i}"
            + f" <= {digits(high)}" * (high < np.inf)
            for i, (low, high) in enumerate(zip(lower, upper, strict=True), 1)
            if (low, high) != (-np.inf, np.inf)
        ]
        return (
            _row(list(map(self._math, [*ranges, *others, *table.get("where", ())]))) or "no limit"
        )

    def _union(self, value: Entry | list[Entry]) -> str:
        if not value:
            return "no state"
        first, *others = value if isinstance(value, list) else [value]
        return self._set(first) + _each(others, lambda each: f"<b>or</b> {self._set(each)}")

    def _obstacle(self, table: Entry) -> str:
        when = _steps(*map(float, table["steps"])) if "steps" in table else "At every step"
        return f"{when}: {self._set(table)}"

    def _region(self, named: tuple[str, Any]) -> str:
        return f"<b>{text(named[0])}:</b> {self._union(named[1])}"

    def _task(self) -> str:
        if not (stages := stages_of(self._problem)):
            return ""
        stories = (f"<p><b>Stage {each.number}.</b> {text(each.story)}</p>" for each in stages)
        key = paragraphs(["F is eventually, U is until, X is at the next step, and ! is not."])
        return f"<p><code>{text(self._file['task'])}</code></p>{key}{''.join(stories)}"

    def _success(self) -> str:
        problem, last = self._problem, self._problem.goal.deadline
        by = "in the end, with no deadline" if last is None else f"by step {last}"
        if problem.task is not None:
            said = f"A run does the task {by}, and is in the safe set at every step before that."
        elif problem.target is None:
            until = "for ever" if last is None else f"at every step from 0 to {last}"
            said = f"A run is in the safe set {until}."
        elif problem.objective == "first_hit":
            said = f"A run reaches the target {by}, and is in the safe set at every step before "
            said += "that. It ends there (the objective first_hit)."
        else:
            said = f"A run is in the target at step {last}, and in the safe set at every step "
            said += "before that (the objective terminal)."
        return said + " It is never in an obstacle." * bool(problem.avoid)

    def _controller(self) -> str:
        if self._problem.controller is None:
            return ""
        note = "Its result is clipped to the inputs, and held over the step."
        if not (table := self._file.get("controller")):
            return paragraphs([f"It is {FUNCTION}. {note}"])
        memory = table.get("memory", {})
        lines = [self._equation(self._symbol(f"u{i}"), v) for i, v in enumerate(table["law"], 1)]
        lines += [
            self._equation(f"<msup>{symbol(k)}<mo>+</mo></msup>", v) for k, v in memory.items()
        ]
        note += " Its memory starts at 0, and moves on once the input is chosen." * bool(memory)
        constants = self._where(table.get("constants", {}), [*table["law"], *memory.values()])
        return _each(lines, str) + constants + paragraphs([note])

    def _cost(self) -> str:
        cost = self._file.get("cost")
        return f"<p>The sum of {self._math(cost)} over the steps.</p>" if cost else ""


def _each(items: Iterable[Any], show: Callable[[Any], str]) -> str:
    """A line for each item."""
    lines, length = [], 0
    for each in items:
        if length > LONGEST_HTML:
            lines.append(f"The rest is {IN_THE_FILE}.")
            break
        lines.append(show(each))
        length += len(lines[-1])
    return "".join(f'<div class="line">{line}</div>' for line in lines)


def _row(parts: Sequence[str]) -> str:
    """Short parts side by side. A line ends between two of them if it can."""
    shown = [
        *parts[:LONGEST_LIST],
        *[f"and the rest is {IN_THE_FILE}"] * (len(parts) > LONGEST_LIST),
    ]
    ends = [","] * (len(shown) - 1) + [""]
    return " ".join(f'<span class="part">{a}{b}</span>' for a, b in zip(shown, ends, strict=False))


def _steps(first: float, last: float) -> str:
    if last == np.inf:
        return f"From step {first:.0f}"
    return f"At step {first:.0f}" if first == last else f"At steps {first:.0f} to {last:.0f}"


def _distribution(table: Entry) -> str:
    values = (
        f"{k} = {v if isinstance(v, str) else digits(v)}" for k, v in table.items() if k != "name"
    )
    call = f"scipy.stats.{table['name']}({', '.join(values)})"
    return f"<code>{text(call)}</code>"
