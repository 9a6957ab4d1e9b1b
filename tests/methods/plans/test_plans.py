"""The planned set, against closed forms, value iteration and simulation."""

import math
from dataclasses import replace

import numpy as np
import pytest
from distributed import Client, LocalCluster
from scipy import special, stats

import dpcompare as dc

box = dc.Polytope.box
CART = dc.Problem(
    system=dc.LinearSystem([[1, 0.2], [0, 1]], [[0.02], [0.2]]),
    inputs=box([-1], [1]),
    noise=dc.Gaussian([0, 0], np.diag([0.01, 0.02]) ** 2),
    safe=box([-2, -2], [2, 2]),
    target=box([-0.3, -0.4], [0.3, 0.4]),
    horizon=10,
    beta=0.9,
    state_names=["x", "v"],
    input_names=["u"],
)
PUCK = replace(
    CART,
    system=dc.LinearSystem(np.eye(2), 0.2 * np.eye(2)),
    inputs=box([-1, -1], [1, 1]),
    target=box([0.7, -0.3], [1.3, 0.3]),
    state_names=["x", "y"],
    input_names=["u", "w"],
)


def swing(x, u):
    return x + 0.2 * np.column_stack([x[:, 1], u[:, 0] + 0.5 * np.sin(x[:, 0])])


def in_degrees(x, u):
    """`swing`, in a form that cannot be traced."""
    return x + 0.2 * np.column_stack([x[:, 1], u[:, 0] + 0.5 * special.sindg(np.degrees(x[:, 0]))])


def swinging(**form):
    return dc.NonlinearSystem.from_expressions(["x", "v"], ["u"], **form)


def where(text, axes=("x", "y")):
    return dc.Inequalities(text, list(axes))


SWING = replace(CART, system=swinging(step=["x + 0.2*v", "v + 0.2*(u + 0.5*sin(x))"]))
DRAWS = np.random.default_rng(0).uniform(-1, 1, (2000, 2)) * [0.02, 0.04] + [0, 0.03]
CASES = {
    "expressions": SWING,
    "a function": replace(CART, system=dc.NonlinearSystem(swing, 2, 1)),
    "a function that is not traced": replace(CART, system=dc.NonlinearSystem(in_degrees, 2, 1)),
    "a flow": replace(CART, system=swinging(flow=["v", "u - tanh(2*x)"], sample_time=0.2)),
    "changes over time": replace(
        CART,
        system=[
            dc.LinearSystem(CART.system.A, [[0], [0.3 - 0.05 * k]], [0.02, 0]) for k in range(10)
        ],
        safe=[box([-2, -2], [2 - 0.15 * k, 2]) for k in range(10)],
    ),
    "a periodic state": replace(CART, periodic=["x"], target=box([1.4, -0.4], [2, 0.4])),
    "an obstacle": replace(PUCK, avoid=[box([0, -1], [0.4, 1])]),
    "a timed obstacle": replace(PUCK, avoid=[dc.Obstacle(box([-0.2, -2], [0.7, 2]), (2, 5))]),
    "a union": replace(PUCK, horizon=4, target=[PUCK.target, box([-1.5, 1], [-1, 1.5])]),
    "curved sets": replace(
        PUCK,
        safe=where("x^2 + y^2 <= 4"),
        target=where("(x - 1)^2 + y^2 <= 0.16"),
        avoid=[where("hypot(x, y) <= 0.5")],
    ),
    "curved inputs": replace(PUCK, inputs=where("u^2 + w^2 <= 1", "uw")),
    "slanted inputs": replace(PUCK, inputs=dc.Polytope.from_vertices([[-1, -1], [1, 0], [0, 1]])),
    "no target": replace(SWING, target=None),
    "first hit": replace(CART, objective="first_hit", target=box([-0.4, 0.5], [0.4, 1.5])),
    "a task": replace(
        PUCK,
        target=None,
        horizon=14,
        task="F (key & F door)",
        regions={"key": box([-1, 0.4], [-0.4, 1]), "door": PUCK.target},
    ),
    "heavy tails": replace(
        CART, noise=dc.Independent([stats.laplace(0, 0.01), stats.t(4, 0, 0.02)])
    ),
    "a log with a bias": replace(CART, noise=dc.Samples(DRAWS)),
    "varying noise": replace(CART, noise=dc.VaryingGaussian([0, 0], [0.01, "0.01 + 0.03*abs(x2)"])),
}


