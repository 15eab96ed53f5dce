"""A unit that makes a sensor's ECG absurd is not believed, and the user is told."""

import numpy as np
import pytest

from drivers.device import PacketSource
from tests.drivers.device.helpers import piped
from tests.drivers.device.vendors import CYTON_MV, counts, cyton, ecg

MV = ecg(250, 12)


def as_cyton(mv):
    return b"".join(cyton(n, [count]) for n, count in enumerate(counts(mv, CYTON_MV)))


def as_text(values):
    return "".join(f"{value:.4f}\n" for value in values).encode()


async def from_a_gateway(data, **options):
    source = PacketSource(protocol="auto", **options)
    source.feed(data)
    info = await source.open()
    await source.close()
    return np.concatenate([block.samples async for block in source.blocks()]), info


@pytest.mark.parametrize("way", [piped, from_a_gateway])
@pytest.mark.parametrize(
    ("data", "believed"),
    [
        (as_cyton(MV + 100), True),
        (as_cyton(MV * 100), False),
        (as_cyton(MV / 1000), False),
        # Electrodes that are being put on, and an input that rests on its rail.
        (as_cyton(np.where(np.arange(3000) < 500, MV * 100, MV)), True),
        (as_cyton(np.where(np.arange(3000) % 400 < 30, 0x7FFFFF * CYTON_MV, MV)), True),
    ],
    ids=["offset", "large", "small", "settling", "railed"],
)
async def test_the_unit_is_judged_by_the_signal(way, data, believed, caplog):
    got, info = await way(data)
    assert len(got) >= len(MV) - 1
    assert info.calibrated == believed == info.description.endswith("in mV")
    assert ("which no ECG does" in caplog.text) != believed


@pytest.mark.parametrize("way", [piped, from_a_gateway])
@pytest.mark.parametrize(("units", "absurd"), [("mV", False), ("uV", True), ("V", True)])
async def test_the_users_unit_holds_with_a_warning(way, units, absurd, caplog):
    _, info = await way(as_text(MV), fs=250, units=units)
    assert info.calibrated
    assert caplog.text.count("which no ECG does. It is used all the same") == absurd


async def test_a_stream_that_began_with_its_leads_off_is_judged_later(caplog):
    source = PacketSource(protocol="cyton")
    data = as_cyton(np.concatenate([np.full(600, 0x7FFFFF * CYTON_MV), MV * 100, MV * 100]))
    source.feed(data[: 33 * 600])
    assert (await source.open()).calibrated
    for at in range(33 * 600, len(data), 3300):
        source.feed(data[at : at + 3300])
    await source.close()
    [message] = caplog.messages
    assert "which no ECG does" in message and "--units counts" in message
