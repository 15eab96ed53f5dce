"""Each board and version of its firmware, from packets built by the vendor's layouts."""

import struct

import numpy as np
import pytest

from drivers.errors import EcgError
from stream import Engine
from tests.drivers.device.helpers import counts_of, decode, piped
from tests.drivers.device.vendors import counts, ecg, protocentral

GAIN_20, GAIN_80 = 0.00038147, 9.5367e-5


def max30003(word):
    return struct.pack("<iII", word, 833, 72)


def healthypi_5(word):
    return struct.pack("<iiBiihBBB", word, 70000, 0, 9000, 9000, 3650, 98, 72, 15)


def ads1293(count):
    return struct.pack("<3i", 6_074_000 + count, 8_388_608 - count, 5_900_000 + 2 * count)


# The name shown, Hz, mV a count, whether the bytes settle that, and the payload for a count.
FIRMWARE = {
    "ads1292r": ("ADS1292R", 125, 0.00615, False, lambda n: struct.pack("<4hB", n, 16, 15, 72, 0)),
    "ads1292r short": ("ADS1292R", 125, 0.00615, False, lambda n: struct.pack("<h6x", n)),
    "healthypi 4": ("HealthyPi v4", 125, 0.00615, False, lambda n: struct.pack("<h18x", n)),
    "max86150": ("MAX86150", 200, 0.002, False, lambda n: struct.pack("<3h", n, 900, 900)),
    "healthypi 5": ("HealthyPi 5", 128, GAIN_80, True, healthypi_5),
    "healthypi 5 zephyr": ("HealthyPi 5", 128, GAIN_80, True, lambda n: healthypi_5(n << 8)),
    "max30003 split": ("MAX30003", 128, GAIN_20, True, lambda n: max30003(n >> 2 << 16 | n & 3)),
    "max30003 word": ("MAX30003", 128, GAIN_20, True, lambda n: max30003(n << 6)),
    "max30003 tags": ("MAX30003", 128, GAIN_20, True, lambda n: max30003(n << 6 | 7 | n % 3 << 3)),
    "max30003 unsigned word": (
        "MAX30003",
        128,
        GAIN_20,
        True,
        lambda n: max30003((n << 6 | 0x17) & 0xFFFFFF),
    ),
    "max30003 plain": ("MAX30001 or MAX30003", 128, GAIN_20, False, max30003),
    "max30001": (
        "MAX30001 or",
        128,
        GAIN_80,
        False,
        lambda n: struct.pack("<iiB3x", n, 400_000, n & 1),
    ),
    "ads1293": ("ADS1293", 100, 1e-4, False, ads1293),
}


def stream(payloads):
    return b"Initialization is done\r\n" + b"".join(map(protocentral, payloads))


@pytest.mark.parametrize("offset_mv", [0, -3])
@pytest.mark.parametrize("firmware", FIRMWARE)
async def test_a_board_gives_its_signal_and_no_scale_in_doubt(firmware, offset_mv):
    name, fs, mv_per_count, settled, payload = FIRMWARE[firmware]
    mv = ecg(fs, 15) + offset_mv
    got, info = await piped(stream(map(payload, counts(mv, mv_per_count))))
    assert name in info.description
    assert (info.fs, info.calibrated) == (fs, settled)
    if not settled:
        got = (got - got[0]) * mv_per_count + mv[0]
    np.testing.assert_allclose(got, mv, atol=1.1 * mv_per_count)


@pytest.mark.parametrize("firmware", ["healthypi 5 zephyr", "max30003 tags", "ads1293"])
async def test_the_heart_rate_is_shown(firmware):
    _, fs, mv_per_count, _, payload = FIRMWARE[firmware]
    got, info = await piped(stream(map(payload, counts(ecg(fs, 15), mv_per_count))))
    events = Engine(info.fs, calibrated=info.calibrated, rails=info.rails).push(got).events
    vitals = [event for event in events if event["type"] == "vitals"]
    assert vitals[-1]["hr_bpm"] == pytest.approx(72, abs=3)


@pytest.mark.parametrize("shift", [0, 8])
async def test_a_healthypi_5_that_sends_batches(shift):
    rows = np.reshape(counts(ecg(128), GAIN_80), (-1, 8)) << shift
    batches = (protocentral(struct.pack("<8i18x", *row), 3) for row in rows)
    got, _ = await piped(protocentral(bytes(19), 4).join(batches))
    np.testing.assert_allclose(got, ecg(128), atol=GAIN_80)


@pytest.mark.parametrize("firmware", ["healthypi 5 zephyr", "max30003 word", "max30003 split"])
async def test_a_start_that_is_flat_settles_no_scale(firmware):
    _, fs, mv_per_count, _, payload = FIRMWARE[firmware]
    mv = np.concatenate([np.zeros(3 * fs), ecg(fs)])
    got, info = await piped(stream(map(payload, counts(mv, mv_per_count))))
    assert (info.calibrated, info.rails) == (False, None)
    assert np.corrcoef(got, mv)[0, 1] > 0.9999


async def test_a_damaged_word_does_not_change_the_verdict():
    words = [count << 8 for count in counts(ecg(128), GAIN_80)]
    words[5] |= 1
    got, _ = await piped(stream(map(healthypi_5, words)))
    np.testing.assert_allclose(got, ecg(128), atol=GAIN_80)


async def test_an_ads1293_has_three_leads_and_the_others_one():
    sent = counts(ecg(100), 1e-4)
    got, _ = await piped(stream(map(ads1293, sent)), lead=2)
    assert got.tolist() == [8_388_608 - count for count in sent]
    with pytest.raises(EcgError, match="only one channel"):
        await piped(stream(map(max30003, sent)), lead=2)


@pytest.mark.parametrize(
    ("packet", "count"),
    [
        (bytes.fromhex("0A FA 09 00 02 9C FF 10 00 0F 00 48 00 00 00 0B"), -100),
        (protocentral(struct.pack("<h6x", 7), footer=b"\x0b"), 7),
        (protocentral(struct.pack("<h17xB", 0, 3)), None),
    ],
    ids=["vector", "short footer", "lead off"],
)
def test_single_packets(packet, count):
    _, runs = decode("protocentral", [b"booting\r\n" + packet * 2])
    assert counts_of(runs) == [count] * 2
    assert not any(run.damaged for run in runs)
