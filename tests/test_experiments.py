"""The experiments run, and the peers' problem is the one that we solve."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_rgb
from matplotlib.image import imread

import dpcompare as dc
from dpcompare._report.styles import STYLES
from experiments import gallery, paper, peers, plain_loop, problems, references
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


def test_the_plain_loop_gives_our_values():
    problem = dataclasses.replace(
        dc.load("cart_pole"), horizon=4, noise=dc.Gaussian(np.zeros(4), np.zeros((4, 4)))
    )
    theirs = plain_loop.cart_pole_values(8, 3, 4)
    assert np.ptp(theirs) > 0.8
    for system in (problem.system, dc.NonlinearSystem(problems.cart_pole_step, 4, 1)):
        dp = dc.solve_dp(dataclasses.replace(problem, system=system), 8, 3, "fast")
        assert dp.values() == pytest.approx(theirs, abs=1e-9)


def test_the_benchmarks_separate_iteration_gives_the_reference_values(reference_values):
    states, values = reference_values
    ours = references.plain_values(dc.load("double_integrator"), states[:5], ticks=11)
    assert ours == pytest.approx(values[5][:5], abs=0.03)


def test_figures_show_the_sets(tmp_path):
    """The pixels of Figure 2's five panels show the share that Algorithm 1 keeps."""
    paper.main(["--out", str(tmp_path), "--only", "figure2", "figure3"])
    assert (tmp_path / "figure3.pdf").read_bytes().startswith(b"%PDF")
    picture = imread(tmp_path / "figure2.png")[:, :, :3]
    ours, papers = (
        np.array([part.sum() for part in np.array_split(is_filled, 5, axis=1)])
        for key in ("dp", "lagrangian")
        for is_filled in [np.abs(picture - to_rgb(STYLES[key].fill)).max(axis=2) < 0.01]
    )
    assert papers / (ours + papers) == pytest.approx([0.89, 0.67, 0.42, 0.19, 0.02], abs=0.08)


def test_the_gallery_draws_from_a_saved_run(tmp_path):
    dc.compare(dc.load("room"), "outer").save(tmp_path / "room")
    gallery.main(["--out", str(tmp_path), "--only", "room", "paper", "--saved", str(tmp_path)])
    for name, has_grid in (("room", False), ("paper", True)):
        picture = imread(tmp_path / f"{name}.png")[:, :, :3]
        is_filled = np.abs(picture - to_rgb(STYLES["dp"].fill)).max(axis=2) < 0.01
        assert (is_filled.mean() > 0.05) == has_grid


def test_tables_are_written_twice(tmp_path):
    table = pd.DataFrame({"Grid": ["82×82"], "Ratio": [1234.56], "Gap": [np.nan]})
    write_table(table, tmp_path / "table", "Title")
    assert "| 82×82 | 1,230 |  |" in (tmp_path / "table.md").read_text(encoding="utf-8")
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "table.csv"), table)
