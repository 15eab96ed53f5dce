"""A Cyton with and without a Daisy, from packets and a board written by the vendor's layouts."""

import random

import numpy as np
import pytest

from drivers.errors import EcgError, UsageError
from tests.drivers.device.helpers import opened, piped, read, until
from tests.drivers.device.vendors import CYTON_MV, Cyton, counts, cyton, cyton_with_daisy, ecg


def rows(mv):
    return [[count] for count in counts(mv, CYTON_MV)]


def hum(fs, hz):
    phase = 2 * np.pi * hz * np.arange(6 * fs) / fs
    return np.sin(phase) + 0.2 * np.sin(2 * phase)


@pytest.mark.parametrize("joined_at", [0, 77, 78])
@pytest.mark.parametrize(
    "other",
    [np.zeros(750), ecg(125, bpm=90, seed=1), ecg(125) + 0.3, hum(125, 60) - 40],
    ids=["off", "another ECG", "an offset", "floating"],
)
async def test_a_daisy_found_streaming_keeps_its_channels_apart(other, joined_at):
    data = b"".join(cyton_with_daisy(rows(ecg(125)), rows(other))[joined_at:])
    for lead, sent in ((None, ecg(125)), (9, other)):
        got, info = await piped(data, lead=lead)
        assert info.fs == 125 and "Daisy" in info.description
        assert len(got) >= len(sent) - joined_at / 2 - 1
        scale = 1 if info.calibrated else CYTON_MV
        np.testing.assert_allclose(got * scale, sent[-len(got) :], atol=CYTON_MV)


async def test_a_daisy_loses_only_what_was_lost():
    sent = cyton_with_daisy(rows(ecg(125)), rows(np.zeros(750)))
    got, _ = await piped(b"".join(sent[:101] + sent[105:501] + sent[521:]))
    assert np.flatnonzero(np.isnan(got)).tolist() == [50, 51, *range(250, 260)]


@pytest.mark.parametrize("lost", [0, 0.1])
@pytest.mark.parametrize(
    "mv",
    [
        ecg(250, noise_mv=0),
        ecg(250, noise_mv=0.3),
        ecg(250) + 5 * hum(250, 50),
        ecg(250) + 5 * hum(250, 59.9),
    ],
    ids=["clean", "noisy", "50 Hz", "60 Hz"],
)
async def test_a_plain_board_is_not_taken_for_a_daisy(mv, lost):
    chance = random.Random(0)
    sent = [cyton(n, [*row, 0x7FFFFF], 0xC0 + n % 7) for n, row in enumerate(rows(mv))]
    got, info = await piped(
        b"".join(sent[:2] + [one for one in sent[2:] if chance.random() >= lost])
    )
    assert info.fs == 250
    known = np.flatnonzero(np.isfinite(got))
    np.testing.assert_allclose(got[known], mv[known], atol=CYTON_MV)


@pytest.mark.parametrize("protocol", ["cyton", "auto"])
async def test_a_board_found_streaming_is_not_disturbed(protocol):
    board = Cyton(daisy=True)
    board.start()
    async with board.plugged_in() as address, opened(address, protocol=protocol) as (source, _):
        np.testing.assert_allclose(await read(source, 300), ecg(125, 30)[:300] + 12, atol=CYTON_MV)
        assert board.heard == b""
    if protocol == "cyton":
        await until(lambda: board.heard == b"s")
    else:
        assert board.streaming


@pytest.mark.parametrize(("lead", "fs", "commands"), [(1, 250, b"vcb"), (9, 125, b"vb")])
async def test_an_idle_board_keeps_its_daisy_on_only_for_its_channels(lead, fs, commands):
    board = Cyton(daisy=True)
    sent = ecg(fs, 30)[:300] + 12 if lead == 1 else -ecg(fs, 30)[:300]
    async with (
        board.plugged_in() as address,
        opened(address, protocol="cyton", lead=lead) as (source, info),
    ):
        np.testing.assert_allclose(await read(source, 300), sent, atol=CYTON_MV)
        assert (info.fs, board.heard) == (fs, commands)


@pytest.mark.parametrize(("protocol", "streaming"), [("cyton", False), ("auto", True)])
async def test_differential_wiring(protocol, streaming):
    board = Cyton(daisy=streaming, pair=True)
    if streaming:
        board.start()
    async with (
        board.plugged_in() as address,
        opened(address, protocol=protocol, lead="1-diff") as (source, info),
    ):
        np.testing.assert_allclose(await read(source, 500), ecg(250, 30)[:500] + 12, atol=CYTON_MV)
        assert board.heard == b"sv" + b"c" * streaming + b"x1060100Xb"
    assert info.description == "Cyton, channel 1 differential, 250 Hz, in mV"


async def test_leads_that_cannot_be_had():
    data = b"".join(cyton(n, row) for n, row in enumerate(rows(ecg(250, 10))))
    with pytest.raises(EcgError, match="no Daisy"):
        await piped(data, lead=9)
    with pytest.raises(EcgError, match="takes no commands"):
        await piped(data, lead="1-diff")
    with pytest.raises(UsageError, match="1-diff"):
        await piped(data, protocol="cyton", lead="II")
