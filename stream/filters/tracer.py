"""Slope tracing waves (Lee and Kim, 2006), and the baseline and peak values made of them.

The ascending tracer runs under the peaks of a signal, in three states:

    follow  the signal itself, until it rises
    hold    the low point just passed, until the signal is back there or the hold time is over
    trail   the signal one hold time ago, until the signal meets it: the inverting point

The descending tracer is its mirror image. After a gap, a tracer starts again in `follow`.
"""

import numpy as np

from drivers.source import Samples
from stream.filters.compose import Without
from stream.kernels.compile import Record, kernel, small_step
from stream.kernels.state import new_ring, new_state

HOLD_S = 0.0417
# A peak is valued at its inverting point, or after this long if it has not come by then.
PEAK_DELAY_S = 0.15

_FOLLOW, _HOLD, _TRAIL = 0, 1, 2
_STATE = np.dtype(
    [
        ("sign", "f8"),  # -1 turns the signal over, for the descending tracer
        ("hold", "i8"),  # in samples
        ("seen", "i8"),
        ("phase", "i8"),
        ("low_point", "i8"),  # its index
    ],
    align=True,
)


class AscendingTracer:
    delay = 0
    _sign = 1.0

    def __init__(self, fs: float, hold_s: float = HOLD_S) -> None:
        hold = max(1, round(hold_s * fs))
        self._state = new_state(_STATE, sign=self._sign, hold=hold)
        self._past = new_ring(hold + 2)

    def push(self, samples: Samples) -> Samples:
        out = np.empty(len(samples))
        _trace(self._state, self._past, samples, out)
        return out


class DescendingTracer(AscendingTracer):
    _sign = -1.0


class TracerBaseline(Without):
    def __init__(self, fs: float, hold_s: float = HOLD_S) -> None:
        super().__init__(AscendingTracer(fs, hold_s))


class PeakValues:
    """At each peak that the descending tracer holds, its height over the inverting point, or 0."""

    def __init__(self, fs: float, hold_s: float = HOLD_S) -> None:
        hold = max(1, round(hold_s * fs))
        self.delay = max(round(PEAK_DELAY_S * fs), 2 * hold)
        self._state = new_state(_STATE, sign=-1.0, hold=hold)
        self._past, self._values = new_ring(self.delay + 1), new_ring(self.delay + 1)

    def push(self, samples: Samples) -> Samples:
        out = np.empty(len(samples))
        _value_peaks(self._state, self._past, self._values, self.delay, samples, out)
        return out


@small_step
def _advance(s: Record, past: Samples, sample: float) -> float:
    """Take one sample and return the tracer's value. `past` holds the signal times `sign`."""
    now, mask, x = s.seen, len(past) - 1, s.sign * sample
    past[now & mask] = x
    s.seen += 1
    if s.phase == _FOLLOW and x > past[(now - 1) & mask]:
        s.phase, s.low_point = _HOLD, now - 1
    if s.phase == _HOLD and now - s.low_point > s.hold:
        s.phase = _TRAIL
    if s.phase != _FOLLOW:
        traced = past[(s.low_point if s.phase == _HOLD else now - s.hold) & mask]
        if x > traced:
            return s.sign * traced
        s.phase = _FOLLOW
    return sample


@kernel
def _trace(state: Record, past: Samples, samples: Samples, out: Samples) -> None:
    s = state[0]
    for k in range(len(samples)):
        out[k] = _advance(s, past, samples[k])


@kernel
def _value_peaks(
    state: Record, past: Samples, values: Samples, delay: int, samples: Samples, out: Samples
) -> None:
    s = state[0]
    mask = len(past) - 1
    for k in range(len(samples)):
        now, x, before = s.seen, samples[k], s.phase
        _advance(s, past, x)
        values[now & mask] = 0.0 if x == x else x
        age = now - s.low_point
        if before != _FOLLOW and s.hold < age <= delay:
            # Written at each step of the trail, so the last to stand is the inverting point's.
            value = -past[s.low_point & mask] - x
            if value == value:
                values[s.low_point & mask] = value
        out[k] = values[(now - delay) & mask]
