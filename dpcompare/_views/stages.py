"""The modes of a task in words: what is done, what is left, and what sends a run back."""

import heapq
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import Ints
from .._model.goal.automaton import explored, transitions
from .._model.goal.rules import LOST
from .._model.goal.task import FALSE, TRUE, Task, parse_task
from .._model.labels import label
from .._model.problem import Problem

# The cost of a step on the way to a stage, for each region past the first that it must be in at
# once, and where those cannot overlap.
AT_ONCE, IMPOSSIBLE = 100, 100_000


class TaskStage(NamedTuple):
    """A mode, by its number. `done` is the simplest way into it, and may not be the only one."""

    number: int
    done: str
    left: str
    setbacks: str

    @property
    def title(self) -> str:
        """`stage 1: after pickup`."""
        return f"stage {self.number}: {f'after {self.done}' if self.done else 'the start'}"

    @property
    def story(self) -> str:
        """All of it, in sentences."""
        return f"Done: {self.done or 'nothing yet'}. Left: {self.left}. {self.setbacks}"


def stages_of(problem: Problem) -> list[TaskStage]:
    """One for each mode of the problem's task, or none if it has no task."""
    if problem.task is None:
        return []
    task, used = parse_task(problem.task, problem.region_sets)
    table, (whole, options) = transitions(task, len(used)), explored(task, len(used))
    names, possible = list(map(label, used)), _possible(problem, used)
    ways, stages = _simplest_ways(table, possible), []
    for mode, row in enumerate(table):
        unmerged, passed = 0, [0]
        for column in ways.get(mode, ()):
            unmerged = whole[unmerged, column]
            passed.append(table[passed[-1], column])
        steps = (" with ".join(names[i] for i in _bits(column)) for column in ways.get(mode, ()))
        setbacks = []
        for other in [*range(len(table)), LOST]:
            is_back = other == LOST or len(ways.get(other, table)) < len(passed) - 1
            if is_back and (columns := possible & set(np.flatnonzero(row == other).tolist())):
                what = "It fails" if other == LOST else f"It goes back to stage {other}"
                setbacks.append(f"{what} if it is {_where(columns, possible, names)}.")
        done = ", ".join(step or "a step" for step in steps)
        left = _left(options[unmerged], names) if mode in ways else "nothing"
        stages.append(
            TaskStage(mode, done, left, " ".join(setbacks) or "No region undoes what is done.")
        )
    return stages


def _bits(column: int) -> list[int]:
    return [bit for bit in range(column.bit_length()) if column >> bit & 1]


def _possible(problem: Problem, used: Sequence[str]) -> set[int]:
    """The columns of the table, less those that join regions which lie apart."""
    plain = [period is None for period in problem.periods]
    boxes = np.array([problem.region_sets[name].bounds for name in used])
    found = {0}
    for column in range(1, 2 ** len(used)):
        own = boxes[_bits(column)][:, :, plain]
        if (own[:, 0].max(axis=0) <= own[:, 1].min(axis=0)).all():
            found.add(column)
    return found


def _simplest_ways(table: Ints, possible: set[int]) -> dict[int, tuple[int, ...]]:
    """For each mode, the columns that lead to it from the start."""
    ways: dict[int, tuple[int, ...]] = {}
    waiting: list[tuple[int, tuple[int, ...], int]] = [(0, (), 0)]
    while waiting:
        cost, way, mode = heapq.heappop(waiting)
        if mode >= 0 and mode not in ways:
            ways[mode] = way
            for column, after in enumerate(table[mode].tolist()):
                more = 1 + AT_ONCE * max(column.bit_count() - 1, 0)
                more += IMPOSSIBLE * (column not in possible)
                heapq.heappush(waiting, (cost + more, (*way, column), after))
    return ways


def _where(columns: set[int], possible: set[int], names: Sequence[str]) -> str:
    """`in loss, or outside road`: the states whose columns those are, in few words."""
    cases, others, untold = [], possible - columns, sorted(columns, key=int.bit_count)
    while untold:
        column, mask = untold[0], 2 ** len(names) - 1
        for bit in sorted(range(len(names)), key=lambda bit: column >> bit & 1):
            if all((other ^ column) & mask & ~(1 << bit) for other in others):
                mask &= ~(1 << bit)
        untold = [each for each in untold if (each ^ column) & mask]
        sides = (f"{'in' if column >> i & 1 else 'outside'} {names[i]}" for i in _bits(mask))
        cases.append(" and ".join(sides) or "anywhere")
    return ", or ".join(cases)


def _left(options: Collection[frozenset[Task]], names: Sequence[str]) -> str:
    """The ways to finish, less those that only start again what another way has begun."""

    def restarts(one: frozenset[Task], other: frozenset[Task]) -> bool:
        return one != other and other <= {part for task in one for part in _parts(task)}

    kept = [one for one in options if not any(restarts(one, other) for other in options)]
    ways = (Task("&", tuple(sorted(each))) for each in kept or options)
    return _words(Task("|", tuple(sorted(ways))), names)


def _parts(task: Task) -> Iterator[Task]:
    yield task
    for part in task.parts:
        yield from _parts(part)


def _is_place(task: Task) -> bool:
    return all(part.operator not in ("U", "X") for part in _parts(task))


def _words(task: Task, names: Sequence[str], is_inner: bool = False, verb: str = "be ") -> str:
    """A task as an order. What is made of several parts is in brackets if it `is_inner`."""
    operator, parts = task.operator, task.parts
    if task in (TRUE, FALSE):
        return verb + ("anywhere" if task == TRUE else "nowhere")
    if operator in ("in", "out"):
        return f"{verb}{'in' if operator == 'in' else 'outside'} {names[task.region]}"
    if operator in "&|" and len(parts) == 1:
        return _words(parts[0], names, is_inner, verb)
    if operator == "X":
        text = f"a step later, {_words(parts[0], names, True)}"
    elif operator == "U":
        before, aim = parts
        aims = aim.parts if aim.operator == "&" and aim.parts else (aim,)
        here, later = (
            Task("&", tuple(p for p in aims if _is_place(p) == is_place))
            for is_place in (True, False)
        )
        if not here.parts:
            text = f"at some step, {_words(aim, names, True)}"
        elif here.parts[0].operator == "in" and len(here.parts) == 1:
            text = f"reach {names[here.parts[0].region]}"
        else:
            text = f"get to a state {_words(here, names, verb='')}"
        if before != TRUE and _is_place(before):
            text += f" while staying {_words(before, names, True, '')}"
        elif before != TRUE:
            text += f", and from each step before that {_words(before, names, True)}"
        if here.parts and later.parts:
            text += f", then {_words(later, names, len(later.parts) > 1)}"
        is_inner &= "," in text or before != TRUE
    else:
        joint = " and " if operator == "&" else " or "
        text = joint.join(_words(part, names, True, verb) for part in parts)
    return f"({text})" if is_inner else text
