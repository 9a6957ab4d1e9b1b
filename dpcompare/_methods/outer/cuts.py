"""Halfspaces that hold every state from which some controller reaches β.

Weigh the state constraints with multipliers `y ≥ 0` and add them up. A run that succeeds keeps
the sum within `y · limit`. With the costate `p[k] = A[k]ᵀ p[k+1] + rows[k]ᵀ y[k]`, the sum is

    p[0] · x[0] + Σ p[k+1] · (B[k] u[k] + drift[k]) + Σ p[k+1] · noise[k].

No controller can push an input term below its least value on the input set, and the last term is
Gaussian whatever the controller does. That bounds `p[0] · x[0]`. Any `y ≥ 0` gives a true bound,
so nothing rests on the solver that suggests it.

Uncertain values add `Σ p[k+1] · pushes[k] d[k]`. A controller must succeed against every `d`, so
each sum takes the one that makes it largest.

Rounding in `p[k]` adds a small multiple of `x[k]` to the sum. That matters where an unstable mode
that no set limits makes `x[k]` huge, so each halfspace gives way by a share of those terms.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import erf, ndtri

from ..._arrays import Floats
from ..._geometry.polytope import Polytope
from ..convex.margins import ARITHMETIC_ERROR, OUTWARD
from ..convex.trajectory import Trajectory

# A halfspace that lies farther out than this, in scaled units, is moved to this distance.
FARTHEST = 1e9
# A sum whose costate passes this size is scaled down, so that nothing overflows.
LARGEST_COSTATE = 1e30


class Cuts(NamedTuple):
    """The halfspaces `normals @ x ≤ offsets`, with normals of length 1, or 0 for the empty set.

    `deviations` are those of the weighted sums. `worst_noise[i, k]` is the noise of step k in the
    likeliest run that takes from sum i all that it must spare, with the worst uncertain values.
    """

    normals: Floats
    offsets: Floats
    deviations: Floats
    worst_noise: Floats


class Cutter:
    """Turns multipliers into halfspaces.

    `survival[k]` bounds the chance of keeping the constraints after step k, from any state at k.
    """

    def __init__(self, trajectory: Trajectory) -> None:
        self.trajectory = trajectory
        sets, landing = trajectory.linear.sets[1:], cache(lambda each: _landing(trajectory, each))
        self.survival = np.append(np.cumprod([landing(each) for each in sets][::-1])[::-1], 1.0)
        # Rounding in the drifts and the limits has a known bound, and is all that an origin adds.
        sizes = trajectory.reach()
        fixed, terms = trajectory.terms(0 * sizes), trajectory.terms(sizes)
        summed = (trajectory.width + len(trajectory.inputs.center) + 4) * np.finfo(np.float64).eps
        self._blurs = ARITHMETIC_ERROR * (terms - fixed) + summed * fixed
        padded = np.pad(self._blurs, [(0, 0), (0, trajectory.inputs.rank)])
        self._row_blurs = trajectory.magnitudes @ padded.ravel()
        self._maps, self._by_row = np.array(trajectory.maps), trajectory.constraints.T.tocsr()
        self._pushes = np.array(trajectory.pushes)

    def __call__(self, multipliers: Floats) -> Cuts:
        """A halfspace for each row of `multipliers`, which is 0 on the inputs' constraints."""
        trajectory, n = self.trajectory, self.trajectory.states
        last = (trajectory.steps * (multipliers > 0)).max(axis=1, initial=0)
        costates, scale = self._costates(multipliers)
        costate, later, weights = costates[0], costates[1:], multipliers * scale[:, None]
        sizes = np.abs(later)
        helped = trajectory.inputs.support(-later @ self._maps[:, :, n:]).sum(axis=0)
        helped *= trajectory.inputs.excess
        offset = weights @ trajectory.limit + helped - _summed(later, trajectory.drifts)
        size = weights @ (1 + np.abs(trajectory.limit)) + helped
        size += _summed(sizes, np.abs(trajectory.drifts))
        opposed = later @ self._pushes
        offset -= np.abs(opposed).sum(axis=(0, 2))
        size += _summed(sizes, np.abs(self._pushes).sum(axis=2))
        blur = weights @ self._row_blurs + _summed(sizes, self._blurs[1:])
        trace = OUTWARD * sizes.sum(axis=0) @ np.linalg.norm(trajectory.factor, axis=1)
        pushes = (later @ trajectory.factor).swapaxes(0, 1)
        whole = np.linalg.norm(pushes, axis=(1, 2))

        # The sum must hold more often than β, since the steps after its last take their toll too.
        beta = trajectory.problem.beta
        quantiles = ndtri(beta / np.maximum(self.survival[last], beta))
        deviation = np.maximum(whole - np.sign(quantiles) * (trace + blur), 0)
        spared = np.where(deviation > 0, quantiles, 0) * deviation
        offset += OUTWARD * size + blur - spared * (1 - OUTWARD * np.sign(spared))
        lengths = np.linalg.norm(costate, axis=1) * (offset > -np.inf)
        flat = lengths == 0
        lengths[flat] = 1
        with np.errstate(over="ignore"):
            offsets = np.maximum(offset / lengths, -FARTHEST)
        offsets[(offsets > FARTHEST) | (flat & (offset >= 0))] = np.inf
        normals = costate / lengths[:, None] * ~flat[:, None]
        with np.errstate(all="ignore"):
            noise = (quantiles / whole)[:, None, None] * pushes @ trajectory.factor.T
        noise[~np.isfinite(noise)] = 0
        noise += (np.sign(opposed) @ self._pushes.mT).swapaxes(0, 1)
        return Cuts(normals, offsets, deviation / scale.clip(min=1e-200), noise)

    def _costates(self, multipliers: Floats) -> tuple[Floats, Floats]:
        """`p[k]` of each sum, by step, and the scale that each sum has been multiplied by."""
        trajectory, n, count = self.trajectory, self.trajectory.states, len(multipliers)
        added = (self._by_row @ multipliers.T).reshape(-1, trajectory.width, count)
        costates = added[:, :n].swapaxes(1, 2).copy()
        scale = np.ones(count)
        for step in reversed(range(trajectory.horizon)):
            costates[step] += costates[step + 1] @ self._maps[step, :, :n]
            if np.abs(costates[step]).max() > LARGEST_COSTATE:
                largest = np.abs(costates[step]).max(axis=1)
                shrink = np.where(largest > LARGEST_COSTATE, 1 / largest.clip(min=1), 1)
                costates *= shrink[:, None]
                scale *= shrink
        return costates, scale


def _summed(costates: Floats, entries: Floats) -> Floats:
    """For each sum, `Σ costates[k] · entries[k]` over the steps."""
    return np.asarray(np.einsum("kcn,kn->c", costates, entries))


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
