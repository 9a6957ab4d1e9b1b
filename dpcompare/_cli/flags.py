"""Reading flags. Nothing here imports NumPy, so that `--help` and a bad flag answer at once."""

import argparse
import math
import re
import sys
import textwrap
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from .._errors import ProblemError
from .._messages import closest
from .._methods.table import METHODS
from .._version import __version__
from .console import say

METHODS_HELP = f"any of {', '.join(METHODS)}; or all, for all that apply (default: the run chooses)"
EFFORT_HELP = "multiply the work that a run may spend when it chooses for itself (default: 1)"
SET_HELP = "replace a constant of the file, wherever the file uses it (repeatable)"
HELP_WIDTH = 79


def methods_help() -> str:
    """A paragraph of `--help` that says what each method is."""
    lines = ["methods:"]
    for name, method in METHODS.items():
        first = f"  {name:12}"
        lines += textwrap.wrap(
            method.about.summary,
            HELP_WIDTH,
            initial_indent=first,
            subsequent_indent=" " * len(first),
        )
    return "\n".join(lines)


class Parser(argparse.ArgumentParser):
    """A parser whose complaints are `ProblemError`s, and whose values may start with a minus."""

    def __init__(self, prog: str, description: str, epilog: str, usage: str | None = None) -> None:
        super().__init__(
            prog=prog,
            usage=usage,
            description=description,
            epilog=epilog,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,  # Or each new flag could break a script.
        )
        self.add_argument("--version", action="version", version=f"dpcompare {__version__}")

    def error(self, message: str) -> NoReturn:
        raise ProblemError(message.removeprefix("argument "))

    def print_help(self, file: Any = None) -> None:
        say(self.format_help().rstrip())

    def read(self, argv: Sequence[str] | None) -> argparse.Namespace:
        """The flags in `argv`, or in the process's own arguments if it is None."""
        flags = {flag: action for action in self._actions for flag in action.option_strings}
        words: list[str] = []
        for word in sys.argv[1:] if argv is None else argv:
            wants_value = words and words[-1] in flags and flags[words[-1]].nargs != 0
            if wants_value and re.match(r"-([\d.]|inf|nan)", word, re.IGNORECASE):
                words[-1] += f"={word}"
            else:
                words.append(word)
        arguments, unknown = self.parse_known_args(words)
        for word in sorted(unknown, key=lambda word: not word.startswith("-")):
            if not re.match(r"--?[^\d.]", word):
                self.error(f"{word!r} was not expected; write a list without spaces, as in 1,2")
            flag = word.partition("=")[0]
            close = closest(flag.lstrip("-"), (each.lstrip("-") for each in flags if len(each) > 2))
            advice = f"did you mean --{close}?" if close else "--help lists them"
            self.error(f"{flag} is not a flag; {advice}")
        return arguments


def add_set(add: Callable[..., object]) -> None:
    """Give a command `--set`, by way of a group's `add_argument`."""
    add(
        "--set",
        type=named(number, "mass=0.07"),
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help=SET_HELP,
    )


def number(text: str) -> float:
    """A finite number. A Unicode minus will do."""
    try:
        value = float(text.replace("−", "-"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise argparse.ArgumentTypeError(f"{text!r} is not a finite number")
    return value


def whole_number(text: str, least: int = 0) -> int:
    """A whole number, which may be written as `1e5`."""
    try:
        value: float = int(text)
    except ValueError:
        try:
            value = float(text)
        except ValueError:
            value = math.nan
    if not (value >= least and value % 1 == 0):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least {least}")
    return int(value)


def count(text: str) -> int:
    """A whole number from 1 up."""
    return whole_number(text, least=1)


def horizon(text: str) -> int | float:
    """A number of steps, or `inf` for no deadline."""
    return math.inf if text.strip().lower() in ("inf", "infinity", "∞") else count(text)


def columns(text: str) -> list[str | int]:
    """Headings, or numbers from 1: `pos,vel` or `2,3`."""
    parts = [part.strip() for part in text.split(",")]
    return [int(part) if part.isdecimal() else part for part in parts]


def counts(text: str) -> int | list[int]:
    """Points per axis: `82` for every axis, or `82,41` or `82x41` for one each."""
    each = [count(part) for part in re.split("[,x×]", text)]
    return each[0] if len(each) == 1 else each


def named(read: Callable[[str], Any], example: str) -> Callable[[str], tuple[str, Any]]:
    """The reader of a name, an equals sign and what `read` takes, as in `example`."""

    def pair(text: str) -> tuple[str, Any]:
        name, equals, value = text.partition("=")
        if not (name.strip() and equals):
            raise argparse.ArgumentTypeError(f"{text!r} must have the form {example}")
        return name.strip(), read(value)

    return pair


def span(text: str) -> tuple[float, float]:
    """The ends of a range: `0.5:2`."""
    if text.count(":") != 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a range, such as 0.5:2")
    low, high = map(number, text.split(":"))
    return low, high


def require_distinct(*pairs: tuple[str, Any]) -> None:
    """No constant may be named by two flags."""
    names = [name for name, _ in pairs]
    for name in names:
        if names.count(name) > 1:
            raise ProblemError(f"the flags name the constant {name} twice")


def section(text: str) -> list[tuple[str, float | None]]:
    """`vx=0,vy=0` fixes axes, and a bare name, as in `x,vx`, draws one."""
    parts = [part.rpartition("=") for part in text.split(",")]
    return [
        (axis.strip(), number(value)) if equals else (value.strip(), None)
        for axis, equals, value in parts
    ]
