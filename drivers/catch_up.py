"""Lets a worker take up a persistent session, and play what the broker kept at its true times.

Twice a second a worker leaves a retained bookmark at the broker: the time up to which it has dealt
with the packets. Its successor reads that, and sends a marker to itself, which arrives behind all
that was kept. Kept packets are acknowledged only once they have been dealt with, so that they
survive a further crash.
"""

import asyncio
import json
import logging
import math
import re
import secrets
import time
from collections import defaultdict, deque
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from operator import attrgetter

from aiomqtt import ProtocolVersion

from drivers.device import PacketSource
from drivers.device.backdate import Backdater, Dates
from drivers.lag import LAG
from drivers.transports.mqtt_client import RECEIVE_WINDOW, Client, OnMessage
from drivers.transports.mqtt_packets import Message

log = logging.getLogger(__name__)

BOOKMARK_S = 0.5
# Without a bookmark the marker may be denied too, so it is not waited for as long.
MARKER_S = (3.0, 60.0)
# A device that is not heard for this long after the marker has stopped.
STOPPED_S = 5.0
# A broker that sends nothing for this long, with the marker still to come, waits for our answers.
STALL_S = 1.0
MAX_HELD = 1_000_000
MAX_HELD_BYTES = 2**28
# Packets are played, and then acknowledged, this much signal at a time.
STEP_S = 1.0
_OLDEST_BOOKMARK_S = 365 * 86_400
_POLL_S = 0.05
_DECODED_A_TURN = 500


@dataclass(slots=True)
class _Packet:
    topic: str
    payload: bytes
    # When it arrived, and later when it would have.
    time: float
    # The number to acknowledge it by, until that is done.
    number: int | None
    played: bool = False


