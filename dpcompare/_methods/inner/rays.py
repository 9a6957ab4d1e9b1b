"""Rays from the middle of the noise-free set to its edge, along which feedback is tuned."""

from typing import NamedTuple

import numpy as np

from ..._arrays import Floats
from ..._errors import NumericalError
from ..convex.margins import AMPLE, FLAT
from ..convex.outline import tour
from .certificate import Certificate
from .plans import Planner
from .search import RaySearch, Stages

# The extreme points for each state from which the set's rough shape is taken.
CORNERS_PER_STATE = 4
# Rays are spread as if the set were at least this share as wide as it is long.
LEAST_ASPECT = 1e-3
# Rays are chosen among this many times as many.
POOL = 3
# Newton steps that find the edge roughly, and the duality gap at which they aim.
STEPS, GAP = 12, 0.2
# A ray that is this many times longer than most is taken to have no end.
ENDLESS = 10.0
# Radii count to the power of the dimension, as in a volume, but to no higher power than this.
HIGHEST_POWER = 4


class Rays(NamedTuple):
    """A point inside a set, and rows that lead from it to about the set's edge."""

    center: Floats
    rays: Floats

    @classmethod
    def through(cls, certificate: Certificate, count: int) -> "Rays | None":
        """Up to `count` rays, the most useful first. None if the set is empty, flat or endless.

        They are densest where the set has the most volume, and where it is not the safe set of step
        0 that ends them, since the noise takes nothing there.
        """
        trajectory, n = certificate.trajectory, certificate.trajectory.states
        if (shape := _shape(certificate)) is None:
            return None
        center, axes = shape
        units = np.random.default_rng(0).standard_normal((POOL * count, n))
        units[1::2] = -units[:-1:2]
        units /= np.linalg.norm(units, axis=1, keepdims=True)
        search = RaySearch(Stages.of(trajectory), center[:, None], (units @ axes).T.copy())
        with np.errstate(all="ignore"):
            for _ in range(STEPS):
                search.step(0.0, GAP)
            found = search.reach > 0
            if not found.any():
                return None
            search.keep(found := found & (search.reach < ENDLESS * np.median(search.reach[found])))
        pushes = search.duals[trajectory.at(0)] * (trajectory.rows[0][:, :n] @ search.rays)
        worths = search.reach ** min(n, HIGHEST_POWER) * np.abs(1 - pushes.sum(axis=0))
        chosen = _far_apart(units[found], np.nan_to_num(worths), count)
        return cls(center, (search.rays * search.reach).T[chosen]) if chosen else None

    def size(self, certificate: Certificate) -> float:
        """A measure that grows with the volume of the certificate's set."""
        planner, lengths = Planner(certificate), np.linalg.norm(self.rays, axis=1, keepdims=True)
        planner.program.keep_scaling()
        in_turn = self.rays[tour(self.rays / lengths)]
        try:
            radii = np.clip([planner.shoot(self.center, ray).value for ray in in_turn], 0, ENDLESS)
        except NumericalError:
            return 0.0
        return float(np.mean(radii ** min(len(self.center), HIGHEST_POWER)))


def _shape(certificate: Certificate) -> tuple[Floats, Floats] | None:
    """A point inside the set, and rows that map a unit ball to about its shape."""
    planner, n = Planner(certificate), certificate.trajectory.states
    deepest = planner.deepest(enough=AMPLE)
    if deepest.value < FLAT:
        return None
    optima = map(planner.farthest, certificate.trajectory.probes(CORNERS_PER_STATE * n))
    points = np.reshape([each.point[:n] for each in optima if each.solution], (-1, n))
    points = np.unique(points.round(9), axis=0)
    if len(points) <= n:
        return deepest.point[:n], np.eye(n)
    center = points.mean(axis=0)
    _, spread, turn = np.linalg.svd((points - center) * np.sqrt(n / len(points)), False)
    return center, np.maximum(spread, LEAST_ASPECT * spread[0])[:, None] * turn


def _far_apart(units: Floats, worths: Floats, count: int) -> list[int]:
    """Each next unit vector has the most worth times distance from those before it."""
    distances, chosen = np.full(len(units), 2.0), list[int]()
    while len(chosen) < count and (merits := worths * (distances - FLAT)).max() > 0:
        chosen.append(int(merits.argmax()))
        distances = np.minimum(distances, 1 - units @ units[chosen[-1]])
    return chosen
