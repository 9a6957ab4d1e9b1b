"""Settling most of a batch of starts together, with no linear program.

An interior-point search deepens every start's plan at once. A start is in as soon as its plan
leaves a list of backoffs that the certificate allows. It is out as soon as the dual variables show
that no plan leaves any such list. Only starts very near the edge remain.
"""

import numpy as np

from ..._arrays import Bools, Floats
from ..convex.margins import MARGIN
from ..convex.trajectory import Trajectory
from .certificate import Certificate
from .plans import rounding_backoffs
from .search import RaySearch, Stages

ROUNDS = 40
# Each round aims at this share of the duality gap.
CLOSING = 0.3
# From this round on, the backoffs move this share of the way to the cheapest list.
FIRST_MOVE, MOVE = 3, 0.3
# The search seeks at most this depth.
DEEPEST = 1.0
# Starts are taken in blocks of about this many numbers, which stay in the cache.
BLOCK_ENTRIES = 400_000


def screen(certificate: Certificate, starts: Floats) -> tuple[Bools, Bools]:
    """Which safe starts, in scaled units, are sure to have a plan, and which to have none."""
    stages = _with_depth(certificate.trajectory)
    entries = len(stages.limit) + len(stages.maps) * stages.width**2
    blocks = np.array_split(starts, min(1 + len(starts) * entries // BLOCK_ENTRIES, len(starts)))
    with np.errstate(all="ignore"):
        found = [_screen_block(certificate, stages, each) for each in blocks]
    inside, outside = np.hstack(found)
    return inside, outside


def _screen_block(certificate: Certificate, stages: Stages, starts: Floats) -> tuple[Bools, Bools]:
    trajectory, n = certificate.trajectory, certificate.trajectory.states
    later, depth = ~trajectory.on_start, np.outer(np.eye(n + 1)[n], np.ones(len(starts)))
    search = RaySearch(stages, np.pad(starts.T, [(0, 1), (0, 0)]), depth)
    inside, outside = np.zeros((2, len(starts)), dtype=np.bool_)
    waiting, backoffs = np.arange(len(starts)), np.tile(_typical(certificate), (len(starts), 1))
    for done in range(ROUNDS):
        plans = search.step(np.pad(backoffs.T, [(0, 1), (0, 0)]), CLOSING * search.gap)
        plans = np.delete(plans, n, axis=1)
        left = trajectory.limit - (trajectory.constraints @ plans.reshape(-1, len(waiting))).T
        held = (left >= backoffs + MARGIN)[:, later].all(axis=1)
        left = left[held] - rounding_backoffs(certificate, np.moveaxis(plans[..., held], -1, 0))
        held[held] = (left >= backoffs[held] + MARGIN)[:, later].all(axis=1)
        inside[waiting], going = held, ~held
        if done >= FIRST_MOVE:
            duals = np.nan_to_num(search.duals[:-1].T * later)
            cheapest, floor = certificate.cheapest(duals)
            most = _most_slack(trajectory, duals, starts[waiting])
            outside[waiting] = lost = going & (most < floor - MARGIN * duals.sum(axis=1))
            backoffs += MOVE * (cheapest - backoffs)
            going &= ~lost
        if not going.any():
            break
        search.keep(going)
        waiting, backoffs = waiting[going], backoffs[going]
    return inside, outside


def _typical(certificate: Certificate) -> Floats:
    """An allowed list of backoffs that favours no constraint."""
    return np.asarray(certificate.cheapest(~certificate.trajectory.on_start[None] * 1.0)[0][0])


def _with_depth(trajectory: Trajectory) -> Stages:
    """The stages with a further, constant state: the spare room in every constraint.

    A last constraint caps it, and the constraints on the start are blanked out.
    """
    n, later = trajectory.states, ~trajectory.on_start
    depth = np.eye(trajectory.width + 1)[n]
    maps = [np.vstack([np.insert(each, n, 0, axis=1), depth]) for each in trajectory.maps]
    every = np.insert(np.vstack(trajectory.rows), n, 1, axis=1) * later[:, None]
    rows = np.split(np.vstack([every, depth]), trajectory.firsts[1:-1])
    limit = np.append(np.where(later, trajectory.limit, 1.0), DEEPEST)
    return Stages(maps, np.pad(trajectory.drifts, [(0, 0), (0, 1)]), rows, limit)


def _most_slack(trajectory: Trajectory, duals: Floats, starts: Floats) -> Floats:
    """A ceiling on `duals · slacks` over all plans from each start, by the costate."""
    n, most = trajectory.states, duals @ trajectory.limit
    costate = np.zeros_like(starts)
    for step in range(trajectory.horizon, -1, -1):
        pulled = duals[:, trajectory.at(step)] @ trajectory.rows[step]
        if step < trajectory.horizon:
            pulled += costate @ trajectory.maps[step]
            on_input = ~trajectory.on_state[trajectory.at(step)]
            widening = (trajectory.limits[step][on_input] / trajectory.inputs.b).max(initial=1)
            most += widening * trajectory.inputs.support(-pulled[:, n:])
            most -= costate @ trajectory.drifts[step]
        costate = pulled[:, :n]
    return np.asarray(most - (costate * starts).sum(axis=1))
