"""Reads a PUBLISH packet. paho takes several times as long, most of all for MQTT 5's properties."""

from typing import NamedTuple


class Message(NamedTuple):
    topic: str
    payload: bytes
    # What to acknowledge it by. None at QoS 0.
    number: int | None
    retained: bool
    # The broker may have sent it before.
    repeated: bool


def read_publish(flags: int, body: bytes, has_properties: bool) -> Message:
    """`flags` is its first byte. A malformed one raises `IndexError` or `ValueError`."""
    at = 2 + (body[0] << 8 | body[1])
    topic, number = body[2:at].decode(), None
    if flags & 0b0110:
        number, at = body[at] << 8 | body[at + 1], at + 2
    if has_properties:
        size = shift = 0
        while body[at] & 128:
            size, shift, at = size | (body[at] & 127) << shift, shift + 7, at + 1
        at += 1 + (size | body[at] << shift)
    return Message(topic, body[at:], number, bool(flags & 0b0001), bool(flags & 0b1000))
