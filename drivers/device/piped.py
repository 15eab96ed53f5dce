"""A source that reads a device's bytes from standard input, as fast as they come.

The bytes may be a capture, so their arrival says nothing of time: only the device's own counter
shows what is missing. The exception is input that has been keeping real time. That is a live
device, so its rate can be measured, and its silence is a gap.
"""

import asyncio
import logging
import os
import time
from collections import deque
from collections.abc import AsyncIterator, Iterator

import numpy as np

from drivers.device.rate import Delivery, measure_rate
from drivers.device.reading import Reading
from drivers.device.scale import Scale
from drivers.errors import EcgError, UsageError
from drivers.protocols.auto import SAMPLE_BYTES
from drivers.protocols.base import Run
from drivers.replay import SteadyClock
from drivers.source import MAX_FS, MIN_FS, Block, Link, SignalInfo
from drivers.transports.base import Transport
from drivers.transports.slip import SlipTransport
from drivers.transports.standard_input import StandardInput

log = logging.getLogger(__name__)

NAME = "Standard input"
TICK_S = 0.5
# Input without a sample is given up on after this much of it, or this long.
MAX_JUNK_BYTES = 8 * SAMPLE_BYTES
MAX_JUNK_S = 10.0
# No device has sent this many samples by the time its rate is measured.
MAX_UNTIMED_SAMPLES = 60_000
# A counter that leaps further has restarted. One that steps back less repeats itself.
MAX_LOSS_S = 600.0
MAX_REPEAT_S = 5.0
# Input is live if it has kept this close to real time for this long.
LIVE_TOLERANCE = 0.25
LIVE_S = 3.0
PATIENCE_S = 2.0


