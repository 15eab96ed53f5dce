"""The analysis of one recording for the command line, in whichever process it is sent to."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import TextIO

from drivers.errors import EcgError
from drivers.files.recording import Choices
from stream.analysis.best_lead import open_lead, suggest_best
from stream.analysis.history import Historian
from stream.analysis.recording import EventMaker, Excerpt, Settings
from stream.analysis.results import Targets
from stream.analysis.review.apply import Reviewer
from stream.analysis.summary import Summary, summarize
from stream.beats.records import Event
from stream.engine import warm_up
from stream.outputs.events import to_json

# Is told how many samples are done, and how many are expected. It may raise, to stop the work.
OnProgress = Callable[[int, int], None]


@dataclass(slots=True)
class Outcome:
    description: str = ""
    summary: Summary = field(default_factory=dict)
    error: str | None = None
    # What a worker logged, for the command to pass on: the level, and the words.
    notices: list[tuple[int, str]] = field(default_factory=list)


@dataclass(frozen=True, slots=True)
class Job:
    path: Path
    name: str
    targets: Targets
    choices: Choices
    settings: Settings

    def run(self, events: TextIO | None, on_progress: OnProgress) -> Outcome:
        recording = open_lead(self.path, self.choices, self.settings)
        excerpt, reviewer = Excerpt(recording, self.settings), Reviewer(recording, self.settings)
        # Only now, so that a bad path is reported without compiling first.
        warm_up_once(self.settings.methods)
        historian = Historian(excerpt.info, excerpt.true_fs)
        with self.targets.opened(self.name, excerpt) as writers:
            sinks = [historian.add, *writers.sinks]
            if events:
                sinks.append(EventMaker(self.name, excerpt, partial(_write_events, events)).add)
            for step in excerpt.steps():
                for sink in sinks:
                    sink(*step)
                on_progress(historian.length, excerpt.expected_length)
            history = reviewer.correct(historian.history(), excerpt.first)
            summary = summarize(history)
            for ending in writers.endings:
                ending(history, summary)
        suggest_best(recording, self.choices, history)
        return Outcome(excerpt.info.description, summary)

    def run_in_worker(
        self, events: Path | None = None, on_progress: OnProgress = lambda *_: None
    ) -> Outcome:
        """Says nothing itself: what there is to say comes back in the outcome."""
        with _gathered_notices() as notices, ExitStack() as stack:
            try:
                file = stack.enter_context(events.open("w", encoding="utf-8")) if events else None
                outcome = self.run(file, on_progress)
            except EcgError as error:
                outcome = Outcome(error=str(error))
        outcome.notices = notices
        return outcome


warm_up_once = cache(warm_up)


def _write_events(file: TextIO, events: list[Event]) -> None:
    print("".join(to_json(event) + "\n" for event in events), end="", file=file, flush=True)


class _Gatherer(logging.Handler):
    """Hears only its own thread, since a worker of a cluster runs several jobs at once."""

    def __init__(self) -> None:
        super().__init__()
        self.notices: list[tuple[int, str]] = []
        self._thread = threading.get_ident()

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self._thread:
            self.notices.append((record.levelno, record.getMessage()))


@contextmanager
def _gathered_notices() -> Iterator[list[tuple[int, str]]]:
    gatherer = _Gatherer()
    loggers = [logging.getLogger(package) for package in ("stream", "drivers")]
    for logger in loggers:
        # A forked worker has inherited the handlers that print.
        for inherited in [one for one in logger.handlers if not isinstance(one, _Gatherer)]:
            logger.removeHandler(inherited)
        logger.setLevel(logging.INFO)
        logger.addHandler(gatherer)
    try:
        yield gatherer.notices
    finally:
        for logger in loggers:
            logger.removeHandler(gatherer)
