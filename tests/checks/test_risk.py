"""Small risks and their causes, against closed forms and quadrature."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import dpcompare as dc
from dpcompare._checks.failures import failures_from
from experiments.risk_problems import BOX, any_of, balance, case, drifting, laplace

NORMAL, UNIT = stats.norm(), dc.Gaussian([0], [[1]])
PLANE = dc.Gaussian([0, 0], np.eye(2))


def checked(problem, start, true, policy=None):
    risk = dc.estimate_risk(problem, policy, start)
    assert risk.interval[0] <= true <= risk.interval[1]
    assert risk.interval[1] < 1.25 * risk.interval[0]
    assert risk.trusted
    return risk


def shares(found):
    return {cause.words: cause.share for cause in found.causes}


@pytest.mark.parametrize("seed", range(7))
def test_the_interval_holds_a_known_risk(seed):
    checked(*case(seed))


def test_a_saturating_pendulum_fails_as_a_fine_grid_says():
    risk = checked(balance(), [0.5, 0], 2.1e-9)
    assert shares(risk) == pytest.approx({"angle above 1": 1})
    angles = risk.likeliest[:, 0]
    end = np.isfinite(angles).sum() - 1
    assert risk.likeliest.shape == (61, 2)
    assert angles[0] == 0.5
    assert angles[:end].max() <= 1 < angles[end]


def test_laplace_noise_fails_at_both_walls_and_at_every_step():
    risk = checked(laplace(), [0], 8.1e-10)
    assert shares(risk) == pytest.approx({"x1 above 1": 0.5, "x1 below -1": 0.5}, abs=0.05)
    assert all(cause.steps[0] <= 5 and cause.steps[2] >= 36 for cause in risk.causes)
    assert str(risk).startswith("Risk 8.")
    assert "e-10 (99% interval 7." in str(risk)


def test_a_rare_shock_is_found_though_nothing_leads_up_to_it():
    noise = dc.noise_through([[1, 20]], dc.Independent([NORMAL, stats.bernoulli(1e-10)]))
    problem = drifting([[0]], noise, 10, safe=BOX([-99], [6.5]))
    checked(problem, [0], 10 * (1e-10 + NORMAL.sf(6.5)))


def test_noise_that_grows_with_the_state_is_tilted():
    problem = drifting([[0]], dc.VaryingGaussian([0], ["x1"]), 1, safe=BOX([-3], [3]))
    checked(problem, [0.5], 2 * NORMAL.sf(6))


def test_a_policy_keeps_its_memory():
    class Undo:
        """It takes back the noise of all but the last two steps."""

        def __call__(self, points, step):
            before = self.before if step else 0 * points
            self.before = points - before
            return -before

    system, wide = dc.LinearSystem([[1]], [[1]]), BOX([-99], [99])
    problem = dc.Problem(system, wide, UNIT, wide, BOX([-99], [8]), 6, 0.9)
    checked(problem, [0], NORMAL.sf(8 / math.sqrt(2)), Undo())


def test_starts_may_be_a_list_of_states():
    starts = np.random.default_rng(0).normal(size=(500, 2))
    problem = drifting(np.eye(2), PLANE, 1, safe=BOX([-99, -9], [99, 99]))
    checked(problem, dc.Samples(starts), NORMAL.cdf(-9 - starts[:, 1]).mean())


def test_a_task_is_broken_by_the_region_that_is_entered():
    regions = {"pit": BOX([-99, 6], [99, 99]), "home": BOX([-3, -99], [99, 5.9])}
    problem = drifting(np.zeros((2, 2)), PLANE, 20, task="!pit U home", regions=regions)
    risk = checked(problem, [-4, 0], NORMAL.sf(6) / NORMAL.cdf(3))
    assert shares(risk) == pytest.approx({"the task is broken in pit": 1})


def test_a_run_can_pass_a_target_by():
    noise, gate = dc.Gaussian([1, 0], np.diag([1e-4, 1])), BOX([3.5, -12], [4.5, 12])
    problem = drifting(np.eye(2), noise, 8, target=gate, objective="first_hit")
    risk = checked(problem, [0, 0], 2 * NORMAL.sf(6))
    assert shares(risk) == pytest.approx({"the target is not reached in time": 1})


def test_the_likeliest_run_goes_straight_to_the_nearest_face():
    problem = drifting(np.eye(2), PLANE, 4, target=dc.Polytope([[-1, 2]], [12 * math.sqrt(5)]))
    risk = checked(problem, [0, 0], NORMAL.sf(6))
    assert risk.causes[0].words == "missing the target: x1 - 2 x2 below -26.8328"
    straight = np.outer(np.arange(5), [-3, 6]) / math.sqrt(5)
    assert risk.likeliest == pytest.approx(straight, abs=0.6)


def test_a_large_risk_takes_plain_runs_and_repeats():
    problem = drifting([[0]], UNIT, 5, safe=BOX([-2], [2]))
    risk = checked(problem, [0], any_of([2 * NORMAL.sf(2)], 5))
    assert (risk.interval[1] - risk.interval[0]) / 2 == pytest.approx(2.576 * 0.0015, rel=0.1)
    assert dc.estimate_risk(problem, None, [0]).estimate == risk.estimate
    assert dc.estimate_risk(problem, None, [0], seed=1).estimate != risk.estimate


@pytest.mark.parametrize(("start", "risk"), [(0.1, 0), (0.5, 1)])
def test_with_no_noise_the_risk_is_exact(start, risk):
    problem = drifting([[2]], dc.Gaussian([0], [[0]]), 2, safe=BOX([-1], [1]))
    assert dc.estimate_risk(problem, None, [start]).interval == (risk, risk)


@pytest.mark.parametrize(("start", "risk"), [(0, 0), (3, 1)])
def test_a_start_that_has_won_or_lost_is_exact(start, risk):
    problem = drifting(
        [[1]], UNIT, 2, safe=BOX([-2], [2]), target=BOX([-1], [1]), objective="first_hit"
    )
    assert dc.estimate_risk(problem, None, [start]).interval == (risk, risk)


def test_doubts_are_named():
    def doubt(noise, wall, **settings):
        problem = drifting([[0]], noise, 5, safe=BOX([-wall], [wall]))
        risk = dc.estimate_risk(problem, None, [0], **settings)
        assert not risk.trusted
        return risk

    nothing = doubt(dc.Independent([stats.uniform(-1, 2)]), 1.1)
    assert nothing.estimate == 0 < nothing.interval[1]
    assert nothing.likeliest is None
    assert "No tilted run failed" in nothing.note
    log = dc.Samples(np.append(np.linspace(-1, 1, 9999), 3))
    assert "known only by 10,000 draws" in doubt(log, 3.1).note
    hurried = doubt(UNIT, 7, work=5000)
    assert hurried.runs == 1000
    assert "work" in hurried.note
    hurried = doubt(UNIT, 7, work=35_000)
    assert hurried.runs < 9000
    assert "ran out of work" in hurried.note


def test_what_cannot_be_estimated_is_refused():
    problem = drifting([[0]], UNIT, 5)
    for changed, start, words in [
        (replace(problem, horizon=math.inf), [0], "finite horizon"),
        (problem, [[0], [1]], "Samples"),
        (problem, PLANE, "start has 2 axes"),
        (problem, dc.VaryingGaussian([0], [1]), "VaryingGaussian"),
    ]:
        with pytest.raises(dc.ProblemError, match=words):
            dc.estimate_risk(changed, None, start)


def test_the_failures_of_many_starts_are_shared_out_by_cause_and_step():
    still = dc.Gaussian([1, 0], np.zeros((2, 2)))
    safe = [BOX([0, -1], [10 - step / 10, 1]) for step in range(12)]
    rock = dc.Inequalities("(x1 - 5)^2 + (x2 - 0.5)^2 <= 0.1", 2)
    problem = drifting(np.eye(2), still, 12, safe=safe, avoid=[rock], state_names=["far", "side"])
    found = failures_from(problem, None, np.array([[0, 0.5], [0, 0], [1, 0], [1, 0]]))
    assert shares(found) == pytest.approx(
        {"far above its limit": 0.75, "obstacle 1": 0.25}, abs=0.02
    )
    assert [cause.steps for cause in found.causes] == [(9, 9, 10), (5, 5, 5)]
