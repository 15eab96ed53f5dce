"""Follows a device's real clock from the times at which its samples arrive.

Delays only ever make samples late, so the most punctual arrival of each short period stands for it.
Nothing is concluded unless those arrivals lie on a line: a burst, a backlog or an emulator running
faster than real time leaves the nominal rate in force. Times are monotonic seconds.
"""

import math
import sys
import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from drivers.lag import LAG, LATE_S

POINTS = 32
MIN_POINTS = 8
# Periods grow from the first to the second, for an early estimate and then a precise one.
PERIODS_S = (0.5, 2.0)
MAX_SPREAD = 0.02
# Differences from the expected rate that are too small to matter, or to be told from jitter.
MIN_RATE_ERROR = 0.001
JITTER_S = 0.015
# A small error in time is spread over SLEW_S; a large one is corrected at once.
SLEW_S = 10.0
MAX_SLEW_S = 0.5
FAR_OFF = 0.04
# The wall clock gaining this much on the monotonic one may mean that the host slept.
MIN_SLEEP_S = 0.5
# A clock that runs on during sleep, and that nobody can set. On Windows the monotonic one runs on.
_SLEEPLESS = getattr(
    time, "CLOCK_MONOTONIC" if sys.platform == "darwin" else "CLOCK_BOOTTIME", None
)


def time_asleep() -> float:
    """How long the system says that it has slept, counted from any moment."""
    return 0.0 if _SLEEPLESS is None else time.clock_gettime(_SLEEPLESS) - time.monotonic()


def _unix_offset() -> float:
    """Read in this order, a pause between the two can only make it smaller."""
    return time.time() - time.monotonic()


class Pace(NamedTuple):
    fs: float
    # The interquartile range of the estimates, as a fraction of `fs`.
    spread: float
    span_s: float


class Arrivals:
    """The most punctual arrival of each recent period, as (samples so far, time)."""

    def __init__(self) -> None:
        self.points: deque[tuple[int, float]] = deque(maxlen=POINTS)
        self._best = (0, math.inf)
        self._period_end: float | None = None

    def add(self, position: int, now: float, fs: float, period_s: float) -> bool:
        """Note an arrival. True if it closed a period."""
        closed = self._period_end is not None and now >= self._period_end
        if closed:
            self.points.append(self._best)
        if closed or self._period_end is None:
            self._best, self._period_end = (position, now), now + period_s
        elif now - self._best[1] < (position - self._best[0]) / fs:
            self._best = (position, now)
        return closed

    def pace(self) -> Pace | None:
        points = list(self.points)
        if len(points) < MIN_POINTS:
            return None
        # Over a quarter of the window, one step in delay spoils at most a third of the slopes.
        pairs = zip(points, points[len(points) // 4 :], strict=False)
        rates = sorted((end - start) / (then - first) for (start, first), (end, then) in pairs)
        low, high = rates[len(rates) // 4], rates[-1 - len(rates) // 4]
        fs = (rates[len(rates) // 2] + rates[(len(rates) - 1) // 2]) / 2
        return Pace(fs, (high - low) / fs, points[-1][1] - points[0][1]) if fs > 0 else None


class DeviceClock:
    """A `Clock`. A position counts the device's own ticks; see `pad` for how samples differ."""

    def __init__(
        self,
        fs: float,
        now: float,
        *,
        plausible: tuple[float, float],
        on_far_off: Callable[[float, bool], None],
    ) -> None:
        """Follow rates within `plausible`, as multiples of `fs`.

        `on_far_off(rate, followed)` is called once if the device's rate is far from `fs`.
        """
        self.true_fs = self.nominal_fs = self._expected_fs = fs
        self._plausible = plausible
        self._on_far_off: Callable[[float, bool], None] | None = on_far_off
        self._arrivals = Arrivals()
        self._started = now
        self._period_s = PERIODS_S[0]
        self._unix_offset = max(_unix_offset(), _unix_offset())
        self._asleep_s = time_asleep()
        self._padding = self._earlier_padding = self._padding_end = 0
        self.set(0, now)

    def set(self, position: int, now: float) -> None:
        self._anchor, self._anchor_time, self._slew_s = position, now, 0.0

    def time_of(self, position: int) -> float:
        since_s = (position - self._anchor) / self.true_fs
        return self._anchor_time + since_s + self._slew_s * min(max(since_s / SLEW_S, 0.0), 1.0)

    def unix_time(self, sample: int) -> float:
        padding = self._padding if sample >= self._padding_end else self._earlier_padding
        return self._unix_offset + self.time_of(sample - padding)

    def leap_s(self) -> float:
        """How far the wall clock has leapt ahead, in sleep or by being set. Mostly 0."""
        leap_s = _unix_offset() - self._unix_offset
        return leap_s if leap_s > MIN_SLEEP_S else 0.0

    def slept_s(self) -> float:
        """How much of the leap the system vouches for as sleep."""
        slept_s = time_asleep() - self._asleep_s
        return slept_s if slept_s > MIN_SLEEP_S else 0.0

    def settle_leap(self, slept_s: float) -> None:
        """This much of the leap was sleep, which moves no sample's time. The rest moves them."""
        self._unix_offset = max(_unix_offset(), _unix_offset())
        self._asleep_s = time_asleep()
        if slept_s:
            self._anchor_time -= slept_s
            self._arrivals = Arrivals()

    def pad(self, position: int, samples: int) -> None:
        """Before `position`, samples were given out as missing that then came after all."""
        self._earlier_padding = self._padding
        self._padding += samples
        self._padding_end = position + self._padding

    def expect(self, fs: float, position: int) -> None:
        """The device's timestamps give this rate. Arrivals can still overrule it."""
        if self.true_fs == self._expected_fs:
            self.set(position, self.time_of(position))
            self.true_fs = fs
        self._expected_fs = fs

    def observe(self, position: int, now: float) -> None:
        """`position` samples had been taken by `now`."""
        if LAG.behind_s > LATE_S:
            return
        if not self._arrivals.add(position, now, self.true_fs, self._period_s):
            return
        self._period_s = min(max((now - self._started) / 16, PERIODS_S[0]), PERIODS_S[1])
        if abs(_unix_offset() - self._unix_offset) > 0.05 and not self.leap_s():
            # The host's clock was set back, or a little forward.
            self.settle_leap(0.0)
        pace = self._arrivals.pace()
        if pace is None or pace.spread > MAX_SPREAD:
            return
        ratio = pace.fs / self.nominal_fs
        followed = self._plausible[0] <= ratio <= self._plausible[1]
        if self._on_far_off and abs(ratio - 1) > FAR_OFF:
            self._on_far_off(pace.fs, followed)
            self._on_far_off = None
        if followed:
            self._follow(pace, position)

    def _follow(self, pace: Pace, position: int) -> None:
        self.set(position, self.time_of(position))
        doubt = max(MIN_RATE_ERROR, pace.spread, JITTER_S / pace.span_s)
        differs = abs(pace.fs / self._expected_fs - 1) > doubt
        self.true_fs = pace.fs if differs else self._expected_fs
        recent = list(self._arrivals.points)[-5:]
        taken = min(arrival + (position - then) / self.true_fs for then, arrival in recent)
        if abs(taken - self._anchor_time) > MAX_SLEW_S:
            self._anchor_time = taken
        else:
            self._slew_s = taken - self._anchor_time
