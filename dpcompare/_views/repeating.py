"""The command and the Python call that make a run again, from its `problem.json`."""

import shlex
from collections.abc import Collection
from functools import partial
from typing import Any

from .._methods.table import METHODS
from .._study.result import Result
from .._study.section import Section
from .._study.settings import Settings

# The settings that bear on the answer, and the flags that are not named after theirs.
KEYS = ("effort", "grid", "inputs", "scheme", "gap", "gap_at", "runs", "seed", "max_facets")
FLAGS = {"runs": "simulate", "gap_at": "gap-at", "max_facets": "max-facets"}
# More states than this are read from `at.csv`.
MOST_STATES = 20


def repeating(run: Result, omitted: Collection[str]) -> tuple[str, str]:
    """The command and the call. There is no command if the model itself is `omitted`."""
    problem, settings = run.problem, run.report["settings"]
    options = {"methods": ",".join(_methods(settings))} if _methods(settings) else {}
    options |= {k: settings[k] for k in KEYS if settings.get(k) not in (None, getattr(Settings, k))}
    words = [f"--{FLAGS.get(key, key)}={_listed(value)}" for key, value in options.items()]
    call = [f"{key}={value!r}" for key, value in options.items()]
    if not settings["keep"]:
        words.append("--lean")
        call.append("keep=False")

    section = Section.from_entry(run.report["section"])
    choose = partial(Section.choose, problem, off_walls=settings.get("automatic", False))
    if section != choose(None):
        drawn = dict.fromkeys(section.axes)
        usual = choose(drawn).fixed
        fixed = {axis: value for axis, value in section.fixed.items() if value != usual.get(axis)}
        words.append(f"--section={_listed([*drawn, *(f'{k}={v!r}' for k, v in fixed.items())])}")
        call.append(f"section={drawn | fixed}")

    states, lines = [row["state"] for row in run.report["at"]], ["import dpcompare as dc", ""]
    if len(states) > MOST_STATES:
        words += ["--at=at.csv", f"--at-columns={_listed(range(1, problem.dimension + 1))}"]
        columns = f"usecols=range({problem.dimension}), ndmin=2"
        lines.insert(0, "import numpy as np")
        call.append(f'at=np.loadtxt("at.csv", delimiter=",", skiprows=1, {columns})')
    elif states:
        words += [f"--at={_listed(state)}" for state in states]
        call.append(f"at={states}")

    if "controller" in omitted:
        words.append("--controller=FILE.py:NAME")
        call.append("controller=policy")
    is_whole = not {*omitted} - {"controller"}
    own = "...  # the dc.Problem that holds your own Python objects"
    lines.append("problem = " + ('dc.load("problem.json")' if is_whole else own))
    lines.append(f"run = dc.compare({', '.join(['problem', *call])})")
    return shlex.join(["dpcompare", "problem.json", *words]) * is_whole, "\n".join(lines)


def _methods(settings: dict[str, Any]) -> list[str]:
    """The names that were given, if any were."""
    tried, required = list(settings["methods"]), list(settings.get("required", ()))
    if settings.get("automatic"):
        return []
    if tried == required:
        return tried
    usual = {name for name in METHODS if METHODS[name].is_default}
    if {*tried} == usual | {*required}:
        return []
    return ["all", *required] if len(tried) == len(METHODS) else tried


def _listed(value: Any) -> str:
    return ",".join(map(str, value)) if isinstance(value, list | tuple | range) else str(value)
