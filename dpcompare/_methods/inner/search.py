"""An interior-point search for many plans at once, with a Riccati recursion for each Newton step.

It only proposes. Whatever it finds is checked before a state is called safe. The members of a batch
lie along the last axis of every array here, so that each operation on a small matrix serves all.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._arrays import Bools, Floats
from ..convex.trajectory import Trajectory

# A Newton step costs the cube of the number of states and inputs. Past this, HiGHS is quicker.
WIDEST = 24
# One step multiplies a dual variable or a slack by at least the first, and a dual variable by at
# most the second. Each has its own step length, so that none holds the others back.
LEAST_FACTOR, MOST_FACTOR = 0.3, 5.0
# Added to each curvature, so that a direction that no constraint limits has a finite step.
RIDGE = 1e-12


class Regulators(NamedTuple):
    """The inputs `laws[k] (1, x)` of least cost. From `x`, that cost is `½ (1, x)ᵀ cost (1, x)`."""

    laws: Floats
    cost: Floats

    @property
    def gains(self) -> Floats:
        """The laws' linear part."""
        return self.laws[:, :, 1:]


class Stages:
    """`x[k+1] = maps[k] y[k] + drifts[k]` with `y = (x, u)`, and `rows[k] y[k] ≤ limit`."""

    def __init__(
        self, maps: Sequence[Floats], drifts: Floats, rows: Sequence[Floats], limit: Floats
    ) -> None:
        self.states, self.width = maps[0].shape
        self.limit, size = limit[:, None], 1 + self.width
        # With a leading 1 before each state, the dynamics are linear and every cost is quadratic.
        self.maps = np.zeros((len(maps), 1 + self.states, size))
        self.maps[:, 0, 0], self.maps[:, 1:, 0], self.maps[:, 1:, 1:] = 1, drifts, maps
        every = np.pad(np.vstack(rows), [(0, 0), (1, 0)])
        steps = np.repeat(np.arange(len(rows)), [len(each) for each in rows])

        def by_step(table: Floats) -> sparse.csr_array:
            row, column = np.nonzero(table)
            places = row, steps[row] * table.shape[1] + column
            shape = len(table), len(rows) * table.shape[1]
            return sparse.csr_array((table[row, column], places), shape)

        crosses = every[:, :, None] * np.eye(size)[0]
        self._sides = by_step(every)
        self._squares = by_step((every[:, :, None] * every[:, None]).reshape(-1, size**2))
        self._crosses = by_step((crosses + crosses.transpose(0, 2, 1)).reshape(-1, size**2))

    @classmethod
    def of(cls, trajectory: Trajectory) -> "Stages":
        """The trajectory's own."""
        return cls(trajectory.maps, trajectory.drifts, trajectory.rows, trajectory.limit)

    def regulators(self, weights: Floats, slopes: Floats | None = None) -> Regulators:
        """Minimise the sum of `½ weight v² + slope v`, where `v` is each constraint's left side."""
        count, kept, size = weights.shape[1], 1 + self.states, 1 + self.width
        costs = self._squares.T @ weights
        if slopes is not None:
            costs += self._crosses.T @ slopes
        costs = costs.reshape(-1, size, size, count)
        inputs = np.arange(kept, size)
        costs[:, inputs, inputs] += RIDGE
        laws, to_go = np.zeros((len(costs), len(inputs), size, count)), costs[-1, :kept, :kept]
        for step in range(len(self.maps) - 1, -1, -1):
            back = self.maps[step].T
            half = (back @ to_go.reshape(kept, -1)).reshape(size, kept, count)
            cost = costs[step] + back @ half
            for last in range(size - 1, kept - 1, -1):
                laws[step, last - kept, :last] = law = cost[last, :last] / -cost[last, last]
                cost = cost[:last, :last] + cost[last, :last, None] * law
            to_go = 0.5 * (cost + cost.transpose(1, 0, 2))
        # So far each input's law also reads the inputs before it.
        for later in range(len(inputs)):
            for earlier in range(later):
                laws[:, later, :kept] += (
                    laws[:, later, kept + earlier, None] * laws[:, earlier, :kept]
                )
        return Regulators(laws[:, :, :kept], to_go)

    def fly(self, laws: Floats, starts: Floats) -> Floats:
        """The noise-free runs `(1, x, u)` from `starts`, by step."""
        kept = 1 + self.states
        runs = np.ones((len(laws), 1 + self.width, starts.shape[1]))
        runs[0, 1:kept] = starts
        for step, run in enumerate(runs):
            np.add.reduce(laws[step] * run[:kept], axis=1, out=run[kept:])
            if step < len(self.maps):
                np.matmul(self.maps[step], run, out=runs[step + 1, :kept])
        return runs

    def sides(self, runs: Floats) -> Floats:
        """The left side of each constraint."""
        return np.asarray(self._sides @ runs.reshape(-1, runs.shape[-1]))

    def variances(self, gains: Floats, factor: Floats) -> Floats:
        """Each left side's variance under the noise `factor ξ`. `follow_noise` is more exact."""
        kept, size, count = 1 + self.states, 1 + self.width, gains.shape[-1]
        joints, added = np.zeros((len(gains), size, size, count)), (factor @ factor.T)[..., None]
        for step, step_map in enumerate(self.maps[:, 1:]):
            joint = joints[step]
            joint[kept:, 1:kept] = cross = np.einsum(
                "ijc,jkc->ikc", gains[step], joint[1:kept, 1:kept]
            )
            joint[1:kept, kept:] = cross.transpose(1, 0, 2)
            joint[kept:, kept:] = np.einsum("ijc,kjc->ikc", cross, gains[step])
            half = (step_map @ joint.reshape(size, -1)).reshape(-1, size, count)
            half = step_map @ half
            joints[step + 1, 1:kept, 1:kept] = 0.5 * (half + half.transpose(1, 0, 2)) + added
        return np.asarray(np.maximum(self._squares @ joints.reshape(-1, count), 0))


