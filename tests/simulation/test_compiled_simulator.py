"""The compiled simulator, against the one in NumPy on the same draws, and against closed forms."""

import dataclasses
import math

import numpy as np
import pytest
from distributed import Client, LocalCluster
from scipy import stats

import dpcompare as dc
from dpcompare._compute.compiler import compiled_iteration
from dpcompare._formula.graph import variables
from dpcompare._model.controller import GivenPolicy
from dpcompare._simulation import counting
from dpcompare._simulation.compiled import CompiledSimulator
from dpcompare._simulation.compiled_step import SOURCE, standard_normal_formulas
from dpcompare._simulation.draws import Draws, NumberedRuns, standard_normals
from dpcompare._simulation.plain import controller_of, moments
from dpcompare._simulation.trials import Trials

box = dc.Polytope.box
MANY = 200_000


def random_problem(seed):
    """The kinds of dynamics, noise, goal and controller go round in cycles of different lengths."""
    rng, horizon = np.random.default_rng(seed), 11

    def linear():
        return dc.LinearSystem(0.9 * np.eye(2) + 0.1 * rng.normal(size=(2, 2)), [[0.1], [0.5]])

    def traced(x, u):
        pushed = 0.9 * x[:, 1] + np.where(x[:, 0] > 0, 0.5, 0.3) * u[:, 0]
        return np.column_stack([x[:, 0] + 0.2 * np.tanh(x[:, 1]), pushed])

    written = dc.NonlinearSystem.from_expressions
    system = [
        linear(),
        written(2, 1, step=["x1 + 0.2*x2", "0.9*x2 + 0.1*sin(3*x1) + 0.4*u1"]),
        written(2, 1, flow=["x2", "u1 - x1^3"], sample_time=0.2),
        dc.NonlinearSystem(traced, 2, 1),
        [linear()] * 3 + [linear()] + [linear()] * 7,
    ][seed % 5]
    factor = 0.1 * rng.normal(size=(2, 2))
    noise = [
        dc.Gaussian([0.01, -0.02], factor @ factor.T),
        dc.VaryingGaussian([0.01, 0], ["0.05 + 0.1*x2", "0.1 + 0.2*u1"]),
        dc.Samples(0.12 * rng.normal(size=(200, 2)))
        if seed % 8 < 4
        else dc.Independent([stats.t(3, scale=0.05), stats.uniform(-0.2, 0.4)]),
        dc.Gaussian([0, 0], np.outer([0.06, 0.12], [0.06, 0.12])),
    ][seed % 4]
    disc, safe = dc.Inequalities("sqrt(x1 + 0.5) + 3*x2^2 <= 0.8", 2), box([-1, -1], [1, 1])
    slanted = safe.intersect(dc.Polytope([[1, 0.7]], [0.9]))
    corner, wall = box([0.2, -0.5], [0.9, 0.5]), box([0.5, 0.3], [0.7, 0.6])
    regions = {"a": disc, "b": corner}
    goal = [
        {"target": disc, "safe": slanted},
        {"target": [disc, corner], "objective": "first_hit", "avoid": [wall]},
        {"task": "F (a & F b)", "regions": regions, "periodic": ["x1"]},
        {"avoid": [dc.Obstacle(corner, [2, 4])], "safe": [safe] * 6 + [slanted] * 5},
        {"target": corner, "objective": "first_hit", "horizon": math.inf},
        {"target": box([0.6, -1], [1.5, 1]), "periodic": ["x1"]},
        {"task": "!b U a", "regions": regions},
    ][seed % 7]
    if isinstance(system, list):
        goal.pop("horizon", None)
    memory = {"total": "0.9*total + x1 + 0.1*u1", "last": "x2", "older": "last", "begun": "1"}
    law, inputs = [
        ({"law": ["-0.3*x1 - 0.5*x2"]}, box([-0.2], [0.3])),
        ({"law": ["0.1*begun - 0.1*total - 0.4*older"], "memory": memory}, box([-1], [1])),
        ({"law": ["-x1 - x2"]}, dc.FiniteInputs([-0.3, 0, 0.2])),
    ][seed % 3]
    fields = {"system": system, "noise": noise, "safe": safe, "horizon": horizon, "beta": 0.8}
    return dc.Problem(**fields | {"target": None} | goal, inputs=inputs, controller=law)


