"""What the schemes of value iteration share: a Bellman step, and its work on part of a grid.

A scheme stores one array for each step, with an axis for the goal's modes and then the grid's.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ..._arrays import Bools, Choices, Floats
from ..._compute.compiler import Bindings
from ..._compute.machine import Pool
from ..._formula.graph import Formula
from ..._geometry.intervals import around
from ..._grid.discretisation import Discretisation, nodes_around
from ..._grid.lattice import Grid
from ..._grid.reduction import Objective
from ..._grid.search import Rests
from ..._grid.successors import Results
from ..._model.goal.rules import Rule
from ..notes import Note

# The nanoseconds that a step takes on the smallest grid.
SET_UP_COST = 1e5
# Those for each node past the grid that the sum over the noise takes in.
SUMMING_COST = 30.0


@dataclass
class Steps:
    """What a solve keeps: the stored arrays and the rows of the best inputs, by step.

    `guide`, if there is one, is the array that the policy follows in place of the values. A run
    that has followed it for `patience` steps takes a detour, unless that is 0.
    `tops` has the highest stored number of each step that was dropped.
    """

    values: dict[int, Floats]
    best: dict[int, Choices]
    guide: Floats | None = None
    notes: Sequence[Note] = ()
    tops: dict[int, float] = field(default_factory=dict)
    patience: int = 0

    def add(self, step: int, values: Floats, best: Choices, keep: bool) -> None:
        """Take in a step's arrays. Unless all are kept, drop those that step 0 will not need."""
        self.values[step], self.best[step] = values, best
        if step and not keep:
            self.tops[step] = float(values.max())
            del self.values[step + 1], self.best[step]


