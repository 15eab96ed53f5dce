"""Receives the raw packets that gateways publish, on one MQTT topic for each device."""

import asyncio
import logging
import math
import re
import time
import zlib
from collections.abc import Callable
from dataclasses import dataclass

from drivers.catch_up import CatchUp
from drivers.errors import EcgError, UsageError
from drivers.transports.mqtt import Connection
from drivers.transports.mqtt_broker import Broker
from drivers.transports.mqtt_client import Client

log = logging.getLogger(__name__)

# Over two minutes of one nRF51 device. Anything larger would hold up the other streams.
MAX_PAYLOAD = 65_536
# A broker may grant a subscription and then pass nothing on. So while nothing comes, an empty
# message is sent to a topic that matches, with this for each wildcard, to see if it comes back.
PROBE_LEVEL = "ecg-stream-probe"
PROBE_ANSWER_S = 2.0
PROBE_EVERY_S = 15.0
_POLL_S = 0.05

Receiver = Callable[[bytes], None]

_UNCONFIRMED = "is not yet known to be readable"


def check_filter(topic: str) -> str:
    levels = topic.split("/")
    misplaced = "#" in levels[:-1] or any(len(level) > 1 and {*level} & {*"+#"} for level in levels)
    if not topic or misplaced or not topic.isprintable():
        raise UsageError(
            f"{topic!r} is not a topic to read from. Write mqtt://HOST/gateway/bed1 for one "
            "device, or mqtt://HOST/gateway/+ for many; '+' and a final '#' stand for whole "
            "levels. Over WebSockets, write ws://HOST/PATH?topic=gateway/+."
        )
    if levels[0] == "$share":
        raise UsageError(
            "A shared subscription would scatter each device's packets among the workers. "
            "Give each worker topics of its own instead."
        )
    return topic


@dataclass(slots=True)
class _Device:
    receive: Receiver
    heard_at: float = 0.0


