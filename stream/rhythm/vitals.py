"""Heart rate and PVCs a minute, from beats in readable signal."""

import math

import numpy as np

from stream.beats.records import VENTRICULAR
from stream.kernels.compile import Record, small_step, step
from stream.rhythm.quality import NO_RHYTHM_S

# The rate is the mean over as many pairs of intervals as fit in this time, and at least one pair.
# Pairs keep it steady in bigeminy.
RATE_SPAN_S = 5.5
PVC_WINDOW_S = 60
FEWEST_PVC_SECONDS = 10

_RATE_MEMORY_S = 12.0
_INTERVALS = 32
_AGREES = 0.04  # the share by which the beats' rate may differ from the waveform's

VITALS = np.dtype(
    [
        # NaN if unknown.
        ("hr_bpm", "f8"),
        ("pvc_per_min", "f8"),
        ("intervals", "i8"),
        ("interval_ms", "f8", _INTERVALS),
        ("interval_end_s", "f8", _INTERVALS),
        ("second", "i8"),
        ("pvcs", "i8"),
        ("readable_seconds", "i8"),
        ("pvcs_by_second", "i2", PVC_WINDOW_S),
        ("readable_by_second", "i2", PVC_WINDOW_S),
    ],
    align=True,
)


@step
def count_beat(v: Record, time_s: float, label: int, rr_ms: float) -> None:
    """`label` is 0 and `rr_ms` NaN where they are not to be trusted."""
    if label == VENTRICULAR:
        v.pvcs += 1
        v.pvcs_by_second[v.second % PVC_WINDOW_S] += 1
    if rr_ms < 1000 * NO_RHYTHM_S:
        slot = v.intervals % _INTERVALS
        v.interval_ms[slot], v.interval_end_s[slot] = rr_ms, time_s
        v.intervals += 1


@step
def update_vitals(
    v: Record, readable: bool, beating: bool, fibrillating: bool, wave_bpm: float
) -> None:
    """End a second. `beating` is false while there is no signal, or no heartbeat in it.

    `wave_bpm` is NaN except in a ventricular rhythm whose waveform repeats.
    """
    v.readable_seconds += readable
    v.readable_by_second[v.second % PVC_WINDOW_S] = readable
    v.second += 1

    # Flutter has a rate. What a detector picks out of fibrillation does not.
    v.hr_bpm = _rate(v) if beating and not fibrillating else math.nan
    if beating and wave_bpm > 0 and not abs(v.hr_bpm / wave_bpm - 1) < _AGREES:
        v.hr_bpm = np.rint(10 * wave_bpm) / 10
    v.pvc_per_min = math.nan
    if v.hr_bpm > 0 and not fibrillating and v.readable_seconds >= FEWEST_PVC_SECONDS:
        v.pvc_per_min = np.rint(6000 * v.pvcs / v.readable_seconds) / 100

    oldest = v.second % PVC_WINDOW_S
    v.pvcs -= v.pvcs_by_second[oldest]
    v.readable_seconds -= v.readable_by_second[oldest]
    v.pvcs_by_second[oldest] = 0


@small_step
def _rate(v: Record) -> float:
    used, span_ms = 0, 0.0
    while used + 2 <= min(v.intervals, _INTERVALS):
        later, earlier = (
            (v.intervals - used - 1) % _INTERVALS,
            (v.intervals - used - 2) % _INTERVALS,
        )
        one, other = v.interval_ms[later], v.interval_ms[earlier]
        too_old = v.second - v.interval_end_s[earlier] > _RATE_MEMORY_S
        if too_old or (used and span_ms + one + other > 1000 * RATE_SPAN_S):
            break
        used, span_ms = used + 2, span_ms + one + other
    if not used or v.second - v.interval_end_s[(v.intervals - 1) % _INTERVALS] > NO_RHYTHM_S:
        return math.nan
    return np.rint(600_000 * used / span_ms) / 10
