"""The readable report. It is made from the JSON report alone, so the two cannot disagree."""

from .._messages import beta_text, counted, probability_text
from .._methods.description import SetKind
from .._model.labels import label, one_line, with_unit
from .._study.section import Section
from .answer import Methods, Report, goal, the_set, the_states, the_trials
from .costs import the_costs
from .failures import the_failures
from .found import the_value
from .handover import the_controller
from .layout import MISSING, duration, figure, first_few, state_text, table, wrap

SIZE_WORDS = {1: "Length", 2: "Area"}
SHARE_KEYS = ("share", "share_upper", "section_share", "section_share_upper")
# The codes of notes that an automatic run has acted on, or has said in its answer.
OF_A_METHOD = {"coarse_grid", "coarse_inputs", "limit", "relaxed", "risk_per_step", "stalled"}
GUARANTEES = {
    "inside": "proved inside",
    "around": "proved around",
    "estimate": "estimate",
    "cautious estimate": "estimate of an inner set",
}


def readable(report: Report, methods: Methods, verbose: bool = False) -> str:
    """The report as text, in paragraphs. `methods` describes those that ran.

    A run that chose its own methods lists them only if it is `verbose`. No run says otherwise which
    methods it passed over.
    """
    is_brief = bool(report["settings"].get("automatic")) and not verbose
    paragraphs = [
        the_value(report),
        the_set(report, methods),
        the_states(report, methods),
        the_failures(report),
        the_costs(report),
        the_trials(report, methods),
        wrap(" ".join(the_controller(report))),
        _problem(report, is_brief),
        [] if is_brief else _methods(report, methods),
        caveats(report, methods) if is_brief else _remarks(report, methods, verbose),
        _containment(report, methods, only_failures=is_brief),
    ]
    return "\n\n".join("\n".join(lines) for lines in paragraphs if lines)


def _problem(report: Report, is_brief: bool) -> list[str]:
    problem = report["problem"]
    kind = "linear" if problem["linear"] else "nonlinear"
    facts = [
        f"{kind}, time-varying" if problem["time_varying"] else kind,
        counted(problem["states"], "state"),
        counted(problem["inputs"], "input") if problem["inputs"] else "no input",
        f"{problem.get('noise_words', problem['noise'])} noise",
        *([counted(problem["obstacles"], "obstacle")] if problem["obstacles"] else []),
    ]
    lines = wrap(f"{label(problem['name']) or 'Problem'}: {', '.join(facts)}")
    if "reading" in problem:
        lines += wrap(f"The model was read {problem['reading']}.")
    lines += [line for each in the_plant(problem) for line in wrap(each)]
    lines += _controller(problem)
    if "answer" not in report:
        lines += wrap(
            f"Goal: {goal(problem)}, with probability at least β = {beta_text(problem['beta'])}"
        )
    names = list(map(with_unit, problem["state_names"], problem["state_units"]))
    if names != [f"x{axis + 1}" for axis in range(len(names))]:
        lines += wrap(f"States: {first_few(names)}")
    section = Section.from_entry(report["section"])
    if section.fixed and not is_brief:
        drawn = " and ".join(label(problem["state_names"][axis]) for axis in section.axes)
        lines += wrap(f"Section: {drawn}, with {section.describe(problem['state_names'])}")
    return lines


def the_plant(problem: Report) -> list[str]:
    """A sentence for each way in which the plant is not exact, instant and seen whole."""
    said = []
    if ranges := problem.get("uncertain"):
        each = (
            f"{label(name)} from {low:g} to {high:g}" for name, (low, high, _) in ranges.items()
        )
        said.append(f"Uncertain, and the worst at every step: {', '.join(each)}.")
    if names := problem.get("random"):
        said.append(f"Drawn afresh at every step: {', '.join(map(label, names))}.")
    if "initial" in problem:
        limits = [f"acts {counted(problem.get('delay', 0), 'step')} late"] * ("delay" in problem)
        if rate := problem.get("rate"):
            most = ", ".join("any" if each is None else f"{each:g}" for each in rate)
            limits.append(f"changes by at most {most} a step")
        said.append(
            f"The input {' and '.join(limits)}. It begins at {state_text(problem['initial'])}."
        )
    if sensors := problem.get("sensors"):
        pairs = zip(sensors["outputs"], sensors["deviations"], strict=True)
        said.append(
            f"The controller sees only {', '.join(f'{label(y)} ± {s:g}' for y, s in pairs)}."
        )
        if errors := sensors.get("start_deviations"):
            said.append(f"The start is known to ± {state_text(errors)}.")
    return said


def _controller(problem: Report) -> list[str]:
    given = problem.get("controller")
    if not isinstance(given, dict):
        return wrap(f"The given controller is {given}, clipped to the inputs.") if given else []
    names = problem["input_names"] or [f"u{axis + 1}" for axis in range(problem["inputs"])]
    lines = [f"{name} = {law}" for name, law in zip(names, given["law"], strict=True)]
    lines += [f"then {name} becomes {text}" for name, text in given.get("memory", {}).items()]
    return wrap(
        f"The given controller, clipped and held over each step: {one_line('; '.join(lines))}"
    )


