"""One Bellman step on z-scores.

Where cells are wider than the noise, the value is nearly a step, and each interpolation smears it.
Its z-score is nearly linear across the set's edge, as a signed distance is. So the nodes carry

    Z[k](x) = Φ⁻¹(max_u Q(f(x, u))),    Q(y) = E V[k+1](y + w),

which takes no account of the sets at step k itself. Their faces are met exactly, at each
successor. The nodes reach a cell past the grid, so that a face lies between two of them.
`walls.py` says what those outside the safe set's box hold.
"""

import math
from collections.abc import Callable
from functools import cached_property, lru_cache, reduce
from typing import Any

import numpy as np

from ...._arrays import Floats
from ...._compute.compiler import KEPT_SEARCHES, Bindings
from ...._compute.machine import Pool
from ...._formula.graph import Formula, apply, variable, variables, variables_in
from ...._geometry.boxes import no_bounds
from ...._grid.counts import SMALLEST_RISK
from ...._grid.discretisation import Discretisation
from ...._grid.interpolation import Axes, Place, bindings_of, larger, smaller
from ...._grid.lattice import Grid
from ...._grid.reduction import RANK, SUM, Mean, Objective
from ...._grid.search import off_the_faces
from ...._grid.shares import Shares, shares_of
from ...._grid.successors import Results
from ...._model.goal.rules import WON, Rule
from ...._model.problem import Problem
from ...._model.transition import SUCCESSOR
from ...notes import Note
from ..chances import LIMIT, Chance, normal_tables
from ..faces import faces_of
from ..stage import SET_UP_COST, Block, Stage
from .levels import Levels
from .lines import wideness
from .spread import Spread
from .walls import Walls, within_walls

# Off the grid no run succeeds, and scores fall by this much for each cell.
FALL = 2 * LIMIT
# Under unbounded noise no value is above the second of these. Where no risk is allowed, none is
# above the first, so that none reaches β by rounding.
NEARLY_SURE = (1 - 1e-12, math.nextafter(1.0, 0.0))
# The nanoseconds that one size of the noise takes to set up, and for each node: where it is finer
# than a cell, and where it is summed. Axes that are not independent take more for each node.
LOCAL_COSTS, SUMMED_COSTS, JOINT_COST = (3e5, 15), (1.5e6, 115), 250
# Those that each draw adds, as it is worked out in full.
AVERAGING_COST = 25
# A note says so if faces are not exact under a deviation of this share of the grid's box, or if
# neighbouring sizes of a noise that varies are this far apart.
WIDE_BESIDE_SETS, ROUGH_RATIO = 0.025, 3


