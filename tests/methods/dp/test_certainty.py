"""Success with probability 1, and with a risk that is nearly lost in rounding."""

import math

import numpy as np
import pytest
from scipy import stats

import dpcompare as dc

STEPS = 20
GAINS = 1.1 ** np.arange(STEPS)
# Under the most push, this start ends on the wall if every draw is the worst.
EDGE = (2 + 0.1 * GAINS.sum()) / 1.1**STEPS


@pytest.fixture
def unstable(scalar):
    noise, safe = dc.Independent([stats.uniform(-0.2, 0.4)]), dc.Polytope.box([-2], [2])
    fields = {"noise": noise, "safe": safe, "target": None, "horizon": STEPS, "beta": 1}
    return lambda **changes: scalar(a=1.1, push=0.3, **fields | changes)


@pytest.mark.parametrize("beta", [1, 1 - 1e-14])
def test_no_value_that_rounds_to_1_puts_a_state_in_the_set(unstable, beta, tmp_path):
    result = dc.compare(unstable(beta=beta), "dp")
    result.save(tmp_path / "run.npz")
    for dp in (result.dp, dc.load_run(tmp_path / "run.npz").dp):
        assert dp.volume == pytest.approx(2 * EDGE, abs=0.004)
        assert dp.contains([[EDGE - 0.003], [EDGE + 0.003]]).tolist() == [True, False]
        assert 0.9999 < dp.value([1.3]) < 1
    state = np.array([EDGE - 0.003])
    for step in range(STEPS):
        state = 1.1 * state + dp.policy(state, step) + 0.2
    assert state <= 2


def test_a_risk_of_1e_12_against_the_corner_of_the_noises_box(unstable):
    def risk(start, steps):
        """The draws that end past the wall fill a corner, less what sticks out of the box."""
        depth = max(0, 1.1**steps * (start - 1) - 1)
        widths, signs, sums = 0.4 * GAINS[:steps], np.ones(1), np.zeros(1)
        for width in widths:
            signs, sums = np.append(signs, -signs), np.append(sums, sums + width)
            signs, sums = signs[sums < depth], sums[sums < depth]
        return signs @ (depth - sums) ** steps / math.factorial(steps) / widths.prod()

    edge = dc.solve_dp(unstable(beta=1 - 1e-12)).volume / 2
    assert max(risk(edge, steps) for steps in range(1, STEPS + 1)) < 1e-12
    assert sum(risk(edge + 0.003, steps) for steps in range(1, STEPS + 1)) > 1e-12


def test_a_risk_of_1e_12_under_gaussian_noise(scalar):
    dp = dc.solve_dp(scalar(push=0, deviation=0.1, beta=1 - 1e-12))
    assert dp.volume / 2 == pytest.approx(1 - 0.1 * stats.norm.isf(1e-12), abs=0.003)


def test_it_says_so_where_the_min_max_recursion_cannot_decide(unstable):
    dp = dc.solve_dp(unstable(safe=dc.Inequalities(["x1^4 <= 16"], 1)), 100)
    assert "rounded_risk" in [note.code for note in dp.notes]
