"""Finding a problem by its built-in name or its path."""

import os
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._errors import ProblemError
from .messages import quoted, suggestion

if TYPE_CHECKING:
    from .._model.problem import Problem

_BUILTIN = Path(__file__).with_name("builtin")


def builtin_names() -> list[str]:
    """The names of the built-in problems."""
    return sorted(path.stem for path in _BUILTIN.glob("*.toml"))


def template(name: str) -> str:
    """The commented TOML file of a built-in problem."""
    names = builtin_names()
    if name not in names:
        raise ProblemError(
            f"{quoted(name)} is not a built-in problem{suggestion(name, names)} "
            f"The built-in problems are {', '.join(names)}"
        )
    return (_BUILTIN / f"{name}.toml").read_text(encoding="utf-8")


def load(name_or_path: str | os.PathLike[str]) -> "Problem":
    """A built-in problem by its name, or the problem in a file."""
    from .._geometry.polytope import Polytope
    from .._model.noise import Gaussian
    from .._model.problem import Problem
    from .._model.system import LinearSystem, NonlinearSystem, System
    from .expressions import Expressions

    def polytope(table: dict[str, Any]) -> Polytope:
        box = Polytope.box(table["lower"], table["upper"])
        return box.intersect(Polytope(table["A"], table["b"])) if "A" in table else box

    path = Path(name_or_path)
    fields = tomllib.loads(path.read_text() if path.is_file() else template(str(name_or_path)))
    fields.pop("format", None)
    for key in ("inputs", "safe", "target"):
        fields[key] = polytope(fields[key])
    fields["avoid"] = [polytope(table) for table in fields.get("avoid", [])]
    covariance = fields["noise"]["covariance"]
    fields["noise"] = Gaussian([0] * len(covariance), covariance)
    table, inputs = fields.pop("system"), fields["inputs"].dimension
    system: System
    if "step" in table:
        system = NonlinearSystem(Expressions(table["step"], inputs), len(table["step"]), inputs)
    elif "sample_time" in table:
        system = LinearSystem.from_continuous(**table)
    else:
        system = LinearSystem(**table)
    return Problem(system=system, **fields)
