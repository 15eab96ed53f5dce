"""Publishes events on `<prefix>/<stream>/<type>`."""

import asyncio
import logging
import math
from collections.abc import Callable
from functools import partial
from pathlib import Path

import msgpack

from drivers.source import Samples
from drivers.transports.mqtt_broker import Broker
from stream.beats.records import Event
from stream.outputs.base import Stream
from stream.outputs.events import DEFAULT_PREFIX, Envelope, to_json, topic_of
from stream.outputs.mqtt import home_assistant
from stream.outputs.mqtt.backlog import Backlog
from stream.outputs.mqtt.sender import PERISHABLE_LIMIT, Encode, Sender
from stream.outputs.mqtt.spool import Spool
from stream.outputs.mqtt.status import Presence
from stream.outputs.queued import KEPT_TYPES, QueuedOutput, wait_while

log = logging.getLogger(__name__)

WAVE_S = 0.2
# Long enough to hear a refusal before a device is opened; an absent broker delays no more.
FIRST_ANSWER_S = 1.0
_CONNECTING_AT_ONCE = 2
# A replay waits from so many unsent beats on. To run further ahead would only take memory.
_CONGESTED = 1000
_PROBLEMS_LISTED = 10
# On closing, only so many new connections count as progress.
_LAST_CONNECTIONS = 3

ENCODERS: dict[str, Callable[[Event], bytes]] = {
    "json": lambda event: to_json(event).encode(),
    "msgpack": msgpack.packb,
}


class _Wave:
    """Gathers one stream's filtered samples into messages of about `WAVE_S`."""

    def __init__(self, stream: Stream, send: Callable[[Encode], None]) -> None:
        self._stream = stream
        self._send = send
        self._envelope = Envelope(stream.name, stream.run, stream.info.fs, stream.clock.unix_time)
        self._start = 0
        self._samples: list[float] = []

    def add(self, start: int, samples: Samples) -> None:
        if start != self._start + len(self._samples):
            self.flush()
        if not self._samples:
            self._start = start
        self._samples += samples.tolist()
        if len(self._samples) >= WAVE_S * self._stream.info.fs:
            self.flush()

    def flush(self) -> None:
        if not self._samples:
            return
        info = self._stream.info
        event = self._envelope.wrap({"type": "wave", "sample": self._start})
        event["fs"] = info.fs
        event["units"] = "mV" if info.calibrated else None
        event["samples"] = [value if math.isfinite(value) else None for value in self._samples]
        self._samples = []
        self._send(partial(msgpack.packb, event))


