"""All streams, and each viewer's place in them.

Nothing is queued for a viewer but alarms. A frame is put together from the beds when the viewer is
ready for one, so a slow viewer costs no memory and skips the waveform that has left the tape.
"""

import base64
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import count, islice
from typing import Any

from stream.beats.records import Event
from stream.outputs.base import Handles, Stream
from stream.outputs.web.bed import Bed, Episode

# This many streams keep their waveform even unwatched, so that a new page opens on a full trace.
ALWAYS_KEPT = 4
ENDED_STREAMS = 50
SUMMARY_EVERY_S = 1.0
# The streams share this for what they keep beyond their last ten minutes.
PAST_BYTES = 64e6

Frame = dict[str, Any]


class Board:
    def __init__(self) -> None:
        self.beds: dict[str, Bed] = {}
        self.viewers: set[Viewer] = set()
        # Waveform samples that viewers were too slow for.
        self.dropped = 0
        self._numbers = count(1)
        self._ended: deque[Bed] = deque()
        self._kept: set[Bed] = set()

    def open(self, stream: Stream) -> None:
        self.beds[stream.name] = Bed(next(self._numbers), stream, self._share)
        self.choose_waveforms()

    def _share(self) -> float:
        return PAST_BYTES / len(self.beds)

    def close(self, stream: Stream) -> None:
        bed = self.beds[stream.name]
        bed.ended = True
        # It would hold the stream's engine.
        stream.handles.mark = Handles().mark
        self._ended.append(bed)
        if len(self._ended) > ENDED_STREAMS:
            oldest = self._ended.popleft()
            if self.beds.get(oldest.stream.name) is oldest:
                del self.beds[oldest.stream.name]
                self.choose_waveforms()

    def note(self, stream: Stream, event: Event) -> None:
        bed = self.beds[stream.name]
        match event["type"]:
            case "beat":
                bed.note_beat(event)
            case "vitals":
                bed.note_vitals(event)
            case "template":
                bed.latest["template"] = event
            case "mark":
                bed.note_mark(event)
            case "alarm":
                self.tell(bed.note_alarm(event))

    def tell(self, episodes: list[Episode]) -> None:
        for viewer in self.viewers:
            viewer.tell(*episodes)

    def choose_waveforms(self) -> None:
        """Keep waveform only for the streams that are shown, or likely to be."""
        wanted = set(islice(self.beds.values(), ALWAYS_KEPT))
        wanted.update(bed for viewer in self.viewers for bed in viewer.shown)
        for bed in wanted ^ self._kept:
            bed.keep_waveform(bed in wanted)
        self._kept = wanted

    @contextmanager
    def join(self) -> Iterator["Viewer"]:
        viewer = Viewer(self)
        self.viewers.add(viewer)
        try:
            yield viewer
        finally:
            self.viewers.remove(viewer)
            self.choose_waveforms()


class Place:
    """How far one viewer has got in one stream that it shows, in full or as a tile."""

    def __init__(self, in_full: bool) -> None:
        self.in_full = in_full
        self.positions: dict[str, int] = {}
        self.beats = 0
        self.sent: dict[str, object] = {}


class Viewer:
    def __init__(self, board: Board) -> None:
        self._board = board
        self.shown: dict[Bed, Place] = {}
        self._alarms: dict[tuple[int, int], Episode] = {}
        self._introduced: set[int] = set()
        self._summary_due = 0.0
        self._dropped = 0
        for bed in board.beds.values():
            self.tell(*bed.active.values())

    def tell(self, *episodes: Episode) -> None:
        self._alarms.update({(each["bed"], each["number"]): each for each in episodes})

    def show(self, focus: int | None, tiles: Sequence[int]) -> None:
        """Say which beds are on the viewer's screen."""
        before, self.shown = self.shown, {}
        for bed in self._board.beds.values():
            in_full = bed.number == focus
            if in_full or bed.number in tiles:
                place = before.get(bed)
                if place is None or place.in_full != in_full:
                    place = Place(in_full)
                    if in_full:
                        self.tell(*bed.over)
                self.shown[bed] = place
        self._board.choose_waveforms()

    def frame(self, *, last: bool = False) -> Frame:
        """All that is new since the previous frame. Empty if nothing is."""
        frame: Frame = {}
        now = time.monotonic()
        alarming = {number for number, _ in self._alarms}
        # An alarm must not reach the page before its stream does.
        if last or not alarming <= self._introduced or now >= self._summary_due:
            self._summary_due = now + SUMMARY_EVERY_S
            frame["streams"] = self._summaries(now)
            frame["dropped"] = self._dropped
        elif alarming:
            beds = self._board.beds.values()
            frame["changed"] = [bed.summary(now) for bed in beds if bed.number in alarming]
        if self._alarms:
            frame["alarms"] = [dict(episode) for episode in self._alarms.values()]
            self._alarms.clear()
        updates = (self._update(bed, place) for bed, place in self.shown.items())
        if changed := [update for update in updates if update]:
            frame["updates"] = changed
        return frame

    def _summaries(self, now: float) -> list[dict[str, Any]]:
        known, beds = self._introduced, self._board.beds.values()
        self._introduced = {bed.number for bed in beds}
        return [
            bed.summary(now) if bed.number in known else bed.summary(now) | bed.introduction()
            for bed in beds
        ]

    def _update(self, bed: Bed, place: Place) -> dict[str, Any]:
        update: dict[str, Any] = {}
        for name in ("raw", "clean", "trend") if place.in_full else ("clean",):
            tape = bed.tapes[name]
            position = place.positions.get(name, tape.start)
            start = max(position, tape.start)
            if start == tape.end:
                continue
            if name != "trend":
                self._dropped += start - position
                self._board.dropped += start - position
            update[name] = [start, base64.b64encode(tape.read(start).tobytes()).decode()]
            place.positions[name] = tape.end
        if new_beats := bed.counts.total() - place.beats:
            place.beats += new_beats
            update.update(beats=list(bed.labels)[-new_beats:], counts=dict(bed.counts))
        if place.in_full:
            for name, latest in (*bed.latest.items(), ("marks", bed.marks)):
                if latest and place.sent.get(name) is not latest:
                    update[name] = place.sent[name] = latest
        return update and update | {"bed": bed.number}
