"""What has happened on each stream so far, for the terminal, the metrics and the closing lines."""

import logging
from collections import Counter, deque
from dataclasses import dataclass, field

from stream.beats.records import LABELS, Event
from stream.outputs.base import Output, Stream

log = logging.getLogger(__name__)

RECENT_BEATS = 40
# With more streams than this, only totals are told.
FEW_STREAMS = 8


@dataclass(slots=True)
class StreamTally:
    stream: Stream
    labels: Counter[str] = field(default_factory=Counter)
    recent_labels: deque[str] = field(default_factory=lambda: deque(maxlen=RECENT_BEATS))
    # When each active alarm began, in seconds. Replaced whole, since another thread draws it.
    alarms: dict[str, float] = field(default_factory=dict)
    vitals: Event = field(default_factory=dict)
    seconds: float = 0.0


def describe_beats(labels: Counter[str]) -> str:
    kinds = ", ".join(f"{labels[label]} {label}" for label in LABELS if labels[label])
    total = labels.total()
    return f"{total} beat{'s' * (total != 1)}" + (f" ({kinds})" if kinds else "")


class Tally(Output):
    name = "tally"

    def __init__(self) -> None:
        self.streams: dict[str, StreamTally] = {}
        self._opened = 0
        self._labels: Counter[str] = Counter()
        self._closing_lines: list[str] = []

    def open_stream(self, stream: Stream) -> None:
        self.streams[stream.name] = StreamTally(stream)
        self._opened += 1
        if self._opened <= FEW_STREAMS:
            log.info("%s: %s", stream.name, stream.info.description or f"{stream.info.fs:g} Hz")

    def event(self, stream: Stream, event: Event) -> None:
        tally, kind = self.streams[stream.name], event["type"]
        if kind == "beat":
            tally.labels[event["label"]] += 1
            tally.recent_labels.append(event["label"])
        elif kind == "vitals":
            tally.vitals = event
        elif kind == "alarm":
            others = {alarm: t for alarm, t in tally.alarms.items() if alarm != event["kind"]}
            tally.alarms = others | {event["kind"]: event["t"]} if event["active"] else others
        elif kind == "status":
            tally.seconds = event["t"]

    def close_stream(self, stream: Stream) -> None:
        tally = self.streams.pop(stream.name)
        self._labels += tally.labels
        if self._opened <= FEW_STREAMS:
            self._closing_lines.append(
                f"{stream.name}: {describe_beats(tally.labels)} in {tally.seconds:.0f} s."
            )

    async def close(self) -> None:
        total = f"{self._opened} streams: {describe_beats(self._labels)}."
        for line in self._closing_lines if self._opened <= FEW_STREAMS else [total]:
            log.info("%s", line)
