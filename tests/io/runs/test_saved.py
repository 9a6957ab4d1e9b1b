import csv
import itertools
import json
import os
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import scipy.io
import scipy.stats

import dpcompare as dc

POINTS = np.random.default_rng(0).uniform(-1.1, 1.1, (40, 2))


@pytest.fixture(scope="module")
def whole(everything, tmp_path_factory):
    """A folder with every method's results. Tests that change it take a copy."""
    return everything.save(tmp_path_factory.mktemp("saved") / "new" / "run")


@pytest.fixture
def folder(whole, tmp_path):
    return shutil.copytree(whole, tmp_path / "run")


@pytest.fixture(scope="module")
def other(line):
    return dc.compare(line, "lagrangian")


@pytest.fixture
def _quick_plots(monkeypatch):
    def write(run, shapes, folder):
        for name in ("plot.png", "plot.pdf"):
            (folder / name).write_text(repr(run.methods))

    def write_page(run, problem, shapes, path):
        path.write_text(repr(run.methods))

    monkeypatch.setattr("dpcompare._io.runs.exports._write_plots", write)
    monkeypatch.setattr("dpcompare._io.runs.exports._write_page", write_page)


def files_in(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


def rewrite(folder, change):
    with np.load(folder / "run.npz") as stored:
        arrays = dict(stored)
    manifest = json.loads(arrays["manifest"].tobytes())
    change(arrays, manifest)
    arrays["manifest"] = np.frombuffer(json.dumps(manifest).encode(), np.uint8)
    np.savez(folder / "run.npz", **arrays)


def test_a_loaded_run_works_as_the_original_did(everything, whole):
    loaded = dc.load_run(whole)
    assert loaded.report == everything.report
    assert str(loaded) == str(everything)

    def results(run):
        yield from (run.dp.value(POINTS), run.bounds.lower(POINTS), run.bounds.upper(POINTS))
        yield run.minmax.contains(POINTS)
        for solution in (run.lagrangian, run.inner, run.outer):
            yield solution.region.contains(POINTS)
        for solution in (run.dp, run.lagrangian, run.minmax, run.bounds):
            yield from (solution.policy(POINTS, step) for step in (0, 1))

    for now, then in zip(results(loaded), results(everything), strict=True):
        np.testing.assert_array_equal(now, then)
    assert "Runs, DP controller" in loaded.plot(methods="dp").get_legend_handles_labels()[1]


def test_the_exports(everything, whole):
    assert json.loads((whole / "report.json").read_text()) == everything.report
    assert (whole / "plot.png").read_bytes().startswith(b"\x89PNG")
    assert (whole / "plot.pdf").read_bytes().startswith(b"%PDF")
    again = dc.solve_lagrangian(dc.load(whole / "problem.json"))
    assert again.region.volume == pytest.approx(2.110496, abs=1e-5)
    with np.load(whole / "run.npz", allow_pickle=False) as stored:
        assert all(stored[key].dtype.kind in "biuf" for key in stored)
        assert json.loads(stored["manifest"].tobytes())["versions"]["numpy"] == np.__version__
    with (whole / "at.csv").open() as file:
        assert [row["answer"] for row in csv.DictReader(file)] == ["yes", "no", "no"]

    matlab = scipy.io.loadmat(whole / "run.mat", squeeze_me=True)
    assert all(name.isidentifier() and len(name) <= 63 for name in matlab)
    region = dc.Polytope(matlab["lagrangian_A"], matlab["lagrangian_b"])
    assert region.volume == pytest.approx(2.110496, abs=1e-5)
    state = [matlab["section_dp_axis1"][80], matlab["section_dp_axis2"][240]]
    assert matlab["section_dp_values"][80, 240] == pytest.approx(everything.dp.value(state))


def test_names_stay_plain_text_in_the_csv_and_out_of_file_names(line, tmp_path):
    problem = replace(line, name="../速度", state_names=["=1+1"])
    folder = dc.compare(problem, "lagrangian", at=[-1]).save(tmp_path / "run")
    assert (folder / "at.csv").read_text().splitlines()[0].startswith("'=1+1,")
    assert os.listdir(tmp_path) == ["run"]
    assert dc.load_run(folder).problem.name == "../速度"


@pytest.mark.usefixtures("_quick_plots")
def test_a_python_function_is_passed_again_and_checked(line, tmp_path):
    def dynamics(x, u):
        return np.sin(x) + u

    run = dc.compare(replace(line, system=dc.NonlinearSystem(dynamics, 1, 1)), grid=50)
    run.save(tmp_path)
    with pytest.raises(dc.ProblemError, match=r"load_run\(path, system=f\)"):
        dc.load_run(tmp_path)
    with pytest.raises(dc.ProblemError, match="system is not the one"):
        dc.load_run(tmp_path, system=lambda x, u: x + u)
    with pytest.raises(dc.ProblemError, match="must be a function or a system"):
        dc.load_run(tmp_path, system="dynamics")
    with pytest.raises(dc.ProblemError, match="holds its own noise"):
        dc.load_run(tmp_path, system=dynamics, noise=line.noise)
    for system in (dynamics, run.problem.system, [dynamics]):
        assert dc.load_run(tmp_path, system=system).dp.value([1.5]) == run.dp.value([1.5]) > 0.9


@pytest.mark.usefixtures("_quick_plots")
def test_a_custom_distribution_is_passed_again_and_checked(line, tmp_path):
    def noise(width):
        return dc.Independent([scipy.stats.rv_histogram(([1, 3], [-width, 0, width]))()])

    run = dc.compare(replace(line, noise=noise(0.1)), "dp", grid=50)
    run.save(tmp_path)
    assert dc.load_run(tmp_path, noise=noise(0.1)).dp.value([1.45]) == run.dp.value([1.45])
    with pytest.raises(dc.ProblemError, match="noise is not the one"):
        dc.load_run(tmp_path, noise=noise(0.2))


@pytest.mark.usefixtures("_quick_plots")
def test_a_save_replaces_the_run_and_loses_nothing_of_the_users(other, folder):
    (folder / "notes.txt").write_text("mine")
    (folder / "problem.json").write_text("edited")
    with pytest.warns(UserWarning, match="problem.kept-1.json"):
        other.save(folder)
    assert dc.load_run(folder).report == other.report
    files = files_in(folder)
    assert (files.pop("notes.txt"), files.pop("problem.kept-1.json")) == (b"mine", b"edited")
    assert set(files) == {
        *("run.npz", "run.mat", "report.json", "report.txt", "problem.json"),
        *("plot.png", "plot.pdf", "report.html"),
    }


@pytest.mark.parametrize("name", ["problem.json", "run.npz"])
def test_a_users_file_with_one_of_our_names_is_refused(other, tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(dc.ProblemError, match=f"would replace {name}"):
        other.save(tmp_path)
    assert files_in(tmp_path) == {name: b"mine"}


@pytest.mark.usefixtures("_quick_plots")
def test_an_interruption_at_any_move_leaves_the_earlier_run_as_it_was(other, folder, monkeypatch):
    before, move = files_in(folder), os.replace
    for doomed in itertools.count():
        calls = itertools.count()

        def interrupted(source, destination, doomed=doomed, calls=calls):
            move(source, destination)
            if next(calls) == doomed:
                raise KeyboardInterrupt

        monkeypatch.setattr(os, "replace", interrupted)
        try:
            other.save(folder)
            break
        except KeyboardInterrupt:
            assert files_in(folder) == before
    assert doomed == 8


@pytest.mark.usefixtures("_quick_plots")
@pytest.mark.parametrize("moves", [0, 2])
def test_a_kill_leaves_one_whole_run_and_the_next_save_tidies_up(everything, other, folder, moves):
    script = f"""
import os, sys
import dpcompare as dc, dpcompare._io.runs.exports as exports
exports._write_plots = lambda *_: None
move, left = os.replace, iter(range({moves}))
os.replace = lambda *paths: os._exit(9) if next(left, None) is None else move(*paths)
dc.compare(dc.load("double_integrator"), "lagrangian").save(sys.argv[1])
"""
    before = files_in(folder)
    assert subprocess.run([sys.executable, "-c", script, folder]).returncode == 9
    if moves:
        assert dc.load_run(folder).lagrangian.region.volume == pytest.approx(0.044678, abs=1e-5)
        assert (folder / "at.csv").exists()  # The earlier run's, which the kill left.
        other.save(folder)
        assert not [*folder.glob("at.csv"), *folder.glob("*kept*")]
    else:
        assert before.items() < files_in(folder).items()
        assert dc.load_run(folder).report == everything.report
        other.save(folder)
    assert not list(folder.glob(".*"))
    assert dc.load_run(folder).report == other.report


def test_damage_is_named(folder):
    archive = folder / "run.npz"
    sound = archive.read_bytes()
    flipped = bytearray(sound)
    flipped[len(sound) // 2 : len(sound) // 2 + 400] = b"\xaa" * 400
    for damaged in (b"", b"not an archive", sound[: len(sound) // 2], flipped):
        archive.write_bytes(damaged)
        with pytest.raises(dc.ProblemError, match=r"run\.npz is damaged"):
            dc.load_run(folder)


def drop(prefix):
    return lambda arrays, _: [arrays.pop(key) for key in list(arrays) if key.startswith(prefix)]


@pytest.mark.parametrize(
    "change",
    [
        drop("problem"),
        drop("dp/"),
        drop("lagrangian/"),
        drop("lagrangian/A_2"),
        lambda arrays, _: arrays.update({"dp/extra": np.array([{}], dtype=object)}),
        lambda _, manifest: manifest["report"].pop("section"),
        lambda _, manifest: manifest.update(format="one"),
    ],
)
def test_missing_parts_and_pickles_are_damage(folder, change):
    rewrite(folder, change)
    with pytest.raises(dc.ProblemError, match="damaged"):
        dc.load_run(folder)


def test_a_later_format_is_neither_read_nor_replaced(other, folder):
    rewrite(folder, lambda _, manifest: manifest.update(format=4))
    with pytest.raises(dc.ProblemError, match=r"has format 4.*upgrade"):
        dc.load_run(folder)
    with pytest.raises(dc.ProblemError, match="cannot save"):
        other.save(folder)
    (folder / "run.npz").unlink()
    (folder / "report.json").write_text('{"format": 3}')
    with pytest.raises(dc.ProblemError, match=r"has format 3.*upgrade"):
        dc.load_run(folder)


def test_a_folder_without_a_run(tmp_path):
    with pytest.raises(dc.ProblemError, match=r"holds no run\.npz"):
        dc.load_run(tmp_path)
    with pytest.raises(dc.ProblemError, match="does not exist"):
        dc.load_run(tmp_path / "missing")


@pytest.mark.parametrize("key", ["samples", "samples.file", "system.file", "A.file"])
def test_a_saved_run_reads_no_other_file(folder, key):
    np.savez(data := folder / "data.npz", A=np.eye(2), B=[0, 1], samples=POINTS)
    change = {
        "samples": {"noise": {"samples": str(data)}},
        "samples.file": {"noise": {"samples": {"file": data.name}}},
        "system.file": {"system": {"file": str(data)}},
        "A.file": {"system": {"A": {"file": data.name}, "B": [0, 1]}},
    }[key]
    with np.load(folder / "run.npz") as stored:
        arrays = dict(stored)
    text = json.dumps(json.loads(arrays["problem"].tobytes()) | change)
    np.savez(folder / "run.npz", **arrays | {"problem": np.frombuffer(text.encode(), np.uint8)})
    with pytest.raises(dc.ProblemError, match=f"{key} is .*must hold its data"):
        dc.load_run(folder)
