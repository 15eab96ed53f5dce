"""Feeds a `WebOutput` as the pipeline does, with a signal and events that the test dictates."""

import asyncio
import time
from contextlib import asynccontextmanager
from dataclasses import asdict
from types import SimpleNamespace

import numpy as np

from drivers.source import Block, Link, SignalInfo
from drivers.synthetic import synthesize
from stream.outputs.base import Stream
from stream.outputs.events import Envelope
from stream.outputs.web import WebOutput

PATIENCE_S = 30


@asynccontextmanager
async def serving(port=0, **options):
    output = WebOutput(port=port, **options)
    await output.start()
    try:
        yield output
    finally:
        await output.close()


async def until(condition):
    async with asyncio.timeout(PATIENCE_S):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.02)


class Patient:
    """The clean trace comes a second after the raw one, and lacks its offset."""

    def __init__(self, output, name="bed", *, fs=250, labels="N", bpm=72, gain=1, offset=0):
        self.output, self.fs, self.bpm, self.offset = output, fs, bpm, offset
        started = time.time()
        clock = SimpleNamespace(true_fs=fs, unix_time=lambda sample: started + sample / fs)
        info = SignalInfo(fs, calibrated=gain == 1, description=f"{name} at {fs} Hz")
        self.stream = Stream(name, "run", info, clock, Link(state="connected"))
        self.truth = synthesize(20, fs, labels=labels, bpm=bpm)
        self.signal = gain * self.truth.samples
        self.position = 0
        self.vitals = {"quality": "good", "rhythm": "normal", "not_ecg": False}
        self._envelope = Envelope(name, "run", fs, clock.unix_time)
        self.stream.handles.mark = lambda sample, note: self.say("mark", sample=sample, note=note)
        output.open_stream(self.stream)

    def play(self, seconds):
        start, stop = self.position, self.position + round(seconds * self.fs)
        self.position = stop
        self.output.raw(self.stream, start, Block(self.samples(start, stop) + self.offset))
        late = max(start - self.fs, 0)
        self.output.clean(self.stream, late, self.samples(late, stop - self.fs))
        labels = dict(zip(self.truth.beats.tolist(), self.truth.labels.tolist(), strict=True))
        for sample in range(start, stop):
            if label := labels.get(sample % len(self.signal)):
                self.say("beat", sample=sample, label=label)
            if (sample + 1) % self.fs == 0:
                link = asdict(self.stream.link)
                self.say("vitals", sample=sample, hr_bpm=self.bpm, link=link, **self.vitals)

    def samples(self, start, stop):
        return self.signal[np.arange(start, stop) % len(self.signal)]

    def say(self, kind_of_event, **fields):
        event = {"type": kind_of_event, "sample": self.position, **fields}
        self.output.event(self.stream, self._envelope.wrap(event))

    def alarm(self, kind, active=True, **fields):
        self.say("alarm", kind=kind, active=active, **{"since": self.position} | fields)

    def template(self):
        peak = self.truth.beats[1]
        waveform = self.samples(peak - self.fs // 4, peak + self.fs // 2).tolist()
        seconds = dict(p_onset=0.04, p_offset=0.14, qrs_onset=0.21, qrs_offset=0.3, t_offset=0.62)
        fields = {name: round(at * self.fs) for name, at in seconds.items()}
        fields |= dict(pr_ms=170.0, qrs_ms=88.0, qt_ms=410.0, qtc_ms=None, st_mv=-0.12)
        self.say("template", waveform=waveform, fs=self.fs, beats=12, t_onset=None, **fields)

    @asynccontextmanager
    async def playing(self):
        """Go on in real time."""

        async def pace():
            started = time.monotonic() - self.position / self.fs
            while True:
                await asyncio.sleep(0.04)
                self.play(max(time.monotonic() - started - self.position / self.fs, 0))

        task = asyncio.create_task(pace())
        try:
            yield self
        finally:
            task.cancel()
