"""The topics that a broker refuses, or is suspected of refusing.

Such a topic is set aside. Now and then one of its messages is tried with nothing else under way, so
that the outcome is surely its own.
"""

import logging
import time
from dataclasses import dataclass
from functools import partial

from drivers.transports.mqtt_broker import Broker
from drivers.transports.mqtt_client import Client
from stream.outputs.mqtt.backlog import Backlog
from stream.outputs.mqtt.courier import Courier, Refusal
from stream.outputs.mqtt.spool import Message

log = logging.getLogger(__name__)

# The wait before a topic is tried again doubles from the first to the second, or to the third if
# each try costs the connection.
FIRST_RETRY_S = 1.0
LAST_RETRY_S = 8.0
LAST_COSTLY_RETRY_S = 30.0
# A topic with nothing to send for this long is no longer a trouble.
FORGET_S = 60.0
# After this many failures the second oldest message is tried, in case the oldest is at fault.
FAILURES_BEFORE_PASSING = 3
_TOPICS_TOLD = 10


@dataclass(slots=True)
class _Trouble:
    seen_at: float
    # None while it is only a suspect: the broker hung up with a message of this topic under way.
    refusal: Refusal | None = None
    due: float = 0.0
    failures: int = 0
    # Of a perishable topic: the message to try.
    sample: bytes | None = None
    # The message that is being tried, until its outcome is known.
    trying: Message | None = None
    # The second oldest is next. If that passes, the oldest gets a last chance.
    passing: bool = False
    last_chance: bool = False


