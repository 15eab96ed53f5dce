"""The MQTT packets that come and go in numbers. paho takes many times as long over them."""

from typing import NamedTuple

# A packet's first byte, without its flags.
PUBLISH, PUBACK, PINGRESP = 0x30, 0x40, 0xD0
PINGREQ, DISCONNECT = b"\xc0\x00", b"\xe0\x00"
_LONGEST_SHIFT = 21


class Message(NamedTuple):
    topic: str
    payload: bytes
    # What to acknowledge it by. None at QoS 0.
    number: int | None
    retained: bool
    # The broker may have sent it before.
    repeated: bool


def read_sized(data: bytes | bytearray, at: int) -> tuple[int, int]:
    """The start and end of what follows the size at `at`. Raises `IndexError` if that is cut."""
    size = shift = 0
    while data[at] & 128:
        if shift == _LONGEST_SHIFT:
            raise ValueError("a size has at most four bytes")
        size, shift, at = size | (data[at] & 127) << shift, shift + 7, at + 1
    return at + 1, at + 1 + (size | data[at] << shift)


def read_publish(flags: int, body: bytes, has_properties: bool) -> Message:
    """`flags` is its first byte. A malformed one raises `IndexError` or `ValueError`."""
    at = 2 + (body[0] << 8 | body[1])
    topic, number = body[2:at].decode(), None
    if flags & 0b0110:
        number, at = body[at] << 8 | body[at + 1], at + 2
    if has_properties:
        at = read_sized(body, at)[1] if body[at] else at + 1
    # The same as calling `Message`, in half the time.
    return tuple.__new__(Message, (topic, body[at:], number, flags & 1 > 0, flags & 0b1000 > 0))


def read_puback(body: bytes) -> tuple[int, int]:
    """The message's number, and the reason code, which is left out if it is success."""
    return body[0] << 8 | body[1], body[2] if len(body) > 2 else 0


def packet(first: int, body: bytes) -> bytes:
    header, size = [first], len(body)
    while size > 127:
        header.append(size & 127 | 128)
        size >>= 7
    header.append(size)
    return bytes(header) + body


def publish(
    topic: str, payload: bytes, number: int | None, retain: bool, has_properties: bool
) -> bytes:
    """At QoS 1 if it has a number, and else at QoS 0."""
    name = topic.encode()
    numbered = b"" if number is None else number.to_bytes(2)
    body = b"".join((len(name).to_bytes(2), name, numbered, b"\0" * has_properties, payload))
    return packet(PUBLISH | len(numbered) | retain, body)


def puback(number: int) -> bytes:
    return packet(PUBACK, number.to_bytes(2))
