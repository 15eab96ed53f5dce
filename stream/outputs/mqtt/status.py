"""Keeps one stream's retained `status` true.

A connection has one will, so each stream has a connection of its own for this. `online` is only
ever sent over it, and so the broker takes it back however this process ends.
"""

import asyncio
import logging
from collections import Counter
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager, suppress
from functools import cache
from typing import Any

import aiomqtt

from drivers.errors import EcgError
from drivers.transports.mqtt import Connection
from drivers.transports.mqtt_client import Client
from stream.beats.records import Event
from stream.outputs.mqtt.courier import Courier, Habits, Refusal
from stream.outputs.mqtt.sender import Sender
from stream.outputs.mqtt.troubles import hung_up, problem, warn

log = logging.getLogger(__name__)

KEEPALIVE_S = 15
# `online` is said again this often if it was refused, or if the topic cannot be watched.
REPEAT_S = 10.0
_POLL_S = 0.02
# The QoS and the retain flag of each attempt's will. An MQTT 3.1.1 broker does not say what it
# lacks, and hangs up just as one does that has no room.
_WILLS = ((1, True), (1, True), (1, False), (0, True), (0, False))
# A broker that hangs up on a message this many times in a row is refusing it.
_HANG_UPS = 2

_NO_ROOM = (
    "takes no more connections, so some streams have no status. "
    "Allow one connection for each stream, and one more."
)
_NO_RETAIN = (
    "does not retain messages, so a subscriber that comes later gets no status. "
    "In Mosquitto, set retain_available true."
)
_NO_SUBSCRIBING = (
    "hangs up when asked for a subscription, so each status is sent again every "
    f"{REPEAT_S:g} s instead of being watched. Allow this user to read its own topics."
)


@cache
def _warn_once(broker: str, fact: str) -> None:
    log.warning("The broker at %s %s", broker, fact)


