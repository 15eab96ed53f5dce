"""Live heart-rate variability, over the normal-to-normal intervals of the last five minutes.

It takes every beat that the engine publishes, and of each second only what its events tell. So
analysis can come to the same verdicts from the beats and events alone.
"""

import math

import numpy as np

from stream.kernels.compile import Record, small_step, step
from stream.rhythm import intervals

WINDOW_S = 300
# With fewer NN intervals, or a smaller share of all intervals, variability is unknown.
FEWEST_INTERVALS, LEAST_SHARE = 10, 0.2
LARGE_STEP_MS = 50

_MOST_WAITING = 64
# Sums over one second, and over the window. Whole microseconds, so that they never drift.
_SUMS = 7
_KNOWN, _NN, _NN_SUM, _NN_SQUARES, _STEPS, _STEP_SQUARES, _LARGE_STEPS = np.arange(_SUMS)

VARIABILITY = np.dtype(
    [
        # NaN if unknown.
        ("rmssd_ms", "f8"),
        ("sdnn_ms", "f8"),
        ("pnn50_pct", "f8"),
        ("second", "i8"),
        ("untrusted", "i8"),  # bit k: the second k seconds ago was unreadable, or in fibrillation
        # Beats wait here for the verdict on their second.
        ("waiting", "i8"),
        ("waiting_second", "i8", _MOST_WAITING),
        ("waiting_label", "i8", _MOST_WAITING),
        ("waiting_rr_ms", "f8", _MOST_WAITING),
        ("waiting_confidence", "f8", _MOST_WAITING),
        ("last_second", "i8"),  # of the last beat that has left the queue
        ("last_nn_us", "i8"),  # 0 unless the last interval was normal to normal
        ("intervals", intervals.INTERVALS),
        ("sums", "i8", _SUMS),
        ("sums_by_second", "i8", (WINDOW_S, _SUMS)),
    ],
    align=True,
)


@step
def take_beat(v: Record, beat: Record, fs: float) -> None:
    if v.waiting < _MOST_WAITING:
        v.waiting_second[v.waiting] = int(beat.sample / fs)
        v.waiting_label[v.waiting], v.waiting_rr_ms[v.waiting] = beat.label, beat.rr_ms
        v.waiting_confidence[v.waiting] = beat.confidence
        v.waiting += 1


@step
def end_second(v: Record, good: bool, fibrillating: bool, has_rate: bool) -> None:
    """`good`: this second's `quality` is "good". `fibrillating`: its `rhythm` is atrial
    fibrillation, or the alarm for ventricular fibrillation is active."""
    v.untrusted = (v.untrusted << 1 | (fibrillating or not good)) & 0xFFFFFFFF
    for k in range(v.waiting):
        own = v.waiting_second[k]
        spanned = (1 << min(own - v.last_second + 1, 30)) - 1
        trusted = (v.untrusted >> min(v.second - own, 30)) & spanned == 0
        v.last_second = own
        label, rr_ms, confidence = v.waiting_label[k], v.waiting_rr_ms[k], v.waiting_confidence[k]
        _add(v, _KNOWN, int(rr_ms == rr_ms))
        _count(v, intervals.judge(v.intervals, label, rr_ms, confidence, trusted))
    v.waiting = 0
    v.second += 1

    v.rmssd_ms = v.sdnn_ms = v.pnn50_pct = math.nan
    count, steps = v.sums[_NN], v.sums[_STEPS]
    enough = count >= FEWEST_INTERVALS and count >= LEAST_SHARE * v.sums[_KNOWN]
    if enough and has_rate and not fibrillating:
        spread = v.sums[_NN_SQUARES] - float(v.sums[_NN_SUM]) ** 2 / count
        v.sdnn_ms = _rounded(math.sqrt(max(spread, 0.0) / (count - 1)) / 1000)
        if steps + 1 >= FEWEST_INTERVALS:
            v.rmssd_ms = _rounded(math.sqrt(v.sums[_STEP_SQUARES] / steps) / 1000)
            v.pnn50_pct = _rounded(100 * v.sums[_LARGE_STEPS] / (steps + 1))

    oldest = v.second % WINDOW_S
    for which in range(_SUMS):
        v.sums[which] -= v.sums_by_second[oldest, which]
        v.sums_by_second[oldest, which] = 0


@small_step
def _count(v: Record, nn_ms: float) -> None:
    nn_us = int(1000 * nn_ms + 0.5)
    if nn_us:
        _add(v, _NN, 1)
        _add(v, _NN_SUM, nn_us)
        _add(v, _NN_SQUARES, nn_us * nn_us)
        if v.last_nn_us:
            change = nn_us - v.last_nn_us
            _add(v, _STEPS, 1)
            _add(v, _STEP_SQUARES, change * change)
            _add(v, _LARGE_STEPS, int(abs(change) > 1000 * LARGE_STEP_MS))
    v.last_nn_us = nn_us


@small_step
def _add(v: Record, which: int, amount: int) -> None:
    v.sums[which] += amount
    v.sums_by_second[v.second % WINDOW_S, which] += amount


@small_step
def _rounded(value: float) -> float:
    return np.rint(100 * value) / 100
