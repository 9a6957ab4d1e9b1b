"""Saved runs of format 2 open whole, and answer as they did when they were made."""

import numpy as np
import pytest

import dpcompare as dc
from tests.report.format2.write import HERE, NAMES, answers


@pytest.mark.parametrize("name", NAMES)
def test_each_kind_of_run_answers_as_it_did(name):
    run = dc.load_run(HERE / f"{name}.npz")
    assert str(run).startswith("Answer: From")
    with np.load(HERE / "answers.npz") as stored:
        then = {key.partition("/")[2]: stored[key] for key in stored if key.startswith(f"{name}/")}
    now = answers(run)
    assert now.keys() == then.keys()
    for key in then:
        # A linear program may pick another plan that is as good.
        allowed = 0.03 if key == "success" else 1e-4
        np.testing.assert_allclose(now[key], then[key], atol=allowed, err_msg=key)
