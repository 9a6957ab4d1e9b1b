from pathlib import Path

import pytest

import dpcompare as dc


def test_a_run_of_format_1_still_loads_and_gives_the_answers_in_its_report():
    run = dc.load_run(Path(__file__).with_name("format_1.npz"))
    assert run.report["format"] == 1
    assert run.lagrangian.region.volume == pytest.approx(2.110496, abs=1e-5)
    assert "DP level set" in str(run)
    assert len(run.report["at"]) == 4
    for row in run.report["at"]:
        state = row["state"]
        assert run.dp.value(state) == pytest.approx(row["dp"], abs=1e-6)
        assert run.bounds.lower(state) == pytest.approx(row["lower"], abs=1e-6)
        assert run.bounds.upper(state) == pytest.approx(row["upper"], abs=1e-6)
        assert run.minmax.contains(state) == row["minmax"]
    for solution in (run.dp, run.bounds, run.lagrangian):
        assert solution.policy([0.9, 0.3], 1) == pytest.approx([-0.1])  # Brake before the wall.
    assert run.inner.region.contains([0, 0])
