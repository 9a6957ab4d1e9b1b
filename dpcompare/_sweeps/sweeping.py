"""A sweep from start to end: what is left to do, doing it, and keeping the files up to date."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from time import monotonic
from typing import Any

from .._cli import console
from .._cli.progress import Progress
from .._cluster import connect
from .._methods.table import METHODS, describe
from .._model.problem import Problem
from .cases import Case, Job, Outcome
from .journal import Journal, open_journal
from .runners import Events, Waiting, run_here, run_on_cluster

TABLE_NAME = "sweep.csv"
# Rewriting the table takes at most about this share of a sweep's time.
TABLE_SHARE = 0.05


def run_sweep(
    problem: Problem, job: Job, cases: Sequence[Case], folder: Path, scheduler: str | None
) -> int:
    """Solve the cases that `folder` lacks or that failed, and return the worst exit status."""
    with ExitStack() as stack:
        client = None if scheduler is None else stack.enter_context(connect(scheduler))
        journal = stack.enter_context(open_journal(folder, job.identity))
        done = {case for case, outcome in journal.outcomes.items() if not outcome.error}
        left = [case for case in cases if case not in done]
        console.tell(f"{len(left):,} of {len(cases):,} cases to solve")
        table = _SweepTable(problem, journal)
        events = run_here(job, left) if client is None else run_on_cluster(client, job, left)
        count = len(cases) - len(left)
        try:
            with closing(events):
                for case, outcome in _outcomes(events, table):
                    journal.record(case, outcome)
                    count += 1
                    console.tell(f"[{count}/{len(cases)}] {case}: {_describe(outcome)}")
                    table.is_stale = True
                    table.refresh()
        except BaseException:
            with suppress(OSError):
                table.save()
            console.tell(f"Stopped after {count:,} of {len(cases):,}; the same command resumes")
            raise
        _finish(problem, journal, table.save(), cases)
        return max(journal.outcomes[case].status for case in cases)


def _outcomes(events: Events, table: "_SweepTable") -> Iterator[tuple[Case, Outcome]]:
    """The outcomes among `events`. The wait for each has its own line of progress."""
    while True:
        with Progress() as progress:
            while isinstance(event := next(events, None), Waiting):
                progress(*event)
                table.refresh()
        if event is None:
            return
        yield event


class _SweepTable:
    """`sweep.csv`, which follows the journal closely."""

    def __init__(self, problem: Problem, journal: Journal) -> None:
        self._name, self._journal = problem.name, journal
        self.is_stale, self._due = False, 0.0

    def refresh(self) -> None:
        if self.is_stale and monotonic() >= self._due:
            with suppress(OSError):  # Windows cannot replace a file that a spreadsheet has open.
                self.save()

    def save(self) -> Any:
        from .._report.sweep_table import write_csv
        from .rows import tabulate

        start = monotonic()
        table = tabulate(self._name, self._journal.outcomes)
        try:
            self._journal.replace([TABLE_NAME], lambda stage: write_csv(table, stage / TABLE_NAME))
        finally:
            self._due = start + (monotonic() - start) / TABLE_SHARE
        self.is_stale = False
        return table


def _describe(outcome: Outcome) -> str:
    if outcome.error:
        return f"failed: {outcome.error}"
    fails = "; containment fails" if outcome.status == console.CONTAINMENT_FAILS else ""
    return f"done in {outcome.seconds:.2f} s{fails}"


def _finish(problem: Problem, journal: Journal, table: Any, cases: Sequence[Case]) -> None:
    from .._report import sweep_plot as plot
    from .._report.sweep_table import summary

    journal.replace(
        plot.NAMES, lambda stage: plot.write_plots(table, problem, describe(METHODS), stage)
    )
    lines = [summary(table), ""]
    if failed := sum(bool(journal.outcomes[case].error) for case in cases):
        lines.append(f"{failed:,} of {len(cases):,} cases failed; the column error says why.")
    if earlier := len(journal.outcomes) - len(cases):
        lines.append(f"The table keeps {earlier:,} more from earlier sweeps of this problem.")
    lines.append(f"Saved {journal.folder / TABLE_NAME} and {journal.folder / plot.NAMES[0]}")
    console.say("\n".join(lines))
