"""Simulation cuts a set back to a known edge, and earns a "yes" only where it is true."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy.special import ndtri

import dpcompare as dc
from dpcompare._checks.audit import WITHDRAWN, Auditor
from dpcompare._checks.certify import certify
from dpcompare._simulation.trials import Trials

EDGE = 1.5 - 0.1 * ndtri(0.8)
STATES = np.linspace(-2, 2, 4001)[:, None]
DISTANCE = np.abs(STATES[:, 0])


def push_in(points, step):
    """The best controller of `line`."""
    return np.clip(-points, -0.5, 0.5)


def audited(problem, scores, claimed, seed=0):
    trials_from = partial(Trials, problem, push_in, rng=np.random.default_rng(seed))
    return Auditor(trials_from, STATES, claimed, 0, 1e9).audit(scores[claimed])


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("bias", [0.05, 0.15, 0.5])
def test_a_set_that_is_too_large_is_cut_back_to_its_edge(line, bias, seed):
    found = audited(line, -DISTANCE, EDGE + bias >= DISTANCE, seed)
    # The runs from a state tell 0.8 from 0.74, which is 0.02 further out.
    assert EDGE <= -found.level <= EDGE + 0.03
    assert found.shift == pytest.approx((-found.level - EDGE - bias) / (EDGE + bias), abs=0.002)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("bias", [0, 0.15])
def test_a_set_that_is_right_or_too_small_stays(line, bias, seed):
    found = audited(line, -DISTANCE, EDGE - bias >= DISTANCE, seed)
    assert -0.002 <= found.shift <= 0
    assert found.refuted <= 0.002


def test_good_states_outside_the_set_are_counted(line):
    order = np.random.default_rng(0).permutation(len(STATES))
    states, distance = STATES[order], DISTANCE[order]
    claimed = (distance >= EDGE / 2) & (distance <= EDGE)
    trials_from = partial(Trials, line, push_in, rng=np.random.default_rng(0))
    found = Auditor(trials_from, states, claimed, 0, 1e9).audit(-distance[claimed])
    assert found.missed == pytest.approx(0.5, abs=0.07)


def test_an_estimate_that_is_wrong_all_over_is_withdrawn(line):
    found = audited(line, 0 * DISTANCE, DISTANCE < 9)
    assert (found.level, found.shift) == (WITHDRAWN, -1)


def test_refuted_states_with_high_scores_are_not_left_in(line):
    # A tenth of the states are bad, and no level parts them from the good ones.
    scores = np.random.default_rng(0).random(len(STATES))
    found = audited(line, scores, DISTANCE <= 1.1 * EDGE + 0.05)
    assert found.shift < -0.9


def test_a_state_just_short_of_beta_never_gets_a_yes(line):
    states = np.repeat([[1.5 - 0.1 * ndtri(0.799)], [1.3]], [300, 1], axis=0)
    trials = Trials(line, push_in, states, np.random.default_rng(0))
    assert certify(trials, effort=0.002)[0].tolist() == [False] * 300 + [True]
    assert trials.tally.runs.max() > 250


def test_with_no_deadline_runs_that_stand_still_are_cut_off_soon(line):
    steps = []

    def only_from_the_right(points, step):
        steps.append(step)
        return np.where(points > 0, -0.5, 0.0)

    problem = replace(line, noise=dc.Gaussian([0], [[0]]), objective="first_hit", horizon=np.inf)
    starts = np.array([[-1.8], [1.8]])
    trials = Trials(problem, only_from_the_right, starts, np.random.default_rng(0))
    steps.clear()
    assert trials.extend(100).failures.tolist() == [100, 0]
    assert len(steps) < 500
