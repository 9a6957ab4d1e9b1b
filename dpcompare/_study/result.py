"""A finished run, as data. Saving it and showing it need nothing else."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._arrays import Floats
from .._methods.description import Description
from .._methods.solution import Solution
from .._model.problem import Problem

# The layout of the report. It rises when a program that read the last one would misread it.
REPORT_FORMAT = 1

# The keys of a given controller and of failing runs, where those of methods may stand.
GIVEN, FAILING = "given", "failing"

Entry = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Result:
    """`solutions` and `methods` are by name, for the methods that ran, in the table's order.

    `trajectories` is by controller, each with shape (starts, runs, steps + 1, states). Under
    `FAILING` it has the likeliest failing run from each start. Where the controller is given,
    `best` is the run for the best controller, if one could be made. `cheapest` keeps the
    controller that was chosen for its cost from each start. It is not saved.
    """

    problem: Problem
    solutions: Mapping[str, Solution]
    methods: Mapping[str, Description]
    report: Entry
    trajectories: Mapping[str, Floats]
    best: "Result | None" = None
    cheapest: dict[tuple[float, ...], Any] = field(default_factory=dict)


def strict_json(value: Any) -> Any:
    """`value` in the types of strict JSON. A number that is not finite becomes None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: strict_json(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [strict_json(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
