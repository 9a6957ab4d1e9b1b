"""Simulation never refutes a "yes", whatever the noise, the saturation and the grid.

The simulation here shares nothing with the package: it has its own dynamics, draws and sets.
"""

import numpy as np
from scipy import stats

import dpcompare as dc
from dpcompare._io.problems.read import problem_from_document

RUNS, FALSE_ALARM = 3000, 1e-6

# The next first state from its linear part `y`, as a formula and as a function.
SATURATIONS = [
    None,
    ("max(-1, min(1, y))", lambda y: y.clip(-1, 1)),  # onto the faces of the safe set
    None,
    ("min(y + 0.3, edge)", lambda y: np.minimum(y + 0.3, 0.6)),  # onto a face of the target
    ("tanh(2*y)", lambda y: np.tanh(2 * y)),
]


def noise_kinds(rng, n):
    """For each kind: its table in a problem file, and true draws for a batch of states."""
    size = rng.choice([0.003, 0.03, 0.1])
    G, some = rng.normal(size=(n, 1)), np.arange(n) > 0

    def normal(x):
        return size * rng.normal(size=x.shape)

    def axes(name, **parameters):
        return {"distributions": [{"name": name, **parameters}] * n}

    log = normal(np.empty((3000, n)))
    return {
        "Gaussian": ({"deviations": [size] * n}, normal),
        "Gaussian on some axes": ({"deviations": list(size * some)}, lambda x: normal(x) * some),
        "Gaussian through G": (
            {"G": G.tolist(), "deviations": [size]},
            lambda x: normal(x)[:, :1] @ G.T,
        ),
        "varying": (
            {"deviations": [f"{size}*(1 + abs(x1))"] * n},
            lambda x: normal(x) * (1 + abs(x[:, :1])),
        ),
        "one-sided": (axes("expon", scale=size), lambda x: rng.exponential(size, x.shape)),
        "heavy": (axes("t", df=2, scale=size / 4), lambda x: size / 4 * rng.standard_t(2, x.shape)),
        "two values": (
            axes("bernoulli", p=0.02, loc=-size),
            lambda x: (rng.random(x.shape) < 0.02) - size,
        ),
        "uniform through G": (
            {"G": G.tolist(), "distributions": [{"name": "uniform", "scale": size}]},
            lambda x: rng.uniform(0, size, (len(x), 1)) @ G.T,
        ),
        "logged": ({"samples": log.tolist(), "confidence": 0.9999}, normal),
        "logged coarsely": (
            {"samples": (np.rint(log / 2 / size) * 2 * size).tolist(), "confidence": 0.9999},
            normal,
        ),
        "none": ({"deviations": [0] * n}, np.zeros_like),
    }


class Case:
    """A seeded problem in the box ±1, whose target is the box ±0.6."""

    def __init__(self, seed):
        self.seed, self.rng = seed, (rng := np.random.default_rng(seed))
        n = self.n = 1 + seed % 2
        kinds = noise_kinds(rng, n)
        self.kind = list(kinds)[seed % len(kinds)]
        noise, self.draw = kinds[self.kind]
        self.A = (np.eye(n) * rng.uniform(0.6, 1.1) + rng.normal(0, 0.15, (n, n))).round(2)
        self.B, self.push = rng.uniform(0.3, 1, n).round(2), rng.choice([0.02, 0.2])
        formula, self.saturate = SATURATIONS[seed % len(SATURATIONS)] or (None, lambda y: y)
        system = {"A": self.A.tolist(), "B": self.B[:, None].tolist()}
        if formula:
            linear = [
                " + ".join([*(f"{a}*x{j + 1}" for j, a in enumerate(row)), f"{b}*u1"])
                for row, b in zip(self.A, self.B, strict=True)
            ]
            system = {"step": [formula, *linear[1:]], "terms": {"y": linear[0], "edge": "0.6"}}
        self.horizon, self.beta = int(rng.integers(1, 4)), float(rng.choice([0.7, 0.9, 0.97]))
        self.is_first_hit = rng.random() < 0.3
        document = {
            "system": system,
            "noise": noise,
            "inputs": {"lower": [-self.push], "upper": [self.push]},
            "safe": {"lower": [-1] * n, "upper": [1] * n},
            "target": {"lower": [-0.6] * n, "upper": [0.6] * n},
            "horizon": self.horizon,
            "beta": self.beta,
            "objective": "first_hit" if self.is_first_hit else "terminal",
        }
        self.problem = problem_from_document(document, "case.json")

    def successes(self, policy, start):
        x, won = np.tile(start, (RUNS, 1)), 0
        for step in range(self.horizon + 1):
            reach = np.abs(x).max(axis=1, initial=0) - 1e-9
            arrived = (reach <= 0.6) & (self.is_first_hit or step == self.horizon)
            won, x = won + arrived.sum(), x[~arrived & (reach <= 1)]
            if step == self.horizon or not len(x):
                return won
            u = np.reshape(policy(x, step), (-1, 1))
            assert np.abs(u).max() <= self.push + 1e-9
            moved = x @ self.A.T + u * self.B
            moved[:, 0] = self.saturate(moved[:, 0])
            x = moved + self.draw(x)
        return won


def refute(case, states, **settings):
    """Simulate from the boldest yes of each kind: that nearest to a state without a yes."""
    run = dc.compare(case.problem, at=states, threads=1, **settings)
    rows = run.report["at"]
    assert not any("conflict" in row for row in rows)
    others = np.array([[9] * case.n, *(row["state"] for row in rows if row["answer"] != "yes")])
    yeses = [row for row in rows if row["answer"] == "yes" and row["settled_by"] != "target"]
    yeses.sort(key=lambda row: -np.linalg.norm(others - row["state"], axis=1).min())
    boldest = {row["settled_by"]: row["state"] for row in yeses}
    for source, start in boldest.items():
        successes = case.successes(run.controller(start), start)
        chance = stats.binom.cdf(successes, RUNS, case.beta)
        assert chance > FALSE_ALARM, (case.seed, case.kind, settings, source, start, successes)
    return run, list(boldest)


def check(seed):
    """One case, by hand on a coarse grid and then automatically. Returns the kinds of its yeses."""
    case = Case(seed)
    states = case.rng.uniform(-1, 1, (300, case.n))
    grid = int(case.rng.choice([4, 7, 16, 40]))
    run, by_hand = refute(case, states, methods="all", grid=grid, inputs=3)
    near_edge = states[np.abs(run.dp.value(states) - case.beta).argsort()[:24:3]]
    return by_hand + refute(case, near_edge, effort=0.02, seed=seed)[1]


def test_simulation_never_refutes_a_yes():
    tested = {source for seed in range(22) for source in check(seed)}
    assert tested >= {"lagrangian", "inner", "bounds", "simulation"}
