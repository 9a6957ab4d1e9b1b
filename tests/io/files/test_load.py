"""A file says what the Python interface says, however it is saved."""

import codecs
import json
import re
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import dpcompare as dc
from dpcompare._io.problems.load import builtin_names, template

box = dc.Polytope.box


def cart():
    return dc.Problem(
        system=dc.LinearSystem.from_continuous([[0, 1], [-2, -0.5]], [0, 0.25], 0.1),
        inputs=box([-1.5], [2]),
        noise=dc.Gaussian([0, -0.01], [[0.002, 0.0005], [0.0005, 0.001]]),
        safe=box([-1, -np.inf], [1, 3]).intersect(dc.Polytope([[1, -1]], [2.5])),
        target=box([-0.25, -0.5], [0.25, 0.5]),
        avoid=[box([0.5, 0.5], [0.75, 1])],
        horizon=4,
        beta=0.9,
        objective="first_hit",
        name="Chariot à ressort",
        state_names=["position", "speed"],
        state_units=["µm", "µm/s"],
    )


@pytest.mark.parametrize(
    "name", ["cart.toml", "cart.json", "cart_mat.toml", "cart_npz.toml", "cart_matlab.toml"]
)
def test_twins_equal_the_python_interface(name, format1, contents):
    assert contents(dc.load(format1 / name)) == contents(cart())


def test_change_over_time_expressions_and_samples(format1):
    problem = dc.load(format1 / "pendulum.toml")
    x, u = np.array([[0.3, -0.7]]), np.array([[0.4]])
    early = [0.3 - 0.175, -0.7 + 0.25 * (0.4 - np.sin(0.3))]
    steps = [problem.system_at(step).step(x, u)[0] for step in range(3)]
    np.testing.assert_allclose(steps, [early, early, [-0.05, -0.55]])
    assert [problem.safe_at(step).support([1, 0]) for step in range(3)] == [np.pi / 2, 1, 1]
    assert problem.noise.draws[[0, 2]].tolist() == [[0.012, -0.034], [0.0004, -0.0015]]
    assert (problem.noise.confidence, problem.name) == (0.95, "pendulum")
    assert problem.target.volume == pytest.approx(2)


def test_distributions(format1):
    found = dc.load(format1 / "distributions.toml").noise.distributions
    expected = [stats.uniform(-0.1, 0.2), stats.t(3, 0, 0.05), stats.halfnorm()]
    assert [each.ppf(0.9) for each in found] == pytest.approx([e.ppf(0.9) for e in expected])


def test_spacecraft_matches_the_closed_form_of_its_equations():
    w, t = 0.001025133924555323, 20
    s, c = np.sin(w * t), np.cos(w * t)
    expected = [
        [4 - 3 * c, 0, s / w, 2 * (1 - c) / w],
        [6 * (s - w * t), 1, 2 * (c - 1) / w, 4 * s / w - 3 * t],
        [3 * w * s, 0, c, 2 * s],
        [6 * w * (c - 1), 0, -2 * s, 4 * c - 3],
    ]
    problem = dc.load("spacecraft")
    np.testing.assert_allclose(problem.system.A, expected, rtol=1e-9, atol=1e-15)
    np.testing.assert_allclose(problem.system.B[2, 0], s / w / 300)
    assert problem.safe.contains([[0.5, -1, 0, 0], [0.5, 1, 0, 0]]).tolist() == [True, False]


@pytest.mark.parametrize("name", builtin_names())
def test_a_template_is_its_problem(name, save, contents):
    assert contents(dc.load(save(template(name)))) == contents(dc.load(name))


def test_a_builtin_loads_without_heavy_imports():
    code = "import sys, dpcompare; dpcompare.load('double_integrator'); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "tomllib" in loaded.split()
    assert not {"numba", "pandas", "scipy.io", "scipy.stats"} & set(loaded.split())


def keys_to(change):
    key = re.compile(r'^\w+(?= =)|(?<=\[)[a-z]{4,}(?=\]\]?$)|(?<=")\w+(?=":)', re.M)
    return lambda text: key.sub(lambda found: change(found.group()), text).encode()


SAVED_AS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16, big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "UTF-16, no mark": lambda text: text.encode("utf-16-le"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "Windows-1252": lambda text: text.encode("cp1252"),
    "two encodings": lambda text: text.encode().replace("à".encode(), b"\xe0"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "Unicode minus": lambda text: text.replace("-", "−").encode(),
    "no-break spaces": lambda text: text.replace(", ", ",\u00a0").encode(),
    "upper case": keys_to(str.upper),
    "lower case": keys_to(str.lower),
    "PascalCase": keys_to(lambda key: key.title().replace("_", "")),
}


@pytest.mark.parametrize("way", SAVED_AS)
@pytest.mark.parametrize("name", ["cart.toml", "cart.json", "cart_matlab.toml"])
def test_files_as_people_save_them(name, way, format1, save, contents):
    data = SAVED_AS[way]((format1 / name).read_text(encoding="utf-8"))
    assert data != (format1 / name).read_bytes()
    assert contents(dc.load(save(data, name))) == contents(cart())


def test_labels_keep_their_characters(save):
    text = template("robot").replace('"robot"', '"a−b # [' + "[" * 99 + '"')
    assert dc.load(save(text)).name == "a−b # " + "[" * 100


def test_json_under_another_name(format1, save, contents):
    path = save((format1 / "cart.json").read_bytes(), "cart.txt")
    assert contents(dc.load(path)) == contents(cart())


@pytest.mark.parametrize("side", ["-inf", "-Infinity", "−Inf", None, -np.inf])
def test_infinite_sides_in_json(side, load_with):
    safe = load_with(safe={"lower": [side, -1], "upper": [1, 1]}).safe
    assert safe.support([[-1, 0], [1, 0]]).tolist() == [np.inf, 1]


def test_json_as_matlab_encodes_it(load_with):
    problem = load_with(
        system={"A": [[1, 2], [3, 4]], "B": [5, 6]},
        inputs={"A": [1, -1], "b": [2, 3]},
        safe={"A": [1, 1], "b": 2},
        avoid={"lower": [0, 0], "upper": [1, 2]},
    )
    assert problem.system.B.tolist() == [[5], [6]]
    assert problem.inputs.support([[1], [-1]]).tolist() == [2, 3]
    assert (problem.safe.A.tolist(), problem.avoid[0].volume) == ([[1, 1]], 2)


@pytest.mark.parametrize(
    "samples",
    [
        [[1, 2], [3, 4], [5, 6]],
        "[1 2; 3 4; 5 6]",
        "[1 3 5; 2 4 6]'",
        "log.npy",
        "sub\\log.npz",
        {"file": "sub/log.npz", "variable": "w"},
        {"file": "log.csv", "columns": ["ex", "ev"]},
    ],
)
def test_sources_of_samples(samples, load_with, save, tmp_path):
    draws = [[1, 2], [3, 4], [5, 6]]
    (tmp_path / "sub").mkdir()
    np.save(tmp_path / "log.npy", draws)
    np.savez(tmp_path / "sub" / "log.npz", w=draws)
    save("position,velocity,ev,ex\n9,9,2,1\n9,9,4,3\n9,9,6,5\n", "log.csv")
    assert load_with(noise={"samples": samples}).noise.draws.tolist() == draws


def test_a_builtin_name_wins_over_a_file(format1, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "robot").write_text(json.dumps(json.loads((format1 / "cart.json").read_bytes())))
    assert (dc.load("robot").horizon, dc.load("./robot").horizon) == (16, 4)
