"""A source that is handed a device's bytes, however they travelled."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Callable
from functools import partial

from drivers.device.clock import DeviceClock
from drivers.device.rate import Delivery, measure_rate
from drivers.device.reading import Reading
from drivers.device.scale import Scale
from drivers.device.ticker import Ticker
from drivers.device.timeline import Timeline
from drivers.errors import EcgError
from drivers.protocols import DEVICES
from drivers.protocols.auto import recognise
from drivers.protocols.base import NEVER_WRAPS, Format, Run
from drivers.source import MAX_FS, MIN_FS, Block, Link, SignalInfo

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
        now: Callable[[], float] = time.monotonic,
    ) -> None:
        """`now` says when the payload that is being fed arrived."""
        self._now = now
        self.link = Link()
        self._name = name
        self._reading = Reading(name, self.link, protocol, fs, lead, units)
        self._scale: Scale | None = None
        self._timeline: Timeline | None = None
        # Until the rate and the unit are known: the samples so far.
        self._early: list[Delivery] = []
        # How many of them had come whenever the link broke.
        self._early_breaks: set[int] = set()
        self._warned_of_junk = False
        self._stop_ticking: Callable[[], None] = lambda: None
        # While `blocks` waits: who takes samples at once, and how that failed.
        self._taker: Callable[[Block], None] | None = None
        self._taker_error: Exception | None = None
        self._changed = asyncio.Event()

    @property
    def clock(self) -> DeviceClock:
        assert self._timeline, "the source is not open"
        return self._timeline.clock

    @property
    def has_unread(self) -> bool:
        """Whether samples wait that `blocks` will give without any further payload."""
        waiting = self._timeline.has_blocks if self._timeline else self._early and self._stated_fs
        return bool(waiting) and self.link.state != "ended"

    @property
    def _stated_fs(self) -> float | None:
        decoder = self._reading.decoder
        return (
            decoder.stamped_fs
            or self._reading.given_fs
            or (decoder.format.fs if decoder.format else None)
        )

    def survey(self, payload: bytes) -> tuple[list[Run], float | None, int]:
        """In place of `feed`: a payload's runs, their rate if stated, and their counter's wrap."""
        runs = self._reading.decode(payload)
        format_ = self._reading.decoder.format
        return runs, self._stated_fs, format_.wrap if format_ else NEVER_WRAPS

    def feed(self, payload: bytes) -> None:
        reading, timeline = self._reading, self._timeline
        if self.link.state == "ended":
            return
        runs = reading.decode(payload)
        if not runs:
            if timeline and len(reading.unread) > JUNK_BYTES:
                self._warn_of_junk()
            return
        if self._scale:
            self._scale.look(runs)
        if timeline is None:
            self._early.append(Delivery(self._now(), runs))
            return
        if reading.decoder.stamped_fs:
            timeline.expect_rate(reading.decoder.stamped_fs)
        timeline.add(runs, self._now())
        try:
            while self._taker and timeline.has_samples_next and (block := timeline.take()):
                self._taker(block)
        except Exception as error:
            self._taker, self._taker_error = None, error
        if timeline.has_blocks or self._taker_error:
            self._changed.set()

    async def open(self) -> SignalInfo:
        return await self._identify(need_samples=False, junk_timeout_s=OPEN_TIMEOUT_S)

    async def blocks(self, taker: Callable[[Block], None] | None = None) -> AsyncIterator[Block]:
        """While this waits, samples go straight to `taker`, which spares waking a task for each."""
        assert self._timeline, "the source is not open"
        while True:
            while block := self._timeline.take():
                yield block
            if self.link.state == "ended":
                return
            self._changed.clear()
            self._taker = taker
            try:
                await self._changed.wait()
            finally:
                self._taker = None
            if self._taker_error:
                raise self._taker_error

    async def close(self) -> None:
        self.link.state = "ended"
        self._stop_ticking()
        self._changed.set()

    def _interrupt(self) -> None:
        if self._timeline:
            self._timeline.interrupt()
        elif self._early:
            self._early_breaks.add(len(self._early))

    async def _identify(self, *, need_samples: bool, junk_timeout_s: float) -> SignalInfo:
        """Wait until the format, rate and unit are known, or it is clear why they will not be."""
        # Time is counted in polls, so that a stalled event loop is not taken for silence.
        waited_s = junk_s = sampled_s = 0.0
        reading, checked, fs = self._reading, b"", None
        while self.link.state != "ended":
            if reading.decoder.complaint:
                raise EcgError(f"{self._name}: {reading.decoder.complaint}")
            if (format_ := reading.decoder.format) and (self._early or not need_samples):
                fs = fs or reading.given_fs or format_.fs
                if not fs and self._early:
                    fs = measure_rate(self._early, self._now())
                if fs:
                    self._scale = self._scale or reading.scale(format_, fs, self._early)
                    if self._scale.is_settled(sampled_s if self._early else waited_s):
                        return self._start(self._scale, format_, fs)
            elif waited_s > OPEN_TIMEOUT_S or junk_s > junk_timeout_s:
                self._give_up()
            if not self._early and reading.unread[-64:] != checked:
                checked = reading.unread[-64:]
                if self._is_another_protocol():
                    raise EcgError(self._why_no_samples())
            await asyncio.sleep(POLL_S)
            waited_s += POLL_S * (not self._waits_for_the_user)
            sampled_s += POLL_S * bool(self._early)
            junk_s += POLL_S * (len(reading.unread) > JUNK_BYTES / 4)
        raise EcgError(f"{self._name} was closed before it sent any samples.")

    @property
    def _waits_for_the_user(self) -> bool:
        return False

    def _give_up(self) -> None:
        """No samples came in time. Listening on costs nothing here, and they may yet come."""
        self._warn_of_junk()

    def _is_another_protocol(self) -> bool:
        name = self._reading.protocol_name
        return name != "auto" and recognise(self._reading.unread, DEVICES) not in (None, name)

    def _why_no_samples(self) -> str:
        if self._reading.decoder.packets:
            return f"{self._name} stopped after a few packets. Check its power and its link."
        if not self._reading.unread:
            silent = (
                name for name, one in DEVICES.items() if one.firmware and not one.firmware.streaming
            )
            return (
                f"{self._name} sent nothing in {OPEN_TIMEOUT_S:g} s. Check that the sensor is on. "
                f"Some wait to be started: name theirs with --protocol ({', '.join(silent)})."
            )
        return self._reading.why_unread()

    def _warn_of_junk(self) -> None:
        if not self._warned_of_junk:
            self._warned_of_junk = True
            log.warning("%s", self._reading.decoder.complaint or self._why_no_samples())

    def _start(self, scale: Scale, format_: Format, fs: float) -> SignalInfo:
        info = self._reading.info(scale, format_, fs)
        plausible = PLAUSIBLE_FOR_PROTOCOL if format_.fs else PLAUSIBLE_FOR_MEASURED
        if self._reading.given_fs:
            plausible = PLAUSIBLE_FOR_GIVEN
        began = self._early[0].time if self._early else self._now()
        clock = DeviceClock(fs, began, plausible=plausible, on_far_off=self._warn_of_rate)
        self._timeline = Timeline(clock, self.link, began, scale=scale.factor, wrap=format_.wrap)
        for count, delivery in enumerate(self._early, 1):
            self._timeline.add(delivery.runs, delivery.time)
            if count in self._early_breaks:
                self._timeline.interrupt()
        self._early = []
        self._stop_ticking = Ticker.add(partial(self._tick, self._timeline))
        return info

    def _tick(self, timeline: Timeline) -> None:
        timeline.tick(self._now())
        if timeline.has_blocks:
            self._changed.set()

    def _warn_of_rate(self, fs: float, followed: bool) -> None:
        stated = "that --fs gives" if self._reading.given_fs else "expected"
        facts = f"{self._name} sends {fs:.1f} samples a second, not the {self.clock.nominal_fs:g}"
        if followed:
            better = f"; --fs {fs:.0f} fits better" if fs >= MIN_FS else ""
            outcome = f"Heart rate and times follow the true rate{better}."
        else:
            outcome = (
                f"Unless it is an emulator at speed, heart rates are wrong: use --fs {fs:.0f}."
            )
        if fs <= 1.1 * MAX_FS:
            log.warning("%s %s. %s", facts, stated, outcome)
