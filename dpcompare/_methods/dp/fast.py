"""One Bellman step on the mean value of each cell.

    V[k] = Σ share · max_u W(f(x, u)),    W = V[k+1] * noise

The sum is over the outcomes of the step's rule, and a win counts 1. The noise is additive, so W is
formed once and serves every state and input.
"""

from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from ..._arrays import Floats
from ..._compute.compiler import KEPT_SEARCHES, Bindings
from ..._compute.machine import Pool
from ..._errors import LimitError
from ..._formula.graph import Formula
from ..._grid.lattice import Grid
from ..._grid.reduction import Objective
from ..._grid.search import Search
from ..._grid.shares import Shares, shares_of
from ..._grid.smoothing import Smoother
from ..._grid.successors import Results
from ..._model.goal.rules import WON, Rule
from ..._model.noise.weights import Cells, Stencil
from ..._model.problem import Problem
from .certainty import keep_risks, must_be_sure
from .chances import LIMIT, WINS, normal_tables
from .faces import faces_of
from .stage import Block, Stage

# Values that are this close are equal, as far as the sums that make them can tell. A small risk
# allows less, down to the second number.
TIE, LEAST_TIE = 1e-9, 4e-15


class FastStage(Stage):
    """A step of the fast scheme."""

    @cached_property
    def stencil(self) -> Stencil:
        """The noise, as weights on the next step's grid."""
        cells = Cells(self.following.order, self.following.spacing, self.spans)
        return self.discretisation.weights(self.discretisation.noise, cells)

    def block(self, part: Grid, window: Grid) -> "FastBlock":
        return FastBlock(self, part, window)

    def works_as(self, other: Stage) -> bool:
        def data(stage: Stage) -> tuple[object, ...]:
            return stage.fitted, stage.dynamics.system, stage.rule, stage.rests

        return other is self or data(other) == data(self)

    def breaking_ties(self, objective: Objective, mode: int) -> tuple[Objective, Bindings]:
        solve = self.discretisation
        tie = min(TIE, max(solve.tail, LEAST_TIE)) if solve.is_far else TIE
        try:
            margin, tails = _margin(solve.problem, self.next_rule, mode, solve.follows_tails)
        except LimitError:
            return objective, {}
        cells = self.following.spacing[self.following.array_axes]
        bindings = {"cell": cells, "face_tails": tails, **normal_tables()}
        return replace(objective, rank=objective.rank + tie / LIMIT * margin), bindings

    def final(self, part: Grid) -> Floats:
        values = np.empty((self.modes, *part.shape))
        for row, shares in zip(values, shares_of(self.next_rule, part), strict=True):
            row[...] = shares.get(WON, 0.0)
        return values

    def stored(self, probabilities: Floats) -> Floats:
        return probabilities

    def probabilities(self, stored: Floats) -> Floats:
        return stored

    def scores(self, stored: Floats) -> Floats:
        from scipy.special import ndtri

        return np.asarray(ndtri(np.clip(stored, 1e-16, 1 - 1e-16)))

    def cell_values(self, stored: Floats, rule: Rule, grid: Grid) -> Floats:
        return np.asarray(stored[0])


class FastBlock(Block):
    """A fast stage's work on a part of its grid."""

    stage: FastStage

    def __init__(self, stage: FastStage, part: Grid, window: Grid) -> None:
        super().__init__(stage, part, window)
        self._smoother = Smoother(stage.stencil, stage.following, window)
        self._search = Search(self.dynamics, window, stage.rests)
        self.source = self._smoother.source
        self._expected: Floats | None = None

    def apply(self, following: Floats, pool: Pool, into: Results) -> None:
        (values, best), shares = into, self._shares
        if len(values) == 1:  # The share is then a weight, and where it is 0 there is no search.
            self._onward(following[0], shares[0].get(0, 0.0), pool, (values[0], best[0]))
            if WON in shares[0]:
                values += shares[0][WON]
        else:
            self._apply_to_modes(following, pool, into)
        if all(self.part.whole) and must_be_sure(self.stage):
            keep_risks(values)

    def _apply_to_modes(self, following: Floats, pool: Pool, into: Results) -> None:
        (values, best), shares = into, self._shares
        onward = np.empty(values.shape)
        for mode, results in enumerate(zip(onward, best, strict=True)):
            self._onward(following[mode], 1.0, pool.share(mode, len(values)), results)
        for row, ends in zip(values, shares, strict=True):
            row[...] = sum(
                share * (1 if end == WON else onward[end]) for end, share in ends.items()
            )

    def objective(self, following: Floats, mode: int, pool: Pool) -> tuple[Objective, Bindings]:
        return self._search.objective(self._smoother(following[mode], pool))

    def _onward(self, following: Floats, weight: Floats | float, pool: Pool, into: Results) -> None:
        """`weight · max_u W(f(x, u))`, from one mode's values."""
        self._expected = self._smoother(following, pool, self._expected)
        self._search.on_grid(self._expected, self.part, pool, weight, into)

    @cached_property
    def _shares(self) -> list[Shares]:
        return shares_of(self.stage.rule, self.part)


@lru_cache(maxsize=KEPT_SEARCHES)
def _margin(
    problem: Problem, rule: Rule, mode: int, follows_tails: bool
) -> tuple[Formula, list[Floats]]:
    """The score of not failing at the next step, with its tables of tails."""
    faces = faces_of(problem, rule, follows_tails)
    return faces.rough_chance(mode, lambda _: WINS).score, faces.tables
