"""The readable report. It is made from the JSON report alone, so the two cannot disagree."""

import math
import textwrap
from collections.abc import Mapping
from typing import Any

from .._study.section import Section
from .labels import METHODS, label, one_line, with_unit

Report = Mapping[str, Any]

WIDTH = 100
STATES_SHOWN = 50
COORDINATES_SHOWN = 6
MISSING = "-"
SIZE_WORDS = {1: "Length", 2: "Area"}
NOISE_WORDS = {"gaussian": "Gaussian", "independent": "independent-axis", "samples": "logged"}
SHARE_WORDS = {
    "dp": "the DP's level set",
    "bounds": "the proved upper bound's set",
    "outer": "the outer set",
}
SHARE_KEYS = ("share", "share_upper", "section_share", "section_share_upper")
GUARANTEES = {
    "dp": "estimate",
    "lagrangian": "proved inside",
    "minmax": "estimate of an inner set",
    "bounds": "proved inside",
    "inner": "proved inside",
    "outer": "proved around",
}
SET_COLUMNS = {"lagrangian": "Alg. 1", "minmax": "Min-max", "inner": "Inner", "outer": "Outer"}
REASONS = {"safe": "outside the safe set", "avoid": "in an obstacle", "target": "in the target"}


def readable(report: Report) -> str:
    """The report as text, in paragraphs."""
    paragraphs = [
        _problem(report),
        _methods(report),
        _remarks(report),
        _containment(report),
        _states(report),
        _trials(report),
    ]
    return "\n\n".join("\n".join(lines) for lines in paragraphs if lines)


def _problem(report: Report) -> list[str]:
    problem = report["problem"]
    kind = "linear" if problem["linear"] else "nonlinear"
    facts = [
        f"{kind}, time-varying" if problem["time_varying"] else kind,
        _count(problem["states"], "state"),
        _count(problem["inputs"], "input"),
        f"{NOISE_WORDS[problem['noise']]} noise",
        *([_count(problem["obstacles"], "obstacle")] if problem["obstacles"] else []),
    ]
    when = "by" if problem["objective"] == "first_hit" else "at"
    names = list(map(with_unit, problem["state_names"], problem["state_units"]))
    lines = [
        f"{label(problem['name']) or 'Problem'}: {', '.join(facts)}",
        f"Goal: stay safe and be in the target {when} step {problem['horizon']}, "
        f"with probability at least β = {problem['beta']:.10g}",
    ]
    if names != [f"x{axis + 1}" for axis in range(len(names))]:
        lines += _wrap(f"States: {_first_few(names)}")
    section = Section.from_entry(report["section"])
    if section.fixed:
        drawn = " and ".join(label(problem["state_names"][axis]) for axis in section.axes)
        lines += _wrap(f"Section: {drawn}, with {section.describe(problem['state_names'])}")
    return lines


def _methods(report: Report) -> list[str]:
    size = SIZE_WORDS.get(report["problem"]["states"], "Volume")
    section = f"Section {SIZE_WORDS[len(report['section']['axes'])].lower()}"
    rows = [["Method", "Time", size, "Share", section, "Share", "Guarantee"]]
    for name in METHODS:
        if name not in report:
            continue
        entry = report[name]
        title = "Proved lower bound" if name == "bounds" else METHODS[name].title
        rows.append([title, _duration(entry["seconds"]), *_sizes(entry, ""), GUARANTEES[name]])
        if name == "bounds":
            rows.append(["Proved upper bound", "", *_sizes(entry, "_upper"), GUARANTEES["outer"]])
    return _table(rows, "<>>>>><")


def _sizes(entry: Report, end: str) -> list[str]:
    cells = []
    for size, share in (("volume", "share"), ("section_area", "section_share")):
        amount, part = entry.get(size + end), entry.get(share + end)
        if amount is None:
            cells.append("unbounded" if entry.get("unbounded") and size in entry else MISSING)
        else:
            cells.append("empty" if entry.get("empty") else _figure(amount))
        cells.append(MISSING if part is None else f"{part:.1%}")
    return cells


def _remarks(report: Report) -> list[str]:
    ran = [name for name in METHODS if name in report]
    remarks = []
    if any(report[name].get(key) for name in ran for key in SHARE_KEYS):
        remarks.append(f"Shares are of {SHARE_WORDS[report['share_of']]}.")
    compiling = sum(report[name].get("compile_seconds", 0) for name in ran)
    if compiling >= 0.001:
        remarks.append(f"Times leave out {_duration(compiling)} to compile or load the kernels.")
    remarks = [" ".join(remarks)]
    for name in ran:
        entry, facts = report[name], []
        if "grid" in entry:
            facts = [f"grid {'×'.join(map(str, entry['grid']))}", _count(entry["inputs"], "input")]
        if "scheme" in entry:
            facts.append(f"{entry['scheme']} scheme")
        if entry.get("gap") is not None:
            facts.append(f"gap {entry['gap']:.3g}")
        if said := [text.rstrip(".") for text in (", ".join(facts), entry["note"]) if text]:
            remarks.append(f"{METHODS[name].title}: {'. '.join(said)}.")
    for name, reason in report["skipped"].items():
        remarks.append(f"Not run, {name}: {reason.rstrip('.')}.")
    return [line for remark in [*remarks, *report["notes"]] for line in _wrap(remark)]


