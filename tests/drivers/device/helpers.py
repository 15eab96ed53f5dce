"""Signals, byte streams and readers for the device tests."""

import asyncio
import contextlib
import tempfile

import numpy as np

from drivers.device import DeviceSource, PipedSource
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


async def until(condition, timeout_s=60):
    async with asyncio.timeout(timeout_s):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.01)


def likeness(got, sent):
    """The correlation of the samples that arrived with those sent, whatever the unit."""
    known = np.isfinite(got)
    return np.corrcoef(got[known], sent[known])[0, 1]


async def piped(data, **options):
    """The samples and the `SignalInfo` that these bytes give on standard input."""
    with tempfile.TemporaryFile() as file:
        file.write(data)
        file.seek(0)
        source = PipedSource(descriptor=file.fileno(), **options)
        try:
            info = await source.open()
            return np.concatenate([block.samples async for block in source.blocks()]), info
        finally:
            await source.close()
