"""`dpcompare sweep`, or `python -m dpcompare.sweep`: solve every combination of some parameters."""

import argparse
import itertools
import math
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ._cli import console, flags
from ._errors import LimitError, ProblemError
from ._methods.table import METHODS, method_names

# Whatever needs NumPy is imported once the flags are read, so that --help answers at once.
if TYPE_CHECKING:
    from ._model.problem import Problem
    from ._sweeps.cases import Case, Variants

__all__ = ["main"]

_MAX_CASES = 100_000

_DESCRIPTION = """\
Solve a problem for every combination of beta, horizon, variance, grid and its
constants. DIR/sweep.csv gets a row for each, and DIR/sweep.png a plot. A case
that fails is recorded, and after an interruption the same command resumes."""

_EPILOG = f"""\
{flags.methods_help()}

examples:
  dpcompare sweep double_integrator --beta 0.7,0.8 --horizon 3,5 --out sweep
  dpcompare sweep plant.toml --variance 1e-4,1e-3 --grid 41,82 --out noise
  dpcompare sweep plant.toml --vary mass=0.06,0.07 --out masses
  dpcompare sweep plant.toml --beta 0.9,0.99 --out big --scheduler HOST:8786

exit status, the highest of any case:
  0 done, 1 containment fails, 2 bad input or past a limit, 3 numerical failure"""


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with the arguments `argv`, and return its exit status."""
    return console.guarded("dpcompare.sweep", lambda: _command(_parser().read(argv)))


def _parser() -> flags.Parser:
    usage = "%(prog)s PROBLEM --out DIR [flags]"
    parser = flags.Parser("dpcompare sweep", _DESCRIPTION, _EPILOG, usage)
    add = parser.add_argument
    add("problem", nargs="?", metavar="PROBLEM", help="a TOML or JSON file, or a built-in name")
    add("--out", metavar="DIR", help="the folder for the table, the plot and the journal")

    add = parser.add_argument_group("the values to combine").add_argument
    for flag, read, meaning in (
        ("--beta", flags.number, "probabilities to reach (default: the problem's)"),
        ("--horizon", flags.horizon, "numbers of steps, or inf (default: the problem's)"),
        ("--variance", flags.number, "values of S, for Gaussian noise of covariance S*I"),
        ("--grid", _grid, "grid points per axis: 41,82 is two cases, and 82x41 is one"),
    ):
        add(flag, type=_each(read), action="extend", default=[], metavar="LIST", help=meaning)
    add(
        "--vary",
        type=flags.named(_each(flags.number), "mass=0.06,0.07"),
        action="append",
        default=[],
        metavar="NAME=LIST",
        help="values of a constant of the file, which gets a column (repeatable)",
    )

    add = parser.add_argument_group("the same for every case").add_argument
    flags.add_set(add)
    add("--effort", type=flags.number, metavar="X", help=flags.EFFORT_HELP)
    add("--methods", metavar="LIST", help=flags.METHODS_HELP)
    add("--inputs", type=flags.counts, metavar="N", help="inputs to try per input axis")

    add = parser.add_argument_group("resources").add_argument
    add("--scheduler", metavar="ADDRESS", help="share the cases out over a Dask cluster")
    add(
        "--threads",
        type=flags.count,
        metavar="N",
        help="threads for each case (default: every core, or 1 on a cluster)",
    )
    return parser


def _each(read: Callable[[str], Any]) -> Callable[[str], list[Any]]:
    return lambda text: [read(part) for part in text.split(",")]


def _grid(text: str) -> tuple[int, ...]:
    counts = flags.counts(text)
    return (counts,) if isinstance(counts, int) else tuple(counts)


def _command(arguments: argparse.Namespace) -> int:
    if arguments.problem is None:
        raise ProblemError("give a PROBLEM, such as double_integrator or a file; see --help")
    if not arguments.out:
        raise ProblemError("give --out DIR, the folder for the table and the plot")

    flags.require_distinct(*arguments.set, *arguments.vary)

    from ._io.problems.load import document_of, load
    from ._study.settings import Settings
    from ._sweeps.cases import Job
    from ._sweeps.sweeping import run_sweep

    methods = None if arguments.methods is None else sorted(set(method_names(arguments.methods)))
    on_grid = methods is None or any(name == "all" or METHODS[name].on_grid for name in methods)
    if arguments.grid and not on_grid:
        raise ProblemError("--grid would change nothing, since none of --methods uses a grid")
    Settings.checked(
        methods,
        effort=arguments.effort,
        grid=next(iter(arguments.grid), None),
        inputs=arguments.inputs,
    )
    problem = load(arguments.problem, constants=dict(arguments.set))
    threads = arguments.threads or (None if arguments.scheduler is None else 1)
    job = Job.of(problem, methods, arguments.inputs, threads, arguments.effort)
    lists = [arguments.beta, arguments.horizon, arguments.variance, arguments.grid]
    count = math.prod(len(set(each)) or 1 for each in [*lists, *dict(arguments.vary).values()])
    if count > _MAX_CASES:
        raise LimitError(f"the flags make {count:,} cases, past the limit of {_MAX_CASES:,}")
    variants: Variants = {(): problem}
    if arguments.vary:
        variants = _variants(arguments)
        job = job.varying(variants, [document_of(arguments.problem), sorted(arguments.set)])
    cases = _cases(problem, variants, arguments)
    return run_sweep(problem, job, cases, Path(arguments.out), arguments.scheduler)


def _variants(arguments: argparse.Namespace) -> "Variants":
    """The problem for each combination of `--vary`, or its refusal."""
    from ._io.problems.load import load
    from ._sweeps.rows import own_columns

    for name in dict(arguments.vary).keys() & own_columns():
        flag = f"give --{name}, or " * (name in ("beta", "horizon"))
        raise ProblemError(
            f"--vary {name} clashes with the table's own column {name}; {flag}rename the constant"
        )
    axes = [[(name, value) for value in values] for name, values in sorted(arguments.vary)]
    variants: Variants = {}
    for values in itertools.product(*axes):
        try:
            variants[values] = load(arguments.problem, constants=dict([*arguments.set, *values]))
        except (ProblemError, LimitError) as error:
            variants[values] = error
    refusals = [each for each in variants.values() if isinstance(each, Exception)]
    if len(refusals) == len(variants):
        raise refusals[0]
    return variants


def _cases(problem: "Problem", variants: "Variants", arguments: argparse.Namespace) -> list["Case"]:
    from ._sweeps.cases import Case

    for key in ("beta", "horizon", "variance"):
        _require_one_sound(problem, key, getattr(arguments, key))
    cases = []
    for constants, variant in variants.items():
        own = problem if isinstance(variant, Exception) else variant
        cases += [
            Case(beta, horizon, variance, grid, constants)
            for beta in arguments.beta or [own.beta]
            for horizon in arguments.horizon or [own.horizon]
            for variance in arguments.variance or [None]
            for grid in arguments.grid or [None]
        ]
    return list(dict.fromkeys(cases))


def _require_one_sound(problem: "Problem", key: str, values: Sequence[Any]) -> None:
    """A bad value fails its own cases. If every value is bad, there is no sweep to start."""
    from ._cli.overrides import override

    refusals = []
    for value in values:
        try:
            override(problem, **{key: value})
        except (ProblemError, LimitError) as error:
            refusals.append(error)
        else:
            return
    if refusals:
        raise refusals[0]


if __name__ == "__main__":
    sys.exit(main())
