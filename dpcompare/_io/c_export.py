"""`controller.h`, `controller.c` and the self-test: what all C has in common, and the files."""

import hashlib
import itertools
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from .._c.dialect import checked_prefix, in_float, with_prefix
from .._c.source import Source, comment, literal, macros, template, wrapped
from .._errors import NotApplicableError
from .._model.problem import Problem
from .._version import __version__
from .folder import Location, as_folder, publish, set_aside, stage_in, writing

# The last line of each file. It tells a file that may be replaced from one that has been edited.
_SEAL = "/* SHA-256 of the lines above: {} */\n"


class Export(NamedTuple):
    """Where the files are, whose controller they hold, its bytes of data, and what else to know."""

    folder: Path
    method: str
    size: int
    note: str


def check_export(problem: Problem, location: Location, prefix: str) -> None:
    """Refuse, before any solve, what is sure to be refused after it."""
    checked_prefix(prefix)
    if not problem.input_set.dimension:
        raise NotApplicableError("the system has no input, so there is no controller to export")
    with writing(as_folder(location, "for the C files"), "write C files"):
        return


def write_files(problem: Problem, source: Source, location: Location, prefix: str) -> Path:
    """Replace the files together. One that was written or changed by hand is kept too."""
    texts = {"controller.c": _code(source), "controller.h": _header(problem, source)}
    texts["controller_selftest.c"] = _selftest(source)
    if source.in_float:
        texts = {name: in_float(text) for name, text in texts.items()}
    files = with_prefix(texts, prefix)
    folder = as_folder(location, "for the C files")
    with writing(folder, "write C files"), stage_in(folder) as stage:
        for name, text in files.items():
            tables = source.definitions() if name == f"{prefix}.c" else ()
            _write_sealed(stage / name, itertools.chain([text], tables))
        for name in files:
            if (folder / name).exists() and not _is_untouched(folder / name):
                set_aside(folder / name)
        publish(stage, folder, list(files))
    return folder


def _header(problem: Problem, source: Source) -> str:
    def entries(array: str, count: int, names: Iterable[str], units: Iterable[str]) -> list[str]:
        labels, unit_of = dict(enumerate(names)), dict(enumerate(units))
        return [
            f"{array}[{i}]: {labels.get(i, f'{array} {i + 1}')}"
            + (f" ({unit_of[i]})" if unit_of.get(i) else "")
            for i in range(count)
        ]

    states, inputs = problem.dimension, problem.input_set.dimension
    outputs = problem.measuring.to_table()["outputs"] if problem.measuring else []
    title = comment(
        f"The controller for {problem.name or 'a problem'}, written by dpcompare {__version__}.",
        "",
        *entries("state", states, problem.state_names, problem.state_units),
        *entries("outputs", len(outputs), outputs, ()),
        *entries("input", inputs, problem.input_names, ()),
        "",
        *([f"The task is {problem.task}"] if problem.task else []),
        f"The model was read {problem.system_at(0).reading}.",
        f"Besides its code and the stack, it takes {source.total:,} bytes, of which "
        f"{source.scratch:,} are working memory and the rest are constant.",
        *source.remarks,
    )
    sizes = macros(
        CONTROLLER_STATES=states,
        CONTROLLER_INPUTS=inputs,
        CONTROLLER_BYTES=source.total,
        CONTROLLER_BETA=problem.beta,
        CONTROLLER_FLOAT=int(source.in_float),
    )
    about = comment(
        "In controller_selftest.c: makes so many checks against Python, and returns how many "
        "failed. It ends any run that is under way."
    )
    checks = macros(CONTROLLER_SELFTEST_CHECKS=sum(c[:5] != "START" for c in source.calls))
    steps = macros(CONTROLLER_STEPS=problem.goal.deadline or 0)
    paragraphs = [
        title,
        "#ifndef CONTROLLER_H\n#define CONTROLLER_H",
        '#ifdef __cplusplus\nextern "C" {\n#endif',
        f"{sizes}\n{steps} {comment('The horizon, or 0 for no deadline.')}",
        *source.header,
        f"{about}\n{checks}\nint controller_selftest(void);",
        "#ifdef __cplusplus\n}\n#endif",
        "#endif",
    ]
    return "\n\n".join(paragraphs) + "\n"


def _selftest(source: Source) -> str:
    about = comment(
        f"Written by dpcompare {__version__}. Build it with controller.c for the target, and call "
        "controller_selftest. With CONTROLLER_SELFTEST_MAIN defined, it has a main that does so."
    )
    code = template("selftest.c").replace("    CALLS", "\n".join(map(wrapped, source.calls)))
    return f"{about}\n\n{code.replace('TOLERANCES', ', '.join(map(literal, source.tolerances)))}\n"


def _code(source: Source) -> str:
    # Some compilers warn of a function that is not used.
    code, helpers = "\n\n".join(source.code), list[str]()
    for helper in reversed(template("arithmetic.c").split("\n\n")):
        name = re.findall(r"static inline \w+ (\w+)", helper)[0]
        if re.search(rf"\b{name}\(", "".join([code, *helpers])):
            helpers.insert(0, helper)
    paragraphs = [
        comment(f"Written by dpcompare {__version__}. controller.h says how to use it."),
        template("includes.c"),
        f"{comment('The tables are filled in at the end of this file.')}\n{source.declarations()}",
        *helpers,
        code,
    ]
    return "\n\n".join(paragraphs) + "\n"


def _write_sealed(path: Path, parts: Iterable[str]) -> None:
    digest = hashlib.sha256()
    with path.open("wb") as file:
        for part in parts:
            digest.update(data := part.encode("ascii"))
            file.write(data)
        file.write(_SEAL.format(digest.hexdigest()).encode())


def _is_untouched(path: Path) -> bool:
    data, length = path.read_bytes().replace(b"\r\n", b"\n"), len(_SEAL.format("0" * 64))
    return data[-length:] == _SEAL.format(hashlib.sha256(data[:-length]).hexdigest()).encode()