class RaySearch:
    """For each ray, the farthest start `origin + reach * ray` whose plan keeps the backoffs."""

    def __init__(self, stages: Stages, origins: Floats, rays: Floats) -> None:
        self.stages, self.origins, self.rays = stages, np.broadcast_to(origins, rays.shape), rays
        shape = len(stages.limit), rays.shape[1]
        self.duals, self.slacks = np.full(shape, 1 / shape[0]), np.ones(shape)
        self.reach = np.zeros(shape[1])

    @property
    def gap(self) -> Floats:
        """The duality gap: about how far `reach` is from its best."""
        return np.asarray((self.duals * self.slacks).sum(axis=0))

    def step(
        self, backoffs: Floats | float, gap: Floats | float, give: Floats | float = 0.0
    ) -> Floats:
        """One Newton step towards the point of the central path with this duality `gap`.

        A backoff is expected to shrink by `give` times the relative rise of its dual variable. The
        result is the plans `(x, u)` at which the step aimed, by step.
        """
        stages, duals, slacks, rays = self.stages, self.duals, self.slacks, self.rays
        centred = gap / len(stages.limit) / duals
        weights = duals / (slacks + give)
        slopes = duals + weights * (backoffs + centred - stages.limit)
        laws, cost = stages.regulators(weights, slopes)
        bend = (cost[:, 1:] * rays).sum(axis=1)
        pull = 1 - bend[0] - (bend[1:] * self.origins).sum(axis=0)
        self.reach = pull / ((bend[1:] * rays).sum(axis=0) + RIDGE)
        runs = stages.fly(laws, self.origins + self.reach * rays)
        factors = (slopes + weights * stages.sides(runs)) / duals
        self.duals = duals * factors.clip(LEAST_FACTOR, MOST_FACTOR)
        self.slacks = np.maximum(centred + slacks * (1 - factors), LEAST_FACTOR * slacks)
        return runs[:, 1:]

    def keep(self, kept: Bools) -> None:
        """Go on with some of the rays alone."""
        for name in ("origins", "rays", "duals", "slacks", "reach"):
            setattr(self, name, getattr(self, name).compress(kept, axis=-1))
