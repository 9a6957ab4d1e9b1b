"""Feedback that is tuned to the edge of the set, along many rays at once.

Three things are improved in turn: each ray's plan, by a Newton step; the gains, as the regulator
that weighs each constraint's variance by what it costs the plan; and the shares of the risk.
Nothing here bears on the guarantee.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._arrays import Bools, Floats
from ..convex.trajectory import Trajectory
from .feedback import follow_noise, follow_pushes
from .rays import Rays
from .risk import best_clearances, next_costs
from .search import RaySearch, Stages

# Newton steps before there is any feedback.
OPENING_STEPS = 10
# The duality gap, as a share of the set's radius, falls from the first to the second during this
# share of the rounds. What is left of it keeps the gains of use to nearby plans too.
FIRST_GAP, LAST_GAP, CLOSING_SHARE = 0.5, 6e-3, 0.7
# A round multiplies a weight by its suggested change, within this factor, to the power of a stride:
# the first while the gap closes, and then the second.
MOST_CHANGE, STRIDES = 4.0, (1.3, 0.6)
# A backoff gives this many times what its share of the risk alone would, as its deviation does too.
GIVE = 4.0

Sharing = Callable[[Floats, Floats, Bools], tuple[Floats, Floats]]
"""From dual variables, deviations and which rays are sound, to backoffs and their clearances."""


class Tuned(NamedTuple):
    """Gains, indexed by feedback and then by step, and a row of clearances for each ray."""

    gains: Floats
    clearances: Floats
    sound: Bools
    """Which rays found an edge. The others miss the set or never leave it."""


def by_boole(risk: float) -> Sharing:
    """The sharing that costs each plan least, with Boole's sum at about `risk`."""
    costs = np.ones(1)

    def share(duals: Floats, deviations: Floats, _: Bools) -> tuple[Floats, Floats]:
        nonlocal costs
        clearances, chances = best_clearances(duals * deviations / costs)
        costs = next_costs(costs, chances, risk)
        return clearances * deviations, clearances

    return share


def tune(trajectory: Trajectory, rays: Rays, rounds: int, share: Sharing, shared: bool) -> Tuned:
    """One `shared` feedback, or else one for each ray, which allows for no uncertain values."""
    stages, own = Stages.of(trajectory), trajectory.own_noise[:, None] ** 2
    search = RaySearch(stages, rays.center[:, None], rays.rays.T.copy())
    backoffs = deviations = np.zeros_like(search.duals)
    weights, clearances = None, np.ones_like(backoffs)
    with np.errstate(all="ignore"):
        for _ in range(OPENING_STEPS):
            search.step(0.0, FIRST_GAP)
        for done in np.arange(rounds) / (CLOSING_SHARE * rounds):
            gap = FIRST_GAP * (LAST_GAP / FIRST_GAP) ** min(done, 1)
            search.step(backoffs, gap, GIVE * deviations / clearances)
            wanted = search.duals * clearances**2 / (search.slacks + backoffs)
            sound = np.isfinite(wanted).all(axis=0)
            if shared:
                wanted = wanted[:, sound].sum(axis=1, keepdims=True)
            weights = wanted if weights is None else weights
            change = (wanted / weights).clip(1 / MOST_CHANGE, MOST_CHANGE)
            weights = weights * change ** STRIDES[int(done >= 1)]
            gains = stages.regulators(weights).gains
            if trajectory.loop.filter:
                deviations = follow_noise(trajectory, np.moveaxis(gains, -1, 0))[1].T
            else:
                deviations = np.sqrt(stages.variances(gains, trajectory.factor) + own)
            sound &= np.isfinite(deviations).all(axis=0)
            backoffs, clearances = share(search.duals, deviations, sound)
            backoffs += follow_pushes(trajectory, gains[..., 0])[0][:, None]
    return Tuned(np.moveaxis(gains, -1, 0), clearances.T, sound)