def spread(problem, count, seed=0):
    return np.random.default_rng(seed).uniform(-2, 2, (count, problem.dimension))


def assert_not_refuted(plans, starts):
    """Near the edge a state may fall a little short, so the risk is allowed a quarter more."""
    problem = plans.problem
    for seed, start in enumerate(starts):
        trial = dc.simulate(problem, plans.controller(start), start, 1000, seed)
        assert 1 - trial.interval[1] <= 1.25 * (1 - problem.beta), start


@pytest.mark.parametrize("beta", [0.3, 0.8, 0.99, 1 - 1e-9, 1])
def test_the_edge_after_one_step(line, beta):
    plans = dc.solve_plans(replace(line, beta=beta), effort=0.1)
    edge = 1.5 - 0.1 * stats.norm.isf(max(1 - beta, 1e-15))
    sizes = np.r_[0, edge / 2, edge + np.linspace(-0.06, 0.06, 25)]
    states = (sizes * (-1) ** np.arange(len(sizes)))[:, None]
    slack = 0.02 * plans.scale  # a fifth of a deviation of the noise that is simulated
    is_clear = np.abs(sizes - edge) > slack
    assert (plans.contains(states) == (sizes < edge))[is_clear].all()
    assert ("extrapolated" in plans.note) == (beta > 0.99)
    assert ("nothing fails" in plans.note) == (beta == 1)


def test_values_and_the_volume_after_one_step(line):
    plans, states = dc.solve_plans(line), np.array([0, 1.3, -1.4, 1.45, 3])
    true = stats.norm.cdf((1.5 - np.abs(states)) / 0.1)
    np.testing.assert_allclose(plans.value(states[:, None]), true, atol=0.006)
    assert plans.volume == pytest.approx(3 - 0.2 * stats.norm.ppf(0.8), abs=0.02)
    assert plans.contains([0]) is True
    assert plans.contains(np.empty((0, 1))).shape == (0,)


@pytest.mark.parametrize("safe", [box([-np.inf], [np.inf]), box([-1.2], [np.inf])])
def test_a_safe_set_with_no_end(line, safe):
    quiet = dc.Gaussian([0], [[1e-6]])
    plans = dc.solve_plans(replace(line, safe=safe, noise=quiet, horizon=6), effort=0.1)
    states = np.array([-4.1, -3.9, -1.1, 3.9, 4.1, 1e6])[:, None]
    assert (plans.contains(states) == safe.contains(states) & (np.abs(states[:, 0]) < 4)).all()


def test_with_no_noise_the_set_is_what_can_be_reached(line):
    plans = dc.solve_plans(replace(line, noise=dc.Gaussian([0], [[0]]), beta=1), effort=0.1)
    assert plans.contains([[1.49], [-1.49], [1.51]]).tolist() == [True, True, False]


@pytest.mark.parametrize("case", CASES)
def test_the_set_is_nearly_that_of_a_grid_and_is_not_refuted(case):
    problem = CASES[case]
    plans, states = dc.solve_plans(problem, effort=0.3), spread(problem, 300)
    held, best = plans.contains(states), dc.solve_dp(problem, 100, 9, "sharp").value(states)
    assert 0.1 < held.mean() < 0.9
    assert best[held].min() > 0.8
    assert held[best > 0.97].mean() > 0.95
    assert_not_refuted(plans, states[held][np.argsort(best[held])[:3]])


def test_a_function_is_compiled_only_if_it_can_be_traced():
    models = [
        dc.solve_plans(CASES[case], effort=0.1).planner.model
        for case in ("a function", "a function that is not traced")
    ]
    assert [model.is_compiled for model in models] == [True, False]


@pytest.mark.parametrize("seed", range(6))
def test_awkward_problems(awkward_problem, seed):
    problem = awkward_problem(seed)
    plans, states = dc.solve_plans(problem, effort=0.3), spread(problem, 200, seed) / 2
    held, best = plans.contains(states), dc.solve_dp(problem, 80, 9).value(states)
    assert not (held & (best < problem.beta - 0.05)).any()
    # The noise is wide, and there one path does less than the best controller.
    assert (~held & (best > problem.beta + 0.2)).mean() < 0.03
    assert_not_refuted(plans, states[held][np.argsort(best[held])[:3]])


