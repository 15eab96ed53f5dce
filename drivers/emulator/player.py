"""Runs a protocol's firmware on a signal, in step with the clock."""

import asyncio
import math
import random
import time
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple, Self

from drivers.emulator.faults import Fault
from drivers.emulator.ports import POLL_S, Port, make_port
from drivers.emulator.resample import resample
from drivers.errors import UsageError
from drivers.protocols import DEVICES, find_protocol
from drivers.source import Block, check_rate
from drivers.transports import slip

# Wall time between writes, and the most signal in one.
TICK_S = 0.016
MAX_BATCH_S = 2.0
# What the amplifier gives with an electrode off: more than any converter takes.
RAILED_MV = 1e6
POWER_CUTS = {"unplug", "restart"}


class Frame(NamedTuple):
    """The signal for one packet."""

    mv: list[float]
    lead_off: bool


def frames(blocks: Iterable[Block], size: int) -> Iterator[Frame]:
    """The last frame is filled up with its last value."""
    rest: list[float] = []
    rest_off = False
    for block in blocks:
        values = rest + block.samples.tolist()
        lead_off = block.lead_off or (rest_off and bool(rest))
        whole = len(values) - len(values) % size
        for first in range(0, whole, size):
            yield Frame(values[first : first + size], lead_off)
            lead_off = block.lead_off
        rest, rest_off = values[whole:], lead_off
    if rest:
        yield Frame(rest + rest[-1:] * (size - len(rest)), rest_off)


class Emulator:
    """Plays `blocks`, in mV at `fs`, as a device at `address` for the length of an `async with`.

    It waits for a reader, and pauses when the reader leaves, so that nobody misses any signal. With
    `faults` it runs on once started, as a real device does. `rate` is the device's true sampling
    rate, if not the protocol's own. Missing samples become lost packets.
    """

    def __init__(
        self,
        blocks: Iterable[Block],
        fs: float,
        *,
        protocol: str = "nrf51",
        tcp: tuple[str, int] | None = None,
        speed: float = 1.0,
        rate: float | None = None,
        duration_s: float | None = None,
        faults: Sequence[Fault] = (),
        link: Path | None = None,
        port: Port | None = None,
    ) -> None:
        if not speed > 0:
            raise UsageError("--speed must be above zero: 1 is real time.")
        device = find_protocol(protocol, DEVICES)
        assert device.firmware
        self._power_on = device.firmware
        self.fs = check_rate(rate or device.firmware.fs)
        self._firmware = device.firmware(self.fs)
        self._frames = frames(resample(blocks, fs, self.fs), self._firmware.packet_samples)
        self._speed = speed
        self._duration_s = duration_s or math.inf
        self._faults = faults
        replugs = any(fault.kind == "unplug" for fault in faults)
        self._port = port or make_port(tcp, link, keep_name=replugs)
        tunnelled = device.gatt.messages and not self._port.carries_messages
        self._unframer = slip.Unframer() if tunnelled else None
        self._active: set[str] = set()
        self._outbox: list[bytes] = []
        self._junk = random.Random(0)
        self._task: asyncio.Task[None] | None = None

    @property
    def address(self) -> str:
        return self._port.address

    async def __aenter__(self) -> Self:
        try:
            await self._port.plug(self._on_command)
        except BaseException:
            await self._port.close()
            raise
        self._task = asyncio.create_task(self._play())
        return self

    async def __aexit__(self, *_: object) -> None:
        assert self._task
        self._task.cancel()
        await asyncio.wait([self._task])
        await self._port.close()
        if not self._task.cancelled():
            self._task.result()

    async def finished(self) -> None:
        """Wait until the signal has ended and the reader has taken all of it."""
        assert self._task
        await asyncio.shield(self._task)

    def _on_command(self, data: bytes) -> None:
        if not self._active & POWER_CUTS:
            for command in self._unframer.feed(data) if self._unframer else [data]:
                self._queue(self._firmware.hear(command))

    def _queue(self, message: bytes) -> None:
        if message:
            self._outbox.append(slip.frame(message) if self._unframer else message)

    async def _flush(self) -> None:
        if "stall" in self._active:
            return
        messages, self._outbox = self._outbox, []
        for data in messages if self._port.carries_messages else [b"".join(messages)]:
            await self._port.send(data)

    @property
    def _is_heard(self) -> bool:
        return self._port.connected and self._firmware.streaming

    async def _wait_for_reader(self) -> None:
        while not self._is_heard:
            if self._port.connected:
                await self._flush()
            await asyncio.sleep(POLL_S)

    async def _play(self) -> None:
        frame_s = self._firmware.packet_samples / self.fs
        batch = max(round(min(TICK_S * self._speed, MAX_BATCH_S) / frame_s), 1)
        self._queue(self._firmware.banner)
        began = 0.0
        for index, frame in enumerate(self._frames):
            start_s = index * frame_s
            if start_s + frame_s / 1e6 >= self._duration_s:
                break
            if not index or not (self._faults or self._is_heard):
                await self._wait_for_reader()
                await self._flush()
                began = time.monotonic() - start_s / self._speed
            if index % batch == 0:
                await self._flush()
                due = began + (index + batch) * frame_s / self._speed
                await asyncio.sleep(due - time.monotonic())
            if self._faults:
                await self._switch_faults(start_s, start_s + frame_s)
            self._sample(frame)
        self._active = set()
        await self._flush()
        await self._port.drain()

    async def _switch_faults(self, start_s: float, end_s: float) -> None:
        # The margins keep rounding from moving a fault's edge by a packet.
        active = {one.kind for one in self._faults if one.covers(start_s + 1e-9, end_s - 1e-9)}
        if active == self._active:
            return
        await self._flush()
        before, self._active = self._active, active
        if "unplug" in active - before:
            await self._port.drain()
            await self._port.unplug()
        elif "unplug" in before - active:
            await self._port.plug(self._on_command)
        if before & POWER_CUTS and not active & POWER_CUTS:
            self._firmware = self._power_on(self.fs)
            self._queue(self._firmware.banner)

    def _sample(self, frame: Frame) -> None:
        firmware, active = self._firmware, self._active
        if not firmware.streaming or active & POWER_CUTS:
            return
        lead_off = frame.lead_off or "lead-off" in active
        if (lead_off or math.isfinite(sum(frame.mv))) and "silence" not in active:
            packet = firmware.packet(
                [RAILED_MV] * len(frame.mv) if lead_off else frame.mv, lead_off
            )
            self._queue(self._junk.randbytes(len(packet)) if "junk" in active else packet)
        firmware.number += 1
