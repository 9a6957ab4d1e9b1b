"""Plain text as HTML: paragraphs, lists of facts, and the printed report's tables."""

import re
from collections.abc import Iterable, Sequence
from html import escape
from itertools import groupby

from ..._model.labels import one_line

# A table with longer lines than this becomes a card for each row on a phone.
NARROW = 40


def text(words: str) -> str:
    """A user's words, which stay words."""
    return escape(one_line(words))


def paragraphs(sentences: Iterable[str]) -> str:
    """One for each that is not empty."""
    return "".join(f"<p>{text(each)}</p>" for each in sentences if each.strip())


def facts(rows: Iterable[tuple[str, str]]) -> str:
    """Names, each with its HTML. Those with none are left out."""
    items = (f"<div><dt>{text(name)}</dt><dd>{html}</dd></div>" for name, html in rows if html)
    return f"<dl>{''.join(items)}</dl>"


def printed(lines: Sequence[str]) -> str:
    """Lines of the printed report, set so that they fit any width.

    Only a table's lines have two spaces between words, and a wrapped line is indented.
    """
    html = []
    for is_table, run in groupby(lines, lambda line: "  " in line.strip()):
        if is_table:
            html.append(_table(list(run)))
        else:
            html.append(paragraphs(re.split(r"\n(?! )", "\n".join(run))))
    return "".join(html)


def _table(lines: list[str]) -> str:
    width = max(map(len, lines))
    columns = zip(*(line.ljust(width) for line in lines), strict=True)
    inked = "".join("x" if "".join(column).strip() else " " for column in columns)
    spans = [found.span() for found in re.finditer(r"x(?: ?x)*", inked)]
    header, *rows = ([text(line[start:end]) for start, end in spans] for line in lines)
    body = "".join(
        "<tr>"
        + "".join(
            f'<td data-name="{name}">{cell}</td>' for name, cell in zip(header, row, strict=True)
        )
        + "</tr>"
        for row in rows
    )
    head = "".join(f"<th>{name}</th>" for name in header)
    kind = "wide" if width > NARROW else "narrow"
    return f'<table class="{kind}"><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>'