class Troubles:
    def __init__(self, broker: Broker, backlog: Backlog) -> None:
        # Perishable messages that were tried in vain.
        self.perished = 0
        self._broker = broker
        self._backlog = backlog
        self._topics: dict[str, _Trouble] = {}
        # The topic that a hang-up would be blamed on.
        self._on_trial: str | None = None

    @property
    def problems(self) -> list[str]:
        return [problem(topic, one.refusal) for topic, one in self._topics.items() if one.refusal]

    @property
    def undecided(self) -> bool:
        """Whether messages are held that the broker has not refused."""
        return any(self.suspect(topic).refusal is None for topic in self._backlog.held)

    def withholds(self, topic: str) -> bool:
        trouble = self._topics.get(topic)
        return trouble is not None and not (trouble.refusal and trouble.refusal.doubtful)

    def suspect(self, topic: str) -> _Trouble:
        return self._topics.get(topic) or self._topics.setdefault(topic, _Trouble(time.monotonic()))

    def refused(self, topic: str, refusal: Refusal) -> None:
        trouble = self.suspect(topic)
        trouble.seen_at = time.monotonic()
        if trouble.refusal is None:
            trouble.due = trouble.seen_at + FIRST_RETRY_S
            if len(self.problems) < _TOPICS_TOLD:
                fate = "kept" if topic in self._backlog.held else "dropped and counted"
                warn(self._broker, topic, refusal, f"Meanwhile those messages are {fate}.")
        trouble.refusal = refusal

    def settle(self, message: Message, refusal: Refusal | None) -> None:
        """Take the outcome of a message from the backlog that was sent in the usual way."""
        if refusal:
            self._backlog.hold(message)
            self.refused(message.topic, refusal)
        else:
            self._backlog.acknowledge(message)
            if message.topic in self._topics and not self.withholds(message.topic):
                self._mend(message.topic)

    def take_sample(self, topic: str, payload: bytes) -> bool:
        """Whether this perishable message of a withheld topic will be tried."""
        trouble = self._topics[topic]
        trouble.seen_at = time.monotonic()
        wanted = trouble.due <= trouble.seen_at and trouble.sample is None
        if wanted:
            trouble.sample = payload
        return wanted

    def next_to_try(self) -> str | None:
        now, ready = time.monotonic(), []
        for topic, trouble in list(self._topics.items()):
            if trouble.trying or topic in self._backlog.held or trouble.sample is not None:
                trouble.seen_at = now
                if trouble.due <= now and not trouble.trying:
                    ready.append((trouble.due, topic))
            elif now - trouble.seen_at > FORGET_S:
                del self._topics[topic]
        return min(ready)[1] if ready else None

    async def try_one(self, courier: Courier, topic: str) -> None:
        """Call it with nothing else under way."""
        trouble, lane = self._topics.get(topic), self._backlog.held.get(topic)
        if trouble and lane:
            trouble.passing &= len(lane) > 1
            message = trouble.trying = self._backlog.take_held(topic, int(trouble.passing))
            self._on_trial = topic
            courier.send(topic, message.payload, partial(self._tried, trouble, message))
            await courier.client.round_trip()
        elif trouble and trouble.sample is not None:
            self._on_trial = topic
            courier.client.send(topic, trouble.sample, qos=0)
            await courier.client.round_trip()
            self._mend(topic)
        self._on_trial = None

    def link_lost(self, client: Client) -> None:
        """Call it before the backlog is rewound."""
        topic, self._on_trial = self._on_trial, None
        trouble = self._topics.get(topic or "")
        if topic and trouble and client.lost.done() and not client.fell_silent:
            if trouble.trying:
                self._tried(trouble, trouble.trying, hung_up(client))
            elif trouble.sample is not None:
                self.refused(topic, hung_up(client))
                trouble.failures += 1
            if not trouble.passing:
                self._put_off(trouble, LAST_COSTLY_RETRY_S)
        for trouble in self._topics.values():
            self.perished += trouble.sample is not None
            trouble.trying = trouble.sample = None

    def _tried(self, trouble: _Trouble, message: Message, refusal: Refusal | None) -> None:
        topic, was_second, was_last_chance = message.topic, trouble.passing, trouble.last_chance
        trouble.trying, trouble.passing, trouble.last_chance = None, False, False
        if refusal is None:
            self._backlog.acknowledge(message)
            trouble.last_chance = was_second and topic in self._backlog.held
            if not trouble.last_chance:
                self._mend(topic)
        elif was_last_chance and refusal.of_message:
            log.warning(
                "Dropped a message of %d bytes on %s: the broker %s, and takes those after it.",
                len(message.payload),
                topic,
                refusal.reason,
            )
            self._backlog.drop(message)
            self._mend(topic)
        else:
            if refusal.doubtful and self.withholds(topic):
                self._backlog.release(topic)
            self.settle(message, refusal)
            trouble.failures += 1
            suspicious = refusal.of_message and trouble.failures >= FAILURES_BEFORE_PASSING
            trouble.passing = suspicious and not was_second and len(self._backlog.held[topic]) > 1
            if not trouble.passing:
                self._put_off(trouble, LAST_RETRY_S)

    def _put_off(self, trouble: _Trouble, longest_s: float) -> None:
        wait_s = min(FIRST_RETRY_S * 2 ** min(trouble.failures, 16), longest_s)
        trouble.due = time.monotonic() + wait_s

    def _mend(self, topic: str) -> None:
        trouble = self._topics.pop(topic, None)
        if trouble and trouble.refusal and len(self.problems) < _TOPICS_TOLD:
            log.info("The broker at %s now takes %s.", self._broker, topic)
        self._backlog.release(topic)


def hung_up(client: Client) -> Refusal:
    said = f' with "{client.parting_words}"' if client.parting_words else ""
    advice = "Check its access rights, and its limits on QoS and on the size of a packet."
    return Refusal(f"hangs up on it{said}", advice, of_message=True)


def problem(topic: str, refusal: Refusal) -> str:
    return f"cannot publish {topic}: the broker {refusal.reason}"


def warn(broker: Broker, topic: str, refusal: Refusal, meanwhile: str = "") -> None:
    text = f"Cannot publish {topic}: the broker at {broker} {refusal.reason}. {refusal.advice}"
    log.warning("%s", f"{text} {meanwhile}".rstrip())
