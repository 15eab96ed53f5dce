"""Analyses recordings and tells of each, in order. A bad one does not stop the others."""

import logging
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from drivers.errors import EcgError
from stream.analysis.cluster import on_cluster
from stream.analysis.cores import on_every_core
from stream.analysis.job import Job, Outcome
from stream.analysis.results import summary_rows
from stream.analysis.summary import Summary
from stream.analysis.wording import terminal_lines

log = logging.getLogger(__name__)


def run_batch(
    jobs: Sequence[Job], summary: Path | None, *, json: bool, cluster: str | None = None
) -> None:
    with summary_rows(summary) as rows:
        if cluster is None and len(jobs) == 1:
            rows.append(_tell(jobs[0], _run_here(jobs[0], json), json))
        else:
            workers = on_every_core(jobs, json) if cluster is None else on_cluster(jobs, cluster)
            with workers as outcomes:
                rows += _follow(jobs, outcomes, json)
    if failed := sum(row["error"] is not None for row in rows):
        raise EcgError(f"{failed} of {len(jobs)} recordings could not be analysed.")


def _run_here(job: Job, json: bool) -> Outcome:
    with progress_bar() as progress:
        task = progress.add_task(job.name, total=None)
        return job.run(
            sys.stdout if json else None,
            lambda done, total: progress.update(task, completed=done, total=total),
        )


def _follow(jobs: Sequence[Job], outcomes: Iterable[Outcome], json: bool) -> list[Summary]:
    with progress_bar() as progress:
        tracked = progress.track(outcomes, len(jobs), description=f"{len(jobs)} recordings")
        return [_tell(job, outcome, json) for job, outcome in zip(jobs, tracked, strict=True)]


def _tell(job: Job, outcome: Outcome, json: bool) -> Summary:
    """Returns the recording's row for `--summary`."""
    for level, words in outcome.notices:
        log.log(level, "%s", words)
    if outcome.error:
        log.error("%s", outcome.error)
    else:
        lines = [f"{job.path}: {outcome.description}", *terminal_lines(outcome.summary)]
        print("\n  ".join(lines), file=sys.stderr if json else sys.stdout, flush=True)
    return {"recording": job.name, "file": str(job.path), **outcome.summary, "error": outcome.error}


def progress_bar() -> Progress:
    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
        console=Console(stderr=True, soft_wrap=True),
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
        disable=not sys.stderr.isatty(),
    )