class CatchUp:
    def __init__(self, prefix: str, make_source: Callable[[], PacketSource]) -> None:
        """`make_source` gives a source as the devices have, to learn how long each packet is."""
        # Whether packets are being held back, to be played in order.
        self.behind = True
        # Whether what was played is still on its way to the outputs.
        self.busy: Callable[[], bool] = lambda: False
        self._prefix = prefix
        self._make_source = make_source
        self._topic = ""
        self._deliver: OnMessage = lambda topic, payload: None
        self._held: deque[_Packet] = deque()
        self._held_bytes = 0
        # By their numbers, so as to know those that come again because our answer was lost.
        self._taken: dict[int | None, int] = {}
        self._withholding = self._bookmark_came_back = self._marker_came_back = False
        self._marker = b""
        self._hang_ups = 0
        self._left_at: float | None = None
        self._played_until: float | None = None

    def now(self) -> float:
        """The monotonic time at which the packets that are now being played were sent."""
        return time.monotonic() if self._played_until is None else self._played_until

    def prepare(self, client: Client, deliver: OnMessage) -> None:
        """Call it before connecting: the session's packets follow the broker's first answer."""
        self._topic = f"{self._prefix}/{re.sub('[/+#]', '_', client.identifier)}/bookmark"
        self._deliver = deliver
        # What was not acknowledged comes again.
        self._held = deque(one for one in self._held if one.number is None and not one.played)
        self._held_bytes = sum(len(one.payload) for one in self._held)
        # In MQTT 3.1.1 a broker sends only a few packets ahead of our answers.
        self._withholding = client.version == ProtocolVersion.V5
        client.intercept = lambda message: self._take(client, message)

    @asynccontextmanager
    async def resumed(self, client: Client) -> AsyncIterator[None]:
        """Catch up if there is need, and keep the bookmark for as long as the context lasts."""
        # Some brokers hang up on a client that may not publish.
        may_publish = self._bookmark_came_back or self._hang_ups < 2
        self._hang_ups += 1
        if may_publish:
            await client.subscribe(self._topic, qos=1, timeout=math.inf)
        bookmarking = asyncio.create_task(self._keep_bookmark(client, may_publish))
        try:
            if self.behind:
                await self._catch_up(client, may_publish)
            yield
        finally:
            bookmarking.cancel()

    def _take(self, client: Client, message: Message) -> None:
        topic, payload, number, retained, repeated = message
        own = topic == self._topic
        if own:
            self._read_bookmark(payload, retained=retained)
        again = repeated and self._taken.get(number) == hash((topic, payload))
        useless = own or again or retained
        packet = _Packet(topic, payload, time.monotonic(), number, useless)
        if self.behind:
            # Answers must keep the order of the messages, so even those of no use take their turn.
            self._held.append(packet)
            self._held_bytes += len(packet.payload)
        elif not useless:
            self._deliver(packet.topic, packet.payload)
        if not (self.behind and self._withholding):
            self._acknowledge(client, packet)

    def _note_taken(self, packet: _Packet) -> None:
        if packet.number is not None:
            self._taken[packet.number] = hash((packet.topic, packet.payload))

    def _acknowledge(self, client: Client, packet: _Packet) -> None:
        self._note_taken(packet)
        if packet.number is not None:
            client.acknowledge(packet.number)
        packet.number = None

    def _read_bookmark(self, payload: bytes, *, retained: bool) -> None:
        self._marker_came_back |= payload == self._marker
        self._bookmark_came_back |= not retained
        if retained and self.behind and self._played_until is None:
            with suppress(ValueError, TypeError, KeyError, OverflowError, RecursionError):
                ago_s = time.time() - json.loads(payload)["time"]
                if -BOOKMARK_S < ago_s < _OLDEST_BOOKMARK_S:
                    self._left_at = time.monotonic() - ago_s + BOOKMARK_S / 2

    async def _keep_bookmark(self, client: Client, may_publish: bool) -> None:
        sent = 0
        while True:
            if may_publish and not (self.behind and self._played_until is None):
                ago_s = time.monotonic() - self.now() if self.behind else LAG.behind_s
                bookmark = json.dumps({"time": round(time.time() - ago_s, 3)}).encode()
                client.send(self._topic, bookmark, qos=0, retain=bool(client.limits.retain))
            sent += not self.behind
            if sent == round(MARKER_S[0] / BOOKMARK_S) and not self._bookmark_came_back:
                log.warning(
                    "The bookmark on %s does not come back, so the next worker can place in time "
                    "only devices that are still sending. Allow this user to write and read it.",
                    self._topic,
                )
            await asyncio.sleep(BOOKMARK_S)

    async def _catch_up(self, client: Client, may_publish: bool) -> None:
        plan: list[_Packet] = []
        if client.session_present or self._played_until is not None:
            if self._played_until is not None:
                self._left_at = self._played_until
            complete = await self._await_marker(client, may_publish)
            sending = await self._listen() if complete or self._left_at is None else set()
            self._withholding = True
            plan = await self._date(sending)
        else:
            log.info("The broker had no session %r, and keeps one from now on.", client.identifier)
        await self._play(client, deque(plan))
        self.behind, self._played_until = False, None
        if plan:
            log.info("Caught up with what the broker had kept.")

    async def _await_marker(self, client: Client, may_publish: bool) -> bool:
        """Whether all that the broker kept has come. Time is counted in polls."""
        self._marker = json.dumps({"marker": secrets.token_hex(6)}).encode()
        self._marker_came_back = False
        polls, held, quiet_s = 0, 0, 0.0
        while not self._marker_came_back:
            too_much = len(self._held) > MAX_HELD or self._held_bytes > MAX_HELD_BYTES
            if too_much or polls * _POLL_S > MARKER_S[self._left_at is not None]:
                return False
            # A queue that is full drops the marker, so it is repeated.
            if may_publish and polls % 10 == 0:
                client.send(self._topic, self._marker, qos=min(client.limits.qos, 1))
            await asyncio.sleep(_POLL_S)
            polls += 1
            quiet_s, held = (quiet_s + _POLL_S) * (len(self._held) == held), len(self._held)
            if self._withholding and (quiet_s > STALL_S or held > 0.9 * RECEIVE_WINDOW):
                self._withholding = False
                for packet in self._held:
                    self._acknowledge(client, packet)
        return True

    async def _listen(self) -> set[str]:
        """The topics on which packets still come."""
        topics = {packet.topic for packet in self._held if not packet.played}
        sending: set[str] = set()
        for _ in range(round(STOPPED_S / _POLL_S)):
            if topics <= sending:
                break
            before = len(self._held)
            await asyncio.sleep(_POLL_S)
            sending.update(self._held[at].topic for at in range(before, len(self._held)))
        return sending

    async def _date(self, sending: set[str]) -> list[_Packet]:
        """Give the packets so far their true times, and return them in that order."""
        by_topic = defaultdict(list)
        for packet in self._held:
            if not packet.played:
                by_topic[packet.topic].append(packet)
        unsure, plan = [], []
        for topic, packets in by_topic.items():
            dates = await self._date_device(packets, topic in sending)
            if dates is None:
                for packet in packets:
                    packet.played = True
                log.warning(
                    "Skipping the %d kept packets of %r: their rate is unknown. Give --fs.",
                    len(packets),
                    topic,
                )
                continue
            for packet, sent_at in zip(packets, dates.times, strict=True):
                packet.time = sent_at
            plan += packets
            if not dates.sure:
                unsure.append(topic)
        plan.sort(key=attrgetter("time"))
        if plan:
            span_s = time.monotonic() - plan[0].time
            log.info("Catching up with %.0f s of %d devices.", span_s, len(by_topic))
        if unsure:
            log.warning(
                "%d devices, such as %r, stopped or paused while no worker ran. The times of their "
                "kept packets may be off by as long as they were silent.",
                len(unsure),
                unsure[0],
            )
        return plan

    async def _date_device(self, packets: list[_Packet], still_sending: bool) -> Dates | None:
        source, backdater = self._make_source(), Backdater()
        for count, packet in enumerate(packets):
            runs, fs, wrap = source.survey(packet.payload)
            if runs and not fs:
                return None
            backdater.add(runs, packet.time, fs or 1.0, wrap)
            if count % _DECODED_A_TURN == 0:
                await asyncio.sleep(0)
        return backdater.dates(self._left_at, still_sending=still_sending)

    async def _play(self, client: Client, plan: deque[_Packet]) -> None:
        """Play the plan, and then what has come since, until nothing is held."""
        while self._held:
            if not plan:
                plan.extend(packet for packet in self._held if not packet.played)
            until = plan[0].time + STEP_S if plan else 0.0
            while plan and plan[0].time < until:
                packet = plan.popleft()
                self._played_until, packet.played = packet.time, True
                self._note_taken(packet)
                self._deliver(packet.topic, packet.payload)
            # Near the present, there is no more to lose than at any other time.
            if plan or until < time.monotonic():
                await asyncio.sleep(0)
                while self.busy():  # noqa: ASYNC110
                    await asyncio.sleep(_POLL_S / 10)
            while self._held and self._held[0].played:
                self._acknowledge(client, self._held.popleft())
