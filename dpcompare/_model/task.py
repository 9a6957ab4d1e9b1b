"""Tasks in temporal logic, from text to a tree in which only regions are negated.

    either = both {"|" both}
    both   = until {"&" until}
    until  = unary ["U" until]
    unary  = ("!" | "X" | "F") unary | region | "true" | "false" | "(" either ")"

A task must be co-safe: every run that does it has done so after some finite number of steps.
"""

import re
from collections.abc import Callable, Collection
from typing import NamedTuple, NoReturn

from .._errors import ProblemError
from .._limits import MAX_EXPRESSION_LENGTH, MAX_NESTING, MAX_TASK_REGIONS, check_limit
from .._messages import listed, plain, quoted, suggestion
from .expressions import NAME

_RESERVED = ("X", "F", "U", "true", "false")
_TOKEN = re.compile(rf"{NAME.pattern}|&&|\|\||<?->|\[\]|<>|\S")
_SPELLINGS = {"&&": "&", "∧": "&", "||": "|", "∨": "|", "~": "!", "¬": "!", "<>": "F"}
# Operators of other tools that say what holds for ever.
_ENDLESS = ("G", "[]", "R", "W", "V")
_NOT_CO_SAFE = (
    "is not co-safe, since no finite run can show that it holds. Put what must always hold in "
    "safe or avoid, or say until when it must hold, as in !hazard U goal"
)


class Task(NamedTuple):
    """`operator` is "in" or "out" of `region`, or "&", "|", "X" or "U" of `parts`."""

    operator: str
    parts: tuple["Task", ...] = ()
    region: int = 0


TRUE, FALSE = Task("&"), Task("|")


def parse_task(text: str, regions: Collection[str]) -> tuple[Task, list[str]]:
    """The task, and the names of the regions that it uses, in the order of their numbers."""
    for name in regions:
        if not isinstance(name, str) or not NAME.fullmatch(name) or name in _RESERVED:
            raise ProblemError(
                f"regions has the name {quoted(name)}, but a name must be one word, "
                f"and none of {', '.join(_RESERVED)}"
            )
    parser = _Parser(text, regions)
    task = parser.either()
    if parser.next:
        parser.unexpected("&, | or U")
    check_limit(len(parser.used), MAX_TASK_REGIONS, "task", "regions")
    return parser.inwards(task, negated=False), parser.used


class _Parser:
    """Recursive descent over the grammar above."""

    def __init__(self, text: str, regions: Collection[str]) -> None:
        check_limit(len(text), MAX_EXPRESSION_LENGTH, "task", "characters")
        self._text, self._regions = text, regions
        self._tokens = [(found.group(), found.start()) for found in _TOKEN.finditer(plain(text))]
        self._tokens.append(("", len(text)))
        self._position = self._depth = 0
        self.used: list[str] = []

    @property
    def next(self) -> str:
        token = self._tokens[self._position][0]
        return _SPELLINGS.get(token, token)

    def either(self) -> Task:
        return self._chain("|", lambda: self._chain("&", self._until))

    def inwards(self, task: Task, negated: bool) -> Task:
        """`task`, or its negation, with each "!" moved in as far as the regions."""
        if task.operator == "!":
            return self.inwards(task.parts[0], not negated)
        if task.operator == "U" and negated:
            self._fail(f"F or U under a negation {_NOT_CO_SAFE}")
        opposites = {"&": "|", "|": "&", "in": "out"} if negated else {}
        parts = tuple(self.inwards(part, negated) for part in task.parts)
        return Task(opposites.get(task.operator, task.operator), parts, task.region)

    def unexpected(self, wanted: str) -> NoReturn:
        token, start = self._tokens[self._position]
        if token in _ENDLESS and token not in self._regions:
            self._fail(f"{token} {_NOT_CO_SAFE}")
        found = f"{quoted(token)} at character {start + 1}" if token else "its end"
        hint = "; write a -> b as !a | b" if token == "->" else ""
        self._fail(f"expected {wanted}, but found {found}{hint}")

    def _take(self) -> str:
        token = self.next
        self._position += 1
        return token

    def _chain(self, operator: str, operand: Callable[[], Task]) -> Task:
        parts = [operand()]
        while self.next == operator:
            self._take()
            parts.append(operand())
        return Task(operator, tuple(parts)) if len(parts) > 1 else parts[0]

    def _until(self) -> Task:
        left = self._unary()
        return Task(self._take(), (left, self._nested(self._until))) if self.next == "U" else left

    def _nested(self, read: Callable[[], Task]) -> Task:
        self._depth += 1
        check_limit(self._depth, MAX_NESTING, "task", "levels of nesting")
        task = read()
        self._depth -= 1
        return task

    def _unary(self) -> Task:
        token = self.next
        if token in ("!", "X", "F"):
            self._take()
            part = self._nested(self._unary)
            return Task("U", (TRUE, part)) if token == "F" else Task(token, (part,))
        if token == "(":
            self._take()
            inside = self._nested(self.either)
            if self.next != ")":
                self.unexpected("&, |, U or ')'")
            self._take()
            return inside
        if token in ("true", "false"):
            return TRUE if self._take() == "true" else FALSE
        if token not in self._regions:
            self._unknown(token)
        if self._take() not in self.used:
            self.used.append(token)
        return Task("in", region=self.used.index(token))

    def _unknown(self, token: str) -> NoReturn:
        if not NAME.fullmatch(token) or token in (*_ENDLESS, "U"):
            self.unexpected("a region, !, X, F or '('")
        joined = re.fullmatch(r"([XFG]+)(\w*)", token)
        hint = suggestion(token, self._regions)
        if joined and joined[2] in ("", *self._regions):
            if "G" in joined[1]:
                self._fail(f"G {_NOT_CO_SAFE}")
            hint = "; put a space after each X and F."
        known = f"The regions are {listed(self._regions)}" if self._regions else "regions is empty"
        self._fail(f"{quoted(token)} is not a known region{hint} {known}")

    def _fail(self, reason: str) -> NoReturn:
        raise ProblemError(f"task is {quoted(self._text)}: {reason}")