@pytest.mark.parametrize("seed", range(21))
def test_both_simulators_make_the_same_runs(seed):
    problem = random_problem(seed)
    starts = np.random.default_rng(seed).uniform(-1.05, 1.05, (40, 2))
    runs, items = NumberedRuns.of(problem.wrap(starts), 4080, 4111, seed), range(40 * 31)
    simulator = CompiledSimulator.of(problem, problem.given, 30, math.inf)
    states, numbers = runs.at(np.array(items))
    plain = moments(problem, problem.given, states, Draws(problem.noise, seed, numbers), 30)
    endings = np.zeros(len(items))
    for ours, theirs in zip(simulator.moments(runs, items), plain, strict=True):
        assert np.array_equal(ours.runs, theirs.runs)
        assert np.array_equal(ours.modes, theirs.modes)
        assert np.abs(ours.states - theirs.states).max() < 1e-10
        endings[theirs.runs] = theirs.modes
    assert len(set(endings)) > 1
    assert np.array_equal(simulator.endings(runs, items, 1), endings)


def compiled_normals(streams, step):
    leaves = (SOURCE, *variables("x", 3))
    code = compiled_iteration(leaves, (SOURCE, *standard_normal_formulas(3)))
    values = np.tile(streams.view(np.float64), (4, 1))
    return code.after({}, values, step, step + 1)[1:].T


def test_draws_are_normal_and_independent():
    streams = Draws(dc.Gaussian([0], [[1]]), 0, np.arange(10**6)).streams
    draws = np.hstack([compiled_normals(streams, step) for step in (0, 1)])
    assert np.abs(draws[:9999, 3:] - standard_normals(streams[:9999], 1, 3)).max() < 1e-13
    edges = np.r_[-np.inf, np.linspace(-4.5, 4.5, 91), np.inf]
    expected = draws.size * np.diff(stats.norm.cdf(edges))
    assert stats.chisquare(np.histogram(draws, edges)[0], expected).pvalue > 1e-3
    with_next_run = np.hstack([draws[:-1], draws[1:]]).T
    for each in (with_next_run, with_next_run**2):
        assert np.abs(np.corrcoef(each) - np.eye(12)).max() < 4.5e-3


def test_the_tails_are_right_to_the_last_bit():
    """SplitMix64 can be run backwards, to the streams whose first outputs are the rarest."""

    def stream_for(bits):
        for shift, factor in ((31, 0x94D049BB133111EB), (27, 0xBF58476D1CE4E5B9), (30, 1)):
            bits ^= (bits >> shift) ^ (bits >> 2 * shift)
            bits = bits * pow(factor, -1, 2**64) % 2**64
        return bits

    outputs = [0, *(3**power for power in range(41)), 2**64 - 1]
    streams = np.array(list(map(stream_for, outputs)), np.uint64)
    for draws in (compiled_normals(streams, 0), standard_normals(streams, 0, 3)):
        beyond = stats.chi2.sf((draws[:, :2] ** 2).sum(axis=1), 2)
        assert beyond == pytest.approx([(bits + 0.5) / 2**64 for bits in outputs], 1e-12, 0)


@pytest.fixture
def walk(scalar):
    """Nine steps with no input, and no limits but the target."""
    system = dc.LinearSystem([[1]], np.zeros((1, 0)))
    return scalar(system=system, inputs=None, safe=box([-50], [50]), horizon=9)


def test_closed_forms(walk, monkeypatch):
    monkeypatch.setattr(counting, "moments", None)  # No run may be left to NumPy.
    low, high = dc.simulate(walk, None, [0.4], MANY).interval
    assert low < stats.norm.cdf(1) - stats.norm.cdf(-1.4 / 0.6) < high
    # The gambler's ruin: from 3, a fair coin gets to 10 before 0 three times in ten.
    coin, sets = dc.Samples([[-1], [1]] * 50), {"safe": box([1], [10]), "target": box([10], [10])}
    ruin = dataclasses.replace(walk, noise=coin, horizon=math.inf, objective="first_hit", **sets)
    low, high = dc.simulate(ruin, None, [3], 50_000).interval
    assert low < 0.3 < high
    cut = dc.simulate(ruin, None, [3], MANY, max_steps=3)
    assert (cut.successes, cut.unfinished / MANY) == (0, pytest.approx(7 / 8, abs=3e-3))


def test_trials_are_independent_and_know_their_speed(walk):
    trials = Trials(walk, None, np.full((200, 1), 0.4), np.random.default_rng(0))
    first = trials.extend(1000).failures.copy()
    second = trials.extend(2000).failures - first
    risk = stats.norm.sf(1) + stats.norm.cdf(-1.4 / 0.6)
    scores = (np.array([first, second]) - 1000 * risk) / math.sqrt(1000 * risk * (1 - risk))
    assert np.abs(scores @ scores.T / 200 - np.eye(2)).max() < 0.3
    assert trials.run_work < counting.step_work(walk, 0)


