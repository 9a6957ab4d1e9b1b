"""The command line: `python -m dpcompare.run PROBLEM [flags]`, also installed as `dpcompare`."""

import argparse
import json
import os
import re
import sys
import textwrap
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from . import sweep
from ._cli import console, flags
from ._cli.interrupt import interruptible
from ._cli.progress import Progress
from ._errors import ProblemError
from ._methods.dp import SCHEMES

# Whatever needs NumPy is imported once the flags are read, so that --help answers at once.
if TYPE_CHECKING:
    from ._api import Run
    from ._model.problem import Problem

__all__ = ["main"]

_DESCRIPTION = """\
From which states can a controller keep a noisy system safe and bring it to a
target, with probability at least beta? With no methods and no grid settings,
the run chooses them, and checks its answer by simulation. With any, it runs
the methods that you name, or else dp and lagrangian."""

_EPILOG = f"""\
{flags.methods_help()}

examples:
  dpcompare pendulum --at 0.5,-1 --out results
  dpcompare --template pendulum > plant.toml
  dpcompare plant.toml --beta 0.95 --at states.csv --json
  dpcompare plant.toml --effort 5
  dpcompare plant.toml --set mass=0.07 --find limit=0.5:2 --at 0.01,0
  dpcompare plant.toml --controller pid.py:policy --at 0,0 --out review
  dpcompare double_integrator --grid 82
  dpcompare double_integrator --gap 0.02 --at 0.5,-0.2 --simulate 10000
  dpcompare spacecraft --methods lagrangian,inner,outer --section 2=0,3=0

sweeps:
  "dpcompare sweep" solves a problem for many values of beta, horizon, variance,
  grid and its constants. See "dpcompare sweep --help".

exit status:
  0 done, 1 containment fails, 2 bad input or past a limit, 3 numerical failure"""


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with the arguments `argv`, and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    if argv is None:
        console.spare_the_collector()
    if words[:1] == ["sweep"]:
        return sweep.main(words[1:])
    return console.guarded("dpcompare", lambda: _command(_parser().read(words)))


