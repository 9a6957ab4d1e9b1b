"""Checking an estimate by simulation, and moving its edge to where its controller reaches β.

An estimate ranks states better than it places the edge of the set. So the set is read as the
states whose score reaches a level, and simulation from states on both sides of the edge sets that
level. Then states drawn afresh from the whole set show how much of it is refuted, and states from
outside it show how much it misses.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._arrays import Bools, Floats, Ints
from .result import Entry
from .trials import CLEARLY, PROBABLY, Tally, Trials, full_runs

# States on each side of the edge, at these shares of the set's size from it in the ranking.
# There are from the fewest to the most of them, as the budget allows.
OFFSETS, OFFSET_COUNTS = (0.001, 0.3), (20, 120)
ROUNDS = 3
# To keep a refuted state is this many times worse than to leave out a good one.
PENALTY = 2.0
# The level moves only to gain this share of the set. A move past the next is checked by a round.
WORTH_MOVING, LARGE_MOVE = 0.003, 0.015
# A state outside is taken in if its controller beats β at this level of significance.
GOOD = 0.25
# This many times as many are drawn from the whole set. The first runs from each state.
AUDITED, FIRST_RUNS = 25, 4
# Of the states that a rehearsal would take out, this many are tried. It is used if it pays.
DROPPED = 24
# If more than the first share of them is refuted, the level rises until the second is.
TOO_MANY, ACCEPTED = 0.015, 0.008
# Fewer good states than this, in a sample from outside the set, may be those of its edge.
FEWEST_MISSED = 3
# The budget is planned for this many full trials.
FULL_TRIALS = 60
# No score reaches this level.
WITHDRAWN = 1e300


@dataclass(frozen=True)
class Calibration:
    """`level` is None where the estimate stands as it is. `check` is for the report."""

    level: float | None
    check: Entry
    is_rehearsed: bool = False


def calibrate(
    trials: Trials,
    states: Floats,
    scores: Floats,
    claimed: Bools,
    proved: int,
    runs: float,
    rehearse: Callable[[Floats, Floats], Floats] | None,
) -> Calibration:
    """How to read an estimate that has `claimed` some of the states that no proof decides.

    `rehearse` lowers the scores by a run without noise. That ranks states better under fine noise,
    and worse under noise that is wide or is never near its centre. So it is used only if enough of
    the states that it takes out fall short in simulation.
    """
    from scipy.special import ndtri

    if rehearse is not None and claimed.any() and trials.problem.beta < 1:
        level, lowered = float(ndtri(trials.problem.beta)), scores.copy()
        near = np.argsort(-scores, kind="stable")[: int((1 + 2 * OFFSETS[1]) * claimed.sum())]
        lowered[:], lowered[near] = -np.inf, rehearse(states[near], scores[near])
        dropped = np.flatnonzero(claimed & (lowered < level))
        if len(dropped) > WORTH_MOVING * (proved + claimed.sum()):
            full = full_runs(trials.problem.beta, runs / FULL_TRIALS)
            tally = trials.run(states[dropped[:DROPPED]], full, full, lambda tally: tally.keeps_up)
            if tally.falls_short().mean() * (1 + PENALTY) >= 1:
                kept = int((lowered >= level).sum())
                found = Calibrator(trials, states, lowered, proved, runs).calibrate(kept)
                level = level if found.level is None else found.level
                return Calibration(level, found.check, is_rehearsed=True)
    return Calibrator(trials, states, scores, proved, runs).calibrate(int(claimed.sum()))


class Calibrator:
    """The open states are those that no proof decides, and `proved` counts the others inside."""

    def __init__(
        self, trials: Trials, states: Floats, scores: Floats, proved: int, runs: float
    ) -> None:
        """`runs` is about how many can be afforded in all."""
        order = np.argsort(-scores, kind="stable")
        self._trials, self._proved = trials, proved
        self._states, self._scores = states[order], scores[order]
        self._full = full_runs(trials.problem.beta, runs / FULL_TRIALS)
        self._count = int(np.clip(runs / self._full / 4, *OFFSET_COUNTS))
        # By rank: 1 where the controller beat β, −1 where it fell short, and 0 in between.
        self._outcomes: dict[int, int] = {}
        self._runs = self._tried = 0

    def calibrate(self, claimed: int) -> Calibration:
        """The level, where the estimate itself takes in the `claimed` best of the open states."""
        cut = self._place(claimed)
        for attempt in range(ROUNDS):
            ranks, refuted = self._audit(cut)
            share = self._refuted_share(cut, ranks, refuted)
            if share <= TOO_MANY:
                break
            cut = self._raised(ranks, refuted) if attempt < ROUNDS - 1 else 0
        else:
            share = 0.0
        size = max(self._proved + max(claimed, cut), 1)
        missed = self._missed(cut)
        missed /= max(self._proved + cut + missed, 1)
        check = {"states": self._tried, "runs": self._runs, "refuted": share, "missed": missed}
        return Calibration(self._level(cut, claimed), check | {"shift": (cut - claimed) / size})

    def _place(self, claimed: int) -> int:
        """How many of the open states to take in."""
        cut = claimed
        for _ in range(ROUNDS):
            size = self._proved + cut or len(self._states) / 10
            offsets = np.floor(size * np.geomspace(*OFFSETS, self._count)).astype(np.int64)
            ranks = np.concatenate([cut - 1 - offsets, cut + offsets]).tolist()
            self._try(sorted({r for r in ranks if 0 <= r < len(self._states)} - {*self._outcomes}))
            earlier, cut = cut, self._best_cut(claimed)
            if abs(cut - earlier) <= LARGE_MOVE * size:
                break
        return cut

    def _try(self, ranks: list[int]) -> None:
        tally = self._run(ranks, lambda tally: tally.exceeds(10 * CLEARLY))
        outcomes = tally.exceeds(GOOD).astype(np.int64) - tally.falls_short()
        self._outcomes |= dict(zip(ranks, outcomes.tolist(), strict=True))

    def _run(self, ranks: list[int] | Ints, done: Callable[[Tally], Bools]) -> Tally:
        tally = self._trials.run(self._states[ranks], FIRST_RUNS, self._full, done)
        self._runs, self._tried = self._runs + int(tally.runs.sum()), self._tried + len(ranks)
        return tally

    def _spread_outcomes(self) -> Ints:
        """For each rank, the outcome of the nearest that was tried; 0 beyond all of those."""
        spread = np.zeros(len(self._states), np.int64)
        if self._outcomes:
            ranks, outcomes = np.array(sorted(self._outcomes.items())).T
            between = np.arange(ranks[0], ranks[-1] + 1)
            spread[between] = outcomes[np.searchsorted((ranks[:-1] + ranks[1:]) / 2, between)]
        return spread

    def _best_cut(self, claimed: int) -> int:
        """A state inside counts as good unless it fell short; one outside, only if it beat β."""
        outcomes = self._spread_outcomes()
        is_kept = np.arange(len(outcomes)) < claimed
        gains = np.where(outcomes < 0, -PENALTY, (outcomes > 0) | is_kept)
        totals = np.concatenate([[0.0], np.cumsum(gains)])
        totals[claimed] += WORTH_MOVING * (self._proved + claimed)
        totals[1:-1][self._scores[1:] == self._scores[:-1]] = -np.inf  # No level parts these.
        return int(totals.argmax())

    def _audit(self, cut: int) -> tuple[Ints, Ints]:
        """Ranks drawn from the first `cut`, and those of them from which β is refuted."""
        count = min(cut, round(AUDITED * self._count * cut / max(self._proved + cut, 1)))
        ranks = np.sort(self._trials.rng.choice(cut, count, replace=False))
        return ranks, ranks[self._run(ranks, lambda tally: tally.keeps_up).falls_short()]

    def _missed(self, cut: int) -> float:
        """About how many of the states past the cut the controller beats β from.

        Where the estimate ranks good states below bad ones, no level takes them in.
        """
        left = len(self._states) - cut
        ranks = cut + self._trials.rng.choice(left, min(left, 2 * self._count), replace=False)
        tally = self._run(ranks, lambda tally: tally.exceeds(10 * CLEARLY))
        found = int(tally.exceeds(PROBABLY).sum())
        return left * found / len(ranks) if found >= FEWEST_MISSED else 0.0

    def _refuted_share(self, cut: int, ranks: Ints, refuted: Ints) -> float:
        """The audit sees gross failures anywhere, and the full trials slight ones at the edge."""
        audited = cut * len(refuted) / max(len(ranks), 1)
        at_the_edge = (self._spread_outcomes()[:cut] < 0).sum()
        return float(max(audited, at_the_edge) / max(self._proved + cut, 1))

    def _raised(self, ranks: Ints, refuted: Ints) -> int:
        """The largest cut that leaves few enough of the refuted states inside."""
        at_the_edge = np.flatnonzero(self._spread_outcomes() < 0)
        cuts = ranks[np.r_[True, self._scores[1:] < self._scores[:-1]][ranks]]
        shares = np.searchsorted(refuted, cuts) / np.maximum(np.searchsorted(ranks, cuts), 1)
        counts = np.maximum(shares * cuts, np.searchsorted(at_the_edge, cuts))
        return int(cuts[counts <= ACCEPTED * (self._proved + cuts)].max(initial=0))

    def _level(self, cut: int, claimed: int) -> float | None:
        if cut == claimed:
            return None
        return float(np.clip(self._scores[cut - 1], -WITHDRAWN, WITHDRAWN)) if cut else WITHDRAWN