@pytest.mark.parametrize("case", ["expressions", "curved inputs", "slanted inputs"])
def test_the_controller_gives_allowed_inputs_from_any_start(case):
    problem = CASES[case]
    plans, states = dc.solve_plans(problem, effort=0.1), 5 * spread(problem, 100)
    for start in ([0.5, 0], [-1.9, -1.9], [9, 9]):
        assert problem.inputs.contains(plans.controller(start)(states, 3)).all()


def test_an_error_in_the_dynamics_reaches_the_caller():
    is_broken = False

    def fragile(x, u):
        if is_broken:
            raise ZeroDivisionError("the table is gone")
        return in_degrees(x, u)

    plans = dc.solve_plans(replace(CART, system=dc.NonlinearSystem(fragile, 2, 1)), effort=0.1)
    is_broken = True
    with pytest.raises(ZeroDivisionError, match="the table is gone"):
        plans.contains([0.5, 0])
    is_broken = False
    assert plans.contains([0.5, 0])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"inputs": dc.FiniteInputs([-1, 1])}, "a finite set of inputs.*use dp"),
        ({"objective": "first_hit", "horizon": math.inf}, "no deadline.*finite horizon"),
        ({"target": None, "horizon": math.inf}, "for ever"),
        ({"controller": {"law": ["-x1"]}}, "a given law.*monte_carlo"),
        ({"system": dc.LinearSystem([[1]]), "inputs": None}, "no input.*monte_carlo"),
    ],
)
def test_refusals_name_the_feature(line, changes, words):
    with pytest.raises(dc.ProblemError, match=words):
        dc.solve_plans(replace(line, **changes))


def test_bad_arguments_are_named(line):
    for name, value in ("effort", 0), ("seed", -1), ("threads", 0):
        with pytest.raises(dc.ProblemError, match=name):
            dc.solve_plans(line, **{name: value})
    with pytest.raises(dc.ProblemError, match="must be one state"):
        dc.solve_plans(line).controller([[0], [1]])


@pytest.fixture(scope="module")
def reference():
    """States, and the share of successes that settled each, which any change of plan would move."""
    problem = replace(SWING, noise=dc.Gaussian([0, 0], np.diag([0.04, 0.08]) ** 2))
    states = spread(problem, 400)
    shares = dc.solve_plans(problem, effort=0.1, threads=1).rough_value(states)
    assert ((shares > 0.5) & (shares < 1)).sum() > 30
    return problem, states, shares


def test_the_batch_and_the_threads_change_nothing(reference):
    problem, states, shares = reference
    plans = dc.solve_plans(problem, effort=0.1, threads=3)
    for rows in np.split(np.random.default_rng(0).permutation(len(states)), [1, 2, 5, 14, 77]):
        np.testing.assert_array_equal(plans.rough_value(states[rows]), shares[rows])
    reseeded = dc.solve_plans(problem, effort=0.1, seed=1).rough_value(states)
    assert (reseeded != shares).any()


def test_a_cluster_changes_nothing(reference):
    problem, states, shares = reference
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 2}
    with LocalCluster(n_workers=1, **options) as cluster:
        plans = dc.solve_plans(problem, effort=0.1, scheduler=cluster.scheduler_address)
        np.testing.assert_array_equal(plans.rough_value(states[:300]), shares[:300])
        with Client(cluster, set_as_default=False) as client:
            plans = dc.solve_plans(problem, effort=0.1, scheduler=client)
            np.testing.assert_array_equal(plans.rough_value(states[300:]), shares[300:])
            assert (
                client.run(lambda dask_worker: dask_worker.state.executed_count).popitem()[1] == 4
            )


def test_a_saved_run_changes_nothing(reference, tmp_path, monkeypatch):
    monkeypatch.setattr("dpcompare._io.runs.archive.write_exports", lambda *_: None)
    problem, states, shares = reference
    run = dc.compare(problem, "plans", effort=0.1)
    loaded = dc.load_run(run.save(tmp_path))
    np.testing.assert_array_equal(loaded.plans.rough_value(states), shares)
    inputs = [each.controller([0.5, 0])(states, 4) for each in (run, loaded)]
    np.testing.assert_array_equal(*inputs)
    assert str(loaded) == str(run)
