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

from ..._errors import ProblemError
from ..._formula.parser import NAME, TokenReader
from ..._limits import MAX_TASK_REGIONS, check_limit
from ..._messages import listed, quoted, suggestion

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
    parser = _TaskParser(text, regions)
    task = parser.whole()
    check_limit(len(parser.used), MAX_TASK_REGIONS, "task", "regions")
    return parser.inwards(task, negated=False), parser.used


class _TaskParser(TokenReader):
    """Recursive descent over the grammar above."""

    def __init__(self, text: str, regions: Collection[str]) -> None:
        super().__init__(text, _TOKEN, "task")
        self._regions = regions
        self.used: list[str] = []

    def whole(self) -> Task:
        task = self._either()
        self._expect("", "&, | or U")
        return task

    def inwards(self, task: Task, negated: bool) -> Task:
        """`task`, or its negation, with each "!" moved in as far as the regions."""
        if task.operator == "!":
            return self.inwards(task.parts[0], not negated)
        if task.operator == "U" and negated:
            self._fail(f"F or U under a negation {_NOT_CO_SAFE}")
        opposites = {"&": "|", "|": "&", "in": "out"} if negated else {}
        parts = tuple(self.inwards(part, negated) for part in task.parts)
        return Task(opposites.get(task.operator, task.operator), parts, task.region)

    @property
    def _next(self) -> str:
        return _SPELLINGS.get(token := super()._next, token)

    def _unexpected(self, wanted: str, hint: str = "") -> NoReturn:
        if self._next in _ENDLESS and self._next not in self._regions:
            self._fail(f"{self._next} {_NOT_CO_SAFE}")
        super()._unexpected(wanted, "; write a -> b as !a | b" if self._next == "->" else hint)

    def _either(self) -> Task:
        return self._chain("|", lambda: self._chain("&", self._until))

    def _chain(self, operator: str, operand: Callable[[], Task]) -> Task:
        parts = [operand()]
        while self._next == operator:
            self._take()
            parts.append(operand())
        return Task(operator, tuple(parts)) if len(parts) > 1 else parts[0]

    def _until(self) -> Task:
        left = self._unary()
        if self._next != "U":
            return left
        with self._nested():
            return Task(self._take(), (left, self._until()))

    def _unary(self) -> Task:
        token = self._next
        if token in ("!", "X", "F"):
            self._take()
            with self._nested():
                part = self._unary()
            return Task("U", (TRUE, part)) if token == "F" else Task(token, (part,))
        if token == "(":
            self._take()
            with self._nested():
                inside = self._either()
            self._expect(")", "&, |, U or ')'")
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
            self._unexpected("a region, !, X, F or '('")
        joined = re.fullmatch(r"([XFG]+)(\w*)", token)
        hint = suggestion(token, self._regions)
        if joined and joined[2] in ("", *self._regions):
            if "G" in joined[1]:
                self._fail(f"G {_NOT_CO_SAFE}")
            hint = "; put a space after each X and F."
        known = f"The regions are {listed(self._regions)}" if self._regions else "regions is empty"
        self._fail(f"{quoted(token)} is not a known region{hint} {known}")
