"""The probability that a controller fails, however small, by importance sampling."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._arrays import Floats, as_count, as_number
from .._errors import NotApplicableError
from .._messages import risk_text
from .._model.controller import Policy
from .._model.noise import quantile
from .._model.problem import Problem, require_problem
from .._simulation.simulate import CONFIDENCE, Simulation
from .failures import Cause, FailingRuns
from .risk_runs import Runner, Runs
from .risk_search import SMALLEST, search
from .risk_tilts import Mixture, effective
from .risk_ways import Way, ways_of

# The most steps that are simulated, over all runs.
WORK = 2e8
# The first runs are plain. If this share of them fails, so are the rest: enough to see this many
# failures, and at least this many runs.
PILOT, LARGE, FAILURES, PLAIN_RUNS = 2000, 0.02, 1000, 10_000
# They also bring the standard error down to this.
PLAIN_ERROR = 0.0015
# However little work is allowed, a sample has this many runs.
FEWEST_RUNS = 100
# Runs with more draws than this are not tilted.
MOST_DRAWS = 10_000
# The search may take this share of the work.
SEARCH_SHARE = 0.7
# Each draw is tried about this many times as a single shock, which no search may lead up to.
SHOCKS = 40
# The first weighted sample has this many runs. Later ones grow until the interval is within this
# share of the estimate, or there have been this many.
FIRST_SAMPLE, PRECISION, SAMPLES = 4000, 0.08, 7
# Weights are skewed, so their variance tends to look too small. The interval is this much wider.
CAUTION = 1.15
# An interval is trusted with this many effective failures, if no run holds this share of them.
TRUSTED_FAILURES, HEAVIEST = 200, 0.03


@dataclass(frozen=True, eq=False)
class Risk:
    """An `estimate` of the probability of failure, with a 99% `interval`, from `runs` runs.

    If the interval is not to be `trusted`, `note` says why. It is an estimate, and never a proof.
    """

    estimate: float
    interval: tuple[float, float]
    runs: int
    trusted: bool
    note: str
    causes: list[Cause] = field(repr=False)
    """Internal. The ways of failing, largest first."""
    likeliest: Floats | None = field(repr=False)
    """Internal. The likeliest failing run that was found, with NaN after its end."""

    def __str__(self) -> str:
        low, high = map(risk_text, self.interval)
        text = (
            f"Risk {risk_text(self.estimate)} (99% interval {low} to {high}, {self.runs:,} runs)."
        )
        return f"{text} {'' if self.trusted else 'Not to be trusted. '}{self.note}".strip()


def estimate_risk(
    problem: Problem,
    policy: Policy | None,
    start: Any,
    seed: int = 0,
    *,
    uncertain: Mapping[str, float] | None = None,
    work: float = WORK,
) -> Risk:
    """The probability that `policy(points, step)` fails from `start`, however small it is.

    `start` is a state, or a `Gaussian` or `Samples` of starts. `policy=None` is the problem's own
    `controller`, or no input. A policy gets a row for every run at every step from 0, so it may
    keep memory. The result has `.estimate`, a 99% `.interval` and `.runs`. If the interval is not
    to be `.trusted`, `.note` says why. The same seed gives the same result.

    A problem with uncertain values needs `uncertain`, which holds them at some numbers. `work` is
    internal: about the most steps to simulate, over all runs.
    """
    require_problem(problem)
    if problem.hidden.uncertain and uncertain is None:
        raise NotApplicableError(
            "a risk is estimated for given uncertain values: hold them with uncertain={name: value}"
        )
    problem = problem if uncertain is None else problem.holding(uncertain)
    runner = Runner(problem, policy, start)
    rng, ways = np.random.default_rng(as_count(seed, "seed", least=0)), ways_of(problem)
    steps, draws = runner.layout.steps, runner.layout.size
    most = max(int(as_number(work, "work") / steps), FEWEST_RUNS)
    first = min(PILOT, most, max(5 * runner.batch, FEWEST_RUNS))
    pilot = runner(rng.standard_normal((first, draws), np.float32))
    sample, share = FailingRuns(runner, ways), pilot.failed.mean()
    sample.add(pilot)
    doubts: list[str] = []
    notes: list[str] = []
    is_over_at_once = not runner.layout.start and not pilot.ends.any()
    if is_over_at_once or not (draws or np.ptp(np.nan_to_num(pilot.paths), axis=1).any()):
        interval = float(share), float(share)
    elif share >= LARGE or not 0 < draws <= MOST_DRAWS or most < PILOT + FIRST_SAMPLE:
        wanted = max(FAILURES / max(share, 1 / first), share * (1 - share) / PLAIN_ERROR**2)
        sample.extend(rng, int(min(max(wanted, PLAIN_RUNS), most)) - first)
        interval = _exact_interval(sample)
        if not len(sample.weights):
            why = "they have too many draws" if draws > MOST_DRAWS else "the work allowed is small"
            doubts = [f"None of the plain runs failed, and they were not tilted, as {why}."]
    else:
        sample, interval, doubts = _weighted(runner, ways, pilot, sample, rng, most)
    estimate = sample.estimate
    if logged := problem.noise.resampled:
        unseen = -math.expm1(steps * math.log1p(-1 / (logged + 1)))
        (doubts if unseen > estimate else notes).append(
            f"The noise is known only by {logged:,} draws, and this is the risk if there are no "
            f"others. A run meets a draw larger than all of them with probability "
            f"{risk_text(unseen)}."
        )
    failures, note = sample.failures(), " ".join(doubts + notes)
    return Risk(
        estimate, interval, runner.runs, not doubts, note, failures.causes, failures.likeliest
    )


def _weighted(
    runner: Runner,
    ways: Sequence[Way],
    pilot: Runs,
    plain: FailingRuns,
    rng: np.random.Generator,
    most: int,
) -> tuple[FailingRuns, tuple[float, float], list[str]]:
    """A sample of tilted runs, its interval, and the doubts about it.

    Each sample only tunes the tilts for the next, so the last is independent of its own tilts.
    """
    leads = search(runner, ways, pilot, rng, SEARCH_SHARE * most)
    hurry = ["The search ran out of work."] * leads.ran_out
    shocks = FailingRuns(runner, ways, Mixture(runner.layout, []))
    shocks.extend(rng, min(max(SHOCKS * runner.layout.size, PILOT), PLAIN_RUNS, most // 10))
    tilts, count, earlier = leads.tilts + shocks.tilts() + plain.tilts(), FIRST_SAMPLE, 0.0
    # These tilts stay, with less weight, in case a sample misses one of their ways.
    reserve = [replace(tilt, mass=tilt.mass / 10) for tilt in tilts]
    for index in range(SAMPLES):
        sample = FailingRuns(runner, ways, Mixture(runner.layout, tilts))
        sample.extend(rng, max(min(count, most - runner.runs), FEWEST_RUNS))
        if not sample.weights.any():
            return plain, _exact_interval(plain), [*hurry, _nothing_found(leads.left)]
        estimate, width = sample.estimate, _width(sample)
        count = int(count * np.clip(1.3 * (width / PRECISION) ** 2, 1.5, 2.5))
        is_last = index == SAMPLES - 1 or runner.runs + sample.count > most
        if is_last or (index and width <= PRECISION and earlier <= estimate * math.exp(width)):
            break
        tilts, earlier = sample.tilts() + reserve, estimate * math.exp(-width)
    high = estimate * math.exp(width) + leads.left
    doubts = []
    if (failures := effective(sample.weights)) < TRUSTED_FAILURES:
        doubts.append(f"The estimate rests on only {failures:.0f} effective failing runs.")
    elif (heaviest := sample.weights.max() / sample.weights.sum()) > HEAVIEST:
        doubts.append(f"A way of failing was found late: one run holds {heaviest:.0%} of the risk.")
    if earlier > high:
        doubts.append(f"An earlier sample put the risk above {risk_text(earlier)}.")
    if leads.left > PRECISION * estimate:
        doubts.append(
            "Some ways of failing were not followed to their end. "
            f"They may hold a risk of up to {risk_text(min(leads.left, 1))}."
        )
    high = max(min(high, _exact_interval(plain)[1]), estimate * math.exp(min(width, 1)))
    return sample, (estimate * math.exp(-width), min(high, 1.0)), doubts and hurry + doubts


def _width(sample: FailingRuns) -> float:
    """Half the width of the interval for the logarithm of the risk."""
    error = math.sqrt(max(1 / effective(sample.weights) - 1 / sample.count, 0.0))
    return CAUTION * quantile((1 - CONFIDENCE) / 2) * error


def _exact_interval(plain: FailingRuns) -> tuple[float, float]:
    return Simulation(len(plain.weights), plain.count, np.zeros(0)).interval


def _nothing_found(left: float) -> str:
    reach = risk_text(min(max(left, SMALLEST), 1))
    return (
        "No tilted run failed, so the interval is that of the plain runs. "
        f"The search suggests that the risk is below {reach}."
    )
