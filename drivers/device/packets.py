"""A source that is handed a device's bytes, however they travelled."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator

from drivers.device.clock import DeviceClock
from drivers.device.rate import Delivery, measure_rate
from drivers.device.timeline import TICK_S, Timeline
from drivers.errors import EcgError
from drivers.files.channels import choose_unit
from drivers.protocols import DEVICES, find_protocol
from drivers.protocols.auto import SAMPLE_BYTES, describe, recognise
from drivers.protocols.base import Format
from drivers.source import MAX_FS, MIN_FS, Block, Link, SignalInfo, check_rate

log = logging.getLogger(__name__)

OPEN_TIMEOUT_S = 10.0
POLL_S = 0.05
# This many bytes without a sample is not a boot message.
JUNK_BYTES = 1024
# The true rates that are followed, as multiples of the nominal one. Anything faster may be an
# emulator at speed. A protocol knows its rate better than a user does.
PLAUSIBLE_FOR_PROTOCOL = (0.9, 1.1)
PLAUSIBLE_FOR_GIVEN = (0.3, 1.45)
PLAUSIBLE_FOR_MEASURED = (0.3, 3.0)


class PacketSource:
    """A `Source`. Call `feed` from the event loop with each payload, before or after `open`."""

    def __init__(
        self,
        *,
        protocol: str = "nrf51",
        fs: float | None = None,
        lead: str | int | None = None,
        units: str | None = None,
        name: str = "The device",
    ) -> None:
        self.link = Link()
        self._name = name
        self._lead = None if lead is None else str(lead)
        self._use_protocol(protocol)
        self._given_fs = None if fs is None else check_rate(fs)
        self._given_unit = choose_unit("", units) if units else None
        self._timeline: Timeline | None = None
        # Until the rate is known: the samples so far. Until there are any: the bytes so far.
        self._early: list[Delivery] = []
        self._unread = b""
        self._warned_of_junk = False
        self._ticker: asyncio.TimerHandle | None = None
        self._changed = asyncio.Event()

    def _use_protocol(self, name: str) -> None:
        self._protocol_name = name
        self._protocol = find_protocol(name)
        self._decoder = self._protocol.decoder(self._lead)

    @property
    def clock(self) -> DeviceClock:
        assert self._timeline, "the source is not open"
        return self._timeline.clock

    def feed(self, payload: bytes) -> None:
        decoder, link, timeline = self._decoder, self.link, self._timeline
        if link.state == "ended":
            return
        runs = decoder.feed(payload)
        link.corrupt_packets = decoder.corrupt
        if not runs:
            if not link.packets:
                self._keep_unread(payload)
            return
        link.state = "connected"
        link.packets, link.battery_low = decoder.packets, decoder.battery_low
        self._unread = b""
        if timeline is None:
            self._early.append(Delivery(time.monotonic(), runs))
            return
        if decoder.stamped_fs:
            timeline.expect_rate(decoder.stamped_fs)
        timeline.add(runs, time.monotonic())
        self._changed.set()

    async def open(self) -> SignalInfo:
        return await self._identify(need_samples=False, junk_timeout_s=OPEN_TIMEOUT_S)

    async def blocks(self) -> AsyncIterator[Block]:
        assert self._timeline, "the source is not open"
        while True:
            while block := self._timeline.take():
                yield block
            if self.link.state == "ended":
                return
            self._changed.clear()
            await self._changed.wait()

    async def close(self) -> None:
        self.link.state = "ended"
        if self._ticker:
            self._ticker.cancel()
        self._changed.set()

    async def _identify(self, *, need_samples: bool, junk_timeout_s: float) -> SignalInfo:
        """Wait until the format and the rate are known, or it is clear why they will not be."""
        # Time is counted in polls, so that a stalled event loop is not taken for silence.
        waited_s = junk_s = 0.0
        checked = b""
        while self.link.state != "ended":
            if self._decoder.complaint:
                raise EcgError(f"{self._name}: {self._decoder.complaint}")
            if (format_ := self._decoder.format) and (self._early or not need_samples):
                fs = self._given_fs or format_.fs
                if not fs and self._early:
                    fs = measure_rate(self._early, time.monotonic())
                if fs:
                    return self._start(format_, fs)
            if not self._early:
                if waited_s > OPEN_TIMEOUT_S or junk_s > junk_timeout_s:
                    raise EcgError(self._why_no_samples())
                if self._unread[-64:] != checked:
                    checked = self._unread[-64:]
                    if self._is_another_protocol():
                        raise EcgError(self._why_no_samples())
            await asyncio.sleep(POLL_S)
            waited_s += POLL_S
            junk_s += POLL_S * (len(self._unread) > JUNK_BYTES / 4)
        raise EcgError(f"{self._name} was closed before it sent any samples.")

    def _is_another_protocol(self) -> bool:
        expected = (None, self._protocol_name)
        return self._protocol_name != "auto" and recognise(self._unread, DEVICES) not in expected

    def _why_no_samples(self) -> str:
        if not self._unread:
            return (
                f"{self._name} sent nothing in {OPEN_TIMEOUT_S:g} s. Check that the sensor is on. "
                "Some wait to be started: name theirs with --protocol (cyton, chords, polar)."
            )
        wanted = "known" if self._protocol_name == "auto" else self._protocol_name
        return f"{self._name} sends no {wanted} samples. {describe(self._unread, DEVICES)}"

    def _keep_unread(self, payload: bytes) -> None:
        self._unread = (self._unread + payload)[-SAMPLE_BYTES:]
        if self._timeline and len(self._unread) > JUNK_BYTES and not self._warned_of_junk:
            self._warned_of_junk = True
            log.warning("%s", self._decoder.complaint or self._why_no_samples())

    def _start(self, format_: Format, fs: float) -> SignalInfo:
        plausible, nominal_fs = PLAUSIBLE_FOR_PROTOCOL, fs
        rate = f"{fs:g} Hz"
        if self._given_fs:
            plausible = PLAUSIBLE_FOR_GIVEN
        elif not format_.fs:
            plausible, nominal_fs = PLAUSIBLE_FOR_MEASURED, min(max(round(fs), MIN_FS), MAX_FS)
            rate = f"{nominal_fs:g} Hz (measured; --fs gives the rate)"
        known_unit = (format_.mv_per_count, "in mV" if format_.mv_per_count else "uncalibrated")
        mv_per_count, unit = self._given_unit or known_unit
        scale = mv_per_count or 1.0

        began = self._early[0].time if self._early else time.monotonic()
        clock = DeviceClock(fs, began, plausible=plausible, on_far_off=self._warn_of_rate)
        self._timeline = Timeline(clock, self.link, began, scale=scale, wrap=format_.wrap)
        for delivery in self._early:
            self._timeline.add(delivery.runs, delivery.time)
        self._early = []
        self._ticker = asyncio.get_running_loop().call_later(TICK_S, self._tick, self._timeline)

        rails = format_.rails and (format_.rails[0] * scale, format_.rails[1] * scale)
        return SignalInfo(
            float(nominal_fs),
            calibrated=mv_per_count is not None,
            description=f"{format_.name}, {rate}, {unit}",
            rails=rails,
            resolution=scale if rails else None,
        )

    def _tick(self, timeline: Timeline) -> None:
        self._ticker = asyncio.get_running_loop().call_later(TICK_S, self._tick, timeline)
        timeline.tick(time.monotonic())
        if timeline.has_blocks:
            self._changed.set()

    def _warn_of_rate(self, fs: float, followed: bool) -> None:
        stated = "that --fs gives" if self._given_fs else "expected"
        facts = f"{self._name} sends {fs:.1f} samples a second, not the {self.clock.nominal_fs:g}"
        if followed:
            outcome = f"Heart rate and times follow the true rate; --fs {fs:.0f} fits better."
        else:
            outcome = (
                f"Unless it is an emulator at speed, heart rates are wrong: use --fs {fs:.0f}."
            )
        if fs <= 1.1 * MAX_FS:
            log.warning("%s %s. %s", facts, stated, outcome)
