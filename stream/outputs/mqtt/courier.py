"""Publishes on one connection, and finds out what became of each message.

In MQTT 5 the acknowledgement says so. In 3.1.1 a broker acknowledges what it discards, and at QoS 0
there is no acknowledgement. There a message is delivered when it comes back on a subscription.
"""

import asyncio
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from aiomqtt import ProtocolVersion
from paho.mqtt.reasoncodes import ReasonCode

from drivers.transports.mqtt_client import Client
from stream.outputs import queued

IN_FLIGHT = 500
# Time is counted in ticks, so that a stalled event loop is not taken for a silent broker.
TICK_S = 0.1
ECHO_S = 2.0
ANSWER_S = 10.0
# The fixed header, the topic's length, the packet's number and the properties' length.
_PACKET_OVERHEAD = 10
_NOT_AUTHORIZED, _PAYLOAD_INVALID = 135, 153
# A broker that has hung up on this many subscriptions in a row is asked for no more.
_SUBSCRIBE_ATTEMPTS = 2


class Refusal(NamedTuple):
    # What the broker did, to follow its name.
    reason: str
    advice: str
    # Other messages on the topic may well arrive, so they are still sent.
    doubtful: bool = False
    # The fault may lie in this one message.
    of_message: bool = False


NO_ECHO = Refusal(
    "does not pass it on to this user's own subscription",
    "Allow this user to write and to read it. If it may only write, add --mqtt-trust-acks.",
    doubtful=True,
)
NO_ANSWER = Refusal("does not acknowledge it", "See the broker's log.")

# Called once for a message, with None if it was delivered. Not called if the link is lost first.
Done = Callable[[Refusal | None], None]


@dataclass(slots=True)
class Habits:
    """What is learnt of a broker, and outlasts a connection."""

    unanswered_subscriptions: int = 0

    @property
    def hangs_up_on_subscribe(self) -> bool:
        return self.unanswered_subscriptions >= _SUBSCRIBE_ATTEMPTS


@dataclass(slots=True)
class _Parcel:
    topic: str
    payload: bytes
    done: Done | None
    # When it was sent, and later when it was acknowledged.
    tick: int


