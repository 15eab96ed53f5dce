"""Receives the raw packets that gateways publish, on one MQTT topic for each device."""

import asyncio
import logging
import time
from collections.abc import Callable
from dataclasses import dataclass

from drivers.errors import EcgError, UsageError
from drivers.transports.mqtt import Client, Connection
from drivers.transports.mqtt_broker import Broker

log = logging.getLogger(__name__)

# Over two minutes of one nRF51 device. Anything larger would hold up the other streams.
MAX_PAYLOAD = 65_536

Receiver = Callable[[bytes], None]


def check_filter(topic: str) -> str:
    levels = topic.split("/")
    misplaced = "#" in levels[:-1] or any(len(level) > 1 and {*level} & {*"+#"} for level in levels)
    if not topic or misplaced or not topic.isprintable():
        raise UsageError(
            f"{topic!r} is not a topic to read from. Write mqtt://HOST/gateway/bed1 for one "
            "device, or mqtt://HOST/gateway/+ for many; '+' and a final '#' stand for whole levels."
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
    def __init__(self, broker: Broker, topic: str) -> None:
        self.topic = check_filter(topic)
        self.has_wildcard = bool({*topic} & {*"+#"})
        # Messages that were too large, or that nobody would take.
        self.ignored = 0
        self.connection = Connection(
            broker, meanwhile=f"No packets come from {topic} until it answers.", on_message=self._on
        )
        self._devices: dict[str, _Device] = {}
        self._admit: Callable[[str], Receiver | None] = lambda topic: None
        self._warned_of_size = False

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

    async def _subscribe(self, client: Client) -> None:
        (granted,) = await client.subscribe(self.topic, qos=1)
        if getattr(granted, "is_failure", False):
            raise EcgError(
                f"The broker at {self.connection.broker} refused the subscription to {self.topic}. "
                "Check the user's access rights."
            )
        log.info("Listening for packets on %s/%s.", self.connection.broker, self.topic)
        await asyncio.Event().wait()

    def _on(self, topic: str, payload: bytes) -> None:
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
