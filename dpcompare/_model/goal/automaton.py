"""From a task to the smallest automaton that tells when a run has done it.

A mode is what is left to do from the next state on: a set of options, each a set of tasks that must
all be done. Reading a state takes each task one step on (formula progression, after Bacchus and
Kabanza). The task is done once an option is empty. Modes that no run can tell apart are then merged
(Moore's algorithm), and those from which no run can win become LOST. A run that enters a mode from
which every run wins, such as that of `X true`, has won already.
"""

from collections.abc import Iterable
from functools import cache, reduce

import numpy as np

from ..._arrays import Ints
from ..._errors import LimitError
from ..._limits import MAX_MODES, MAX_MODES_BEFORE_MERGING
from .rules import LOST, WON
from .task import Task

_Options = frozenset[frozenset[Task]]
_DONE: _Options = frozenset({frozenset()})
_FAILED: _Options = frozenset()


def transitions(task: Task, regions: int) -> Ints:
    """The table of a `Rule` for `task`, over its `regions` regions. Mode 0 is the start."""
    table = _merged(explored(task, regions)[0])
    if len(table) > MAX_MODES:
        raise _too_large(f"needs {len(table)} modes, past the limit of {MAX_MODES}")
    # A mode that is sure to win keeps its row, since saved runs have an array for it.
    for _ in range(len(table)):
        table[np.isin(table, np.flatnonzero((table == WON).all(axis=1)))] = WON
    return table


def explored(task: Task, regions: int) -> tuple[Ints, list[_Options]]:
    """The table before any modes are merged, and what is left to do in each of its modes."""

    @cache
    def progress(task: Task, column: int) -> _Options:
        """What is left of `task` after a state that is in the regions of the bits of `column`."""
        if task.operator in ("in", "out"):
            return _DONE if (column >> task.region & 1) == (task.operator == "in") else _FAILED
        if task.operator == "X":
            return _later(task.parts[0])
        parts = [progress(part, column) for part in task.parts]
        if task.operator == "U":
            return _any([parts[1], _all([parts[0], _later(task)])])
        return {"&": _all, "|": _any}[task.operator](parts)

    modes = [_later(task)]
    numbers, rows = {_DONE: WON, _FAILED: LOST, modes[0]: 0}, []
    for mode in modes:  # It grows as new modes are found.
        row = []
        for column in range(2**regions):
            left = _any(_all(progress(each, column) for each in option) for option in mode)
            if left not in numbers:
                numbers[left] = len(modes)
                modes.append(left)
                _check_size(len(modes))
            row.append(numbers[left])
        rows.append(row)
    return np.array(rows, dtype=np.int64), modes


def _later(task: Task) -> _Options:
    return frozenset({frozenset({task})})


def _any(parts: Iterable[_Options]) -> _Options:
    """Either of `parts`. An option that asks more than another is dropped."""
    options = _FAILED.union(*parts)
    _check_size(len(options))
    return frozenset(one for one in options if not any(other < one for other in options))


def _all(parts: Iterable[_Options]) -> _Options:
    def both(first: _Options, second: _Options) -> _Options:
        _check_size(len(first) * len(second))
        return _any([frozenset(one | other for one in first for other in second)])

    return reduce(both, parts, _DONE)


def _merged(table: Ints) -> Ints:
    """The smallest table that gives WON for the same runs, at the same steps."""
    ends = np.full((2, table.shape[1]), [[LOST], [WON]])
    table = np.vstack([table, ends])  # So that LOST and WON index rows of their own, from the end.
    classes = np.zeros(len(table), np.int64)
    classes[WON] = 1
    while True:
        finer = np.unique(np.column_stack([classes, classes[table]]), axis=0, return_inverse=True)
        if len(finer[0]) == classes.max() + 1:
            break
        classes = finer[1].reshape(-1)
    if classes[0] == classes[LOST]:
        return ends[:1]
    numbers = {classes[WON]: WON, classes[LOST]: LOST}
    kept: list[int] = []
    for mode, group in enumerate(classes):
        if group not in numbers:
            numbers[group] = len(kept)
            kept.append(mode)
    return np.asarray(np.array([numbers[group] for group in classes])[table[kept]])


def _check_size(count: int) -> None:
    if count > MAX_MODES_BEFORE_MERGING:
        raise _too_large(
            f"has over {MAX_MODES_BEFORE_MERGING} cases before they are merged, past the limit"
        )


def _too_large(reason: str) -> LimitError:
    return LimitError(
        f"task is too large: its automaton {reason}. Fix the order of some of its parts, "
        "as in F (a & F b) for F a & F b, or split it into several problems"
    )
