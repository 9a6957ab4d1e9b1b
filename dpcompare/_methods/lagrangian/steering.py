"""Algorithm 1's controller: the input that lands deepest in a polytope, for many states at once.

For each state this is a linear program in the input `z` and the worst violation `t`:

    minimise t   subject to   (row · landing(z) − limit) / width ≤ t   for each row,   z allowed.

A row's `width` is the noise's reach across it, so the margin is spent where the risk is. All the
programs share one matrix, and the dual simplex method runs on the whole batch in step.
"""

import numpy as np

from ..._arrays import Floats
from ..._errors import NumericalError
from ..._geometry.membership import nudge_inside
from ..._geometry.polytope import Polytope
from ..._geometry.tolerances import BLOCK, product
from ..._model.dynamics.system import Affine

# A row that the noise cannot cross has this share of the set's and the inputs' reach as its width.
LEAST_WIDTH = 1e-3
# No margin of more than this many widths is sought.
DEEPEST = 1e4
# The input's share of the cost, which breaks ties so that the method cannot cycle.
TIE_BREAK = 1e-10
# The violation at which a program is solved, and the least pivot, relative to the largest.
SOLVED = 1e-11
LEAST_PIVOT = 1e-11
PIVOTS_PER_VARIABLE = 40


class Steering:
    """Chooses inputs that bring `system` into `goal`, eroded by the noise.

    `noise_reach` is the disturbance set's support along each row of `goal`, and against it.
    """

    def __init__(
        self, system: Affine, inputs: Polytope, goal: Polytope, noise_reach: Floats
    ) -> None:
        if inputs.frame is None:
            raise NumericalError("inputs is within rounding of being empty")
        self._inputs, self._frame = inputs, inputs.frame
        slopes = product(product(goal.A, system.B), self._frame.axes)
        # Rows that no input moves would only hide the others.
        steered = slopes.any(axis=1) & (not goal.is_empty)
        A, b, slopes = goal.A[steered], goal.b[steered], slopes[steered]
        ahead, behind = noise_reach[:, steered]
        reach = np.linalg.norm(slopes, axis=1) + np.abs(b - A @ _middle(goal))
        widths = np.abs(ahead + behind) / 2 + LEAST_WIDTH * reach

        self._gains = (A @ system.A / widths[:, None]).T
        self._limits = (b - ahead - A @ system.B @ self._frame.center - A @ system.offset) / widths
        self._slopes = slopes / widths[:, None]

    def choose(self, states: Floats) -> Floats:
        """An allowed input for each row of `states`."""
        frame, count = self._frame, len(self._limits)
        moves = np.zeros((len(states), frame.axes.shape[1]))
        size = max(64, 4 * BLOCK // (count + len(frame.rows) + (moves.shape[1] + 1) ** 2))
        # A state so far out that it overflows gets the middle input.
        with np.errstate(all="ignore"):
            for start in range(0, len(states) if count else 0, size):
                limits = self._limits - states[start : start + size] @ self._gains
                moves[start : start + size] = _least_violation(self._slopes, limits, frame.rows)
            moves[~np.isfinite(moves).all(axis=1)] = 0
            moves /= (moves @ frame.rows.T).max(axis=1, initial=1)[:, None]
        if self._inputs.is_box:
            return np.clip(frame.place(moves), *self._inputs.bounds)
        return nudge_inside(self._inputs.A, self._inputs.b, frame.place(moves), frame)


def _middle(goal: Polytope) -> Floats:
    """A point well inside `goal`, if there is one."""
    return np.zeros(goal.dimension) if goal.frame is None else goal.frame.center


def _least_violation(slopes: Floats, limits: Floats, allowed: Floats) -> Floats:
    """For each row `d` of `limits`: the `z` with least `max(slopes z − d)` and `allowed z ≤ 1`."""
    count, width = len(limits), slopes.shape[1] + 1
    # From far outside, only the differences between the rows matter.
    limits = limits - np.minimum(limits.min(axis=1, keepdims=True), 0)
    # The first rows, which start as the basis, are floors that are too low to matter.
    rows = np.block(
        [
            [-np.eye(width)],
            [allowed / LEAST_WIDTH, np.zeros((len(allowed), 1))],
            [slopes, -np.ones((len(slopes), 1))],
        ]
    )
    floors = np.append(np.full(width - 1, 4.0 * len(allowed)), DEEPEST)
    fixed = np.concatenate([floors, np.full(len(allowed), 1 / LEAST_WIDTH)])
    limits = np.hstack([np.tile(fixed, (count, 1)), limits])
    cost = np.append(TIE_BREAK * np.sqrt(np.arange(2, width + 1)), 1)

    solutions, pending = np.empty((count, width)), np.arange(count)
    bases, inverses = np.tile(np.arange(width), (count, 1)), np.tile(-np.eye(width), (count, 1, 1))
    for _ in range(PIVOTS_PER_VARIABLE * width):
        each = np.arange(len(pending))
        tight = limits[each[:, None], bases]
        points = np.einsum("cij,cj->ci", inverses, tight)
        misses = tight - np.einsum("cij,cj->ci", rows[bases], points)
        solutions[pending] = points = points + np.einsum("cij,cj->ci", inverses, misses)

        violations = points @ rows.T
        violations -= limits
        violations[each[:, None], bases] = 0
        entering = violations.argmax(axis=1)
        going = violations[each, entering] > SOLVED
        if not going.all():
            pending, limits, entering = pending[going], limits[going], entering[going]
            bases, inverses, each = bases[going], inverses[going], each[: going.sum()]
        if not len(pending):
            break

        # The row leaves whose multiplier first falls to zero as that of the entering row grows.
        shares = np.einsum("ci,cij->cj", rows[entering], inverses)
        usable = shares > LEAST_PIVOT * np.abs(shares).max(axis=1, keepdims=True)
        leaving = np.where(usable, np.maximum(-cost @ inverses, 0) / shares, np.inf).argmin(axis=1)
        column = inverses[each, :, leaving] / shares[each, leaving, None]
        inverses -= column[:, :, None] * shares[:, None, :]
        inverses[each, :, leaving], bases[each, leaving] = column, entering
    return solutions[:, :-1]
