import asyncio
from contextlib import aclosing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.device import PacketSource
from drivers.device.ticker import Ticker
from drivers.protocols import nrf51
from tests.pipeline.parts import until

COUNTS = [-2048, 2047, -1, 0, 1, 0x123, -0x456, 0x789, 15, -16]
FAULTS = ["none"] * 6 + ["skip", "lead off", "battery", "flip", "cut"]


def message(first, count=5):
    return b"".join(nrf51.encode(number, COUNTS) for number in range(first, first + count))


@given(st.lists(st.sampled_from(FAULTS), min_size=5, max_size=60), st.sampled_from([0, 65_520]))
def test_whole_messages_are_read_as_their_bytes_are_one_by_one(faults, number):
    sent = []
    for fault in faults:
        number += 1 + (fault == "skip")
        flags = {"lead off": nrf51.LEAD_OFF, "battery": nrf51.BATTERY_LOW}.get(fault, 0)
        packet = bytearray(nrf51.encode(number, COUNTS, flags))
        packet[9] ^= fault == "flip"
        sent.append(bytes(packet[: 11 if fault == "cut" else None]))

    def read(pieces):
        decoder = nrf51.Nrf51Decoder()
        runs = [run for piece in pieces for run in decoder.feed(piece)]
        samples = [
            ((run.position + k) % decoder.format.wrap, count, run.lead_off)
            for run in runs
            for k, count in enumerate(run.counts)
        ]
        return samples, decoder.packets, decoder.corrupt, decoder.battery_low

    messages = [b"".join(sent[at : at + 3]) for at in range(0, len(sent), 3)]
    assert read(messages) == read(bytes([byte]) for byte in b"".join(sent))


async def reading(source, taker, yielded):
    await source.open()

    async def read():
        async with aclosing(source.blocks(taker)) as blocks:
            async for block in blocks:
                yielded.append(block)

    task = asyncio.create_task(read())
    await asyncio.sleep(0)
    return task


async def test_samples_go_straight_to_the_taker_but_never_past_a_gap():
    source, blocks = PacketSource(), []
    task = await reading(source, blocks.append, blocks)
    source.feed(message(0))
    assert len(blocks) == 1
    source.feed(message(7))
    source.feed(message(12))
    assert len(blocks) == 1
    await until(lambda: len(blocks) == 4)
    counts = np.concatenate([block.samples for block in blocks]) / nrf51.MV_PER_COUNT
    np.testing.assert_allclose(counts, 5 * COUNTS + 20 * [np.nan] + 10 * COUNTS)
    await source.close()
    await task


async def test_a_failure_of_the_taker_reaches_the_reader_and_not_the_feeder():
    source = PacketSource()
    task = await reading(source, lambda block: 1 / 0, [])
    source.feed(message(0))
    with pytest.raises(ZeroDivisionError):
        await task
    await source.close()


async def test_the_ticker_serves_each_source_until_it_leaves():
    ticks = []
    leave, leave_too = Ticker.add(lambda: ticks.append("a")), Ticker.add(lambda: ticks.append("b"))
    await until(lambda: ticks)
    leave()
    leave()
    ticks.clear()
    await until(lambda: ticks)
    assert set(ticks) == {"b"}
    leave_too()
    assert asyncio.get_running_loop() not in Ticker._of_loop