class Stage(ABC):
    """The step from `following` back to `grid`. It serves every step that has the same data.

    The expected value of the next step is formed on `window`, once for all states and inputs.
    """

    kind: ClassVar[Any] = np.float64
    """The type of the stored numbers."""
    stored_name: ClassVar[str] = "value"
    """Their name in a saved run."""
    padding: ClassVar[int] = 0
    """The cells by which the stored arrays reach past each side of the fitted grids."""

    fields = 1
    """The arrays over the window that one mode's expected value takes."""
    is_wide: Bools = np.zeros((), np.bool_)
    """The array axes along which the sum over the noise goes on past the grid's sides."""

    def __init__(
        self, discretisation: Discretisation, step: int, grid: Grid, following: Grid
    ) -> None:
        goal = discretisation.problem.goal
        self.discretisation, self.step, self.fitted = discretisation, step, (grid, following)
        self.grid, self.following = map(self.stored_on, self.fitted)
        self.modes, self.rule, self.next_rule = goal.modes, goal.rule(step), goal.rule(step + 1)
        self.dynamics = discretisation.dynamics(step, following)
        image = discretisation.image(self.dynamics, self.grid.sides)
        self.window, self.spans = discretisation.window(self.following, image)

    @classmethod
    def stored_on(cls, grid: Grid) -> Grid:
        """The nodes of the stored array, for a fitted grid."""
        return grid.padded(cls.padding) if cls.padding else grid

    def unpadded(self, array: Floats | Choices) -> Any:
        """The part of one mode's stored array that lies on the fitted grid."""
        inside = slice(self.padding, -self.padding or None)
        return array[tuple(slice(None) if period else inside for period in self.grid.periods)]

    @cached_property
    def rests(self) -> Rests:
        """The faces of the next step on which a state can come to rest."""
        return Rests.of(
            self.next_rule,
            self.discretisation.noise.widths + self.following.is_whole,
            self.discretisation.centre,
            self.following,
        )

    @abstractmethod
    def block(self, part: Grid, window: Grid) -> "Block":
        """The work for a part of the grid, which needs the expected value on `window` alone."""

    def works_as(self, other: "Stage") -> bool:
        """Whether the blocks of `other` serve for this stage too."""
        return other is self

    def whole(self) -> "Block":
        """The work for all of the grid."""
        return self.block(self.grid, self.window)

    def searched(self, part: Grid) -> Grid:
        """The states whose values the nodes of a part of the grid hold."""
        return part

    def window_of(self, part: Grid, points: Floats | None = None) -> Grid:
        """The nodes of the window that a part of the grid, or some points in it, can reach."""
        dynamics, whole, states = self.dynamics, self.window, len(part.shape)
        part = self.searched(part)
        if dynamics.system.affine is not None:
            image = self.discretisation.image(
                dynamics, part.sides if points is None else around(points)
            )
        else:
            batches = dynamics.batches(part if points is None else points)
            image = around(np.vstack([np.transpose(around(y[..., :states])) for _, y in batches]))
        # One more node on each side serves a cubic, and a state that rests on a face.
        near = nodes_around(whole, image)
        start = np.clip(np.subtract(near.start, 2), whole.start, np.subtract(whole.stop, 2))
        stop = np.clip(np.add(near.stop, 2), start + 2, whole.stop)
        return whole.part(
            *np.where(whole.periods, (whole.start, whole.stop), (start, stop)).tolist()
        )

    @property
    def set_up(self) -> float:
        """About how many nanoseconds a block takes to set up, for all the steps that share it."""
        return 0.0

    @property
    def work(self) -> float:
        """About how many nanoseconds one core takes for the step."""
        beyond = SUMMING_COST * self.fields * max(0, self.summed_nodes - self.following.size)
        return SET_UP_COST + self.modes * (self.grid.size * self.work_per_node() + beyond)

    @cached_property
    def summed_nodes(self) -> int:
        """The nodes of the largest array on the way to an expected value."""
        if self.is_wide.any() and (self.next_rule.table < 0).all():
            return self.following.size  # No run goes on, so the faces alone decide.
        # A wide Gaussian is taken in two halves, which together reach further than it does.
        reach = np.ptp(self.spans, axis=1).astype(np.float64)
        reach *= np.where(reach > 32, 1.5, 1)
        is_endless = self.is_wide | (np.array(self.grid.periods) > 0)
        on_grid = np.maximum(self.window.shape, self.following.shape)
        return int(np.where(is_endless, reach + self.window.shape, on_grid).prod())

    def work_per_node(self) -> float:
        """About how many nanoseconds one core takes for a node of one mode."""
        corners, dynamics = 2.0 ** len(self.grid.shape), self.dynamics
        return 10 + dynamics.cost + dynamics.tried * (1 + 0.3 * corners)

    @property
    def notes(self) -> list[Note]:
        """Where the scheme cannot be right, however fine the grid."""
        return []

    def field_bytes(self, window: Grid) -> int:
        """The size of one mode's expected value on a window."""
        return int(window.size * self.fields * np.dtype(self.kind).itemsize)

    def is_spreading(self, before: Floats, after: Floats, least: float) -> bool:
        """Whether a front is moving among values that are too small to show it."""
        return False

    def breaking_ties(self, objective: Objective, mode: int) -> tuple[Objective, Bindings]:
        """The objective that a policy follows, with any further variables.

        Among inputs that are equally safe, it prefers the one that lands furthest from failure.
        """
        return objective, {}

    def probability(self, result: Formula) -> Formula:
        """`probabilities` as a formula, for an objective's result."""
        return result

    @abstractmethod
    def final(self, part: Grid) -> Floats:
        """What is stored for the deadline, on a part of `following`."""

    @abstractmethod
    def stored(self, probabilities: Floats) -> Floats:
        """Probabilities as the scheme stores them."""

    @abstractmethod
    def probabilities(self, stored: Floats) -> Floats:
        """Stored numbers, or an objective's results, as probabilities."""

    def risks(self, stored: Floats) -> Floats:
        """What the same lack of 1."""
        return np.maximum(1 - self.probabilities(stored), 0)

    @abstractmethod
    def scores(self, stored: Floats) -> Floats:
        """The same as z-scores."""

    @abstractmethod
    def cell_values(self, stored: Floats, rule: Rule, grid: Grid) -> Floats:
        """The mean value over each cell of a fitted grid, for a run in mode 0."""


class Block(ABC):
    """A stage's work on the nodes of `part`. It reads the next step's array on `source` alone."""

    source: Grid

    def __init__(self, stage: Stage, part: Grid, window: Grid) -> None:
        self.stage, self.part, self.window = stage, part, window
        # Dynamics of its own, so that the successors they keep go with the block, not the stage.
        self.dynamics = stage.discretisation.dynamics(stage.step, stage.fitted[1])

    def cut(self, following: Floats) -> Floats:
        """The source's part of the next step's whole array."""
        return following[(slice(None), *self.stage.following.slices(self.source))]

    def room(self) -> Results:
        """Arrays for the results of `apply`."""
        shape = self.stage.modes, *self.part.shape
        return np.empty(shape, self.stage.kind), np.empty(shape, np.uint16)

    @abstractmethod
    def apply(self, following: Floats, pool: Pool, into: Results) -> None:
        """Fill in this step's array on the part, and the row of each node's best input."""

    @abstractmethod
    def objective(self, following: Floats, mode: int, pool: Pool) -> tuple[Objective, Bindings]:
        """What a successor is worth to a run in `mode`, with the formula's variables."""
