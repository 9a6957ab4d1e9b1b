"""How each set looks. Line style and lightness tell the sets apart, so grey print does."""

from typing import Any, NamedTuple

from .._methods.description import SetKind


class Style(NamedTuple):
    """A fill at `height` in the stack, and an edge. `dashes` are in widths of the line."""

    fill: str
    edge: str
    dashes: Any
    width: float
    height: float
    hatch: str | None = None


# Fills darken inwards, and each edge has its own dashes.
STYLES = {
    "safe": Style("#f3f3f3", "#8c8c8c", "-", 1.0, 1.0),
    "target": Style("none", "#000000", (0, (7, 3)), 1.0, 2.6),
    "avoid": Style("#ffffff", "#333333", "-", 1.0, 2.5, "xxxx"),
    "timed": Style("none", "#555555", (0, (2, 1.5)), 1.0, 2.5, "///"),
    "outer": Style("none", "#b8430b", (0, (5, 1.5, 1, 1.5)), 1.3, 2.3),
    "best": Style("#e9e2f2", "#6a4a9b", (0, (4, 1.5)), 1.2, 1.1),
    "dp": Style("#cde3f3", "#0b4f85", "-", 1.2, 1.2),
    # The band's edge is wider than any line that may lie on it, so a narrow band still shows.
    "band": Style("#f2bd4b", "#f2bd4b", "-", 5.0, 1.3),
    # Over an estimate, a wide band lets that show through.
    "open band": Style("none", "#f2bd4b", "-", 5.0, 1.3, ".."),
    "wide band": Style("none", "#f2bd4b", "-", 0.4, 1.3, ".."),
    # Where no estimate colours the states, this tells those not settled from those ruled out.
    "outer alone": Style("#fdeeb8", "#b8430b", (0, (5, 1.5, 1, 1.5)), 1.3, 1.05),
    "lower": Style("#cde3f3", "none", "-", 0.0, 1.2),
    "inner": Style("none", "#00694b", (0, (3, 1.5)), 1.4, 2.2),
    "inner alone": Style("#c9e6d8", "#00694b", (0, (3, 1.5)), 1.4, 1.35),
    "plans": Style("#dcebdc", "#2d6a2d", (0, (6, 1.5)), 1.2, 1.15),
    "minmax": Style("none", "#5c1060", (0, (1, 1.2)), 1.8, 2.4),
    "lagrangian": Style("#5389b8", "#12344f", "-", 0.6, 1.4),
}
# For a set that has no style of its own.
BY_SIDE = {"inside": "inner", "around": "outer", "estimate": "dp", "cautious estimate": "minmax"}
MARKERS = {"yes": ("o", "#ffffff"), "unknown": ("D", "#b0b0b0"), "no": ("X", "#000000")}
RUN_COLOURS = ("#222222", "#c2185b", "#7a5c00", "#00838f", "#6a1b9a", "#777777")
# A task's regions take these in turn.
REGION_COLOURS = ("#b35900", "#b3001b", "#1b6e20", "#6a1b9a", "#00616b")
REGION_DASHES = ("-", (0, (4, 2)), (0, (1, 1.2)), (0, (5, 1.5, 1, 1.5)))
CONTOUR_COLOUR = "#4a6b85"


def style_of(kind: SetKind) -> Style:
    """The look of a method's set."""
    return STYLES.get(kind.key) or STYLES[BY_SIDE[kind.side]]


def mark_style(role: str, number: int = 0) -> Style:
    """The look of one of the problem's own sets."""
    if role != "region":
        return STYLES[role]
    colour = REGION_COLOURS[number % len(REGION_COLOURS)]
    return Style(f"{colour}40", colour, REGION_DASHES[number % len(REGION_DASHES)], 1.3, 2.6)
