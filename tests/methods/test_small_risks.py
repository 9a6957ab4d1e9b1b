"""Risks down to 1e-12, against closed forms and against sums over a fine line of states."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

import dpcompare as dc
from dpcompare._messages import beta_text, bound_text, probability_text, risk_text
from dpcompare._methods.bounds.solution import BoundsSolution
from dpcompare._methods.dp.solution import DPSolution
from dpcompare._model.noise.mapped import noise_through
from dpcompare._model.noise.tails import for_each_step

box = dc.Polytope.box
LINE, SQUARE = box([-1], [1]), box([-1, -1], [1, 1])


def staying(A, noise, safe, risk, horizon=20, reach=0.0):
    """Stay safe under `x⁺ = A x + u + w`, with `u` up to `reach` on the first state."""
    A = np.atleast_2d(A)
    system, inputs = dc.LinearSystem(A, np.eye(len(A), 1)), box([-reach], [reach])
    return dc.Problem(
        system=system, inputs=inputs, noise=noise, safe=safe, target=None, horizon=horizon,
        beta=1 - risk,
    )  # fmt: skip


def summed(step, noise, horizon, starts, cells=1000):
    """The risk of leaving ±1 under a symmetric noise. No sum here cancels."""
    edges = np.linspace(-1, 1, cells + 1)

    def kernel(states):
        gaps = edges - step(states)[:, None]
        tails = noise.sf(np.abs(gaps))
        masses = np.abs(np.diff(tails))
        across = (gaps[:, :-1] < 0) & (gaps[:, 1:] >= 0)
        masses[across] = (1 - tails[:, :-1] - tails[:, 1:])[across]
        return masses, noise.sf(-gaps[:, 0]) + noise.sf(gaps[:, -1])

    (masses, out), risks = kernel((edges[1:] + edges[:-1]) / 2), np.zeros(cells)
    for _ in range(horizon - 1):
        risks = out + masses @ risks
    masses, out = kernel(np.ravel(starts))
    return out + masses @ risks


def assert_enclosed(bounds, starts, risks, ratio, doubt=1e-9):
    """The bounds hold the risks, and are within a ratio of those from 1e-12 to 1e-4."""
    least, most = 1 - bounds.upper(starts), 1 - bounds.lower(starts)
    assert (least <= risks * (1 + doubt)).all()
    assert (risks * (1 - doubt) <= most).all()
    small = (risks > 1e-12) & (risks < 1e-4)
    assert small.any()
    assert (most[small] < ratio * least[small]).all()


@pytest.mark.parametrize("seed", range(6))
def test_bounds_hold_the_risk_of_ending_past_a_line(seed):
    # The best input pushes as hard as it can, so the last state is Gaussian.
    rng, steps = np.random.default_rng(seed), 3
    A, B = 0.5 * np.linalg.qr(rng.normal(size=(2, 2)))[0], 0.3 * rng.normal(size=(2, 1))
    covariance = np.eye(2) + rng.uniform(-0.5, 0.5) * (1 - np.eye(2))
    normal = np.array([1, rng.uniform(-1, 1) * (seed % 2)])
    rows = [normal @ np.linalg.matrix_power(A, k) for k in range(steps + 1)]
    deviation = np.sqrt(sum(row @ covariance @ row for row in rows[:-1]))
    limit = 6.8 * deviation - sum(abs(row @ B).sum() for row in rows[:-1])
    safe = box([-17, -17], [17, 17])
    problem = dc.Problem(
        system=dc.LinearSystem(A, B), inputs=LINE, noise=dc.Gaussian([0, 0], covariance),
        safe=safe, target=safe.intersect(dc.Polytope([normal], [limit])), horizon=steps,
        beta=1 - 1e-12,
    )  # fmt: skip
    starts = rng.uniform(-8, 8, (2000, 2))
    risks = ndtr(starts @ rows[-1] / deviation - 6.8)
    assert_enclosed(dc.solve_bounds(problem, 130), starts, risks, ratio=1000)


@pytest.mark.parametrize(("cells", "ratio"), [(100, 100), (1000, 1.3)])
def test_bounds_hold_the_risk_of_staying(cells, ratio):
    problem = staying(1.1, dc.Gaussian([0], [[0.1**2]]), LINE, 1e-12, reach=0.2)
    starts = np.linspace(-1, 1, 801)[:, None]

    def best(x):
        return 1.1 * x - np.clip(1.1 * x, -0.2, 0.2)

    risks = summed(best, stats.norm(0, 0.1), 20, starts)
    bounds = dc.solve_bounds(problem, cells)
    assert_enclosed(bounds, starts, risks, ratio, doubt=0.005)
    again = BoundsSolution.from_arrays(problem, bounds.to_arrays())
    assert (again.lower(starts) == bounds.lower(starts)).all()


def test_bounds_on_cells_wider_than_the_noise_and_with_an_axis_that_has_none():
    problem = staying(np.diag([0.2, 0.5]), dc.Gaussian([0, 0], np.diag([0.01, 0])), SQUARE, 1e-9)
    starts = np.linspace([-1, -1], [1, 1], 101)
    risks = summed(lambda x: 0.2 * x, stats.norm(0, 0.1), 20, starts[:, 0])
    bounds = dc.solve_bounds(problem, (16, 6))
    assert (1 - bounds.upper(starts) <= risks).all()
    assert (risks <= 1 - bounds.lower(starts)).all()
    assert bounds.lower([0, 0]) >= problem.beta


def test_bounds_refine_until_states_are_settled():
    problem = staying(0.95, dc.Gaussian([0], [[0.045**2]]), LINE, 1e-9, horizon=40)
    starts = [[0.36], [0.42]]
    inside, outside = summed(lambda x: 0.95 * x, stats.norm(0, 0.045), 40, starts)
    assert 5e-10 < inside < 1e-9 < outside < 3e-9
    bounds = dc.solve_bounds(problem, at=starts)
    assert bounds.lower(starts[0]) >= problem.beta > bounds.upper(starts[1])


@pytest.mark.parametrize("solve", [dc.solve_dp, dc.solve_bounds])
def test_no_deadline(solve):
    # Each step wins, loses or starts afresh, with the same chances from every state.
    problem = dc.Problem(
        system=dc.LinearSystem([[0]], [[1]]), inputs=box([0], [0]), safe=LINE, horizon=np.inf,
        noise=dc.Gaussian([0], [[0.15**2]]), target=box([-0.1], [0.1]), objective="first_hit",
        beta=1 - 1e-10,
    )  # fmt: skip
    lost, won = 2 * ndtr(-1 / 0.15), 1 - 2 * ndtr(-0.1 / 0.15)
    risk, solution = lost / (lost + won), solve(problem, 400)
    if solve is dc.solve_dp:
        assert 1 - solution.value([0.5]) == pytest.approx(risk, rel=0.2, abs=0)
    else:
        assert_enclosed(solution, [[0.5]], np.array([risk]), ratio=2)


@pytest.mark.parametrize("scheme", ["sharp", "fast"])
@pytest.mark.parametrize(
    ("noise", "risk"),
    [
        (stats.norm(0, 0.115), 1e-12),
        (stats.laplace(0, 0.04), 1e-9),
        (stats.laplace(0, 0.032), 1e-12),
        (stats.t(3, 0, 1e-4), 1e-9),
    ],
)
def test_the_estimate_of_a_small_risk(noise, risk, scheme):
    starts = [[0], [0.5], [0.9]]
    dp = dc.solve_dp(staying(0.5, dc.Independent([noise]), LINE, risk), 400, scheme=scheme)
    risks = summed(lambda x: 0.5 * x, noise, 20, starts)
    assert dp.risk(starts) == pytest.approx(risks, rel=0.05, abs=0)
    assert (dp.contains(starts) == (risks <= risk)).all()


LAPLACE = stats.laplace(0, 0.035)


@pytest.mark.parametrize(
    ("noise", "first"),
    [
        (dc.Gaussian([0, 0], [[0.09**2, 2.7e-5], [2.7e-5, 1e-4]]), stats.norm(0, 0.09)),
        (noise_through([[1, 0], [0.5, 0.5]], dc.Independent([LAPLACE, LAPLACE])), LAPLACE),
    ],
)
def test_joint_noise_keeps_its_tails(noise, first):
    # Next to all of the risk is the first state's.
    problem = staying(0.8 * np.eye(2), noise, SQUARE, 1e-9)
    risk = summed(lambda x: 0.8 * x, first, 20, [0], cells=400)[0]
    assert 0.9 * risk < dc.solve_dp(problem, 80).risk([0, 0]) < 1.4 * risk


@pytest.mark.parametrize("cells", [(82, 82), (150, 82), (230, 60), (105, 40)])
def test_noise_of_about_half_a_cell(cells):
    # Failure takes a move of several cells a step. The risks are those of importance sampling.
    law = "max(-1, min(1, -3*x1 - 0.8*x2))"
    steps = ["x1 + 0.05*x2", f"x2 + 0.05*(9.81*sin(x1) + 6*{law}) + u1"]
    problem = dc.Problem(
        system=dc.NonlinearSystem.from_expressions(2, 1, step=steps), inputs=box([0], [0]),
        noise=dc.Gaussian([0, 0], np.diag([0.005, 0.04]) ** 2), safe=box([-1, -3], [1, 3]),
        target=None, horizon=60, beta=1 - 1e-9,
    )  # fmt: skip
    risks = dc.solve_dp(problem, cells, keep=False).risk([[0.55, 0], [0.5, 0], [0.48, 0]])
    assert risks == pytest.approx([3.4e-5, 2.1e-9, 1.55e-11], rel=0.1, abs=0)


@pytest.mark.parametrize("cells", [6, 8, 12, 20])
def test_bounded_noise_keeps_its_risk_on_a_coarse_grid(cells):
    noise = stats.uniform(-0.35, 0.7)
    dp = dc.solve_dp(staying(0.7, dc.Independent([noise]), LINE, 1e-9, horizon=40), cells)
    assert dp.risk([0]) > summed(lambda x: 0.7 * x, noise, 40, [0], cells=400)[0] > 1e-6


def test_a_run_saved_with_no_care_for_tails_is_read_as_it_was():
    problem = staying(0, dc.Independent([stats.laplace(0, 0.04)]), LINE, 1e-9, horizon=1)
    arrays = dc.solve_dp(problem, 50, scheme="sharp").to_arrays()
    assert DPSolution.from_arrays(problem, arrays).risk([0]) == pytest.approx(np.exp(-25), 0.02, 0)
    del arrays["follows_tails"]
    assert DPSolution.from_arrays(problem, arrays).risk([0]) < 0.8 * np.exp(-25)


def test_the_note_on_an_empty_set_gives_the_risk():
    problem = staying(0, dc.Gaussian([0], [[0.2**2]]), LINE, 1e-9, horizon=1)
    assert f"is 1 − {risk_text(2 * ndtr(-5))}." in dc.solve_dp(problem).note


def test_proofs_without_a_grid():
    problem = staying(1.1, dc.Gaussian([0], [[0.05**2]]), LINE, 1e-12, horizon=5, reach=0.4)
    starts = np.linspace(0, 1, 201)[:, None]
    risks = summed(lambda x: 1.1 * x - np.clip(1.1 * x, -0.4, 0.4), stats.norm(0, 0.05), 5, starts)
    inside = dc.solve_inner(problem).region.contains(starts)
    assert (risks[inside] <= 1e-12).all()
    assert inside.sum() > 0.9 * (risks <= 1e-12).sum()
    edge, push = 1.0, 0.05 * stats.norm.isf(1e-12 / 10)
    for _ in range(5):
        edge = (edge - push + 0.4) / 1.1
    assert dc.solve_lagrangian(problem).region.bounds[1] == pytest.approx(edge, abs=1e-4)


@pytest.mark.parametrize("steps", [7, 300, 1100, 2600])
def test_the_steps_share_no_more_than_the_risk(steps):
    beta = 1 - 1e-12
    assert 0.7 * (1 - beta) < steps * (1 - for_each_step(beta, steps)) <= (1 - beta) * (1 + 1e-9)


def test_texts():
    assert list(map(risk_text, [0, 3.7e-8, 1.5e-11, 0.025])) == ["0", "3.7e-8", "1.5e-11", "0.0250"]
    assert probability_text(1.0) == "1.0000"
    assert probability_text(1 - 3.7e-8) == "1 − 3.7e-8"
    assert probability_text(1.0, 2e-30) == "1 − 2.0e-30"
    assert [bound_text(1 - 3.74e-8, side) for side in (-1, 1)] == ["1 − 3.8e-8", "1 − 3.7e-8"]
    assert list(map(beta_text, [0.9999, 1 - 2.5e-9, 1.0])) == ["0.9999", "1 − 2.5e-9", "1"]
