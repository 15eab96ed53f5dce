"""Keeps one stream's retained `status` true.

A connection has one will, so each stream has a connection of its own for this. `online` is only
ever sent over it, and so the broker takes it back however this process ends.
"""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager
from functools import cache

import aiomqtt

from drivers.errors import EcgError
from drivers.transports.mqtt import Client, Connection
from stream.beats.records import Event
from stream.outputs.mqtt.sender import Sender

log = logging.getLogger(__name__)

KEEPALIVE_S = 15
_POLL_S = 0.02
_ATTEMPTS_BEFORE_NOTICE = 3


@cache
def _warn_once_of_too_few_connections(broker: str) -> None:
    log.warning(
        "The broker at %s takes no more connections, so some streams have no status. "
        "Allow one connection for each stream, and one more.",
        broker,
    )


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
        self._sender = sender
        self._connecting = connecting
        self._topic = topic
        self._encode = encode
        self._online = encode(online)
        self._announcements = announcements
        self._offline: bytes | None = None
        self._all_sent: Callable[[], bool] = lambda: False
        self._attempts = 0
        self._changed = asyncio.Event()
        unknown = dict.fromkeys(("sample", "t", "time"))
        will = online | unknown | {"seq": online["seq"] + 1, "status": "offline"}
        self._connection = Connection(
            sender.connection.broker,
            meanwhile=None,
            keepalive_s=KEEPALIVE_S,
            will=aiomqtt.Will(topic, encode(will), qos=1, retain=True),
            on_message=self._heard,
            turn=self._turn,
        )
        self.task = asyncio.create_task(self._run())

    @property
    def starting(self) -> bool:
        """Whether the first attempt to say `online` is still under way."""
        return not (self.announced or self._connection.outages or self.task.done())

    def end(self, offline: Event) -> None:
        """Say `offline` once the stream's events have been delivered."""
        self._offline = self._encode(offline)
        self._all_sent = self._sender.mark()
        self._changed.set()

    @asynccontextmanager
    async def _turn(self) -> AsyncIterator[None]:
        async with self._connecting:
            await self._sender.online.wait()
            self._attempts += 1
            if self._attempts > _ATTEMPTS_BEFORE_NOTICE:
                _warn_once_of_too_few_connections(str(self._connection.broker))
            yield

    def _heard(self, topic: str, payload: bytes) -> None:
        # The will of an earlier connection can fire late, when the broker finds it dead.
        # `status` is the last field, in JSON and in msgpack.
        if self._offline is None and payload.endswith((b'"offline"}', b"\xa7offline")):
            self._changed.set()

    async def _run(self) -> None:
        try:
            await self._connection.run(self._hold)
        except EcgError as error:
            log.warning("Cannot publish %s. %s", self._topic, error)

    async def _hold(self, client: Client) -> None:
        self._attempts = 0
        await client.subscribe(self._topic)
        while self._offline is None or not self.announced:
            self._changed.clear()
            await client.publish(self._topic, self._online, qos=1, retain=True)
            self.announced = True
            for topic, payload in self._announcements.items():
                await client.publish(topic, payload, qos=1, retain=True)
            if self._offline is None:
                await self._changed.wait()
        while not self._all_sent():  # noqa: ASYNC110
            await asyncio.sleep(_POLL_S)
        await client.publish(self._topic, self._offline, qos=1, retain=True)