class Presence:
    def __init__(
        self,
        sender: Sender,
        connecting: asyncio.Semaphore,
        topic: str,
        online: Event,
        encode: Callable[[Event], bytes],
        announcements: Mapping[str, bytes],
    ) -> None:
        """`announcements` are further retained messages, by topic, to send on each connection."""
        # Whether the broker may hold an `online` of ours.
        self.announced = False
        self._answered = False
        self._sender = sender
        self._broker = sender.connection.broker
        self._connecting = connecting
        self._topic = topic
        self._encode = encode
        self._online = encode(online)
        self._announcements = announcements
        self._offline: bytes | None = None
        self._all_sent: Callable[[], bool] = lambda: False
        self._attempts = 0
        self._qos, self._retain = _WILLS[0]
        self._habits = Habits()
        self._hang_ups: Counter[str] = Counter()
        # By "status" or "discovery": the topic that was refused, and how.
        self._refusals: dict[str, tuple[str, Refusal]] = {}
        self._shut_out = self._has_twin = False
        self._changed = asyncio.Event()
        unknown = dict.fromkeys(("sample", "t", "time"))
        self._will = encode(online | unknown | {"seq": online["seq"] + 1, "status": "offline"})
        self._connection = Connection(
            self._broker,
            meanwhile=None,
            role=f"status-{online['stream']}",
            options=self._options,
            turn=self._turn,
        )
        self.task = asyncio.create_task(self._run())

    @property
    def starting(self) -> bool:
        """Whether the first attempt to say `online` is still under way."""
        return not (self._answered or self._connection.outages or self.task.done())

    @property
    def problems(self) -> list[str]:
        problems = [problem(*refused) for refused in self._refusals.values()]
        return problems + [f"has no connection for {self._topic}"] * self._shut_out

    def end(self, offline: Event) -> None:
        """Say `offline` once the stream's events have been delivered."""
        self._offline = self._encode(offline)
        self._all_sent = self._sender.mark()
        self._changed.set()
        if self._shut_out and not self.announced:
            self.task.cancel()

    @asynccontextmanager
    async def _turn(self) -> AsyncIterator[None]:
        async with self._connecting:
            await self._sender.online.wait()
            if self._attempts >= len(_WILLS) and not self._shut_out:
                self._shut_out = True
                _warn_once(str(self._broker), _NO_ROOM)
            limits = self._sender.limits
            self._qos, self._retain = min(limits.qos, 1), bool(limits.retain)
            if self._sender.version != aiomqtt.ProtocolVersion.V5:
                self._qos, self._retain = _WILLS[self._attempts % len(_WILLS)]
            self._attempts += 1
            yield

    def _options(self) -> dict[str, Any]:
        will = aiomqtt.Will(self._topic, self._will, self._qos, self._retain)
        return {"version": self._sender.version, "keepalive": KEEPALIVE_S, "will": will}

    def _heard(self, topic: str, payload: bytes) -> None:
        if topic != self._topic or payload == self._online or self._offline is not None:
            return
        # `status` is the last field, in JSON and in msgpack.
        if payload.endswith((b'"offline"}', b"\xa7offline")):
            # The will of an earlier connection can fire late, when the broker finds it dead.
            self._changed.set()
        elif payload.endswith((b'"online"}', b"\xa6online")) and not self._has_twin:
            self._has_twin = True
            log.warning(
                "Another process also publishes %s, so two streams' events are mixed. "
                "Give each host its own --mqtt-prefix, or each stream its own name.",
                topic,
            )

    async def _run(self) -> None:
        told = False
        while True:
            try:
                return await self._connection.run(self._hold)
            except EcgError as error:
                if not told:
                    log.warning("Cannot publish %s. %s", self._topic, error)
                told = self._shut_out = True
            if self._offline is not None:
                return
            await asyncio.sleep(REPEAT_S)

    async def _hold(self, client: Client) -> None:
        self._attempts, self._shut_out = 0, False
        courier = Courier(client, self._habits, trust_acks=self._sender.trust_acks)
        courier.qos, courier.on_message = self._qos, self._heard
        if not self._retain:
            _warn_once(str(self._broker), _NO_RETAIN)
        if self._habits.hangs_up_on_subscribe:
            _warn_once(str(self._broker), _NO_SUBSCRIBING)
        try:
            await courier.subscribe([self._topic])
            if self._offline is None or not self.announced:
                await self._stay_online(courier)
            while not self._all_sent():  # noqa: ASYNC110
                await asyncio.sleep(_POLL_S)
            assert self._offline is not None
            await self._publish(courier, "status", {self._topic: self._offline})
        finally:
            courier.close()

    async def _stay_online(self, courier: Courier) -> None:
        announcements = self._announcements
        while True:
            self._changed.clear()
            self.announced = True
            await self._publish(courier, "status", {self._topic: self._online})
            self._answered = True
            # To try again what was refused could cost the connection, and so the status.
            refused = self._refusals.get("discovery")
            if announcements and not (refused and not refused[1].doubtful):
                await self._publish(courier, "discovery", announcements)
            announcements = {}
            if self._offline is None:
                watched = self._topic in courier.subscribed and "status" not in self._refusals
                with suppress(TimeoutError):
                    async with asyncio.timeout(None if watched else REPEAT_S):
                        await self._changed.wait()
            if self._offline is not None:
                return

    async def _publish(self, courier: Courier, what: str, messages: Mapping[str, bytes]) -> None:
        topics = list(messages)
        await courier.subscribe(filter(courier.must_subscribe, topics))
        outcomes: list[Refusal | None] = []
        try:
            for first in range(0, len(topics), courier.window):
                outcomes += await asyncio.gather(
                    *(
                        courier.deliver(topic, messages[topic], retain=self._retain)
                        for topic in topics[first : first + courier.window]
                    )
                )
        except asyncio.CancelledError:
            client = courier.client
            self._hang_ups[what] += client.lost.done() and not client.fell_silent
            if self._hang_ups[what] >= _HANG_UPS and what not in self._refusals:
                self._note(what, topics[0], hung_up(client))
            raise
        del self._hang_ups[what]
        refused = [(topic, one) for topic, one in zip(topics, outcomes, strict=True) if one]
        if refused:
            self._note(what, *refused[0])
        else:
            self._refusals.pop(what, None)

    def _note(self, what: str, topic: str, refusal: Refusal) -> None:
        if what not in self._refusals:
            warn(self._broker, topic, refusal)
        self._refusals[what] = topic, refusal
