"""Small real streams and outputs for tests that run the pipeline in their own process."""

import asyncio

from drivers.replay import SteadyClock
from drivers.source import Block, Link, SignalInfo
from drivers.transports.mqtt_broker import TlsFiles, parse_url
from scripts.rig.processes import wait_for
from stream.outputs.base import Output, Stream
from stream.outputs.events import Envelope, new_run
from stream.outputs.mqtt.output import MqttOutput

FS = 250


async def until(condition):
    return await asyncio.to_thread(wait_for, condition, 60)


def broker_at(url, **tls):
    return parse_url(url, TlsFiles(**tls))[0]


async def mqtt_output(url, backlog=10_000, tls=None, client_id=None, **options):
    broker, _ = parse_url(url, TlsFiles(**tls or {}), client_id)
    output = MqttOutput(broker, backlog=backlog, **options)
    await output.start()
    return output


class Speaker:
    """Tells an output what a stream would."""

    def __init__(self, output, name="bed"):
        self.stream = Stream(name, new_run(), SignalInfo(FS), SteadyClock(FS, 0), Link())
        self._output = output
        self._envelope = Envelope(name, self.stream.run, FS, self.stream.clock.unix_time)
        output.open_stream(self.stream)
        self.say("status", status="online")

    def say(self, kind, times=1, /, **fields):
        for _ in range(times):
            event = self._envelope.wrap({"type": kind, "sample": 0, **fields})
            self._output.event(self.stream, event)

    def end(self):
        self.say("status", status="offline")
        self._output.close_stream(self.stream)


class Collector(Output):
    def __init__(self):
        self.seen = []

    def event(self, stream, event):
        self.seen.append(event)

    def events(self, kind, stream=None):
        return [e for e in self.seen if e["type"] == kind and stream in (None, e["stream"])]


class ArraySource:
    """Yields a second at a time, as fast as it is read, and then raises `error` if given one."""

    def __init__(self, samples, error=None):
        self.link = Link("connected")
        self.clock = SteadyClock(FS, 0)
        self.closed = False
        self._samples = samples
        self._error = error

    async def open(self):
        return SignalInfo(FS)

    async def blocks(self):
        for at in range(0, len(self._samples), FS):
            await asyncio.sleep(0)
            yield Block(self._samples[at : at + FS])
        if self._error:
            raise self._error

    async def close(self):
        self.closed = True


def labelled(beats):
    return [(int(beat["sample"]), str(beat["label"])) for beat in beats]


def numbers(events):
    return [event["seq"] for event in events]
