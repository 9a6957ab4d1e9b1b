"""Gather the manual's pages in `build/pages`, from which `make docs` builds the site.

The pages are written to be read in the repository. In the site the README is the first page, and
the files outside `docs` that the pages link to lie beside them.
"""

import re
import shutil
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGES = ROOT / "build" / "pages"


def for_the_site(text: str) -> str:
    """A page with its links moved, and without the mark on the commands that the tests run."""
    text = re.sub(r"\]\((?:docs/|\.\./(?=results/|examples/))", "](", text)
    return text.replace("```sh run\n", "```sh\n")


def main() -> None:
    shutil.rmtree(PAGES, ignore_errors=True)
    unused = shutil.ignore_patterns("*.py", "*.csv", "*.pdf")
    shutil.copytree(ROOT / "docs", PAGES, ignore=unused)
    for folder in ("results", "examples"):
        shutil.copytree(ROOT / folder, PAGES / folder, ignore=unused)
    shutil.copy(ROOT / "README.md", PAGES / "index.md")
    for page in PAGES.rglob("*.md"):
        page.write_text(for_the_site(page.read_text(encoding="utf-8")), encoding="utf-8")


if __name__ == "__main__":
    main()
