"""Simulated runs as lines to draw: one for each mode of the task, broken at periodic seams."""

from collections import defaultdict

import numpy as np

from .._arrays import Floats, Ints
from .._model.problem import Problem
from .._study.result import FAILING, GIVEN, Result
from .shapes import Leg
from .stages import stages_of


def title_of(name: str, result: Result) -> str:
    """What the legend calls the runs that are kept under `name`."""
    if name in result.methods:
        return f"Runs, {result.methods[name].short} controller"
    return {GIVEN: "Runs, given controller", FAILING: "Likeliest failing run"}[name]


def legs_of(problem: Problem, trajectories: Floats, title: str) -> list[Leg]:
    """`trajectories` has shape (runs, steps + 1, states), and is NaN after a run has ended."""
    modes = _modes(problem, trajectories)
    names = [each.title for each in stages_of(problem)] if problem.goal.modes > 1 else [""]
    gap = np.full((1, problem.dimension + 1), np.nan)
    lines: dict[int, list[Floats]] = defaultdict(list)
    for states, its_modes in zip(trajectories, modes, strict=True):
        points = np.column_stack([states, np.arange(len(states))])[~np.isnan(states[:, 0])]
        changes = np.flatnonzero(np.diff(its_modes[: len(points) - 1])) + 1
        for first, last in zip([0, *changes], [*changes, len(points) - 1], strict=True):
            line = _across_seams(problem, points[first : last + 1])
            lines[max(int(its_modes[first]), 0)] += [line, gap]
    return [Leg(title, np.vstack(lines[mode]), mode, names[mode]) for mode in sorted(lines)]


def _modes(problem: Problem, trajectories: Floats) -> Ints:
    """Each run's mode once it has read each state."""
    modes = np.zeros(trajectories.shape[:2], np.int64)
    for step in range(trajectories.shape[1] if problem.goal.modes > 1 else 0):
        before = modes[:, max(step - 1, 0)].copy()
        going = (before >= 0) & ~np.isnan(trajectories[:, step, 0])
        modes[:, step] = before
        modes[going, step] = problem.goal.rule(step).after(before[going], trajectories[going, step])
    return modes


def _across_seams(problem: Problem, line: Floats) -> Floats:
    """`line`, led out at one end of a periodic state's range and in at the other."""
    for axis, period in enumerate(problem.periods):
        if period is None:
            continue
        width = period[1] - period[0]
        for row in np.flatnonzero(np.abs(np.diff(line[:, axis])) > width / 2)[::-1]:
            start, end = line[row], line[row + 1].copy()
            is_rising = end[axis] < start[axis]
            out, back = period[::-1] if is_rising else period
            end[axis] += out - back
            share = (out - start[axis]) / (end[axis] - start[axis] or 1.0)
            crossing = np.tile(start + share * (end - start), (3, 1))
            crossing[0, axis], crossing[1], crossing[2, axis] = out, np.nan, back
            line = np.insert(line, row + 1, crossing, axis=0)
    return line
