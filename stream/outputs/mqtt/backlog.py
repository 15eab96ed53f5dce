"""The messages that must reach the broker, in order and within a bound."""

import bisect
import logging
from collections import deque
from collections.abc import Iterable

from stream.outputs.mqtt.spool import Message, Spool

log = logging.getLogger(__name__)


class Backlog:
    """First in, first out. A message stays until it is delivered or the limit pushes it out.

    Each is `waiting`, sent, or `held`: set aside under its topic, so that others can pass.
    """

    def __init__(self, limit: int, spool: Spool | None = None) -> None:
        self.limit = limit
        self.spool = spool
        self.dropped = 0
        self.waiting = deque(spool.messages() if spool else ())
        self.held: dict[str, deque[Message]] = {}
        self.last_number = self.waiting[-1].number if self.waiting else 0
        self._held_count = 0
        self._sent: dict[int, Message] = {}
        self._repeated: set[int] = set()
        self._overflowed = False

    def __len__(self) -> int:
        return self.moving + self._held_count

    @property
    def undelivered(self) -> int:
        """How many the broker has never taken."""
        return len(self) - len(self._repeated)

    @property
    def moving(self) -> int:
        """How many are not held."""
        return len(self.waiting) + len(self._sent)

    @property
    def full(self) -> bool:
        return self._overflowed and len(self) >= self.limit

    def add(self, topic: str, payload: bytes) -> None:
        self.last_number += 1
        message = Message(self.last_number, topic, payload)
        if self.spool:
            self.spool.add(message)
        self.waiting.append(message)
        if len(self.waiting) + self._held_count > self.limit:
            self._drop_oldest()

    def take(self) -> Message:
        message = self.waiting.popleft()
        self._sent[message.number] = message
        return message

    def take_held(self, topic: str, index: int = 0) -> Message:
        lane = self.held[topic]
        message = self._sent[lane[index].number] = lane[index]
        del lane[index]
        self._held_count -= 1
        if not lane:
            del self.held[topic]
        return message

    def acknowledge(self, message: Message) -> None:
        del self._sent[message.number]
        self._repeated.discard(message.number)
        if self.spool:
            self.spool.remove(message.number)

    def drop(self, message: Message) -> None:
        """Give up a message that was taken."""
        self.dropped += message.number not in self._repeated
        self.acknowledge(message)

    def hold(self, message: Message) -> None:
        """Set aside a message that was taken."""
        del self._sent[message.number]
        lane = self.held.setdefault(message.topic, deque())
        if lane and message < lane[-1]:
            bisect.insort(lane, message)
        else:
            lane.append(message)
        self._held_count += 1

    def release(self, topic: str) -> None:
        lane = self.held.pop(topic, ())
        self._held_count -= len(lane)
        self._put_back(lane)

    def rewind(self) -> None:
        """After a lost connection: what was not acknowledged goes first again."""
        self._put_back(self._sent.values())
        self._sent.clear()

    def repeat(self, messages: list[Message]) -> None:
        """Take back messages that were delivered. To give one of them up is no loss."""
        self._put_back(messages)
        self._repeated.update(message.number for message in messages)

    def moved_through(self, number: int) -> bool:
        """Whether each message up to this one has been delivered, dropped or held."""
        first_waiting = self.waiting[0].number if self.waiting else number + 1
        return first_waiting > number and all(sent > number for sent in self._sent)

    def close(self) -> None:
        if self.spool:
            self.spool.close()

    def _put_back(self, messages: Iterable[Message]) -> None:
        front = list(messages)
        newest = max(front, default=None)
        while newest and self.waiting and self.waiting[0] < newest:
            front.append(self.waiting.popleft())
        self.waiting.extendleft(sorted(front, reverse=True))

    def _drop_oldest(self) -> None:
        oldest = min([self.waiting[0], *(lane[0] for lane in self.held.values())])
        self.drop(self.take() if oldest is self.waiting[0] else self.take_held(oldest.topic))
        if self.dropped and not self._overflowed:
            self._overflowed = True
            log.warning(
                "The backlog for the broker is at its limit of %d, so the oldest beats and "
                "alarms are being dropped. --backlog sets the limit.",
                self.limit,
            )
