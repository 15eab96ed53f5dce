import asyncio
import socket
from contextlib import contextmanager

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.transports import mqtt_packets as packets
from drivers.transports.mqtt_wire import READ_BYTES, Wire
from tests.pipeline.parts import until


@contextmanager
def linked(on_readable=lambda: None):
    """A wire, and the socket at its other end."""
    ours, theirs = socket.socketpair()
    with ours, theirs:
        ours.setblocking(False)
        wire = Wire(ours, on_readable)
        try:
            yield wire, theirs
        finally:
            wire.close()


@pytest.mark.parametrize(
    ("size", "header"),
    [(0, "00"), (127, "7f"), (128, "8001"), (16_383, "ff7f"), (16_384, "808001")],
)
def test_sizes_are_written_as_the_standard_has_them(size, header):
    assert packets.packet(0x30, bytes(size)) == bytes.fromhex(f"30{header}") + bytes(size)


def test_a_message_is_written_as_the_standard_has_it():
    assert packets.publish("é", b"hi", None, False, False) == b"\x30\x06\x00\x02\xc3\xa9hi"
    assert packets.publish("t", b"hi", 258, True, True) == b"\x33\x08\x00\x01t\x01\x02\x00hi"


def test_properties_are_passed_over():
    body = b"\x00\x01t\x00\x07" + b"\x82\x01" + bytes(130) + b"hi"
    assert packets.read_publish(0x3A, body, True) == ("t", b"hi", 7, False, True)


@given(st.lists(st.integers(0, 3 * READ_BYTES), max_size=6), st.integers(1, 5000))
def test_packets_come_whole_however_the_bytes_are_cut(sizes, cut):
    sent = [(0x30 + k, bytes([200 + k]) * size) for k, size in enumerate(sizes)]
    data = b"".join(packets.packet(*one) for one in sent)

    async def read_all():
        read = []
        with linked() as (wire, other):
            for at in range(0, len(data), cut):
                other.sendall(data[at : at + cut])
                read += wire.read()
                while wire.more_waiting:
                    read += wire.read()
        return read

    assert asyncio.run(read_all()) == sent


async def test_the_last_packets_before_a_hang_up_are_read():
    with linked() as (wire, other):
        other.sendall(b"\xe0\x01\x8b")
        other.close()
        assert wire.read() == [(0xE0, b"\x8b")]
        assert not wire.is_open


async def test_they_are_read_even_if_writing_fails_first():
    read = []
    with linked(lambda: read.extend(wire.read())) as (wire, other):
        other.sendall(b"\xe0\x01\x8b")
        other.close()
        wire.write(packets.PINGREQ)
        wire.flush()
        assert not wire.is_open
        await until(lambda: read)
        assert read == [(0xE0, b"\x8b")]


async def test_a_size_of_five_bytes_is_junk():
    with linked() as (wire, other):
        other.sendall(b"\x30\xff\xff\xff\xff\x01")
        with pytest.raises(ValueError, match="four bytes"):
            wire.read()


async def test_more_than_the_socket_holds_goes_out_whole_and_in_order():
    sent = [packets.publish("t", k.to_bytes(4) * 500, None, False, False) for k in range(2000)]
    with linked() as (wire, other), other.makefile("rb") as reader:
        for packet in sent:
            wire.write(packet)
        await asyncio.sleep(0.05)
        assert await asyncio.to_thread(reader.read, sum(map(len, sent))) == b"".join(sent)
