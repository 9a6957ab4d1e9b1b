"""From a TOML or JSON file to plain data, with the line of any mistake."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import LimitError, ProblemError
from ..._limits import MAX_JSON_BYTES, MAX_NESTING, MAX_TOML_BYTES, check_limit
from ..._messages import plain, quoted
from ..decoding import decode_text, read_bytes

# Strings and comments. An unclosed string also matches, so that the scan takes linear time.
_JSON_PROSE = re.compile(r'("(?:[^"\\\n]|\\.)*+"?)')
_TOML_PROSE = re.compile(
    r'("""(?:[^"\\]|\\[\s\S]|"(?!""))*+"{0,5}'
    r"|'''(?:[^']|'(?!''))*+'{0,5}"
    r'|"(?:[^"\\\n]|\\.)*+"?'
    r"|'[^'\n]*+'?"
    r"|#.*)"
)
_DEEP_KEY = re.compile(rf"\.(?:[\w \t-]*+\.){{{MAX_NESTING}}}")

# Common slips, by what the faulty line looks like outside its strings.
_BARE_POINT = (r"(?<![\w.])\.\d|\d\.(?!\d)", "a number needs a digit on each side of its point")
_CURLY_QUOTES = (r"[“”„‘’]", 'use straight quotes (")')
_JSON_HINTS = [
    _CURLY_QUOTES,
    (r"//|/\*|#", "JSON has no comments, but TOML does"),
    (r"'", 'JSON needs double quotes (")'),
    (r"\b[iI]nf\b", 'write an infinite side as "inf" or "-inf", in quotes'),
    (r",\s*[\]}]|^\s*[\]}]", "JSON allows no comma after the last entry"),
    _BARE_POINT,
]
_TOML_HINTS = [
    _CURLY_QUOTES,
    (r"^\s*(%|//|;)", "a comment starts with #"),
    (r"\[.*(;|\d\s+-?\.?\d)|\b(eye|diag|ones|zeros)\(", "MATLAB's notation goes in quotes"),
    (r"=\s*-?\d+,\d", "write a decimal point, not a comma"),
    (r"\bInf|\bINF", "write an infinite side as inf or -inf"),
    _BARE_POINT,
    (r"=.*([*/^]|\bpi\b)", "arithmetic goes in quotes"),
    (r"=\s*[^\W\d_]", "text goes in quotes"),
]


class Repeated:
    """Stands for the value of a key that a JSON object gives twice."""


def read_file(path: Path) -> bytes:
    """The bytes of a problem file."""
    return read_bytes(path, MAX_TOML_BYTES if path.suffix.lower() == ".toml" else MAX_JSON_BYTES)


def parse_file(path: Path, data: bytes) -> Any:
    """The data in a problem file. It is JSON if it is named so or starts with a brace."""
    text = decode_text(data)
    is_json = path.suffix.lower() == ".json" or text.lstrip().startswith("{")
    if not is_json:
        check_limit(len(text), MAX_TOML_BYTES, "the file", "characters")
    pieces = (_JSON_PROSE if is_json else _TOML_PROSE).split(text)
    pieces[::2] = map(plain, pieces[::2])
    text = "".join(pieces)
    pieces[1::2] = ["_" + "\n" * prose.count("\n") for prose in pieces[1::2]]
    skeleton = "".join(pieces)
    _check_nesting(skeleton)
    try:
        return json.loads(text, object_pairs_hook=_object) if is_json else tomllib.loads(text)
    except json.JSONDecodeError as error:
        line, reason = error.lineno, f"{error.msg.removesuffix(' at')} at column {error.colno}"
    except tomllib.TOMLDecodeError as error:
        place = re.search(r" \(at line (\d+), (column \d+)\)$", str(error))
        line = int(place[1]) if place else text.rstrip().count("\n") + 1
        reason = f"{str(error)[: place.start()][:200]} at {place[2]}" if place else str(error)
    except ValueError:
        raise LimitError("a whole number in the file has thousands of digits") from None
    found, bare = text.split("\n")[line - 1].strip(), skeleton.split("\n")[line - 1][:1000]
    hints = [
        hint for sign, hint in (_JSON_HINTS if is_json else _TOML_HINTS) if re.search(sign, bare)
    ]
    if "\\" in found and not hints:
        hints = ["write a path with / in place of \\"]
    raise ProblemError(
        f"line {line} is not valid {'JSON' if is_json else 'TOML'} ({reason}): {quoted(found)}"
        + (f"; {hints[0]}" if hints else "")
    )


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        found[key] = Repeated() if key in found else value
    return found


def _check_nesting(skeleton: str) -> None:
    """Refuse deep brackets and dotted keys before a recursive parser meets them."""
    data = skeleton.encode(errors="replace")
    marks = np.frombuffer(data.translate(None, bytes(set(range(256)) - set(b"[]{}\n"))), np.uint8)
    steps = np.zeros(256, dtype=np.int8)
    steps[list(b"[{")], steps[list(b"]}")] = 1, -1
    deep = np.cumsum(steps[marks], dtype=np.int32) > MAX_NESTING
    if deep.any():
        line = int(np.count_nonzero(marks[: deep.argmax()] == ord("\n"))) + 1
    elif key := _DEEP_KEY.search(skeleton):
        line = skeleton.count("\n", 0, key.start()) + 1
    else:
        return
    raise LimitError(f"line {line} is past the limit of {MAX_NESTING} levels of nesting")
