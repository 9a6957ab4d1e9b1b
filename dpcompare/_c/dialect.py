"""The last changes to the C, which is written for `double` and with the prefix `controller`."""

import math
import re
from collections.abc import Mapping

from .._errors import ProblemError
from .._formula.graph import FUNCTIONS
from .._messages import quoted

# A constant that a float cannot hold becomes the nearer of these, so a guard stays a guard.
LEAST_FLOAT, MOST_FLOAT = 1e-37, 1e37
_LIBM = "|".join([*FUNCTIONS.keys() - {"abs", "max", "min", "mod", "sign"}, "fabs", "fmod", "pow"])
_TOKENS = re.compile(
    r'(?P<text>/\*.*?\*/|"[^"\n]*")|(?P<kind>\bdouble\b)|'
    rf"(?P<call>\b(?:{_LIBM})(?=\())|(?P<number>\b\d+(?:\.\d+(?:e[+-]?\d+)?|e[+-]?\d+))",
    re.DOTALL,
)
_OURS = re.compile(r"\b(?:controller(?=_\w|\.[ch]\b)|CONTROLLER(?=_\w))")
# A file of ours with one of these names would hide a header that the C or libm's headers include.
_HEADERS = {"float", "math", "stdint", "stdio", "string", "stddef", "stdarg", "limits", "features"}


def as_float(number: float) -> float:
    """The number, moved into the range of a float if it is finite and not 0."""
    if number == 0 or not math.isfinite(number):
        return number
    return math.copysign(min(max(abs(number), LEAST_FLOAT), MOST_FLOAT), number)


def in_float(code: str) -> str:
    """The same code with `float` for its type, its constants and its calls to libm."""

    def change(token: re.Match[str]) -> str:
        if token["number"]:
            return f"{as_float(float(token[0]))!r}f"
        return "float" if token["kind"] else token[0] + "f" * bool(token["call"])

    return _TOKENS.sub(change, code)


def checked_prefix(prefix: object) -> str:
    """A user's prefix, which must serve in names of C and of files alike."""
    if not isinstance(prefix, str) or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,39}", prefix):
        raise ProblemError(
            f"the prefix is {quoted(prefix)}, but must be a name of C: a letter, and then at most "
            "39 letters, digits or underscores"
        )
    if prefix.lower() in _HEADERS:
        raise ProblemError(f"the prefix is {quoted(prefix)}, but C has a {prefix.lower()}.h")
    return prefix


def with_prefix(files: Mapping[str, str], prefix: str) -> dict[str, str]:
    """The files, with `prefix` in their names and in those of their functions and macros."""

    def renamed(text: str) -> str:
        return _OURS.sub(lambda old: prefix.upper() if old[0].isupper() else prefix, text)

    code = _TOKENS.sub(lambda token: "" if token["text"] else token[0], "\n".join(files.values()))
    names = set(re.findall(r"\w+", code))
    ours = set(filter(_OURS.match, names))
    if taken := set(map(renamed, ours)) & (names - ours):
        raise ProblemError(
            f"the prefix {quoted(prefix)} would give the name {min(taken)}, which the C uses "
            "already; choose another"
        )
    return {renamed(name): renamed(text) for name, text in files.items()}
