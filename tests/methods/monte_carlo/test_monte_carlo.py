"""The simulated set, against closed forms and a simulator written here."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import dpcompare as dc
from dpcompare._errors import NotApplicableError
from dpcompare._methods.monte_carlo.solution import MonteCarloSolution
from dpcompare._methods.monte_carlo.solve import solve_monte_carlo

LINE = np.linspace(-1, 1, 1001)[:, None]


def idle(points, step):
    return np.zeros(len(points))


def one_step(noise, beta=0.99, **fields):
    """x⁺ = x + u + w must stay in ±1. The controller is a black box that gives u = 0."""
    unit = dc.Polytope.box([-1], [1])
    problem = dc.Problem(dc.LinearSystem([[1]], [[1]]), unit, noise, unit, None, 1, beta)
    return replace(problem, **{"controller": idle} | fields)


def gaussian(deviation):
    return dc.Gaussian([0], [[deviation**2]])


def inside(solution, points=LINE):
    return solution.claims[0].contains(points)


@pytest.mark.parametrize("beta", [0.3, 0.9, 0.99, 1 - 1e-6, 1 - 1e-12])
def test_the_edge_of_a_flat_limit(beta):
    solution = solve_monte_carlo(one_step(gaussian(0.05), beta), effort=0.1)
    edge = min(1 - 0.05 * stats.norm.ppf(beta), 1)
    slack = 0.01 * solution.scale  # a fifth of a deviation of the noise that is simulated
    assert np.abs(LINE[inside(solution)]).max() == pytest.approx(edge, abs=slack)
    assert inside(solution).mean() == pytest.approx(edge, abs=slack)
    assert ("extrapolated" in solution.note) == (beta > 0.99)


def test_values_are_exact_also_far_from_beta():
    states = np.array([[0.0], [0.7], [0.95], [2.0]])
    true = np.diff(stats.norm.cdf([-1, 1] - states, scale=0.5))[:, 0] * [1, 1, 1, 0]
    values = solve_monte_carlo(one_step(gaussian(0.5), 0.2)).claims[0].read(states)
    np.testing.assert_allclose(values, true, atol=0.006)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "draws",
    [
        0.02 * stats.t(2).ppf(np.linspace(0, 1, 4002)[1:-1]),
        np.r_[np.linspace(-0.01, 0.01, 97), [0.6] * 3],
        np.r_[np.linspace(-0.01, 0.01, 98), [5.0] * 2],
    ],
    ids=["heavy tails", "rare jumps", "rare jumps that always fail"],
)
def test_few_runs_that_look_calm_do_not_mislead(draws, seed):
    held = inside(solve_monte_carlo(one_step(dc.Samples(draws[:, None])), seed=seed))
    risks = (np.abs(LINE + draws) > 1).mean(axis=1)
    assert (held & (risks > 0.012)).sum() <= 0.01 * held.sum()
    assert held[risks < 0.004].all()


def test_a_rare_fault_of_the_controller_is_met():
    def faulty(points, step):  # It kicks if the first step lands in one of some thin bands.
        return (step == 1) * (points[:, 0] > 0) * (points[:, 0] * 200 % 1 < 0.03) * 1.0

    solution = solve_monte_carlo(one_step(gaussian(0.02), horizon=2, controller=faulty))
    held = inside(solution)
    assert held[(LINE[:, 0] > -0.9) & (LINE[:, 0] < -0.05)].all()
    assert held[LINE[:, 0] > 0.05].sum() <= 0.01 * held.sum()


def test_deep_states_take_few_runs():
    rounds = solve_monte_carlo(one_step(gaussian(0.02))).rounds
    assert np.median(rounds.settle(LINE).tally.runs) == 6


class PID:
    def __call__(self, points, step):
        self.total = (self.total if step else 0) + points[:, 0]
        return -2 * points[:, 0] - 2.5 * points[:, 1] - 0.05 * self.total


PID_LAW = {"law": ["-2*x1 - 2.5*x2 - 0.05*(total + x1)"], "memory": {"total": "total + x1"}}


@pytest.mark.parametrize("controller", [PID(), PID_LAW], ids=["function", "law"])
def test_a_pid_against_a_plain_loop(controller):
    A, B, box = np.array([[1, 0.2], [0, 1]]), np.array([[0.02], [0.2]]), dc.Polytope.box
    noise = dc.Gaussian([0, 0.02], np.diag([0.01, 0.03]) ** 2)
    sets = box([-1, -1], [1, 1]), box([-0.3, -0.3], [0.3, 0.3])
    problem = dc.Problem(dc.LinearSystem(A, B), box([-0.6], [0.6]), noise, *sets, 20, 0.95)
    rng = np.random.default_rng(0)
    starts = rng.uniform(-1, 1, (150, 2))
    x, total, safe = np.repeat(starts, 1500, axis=0), 0, True
    for _ in range(20):
        total, safe = total + x[:, 0], safe & (np.abs(x) <= 1).all(axis=1)
        u = np.clip(-2 * x[:, 0] - 2.5 * x[:, 1] - 0.05 * total, -0.6, 0.6)
        x = x @ A.T + u[:, None] @ B.T + rng.normal([0, 0.02], [0.01, 0.03], x.shape)
    true = (safe & (np.abs(x) <= 0.3).all(axis=1)).reshape(150, -1).mean(axis=1)
    held = inside(solve_monte_carlo(replace(problem, controller=controller)), starts)
    assert 30 < held.sum() < 130
    assert true[held].min() > 0.935
    assert true[~held].max() < 0.975


@pytest.mark.parametrize("beta", [0.99, 1 - 1e-8])
def test_a_state_gets_one_answer_in_any_batch_and_after_saving(beta):
    noise = dc.Independent([stats.laplace(0.1, 0.01)])
    problem, states = one_step(noise, beta, horizon=3), np.linspace(0.3, 0.7, 200)[:, None]
    solution = solve_monte_carlo(problem, seed=2**70, effort=0.1)
    values, arrays = solution.rough_value(states), solution.to_arrays()
    assert len(set(values)) > 5
    loaded = MonteCarloSolution.from_arrays(problem, arrays)
    parts = [loaded.rough_value(part) for part in np.array_split(states[::-1], 7)]
    np.testing.assert_array_equal(np.concatenate(parts)[::-1], values)
    assert loaded.note == solution.note


@pytest.mark.parametrize(
    ("noise", "edge"),
    [
        (dc.Independent([stats.laplace(0.1, 0.02)]), 0.9 + 0.02 * np.log(2e-9)),
        (dc.VaryingGaussian([0.1], ["0.05*abs(x1)"]), 0.9 / (1 + 0.05 * stats.norm.isf(1e-9))),
    ],
    ids=["Laplace", "varying"],
)
def test_other_noise_is_widened_about_its_centre_and_by_its_own_tails(noise, edge):
    held = LINE[inside(solve_monte_carlo(one_step(noise, 1 - 1e-9), effort=0.1))]
    assert edge - 0.05 < held.max() < edge + 0.01


def test_a_controller_that_loops_is_asked_about_few_states():
    rows = []

    def looping(points, step):
        rows.append(len(points))
        return [np.clip(np.linalg.norm(x), 0, 0) for x in points]

    run = dc.compare(one_step(gaussian(0.02), 0.9, horizon=2, controller=looping), "monte_carlo")
    assert "taken to be slow" in run.report["monte_carlo"]["note"]
    assert run.report["answer"]["share"] == pytest.approx(0.96, abs=0.02)
    assert sum(rows) < 250_000
    assert not solve_monte_carlo(one_step(gaussian(0.02))).note


def test_reaching_a_target_with_no_deadline():
    # A fair walk in steps of 1 gets from x to 4 before it passes 0 with probability x/4.
    sets = dc.Polytope.box([0.5], [4]), dc.Polytope.box([3.9], [9])
    fields = {"safe": sets[0], "target": sets[1], "horizon": np.inf, "objective": "first_hit"}
    solution = solve_monte_carlo(one_step(dc.Samples([[-1.0], [1.0]]), 0.6, **fields))
    states = np.arange(5.0)[:, None]
    np.testing.assert_allclose(solution.value(states), states[:, 0] / 4, atol=0.03)
    assert inside(solution, states).tolist() == [False, False, False, True, True]


@pytest.mark.parametrize(("size", "bounded"), [(2, 1), (3, 1), (3, 3), (13, 13)])
def test_unbounded_safe_sets_and_many_states(size, bounded, tmp_path):
    faces = np.eye(size)[:bounded]
    safe = dc.Polytope(np.vstack([faces, -faces]), np.ones(2 * bounded))
    noise = dc.Gaussian(np.zeros(size), 0.01 * np.eye(size))
    problem = dc.Problem(dc.LinearSystem(np.eye(size)), None, noise, safe, None, 1, 0.9)
    run = dc.compare(problem, "monte_carlo", effort=0.1)
    states = np.outer([0.0, 0.85, 0.9], np.eye(size)[0])
    assert run.contains(states).tolist() == [True, True, False]
    if size == bounded == 3:
        assert run.report["monte_carlo"]["section_area"] == pytest.approx(3.02, rel=0.04)
    if size == 3:  # Saving draws the pictures and the page.
        assert (dc.load_run(run.save(tmp_path)).contains(states) == run.contains(states)).all()


def test_it_refuses_by_name():
    with pytest.raises(NotApplicableError, match="still to be chosen"):
        solve_monte_carlo(one_step(gaussian(0.1), controller=None))
    with pytest.raises(NotApplicableError, match="for ever"):
        solve_monte_carlo(one_step(gaussian(0.1), horizon=np.inf))
    rare = dc.Samples(np.r_[np.zeros(99_999), 5.0][:, None])
    with pytest.raises(dc.LimitError, match="too rare"):
        solve_monte_carlo(one_step(rare, 1 - 1e-9), effort=0.1)
