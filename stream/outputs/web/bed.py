"""What the page can show of one stream. Its size is bounded, whatever the viewers do."""

import math
import time
from collections import Counter, deque
from collections.abc import Callable
from typing import Any

import numpy as np

from stream.beats.records import Event
from stream.outputs.base import Stream
from stream.outputs.web.past import Past
from stream.outputs.web.tape import Tape
from stream.rhythm.priority import NOT_ECG, RANKS, foremost, rhythm_title

WAVEFORM_S = 30
TREND_S = 3600
ENDED_ALARMS = MARKS = 100
# The strip that is kept for an alarm or a mark reaches this far to each side.
STRIP_S = 16
# Enough to label the whole of the kept waveform at 300 bpm.
LABELS = WAVEFORM_S * 5
# Longer than any sensor's burst.
STALE_AFTER_S = 3.0

# One alarm from start to end. `end` is None while it is active.
Episode = dict[str, Any]


def ranked(kind: str) -> dict[str, Any]:
    """All that a page needs in order to name, colour and sort an alarm."""
    rank = RANKS[kind]
    return {"kind": kind, "title": rank.title, "level": rank.level, "rank": list(RANKS).index(kind)}


class Bed:
    def __init__(self, number: int, stream: Stream, room: Callable[[], float]) -> None:
        # Names the run to the page: a stream that is opened again gets a new number.
        self.number = number
        self.stream = stream
        self.ended = False
        self.heard_at = time.monotonic()
        self.latest: dict[str, Event] = {}
        self.active: dict[str, Episode] = {}
        self.over: deque[Episode] = deque(maxlen=ENDED_ALARMS)
        self.marks: list[dict[str, Any]] = []
        self.past = Past(stream.info, room)
        self.counts: Counter[str] = Counter()
        self.labels: deque[tuple[int, str]] = deque(maxlen=LABELS)
        self.tapes = {"trend": Tape(TREND_S)}
        self._episodes = self._alarms_changed_at = 0

    def keep_waveform(self, keep: bool) -> None:
        if keep:
            capacity = round(WAVEFORM_S * self.stream.info.fs)
            self.tapes.update(raw=Tape(capacity), clean=Tape(capacity))
        else:
            del self.tapes["raw"], self.tapes["clean"]
            self.labels.clear()

    def note_beat(self, event: Event) -> None:
        self.counts[event["label"]] += 1
        self.past.note_beat(event["sample"], event["label"])
        if "raw" in self.tapes:
            self.labels.append((event["sample"], event["label"]))

    def note_vitals(self, event: Event) -> None:
        self.latest["vitals"] = event
        trend, bpm = self.tapes["trend"], event["hr_bpm"]
        trend.write(trend.end, np.array([math.nan if bpm is None else bpm]))

    def note_mark(self, event: Event) -> None:
        mark = {name: event[name] for name in ("sample", "time", "note")}
        # A new list, by which viewers see that it has changed.
        self.marks = [*self.marks[1 - MARKS :], mark]
        self._pin(event["sample"])

    def note_alarm(self, event: Event) -> list[Episode]:
        """Return the episodes that the event may have changed."""
        kind, sample = event["kind"], event["sample"]
        if event["active"] == (kind in self.active):
            return []
        # Alarms that change at one sample change together, whatever the order of their events.
        if sample > self._alarms_changed_at:
            for episode in self.active.values():
                episode["led"] |= not episode["covered"]
        self._alarms_changed_at = sample
        ended = []
        if event["active"]:
            self._episodes += 1
            self.active[kind] = ranked(kind) | {
                "bed": self.number,
                "number": self._episodes,
                "time": event["time"],
                "start": sample,
                "end": None,
                # When the condition itself began and ceased, which is before the alarm did.
                "since": event["since"],
                "until": None,
                # Whether it has ever been more than another name for a worse alarm.
                "led": False,
                "acknowledged": False,
            }
            self._pin(self.active[kind]["since"])
            for episode in self.active.values():
                episode["acknowledged"] &= episode["rank"] < self.active[kind]["rank"]
        else:
            episode = self.active.pop(kind)
            episode.update(end=sample, until=event["since"])
            episode["led"] |= episode["start"] == sample and not episode["covered"]
            ended = [episode]
            self.over += ended
        leading = foremost(self.active)
        for episode in self.active.values():
            episode["covered"] = episode["kind"] not in leading
        return [*ended, *self.active.values()]

    def acknowledge(self, number: int) -> list[Episode]:
        """Silence an alarm until it ends or a worse one starts. Return it, if it is active."""
        found = [episode for episode in self.active.values() if episode["number"] == number]
        for episode in found:
            episode["acknowledged"] = True
        return found

    def _pin(self, sample: int) -> None:
        reach = round(STRIP_S * self.stream.info.fs)
        self.past.pin(sample - reach, sample + reach)

    def summary(self, now: float) -> dict[str, Any]:
        """What every viewer is told each second, whether or not it shows this stream."""
        vitals = self.latest.get("vitals", {})
        state: str = self.stream.link.state
        if self.ended:
            state = "ended"
        elif state == "connected" and now - self.heard_at > STALE_AFTER_S:
            state = "stale"
        return {
            "bed": self.number,
            "state": state,
            "hr_bpm": vitals.get("hr_bpm"),
            "quality": vitals.get("quality"),
            "rhythm": rhythm_title(vitals, self.active),
            "doubt": NOT_ECG if vitals.get("not_ecg") else None,
            # How far back a viewer can look.
            "oldest": 0 if self.stream.handles.recording else self.past.start,
            "end": self.past.end,
        }

    def introduction(self) -> dict[str, Any]:
        """What never changes."""
        info = self.stream.info
        return {
            "name": self.stream.name,
            "run": self.stream.run,
            "fs": info.fs,
            "calibrated": info.calibrated,
            "description": info.description,
            "replay": self.stream.handles.is_replay,
        }
