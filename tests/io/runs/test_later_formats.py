"""Saved runs of formats 2 and 3 open whole, and answer as they did when they were made."""

import numpy as np
import pytest

import dpcompare as dc
from tests.io.runs.format2 import write as second
from tests.io.runs.format3 import write as third

RUNS = [(each.HERE, name) for each in (second, third) for name in each.NAMES]


@pytest.mark.parametrize(("folder", "name"), RUNS, ids=[name for _, name in RUNS])
def test_each_kind_of_run_answers_as_it_did(folder, name):
    run = dc.load_run(folder / f"{name}.npz")
    assert str(run).startswith("Answer: From")
    with np.load(folder / "answers.npz") as stored:
        then = {key.partition("/")[2]: stored[key] for key in stored if key.startswith(f"{name}/")}
    now = second.answers(run)
    assert now.keys() == then.keys()
    for key in then:
        # A linear program may pick another plan that is as good.
        allowed = 0.03 if key == "success" else 1e-4
        np.testing.assert_allclose(now[key], then[key], atol=allowed, err_msg=key)
