"""The lowest versions that `pyproject.toml` allows can be installed together."""

import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
REQUIRED = {each.name: each.specifier for each in map(Requirement, PROJECT["dependencies"])}


@pytest.mark.parametrize(
    ("name", "last_without"),
    [("matplotlib", "3.8.3"), ("numba", "0.59.1"), ("pandas", "2.2.1"), ("scipy", "1.12.0")],
)
def test_no_release_from_before_numpy_2_is_allowed(name, last_without):
    assert "1.26.4" not in REQUIRED["numpy"]
    assert last_without not in REQUIRED[name]
