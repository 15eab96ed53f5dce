"""Runs a recording through the engine as fast as it can be read."""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, field
from datetime import UTC, timedelta

import numpy as np

from drivers.files import Recording
from drivers.replay import SteadyClock
from drivers.source import Block, Link
from stream.beats.records import Event
from stream.engine import Engine, Result
from stream.outputs.events import Envelope, new_run
from stream.rhythm.limits import AlarmLimits
from stream.settings import Methods


def engine_results(
    recording: Recording, methods: Methods, limits: AlarmLimits, duration_s: float | None = None
) -> Iterator[tuple[Block | None, Result]]:
    """Each block with its result, and last the flush, which has no block."""
    info = recording.info
    engine = Engine(
        info.fs, calibrated=info.calibrated, rails=info.rails, limits=limits, **methods.keywords()
    )
    engine.true_fs = recording.true_fs
    left = None if duration_s is None else max(round(duration_s * info.fs), 1)
    for block in recording.blocks():
        block = Block(block.samples[:left], block.lead_off)
        yield block, engine.push(block.samples, block.lead_off)
        if left is not None and (left := left - len(block.samples)) == 0:
            break
    yield None, engine.flush()


def start_time(recording: Recording) -> float:
    """Unix time of sample 0: the file's own, in UTC unless it names a zone, or else now."""
    start = recording.info.recorded_at
    return start.replace(tzinfo=start.tzinfo or UTC).timestamp() if start else time.time()


class EventMaker:
    """Gives the events that a replay of the recording would."""

    def __init__(self, name: str, recording: Recording, emit: Callable[[list[Event]], None]):
        clock = SteadyClock(recording.true_fs, start_time(recording))
        self._envelope = Envelope(name, new_run(), recording.info.fs, clock.unix_time)
        self._link = {**asdict(Link("connected")), "true_fs": round(recording.true_fs, 3)}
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


@dataclass(slots=True)
class Summary:
    true_fs: float
    samples: int = 0
    labels: Counter[str] = field(default_factory=Counter)
    alarms: Counter[str] = field(default_factory=Counter)
    qualities: Counter[str] = field(default_factory=Counter)
    intervals: int = 0
    intervals_ms: float = 0.0
    lowest_bpm: float = math.inf
    highest_bpm: float = 0.0

    def add(self, block: Block | None, result: Result) -> None:
        self.samples += 0 if block is None else len(block.samples)
        self.labels.update(result.beats.label.tolist())
        self.intervals += int(np.isfinite(result.beats.rr_ms).sum())
        self.intervals_ms += float(np.nansum(result.beats.rr_ms))
        vitals = [event for event in result.events if event["type"] == "vitals"]
        self.qualities.update(event["quality"] for event in vitals)
        if rates := [event["hr_bpm"] for event in vitals if event["hr_bpm"]]:
            self.lowest_bpm = min(self.lowest_bpm, *rates)
            self.highest_bpm = max(self.highest_bpm, *rates)
        self.alarms.update(e["kind"] for e in result.events if e["type"] == "alarm" and e["active"])

    def lines(self) -> list[str]:
        by_label = ", ".join(f"{self.labels[k]} {k}" for k in "NSVQ" if self.labels[k])
        rate = f"{60_000 * self.intervals / self.intervals_ms:.0f} bpm" if self.intervals else ""
        if rate and self.highest_bpm:
            rate += f" (lowest {self.lowest_bpm:.0f}, highest {self.highest_bpm:.0f})"
        seconds = self.qualities.total()
        quality = (f"{100 * n / seconds:.3g} % {kind}" for kind, n in self.qualities.most_common())
        rows = {
            "length": str(timedelta(seconds=round(self.samples / self.true_fs))),
            "beats": f"{self.labels.total()} ({by_label})" if by_label else "0",
            "mean rate": rate or "unknown",
            "signal": ", ".join(quality) or "too short to judge",
            "alarms": ", ".join(f"{n} {kind}" for kind, n in self.alarms.most_common()) or "none",
        }
        return [f"{name:<10} {value}" for name, value in rows.items()]
