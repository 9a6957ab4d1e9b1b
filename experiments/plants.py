"""Plants with hidden values, an actuator or sensors: their known answers, and a plain simulator.

The simulator has each model written out again. Of the library, it uses only the controller.
"""

import json
import tempfile
import tomllib
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import binom

import dpcompare as dc
from dpcompare._arrays import Bools, Floats

FOLDER = Path(__file__).with_name("plant_problems")
# A state is refuted if a controller that reaches β would fail so often only with this probability.
SIGNIFICANCE = 0.005
# A state gets enough runs for this many failures at the rate 1 − β, unless the first few succeed.
FAILURES_ALLOWED, FIRST_FAILURES = 20, 2

Generator = np.random.Generator


def _runaway(x: Floats, u: Floats, rng: Generator, gain: Any = 1.0) -> Floats:
    return np.asarray(1.3 * x + gain * u + rng.normal(0, 0.15, x.shape))


def _lost(x: Floats, u: Floats, rng: Generator) -> Floats:
    return _runaway(x, u, rng, rng.random(u.shape) < 0.8)


def _noisy(x: Floats, u: Floats, rng: Generator) -> Floats:
    return _runaway(x, u, rng, rng.normal(1, 0.5, u.shape))


def _switched(x: Floats, u: Floats, rng: Generator) -> Floats:
    moved, first = x @ [[0.1, 0.8], [0.9, 0.2]], rng.random((len(x), 1)) < 0.7
    deviations = np.where(first, [0.3, 0.2], [0.2, 0.1])
    return np.asarray(np.where(first, moved, moved[:, ::-1]) + rng.normal(0, deviations))


def _robot(x: Floats, u: Floats, rng: Generator, east: float, north: float) -> Floats:
    move = 10 * u[:, :1] * np.column_stack([np.cos(u[:, 1]), np.sin(u[:, 1])])
    return np.asarray(x + move + [east, north] + rng.normal(0, 0.75**0.5, x.shape))


def _maglev(x: Floats, u: Floats, rng: Generator, mass: float = 0.068) -> Floats:
    def pull(gap: Floats) -> Floats:
        return np.asarray(9.81 - 6.53e-5 * u[:, 0] ** 2 / (2 * mass * gap**2))

    (gap, speed), step = x.T, 0.004 / 8
    for _ in range(8):
        gap = gap + speed * step / 2
        speed = speed + pull(gap) * step
        gap = gap + speed * step / 2
    return np.asarray(np.column_stack([gap, speed]) + rng.normal(0, [1e-5, 0.004], x.shape))


def _servo(x: Floats, u: Floats, rng: Generator) -> Floats:
    moved = x @ [[1, 0], [0.1, 1]] + u * [0.005, 0.1]
    return np.asarray(moved + rng.normal(0, [0.005, 0.02], x.shape))


@dataclass(frozen=True)
class Plant:
    """A `file` with `more` keys, whose model is `step`. A sensor measures the first state.

    It has these `values` at the states `at`, and this `share` of `count` uniform states.
    """

    file: str
    step: Callable[..., Floats]
    more: str = ""
    at: Any = None
    values: Any = ()
    share: float = np.nan
    count: int = 20_000
    settings: dict[str, Any] = field(default_factory=dict)

    @property
    def keys(self) -> dict[str, Any]:
        """The whole problem, as a file has it."""
        keys = tomllib.loads((FOLDER / f"{self.file}.toml").read_text(encoding="utf-8"))
        for key, table in tomllib.loads(self.more).items():
            keys[key] = keys.get(key, {}) | table
        return keys

    def problem(self) -> dc.Problem:
        """The problem, read from a file."""
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, f"{self.file}.json")
            path.write_text(json.dumps(self.keys), encoding="utf-8")
            return dc.load(path)

    def states(self) -> Floats:
        """The states on which the share is counted."""
        lower, upper = self.keys["safe"].values()
        return np.random.default_rng(0).uniform(lower, upper, (self.count, len(lower)))

    def is_refuted(self, policy: Callable[..., Any], start: Floats, rng: Generator) -> bool:
        """Whether a policy falls short of β, with any uncertain values at one of their corners."""
        keys = self.keys
        ranges, risk = keys.get("uncertain", {}), 1 - keys["beta"]
        for corner in product(*ranges.values()):
            step, runs = dict(zip(ranges, corner, strict=True)), round(FAILURES_ALLOWED / risk)
            if self._failures(keys, policy, start, round(FIRST_FAILURES / risk), rng, step):
                failures = self._failures(keys, policy, start, runs, rng, step)
                if binom.sf(failures - 1, runs, risk) < SIGNIFICANCE:
                    return True
        return False

    def _failures(
        self,
        keys: dict[str, Any],
        policy: Callable[..., Any],
        start: Floats,
        runs: int,
        rng: Generator,
        held: dict[str, float],
    ) -> int:
        inputs, x = keys.get("inputs", {}), np.tile(start, (runs, 1))
        last, rate = np.tile(inputs.get("initial", [0.0]), (runs, 1)), inputs.get("rate", np.inf)
        waiting, won, going = [last] * inputs.get("delay", 0), *np.zeros((2, runs), np.bool_)
        going[:] = True
        for step in range(keys["horizon"] + 1):
            is_last = step == keys["horizon"]
            for obstacle in keys.get("avoid", ()):
                going &= ~_inside(x, obstacle)
            if is_last or keys.get("objective") == "first_hit":
                won |= going & _inside(x, keys.get("target", keys["safe"]))
            going &= ~won & _inside(x, keys["safe"])
            if is_last or not going.any():
                break
            seen = x = np.where(going[:, None], x, start)  # Runs that have ended stay finite.
            if "sensors" in keys:
                seen = x[:, :1] + rng.normal(0, keys["sensors"]["deviations"], (runs, 1))
            if inputs:
                last = last + np.clip(policy(seen, step) - last, np.negative(rate), rate)
            acting, *waiting = *waiting, last
            x = self.step(x, acting, rng, **held)
        return int(runs - won.sum())