def _methods(report: Report, methods: Methods) -> list[str]:
    size = SIZE_WORDS.get(report["problem"]["states"], "Volume")
    section = f"Section {SIZE_WORDS[len(report['section']['axes'])].lower()}"
    rows = [["Method", "Time", size, "Share", section, "Share", "Guarantee"]]
    for name, about in methods.items():
        for place, kind in enumerate(about.sets):
            time = "" if place else duration(report[name]["seconds"])
            rows.append([kind.title, time, *_sizes(report[name], kind), GUARANTEES[kind.side]])
    return table(rows, "<>>>>><")


def _sizes(entry: Report, kind: SetKind) -> list[str]:
    cells = []
    for size, share in (("volume", "share"), ("section_area", "section_share")):
        amount, part = entry.get(size + kind.suffix), entry.get(share + kind.suffix)
        if amount is None:
            cells.append("unbounded" if entry.get("unbounded") and size in entry else MISSING)
        else:
            cells.append("empty" if entry.get("empty" + kind.suffix) else figure(amount))
        cells.append(MISSING if part is None else f"{part:.1%}")
    return cells


def caveats(report: Report, methods: Methods) -> list[str]:
    """The notes that bear on the answer, and not just on one method's own set or settings."""
    answer, notes = report["answer"], [each for each in report["notes"] if "table" not in each]
    for name in answer["basis"]:
        for note in report[name].get("notes", ()):
            if note["code"] not in OF_A_METHOD and (
                note["code"] != "empty" or answer["ranges"] == []
            ):
                notes.append(note["text"])
    if answer["ranges"] is None:  # With no set to show, the reader must know what stood in the way.
        notes += _not_run(report["skipped"])
    if why := report.get("best", {}).get("skipped"):
        notes.append(f"The best controller was not sought: {why.rstrip('.')}.")
    return [line for note in dict.fromkeys(notes) for line in wrap(note)]


def _remarks(report: Report, methods: Methods, verbose: bool) -> list[str]:
    remarks = []
    if any(report[name].get(key) for name in methods for key in SHARE_KEYS):
        remarks.append(f"Shares in this table are of {methods[report['share_of']].sets[-1].noun}.")
    compiling = sum(report[name].get("compile_seconds", 0) for name in methods)
    if compiling >= 0.001:
        remarks.append(f"Times leave out {duration(compiling)} to compile or load the kernels.")
    remarks = [" ".join(remarks)]
    for name, about in methods.items():
        entry, facts = report[name], []
        if "grid" in entry:
            facts = [f"grid {'×'.join(map(str, entry['grid']))}", counted(entry["inputs"], "input")]
        if "scheme" in entry:
            facts.append(f"{entry['scheme']} scheme")
        if entry.get("gap") is not None:
            facts.append(f"gap {entry['gap']:.3g}")
        if said := [text.rstrip(".") for text in (", ".join(facts), entry["note"]) if text]:
            remarks.append(f"{about.title}: {'. '.join(said)}.")
    skipped = report["skipped"] if verbose else {}
    if why := report.get("best", {}).get("skipped"):
        skipped = skipped | {"the best controller": why}
    remarks += [*_not_run(skipped), *report["notes"]]
    return [line for remark in remarks for line in wrap(remark)]


def _not_run(skipped: Report) -> list[str]:
    names = {why: [name for name in skipped if skipped[name] == why] for why in skipped.values()}
    return [f"Not run, {', '.join(names[why])}: {why.rstrip('.')}." for why in names]


def containment_checks(report: Report, methods: Methods) -> list[Report]:
    """Every containment check in the report, once."""
    found = [report.get("containment"), *(report[name].get("containment") for name in methods)]
    return list({check["region"]: check for check in found if check}.values())


def _containment(report: Report, methods: Methods, only_failures: bool) -> list[str]:
    lines = []
    for check in containment_checks(report, methods):
        if only_failures and check["verdict"] != "fails":
            continue
        region, judge = methods[check["region"]].sets[0], methods[check["against"]].sets[0]
        whole = judge.noun if judge.side == "estimate" else "the true set"
        proved = " (proved)" if check["certified"] and check["verdict"] != "empty" else ""
        lines.append(f"Containment of {region.noun} in {whole}: {check['verdict']}{proved}")
        lines += wrap(check["message"], indent="  ")
        if check["worst_point"] is not None:
            lowest = state_text([float(f"{value:.6g}") for value in check["worst_point"]])
            found = f"{counted(check['points_checked'], 'point')} checked; the worst is {lowest}"
            lines += wrap(f"{found}, at {probability_text(check['min_value'])}.", indent="  ")
    return lines
