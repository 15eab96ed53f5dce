"""Runs jobs in a process for each core. Threads would not do: reading text holds the GIL."""

import multiprocessing
import os
import shutil
import signal
import sys
import tempfile
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

from drivers.errors import EcgError
from drivers.files import find_header
from stream.analysis.job import Job, Outcome, warm_up_once

# A forked worker has the kernels at once, but forking is safe only on Linux.
START_METHOD = "fork" if sys.platform == "linux" else "spawn"
# The most that Windows can wait for.
_MOST_WORKERS = 61

# In a worker: a shared flag, which the command sets when it wants no more results.
_abandoned: Any = None


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return min(os.cpu_count() or 1, _MOST_WORKERS)


@contextmanager
def on_every_core(jobs: Sequence[Job], json: bool) -> Iterator[Iterator[Outcome]]:
    """The outcomes in order. With `json`, each comes after its events have been printed."""
    if any(os.path.exists(job.path) or find_header(job.path) for job in jobs):
        warm_up_once(jobs[0].settings.methods)
    context = multiprocessing.get_context(START_METHOD)
    abandoned = context.RawValue("b", 0)
    workers = min(usable_cores(), len(jobs))
    with (
        tempfile.TemporaryDirectory() if json else nullcontext("") as folder,
        ProcessPoolExecutor(workers, context, _start_worker, (abandoned,)) as pool,
    ):
        try:
            spools = [Path(folder, str(number)) if json else None for number in range(len(jobs))]
            futures = [pool.submit(_work, *pair) for pair in zip(jobs, spools, strict=True)]
            yield map(_outcome, jobs, futures, spools)
        finally:
            abandoned.value = 1
            pool.shutdown(cancel_futures=True)


def _outcome(job: Job, future: Future[Outcome], events: Path | None) -> Outcome:
    try:
        outcome = future.result()
    except BrokenProcessPool:
        return Outcome(
            error=f"{job.path} was not analysed, because a worker process was killed. "
            "If memory ran out, give fewer recordings at a time."
        )
    if events:
        with events.open(encoding="utf-8") as file:
            shutil.copyfileobj(file, sys.stdout)
        sys.stdout.flush()
        events.unlink()
    return outcome


def _start_worker(abandoned: Any) -> None:
    global _abandoned
    _abandoned = abandoned
    # Ctrl-C reaches every process. The command alone decides, so that drafts are removed.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_the_command, daemon=True).start()


def _end_with_the_command() -> None:
    if command := multiprocessing.parent_process():
        command.join()
        os._exit(1)


def _work(job: Job, events: Path | None) -> Outcome:
    return job.run_in_worker(events, _stop_if_abandoned)


def _stop_if_abandoned(*_: int) -> None:
    if _abandoned.value:
        raise EcgError("Interrupted.")
