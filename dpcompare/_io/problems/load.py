"""Finding a problem by its built-in name or its path."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from ..._errors import ProblemError
from ..._messages import closest, path_text, quoted, suggestion, within
from ..decoding import code_page_blamed

if TYPE_CHECKING:
    from ..._model.problem import Problem

_BUILTIN = Path(__file__).with_name("builtin")


def builtin_names() -> list[str]:
    """The names of the built-in problems."""
    return sorted(path.stem for path in _BUILTIN.glob("*.toml"))


def builtin_descriptions() -> dict[str, str]:
    """What each built-in problem is, in one line: the first of its file."""
    return {name: template(name).partition("\n")[0].removeprefix("# ") for name in builtin_names()}


def template(name: str) -> str:
    """The commented TOML file of a built-in problem."""
    names = builtin_names()
    if name not in names:
        raise ProblemError(
            f"{quoted(name)} is not a built-in problem{suggestion(name, names)} "
            f"The built-in problems are {', '.join(names)}"
        )
    return (_BUILTIN / f"{name}.toml").read_text(encoding="utf-8")


def load(
    name_or_path: str | os.PathLike[str], *, constants: Mapping[str, float] | None = None
) -> Problem:
    """A built-in problem by its name, or the problem in a TOML or JSON file.

    A built-in name wins over a file of the same name; write `./robot` for the file. A problem
    that has no `name` takes that of its file. `constants` replaces some of the file's, such as
    `{"mass": 0.07}`, wherever the file uses them.
    """
    from .constants import with_constants
    from .read import problem_from_document
    from .syntax import parse_file, read_file

    path = _find(name_or_path)
    with within(path_text(path)):
        data = read_file(path)
    with code_page_blamed(data):
        with within(path_text(path)):
            document = parse_file(path, data)
            if constants is not None and constants != {}:
                document = with_constants(document, constants)
        name = path.stem.encode(errors="replace").decode()
        return problem_from_document(document, path, path.parent, name=name)


def document_of(name_or_path: str | os.PathLike[str]) -> object:
    """The data of a problem's file, as it is written."""
    from .syntax import parse_file, read_file

    path = _find(name_or_path)
    return parse_file(path, read_file(path))


def _find(name_or_path: object) -> Path:
    names = builtin_names()
    if not isinstance(name_or_path, str | os.PathLike) or name_or_path == "":
        raise ProblemError(
            f"the problem is {quoted(name_or_path)}, but must be a file's path or one of "
            f"{', '.join(names)}"
        )
    if name_or_path in names:
        return _BUILTIN / f"{name_or_path}.toml"
    path = Path(os.path.expanduser(os.fsdecode(name_or_path)))
    if os.path.isdir(path):
        raise ProblemError(f"{path_text(path)} is a folder, but must be a TOML or JSON file")
    if os.path.exists(path):
        return path
    beside = [f"{path}{end}" for end in (".toml", ".json") if os.path.isfile(f"{path}{end}")]
    near = beside[0] if beside else closest(str(path), names)
    raise ProblemError(
        f"{path_text(path)} is neither a file nor a built-in problem ({', '.join(names)})"
        + (f"; did you mean {near!r}?" if near else "")
    )