def containment_checks(report: Report) -> list[Report]:
    """Every containment check in the report, once."""
    found = [report.get("containment"), report.get("inner", {}).get("containment")]
    return list({check["region"]: check for check in found if check}.values())


def _containment(report: Report) -> list[str]:
    lines = []
    for check in containment_checks(report):
        region = "Algorithm 1's set" if check["region"] == "lagrangian" else "the inner set"
        judge = "the true set" if check["against"] == "bounds" else SHARE_WORDS["dp"]
        proved = " (proved)" if check["certified"] and check["verdict"] != "empty" else ""
        lines.append(f"Containment of {region} in {judge}: {check['verdict']}{proved}")
        lines += _wrap(check["message"], indent="  ")
        if check["worst_point"] is not None:
            lowest = _state([float(f"{value:.6g}") for value in check["worst_point"]])
            found = f"{_count(check['points_checked'], 'point')} checked; the worst is {lowest}"
            lines += _wrap(f"{found}, at {check['min_value']:.4f}.", indent="  ")
    return lines


def _states(report: Report) -> list[str]:
    states = report["at"]
    if not states:
        return []
    sets = [name for name in SET_COLUMNS if name in report]
    rows = [["State", "Answer", "Settled by", "DP estimate", "Proved range"]]
    rows[0] += [SET_COLUMNS[name] for name in sets]
    for row in states[:STATES_SHOWN]:
        rows.append(
            [
                _state(row["state"]),
                row["answer"],
                _reason(row),
                f"{row['dp']:.4f}" if "dp" in row else MISSING,
                _range(row["lower"], row["upper"]) if "lower" in row else MISSING,
                *("in" if row[name] else "out" for name in sets),
            ]
        )
    lines = _table(rows, "<" * len(rows[0]))
    answers = [row["answer"] for row in states]
    if len(states) > STATES_SHOWN:
        tally = ", ".join(f"{answers.count(word):,} {word}" for word in ("yes", "no", "unknown"))
        lines.append(f"The first {STATES_SHOWN} of {len(states):,} states ({tally}).")
        lines.append("The JSON report has them all.")
    if "unknown" in answers:
        advice = ""
        if "bounds" in report:
            advice = " A smaller gap narrows the proved range."
        elif report["problem"]["linear"] and report["problem"]["noise"] == "gaussian":
            advice = " The methods bounds, inner and outer prove more."
        lines += _wrap(f"Only a proof settles a state, and an estimate is none.{advice}")
    return lines


def _reason(row: Report) -> str:
    if "conflict" in row:
        return f"{' and '.join(row['conflict'])} disagree"
    if row["settled_by"] in METHODS:
        return METHODS[row["settled_by"]].title
    return REASONS.get(row["settled_by"], MISSING)


def _trials(report: Report) -> list[str]:
    rows = [["Start", "Controller", "Successes", "Rate", "99% interval"]]
    for row in report["at"][:STATES_SHOWN]:
        for place, (name, trial) in enumerate(row.get("simulation", {}).items()):
            rows.append(
                [
                    "" if place else _state(row["state"]),
                    "DP" if name == "dp" else METHODS[name].title,
                    f"{trial['successes']:,} of {trial['runs']:,}",
                    f"{trial['estimate']:.4f}",
                    _range(*trial["interval"]),
                ]
            )
    return _table(rows, "<<>><") if len(rows) > 1 else []


def _table(rows: list[list[str]], alignments: str) -> list[str]:
    """Aligned columns under a header, without those that hold nothing."""
    columns = [
        [f"{cell:{alignment}{max(map(len, column))}}" for cell in column]
        for alignment, column in zip(alignments, zip(*rows, strict=True), strict=True)
        if any(cell != MISSING for cell in column[1:])
    ]
    return ["  ".join(cells).rstrip() for cells in zip(*columns, strict=True)]


def _wrap(text: str, indent: str = "") -> list[str]:
    return textwrap.wrap(
        one_line(text), WIDTH, initial_indent=indent, subsequent_indent="  ", break_on_hyphens=False
    )


def _range(lower: float, upper: float) -> str:
    """An interval, rounded outwards so that it stays true."""
    return f"{math.floor(lower * 1e4) / 1e4:.4f} to {math.ceil(upper * 1e4) / 1e4:.4f}"


def _figure(amount: float) -> str:
    return f"{amount:#.4g}".rstrip(".") if amount else "0"


def _duration(seconds: float) -> str:
    return f"{1000 * seconds:.1f} ms" if seconds < 1 else f"{seconds:,.2f} s"


def _state(coordinates: list[float]) -> str:
    return f"({_first_few([f'{value:.10g}' for value in coordinates])})"


def _first_few(words: list[str]) -> str:
    return ", ".join(words[:COORDINATES_SHOWN] + ["…"] * (len(words) > COORDINATES_SHOWN))


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
