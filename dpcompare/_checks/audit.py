"""Checking an estimated set by simulation, and cutting it back where its controller falls short.

An estimate ranks states better than it places the edge of the set. So the set is read as the states
whose score reaches a level, and simulation may raise that level. It never lowers it: the runs from
one state are too few to show that the state reaches β.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._arrays import Bools, Floats
from .._simulation.trials import CLEARLY, PROBABLY, Tally, Trials

# Every state gets this many runs, and more for as long as its rate of success is under β.
FIRST_RUNS = 4
# This share of the set, with the lowest scores, gets full trials: at least this many runs, and
# enough for this many failures at the rate 1 − β.
EDGE, FULL_RUNS, FULL_FAILURES = 0.02, 256, 4
# They are cut short if they would take this many times the work that is allowed.
HOPELESS = 20
# To keep a refuted state is this many times worse than to lose a good one, and at most this share
# of the set may be refuted.
PENALTY, MOST_REFUTED = 2.0, 0.01
# This many states from outside the set are tried. Fewer good ones than this may be at its edge.
OUTSIDE, FEWEST_MISSED = 100, 3
# No score reaches this level.
WITHDRAWN = 1e300


@dataclass(frozen=True)
class Audit:
    """`level` is None where the estimate stands as it is.

    `refuted` is a share of the set that is left, `shift` its change in size, and `missed` the share
    of the controller's good states that lie outside it.
    """

    level: float | None
    states: int
    runs: int
    refuted: float
    missed: float
    shift: float

    @property
    def loss(self) -> float:
        """The share of the set that is cut off or refuted, with the penalty for the second."""
        return (1 + PENALTY) * self.refuted - self.shift


class Auditor:
    """Checks the `claimed` ones of evenly spread `states`, which no proof decides.

    `proved` counts the further states of the same sample that a proof puts in the set. The full
    trials take about `work` nanoseconds.
    """

    def __init__(
        self,
        trials_from: Callable[[Floats], Trials],
        states: Floats,
        claimed: Bools,
        proved: int,
        work: float,
    ) -> None:
        self._proved, self._count, self._outside = proved, int(claimed.sum()), (~claimed).sum()
        self._trials = trials_from(np.vstack([states[claimed], states[~claimed][:OUTSIDE]]))
        self._width = max(EDGE * (proved + self._count), FIRST_RUNS)
        beta = self._trials.tally.beta
        wanted = max(FULL_RUNS, FULL_FAILURES / (1 - beta)) if beta < 1 else np.inf
        affordable = max(work / self._width / self._trials.run_work, FIRST_RUNS**2)
        # Runs that are far too few for the risk show only gross faults, as a few runs do.
        self._full = int(min(affordable, wanted if wanted < HOPELESS * affordable else FULL_RUNS))

    def audit(self, scores: Floats) -> Audit:
        """The best level for these scores of the claimed states. Earlier runs are used again."""
        proved, count, order = self._proved, self._count, np.argsort(-scores, kind="stable")
        scores, is_full = scores[order], np.arange(len(self._trials.tally.runs)) >= count

        def is_done(tally: Tally) -> Bools:
            return np.where(is_full, tally.exceeds(10 * CLEARLY), tally.keeps_up)

        # The full trials move inward, until half of them lie inside the cut.
        cut, edge = count, np.inf
        while edge > max(cut - self._width / 2, 0):
            edge = max(cut - self._width, 0)
            is_full[order[int(edge) : cut]] = True
            tally = self._trials.run(FIRST_RUNS, self._full, is_done)
            short = tally.falls_short()[order]
            cut = _best_cut(short, scores, proved)

        good = tally.exceeds(PROBABLY)[count:]
        missed = self._outside * good.mean() if good.sum() >= FEWEST_MISSED else 0.0
        level = float(np.clip(scores[cut - 1], -WITHDRAWN, WITHDRAWN / 2)) if cut else WITHDRAWN
        return Audit(
            level=None if cut == count else level,
            states=len(tally.runs),
            runs=int(tally.runs.sum()),
            refuted=float(short[:cut].sum() / max(proved + cut, 1)),
            missed=float(missed / max(proved + cut + missed, 1)),
            shift=(cut - count) / max(proved + count, 1),
        )


def _best_cut(short: Bools, scores: Floats, proved: int) -> int:
    """How many of the ranked states to keep."""
    kept, refuted = np.arange(len(short) + 1), np.concatenate([[0], np.cumsum(short)])
    gains = (kept - (1 + PENALTY) * refuted).astype(np.float64)
    gains[refuted > MOST_REFUTED * (proved + kept)] = -np.inf
    gains[1:-1][scores[1:] == scores[:-1]] = -np.inf  # No level parts these.
    return int(gains.argmax())
