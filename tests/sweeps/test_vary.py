"""Sweeps over a file's constants."""

import json

import pandas as pd
import pytest

import dpcompare as dc
from dpcompare._methods.table import METHODS, describe
from dpcompare._report import sweep_plot
from dpcompare._sweeps.cases import Case

pytestmark = pytest.mark.usefixtures("no_plots")

FILE = """
horizon = "steps"
beta = 0.9
constants = { place = 1, steps = 1, wall = 1, status = 1 }
system = { A = "status", B = 1 }
inputs = { lower = ["-place"], upper = ["place"] }
noise = { deviations = [0] }
safe = { lower = [-50], upper = [50] }
target = { lower = ["-wall"], upper = ["wall"] }
"""


@pytest.fixture
def path(tmp_path):
    (path := tmp_path / "line.toml").write_text(FILE)
    return path


def test_constants_get_columns_and_resume(run, table, path, out, capsys):
    assert run("--vary steps=1,2.5,3 --vary place=1 --set wall=2", path) == 2
    assert run("--vary place=1,2 --vary steps=1,3 --set wall=2", path) == 0
    assert "2 of 4 cases to solve" in capsys.readouterr().err
    assert table().query("status == 'failed'").steps.tolist() == [2.5]
    done = table().query("status == 'done'")
    assert len(done) == 4
    assert (done.horizon == done.steps).all()
    assert done.lagrangian_volume.tolist() == pytest.approx(list(4 + 2 * done.steps * done.place))

    rows = done.astype({"variance": object, "grid": object})
    panels = sweep_plot.draw(pd.DataFrame(rows), dc.load(path), describe(METHODS)).axes
    assert [axes.get_title() for axes in panels] == ["steps 1", "steps 3"]
    assert panels[1].get_xlabel() == "place"
    assert panels[1].lines[0].get_xydata().ravel() == pytest.approx([1, 10, 2, 16])

    assert run("--vary place=1 --set wall=2", path) == 2
    assert "another --vary (place,steps)" in capsys.readouterr().err
    # At the file's own value this is the same problem, but at no other.
    path.write_text(FILE.replace('["place"]', '["place^2"]'))
    assert run("--vary place=2 --vary steps=1 --set wall=2", path) == 2
    assert "of another problem" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--vary status=1,2", "clashes with the table's own column"),
        ("--vary walls=1,2", "did you mean 'wall'"),
        ("--vary wall=1,2 --set wall=3", "wall twice"),
    ],
)
def test_bad_names_start_no_sweep(run, path, out, capsys, flags, message):
    assert run(flags, path) == 2
    assert message in capsys.readouterr().err
    assert not out.exists()


def test_a_journal_from_before_constants_is_read():
    assert Case.from_json(json.loads("[0.9, 3, null, [41]]")) == Case(0.9, 3, None, (41,))
