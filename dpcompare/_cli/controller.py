"""The Python function that `--controller FILE.py:NAME` names."""

import importlib.util
import sys
from importlib.machinery import SourceFileLoader
from pathlib import Path
from typing import Any

from .._errors import ProblemError
from .._messages import closest

MODULE = "dpcompare_given_controller"


def named_function(text: str) -> Any:
    """What the file defines under that name."""
    file, _, name = text.rpartition(":")
    if not file or not name.isidentifier():
        raise ProblemError(f"--controller is {text}, but must be FILE.py:NAME, as in pid.py:policy")
    if not (path := Path(file).expanduser()).is_file():
        raise ProblemError(f"--controller names {file}, but there is no such file")
    names = _run(path)
    if name not in names:
        close = closest(name, [each for each in names if callable(names[each])])
        raise ProblemError(f"{file} defines no {name}" + f"; did you mean {close}?" * bool(close))
    if isinstance(names[name], type):
        raise ProblemError(
            f"{name} in {file} is a class; add a line such as policy = {name}(), and name that"
        )
    if names[name] is None:
        raise ProblemError(f"{name} in {file} is None, but must be a function")
    return names[name]


def _run(path: Path) -> dict[str, object]:
    """The file's names. As a script can, it may import the files beside it."""
    loader = SourceFileLoader(MODULE, str(path))
    spec = importlib.util.spec_from_loader(MODULE, loader)
    assert spec is not None
    module = sys.modules[MODULE] = importlib.util.module_from_spec(spec)
    sys.path.insert(0, str(path.resolve().parent))
    try:
        loader.exec_module(module)
    except (Exception, SystemExit) as error:
        raise ProblemError(f"{path} raised {type(error).__name__}: {error}") from error
    return vars(module)
