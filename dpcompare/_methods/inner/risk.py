"""Upper bounds on the chance that some constraint fails.

A constraint's clearance is the room that the plan leaves it, in standard deviations of its error.
With clearance `z` it fails with probability `Φ(−z)`.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri, owens_t

from ..._arrays import Floats, Ints
from ..convex.margins import FAR_RISK, RISK_RESERVE

# The shares of the whole risk at which one constraint's tail is exact, and then their ratio.
SHARES, THINNING = (1, 0.85, 0.7, 0.56, 0.44, 0.33, 0.24, 0.16, 0.1, 0.06, 0.03, 0.013), 4
# Where an overlap of three failures is sampled, in standard deviations past the first one's limit.
NODES = 2.6 * np.linspace(0, 1, 13) ** 1.5
# Only a constraint with this share of Boole's sum is worth a second neighbour.
WORTH_TWO = 1e-3
# Tuning seeks clearances within these.
SOUGHT_CLEARANCES = (0.4, 8.0)
# One round of tuning changes the cost of risk by at most this factor.
MOST_CHANGE = 10.0


@dataclass(frozen=True, eq=False)
class Tail:
    """A convex, piecewise-linear function that is nowhere below `Φ(−z)`, for Boole's inequality.

    At the clearance `far − deficits[j]` it is `Φ(−far) + budget · costs[j]`. Here `budget` is
    what is left of `risk` when every constraint has been allocated `Φ(−far)`.
    """

    risk: float
    far: float
    deficits: Floats
    costs: Floats

    @classmethod
    def of(cls, beta: float, constraints: int) -> "Tail":
        """The bound for so many noisy constraints, which share the risk `1 − beta`."""
        risk = (1 - beta) * (1 - RISK_RESERVE)
        if not constraints:
            return cls(risk, 0.0, np.zeros(0), np.zeros(0))
        floor, budget = risk * FAR_RISK / constraints, risk * (1 - FAR_RISK)
        shares = list(SHARES)
        while shares[-1] * budget > THINNING**2 * floor:
            shares.append(shares[-1] / THINNING)
        chances = floor + budget * np.array(shares)
        # Φ(−z) is concave below 0, where chords would pass under it. Its tangent at 0 does not.
        clearances = np.where(chances <= 0.5, -ndtri(chances), (0.5 - chances) * np.sqrt(2 * np.pi))
        far = float(-ndtri(floor))
        return cls(risk, far, far - clearances, np.array(shares))


def boole(clearances: Floats) -> float:
    """The sum of the chances of failure."""
    return float(ndtr(-clearances).sum())


def best_clearances(worths: Floats) -> tuple[Floats, Floats]:
    """The `z` with the least `worth · z + Φ(−z)`, where `φ(z) = worth`, and about that `Φ(−z)`."""
    least, most = np.exp(-np.square(SOUGHT_CLEARANCES[::-1]) / 2)
    heights = (worths * np.sqrt(2 * np.pi)).clip(least, most)
    z = np.sqrt(-2 * np.log(heights))
    return z, heights * np.sqrt(2 / np.pi) / (z + np.sqrt(z * z + np.pi))


def next_costs(costs: Floats, chances: Floats, risk: float) -> Floats:
    """Costs of risk at which each column of `chances` will add up to about `risk`."""
    return np.asarray(costs * (chances.sum(axis=0) / risk).clip(1 / MOST_CHANGE, MOST_CHANGE))


@dataclass(frozen=True, eq=False)
class Neighbours:
    """Row i of `places` is i and then some earlier constraints, with i again where they run out.

    `correlations[i]` is the correlation matrix of their errors.
    """

    places: Ints
    correlations: Floats


class FirstFailure:
    """The bound `Σ P(i fails, while j and k hold)`, for two earlier neighbours j and k of each i.

    It holds because a run that fails has a first failure. The neighbours are those that do the
    most good at the given clearances, but the bound holds at any others too.
    """

    def __init__(self, neighbours: Neighbours, clearances: Floats, far: float) -> None:
        self._neighbours = neighbours
        near = np.flatnonzero(clearances < far)
        others = neighbours.places[near, 1:]
        useful = (others < near[:, None]) & (clearances[others] < far)
        row, slot = np.nonzero(useful)
        overlaps = np.full(others.shape, -1.0)
        overlaps[useful] = self._both(clearances, near[row], 1 + slot)
        ranked = np.argsort(-overlaps, axis=1, kind="stable")
        self._pairs = near[useful.any(axis=1)], 1 + ranked[useful.any(axis=1), 0]

        worth = ndtr(-clearances[near]) > WORTH_TWO * boole(clearances)
        runners_up = np.take_along_axis(useful, ranked, axis=1)[:, 1:4] & worth[:, None]
        row, rank = np.nonzero(runners_up)
        gains = np.full(runners_up.shape, -1.0)
        gains[runners_up] = self._only_second(
            clearances, near[row], 1 + ranked[row, 0], 1 + ranked[row, 1 + rank]
        )
        row = np.flatnonzero(runners_up.any(axis=1))
        second = ranked[row, 1 + gains[row].argmax(axis=1)]
        self._triples = near[row], 1 + ranked[row, 0], 1 + second

    def __call__(self, clearances: Floats) -> float:
        """An upper bound on the chance that any constraint fails."""
        spared = self._both(clearances, *self._pairs).sum()
        spared += self._only_second(clearances, *self._triples).sum()
        return boole(clearances) - float(spared)

    def _both(self, z: Floats, i: Ints, j: Ints) -> Floats:
        """`P(i and its neighbour in slot j both fail)`."""
        places, correlations = self._neighbours.places, self._neighbours.correlations
        return fail_together(z[i], z[places[i, j]], correlations[i, 0, j])

    def _only_second(self, z: Floats, i: Ints, j: Ints, k: Ints) -> Floats:
        """`P(i fails, its neighbour in slot j holds, and that in slot k fails)`. It errs low.

        This is an integral over i's error. The integrand is log-concave, so between two nodes its
        mean is at least the geometric mean of its ends.
        """
        places, correlations = self._neighbours.places, self._neighbours.correlations
        with_j, with_k = correlations[i, 0, j, None], correlations[i, 0, k, None]
        between = correlations[i, j, k, None]
        apart = np.maximum(with_j**2, with_k**2) < 1 - 1e-4
        left_j, left_k = (np.sqrt(np.where(apart, 1 - rho**2, 1)) for rho in (with_j, with_k))
        error = z[i, None] + NODES
        heights = np.exp(-(error**2) / 2) / np.sqrt(2 * np.pi) * apart
        heights *= fail_together(
            (with_j * error - z[places[i, j], None]) / left_j,
            (z[places[i, k], None] - with_k * error) / left_k,
            (with_j * with_k - between) / (left_j * left_k),
        )
        return np.asarray(np.sqrt(heights[:, 1:] * heights[:, :-1]) @ np.diff(NODES))


def fail_together(h: Floats, k: Floats, correlations: Floats) -> Floats:
    """`P(X > h and Y > k)` for standard normals, by Owen's formula. It errs low.

    The formula divides by `h`, `k` and `1 − ρ²`. Each is moved off 0 to the side that loses.
    """
    h, k = (np.where(np.abs(z) < 1e-9, 1e-9, z) for z in (h, k))
    rho = np.clip(correlations - 1e-8, -1 + 1e-8, 1 - 1e-8)
    across = np.sqrt((1 - rho) * (1 + rho))
    wedges = owens_t(h, (k - rho * h) / (h * across)) + owens_t(k, (h - rho * k) / (k * across))
    terms = ndtr(-h) + ndtr(-k)
    both = (terms - (h * k < 0)) / 2 - wedges - 1e-14 * terms
    # The least that it can be, which it is at ρ = −1.
    least = np.maximum(ndtr(-h) - ndtr(k), 0)
    return np.asarray(np.where(correlations > -1 + 2e-8, np.maximum(both, least), least))


def pattern(clearances: Floats, neighbours: Neighbours, tail: Tail) -> Floats:
    """`clearances`, all moved by one amount, so that the chance of failure is just in bounds."""
    bound = FirstFailure(neighbours, np.minimum(clearances, tail.far), tail.far)

    def moved(shift: float) -> Floats:
        return np.minimum(clearances + shift, tail.far)

    def room(shift: float) -> float:
        """At least 0 where the bound is within the risk, and nearly linear in `shift`."""
        return float(ndtri(tail.risk) - ndtri(min(bound(moved(shift)), 1 - 1e-16)))

    # At `high` every constraint is far, and at `low` the nearest alone takes too much.
    low, high = -ndtri(tail.risk) - 1e-6 - clearances.min(), tail.far - clearances.min()
    shift, slope = float(np.clip(0.0, low, high)), 1.0
    found = room(shift)
    for _ in range(40):
        low, high = (low, shift) if found >= 0 else (shift, high)
        if 0 <= found < 1e-6 or high - low < 1e-6:
            break
        guess = shift - (found - 5e-7) / slope
        guess = guess if low < guess < high else (low + high) / 2
        following = room(guess)
        shift, found, slope = guess, following, max((following - found) / (guess - shift), 0.1)
    return moved(high)
