"""The examples of the README and the docs run, and their links lead somewhere.

Each page runs top to bottom in an empty folder: every `python` block, and every `sh run` block of
`dpcompare` commands. A block with `title="NAME"` is written to that file.
"""

import dataclasses
import inspect
import re
import shlex
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import pytest

import dpcompare as dc
from dpcompare.run import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w+)([^\n]*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def text_of(page):
    return page.read_text(encoding="utf-8")


def examples(page):
    blocks = BLOCK.findall(text_of(page))
    return [block for block in blocks if block[0] == "python" or block[1]]


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", text_of(page)), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]


def complaints(report):
    """What a report holds against its own run."""
    found = [report[name]["note"] for name in report["settings"]["methods"] if name in report]
    found += [report["containment"]["verdict"]] if "containment" in report else []
    found += [] if report["answer"]["refinement"]["settled"] else ["the budget ran out"]
    return [
        text for text in found if text and not text.startswith(("holds", "The guarantee holds"))
    ]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page)], ids=lambda page: page.name
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, options, body in examples(page):
        if title := re.search(r'title="(.*)"', options):
            Path(title[1]).write_text(body, encoding="utf-8")
        elif language == "python":
            exec(compile(body, page.name, "exec"), names)
        else:
            for line in body.splitlines():
                command, *words = shlex.split(line, comments=True)
                assert (command, main(words)) == ("dpcompare", 0)
    if page.name == "tutorial.md":
        for run in (names["run"], names["logged"], names["dragged"]):
            assert not complaints(run.report)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"`[^`]*`", "", BLOCK.sub("", text_of(page)))
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            assert anchors_of(target).count(anchor) == 1, f"{path}#{anchor}"


def test_the_reference_has_every_public_name_and_every_field_of_a_problem():
    reference = text_of(ROOT / "docs" / "python.md")
    for name in dc.__all__:
        is_error = name.endswith("Error")
        assert (f"`{name}`" if is_error else f"::: dpcompare.{name}\n") in reference
        assert getattr(dc, name).__doc__
    first_cells = "".join(re.findall(r"^\|[^|]*", reference, re.MULTILINE))
    for field in dataclasses.fields(dc.Problem):
        assert f"`{field.name}`" in first_cells


def test_the_members_that_the_reference_lists_have_docstrings():
    reference = text_of(ROOT / "docs" / "python.md")
    entries = re.findall(r"^::: (\S+)\.(\w+)\n.*members: \[(.*)\]", reference, re.MULTILINE)
    assert entries
    for module, name, members in entries:
        for member in members.split(", "):
            text = inspect.getdoc(getattr(getattr(import_module(module), name), member))
            assert not (text or "Internal").startswith("Internal"), f"{name}.{member}"


def test_the_manual_has_every_flag(capsys):
    manual = "".join(map(text_of, PAGES))
    for words in (["--help"], ["sweep", "--help"]):
        with suppress(SystemExit):
            main(words)
    flags = set(re.findall(r"^  (--[a-z-]+)", capsys.readouterr().out, re.MULTILINE))
    assert {"--at", "--vary"} <= flags
    assert not [flag for flag in flags if not re.search(f"`{flag}[ `]", manual)]


def test_every_page_is_listed_in_the_readme_and_the_site():
    for page in PAGES[1:]:
        assert f"({page.relative_to(ROOT).as_posix()})" in text_of(PAGES[0])
        assert f" {page.relative_to(ROOT / 'docs').as_posix()}\n" in text_of(ROOT / "mkdocs.yml")
