"""The one table of methods. A new method is a folder with an adapter, and a row here."""

from collections.abc import Iterable, Mapping
from typing import Any

from .._errors import ProblemError
from .._messages import closest
from .bounds.method import Bounds
from .description import Description
from .dp.method import ValueIteration
from .inner.method import Inner
from .lagrangian.method import Lagrangian
from .method import Claim, Method
from .minmax.method import MinMax
from .outer.method import Outer

METHODS: dict[str, Method] = {
    method.name: method
    for method in (ValueIteration(), Lagrangian(), MinMax(), Bounds(), Inner(), Outer())
}


def describe(names: Iterable[str]) -> dict[str, Description]:
    """What reports and plots need to know of these methods."""
    return {name: METHODS[name].about for name in names}


def claims_of(solutions: Mapping[str, Any]) -> list[Claim]:
    """The sets of each solution in turn."""
    return [claim for name in solutions for claim in METHODS[name].claims(solutions[name])]


def method_names(methods: str | Iterable[str]) -> list[str]:
    """Known names, from a list or from text such as `"dp,lagrangian"`. One may be `"all"`."""
    known = [*METHODS, "all"]
    choices = f"choose from {', '.join(METHODS)}, or all"
    if not isinstance(methods, Iterable):
        raise ProblemError(f"methods is {methods!r}, but must be a list of names: {choices}")
    parts = methods.split(",") if isinstance(methods, str) else methods
    names = [name for part in parts if (name := str(part).strip().lower())]
    if not names:
        raise ProblemError(f"methods is empty: {choices}")
    for name in names:
        if name not in known:
            advice = f"did you mean {close}?" if (close := closest(name, known)) else choices
            raise ProblemError(f"methods names {name!r}, which is not a method: {advice}")
    return names
