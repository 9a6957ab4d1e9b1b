"""Hidden values, a delay, a rate and sensors in C, beside Python and on a plant of our own."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dpcompare as dc
from dpcompare._io.problems.read import problem_from_document

pytestmark = pytest.mark.usefixtures("few_starts")
INPUTS = {"lower": [-0.5], "upper": [0.5]}
DRIFTING = {
    "horizon": 5,
    "beta": 0.9,
    "system": {"A": 1.2, "B": 1},
    "inputs": INPUTS,
    "noise": {"deviations": [0.04]},
    "safe": {"lower": [-2], "upper": [2]},
    "target": {"lower": [-0.3], "upper": [0.4]},
}
SCALED = {"system": {"step": ["1.2*x1 + gain*u1 + wind"]}}
WIND, LOSS = {"wind": [-0.05, 0.1]}, {"gain": {"name": "bernoulli", "p": 0.9}}
SENSORS = {"outputs": ["2*x1"], "deviations": [0.1], "start_deviations": [0.05]}
BOTH = INPUTS | {"delay": 1, "rate": [0.3], "initial": [0.1]}


def stated(**changes):
    return problem_from_document(DRIFTING | changes, "case.json")


@pytest.mark.parametrize(
    ("hidden", "scheme"),
    [
        ({"uncertain": WIND | {"gain": [0.8, 1.1]}}, "sharp"),
        ({"uncertain": WIND, "random": LOSS}, "sharp"),
        ({"random": LOSS | {"wind": {"name": "norm", "scale": 0.05}}}, "fast"),
    ],
    ids=["uncertain", "both", "random"],
)
def test_hidden_values(hidden, scheme, compiled, as_released):
    run = as_released(dc.compare(stated(**SCALED, **hidden), "dp", grid=100, scheme=scheme))
    c, dp, points = compiled(run), run.dp, np.linspace(-2.1, 2.1, 200)[:, None]
    assert ((dp.value(points) > 0.1) & (dp.value(points) < 0.9)).any()
    assert_allclose(c.value(points), dp.value(points), atol=5e-4)
    wanted, modes = np.random.default_rng(0).uniform(-0.6, 0.6, (200, 1)), np.zeros(200, int)
    for step in (0, 4):
        worths = (dp.guide.of(points, each.policy(points, step), step, modes) for each in (c, dp))
        assert_allclose(*worths, atol=5e-4)
        filtered = (each.filter(points, wanted, step, 0.02) for each in (c, dp))
        assert np.isclose(*filtered, atol=0.005).mean() > 0.98
    assert c.value([[np.nan], [np.inf]]).tolist() == [0, 0]


def flown(problem, policy, start, seed):
    """One run of the drifting plant. It gives the inputs that were sent, and whether it won."""
    rng, sensors = np.random.default_rng(seed), problem.sensors
    x = start + (rng.normal(0, 0.05) if sensors else 0)
    sent, is_safe = [0.1] * problem.delay, True
    for step in range(5):
        seen = 2 * x + rng.normal(0, 0.1) if sensors else x
        sent.append(policy([[seen]], step)[0, 0])
        is_safe &= abs(x) <= 2
        x = 1.2 * x + sent[step] + rng.normal(0, 0.04)
    return sent, is_safe and -0.3 <= x <= 0.4


MEMORIES = {
    "delay": ({"inputs": INPUTS | {"delay": 2, "initial": [0.1]}}, "dp", {"grid": 24}),
    "rate": ({"inputs": INPUTS | {"rate": [0.3], "initial": [0.1]}}, "dp", {"grid": 40}),
    "finite": ({"inputs": {"values": [-0.4, -0.2, 0.1, 0.3], "rate": [0.3]}}, "dp", {"grid": 40}),
    "plans": ({"inputs": BOTH}, "plans", {"effort": 0.1}),
    "sensors": ({"sensors": SENSORS}, "estimator", {"effort": 0.1}),
    "all": ({"sensors": SENSORS, "inputs": BOTH}, "estimator", {"effort": 0.1}),
}


@pytest.mark.parametrize(
    ("name", "use_float"), [*((name, name == "all") for name in MEMORIES), ("plans", True)]
)
def test_a_memory_gives_pythons_inputs(name, use_float, compiled):
    (changes, method, options), start = MEMORIES[name], 0.5
    run = dc.compare(problem := stated(**changes), method, at=[[start]], **options)
    c = compiled(run, use_float=use_float)
    python = run._handover.calm_from(np.array([start])) if method != "plans" else None
    if problem.sensors:
        c.start([start])

    def twice(seen, step):
        """A step that is asked about again must count once."""
        c.policy(np.add(seen, 0.3 * (step > 0)), step)
        return c.policy(seen, step)

    ours, won = zip(*(flown(problem, twice, start, seed) for seed in range(100)), strict=True)
    assert np.mean(won) > 0.8
    python = python or run.plans.controller([start])
    theirs = [flown(problem, python, start, seed)[0] for seed in range(10)]
    assert np.isclose(ours[:10], theirs, atol=0.02).mean() > 0.9
    if problem.rate is not None:
        assert np.abs(np.diff(ours, prepend=0.1)).max() < 0.3 + 1e-6
    for step, seen in enumerate([np.nan, np.inf, 0, -1e300, 0, 0, 0]):
        assert -0.5 <= c.policy([[seen]], step)[0, 0] <= 0.5


def test_plans_on_an_estimate(compiled, monkeypatch):
    monkeypatch.setattr("dpcompare._methods.estimator.solve.MOST_GRID_STATES", 0)
    problem, starts = stated(sensors=SENSORS, inputs=INPUTS), [[0.5], [0.52]]
    run = dc.compare(problem, "estimator", effort=0.1)
    c = compiled(run, starts=starts)
    for seed, start in enumerate(3 * starts):
        c.start(start)
        ours, theirs = (
            flown(problem, f, *start, seed)[0] for f in (c.policy, run.controller(start))
        )
        assert_allclose(ours, theirs, atol=1e-9)


def test_a_task_with_a_delay(compiled):
    regions = {"a": {"lower": [0.4], "upper": [1]}, "b": {"lower": [-1], "upper": [-0.4]}}
    changes = {"task": "F (a & F b)", "regions": regions, "inputs": INPUTS | {"delay": 1}}
    document = {key: each for key, each in DRIFTING.items() if key != "target"} | changes
    problem = problem_from_document(document | {"horizon": 8, "system": {"A": 1, "B": 1}}, "a.json")
    c = compiled(dc.compare(problem, "dp", grid=24))
    assert sum(dc.simulate(problem, c.policy, [0], 1, seed=s).successes for s in range(20)) >= 17


def test_the_inner_set_with_a_delay_and_a_rate(compiled):
    run = dc.compare(problem := stated(inputs=BOTH), "inner")
    c, starts = compiled(run), np.linspace(-2, 2, 21)[:, None]
    assert 0 < c.plan(starts).sum() < 21
    assert np.array_equal(c.plan(starts), run.contains(starts))
    edge = starts[run.contains(starts)].max()
    sent, won = zip(*(flown(problem, c.policy, edge, seed) for seed in range(300)), strict=True)
    assert np.mean(won) > 0.85
    assert np.abs(np.diff(sent)).max() < 0.3 + 1e-9


def test_a_flow_with_a_delay_and_draws(compiled, as_released):
    problem = stated(
        system={"flow": ["sin(x1) + 5*gain*u1"], "sample_time": 0.2},
        inputs=INPUTS | {"delay": 1},
        random={"gain": {"name": "uniform", "loc": 0.8, "scale": 0.4}},
    )
    run = as_released(dc.compare(problem, "dp", grid=30))
    c, points = compiled(run), np.linspace(-2, 2, 60)[:, None]
    whole, lifted = run.dp.whole, np.hstack([points, 0 * points])
    inputs = c.policy(points, 0), whole.policy(lifted, 0)
    assert_allclose(*(whole.guide.of(lifted, u, 0, np.zeros(60, int)) for u in inputs), atol=5e-4)
