"""One Bellman step on z-scores.

Where cells are wider than the noise, the value is nearly a step, and each interpolation smears it.
Its z-score is nearly linear across the set's edge, as a signed distance is. So the nodes carry

    Z[k](x) = Φ⁻¹(max_u Q(f(x, u))),    Q(y) = E V[k+1](y + w),

which takes no account of the sets at step k itself. Their faces are met exactly, at each landing
point. The nodes reach a cell past the grid, so that a face lies between two of them.
`walls.py` says what those outside the safe set's box hold.
"""

import math
from collections.abc import Callable
from functools import cached_property, lru_cache, reduce
from typing import Any

import numpy as np

from ...._arrays import Floats
from ...._geometry.boxes import no_bounds
from ...._grid.compiler import KEPT_SEARCHES, Bindings
from ...._grid.discretisation import Discretisation
from ...._grid.interpolation import Axes, Place, bindings_of, larger, smaller
from ...._grid.landing import LANDING, Objective, Results
from ...._grid.lattice import Grid
from ...._grid.machine import Pool
from ...._grid.search import off_the_faces
from ...._grid.shares import Shares, shares_of
from ...._model.formula import Formula, apply, variable, variables, variables_in
from ...._model.goal import WON, Rule
from ...._model.problem import Problem
from ..chances import LIMIT, Chance, normal_tables
from ..faces import Faces
from ..stage import Block, Stage
from .levels import Levels
from .spread import Spread, summed_axes
from .walls import Walls

# Off the grid no run succeeds, and scores fall by this much for each cell.
FALL = 2 * LIMIT
# Under unbounded noise no value is above this, so that none reaches β = 1 by rounding.
NEARLY_SURE = 1 - 1e-12


class SharpStage(Stage):
    """A step of the sharp scheme."""

    kind = np.float32
    stored_name = "score"
    padding = 1

    def __init__(self, layout: Discretisation, step: int, grid: Grid, following: Grid) -> None:
        super().__init__(layout, step, grid, following)
        # Only noise that is summed over cells is needed off the grid.
        following, window = self.following, self.window
        is_free = summed_axes(layout.noise, layout.tail, following) | np.array(
            following.periods, bool
        )
        start = np.clip(window.start, 0, np.subtract(following.shape, 2))
        stop = np.clip(window.stop, start + 2, following.shape)
        start, stop = np.where(is_free, (window.start, window.stop), (start, stop)).tolist()
        self.window, self.levels = window.part(start, stop), Levels(layout, following)
        self.fields = len(self.levels.noises)

    def block(self, part: Grid, window: Grid) -> Block:
        return SharpBlock(self, part, window)

    def searched(self, part: Grid) -> Grid:
        return Walls(self.grid, self.layout.problem.safe_set(self.step).bounds).confined(part)

    @cached_property
    def next_walls(self) -> Walls:
        """The walls of the next step."""
        box = self.layout.problem.safe_set(self.step + 1).bounds
        return Walls(self.following, box if self.layout.at_walls else no_bounds(len(box[0])))

    def work_per_node(self) -> float:
        states = len(self.grid.shape)
        faces = sum(
            len(piece.polytope.b) for each in self.next_rule.regions for piece in each.pieces
        )
        is_summed = summed_axes(self.layout.noise, self.layout.tail, self.following).any()
        per_input, spreading = 2 + 0.8 * faces, 20 * states + self.fields * (15 + 100 * is_summed)
        return super().work_per_node() + len(self.dynamics.distinct) * per_input + spreading

    def is_spreading(self, before: Floats, after: Floats, least: float) -> bool:
        return bool(((after - before > least) & (before < 0)).any())

    def final(self, part: Grid) -> Floats:
        return self.stored(np.zeros((self.modes, *part.shape)))

    def stored(self, probabilities: Floats) -> Floats:
        from scipy.special import ndtri

        return np.asarray(np.clip(ndtri(probabilities), -LIMIT, LIMIT), self.kind)

    def probabilities(self, stored: Floats) -> Floats:
        from scipy.special import ndtr

        # With no noise at all a run succeeds or fails, and the score only places the edge.
        if not self.layout.noise.widths.any():
            return np.asarray(stored >= 0, np.float64)
        most = NEARLY_SURE if self.layout.unbounded_axes.any() else 1.0
        return np.asarray(
            np.minimum(ndtr(np.asarray(stored, np.float64)), most) * (stored > -LIMIT)
        )

    def probability(self, result: Formula) -> Formula:
        if not self.layout.noise.widths.any():
            return apply("if_less", result, 0, 0, 1)
        most = NEARLY_SURE if self.layout.unbounded_axes.any() else 1.0
        return apply("if_less", -LIMIT, result, smaller(Chance.of(result).success, most), 0)

    def scores(self, stored: Floats) -> Floats:
        return stored

    def cell_values(self, stored: Floats, rule: Rule, grid: Grid) -> Floats:
        values = np.zeros(grid.shape)
        for end, share in shares_of(rule, grid)[0].items():
            values += share * (
                1.0 if end == WON else self.probabilities(self.unpadded(stored[end]))
            )
        return values


