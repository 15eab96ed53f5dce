"""Analyses many recordings side by side. The kernels release the GIL, so threads will do."""

import logging
import os
import sys
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from drivers.errors import EcgError
from drivers.files import open_recording
from drivers.files.recording import Choices
from stream.analysis.recording import EventMaker, Summary, engine_results
from stream.analysis.results import Targets
from stream.beats.records import Event
from stream.engine import warm_up
from stream.outputs.events import to_json
from stream.rhythm.limits import AlarmLimits
from stream.settings import Methods

log = logging.getLogger(__name__)

_MAX_THREADS = 8


@dataclass(frozen=True, slots=True)
class Job:
    path: Path
    name: str
    targets: Targets


class Batch:
    def __init__(
        self,
        choices: Choices,
        methods: Methods,
        limits: AlarmLimits,
        *,
        duration_s: float | None,
        json: bool,
    ) -> None:
        self._choices, self._methods, self._limits = choices, methods, limits
        self._duration_s, self._json = duration_s, json
        self._lock = threading.Lock()
        self._abandoned = False
        # Waits for a recording that opens, so that a bad path is reported without compiling first.
        self._warm_up = cache(partial(warm_up, methods))
        self._progress = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TaskProgressColumn(),
            TimeRemainingColumn(),
            console=Console(stderr=True, soft_wrap=True),
            transient=True,
            redirect_stdout=sys.stdout.isatty(),
            disable=not sys.stderr.isatty(),
        )

    def run(self, jobs: Sequence[Job]) -> None:
        """Print a summary of each recording, in order. A bad one does not stop the others."""
        failed = 0
        threads = min(os.cpu_count() or 1, _MAX_THREADS)
        with self._progress, ThreadPoolExecutor(threads) as pool:
            try:
                futures = [pool.submit(self._analyse, job) for job in jobs]
                overall = self._progress.add_task("all", total=len(jobs), visible=len(jobs) > 1)
                for future in self._progress.track(futures, task_id=overall):
                    try:
                        summary = future.result()
                    except EcgError as error:
                        if len(jobs) == 1:
                            raise
                        log.error("%s", error)
                        failed += 1
                    else:
                        print(summary, file=sys.stderr if self._json else sys.stdout, flush=True)
            finally:
                self._abandoned = True
                pool.shutdown(cancel_futures=True)
        if failed:
            raise EcgError(f"{failed} of {len(jobs)} recordings could not be analysed.")

    def _analyse(self, job: Job) -> str:
        choices = self._choices
        recording = open_recording(job.path, fs=choices.fs, lead=choices.lead, units=choices.units)
        with self._lock:
            self._warm_up()
        summary = Summary(recording.true_fs)
        task = self._progress.add_task(job.name, total=recording.expected_length)
        try:
            with job.targets.opened(job.name, recording) as sinks:
                sinks.append(summary.add)
                if self._json:
                    sinks.append(EventMaker(job.name, recording, self._print_events).add)
                for step in engine_results(
                    recording, self._methods, self._limits, self._duration_s
                ):
                    if self._abandoned:
                        raise EcgError("Interrupted.")
                    for sink in sinks:
                        sink(*step)
                    self._progress.update(task, completed=summary.samples)
        finally:
            self._progress.remove_task(task)
        return "\n  ".join([f"{job.path}: {recording.info.description}", *summary.lines()])

    def _print_events(self, events: list[Event]) -> None:
        lines = "".join(to_json(event) + "\n" for event in events)
        with self._lock:
            print(lines, end="", flush=True)
