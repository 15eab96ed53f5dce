"""Moves messages to the broker in order, through outages and past the topics that it refuses."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from functools import partial
from itertools import islice

from aiomqtt import ProtocolVersion

from drivers.transports.mqtt import Connection
from drivers.transports.mqtt_broker import Broker
from drivers.transports.mqtt_client import Client, Limits
from stream.outputs.mqtt.backlog import Backlog
from stream.outputs.mqtt.courier import IN_FLIGHT, Courier, Habits, Refusal
from stream.outputs.mqtt.spool import Message
from stream.outputs.mqtt.troubles import Troubles

log = logging.getLogger(__name__)

PERISHABLE_LIMIT = 5000
# Each turn sends this share of the perishable messages, and at least this many.
TRICKLE_S = 0.025
TRICKLE_TURNS = 20
TRICKLE_LEAST = 25
# A restarted broker has forgotten its subscribers. They get this long to come back.
RESUBSCRIBE_S = 2.0
# A broker that dies may not have passed on what it last acknowledged, so that is sent again.
REPEAT_S = 0.5
_REPEAT_LIMIT = 1000
_ATTEND_S = 0.25

Encode = Callable[[], bytes]


class Sender:
    """Sends the backlog at QoS 1, and perishable messages at QoS 0."""

    def __init__(self, broker: Broker, backlog: Backlog, *, trust_acks: bool = False) -> None:
        self.backlog = backlog
        self.trust_acks = trust_acks
        self.connection = Connection(
            broker, meanwhile="Monitoring goes on, and beats and alarms are kept until it answers."
        )
        self.perishable: deque[tuple[str, Encode]] = deque(maxlen=PERISHABLE_LIMIT)
        self.connections = self._perished = 0
        self.online = asyncio.Event()
        # Of the latest connection.
        self.version, self.limits = ProtocolVersion.V5, Limits()
        self._courier: Courier | None = None
        self._habits = Habits()
        self._troubles = Troubles(broker, backlog)
        self._alone = self._provoked = False
        self._wake, self._offered = asyncio.Event(), asyncio.Event()
        self._offers = 0
        # The perishable topics that the broker is not yet known to have read, a set for each turn.
        self._unread: deque[set[str]] = deque()
        self._suspects: set[str] = set()
        self._recent: deque[tuple[float, Message]] = deque(maxlen=_REPEAT_LIMIT)

    @property
    def perished(self) -> int:
        return self._perished + self._troubles.perished

    @property
    def idle(self) -> bool:
        """Whether nothing is left but what the broker refuses."""
        return not (
            self.backlog.moving or self.perishable or self._unread or self._troubles.undecided
        )

    @property
    def problems(self) -> list[str]:
        stalled = self._courier and self._courier.stalled
        return ["gets no answer from the broker"] * bool(stalled) + self._troubles.problems

    def keep(self, topic: str, payload: bytes) -> None:
        self.backlog.add(topic, payload)
        self._pump()

    def offer(self, topic: str, encode: Encode) -> None:
        """Send if the broker is there: stale vitals would pass for fresh ones."""
        away = self.connection.outages and not self.online.is_set()
        if away or len(self.perishable) == PERISHABLE_LIMIT:
            self._perished += 1
        if not away:
            self.perishable.append((topic, encode))
            self._offers += 1
            self._offered.set()

    def mark(self) -> Callable[[], bool]:
        """A test of whether everything given so far has gone, or been refused."""
        number, offers = self.backlog.last_number, self._offers
        return lambda: (
            self._offers - len(self.perishable) >= offers
            and self.backlog.moved_through(number)
            and not self._troubles.undecided
        )

    async def run(self) -> None:
        await self.connection.run(self._send_all)

    async def _send_all(self, client: Client) -> None:
        if self.limits.qos and not client.limits.qos:
            log.warning(
                "The broker at %s takes only QoS 0, so a subscriber misses the beats and alarms "
                "of any moment at which it is away.",
                self.connection.broker,
            )
        self.version, self.limits = client.version, client.limits
        self.connections += 1
        if self.connection.outages:
            await self._resume()
        courier = self._courier = Courier(client, self._habits, trust_acks=self.trust_acks)
        courier.on_room = self._pump
        self.online.set()
        self._pump()
        tasks = [asyncio.create_task(job(courier)) for job in (self._attend, self._trickle)]
        try:
            await asyncio.gather(*tasks)
        finally:
            self.online.clear()
            self._provoked = self.connection.provoking
            if not self._provoked:
                self._suspects = courier.unsettled_topics.union(*self._unread)
            self._unread.clear()
            self._troubles.link_lost(client)
            self._courier, self._alone = None, False
            courier.close()
            self.backlog.rewind()
            for task in tasks:
                task.cancel()

    async def _resume(self) -> None:
        self._perished += len(self.perishable)
        self.perishable.clear()
        suspects, self._suspects = self._suspects, set()
        if self.connection.was_hung_up_on:
            if self._provoked:
                return
            for topic in suspects:
                self._troubles.suspect(topic)
        since = self._recent[-1][0] - REPEAT_S if self._recent else 0
        self.backlog.repeat([message for at, message in self._recent if at > since])
        self._recent.clear()
        await asyncio.sleep(RESUBSCRIBE_S)

    def _pump(self) -> None:
        courier, backlog = self._courier, self.backlog
        while courier and backlog.waiting and not self._alone:
            topic = backlog.waiting[0].topic
            if self._troubles.withholds(topic):
                backlog.hold(backlog.take())
            elif courier.must_subscribe(topic):
                return self._wake.set()
            elif courier.has_room:
                message = backlog.take()
                courier.send(topic, message.payload, partial(self._settled, message))
            else:
                return

    def _settled(self, message: Message, refusal: Refusal | None) -> None:
        self._troubles.settle(message, refusal)
        if refusal is None:
            self._recent.append((time.monotonic(), message))

    async def _trickle(self, courier: Courier) -> None:
        """Streams that began together have their vitals together. Beats must not wait for those."""
        while True:
            self._offered.clear()
            if not self.perishable:
                await self._offered.wait()
            if not self._alone and len(self._unread) < TRICKLE_TURNS:
                share = max(TRICKLE_LEAST, len(self.perishable) // TRICKLE_TURNS)
                turn = [self.perishable.popleft() for _ in range(min(share, len(self.perishable)))]
                self._unread.append(
                    {one[0] for one in turn if self._send_perishable(courier, *one)}
                )
                courier.client.ping(self._unread.popleft)
            await asyncio.sleep(TRICKLE_S)

    def _send_perishable(self, courier: Courier, topic: str, encode: Encode) -> bool:
        with suppress(TypeError, ValueError):  # one stream's bad value must not end the others
            payload = encode()
            if refusal := courier.too_large(topic, payload):
                self._troubles.refused(topic, refusal._replace(doubtful=True))
            elif not self._troubles.withholds(topic):
                courier.client.send(topic, payload, qos=0)
                return True
            elif self._troubles.take_sample(topic, payload):
                self._wake.set()
                return False
        self._perished += 1
        return False

    async def _attend(self, courier: Courier) -> None:
        """Do, one at a time, the things that may make the broker hang up."""
        while True:
            self._wake.clear()
            self._pump()
            began = time.monotonic()
            coming = {message.topic for message in islice(self.backlog.waiting, IN_FLIGHT)}
            if new := list(filter(courier.must_subscribe, coming)):
                async with self._nothing_else(courier):
                    await courier.subscribe(new)
            if topic := self._troubles.next_to_try():
                await self._try(courier, topic)
                # The other topics get at least half of the time.
                await asyncio.sleep(min(time.monotonic() - began, _ATTEND_S))
                continue
            if self.backlog.spool:
                self.backlog.spool.save()
            with suppress(TimeoutError):
                async with asyncio.timeout(_ATTEND_S):
                    await self._wake.wait()

    @asynccontextmanager
    async def _nothing_else(self, courier: Courier) -> AsyncIterator[None]:
        self._alone = True
        await courier.client.round_trip()
        self.connection.provoking = True
        yield
        self.connection.provoking = self._alone = False
        self._pump()

    async def _try(self, courier: Courier, topic: str) -> None:
        async with self._nothing_else(courier):
            if courier.must_subscribe(topic) and topic in self.backlog.held:
                await courier.subscribe([topic])
            await self._troubles.try_one(courier, topic)
