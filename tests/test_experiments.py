"""The experiments run, and the peers' problem is the one that we solve."""

import numpy as np
import pandas as pd
import pytest

import dpcompare as dc
from experiments import paper, peers, problems
from experiments.output import write_table


@pytest.mark.parametrize("tuned", [False, True])
def test_the_transition_matrix_gives_our_values(tuned):
    problem, values = problems.integrator(), np.ones(60**2)
    matrix = peers.transition_matrix(problem, 60, 5, tuned)
    for _ in range(problem.horizon):
        values = (matrix @ values).reshape(-1, 5).max(axis=1)
    ours = dc.solve_dp(problem, grid=400, inputs=5).value(peers.cell_centres(60))
    assert values == pytest.approx(ours, abs=4e-3)


def test_two_integrators_are_the_double_integrator():
    chain, built_in = problems.small_chain(2).system, dc.load("double_integrator").system
    assert np.hstack([chain.A, chain.B]) == pytest.approx(np.hstack([built_in.A, built_in.B]))


def test_figures_are_written(tmp_path):
    paper.main(["--out", str(tmp_path), "--only", "figure2", "figure3"])
    for name in ("figure2", "figure3"):
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (tmp_path / f"{name}.pdf").read_bytes().startswith(b"%PDF")


def test_tables_are_written_twice(tmp_path):
    table = pd.DataFrame({"Grid": ["82×82"], "Ratio": [1234.56], "Gap": [np.nan]})
    write_table(table, tmp_path / "table", "Title")
    assert "| 82×82 | 1,230 |  |" in (tmp_path / "table.md").read_text(encoding="utf-8")
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "table.csv"), table)
