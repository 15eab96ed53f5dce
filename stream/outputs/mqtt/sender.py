"""Moves messages to the broker in order, through outages."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Callable
from functools import partial

from drivers.transports.mqtt import Client, Connection
from drivers.transports.mqtt_broker import Broker
from stream.outputs.mqtt.spool import Backlog, Message

IN_FLIGHT = 500
PERISHABLE_LIMIT = 5000
# Each turn sends this share of the perishable messages, and at least this many.
TRICKLE_S = 0.01
TRICKLE_TURNS = 50
TRICKLE_LEAST = 10
# A restarted broker has forgotten its subscribers. They get this long to come back.
RESUBSCRIBE_S = 2.0
# A broker that dies may not have passed on what it last acknowledged, so that is sent again.
REPEAT_S = 0.5
_REPEAT_LIMIT = 1000

Encode = Callable[[], bytes]


class Sender:
    """Sends the backlog at QoS 1, and perishable messages at QoS 0."""

    def __init__(self, broker: Broker, backlog: Backlog) -> None:
        self.backlog = backlog
        self.connection = Connection(
            broker, meanwhile="Monitoring goes on, and beats and alarms are kept until it answers."
        )
        self.perishable: deque[tuple[str, Encode]] = deque(maxlen=PERISHABLE_LIMIT)
        self.perished = 0
        self.sent = 0
        self.online = asyncio.Event()
        self._work = asyncio.Event()
        self._offered = asyncio.Event()
        self._offers = 0
        self._in_flight: set[asyncio.Task[None]] = set()
        self._failure: BaseException | None = None
        self._recent: deque[tuple[float, Message]] = deque(maxlen=_REPEAT_LIMIT)

    @property
    def idle(self) -> bool:
        return not (self.backlog or self.perishable or self._in_flight)

    def keep(self, topic: str, payload: bytes) -> None:
        self.backlog.add(topic, payload)
        self._work.set()

    def offer(self, topic: str, encode: Encode) -> None:
        """Send if the broker is there: stale vitals would pass for fresh ones."""
        away = self.connection.outages and not self.online.is_set()
        if away or len(self.perishable) == PERISHABLE_LIMIT:
            self.perished += 1
        if not away:
            self.perishable.append((topic, encode))
            self._offers += 1
            self._offered.set()

    def mark(self) -> Callable[[], bool]:
        """A test of whether everything given so far has gone."""
        number, offers = self.backlog.last_number, self._offers
        return lambda: (
            self.backlog.delivered_through(number) and self._offers - len(self.perishable) >= offers
        )

    async def run(self) -> None:
        await self.connection.run(self._send_all)

    async def _send_all(self, client: Client) -> None:
        senders = []
        try:
            if self.connection.outages:
                self.perished += len(self.perishable)
                self.perishable.clear()
                await asyncio.sleep(RESUBSCRIBE_S)
            self.online.set()
            for acknowledged_at, message in self._recent:
                if acknowledged_at > self._recent[-1][0] - REPEAT_S:
                    self._publish(client, message.topic, message.payload, qos=1)
            senders = [
                asyncio.create_task(send(client)) for send in (self._send_backlog, self._trickle)
            ]
            await asyncio.gather(*senders)
        finally:
            self.online.clear()
            for task in (*senders, *self._in_flight):
                task.cancel()
            self._in_flight.clear()
            self._failure = None
            self.backlog.rewind()

    async def _send_backlog(self, client: Client) -> None:
        while not self._failure:
            self._work.clear()
            while self.backlog.waiting and len(self._in_flight) < IN_FLIGHT:
                message = self.backlog.take()
                self._publish(client, message.topic, message.payload, qos=1, kept=message)
            await self._work.wait()
        raise self._failure

    async def _trickle(self, client: Client) -> None:
        """Streams that began together have their vitals together. Beats must not wait for those."""
        while True:
            self._offered.clear()
            if not self.perishable:
                await self._offered.wait()
            share = max(TRICKLE_LEAST, len(self.perishable) // TRICKLE_TURNS)
            for _ in range(min(share, len(self.perishable), 2 * IN_FLIGHT - len(self._in_flight))):
                topic, encode = self.perishable.popleft()
                try:
                    self._publish(client, topic, encode(), qos=0)
                except (TypeError, ValueError):  # one stream's bad value must not end the others
                    self.perished += 1
            await asyncio.sleep(TRICKLE_S)

    def _publish(
        self, client: Client, topic: str, payload: bytes, qos: int, kept: Message | None = None
    ) -> None:
        # Tasks start in the order of their creation. The keep-alive notices a frozen broker.
        task = asyncio.create_task(client.publish(topic, payload, qos, timeout=math.inf))
        self._in_flight.add(task)
        task.add_done_callback(partial(self._published, kept))

    def _published(self, kept: Message | None, task: asyncio.Task[None]) -> None:
        error = None if task.cancelled() else task.exception()
        if task not in self._in_flight:
            return
        self._in_flight.remove(task)
        if error:
            self._failure = error
        else:
            self.sent += 1
            if kept:
                self.backlog.acknowledge(kept)
                self._recent.append((time.monotonic(), kept))
        if error or self.backlog.waiting:
            self._work.set()