class SharpBlock(Block):
    """A sharp stage's work on a part of its grid."""

    stage: SharpStage

    def __init__(self, stage: SharpStage, part: Grid, window: Grid) -> None:
        super().__init__(stage, part, window)
        where = (
            1 - stage.layout.problem.beta,
            stage.layout.tail,
            stage.spans,
            stage.following,
            window,
        )
        self._spreads = [Spread(noise, *where) for noise in stage.levels.noises]
        sources = [spread.source for spread in self._spreads]
        source = stage.following.part(
            np.min([each.start for each in sources], axis=0).tolist(),
            np.max([each.stop for each in sources], axis=0).tolist(),
        )
        self.source, self._searched = stage.next_walls.needed_for(source), stage.searched(part)

    def apply(self, following: Floats, pool: Pool, into: Results) -> None:
        scores = np.empty(self.part.shape)
        for mode, (values, best) in enumerate(zip(*into, strict=True)):
            objective, bindings = self.objective(following, mode, pool.quiet)
            share = pool.share(mode, self.stage.modes)
            self.dynamics.best(objective, bindings, self._searched, share, (scores, best))
            values[...] = -LIMIT if self.part.is_void else scores

    def objective(self, following: Floats, mode: int, pool: Pool) -> tuple[Objective, Bindings]:
        stage, grid, levels = self.stage, self.stage.following, self.stage.levels
        window = levels.around(self.window)
        objective, onward, tails = _objective(
            stage.layout.problem,
            stage.next_rule,
            mode,
            Axes.of(window),
            stage.rests.states,
            levels.varying,
            any(spread.is_summed for spread in self._spreads),
        )
        fields = {
            end: np.empty((len(self._spreads), *self.window.shape), np.float32) for end in onward
        }
        for end, field in fields.items():
            scores = stage.next_walls.continued(following[end], self.source)
            for row, spread, shares in zip(field, self._spreads, self._shares, strict=True):
                going = shares[mode].get(end, 0.0) if shares else 1.0
                row[...] = spread(scores, self.source, going, pool)
        bindings: dict[str, Any] = {"scores": fields, "face_tails": tails, **normal_tables()}
        bindings |= {"least": [t[0] for t in levels.ticks], "most": [t[-1] for t in levels.ticks]}
        bindings |= {"cell": grid.spacing[grid.array_axes], **stage.rests.bindings}
        return objective, bindings | bindings_of(window)

    @cached_property
    def _shares(self) -> list[list[Shares]]:
        rule = self.stage.next_rule
        return [shares_of(rule, each.region) if each.is_summed else [] for each in self._spreads]


@lru_cache(maxsize=KEPT_SEARCHES)
def _objective(
    problem: Problem,
    rule: Rule,
    mode: int,
    axes: Axes,
    rests: tuple[int, ...],
    varying: tuple[int, ...],
    is_wide: bool,
) -> tuple[Objective, list[int], list[Floats]]:
    """Q at a landing point, with the modes whose scores it reads, and its tables of tails.

    Inputs are ranked with linear interpolation, and only the best is worked out with the cubic.
    Unless the noise `is_wide`, it seldom reaches two faces, and they are ranked as independent.
    """
    landing, faces = variables(LANDING, problem.dimension), Faces(problem, rule)
    point = off_the_faces(landing, rests)
    for k, axis in enumerate(varying):
        size = apply("log", apply("abs", variable(LANDING, len(landing) + axis)))
        point.append(smaller(larger(size, variable("least", k)), variable("most", k)))
    place = Place(point, axes)

    def read_by(read: Callable[[Formula], Formula]) -> Callable[[int], Chance]:
        return lambda end: Chance.of(
            larger(read(variable("scores", end)) - FALL * place.overshoot, -LIMIT)
        )

    rough = (faces.chance if is_wide else faces.rough_chance)(mode, read_by(place.linear))
    exact = faces.chance(mode, read_by(place.cubic))
    # A state that has overflowed is in no set.
    size = reduce(Formula.__add__, (apply("abs", each) for each in landing))
    rank = apply("if_less", size, math.inf, rough.odds, 0)
    result = apply("if_less", size, math.inf, exact.score, -LIMIT)
    onward = [index for family, index in variables_in([rank]) if family == "scores"]
    return Objective(rank, result), onward, faces.tables