class MqttOutput(QueuedOutput):
    name = "mqtt"

    def __init__(
        self,
        broker: Broker,
        *,
        prefix: str = DEFAULT_PREFIX,
        trust_acks: bool = False,
        payload: str = "json",
        wave: bool = False,
        discovery: bool = False,
        spool: Path | None = None,
        backlog: int,
    ) -> None:
        self.wants_samples = wave
        self._broker = broker
        self._prefix = prefix
        self._trust_acks = trust_acks
        self._encode = ENCODERS[payload]
        self._discovery = discovery
        self._spool_path = spool
        self._limit = backlog
        self._waves: dict[str, _Wave] = {}
        self._presences: dict[str, Presence] = {}
        self._connecting = asyncio.Semaphore(_CONNECTING_AT_ONCE)

    async def start(self) -> None:
        spool = Spool(self._spool_path) if self._spool_path else None
        self._backlog = Backlog(self._limit, spool)
        if self._backlog:
            log.info("%d beats and alarms from %s go first.", self.backlog, self._spool_path)
        self._sender = Sender(self._broker, self._backlog, trust_acks=self._trust_acks)
        self._sending = asyncio.create_task(self._sender.run())
        tried = asyncio.create_task(self._sender.connection.tried.wait())
        await asyncio.wait(
            [tried, self._sending], timeout=FIRST_ANSWER_S, return_when=asyncio.FIRST_COMPLETED
        )
        tried.cancel()
        if self._sending.done():
            self._backlog.close()
            self._sending.result()

    async def watch(self) -> None:
        await asyncio.shield(self._sending)

    @property
    def dropped(self) -> int:  # type: ignore[override]
        return self._backlog.dropped + self._sender.perished

    @property
    def backlog(self) -> int:
        return self._backlog.undelivered

    @property
    def reachable(self) -> bool:
        return self._sender.connection.connected

    @property
    def problems(self) -> list[str]:
        problems = super().problems
        if self.reachable:
            problems += self._sender.problems
            problems += [one for presence in self._presences.values() for one in presence.problems]
        if self._backlog.full:
            problems.append("is dropping beats and alarms: its backlog is full")
        if (spool := self._backlog.spool) and spool.failure:
            problems.append(f"cannot write its spool: {spool.failure}")
        if len(problems) > _PROBLEMS_LISTED:
            problems[_PROBLEMS_LISTED:] = [f"has {len(problems) - _PROBLEMS_LISTED} more problems"]
        return problems

    @property
    def congested(self) -> bool:
        return self.reachable and (
            self._backlog.moving > min(self._limit // 2, _CONGESTED)
            or len(self._sender.perishable) > PERISHABLE_LIMIT // 2
        )

    @property
    def delivering(self) -> bool:
        return self.reachable and not self._sender.idle

    @property
    def sending(self) -> bool:
        return self.reachable and self._backlog.moving > 0

    def announcing(self, stream: Stream) -> bool:
        return self._sender.online.is_set() and self._presences[stream.name].starting

    def open_stream(self, stream: Stream) -> None:
        if self.wants_samples:
            topic = topic_of(self._prefix, stream.name, "wave")
            self._waves[stream.name] = _Wave(stream, partial(self._sender.offer, topic))

    def clean(self, stream: Stream, start: int, samples: Samples) -> None:
        self._waves[stream.name].add(start, samples)

    def event(self, stream: Stream, event: Event) -> None:
        kind = event["type"]
        topic = topic_of(self._prefix, stream.name, kind)
        if kind in KEPT_TYPES:
            self._sender.keep(topic, self._encode(event))
        elif kind != "status":
            self._sender.offer(topic, partial(self._encode, event))
        elif event["status"] == "online":
            self._announce(stream.name, topic, event)
        else:
            if wave := self._waves.pop(stream.name, None):
                wave.flush()
            self._presences[stream.name].end(event)

    def _announce(self, name: str, topic: str, online: Event) -> None:
        if earlier := self._presences.get(name):
            earlier.task.cancel()
        configs = home_assistant.discovery(self._prefix, name) if self._discovery else {}
        presence = Presence(self._sender, self._connecting, topic, online, self._encode, configs)
        self._presences[name] = presence

        def forget(_: object) -> None:
            if self._presences.get(name) is presence:
                del self._presences[name]

        presence.task.add_done_callback(forget)

    async def close(self) -> None:
        sender, least = self._sender, self.backlog
        last_connection = sender.connections + _LAST_CONNECTIONS

        def progress() -> object:
            """Each part moves one way only, so that going round in circles is none."""
            nonlocal least
            least = min(least, self.backlog)
            connections = min(sender.connections, last_connection)
            return least, len(sender.perishable), len(self._presences), connections

        await wait_while(
            lambda: not self._sending.done() and (self._presences or not sender.idle), progress
        )
        tasks = [self._sending, *(presence.task for presence in self._presences.values())]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        self._backlog.close()
        self._report()

    def _report(self) -> None:
        spool = self._backlog.spool
        if self._backlog.dropped:
            log.warning("%d beats and alarms were dropped, as said above.", self._backlog.dropped)
        if self.backlog:
            if not spool:
                fate = "--spool PATH would keep them for the next run."
            elif spool.unsaved:
                fate = (
                    f"{len(spool.unsaved)} of them could not be written to {spool.path}, and are "
                    "lost. The others go out with the next run."
                )
            else:
                fate = f"They are kept in {spool.path}, and go out with the next run."
            log.warning(
                "%d beats and alarms were not delivered to %s. %s", self.backlog, self._broker, fate
            )
        if self._sender.perished or self._sender.perishable:
            log.info(
                "%d vitals, template and wave messages were dropped while the broker was away, "
                "slow or refusing them.",
                self._sender.perished + len(self._sender.perishable),
            )