@pytest.mark.parametrize("seed", [0, 6])
def test_a_count_depends_on_neither_batch_nor_threads(seed):
    problem, starts = random_problem(seed), np.random.default_rng(0).uniform(-0.5, 0.5, (12, 2))
    assert counting.simulator_for(problem, problem.given, 12 * 9000, 1)
    assert not counting.simulator_for(problem, problem.given, 5000, 1)
    whole = [counting.successes(problem, problem.given, starts, 0, 9000, 7, n) for n in (1, 3)]
    assert np.array_equal(*whole)
    parts, row = [(0, 4000), (4000, 9000)], np.abs(whole[0] - 4500).argmin()
    alone = sum(counting.successes(problem, problem.given, starts[[row]], *ab, 7) for ab in parts)
    assert 0 < alone[0] == whole[0][row] < 9000


def test_a_law_meets_the_same_noise_as_a_function(scalar):
    problem = scalar(horizon=6, controller={"law": ["-0.05*x1"]})
    ours = dc.simulate(problem, None, [0.7], MANY, seed=4)
    theirs = dc.simulate(problem, lambda points, step: -0.05 * points, [0.7], MANY, seed=4)
    assert ours.successes == theirs.successes
    assert ours.trajectories == pytest.approx(theirs.trajectories, nan_ok=True)
    assert np.array_equal(ours.modes, theirs.modes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"controller": {"law": ["sqrt(0.8 - x1)"]}},
            r"law at step 1 is \[nan\] for the state \[0",
        ),
        ({"controller": {"law": ["1/max(0.8 - x1, 0)"]}}, r"law at step 1 is \[inf\]"),
        ({"noise": dc.VaryingGaussian([0], ["0.2*sqrt(1 - x1/0.8)"])}, "deviations"),
        (
            {"system": dc.NonlinearSystem.from_expressions(1, 1, step="x1 + 0*log(0.8 - x1)")},
            "gives NaN at the state",
        ),
    ],
)
def test_a_rare_nan_is_still_an_error(scalar, changes, message):
    with pytest.raises(dc.ProblemError, match=message):
        dc.simulate(
            scalar(**{"horizon": 2, "controller": {"law": ["0"]}} | changes), None, [0], MANY
        )


def test_a_run_that_overflows_is_lost(walk):
    system = dc.NonlinearSystem.from_expressions(1, 0, step="exp(2000*x1)")
    everywhere = box([-np.inf], [np.inf])
    problem = dataclasses.replace(walk, system=system, safe=everywhere, target=None, horizon=2)
    found = dc.simulate(problem, None, [-1], MANY)
    assert found.interval[0] < stats.norm.cdf(709.78 / 2000 / 0.2) < found.interval[1]


def test_the_law_of_another_problem_may_not_cheat(scalar):
    policy = GivenPolicy(scalar(push=1, controller={"law": ["-0.12*x1"]}).given, 1)
    assert dc.simulate(scalar(horizon=3, push=0.12), policy, [0], MANY).successes
    with pytest.raises(dc.ProblemError, match="outside the input set"):
        dc.simulate(scalar(horizon=3), policy, [0], MANY)


def test_a_function_is_traced_afresh(walk):
    gain = [0.0]
    problem = dataclasses.replace(walk, system=dc.NonlinearSystem(lambda x, u: gain[0] * x, 1, 0))
    assert counting.simulator_for(problem, controller_of(problem, None), MANY, 1)
    gain[0] = 1.0
    assert dc.simulate(problem, None, [0], MANY).successes == (
        dc.simulate(walk, None, [0], MANY).successes
    )


def test_a_cluster_gives_the_same_counts(monkeypatch):
    monkeypatch.setattr(counting, "SHARE", 9000)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        LocalCluster(n_workers=2, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        for seed, scheduler in ((1, cluster.scheduler_address), (18, client)):
            job = random_problem(seed), None, [0.7, -0.6], 100_000
            split, local = dc.simulate(*job, scheduler=scheduler), dc.simulate(*job)
            assert 0 < split.successes == local.successes < 100_000
            assert split.unfinished == local.unfinished
    with pytest.raises(dc.ProblemError, match="must be an address"):
        dc.simulate(*job, scheduler="")
    with pytest.raises(dc.ProblemError, match="threads"):
        dc.simulate(*job, threads=0)