def _parser() -> flags.Parser:
    parser = flags.Parser("dpcompare", _DESCRIPTION, _EPILOG, usage="%(prog)s PROBLEM [flags]")
    parser.add_argument(
        "problem",
        nargs="?",
        metavar="PROBLEM",
        help="a TOML or JSON file, or a built-in problem (see --list)",
    )

    add = parser.add_argument_group("the problem").add_argument
    add(
        "--horizon",
        type=flags.horizon,
        metavar="N",
        help="replace the number of steps; inf for no deadline",
    )
    add("--beta", type=flags.number, metavar="B", help="replace the probability to reach")
    add("--variance", type=flags.number, metavar="S", help="use Gaussian noise of covariance S*I")
    flags.add_set(add)
    add(
        "--find",
        type=flags.named(flags.span, "limit=0.5:2"),
        action="append",
        default=[],
        metavar="NAME=LOW:HIGH",
        help="find the value of a constant at which the --at states all just reach beta",
    )
    add(
        "--controller",
        metavar="FILE.py:NAME",
        help="judge the function NAME(points, step) of this Python file, which is run",
    )
    add("--list", action="store_true", help="list the built-in problems")
    add("--template", metavar="NAME", help="print a built-in problem's file, to start your own")

    add = parser.add_argument_group("the methods").add_argument
    add("--effort", type=flags.number, metavar="X", help=flags.EFFORT_HELP)
    add("--methods", metavar="LIST", help=flags.METHODS_HELP)
    add("--grid", type=flags.counts, metavar="N", help="grid points per state axis: 82, or 82,41")
    add("--inputs", type=flags.counts, metavar="N", help="inputs to try per input axis")
    add("--scheme", choices=SCHEMES, help="the DP's scheme (default: whichever suits the noise)")
    add("--gap", type=flags.number, metavar="G", help="refine proved bounds until this close")
    add("--gap-at", type=flags.number, metavar="G", help="the same, at the --at states alone")

    add = parser.add_argument_group("the report").add_argument
    add(
        "--at",
        action="append",
        default=[],
        metavar="STATE",
        help="answer yes, no or unknown for a state such as 0.5,-0.2, or for each row of a "
        "table (repeatable)",
    )
    add(
        "--at-columns",
        type=flags.columns,
        metavar="LIST",
        help="the table's columns that hold the states: headings, or numbers from 1",
    )
    add("--at-variable", metavar="NAME", help="the table's variable in a .mat file, or its sheet")
    add("--simulate", type=flags.count, metavar="RUNS", help="run each controller from each --at")
    add(
        "--seed",
        type=flags.whole_number,
        default=0,
        metavar="N",
        help="seed for all simulation (default: 0)",
    )
    add(
        "--section",
        type=flags.section,
        action="extend",
        default=[],
        metavar="AXES",
        help="the plane to measure and draw: vx=0,vy=0 fixes axes and x,vx draws them; an axis is "
        "a state's name, or its number from 0",
    )
    add("--verbose", action="store_true", help="list every method, and why any did not run")
    add("--json", action="store_true", help="print the report as JSON, and nothing else")
    add("--out", metavar="DIR", help="save the run, with its report, a plot and report.html")
    add("--export-c", metavar="DIR", help="write the controller as controller.c and controller.h")
    add(
        "--export-limit",
        type=flags.count,
        metavar="BYTES",
        help="the limit on its data (default: 32 MiB)",
    )
    add("--export-prefix", metavar="NAME", help="what takes the place of controller in its names")
    add("--export-float", action="store_true", help="write it for float, and not for double")

    add = parser.add_argument_group("resources").add_argument
    add(
        "--threads",
        type=flags.count,
        metavar="N",
        help="threads for the grid methods and the plans",
    )
    add(
        "--scheduler",
        metavar="ADDRESS",
        help="split the DP's grid, or the plans, over a Dask cluster",
    )
    add("--lean", action="store_true", help="keep the DP's arrays for step 0 only, to save memory")
    add("--max-facets", type=flags.count, metavar="N", help="the limit on Algorithm 1's polytopes")
    return parser


def _command(arguments: argparse.Namespace) -> int:
    if arguments.list or arguments.template is not None:
        if arguments.problem is not None:
            flag = "--list" if arguments.list else "--template"
            raise ProblemError(f"{flag} only prints, so it takes no PROBLEM")
        console.say(_built_in(arguments.template))
        return console.DONE
    if arguments.problem is None:
        raise ProblemError("give a PROBLEM, such as double_integrator or a file; see --help")
    for name, unset in {"limit": None, "prefix": None, "float": False}.items():
        if getattr(arguments, f"export_{name}") is not unset and arguments.export_c is None:
            raise ProblemError(f"--export-{name} is for --export-c, which is missing")
    if arguments.export_prefix is None:
        arguments.export_prefix = "controller"
    if arguments.export_c is not None and arguments.lean:
        raise ProblemError("--export-c needs the arrays of every step, which --lean drops")
    flags.require_distinct(*arguments.set, *arguments.find)
    if len(arguments.find) > 1:
        raise ProblemError("--find takes one constant; fix the others with --set")
    if arguments.find and not arguments.at:
        raise ProblemError("--find needs the states that are to reach beta: give them with --at")
    if arguments.simulate is not None and not arguments.at:
        raise ProblemError("--simulate needs states to start from: give them with --at")
    if (arguments.at_columns or arguments.at_variable) and not any(
        map(os.path.exists, arguments.at)
    ):
        raise ProblemError("--at-columns and --at-variable are for a file: give one with --at")

    with interruptible("dpcompare"), Progress() as progress:
        run = _solve(arguments, progress)
    from ._report.text import containment_checks, readable

    try:
        text = readable(run.report, run._result.methods, arguments.verbose)
        console.say(json.dumps(run.report, indent=2) if arguments.json else text)
    finally:  # A reader that has stopped listening must not cost the saved run.
        if arguments.out is not None:
            with Progress() as progress:
                progress("saving", 0.0)
                folder = run.save(arguments.out)
    if arguments.out is not None and not arguments.json:
        console.say(f"\nSaved in {folder}")
    if arguments.export_c is not None:
        with Progress() as progress:
            progress("writing C", 0.0)
            prefix, limit = arguments.export_prefix, arguments.export_limit
            export = run.export_c(
                arguments.export_c, max_bytes=limit, prefix=prefix, use_float=arguments.export_float
            )
        if not arguments.json:
            what = f"It is the controller of {export.method}, with {export.size:,} bytes of data."
            console.say(
                f"\nWrote {prefix}.c, {prefix}.h and {prefix}_selftest.c in {export.folder}"
            )
            console.say(textwrap.fill(f"{what} {export.note}", 100))

    checks = containment_checks(run.report, run._result.methods)
    failed = any(check["verdict"] == "fails" for check in checks)
    return console.CONTAINMENT_FAILS if failed else console.DONE