class SharpStage(Stage):
    """A step of the sharp scheme."""

    kind = np.float32
    stored_name = "score"
    padding = 1

    def __init__(
        self, discretisation: Discretisation, step: int, grid: Grid, following: Grid
    ) -> None:
        super().__init__(discretisation, step, grid, following)
        # Only noise that is summed over cells is needed off the grid.
        following, window = self.following, self.window
        self.is_wide = wideness(discretisation.noise, discretisation, following) >= 1
        is_free = self.is_wide | np.array(following.periods, bool)
        start = np.clip(window.start, 0, np.subtract(following.shape, 2))
        stop = np.clip(window.stop, start + 2, following.shape)
        start, stop = np.where(is_free, (window.start, window.stop), (start, stop)).tolist()
        self.window, self.levels = window.part(start, stop), Levels(discretisation, following)
        self.fields = len(self.levels.noises)

    def block(self, part: Grid, window: Grid) -> Block:
        return SharpBlock(self, part, window)

    def searched(self, part: Grid) -> Grid:
        return Walls(self.grid, self.discretisation.problem.safe_set(self.step).bounds).confined(
            part
        )

    @cached_property
    def next_walls(self) -> Walls:
        """The walls of the next step."""
        box = self.discretisation.problem.safe_set(self.step + 1).bounds
        return Walls(
            self.following, box if self.discretisation.at_walls else no_bounds(len(box[0]))
        )

    @property
    def set_up(self) -> float:
        return self.fields * (SUMMED_COSTS if self.is_wide.any() else LOCAL_COSTS)[0]

    @property
    def work(self) -> float:
        _, per_node = SUMMED_COSTS if self.is_wide.any() else LOCAL_COSTS
        if self.is_wide.any() and not self.discretisation.noise.is_separable:
            per_node += JOINT_COST
        return super().work + self.modes * self.fields * (SET_UP_COST + self.window.size * per_node)

    def work_per_node(self) -> float:
        pieces = [piece for region in self.next_rule.regions for piece in region.pieces]
        per_input = 2 + sum(0.8 * len(each.polytope.b) + 10 * len(each.curves) for each in pieces)
        per_input += AVERAGING_COST * (len(self.dynamics.cases.weights) > 1)
        return super().work_per_node() + self.dynamics.tried * per_input + 20 * len(self.grid.shape)

    @property
    def notes(self) -> list[Note]:
        problem, notes = self.discretisation.problem, []
        is_wide = self.discretisation.noise.widths > WIDE_BESIDE_SETS * np.ptp(
            self.following.box, axis=0
        )
        if is_wide.any() and not faces_of(problem, self.next_rule).is_exact:
            wording = (
                "The noise is wide beside the sets, and the sharp scheme meets their corners and "
                "curves only roughly, so values near those can be off by 0.1 on any grid."
            )
            notes.append(Note("rough_faces", wording))
        if self.levels.ratio > ROUGH_RATIO:
            wording = (
                "So many of the noise's deviations vary apart that each is tried at few sizes, "
                "and values can be off by a few hundredths on any grid."
            )
            notes.append(Note("rough_sizes", wording))
        return notes

    def is_spreading(self, before: Floats, after: Floats, least: float) -> bool:
        return bool(((after - before > least) & (before < 0)).any())

    def final(self, part: Grid) -> Floats:
        return self.stored(np.zeros((self.modes, *part.shape)))

    def stored(self, probabilities: Floats) -> Floats:
        from scipy.special import ndtri

        return np.asarray(np.clip(ndtri(probabilities), -LIMIT, LIMIT), self.kind)

    @property
    def _most_value(self) -> float:
        if not self.discretisation.unbounded_axes.any():
            return 1.0
        return NEARLY_SURE[1 - self.discretisation.problem.beta >= SMALLEST_RISK]

    def probabilities(self, stored: Floats) -> Floats:
        from scipy.special import ndtr

        # With no noise at all a run succeeds or fails, and the score only places the edge.
        if not self.discretisation.has_chance:
            return np.asarray(stored >= 0, np.float64)
        most = self._most_value
        return np.asarray(
            np.minimum(ndtr(np.asarray(stored, np.float64)), most) * (stored > -LIMIT)
        )

    def risks(self, stored: Floats) -> Floats:
        from scipy.special import ndtr

        if not self.discretisation.has_chance:
            return super().risks(stored)
        return np.asarray(ndtr(-np.asarray(stored, np.float64)))

    def probability(self, result: Formula) -> Formula:
        if not self.discretisation.has_chance:
            return apply("if_less", result, 0, 0, 1)
        most = self._most_value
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
        where = stage.discretisation, stage.spans, stage.following, window
        self._spreads = [Spread(noise, *where) for noise in stage.levels.noises]
        sources = [spread.source for spread in self._spreads]
        source = stage.following.part(
            np.min([each.start for each in sources], axis=0).tolist(),
            np.max([each.stop for each in sources], axis=0).tolist(),
        )
        self.source, self._searched = stage.next_walls.needed_for(source), stage.searched(part)

    def apply(self, following: Floats, pool: Pool, into: Results) -> None:
        for mode, (values, best) in enumerate(zip(*into, strict=True)):
            objective, bindings = self.objective(following, mode, pool.quiet)
            share = pool.share(mode, self.stage.modes)
            self.dynamics.best(objective, bindings, self._searched, share, (values, best))
            if self.part.is_void:
                values[...] = -LIMIT

    def objective(self, following: Floats, mode: int, pool: Pool) -> tuple[Objective, Bindings]:
        stage, grid, levels = self.stage, self.stage.following, self.stage.levels
        window, solve = levels.around(self.window), stage.discretisation
        objective, onward = _objective(
            solve.problem,
            solve.follows_tails,
            stage.next_rule,
            mode,
            Axes.of(window),
            stage.rests.states,
            levels.coordinates,
            any(spread.is_summed for spread in self._spreads),
        )
        fields = {
            end: np.empty((len(self._spreads), *self.window.shape), np.float32) for end in onward
        }
        for end, field in fields.items():
            scores = stage.next_walls.continued(following[end], self.source, pool)
            for row, spread, shares in zip(field, self._spreads, self._shares, strict=True):
                going = shares[mode].get(end, 0.0) if shares else 1.0
                spread.fill(row, scores, self.source, going, pool)
        bindings: dict[str, Any] = {"scores": fields, **normal_tables(), **levels.bindings}
        bindings |= faces_of(solve.problem, stage.next_rule, solve.follows_tails).bindings
        bindings |= {"cell": grid.spacing[grid.array_axes], **stage.rests.bindings}
        is_fine = ~stage.is_wide & stage.discretisation.guarded
        bindings |= stage.next_walls.limits(is_fine, stage.discretisation.centre)
        return objective, bindings | bindings_of(window)

    @cached_property
    def _shares(self) -> list[list[Shares]]:
        rule = self.stage.next_rule
        return [shares_of(rule, each.region) if each.is_summed else [] for each in self._spreads]


@lru_cache(maxsize=KEPT_SEARCHES)
def _objective(
    problem: Problem,
    follows_tails: bool,
    rule: Rule,
    mode: int,
    axes: Axes,
    rests: tuple[int, ...],
    sizes: tuple[Formula, ...],
    is_wide: bool,
) -> tuple[Objective, list[int]]:
    """Q at a successor, and the modes whose scores it reads. `sizes` is its place among the levels.

    Inputs are ranked with linear interpolation, and only the best is worked out with the cubic.
    Unless the noise `is_wide`, it seldom reaches two faces, and they are ranked as independent.
    """
    successor = variables(SUCCESSOR, problem.dimension)
    faces = faces_of(problem, rule, follows_tails)
    place = Place([*off_the_faces(within_walls(successor), rests), *sizes], axes)

    def read_by(read: Callable[[Formula], Formula]) -> Callable[[int], Chance]:
        return lambda end: Chance.of(
            larger(read(variable("scores", end)) - FALL * place.overshoot, -LIMIT)
        )

    rough = (faces.chance if is_wide else faces.rough_chance)(mode, read_by(place.linear))
    exact = faces.chance(mode, read_by(place.cubic))
    # A state that has overflowed is in no set.
    size = reduce(Formula.__add__, (apply("abs", each) for each in successor))
    rank = apply("if_less", size, math.inf, rough.odds, 0)
    result = apply("if_less", size, math.inf, exact.score, -LIMIT)
    onward = [index for family, index in variables_in([rank]) if family == "scores"]
    if problem.hidden.random:  # Probabilities add up, and neither odds nor scores do.
        mean = Mean(Chance.of(RANK), Chance(*variables(SUM, 2)).score)
        return Objective(result, result, mean), onward
    return Objective(rank, result), onward
