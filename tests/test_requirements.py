"""The lowest versions that `pyproject.toml` allows can be installed together, on each system."""

import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
REQUIREMENTS = list(map(Requirement, PROJECT["dependencies"]))
REQUIRED = {each.name: each.specifier for each in REQUIREMENTS}


@pytest.mark.parametrize(
    ("name", "last_without"),
    [("matplotlib", "3.8.3"), ("numba", "0.59.1"), ("pandas", "2.2.1"), ("scipy", "1.12.0")],
)
def test_no_release_from_before_numpy_2_is_allowed(name, last_without):
    assert "1.26.4" not in REQUIRED["numpy"]
    assert last_without not in REQUIRED[name]


@pytest.mark.parametrize(
    ("system", "machine", "python", "expected"),
    [
        ("linux", "x86_64", "3.11", {"h5py", "pycddlib-standalone"}),
        ("darwin", "arm64", "3.14", {"h5py", "pycddlib-standalone"}),
        ("linux", "x86_64", "3.15", {"pycddlib-standalone"}),
        ("win32", "AMD64", "3.13", {"h5py", "pycddlib"}),
        ("win32", "AMD64", "3.14", {"h5py"}),
        ("win32", "AMD64", "3.15", set()),
    ],
)
def test_no_system_is_asked_for_a_package_that_it_cannot_build(system, machine, python, expected):
    where = {"sys_platform": system, "platform_machine": machine, "python_version": python}
    asked = {each.name for each in REQUIREMENTS if not each.marker or each.marker.evaluate(where)}
    assert asked & {"h5py", "pycddlib", "pycddlib-standalone"} == expected
