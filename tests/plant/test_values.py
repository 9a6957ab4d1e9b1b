"""The values and sets under hidden values, a delay, a rate and sensors, beside independent ones."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

import dpcompare as dc
from dpcompare._methods.estimator.solve import solve_estimator
from experiments.benchmark_game import two_aircraft
from experiments.plants import PLANTS

# Points per axis, where the default grid is too coarse or too slow. The benchmark runs the rest.
GRIDS = {"runaway, delay": 150, "runaway, rate": 150, "windy_robot, 21 × 21 inputs": 40}
GRIDS |= {"maglev, uncertain mass": 50}


@pytest.mark.parametrize("name", [name for name in PLANTS if "sensor" not in name])
def test_the_known_answers_and_a_separate_simulator(name):
    known = PLANTS[name]
    problem, states, rng = known.problem(), known.states()[:5000], np.random.default_rng(0)
    dp = dc.solve_dp(problem, GRIDS.get(name), known.settings.get("inputs"))
    assert not known.at or dp.value(known.at) == pytest.approx(known.values, abs=0.005)
    if known.settings:  # With so many inputs, the policy is slow.
        return
    claimed = dp.contains(states)
    assert np.isnan(known.share) or claimed.mean() == pytest.approx(known.share, abs=0.02)
    if "maglev" not in name:
        assert sum(known.is_refuted(dp.policy, x, rng) for x in states[claimed][:50]) <= 1


def test_the_estimators_set_is_large_and_stands_in_a_separate_simulator():
    known, rng = PLANTS["servo, sensor"], np.random.default_rng(0)
    problem, states = known.problem(), known.states()[:60]
    found = solve_estimator(problem, effort=0.1)
    claimed = found.contains(states)
    assert claimed.sum() >= 0.9 * dc.solve_dp(PLANTS["servo"].problem()).contains(states).sum()
    assert sum(known.is_refuted(found.controller(x), x, rng) for x in states[claimed][:50]) <= 1


@pytest.mark.parametrize("name", ["runaway, delay", "runaway, rate", "runaway, lost packets"])
def test_the_simulator_refutes_the_set_of_the_plain_plant(name):
    plain, start = dc.solve_dp(PLANTS["runaway"].problem()), np.array([1.7])
    assert plain.contains(start)
    assert PLANTS[name].is_refuted(plain.policy, start, np.random.default_rng(0))


def brute_force(move, deviation, horizon, inputs, ranges, draws):
    """V[0] on the cells of [−1, 1], to end in [−0.5, 0.5]. `draws` has values and weights."""
    edges, ends = np.linspace(-1, 1, 201), np.linspace(-4, 4, 2001)
    x = (edges[1:] + edges[:-1]) / 2
    masses = np.diff(ndtr((edges - ends[:, None]) / deviation), axis=1)
    moved, values = move(*np.ix_(x, inputs, ranges, draws[0])), 1.0 * (np.abs(x) < 0.5)
    for _ in range(horizon):
        values = (np.interp(moved, ends, masses @ values) @ draws[1]).min(axis=2).max(axis=1)
    return x, values


@pytest.mark.parametrize("scheme", ["sharp", "fast"])
@pytest.mark.parametrize("seed", range(6))
def test_the_dp_matches_brute_force(scalar, seed, scheme):
    rng, levels = np.random.default_rng(seed), (np.arange(40) + 0.5) / 40
    a, b, c, deviation = rng.uniform([0.8, 0.2, 0.1, 0.1], [1.3, 0.5, 0.25, 0.2])
    law, draws = [
        (stats.bernoulli(0.8), ([0, 1], [0.2, 0.8])),
        (stats.uniform(0.5, 1), (0.5 + levels, np.full(40, 1 / 40))),
        (stats.norm(1, 0.2), (stats.norm(1, 0.2).ppf(levels), np.full(40, 1 / 40))),
    ][seed % 3]
    # The sine is worst inside the range, and next to nothing at its ends and in its middle.
    text, push = ("sin(3*p)", lambda p: np.sin(3 * p)) if seed % 2 else ("p", lambda p: p)
    constants = {"a": a, "b": b, "c": c, "p": 0, "d": 1}
    system = dc.NonlinearSystem.from_expressions(
        1, 1, step=[f"a*x1 + b*d*u1 + c*{text}"], constants=constants
    )
    problem = scalar(
        system=system,
        push=1,
        deviation=deviation,
        target=dc.Polytope.box([-0.5], [0.5]),
        horizon=3,
        uncertain={"p": (-1, 1)},
        random={"d": law},
    )
    x, values = brute_force(
        lambda x, u, p, d: a * x + b * d * u + c * push(p),
        deviation,
        3,
        np.linspace(-1, 1, 9),
        np.linspace(-1, 1, 21),
        draws,
    )
    found = dc.solve_dp(problem, 200, 9, scheme).value(x[:, None])
    assert found == pytest.approx(values, abs=0.01)


@pytest.mark.parametrize(("scheme", "caution"), [("sharp", 0.01), ("fast", 0.08)])
def test_a_delay_is_one_step_of_prediction(scalar, scheme, caution):
    """Over two steps, the first input alone acts, and is chosen before either noise is seen."""
    problem = scalar(push=0.3, horizon=2, delay=1, initial=[0.2], safe=dc.Polytope.box([-4], [4]))
    x = np.linspace(-2, 2, 21)
    miss = np.maximum(np.abs(x + 0.2) - 0.3, 0)
    values = ndtr((1 - miss) / 0.08**0.5) - ndtr((-1 - miss) / 0.08**0.5)
    found = dc.solve_dp(problem, [200, 41], 13, scheme).value(x[:, None])
    assert ((values - caution < found) & (found < values + 0.01)).all()


@pytest.mark.parametrize("scheme", [None, "sharp", "fast"])
def test_certainty_allows_for_the_loss_of_every_packet(scalar, scheme):
    system = dc.NonlinearSystem.from_expressions(1, 1, step=["1.1*x1 + d*u1"], constants={"d": 1})
    problem = scalar(
        system=system,
        push=0.4,
        deviation=0,
        target=dc.Polytope.box([-0.4], [0.4]),
        horizon=4,
        beta=1,
        random={"d": stats.bernoulli(0.9)},
    )
    found = dc.solve_dp(problem, scheme=scheme) if scheme else dc.compare(problem, effort=0.1)
    assert found.contains([[0.2], [0.3], [0.5]]).tolist() == [True, False, False]  # 0.4/1.1⁴ = 0.27


def test_an_evader_escapes_only_from_afar():
    head_on = [[9, 0, np.pi], [19, 0, np.pi], [9, 0, 0]]
    assert dc.solve_dp(two_aircraft(7), 16, 3).contains(head_on).tolist() == [False, True, True]