def _inside(x: Floats, box: dict[str, Any]) -> Bools:
    return np.asarray(((x >= box["lower"]) & (x <= box["upper"])).all(axis=1))


def _runaway_with(step: Callable[..., Floats], more: str, *known: float) -> Plant:
    return Plant("runaway", step, more, [[1.0], [1.4], [1.8]], known[:3], known[3])


_GAIN = 'system.step = ["1.3*x1 + gain*u1"]\n'
_DRAWN = _GAIN + "random.gain = "
# Values and shares are from separate, slow programs on fine grids, and good to about 0.003. With
# sensors, the share is what one simulated controller reached, so the best is at least that.
PLANTS = {
    "runaway": _runaway_with(_runaway, "", 1, 1, 0.998, 0.978),
    "runaway, delay": _runaway_with(_runaway, "inputs.delay = 1", 1, 0.875, 0.011, 0.670),
    "runaway, rate": _runaway_with(_runaway, "inputs.rate = [0.2]", 1, 0.831, 0.038, 0.648),
    "runaway, lost packets": _runaway_with(
        _lost, _DRAWN + '{ name = "bernoulli", p = 0.8 }', 0.982, 0.895, 0.646, 0.610
    ),
    "runaway, noisy gain": _runaway_with(
        _noisy, _DRAWN + '{ name = "norm", loc = 1, scale = 0.5 }', 0.997, 0.964, 0.776, 0.730
    ),
    "runaway, uncertain gain": _runaway_with(
        _runaway, _GAIN + "uncertain.gain = [0.6, 1.4]", 1, 0.868, 0.132, 0.653
    ),
    "switched": Plant(
        "switched",
        _switched,
        at=[[1, -1], [-1.5, 1.5], [0.5, 0.5], [0.5, -1.5], [-1.8, -1.8]],
        values=[0.988, 0.876, 0.408, 0.901, 0.033],
    ),
    "windy_robot, 21 × 21 inputs": Plant(
        "windy_robot",
        _robot,
        at=[[-9, -9], [-5, 5], [0, -5], [6, 0], [9, 9]],
        values=[0.966, 0.984, 0.974, 0.980, 0.987],
        settings={"inputs": 21, "methods": "dp"},
    ),
    "maglev, uncertain mass": Plant(
        "maglev", _maglev, "uncertain.mass = [0.058, 0.078]", share=0.661
    ),
    "maglev, delay and sensor": Plant(
        "maglev",
        _maglev,
        "inputs = { delay = 1, initial = [1] }\n"
        'sensors = { outputs = ["gap"], deviations = [1e-4] }',
        share=0.62,
        count=600,
    ),
    "servo": Plant("servo", _servo, share=0.887),
    "servo, sensor": Plant(
        "servo",
        _servo,
        'sensors = { outputs = ["position"], deviations = [0.08] }',
        share=0.866,
        count=1000,
    ),
}