def _built_in(name: str | None) -> str:
    """A built-in problem's file, or with no name a line on each."""
    from ._io.problems.load import builtin_descriptions, template

    if name is not None:
        return template(name).rstrip("\n")
    lines = builtin_descriptions()
    return "\n".join(f"{each:{max(map(len, lines))}}  {lines[each]}" for each in lines)


def _solve(arguments: argparse.Namespace, progress: Progress) -> "Run":
    from ._api import Run
    from ._cli.controller import named_function
    from ._cli.overrides import override
    from ._io.problems.load import load
    from ._study.comparison import run_comparison
    from ._study.finding import run_finding
    from ._study.settings import Settings

    settings = Settings.checked(
        arguments.methods,
        effort=arguments.effort,
        grid=arguments.grid,
        inputs=arguments.inputs,
        scheme=arguments.scheme,
        gap=arguments.gap,
        gap_at=arguments.gap_at,
        runs=arguments.simulate,
        seed=arguments.seed,
        threads=arguments.threads,
        scheduler=arguments.scheduler,
        keep=not arguments.lean,
        max_facets=arguments.max_facets,
    )
    section = dict(arguments.section)
    if len(section) < len(arguments.section):
        raise ProblemError("--section names an axis twice")
    find = dict(arguments.find)

    def problem_at(*value: float) -> "Problem":
        constants = dict(arguments.set) | dict(zip(find, value, strict=True))
        problem = load(arguments.problem, constants=constants)
        problem = override(problem, arguments.horizon, arguments.beta, arguments.variance)
        return problem if policy is None else replace(problem, controller=policy)

    policy = None if arguments.controller is None else named_function(arguments.controller)
    problem = problem_at(*(low for low, _ in find.values()))
    states = [state for text in arguments.at for state in _states(text, problem, arguments)]
    if arguments.out is not None:
        from ._io.runs.archive import check_folder

        check_folder(arguments.out)
    if arguments.export_c is not None:
        from ._io.c_export import check_export

        check_export(problem, arguments.export_c, arguments.export_prefix)
    if find:
        return Run(run_finding(problem_at, find, settings, states, section or None, progress))
    return Run(run_comparison(problem, settings, states, section or None, progress))


def _states(text: str, problem: "Problem", arguments: argparse.Namespace) -> list[list[float]]:
    """The state that one `--at` spells out, or those in the file that it names."""
    parts = re.split(r"\s*[,;]\s*|\s+", text.strip().strip("[]()").strip())
    try:
        state = [flags.number(part) for part in parts]
    except argparse.ArgumentTypeError as error:
        if not os.path.exists(text):
            raise ProblemError(f"--at {text} is no file, and no state: {error}") from None
        from ._io.tables.table import read_table

        rows: list[list[float]] = read_table(
            text,
            problem.dimension,
            problem.state_names,
            units=problem.state_units,
            input_names=problem.input_names,
            variable=arguments.at_variable,
            columns=arguments.at_columns,
        ).tolist()
        return rows
    if len(state) != problem.dimension:
        raise ProblemError(
            f"--at {text} must have one number for each state: {problem.dimension}, "
            f"not {len(state)}"
        )
    return [state]


if __name__ == "__main__":
    sys.exit(main())
