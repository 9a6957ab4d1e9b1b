"""What the names in an expression stand for: states, inputs, constants and terms."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import Any, TypeVar

from .._arrays import as_count, as_number
from .._errors import ProblemError
from .._limits import MAX_CONSTANTS, MAX_EXPRESSION_LENGTH, check_limit
from .._messages import quoted
from .graph import FUNCTIONS, Formula, Operand, variables
from .parser import NAME, NUMBERS, VARIABLE, evaluate, names_in, parse

_Value = TypeVar("_Value")


class Derived(float):
    """A constant that was given by way of others. It follows them, if they turn out to vary."""

    text: str

    @classmethod
    def of(cls, number: float, given: object, known: Mapping[str, object]) -> float:
        """The `number` that a constant came to, with its text if that names `known` ones."""
        text = given.text if isinstance(given, Derived) else given
        if not isinstance(text, str) or known.keys().isdisjoint(names_in(text)):
            return number
        derived = cls(number)
        derived.text = text
        return derived


@dataclass(frozen=True, eq=False)
class Scope:
    """The names of `states` states and `inputs` inputs, with constants and terms.

    `x1` and `u1` always count by position. A constant or a term wins over a state's or an input's
    name, since those were once only labels. `place` names the terms in messages. `given` holds
    further names whose meaning is already known. The `hidden` names are further inputs, even where
    a constant has the same name.
    """

    states: int = 0
    inputs: int = 0
    state_names: Sequence[str] = ()
    input_names: Sequence[str] = ()
    constants: Mapping[str, float] = field(default_factory=dict)
    terms: Mapping[str, str] = field(default_factory=dict)
    place: str = "terms"
    given: Mapping[str, Operand | str] = field(default_factory=dict)
    hidden: Sequence[str] = ()

    def parse(self, text: str, field: str) -> Formula:
        """The formula of an expression. `field` is for messages."""
        return parse(text, self.names, field)

    @cached_property
    def names(self) -> dict[str, Operand | str]:
        """What each name stands for, or the reason why it cannot be used."""
        names: dict[str, Operand | str] = {**self._labels(), **self.given, **self.constants}
        names |= self._positions
        for name in self.terms.keys() & {*self.constants, *self.hidden}:
            raise ProblemError(f"{self.place}.{name} has the name of a constant; rename one")
        names |= zip(self.hidden, variables("u", self.width)[self.inputs :], strict=True)
        return define({**self.varying_constants, **self.terms}, self.place, names, _term)

    @property
    def width(self) -> int:
        """The inputs and the hidden values together."""
        return self.inputs + len(self.hidden)

    @cached_property
    def varying_constants(self) -> dict[str, str]:
        """The text of each constant that is given by way of a hidden value."""
        texts = {k: v.text for k, v in self.constants.items() if isinstance(v, Derived)}
        return following(texts, self.hidden)

    @cached_property
    def _positions(self) -> dict[str, Formula]:
        both = variables("x", self.states) + variables("u", self.inputs)
        return {f"{each.value[0]}{each.value[1] + 1}": each for each in both}

    def _labels(self) -> dict[str, Formula | str]:
        uses = Counter([*self.state_names, *self.input_names])
        labels: dict[str, Formula | str] = {}
        for family, count, words in (
            ("x", self.states, self.state_names),
            ("u", self.inputs, self.input_names),
        ):
            meant = dict(zip(words, variables(family, count), strict=False))
            # With the names x0 and x1, both would otherwise mean the first state.
            clash = [
                word for word in meant if self._positions.get(word, meant[word]) != meant[word]
            ]
            for word in filter(_is_free, meant):
                labels[word] = meant[word]
                if clash:
                    labels[word] = (
                        f"{quoted(word)} cannot be used beside the name {quoted(clash[0])}, which "
                        "in expressions counts by position from x1 and u1; choose other names"
                    )
                elif uses[word] > 1:
                    labels[word] = f"{quoted(word)} names more than one state or input"
        return labels


def following(texts: Mapping[str, str], names: Iterable[str]) -> dict[str, str]:
    """Those of some named `texts` that use the `names`, at once or by way of each other."""
    found, varying = dict[str, str](), set(names)
    while new := {k for k in texts.keys() - varying if varying.intersection(names_in(texts[k]))}:
        found, varying = found | {name: texts[name] for name in sorted(new)}, varying | new
    return found


def count_and_names(axes: int | Sequence[str], field: str, least: int) -> tuple[int, Sequence[str]]:
    """From a number of axes, or a list of their names."""
    if isinstance(axes, list | tuple) and all(isinstance(name, str) for name in axes):
        return as_count(len(axes), f"the number of {field}", least), tuple(axes)
    return as_count(axes, field, least), ()


def as_texts(value: object, field: str) -> tuple[str, ...]:
    """One text, or a list of them."""
    texts = tuple(value) if isinstance(value, list | tuple) else (value,)
    if not texts or not all(isinstance(text, str) for text in texts):
        raise ProblemError(f"{field} is {value!r}, but must be a text or a list of texts")
    return texts


def as_constants(table: object, field: str) -> dict[str, float]:
    """Constants as Python gives them: numbers, or expressions in each other."""

    def number(value: object, known: Mapping[str, float], field: str) -> float:
        found = evaluate(value, known, field) if isinstance(value, str) else as_number(value, field)
        return Derived.of(found, value, known)

    return {} if table is None else define(table, field, {}, number)


def define(
    table: object,
    place: str,
    known: Mapping[str, _Value],
    read: Callable[[Any, Mapping[str, _Value], str], _Value],
) -> dict[str, _Value]:
    """`known`, and `read(entry, known, field)` for a table whose entries may use each other."""
    if not isinstance(table, Mapping):
        raise ProblemError(f"{place} is {quoted(table)}, but must be a table of named values")
    check_limit(len(table), MAX_CONSTANTS, place, "entries")
    uses = {}
    for name, value in table.items():
        if not _is_free(name) or VARIABLE.fullmatch(name):
            raise ProblemError(
                f"{place} has the name {quoted(name)}, but a name must be one word, "
                "and not that of a state, an input, a function or a number"
            )
        text = value[:MAX_EXPRESSION_LENGTH] if isinstance(value, str) else ""
        uses[name] = [word for word in names_in(text) if word in table]
    defined = dict(known)
    try:
        for name in TopologicalSorter(uses).static_order():
            defined[name] = read(table[name], defined, f"{place}.{name}")
    except CycleError as error:
        raise ProblemError(f"{place}.{error.args[1][0]} is defined by way of itself") from None
    return defined


def _term(text: object, names: Mapping[str, Operand | str], field: str) -> Operand | str:
    return parse(text, names, field) if isinstance(text, str) else as_number(text, field)


def _is_free(name: object) -> bool:
    """Whether `name` is one word, and not that of a function or a number."""
    if not isinstance(name, str) or name in FUNCTIONS or name in NUMBERS:
        return False
    return bool(NAME.fullmatch(name)) and name.lower() not in ("inf", "infinity", "nan")
