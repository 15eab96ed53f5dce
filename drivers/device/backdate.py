"""Works out when a device's packets were sent, after they have waited at a broker.

Packets carry no time of day, but they say how much signal lies between them. So one known moment
places them all: the present if the device is still sending, and else when the reader left.
"""

import math
import operator
from itertools import accumulate
from typing import NamedTuple

from drivers.device.timeline import MAX_REPEAT_S
from drivers.protocols.base import Run

# How well the moment at which the reader left is known.
DOUBT_S = 0.75
# A signal that is this near to the length of the absence fills it, by a clock that is a little off.
MAX_CLOCK_ERROR = 0.02


class _Jump(NamedTuple):
    # The message that it comes before.
    before: int
    seconds: float
    restarted: bool


class Dates(NamedTuple):
    # When each message would have arrived.
    times: list[float]
    # False if nothing says where in the absence some of them lie.
    sure: bool


class Backdater:
    """Give it each message of one device in order, and then ask for the `dates`."""

    def __init__(self) -> None:
        self._arrivals: list[float] = []
        # The signal in each message, without the counter's jumps.
        self._lengths_s: list[float] = []
        self._jumps: list[_Jump] = []
        self._expected: int | None = None
        # The longest loss that the counter can show.
        self._reach_s = 0.0

    def add(self, runs: list[Run], arrived: float, fs: float, wrap: int) -> None:
        samples = 0
        for run in runs:
            samples += len(run.counts) + run.damaged
            if run.position is None:
                continue
            jump = 0 if self._expected is None else (run.position - self._expected) % wrap
            restarted = run.position < fs < wrap / MAX_REPEAT_S
            if wrap - jump <= MAX_REPEAT_S * fs < jump and not restarted:
                samples -= wrap - jump
            elif jump:
                self._jumps.append(_Jump(len(self._arrivals), jump / fs, restarted))
            self._expected, self._reach_s = run.position + len(run.counts), wrap / fs
        self._arrivals.append(arrived)
        self._lengths_s.append(samples / fs)

    def dates(self, left_at: float | None, *, still_sending: bool) -> Dates:
        absence_s = math.inf if left_at is None else self._arrivals[-1] - left_at
        ends, breaks = self._lay_out(absence_s)
        last_part = slice(max(breaks, default=0), None)
        # Messages are only ever late, so the most punctual one counts.
        latest_start = min(map(operator.sub, self._arrivals[last_part], ends[last_part]))
        if left_at is None:
            return Dates([latest_start + end for end in ends], still_sending and not breaks)
        if not still_sending:
            return Dates([min(left_at, latest_start) + end for end in ends], False)

        spare_s = latest_start - left_at
        if not breaks and DOUBT_S < abs(spare_s) < MAX_CLOCK_ERROR * absence_s:
            return Dates([left_at + end * (1 + spare_s / ends[-1]) for end in ends], True)
        if spare_s <= DOUBT_S:
            return Dates([latest_start + end for end in ends], True)
        # The time that is not accounted for lies at a break, or else before the device began.
        counter_tells = self._reach_s > absence_s
        if not (breaks or counter_tells):
            breaks = [jump.before for jump in self._jumps]
        resumed = max(breaks, default=0)
        times = [end + (left_at if at < resumed else latest_start) for at, end in enumerate(ends)]
        return Dates(times, len(breaks) == 1 or (not breaks and counter_tells))

    def _lay_out(self, absence_s: float) -> tuple[list[float], list[int]]:
        """The signal up to the end of each message, and the breaks of unknown length in it."""
        room_s = absence_s * (1 + MAX_CLOCK_ERROR) + DOUBT_S - sum(self._lengths_s)
        lengths_s, breaks = list(self._lengths_s), []
        for jump in sorted(self._jumps, key=lambda jump: jump.seconds):
            if jump.restarted or jump.seconds > room_s:
                breaks.append(jump.before)
            else:
                room_s -= jump.seconds
                lengths_s[jump.before] += jump.seconds
        return list(accumulate(lengths_s)), breaks
