"""The simulations with which an automatic run checks its own set. They change no solution."""

from functools import partial

import numpy as np

from .._arrays import Floats
from .._checks.audit import FIRST_RUNS, Audit, Auditor
from .._checks.probes import pulled_in
from .._methods.claim import ConvexClaim
from .._simulation.counting import USUAL_STEPS, step_work
from .._simulation.trials import CLEARLY, Trials
from .combined_set import CombinedSet
from .result import Entry
from .settings import Settings
from .survey import Sample

# Rough nanoseconds at an effort of 1: for the first runs from all over the set, and as many again
# for the full trials at its edge.
CHECK_WORK = 1.5e9
# An estimate is checked from this many of its states, as the work allows. They are sought among at
# most this many.
AUDITED, MOST_DRAWN = (300, 2000), 40_000
# The loss of the set at which a second ranking is tried.
NOTICEABLE = 0.005
# The starts on the edge of a proved set, and the runs from each.
EDGE_STARTS, EDGE_RUNS = 12, 400


def check_estimate(combined: CombinedSet, settings: Settings) -> tuple[Audit, bool]:
    """Simulate the controller from the states that the DP's estimate adds to the proofs.

    Where that costs the set much, the states are ranked again by their runs without noise. The
    second result says whether that ranking did better.
    """
    from scipy.special import ndtri

    from .._methods.dp.nominal_rollout import least_scores

    problem, dp, work = combined.problem, combined.dp, settings.effort * CHECK_WORK
    assert dp is not None
    policy, policy_work = combined.on_trial
    run_work = step_work(problem, policy_work) * (problem.goal.deadline or USUAL_STEPS)
    wanted = int(np.clip(work / (FIRST_RUNS * run_work), *AUDITED))

    def drawn(count: int) -> tuple[Floats, int]:
        sample = Sample.of(problem, dp.box, count)
        return combined.open_among(sample.points if sample else np.empty((0, problem.dimension)))

    states, proved = drawn(wanted)
    share = (proved + combined.estimated(states).sum()) / wanted
    states, proved = drawn(int(min(wanted / (share or 1e-9), dp.affordable(MOST_DRAWN))))
    rng = np.random.default_rng([settings.seed, 0])
    trials_from = partial(
        Trials, problem, policy, rng=rng, policy_work=policy_work, threads=settings.threads
    )
    claimed = combined.estimated(states)
    auditor, scores = Auditor(trials_from, states, claimed, proved, work), dp.score(states[claimed])
    plain = auditor.audit(scores)
    is_plain = not (problem.hidden.names or problem.actuator)
    if plain.loss < NOTICEABLE or problem.beta == 1 or not is_plain:
        return plain, False
    lowered = least_scores(dp, states[claimed], scores)
    # A level under that of β would take in states that the estimate does not claim.
    rolled_out = auditor.audit(np.where(lowered < ndtri(problem.beta), -np.inf, lowered))
    plain = auditor.audit(scores)
    return (rolled_out, True) if rolled_out.loss < plain.loss else (plain, False)


def check_proofs(combined: CombinedSet, seed: int) -> Entry:
    """Simulate the convex proofs' own controllers from the far ends of their sets, if any.

    The uncertain values are held at several points in turn, and the worst counts.
    """
    problem, n, tallies = combined.problem, combined.problem.dimension, []
    directions = np.kron(np.eye(min(n, EDGE_STARTS // 2), n), [[1], [-1]])
    rng = np.random.default_rng([seed, 2])
    for claim in combined.on_side("inside"):
        if not isinstance(claim, ConvexClaim) or claim.region.is_empty:
            continue
        closed = directions[np.isfinite(claim.region.support(directions))]
        ends = np.reshape([claim.region.support_point(each) for each in closed], (-1, n))
        for end in pulled_in(ends) if len(ends) else ():
            if policy := combined.solutions[claim.method].policy_from(end):
                held = map(problem.holding, problem.hidden.held_cases)
                found = [Trials(each, policy, end[None], rng).extend(EDGE_RUNS) for each in held]
                tallies.append(max(found, key=lambda tally: tally.failures[0]))
    if not tallies:
        return {}
    trials = len(tallies) * len(problem.hidden.held_cases)
    short = [tally.falls_short(CLEARLY / trials)[0] for tally in tallies]
    runs = EDGE_RUNS * trials
    return {"check": {"states": len(short), "runs": runs, "refuted": np.mean(short)}}
