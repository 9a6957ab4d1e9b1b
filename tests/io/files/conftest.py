import json
import tomllib
from pathlib import Path

import numpy as np
import pytest

import dpcompare as dc
from dpcompare._io.problems.load import template


@pytest.fixture
def format1():
    return Path(__file__).with_name("format1")


@pytest.fixture
def save(tmp_path):
    """Write text or bytes, exactly, and return the path."""

    def save(content, name="problem.toml"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


@pytest.fixture
def load_with(save):
    """Load the double integrator as JSON, with some of its top-level keys replaced."""

    def load_with(**changes):
        document = tomllib.loads(template("double_integrator")) | changes
        return dc.load(save(json.dumps(document), "problem.json"))

    return load_with


@pytest.fixture
def contents():
    """All that a problem says, in a form that is equal only where every bit is."""

    def bits(*arrays):
        return [(array.shape, array.tobytes()) for array in arrays]

    def contents(problem):
        rng, first = np.random.default_rng(0), problem.transition(0)
        x = rng.normal(size=(9, problem.dimension))
        u = rng.normal(size=(9, problem.input_set.dimension))
        steps = range(problem.goal.deadline or 1)
        sets = [problem.input_set, problem.target_set, *map(problem.safe_set, steps)]
        sets += [*problem.region_sets.values(), *(each for each, *_ in problem.obstacles)]
        return {
            "labels": (problem.name, problem.state_names, problem.state_units, problem.input_names),
            "readings": [problem.system_at(step).reading for step in steps],
            "goal": (problem.task, problem.periods, [each[1:] for each in problem.obstacles]),
            "features": problem.features,
            "numbers": (problem.horizon, problem.beta, problem.objective),
            "system": bits(*(problem.system_at(step).step(x, u) for step in steps)),
            "sets": [
                [(bits(p.polytope.A, p.polytope.b), p.curves) for p in each.pieces] for each in sets
            ],
            "noise": bits(first.disturbances(x, u, first.draws(rng, len(x)))),
            "confidence": getattr(problem.noise, "confidence", None),
        }

    return contents