class Courier:
    def __init__(self, client: Client, habits: Habits, *, trust_acks: bool) -> None:
        self.client = client
        self.qos = min(client.limits.qos, 1)
        self.window = min(client.limits.unacknowledged, IN_FLIGHT)
        # Called when there is room for another message.
        self.on_room: Callable[[], None] = lambda: None
        self.on_message: Callable[[str, bytes], None] = lambda topic, payload: None
        self.subscribed: set[str] = set()
        self._habits = habits
        self._reads_back = not (trust_acks or (client.version == ProtocolVersion.V5 and self.qos))
        self._asked: set[str] = set()
        self._unanswered: dict[int, _Parcel] = {}
        self._unechoed: dict[tuple[str, bytes], _Parcel] = {}
        self._overdue: _Parcel | None = None
        self._tick = 0
        self._timer: asyncio.TimerHandle | None = None
        client.on_answer, client.on_message = self._answered, self._heard

    @property
    def has_room(self) -> bool:
        return len(self._unanswered) < self.window

    @property
    def unsettled_topics(self) -> set[str]:
        return {parcel.topic for parcel in (*self._unanswered.values(), *self._unechoed.values())}

    @property
    def stalled(self) -> bool:
        oldest = next(iter(self._unanswered.values()), None)
        return oldest is not None and self._age_s(oldest) > queued.STALLED_S

    def must_subscribe(self, topic: str) -> bool:
        """Whether `subscribe` has to come before `send`."""
        return self._reads_back and topic not in self._asked

    async def subscribe(self, topics: Iterable[str]) -> None:
        """Call it with nothing else under way, so that a hang-up is known to be its doing."""
        new = list(set(topics) - self._asked)
        if new and not self._habits.hangs_up_on_subscribe:
            self._habits.unanswered_subscriptions += 1
            answers = await asyncio.gather(*map(self.client.subscribe, new))
            self._habits.unanswered_subscriptions = 0
            for topic, (answer,) in zip(new, answers, strict=True):
                if not getattr(answer, "is_failure", False):
                    self.subscribed.add(topic)
        self._asked.update(new)

    def too_large(self, topic: str, payload: bytes) -> Refusal | None:
        size, limit = len(topic.encode()) + len(payload), self.client.limits.packet_bytes
        if size + _PACKET_OVERHEAD <= limit:
            return None
        advice = f"This needs {size + _PACKET_OVERHEAD}: raise its max_packet_size."
        return Refusal(f"takes no packet over {limit} bytes", advice, of_message=True)

    def send(self, topic: str, payload: bytes, done: Done, *, retain: bool = False) -> None:
        if refusal := self.too_large(topic, payload):
            return done(refusal)
        parcel = _Parcel(topic, payload, done, self._tick)
        number = self.client.send(topic, payload, self.qos, retain)
        if not self.qos:
            self.client.ping(partial(self._answered, number, None))
        self._unanswered[number] = parcel
        if self._reads_back:
            self._unechoed[topic, payload] = parcel
        self._keep_time()

    async def deliver(self, topic: str, payload: bytes, *, retain: bool) -> Refusal | None:
        outcome: asyncio.Queue[Refusal | None] = asyncio.Queue()
        self.send(topic, payload, outcome.put_nowait, retain=retain)
        return await outcome.get()

    def close(self) -> None:
        """Nothing is called back after this."""
        self._unanswered.clear()
        self._unechoed.clear()
        self.on_room = lambda: None

    def _answered(self, number: int, answer: ReasonCode | None) -> None:
        parcel = self._unanswered.pop(number, None)
        if parcel is None:
            return
        parcel.tick = self._tick
        if answer is not None and answer.is_failure:
            advice = "Allow this user to write it." if answer.value == _NOT_AUTHORIZED else ""
            of_message = answer.value == _PAYLOAD_INVALID
            reason = f'answers "{answer}"'
            self._settle(parcel, Refusal(reason, advice or NO_ANSWER.advice, False, of_message))
        elif not self._reads_back:
            self._settle(parcel, None)
        self.on_room()

    def _heard(self, topic: str, payload: bytes) -> None:
        if parcel := self._unechoed.get((topic, payload)):
            self._settle(parcel, None)
        else:
            self.on_message(topic, payload)

    def _settle(self, parcel: _Parcel, refusal: Refusal | None) -> None:
        if self._unechoed:
            self._unechoed.pop((parcel.topic, parcel.payload), None)
        done, parcel.done = parcel.done, None
        if done:
            done(refusal)

    def _age_s(self, parcel: _Parcel) -> float:
        return (self._tick - parcel.tick) * TICK_S

    def _keep_time(self) -> None:
        if self._timer is None and (self._unanswered or self._unechoed):
            self._timer = asyncio.get_running_loop().call_later(TICK_S, self._check)

    def _check(self) -> None:
        self._timer = None
        self._tick += 1
        unanswered = set(map(id, self._unanswered.values()))
        for parcel in list(self._unechoed.values()):
            if self._age_s(parcel) > ECHO_S and id(parcel) not in unanswered:
                self._settle(parcel, NO_ECHO)
        number, oldest = next(iter(self._unanswered.items()), (0, None))
        if oldest and self._age_s(oldest) > ANSWER_S and oldest is not self._overdue:
            self._overdue = oldest
            self.client.ping(partial(self._give_up, number))
        self._keep_time()

    def _give_up(self, number: int) -> None:
        """The broker has answered a later ping. Only a new connection frees the message's place."""
        if parcel := self._unanswered.get(number):
            self._settle(parcel, NO_ANSWER)
            self.client.drop()
