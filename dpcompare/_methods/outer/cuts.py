"""Halfspaces that hold every state from which some controller reaches β.

Weigh the state constraints with multipliers `y ≥ 0` and add them up. A run that succeeds keeps
the sum within `y · limit`. With the costate `p[k] = A[k]ᵀ p[k+1] + rows[k]ᵀ y[k]`, the sum is

    p[0] · x[0] + Σ p[k+1] · (B[k] u[k] + drift[k]) + Σ p[k+1] · noise[k].

No controller can push an input term below its least value on the input set, and the last term is
Gaussian whatever the controller does. That bounds `p[0] · x[0]`. Any `y ≥ 0` gives a true bound,
so nothing rests on the solver that suggests it.

Rounding in `p[k]` adds a small multiple of `x[k]` to the sum. That matters where an unstable mode
that no set limits makes `x[k]` huge, so each halfspace gives way by a share of those terms.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import erf, ndtri

from ..._arrays import Floats
from ..._geometry.polytope import Polytope
from ..convex.margins import ARITHMETIC_ERROR, OUTWARD
from ..convex.trajectory import Trajectory

# A halfspace that lies farther out than this, in scaled units, is moved to this distance.
FARTHEST = 1e9


@dataclass(frozen=True, eq=False)
class Cuts:
    """The halfspaces `normals @ x ≤ offsets`, with normals of length 1, or 0 for the empty set.

    `deviations` are those of the weighted sums, and `quantiles` how many of them each must spare.
    """

    normals: Floats
    offsets: Floats
    deviations: Floats
    quantiles: Floats


class Cutter:
    """Turns multipliers into halfspaces.

    `survival[k]` bounds the chance of keeping the constraints after step k, from any state at k.
    """

    def __init__(self, trajectory: Trajectory) -> None:
        self.trajectory = trajectory
        sets, landing = trajectory.linear.sets[1:], cache(lambda each: _landing(trajectory, each))
        self.survival = np.append(np.cumprod([landing(each) for each in sets][::-1])[::-1], 1.0)
        self._blurs = ARITHMETIC_ERROR * trajectory.terms(trajectory.reach())

    def __call__(self, multipliers: Any) -> Cuts:
        """A halfspace for each row of `multipliers`, which is 0 on the inputs' constraints."""
        trajectory, n = self.trajectory, self.trajectory.states
        count = multipliers.shape[0]
        costate, last = np.zeros((count, n)), np.zeros(count, dtype=np.int64)
        offset, size, deviation = np.zeros((3, count))
        # All of one halfspace's terms are multiplied by `scale`, so that none overflows.
        scale, noise_size = np.ones(count), np.linalg.norm(trajectory.factor, axis=1)
        trace, blur = np.zeros((2, count))
        for step in reversed(range(trajectory.horizon + 1)):
            if step < trajectory.horizon:
                pulled = costate @ trajectory.maps[step]
                helped = trajectory.inputs.support(-pulled[:, n:]) * trajectory.inputs.excess
                offset += helped - costate @ trajectory.drifts[step]
                size += helped + np.abs(costate) @ np.abs(trajectory.drifts[step])
                added = np.linalg.norm(costate @ trajectory.factor, axis=1)
                deviation = np.hypot(deviation, added)
                trace += OUTWARD * np.abs(costate) @ noise_size
                blur += np.abs(costate) @ self._blurs[step + 1]
                costate = pulled[:, :n]
            weights = multipliers[:, trajectory.at(step)]
            weights = (weights.toarray() if sparse.issparse(weights) else weights) * scale[:, None]
            last = np.maximum(last, step * weights.any(axis=1))
            costate = costate + weights @ trajectory.rows[step][:, :n]
            offset += weights @ trajectory.limits[step]
            size += weights @ (1 + np.abs(trajectory.limits[step]))
            blur += weights @ (np.abs(trajectory.rows[step][:, :n]) @ self._blurs[step])
            shrink = 1 / np.maximum(np.abs(costate).max(axis=1) * 1e-30, 1)
            costate *= shrink[:, None]
            for each in (offset, size, deviation, trace, blur, scale):
                each *= shrink

        # The sum must hold more often than β, since the steps after its last take their toll too.
        beta = trajectory.problem.beta
        quantiles = ndtri(beta / np.maximum(self.survival[last], beta))
        deviation = np.maximum(deviation - np.sign(quantiles) * (trace + blur), 0)
        spared = np.where(deviation > 0, quantiles, 0) * deviation
        offset += OUTWARD * size + blur - spared * (1 - OUTWARD * np.sign(spared))
        lengths = np.linalg.norm(costate, axis=1) * (offset > -np.inf)
        flat = lengths == 0
        lengths[flat] = 1
        with np.errstate(over="ignore"):
            offsets = np.maximum(offset / lengths, -FARTHEST)
        offsets[(offsets > FARTHEST) | (flat & (offset >= 0))] = np.inf
        normals = costate / lengths[:, None] * ~flat[:, None]
        return Cuts(normals, offsets, deviation / scale.clip(min=1e-200), quantiles)

    def worst_noise(self, multipliers: Floats, quantile: float) -> Floats:
        """The noise, a row for each step, that raises this sum by `quantile` deviations."""
        trajectory, n = self.trajectory, self.trajectory.states
        costate, pushes = np.zeros(n), np.zeros((trajectory.horizon, trajectory.factor.shape[1]))
        with np.errstate(all="ignore"):
            for step in range(trajectory.horizon, 0, -1):
                costate = costate + multipliers[trajectory.at(step)] @ trajectory.rows[step][:, :n]
                pushes[step - 1] = costate @ trajectory.factor
                costate = costate @ trajectory.maps[step - 1][:, :n]
            noise = quantile * pushes @ trajectory.factor.T / np.linalg.norm(pushes)
        return np.where(np.isfinite(noise), noise, 0.0)


def _landing(trajectory: Trajectory, region: Polytope) -> float:
    """A bound on the chance that one step ends in `region`, wherever it is aimed.

    The region lies in a slab along each of its rows, and the noise does best when it is centred in
    the slab. The chances of slabs along which the noise is uncorrelated multiply.
    """
    if region.is_empty:
        return 0.0
    factor = trajectory.units[:, None] * trajectory.factor
    spreads = region.A @ factor
    # A row at right angles to the noise gets none, though rounding leaves a trace.
    trace = OUTWARD * np.abs(region.A) @ np.linalg.norm(factor, axis=1)
    deviations = np.linalg.norm(spreads, axis=1) - trace
    noisy = deviations > 0
    if not noisy.any():
        return 1.0
    rows, b = region.A[noisy], region.b[noisy]
    widths = (b + region.support(-rows)) * (1 + OUTWARD) + ARITHMETIC_ERROR * np.abs(b)
    chances = erf(np.maximum(widths, 0) / deviations[noisy] / np.sqrt(8))
    directions = spreads[noisy] / (deviations + trace)[noisy, None]
    product, open_ = 1.0, chances < 1
    while open_.any():
        least = np.where(open_, chances, np.inf).argmin()
        product *= min(chances[least] * (1 + OUTWARD), 1.0)
        open_ &= np.abs(directions @ directions[least]) <= ARITHMETIC_ERROR
    return product
