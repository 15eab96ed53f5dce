"""Movesense, from messages built by the vendor's layouts."""

import struct

import numpy as np
import pytest

from drivers.protocols import DEVICES, advertised_protocol
from drivers.transports import slip
from tests.drivers.device.helpers import decode, piped
from tests.drivers.device.vendors import ecg, movesense


async def through(messages):
    return await piped(b"".join(map(slip.frame, messages)), protocol="movesense")


@pytest.mark.parametrize("microvolts", [False, True])
@pytest.mark.parametrize("fs", [125, 128, 200, 250, 256, 500, 512])
async def test_every_rate_and_width_is_told_from_the_messages(fs, microvolts):
    mv = ecg(fs, 16)
    got, info = await through(movesense(mv, fs, microvolts=microvolts, reference=7))
    assert (info.fs, info.calibrated) == (fs, True)
    np.testing.assert_allclose(got, mv, atol=0.00051)


async def test_the_measured_pairs():
    raw = [20835, 20488, 20147, 19833] * 4
    got, _ = await through(struct.pack("<BBI16i", 2, 100, 64 * n, *raw) for n in range(12))
    assert got[:4] == pytest.approx([7.948, 7.816, 7.685, 7.566], abs=0.0006)


async def test_lost_messages_are_a_gap_even_where_the_timestamp_wraps():
    mv = ecg(250, 16)
    sent = movesense(mv, 250, first_ms=2**32 - 4000)
    got, _ = await through(sent[:3] + sent[4:60] + sent[65:])
    mv[48:64] = mv[960:1040] = np.nan
    np.testing.assert_allclose(got, mv, atol=0.0002)


@pytest.mark.parametrize("first_part", [20, 38, 60])
async def test_continued_messages_among_another_subscription(first_part):
    mv, sent = ecg(250, 16), []
    for message in movesense(mv, 250):
        acceleration = b"\x02\x05" + bytes(4 + 12 * 4)
        sent += message[:first_part], acceleration, b"\x03\x64" + message[first_part:]
    got, _ = await through(sent)
    np.testing.assert_allclose(got, mv, atol=0.0002)


@pytest.mark.parametrize(("fs", "path"), [(None, b"250"), (512, b"512"), (125.1, b"125")])
def test_the_subscription(fs, path):
    decoder = DEVICES["movesense"].decoder(None)
    if fs:
        decoder.ask_for_rate(fs)
    subscribe = bytes.fromhex("01 64 2F 4D 65 61 73 2F 45 43 47 2F") + path
    assert [step.command for step in decoder.handshake()] == [subscribe]
    assert [step.command for step in decoder.handshake()] == [b"\x02\x64", subscribe]


@pytest.mark.parametrize(("status", "words"), [(200, ""), (501, "--fs one of"), (429, "battery")])
def test_replies(status, words):
    decoder, _ = decode("movesense", [])
    list(decoder.handshake())
    decoder.feed(struct.pack("<BBH", 1, 100, status))
    assert words in decoder.complaint and bool(decoder.complaint) == bool(words)


def test_it_is_known_by_its_name_alone():
    assert advertised_protocol("Movesense 223430000418", []) == "movesense"
