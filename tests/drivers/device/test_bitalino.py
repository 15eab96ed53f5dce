"""BITalino, from frames and a board written by the vendor's layouts."""

import random

import numpy as np
import pytest

from tests.drivers.device.helpers import opened, piped, read, until
from tests.drivers.device.vendors import BITALINO_MV, Bitalino, bitalino, counts, ecg

MV = ecg(1000)
FRAMES = [bitalino(n, 512 + count) for n, count in enumerate(counts(MV, BITALINO_MV))]


async def test_the_constructed_frames():
    first = [bytes.fromhex("00 08 0E"), bytes.fromhex("F0 0A 13")]
    assert [bitalino(0, 512), bitalino(1, 700)] == first
    got, info = await piped(b"".join(first + FRAMES[2:]))
    assert got[:2] == pytest.approx([0, 188 * 0.0029296875])
    assert (info.fs, info.calibrated) == (1000, True)


@pytest.mark.parametrize(("lost", "junk"), [(1, 0), (7, 0), (1, 3), (5, 14), (200, 600)])
async def test_lost_and_spoilt_frames_become_as_many_missing_samples(lost, junk):
    spoilt = random.Random(0).randbytes(junk)
    got, _ = await piped(b"".join([*FRAMES[:3000], spoilt, *FRAMES[3000 + lost :]]))
    expected = MV.copy()
    expected[3000 : 3000 + lost] = np.nan
    np.testing.assert_allclose(got, expected, atol=BITALINO_MV)


@pytest.mark.parametrize(
    ("version", "streaming", "fs", "commands"),
    [
        (5.2, False, None, "FF 07 C3 09"),
        (5.2, True, None, "FF 07 C3 09"),
        (4.0, True, None, "FF 00 07 C3 09"),
        (5.2, False, 100, "FF 07 83 09"),
    ],
)
async def test_it_is_started_afresh_and_stopped(version, streaming, fs, commands):
    board = Bitalino(version)
    if streaming:
        board.burst = 8
        board.start()
    async with board.plugged_in() as address:
        async with opened(address, protocol="bitalino", fs=fs) as (source, info):
            board.burst = 80
            got = await read(source, 300)
            assert board.heard == bytes.fromhex(commands)
        await until(lambda: not board.streaming)
    assert info.description.startswith(f"BITalino, input A2, {fs or 1000} Hz")
    np.testing.assert_allclose(got, ecg(fs or 1000, 10)[:300], atol=BITALINO_MV)


async def test_another_input():
    board = Bitalino(5.2)
    async with board.plugged_in() as address, opened(address, protocol="bitalino", lead="A6"):
        assert board.mask == 0b100000