class Gateway:
    def __init__(self, broker: Broker, topic: str, catch_up: CatchUp | None = None) -> None:
        self.topic = check_filter(topic)
        self.catch_up = catch_up
        self.has_wildcard = bool({*topic} & {*"+#"})
        # Messages that were too large, or that nobody would take.
        self.ignored = 0
        self.connection = Connection(
            broker,
            meanwhile=f"No packets come from {topic} until it answers.",
            role=f"in-{zlib.crc32(topic.encode()):08x}",
            options=lambda: {"gather": True, "keep_session": catch_up is not None},
            prepare=self._prepare,
        )
        self._doubt: str | None = _UNCONFIRMED
        self._messages = 0
        self._unanswered_subscriptions = 0
        self._may_probe = True
        self._probing = self._probe_came_back = False
        self._devices: dict[str, _Device] = {}
        self._admit: Callable[[str], Receiver | None] = lambda topic: None
        self._warned_of_size = False

    @property
    def problem(self) -> str | None:
        """Why packets may not be reaching this process, to follow "source TOPIC"."""
        if not self.connection.connected:
            return "has no broker"
        return "is catching up" if self.catch_up and self.catch_up.behind else self._doubt

    def now(self) -> float:
        """When the packets that are now being handed on arrived, or would have."""
        return self.catch_up.now() if self.catch_up else time.monotonic()

    async def run(self, admit: Callable[[str], Receiver | None]) -> None:
        """Receive until cancelled. `admit` is asked who takes the packets of each new topic."""
        self._admit = admit
        await self.connection.run(self._subscribe)

    def device_name(self, topic: str) -> str:
        """The levels that the wildcards stand for, or else the last one."""
        levels, pattern = topic.split("/"), self.topic.split("/")
        matched = [level for level, wanted in zip(levels, pattern, strict=False) if wanted == "+"]
        if pattern[-1] == "#":
            matched += levels[len(pattern) - 1 :]
        return ".".join(matched or levels[-1:])

    def silent_topics(self, seconds: float) -> list[str]:
        since = time.monotonic() - seconds
        return [topic for topic, device in self._devices.items() if device.heard_at < since]

    def forget(self, topic: str) -> None:
        self._devices.pop(topic, None)

    def _prepare(self, client: Client) -> None:
        client.on_message = self._on
        if self.catch_up:
            self.catch_up.prepare(client, self._on)

    async def _subscribe(self, client: Client) -> None:
        self._may_probe |= not self.connection.was_hung_up_on
        if self._unanswered_subscriptions > 1:
            self._distrust("cannot be subscribed to", "It hangs up when asked for that topic.")
            self.connection.provoking = True
            await asyncio.sleep(PROBE_ANSWER_S)
        self._unanswered_subscriptions += 1
        # The answer comes behind all that a session has kept.
        timeout = math.inf if client.session_present else None
        (granted,) = await client.subscribe(self.topic, qos=1, timeout=timeout)
        self._unanswered_subscriptions, self.connection.provoking = 0, False
        if getattr(granted, "is_failure", False):
            raise EcgError(
                f"The broker at {self.connection.broker} refused the subscription to {self.topic}. "
                "Check the user's access rights."
            )
        if self.catch_up:
            async with self.catch_up.resumed(client):
                await self._keep_checking(client)
        else:
            await self._keep_checking(client)

    async def _keep_checking(self, client: Client) -> None:
        while True:
            if self._doubt or self._probing or (self._probe_came_back and self._may_probe):
                await self._probe(client)
            while await self._hears(PROBE_EVERY_S, poll_s=PROBE_EVERY_S):
                pass

    async def _hears(self, seconds: float, poll_s: float = _POLL_S) -> bool:
        """Whether a message comes. Time is counted in polls, so a stalled loop is not silence."""
        before = self._messages
        for _ in range(round(seconds / poll_s)):
            await asyncio.sleep(poll_s)
            if self._messages != before:
                return True
        return False

    async def _probe(self, client: Client) -> None:
        before, self._probing = self._messages, True
        if self._may_probe:
            # Some brokers hang up on a client that may not publish.
            self._may_probe, self.connection.provoking = False, True
            client.send(re.sub("[+#]", PROBE_LEVEL, self.topic), b"", qos=0)
            await client.round_trip()
            self._may_probe, self.connection.provoking = True, False
        if self._messages == before and not await self._hears(PROBE_ANSWER_S):
            self._distrust(
                "may not be readable",
                "It granted the subscription, but has passed on no packet, nor the empty message "
                "that was sent as a test. If this user may only read, the first packet settles it.",
            )
        self._probing = False

    def _distrust(self, doubt: str, evidence: str) -> None:
        if doubt != self._doubt:
            self._doubt = doubt
            log.warning(
                "%s %s at the broker at %s. %s Check the user's access rights.",
                self.topic,
                doubt,
                self.connection.broker,
                evidence,
            )

    def _on(self, topic: str, payload: bytes) -> None:
        self._messages += 1
        if self._doubt:
            self._doubt = None
            log.info("Listening for packets on %s/%s.", self.connection.broker, self.topic)
        if not payload:
            self._probe_came_back |= self._probing
            return
        if len(payload) > MAX_PAYLOAD:
            self.ignored += 1
            if not self._warned_of_size:
                self._warned_of_size = True
                log.warning("Ignoring messages of over %d bytes, as on %r.", MAX_PAYLOAD, topic)
            return
        device = self._devices.get(topic)
        if device is None:
            receive = self._admit(topic)
            if receive is None:
                self.ignored += 1
                return
            device = self._devices[topic] = _Device(receive)
        device.heard_at = time.monotonic()
        try:
            device.receive(payload)
        except Exception as error:
            # The connection is shared, so one device's failure must not reach it.
            log.error("Ignoring %r from now on: reading it failed with %r.", topic, error)
            device.receive = lambda payload: None
