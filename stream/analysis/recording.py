"""Runs a recording through the engine as fast as it can be read."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, field, replace
from datetime import UTC, datetime, timedelta

from drivers.errors import UsageError
from drivers.files import Recording
from drivers.replay import SteadyClock
from drivers.source import Block, Link, SignalInfo
from stream.analysis.gaps import GapSkipper, Step
from stream.beats.records import Event
from stream.engine import Engine, Result
from stream.outputs.events import Envelope, new_run
from stream.rhythm.limits import AlarmLimits
from stream.settings import Methods


@dataclass(frozen=True, slots=True)
class Settings:
    """How to analyse a recording, and which part of it."""

    methods: Methods = field(default_factory=Methods)
    limits: AlarmLimits = field(default_factory=AlarmLimits)
    start_s: float = 0.0
    duration_s: float | None = None
    # Whether to apply the corrections that `review` saved.
    reviewed: bool = False


class Excerpt:
    """The part of a recording that is analysed. Samples and times count from its start."""

    def __init__(self, recording: Recording, settings: Settings) -> None:
        start_s, duration_s = settings.start_s, settings.duration_s
        if not 0 <= start_s < math.inf:
            raise UsageError(f"The start must be zero or more seconds, not {start_s}.")
        if duration_s is not None and not 0 < duration_s < math.inf:
            raise UsageError(f"The duration must be more than zero seconds, not {duration_s}.")
        self._recording, self._settings = recording, settings
        self.true_fs = recording.true_fs
        # Its first sample, as an index of the whole recording.
        self.first = round(start_s * self.true_fs)
        self.info = _later(recording.info, self.first / self.true_fs)
        self._most = None if duration_s is None else max(round(duration_s * self.info.fs), 1)
        rest = max(recording.expected_length - self.first, 0)
        self.expected_length = min(rest, self._most or rest)

    def blocks(self) -> Iterator[Block]:
        left = self._most
        for block in self._recording.blocks(self._settings.start_s):
            yield Block(block.samples[:left], block.lead_off)
            if left is not None and (left := left - len(block.samples)) <= 0:
                break

    def steps(self) -> Iterator[Step]:
        """Each block with the engine's result for it, and last the flush, which has no block."""
        info, settings = self.info, self._settings
        engine = Engine(
            info.fs,
            calibrated=info.calibrated,
            rails=info.rails,
            limits=settings.limits,
            **settings.methods.keywords(),
        )
        engine.true_fs = self.true_fs
        return GapSkipper(engine, settings.limits).steps(self.blocks())


def _later(info: SignalInfo, seconds: float) -> SignalInfo:
    try:
        start = info.recorded_at and info.recorded_at + timedelta(seconds=seconds)
    except OverflowError:
        start = None
    return replace(info, recorded_at=start)


def zoned_start(info: SignalInfo) -> datetime | None:
    """When sample 0 was taken, if the file says so: in UTC unless it names a zone."""
    start = info.recorded_at
    return start and start.replace(tzinfo=start.tzinfo or UTC)


class EventMaker:
    """Gives the events that a replay of the recording would."""

    def __init__(self, name: str, excerpt: Excerpt, emit: Callable[[list[Event]], None]):
        start = zoned_start(excerpt.info)
        clock = SteadyClock(excerpt.true_fs, start.timestamp() if start else time.time())
        self._envelope = Envelope(name, new_run(), excerpt.info.fs, clock.unix_time)
        self._link = {**asdict(Link("connected")), "true_fs": round(excerpt.true_fs, 3)}
        self._emit = emit
        self._alarms: set[str] = set()
        self._samples = 0
        self._status("online")

    def add(self, block: Block | None, result: Result) -> None:
        events = self._envelope.events(result.beats, result.events)
        for event in events:
            if event["type"] == "alarm":
                self._alarms ^= {event["kind"]}
            elif event["type"] == "vitals":
                event.update(alarms=sorted(self._alarms), link=self._link, dropped={})
        self._emit(events)
        if block is None:
            self._status("offline")
        else:
            self._samples += len(block.samples)

    def _status(self, status: str) -> None:
        fields = {"type": "status", "sample": max(self._samples - 1, 0), "status": status}
        self._emit([self._envelope.wrap(fields)])
