"""One run of one source: blocks in, events out."""

import asyncio
import math
from dataclasses import fields
from itertools import pairwise

from drivers.replay import ReplaySource
from drivers.source import Block, Link, SignalInfo, Source
from stream.beats.records import Event
from stream.engine import Result, SourceEngine
from stream.outputs.base import Stream
from stream.outputs.events import Envelope, new_run
from stream.outputs.fanout import Fanout
from stream.rhythm.limits import AlarmLimits
from stream.settings import Methods

_LINK_FIELDS = [field.name for field in fields(Link)]
# Of a gap longer than this, as after a night's sleep, only the edges get vitals and a waveform.
LONG_GAP_S = 120.0
GAP_EDGE_S = 10.0
GAP_PIECE_S = 300.0


class LiveStream:
    def __init__(
        self,
        name: str,
        source: Source,
        info: SignalInfo,
        fanout: Fanout,
        *,
        methods: Methods,
        limits: AlarmLimits,
        duration_s: float | None,
    ) -> None:
        self.stream = Stream(name, new_run(), info, source.clock, source.link)
        handles = self.stream.handles
        handles.mark = self._mark
        if isinstance(source, ReplaySource):
            handles.recording, handles.is_replay = source.again, True
        self.samples = 0
        self._fanout = fanout
        self._last_sample = math.inf if duration_s is None else max(round(duration_s * info.fs), 1)
        self._envelope = Envelope(name, self.stream.run, info.fs, source.clock.unix_time)
        self._alarms: set[str] = set()
        self._engine = SourceEngine(
            info.fs,
            calibrated=info.calibrated,
            rails=info.rails,
            limits=limits,
            **methods.keywords(),
        )
        self._engine.true_fs = source.clock.true_fs

    @property
    def complete(self) -> bool:
        """Whether the duration that was asked for has been reached."""
        return self.samples >= self._last_sample

    def begin(self) -> None:
        self._fanout.call(self._fanout.outputs, "open_stream", self.stream)
        self._status("online", 0)

    def push(self, block: Block, *, quiet: bool = False) -> None:
        """With `quiet`, the block gives no vitals and no waveform."""
        if self.samples + len(block.samples) > self._last_sample:
            block = Block(block.samples[: int(self._last_sample) - self.samples], block.lead_off)
        if self._fanout.sampling:
            self._fanout.call(self._fanout.sampling, "raw", self.stream, self.samples, block)
        self.samples += len(block.samples)
        result = self._engine.push(block.samples, block.lead_off)
        if quiet:
            events = [event for event in result.events if event["type"] != "vitals"]
            result = result._replace(clean=result.clean[:0], events=events)
        self._publish(result)

    async def pass_gap(self, gap: Block) -> None:
        """Push a gap of any length, without holding up other streams or flooding the outputs."""
        fs, size = self.stream.info.fs, len(gap.samples)
        if size <= LONG_GAP_S * fs:
            return self.push(gap)
        edge = round(GAP_EDGE_S * fs)
        cuts = [0, *range(edge, size - edge, round(GAP_PIECE_S * fs)), size - edge, size]
        for start, end in pairwise(cuts):
            self.push(Block.gap(end - start, gap.lead_off), quiet=start > 0 and end < size)
            if self.complete:
                return
            await asyncio.sleep(0)

    def end(self) -> None:
        try:
            self._publish(self._engine.flush())
        finally:
            self._status("offline", max(self.samples - 1, 0))
            self._fanout.call(self._fanout.outputs, "close_stream", self.stream)

    def _status(self, status: str, sample: int) -> None:
        event = self._envelope.wrap({"type": "status", "sample": sample, "status": status})
        self._fanout.call(self._fanout.outputs, "event", self.stream, event)

    def _mark(self, sample: int, note: str) -> None:
        event = self._envelope.wrap({"type": "mark", "sample": sample, "note": note})
        self._fanout.call(self._fanout.outputs, "event", self.stream, event)

    def _publish(self, result: Result) -> None:
        fanout = self._fanout
        if fanout.sampling and len(result.clean):
            fanout.call(fanout.sampling, "clean", self.stream, result.clean_start, result.clean)
        if not (result.events or len(result.beats)):
            return
        for event in self._envelope.events(result.beats, result.events):
            if event["type"] == "vitals":
                self._complete_vitals(event)
            elif event["type"] == "alarm":
                (self._alarms.add if event["active"] else self._alarms.discard)(event["kind"])
                self.stream.alarms_raised[event["kind"]] += event["active"]
            fanout.call(fanout.outputs, "event", self.stream, event)

    def _complete_vitals(self, vitals: Event) -> None:
        true_fs = self.stream.clock.true_fs
        if true_fs != self._engine.true_fs:
            self._engine.true_fs = true_fs
        link = {name: getattr(self.stream.link, name) for name in _LINK_FIELDS}
        link["true_fs"] = round(true_fs, 3)
        vitals.update(alarms=sorted(self._alarms), link=link, dropped=self._fanout.dropped())