class PipedSource:
    """A `Source` that ends with its input."""

    def __init__(
        self,
        *,
        protocol: str = "auto",
        fs: float | None = None,
        lead: str | int | None = None,
        units: str | None = None,
        descriptor: int = 0,
    ) -> None:
        self.link = Link()
        self.clock = SteadyClock(MIN_FS, time.time())
        self._reading = Reading(NAME, self.link, protocol, fs, lead, units)
        self._descriptor = descriptor
        self._transport: Transport = StandardInput(descriptor)
        # Text is read from its first line to its last, so a line end goes before and after it.
        self._margin = b"\n"
        if self._reading.protocol.gatt.messages:
            self._transport, self._margin = SlipTransport(self._transport), b""
        self._next: asyncio.Task[bytes] | None = None
        self._ended = False
        self._junk_bytes = 0
        self._early: list[Delivery] = []
        self._scale: Scale | None = None
        self._wrap = 1
        self._expected: int | None = None
        # Of recent arrivals: the time, and the samples given out by then.
        self._arrivals: deque[tuple[float, int]] = deque()
        self._samples = 0
        # Missing samples given out during the present silence.
        self._filled = 0

    async def open(self) -> SignalInfo:
        if os.isatty(self._descriptor):
            log.info("Reading standard input, which is a terminal. Pipe a device's output into it.")
        self._reading.decode(self._margin)
        junk_since = None
        while not self._early:
            if runs := await self._read():
                self._early.append(Delivery(time.monotonic(), runs))
                break
            if complaint := self._reading.decoder.complaint:
                raise EcgError(f"{NAME}: {complaint}")
            if self._junk_bytes > SAMPLE_BYTES / 8:
                junk_since = junk_since or time.monotonic()
            overdue = junk_since and time.monotonic() - junk_since > MAX_JUNK_S
            if self._ended or overdue or self._junk_bytes > MAX_JUNK_BYTES:
                raise EcgError(self._why_no_samples())
        format_ = self._reading.decoder.format
        assert format_
        fs = self._reading.given_fs or format_.fs or await self._measure_rate()
        self._scale = scale = self._reading.scale(format_, fs, self._early)
        while not (self._ended or scale.is_settled(time.monotonic() - self._early[0].time)):
            await self._read_early()
        self._wrap = format_.wrap
        self.clock = SteadyClock(fs, time.time() - (time.monotonic() - self._early[0].time))
        return self._reading.info(scale, format_, fs)

    async def blocks(self) -> AsyncIterator[Block]:
        runs, self._early = [run for one in self._early for run in one.runs], []
        while True:
            for block in self._lay_out(runs) if runs else self._fill_silence():
                yield block
            if self._ended:
                self.link.state = "ended"
                return
            runs = await self._read()

    async def close(self) -> None:
        self.link.state, self._ended = "ended", True
        if self._next:
            self._next.cancel()

    async def _read(self) -> list[Run]:
        """The runs of the next bytes. None come of a tick without any."""
        self._next = self._next or asyncio.create_task(self._transport.read())
        await asyncio.wait([self._next], timeout=TICK_S)
        if self._ended or not self._next.done():
            return []
        arrived, self._next = self._next, None
        try:
            data = arrived.result()
        except OSError as error:
            raise EcgError(f"Cannot read standard input: {error.strerror}.") from None
        self._ended = not data
        self._junk_bytes += len(data)
        runs = self._reading.decode(data or self._margin)
        if self._scale:
            self._scale.look(runs)
        return runs

    async def _read_early(self) -> None:
        if runs := await self._read():
            self._early.append(Delivery(time.monotonic(), runs))

    async def _measure_rate(self) -> float:
        while not (fs := measure_rate(self._early, time.monotonic())):
            samples = sum(len(run.counts) for one in self._early for run in one.runs)
            if self._ended or samples > MAX_UNTIMED_SAMPLES:
                raise UsageError(
                    f"{NAME} does not say its sampling rate, and does not come in real time. "
                    "Give the rate with --fs."
                )
            await self._read_early()
        return min(max(fs, MIN_FS), MAX_FS)

    def _why_no_samples(self) -> str:
        if not self._junk_bytes:
            return f"{NAME} is empty. Pipe a device's bytes or lines of numbers into the command."
        if self._junk_bytes < SAMPLE_BYTES / 8 or self._reading.decoder.packets:
            return f"{NAME} ended too soon to tell what it is. Give it a few seconds of signal."
        return self._reading.why_unread(
            "Messages of a BLE sensor need --protocol, and a recording needs `ecg-stream replay`."
        )

    def _lay_out(self, runs: list[Run]) -> Iterator[Block]:
        assert self._scale
        self.clock.true_fs = self._reading.decoder.stamped_fs or self.clock.true_fs
        for run in runs:
            missing = self._missing_before(run)
            if missing > self._filled:
                yield self._gap(missing - self._filled)
            self._filled = 0
            if run.counts:
                self._samples += len(run.counts)
                samples = np.array(run.counts, np.float64) * self._scale.factor
                yield Block(samples * np.nan if run.lead_off else samples, run.lead_off)
        now = time.monotonic()
        self._arrivals.append((now, self._samples))
        while len(self._arrivals) > 2 and now - self._arrivals[1][0] > LIVE_S:
            self._arrivals.popleft()

    def _missing_before(self, run: Run) -> int:
        """Also cuts from `run` what came twice."""
        expected, fs = self._expected, self.clock.true_fs
        self._expected = None if run.position is None else run.position + len(run.counts)
        if run.position is None or expected is None:
            return run.damaged
        jump = (run.position - expected) % self._wrap
        if run.position and self._wrap - jump <= MAX_REPEAT_S * fs < jump:
            del run.counts[: self._wrap - jump]
            self._expected = expected + len(run.counts)
            return 0
        return jump if jump <= MAX_LOSS_S * fs else 1

    def _fill_silence(self) -> Iterator[Block]:
        if len(self._arrivals) < LIVE_S or self._ended:
            return
        (first, before), (last, after) = self._arrivals[0], self._arrivals[-1]
        span_s, fs = last - first, self.clock.true_fs
        is_live = span_s >= LIVE_S and abs((after - before) / fs / span_s - 1) < LIVE_TOLERANCE
        silent_s = time.monotonic() - last
        due = round((silent_s - TICK_S) * fs) - self._filled
        if is_live and silent_s > PATIENCE_S and due > TICK_S * fs / 2:
            self._filled += due
            yield self._gap(due)

    def _gap(self, samples: int) -> Block:
        self.link.lost_samples += samples
        self._samples += samples
        return Block.gap(samples)
