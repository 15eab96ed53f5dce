"""Signals, byte streams and readers for the device tests."""

import asyncio
import contextlib

import numpy as np

from drivers.device import DeviceSource
from drivers.protocols import DEVICES

LOOPBACK = ("127.0.0.1", 0)


def wave(samples):
    """In mV. It does not repeat, so a shift by any number of samples shows."""
    n = np.arange(samples)
    return 0.8 * np.sin(n / 7) + 0.5 * np.sin(n / 61.3)


def packets(protocol, count, *, first=0, rate=None):
    """What the protocol's firmware sends for `wave`, one item a packet."""
    firmware = DEVICES[protocol].firmware(rate)
    made = []
    for index, mv in enumerate(wave(count * firmware.packet_samples).reshape(count, -1).tolist()):
        firmware.number = first + index
        made.append(firmware.packet(mv, False))
    return made


def decode(protocol, chunks, lead=None):
    decoder = DEVICES[protocol].decoder(lead)
    return decoder, [run for chunk in chunks for run in decoder.feed(chunk)]


def counts_of(runs):
    return [None if run.lead_off else count for run in runs for count in run.counts]


async def read(source, samples):
    """The first `samples` samples of an open source."""
    got = []
    async with asyncio.timeout(60), contextlib.aclosing(source.blocks()) as blocks:
        async for block in blocks:
            got += block.samples.tolist()
            if len(got) >= samples:
                break
    return np.array(got[:samples])


@contextlib.asynccontextmanager
async def opened(address, **options):
    source = DeviceSource(address, **options)
    try:
        yield source, await source.open()
    finally:
        await source.close()


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.01)


def likeness(got, sent):
    """The correlation of the samples that arrived with those sent, whatever the unit."""
    known = np.isfinite(got)
    return np.corrcoef(got[known], sent[known])[0, 1]
