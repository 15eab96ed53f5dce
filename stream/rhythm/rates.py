"""The alarms for a heart that is too slow or too fast, and for atrial fibrillation."""

from stream.kernels.compile import Record, small_step, step
from stream.rhythm import rhythm
from stream.rhythm.alarms import (
    ATRIAL_FIBRILLATION,
    BRADYCARDIA,
    EXTREME_BRADYCARDIA,
    EXTREME_TACHYCARDIA,
    FIBRILLATION,
    TACHYCARDIA,
    ago,
    hold,
    is_active,
)
from stream.rhythm.pauses import NOTHING_HIDDEN
from stream.rhythm.recent import beat_ago
from stream.rhythm.verdict import LAG_S

_RATE_SECONDS = 4  # beyond a limit, before the alarm starts
_RATE_LAG_S = 3.0  # of the heart rate, behind the beats
_RATE_MARGIN = 0.05  # back inside a limit, before the alarm ends
# The extreme alarms do not wait for the heart rate. They take the mean over so many intervals.
_SLOW_INTERVALS, _FAST_INTERVALS = 3, 12
# In intervals at the limit: the most that one counts for, and the mean at which two are enough.
_LONGEST_COUNTED, _FAR_SLOWER = 1.3, 1.19
_LONGEST_DOUBT_S = 60


@small_step
def _limit(a: Record, kind: int, bpm: float, way: int) -> float:
    return bpm * (1 - way * _RATE_MARGIN * is_active(a, kind))


@step
def watch_rate(a: Record, hr_bpm: float) -> None:
    slow = hr_bpm < _limit(a, BRADYCARDIA, a.bradycardia_bpm, -1) and not is_active(a, FIBRILLATION)
    fast = hr_bpm > _limit(a, TACHYCARDIA, a.tachycardia_bpm, 1)
    for kind, beyond in ((BRADYCARDIA, slow), (TACHYCARDIA, fast)):
        a.streak[kind] = a.streak[kind] + 1 if beyond else 0
        if a.streak[kind] >= _RATE_SECONDS or (beyond and is_active(a, kind)):
            hold(a, kind, ago(a, a.streak[kind] + _RATE_LAG_S), ago(a, _RATE_LAG_S))


@step
def watch_extremes(a: Record, recent: Record, latest: int) -> None:
    """Look at the intervals that end with the beat `latest` ago."""
    last = beat_ago(recent, latest)
    if not last.follows or is_active(a, FIBRILLATION):
        return
    slow_ms = 60_000 / _limit(a, EXTREME_BRADYCARDIA, a.extreme_bradycardia_bpm, -1)
    span_ms, whole = 0.0, last.hidden < NOTHING_HIDDEN
    for k in range(_SLOW_INTERVALS):
        beat = beat_ago(recent, latest + k)
        # A beat may have been missed, and one pause among ordinary beats is no bradycardia.
        rr_ms = beat.rr_ms if beat.hidden < NOTHING_HIDDEN else beat.rr_ms / 2
        span_ms, whole = span_ms + min(rr_ms, _LONGEST_COUNTED * slow_ms), whole and beat.follows
        mean_ms = span_ms / (k + 1)
        if whole and k and mean_ms > slow_ms * (1 if k + 1 == _SLOW_INTERVALS else _FAR_SLOWER):
            hold(a, EXTREME_BRADYCARDIA, beat_ago(recent, latest + k + 1).sample, last.sample)

    span_ms, known = 0.0, 0
    for k in range(_FAST_INTERVALS):
        beat = beat_ago(recent, latest + k)
        span_ms, known = span_ms + (beat.rr_ms if beat.follows else 0.0), known + beat.follows
    fast = _limit(a, EXTREME_TACHYCARDIA, a.extreme_tachycardia_bpm, 1)
    if known == _FAST_INTERVALS and 60_000 * known > fast * span_ms:
        hold(a, EXTREME_TACHYCARDIA, beat_ago(recent, latest + known).sample, last.sample)


@step
def watch_atria(a: Record, r: Record, verdict: int) -> None:
    """Noise neither counts towards the alarm nor, for a minute, ends it."""
    kind = ATRIAL_FIBRILLATION
    if verdict == rhythm.FIBRILLATION:
        a.streak[kind] += 1
        if a.streak[kind] >= a.atrial_fibrillation_s or is_active(a, kind):
            hold(a, kind, ago(a, a.streak[kind] + LAG_S), ago(a, LAG_S))
    elif verdict != rhythm.UNKNOWN or not r.seconds:
        a.streak[kind] = min(max(a.streak[kind] - 2, 0), a.atrial_fibrillation_s / 2)
    elif is_active(a, kind) and a.until[kind] > ago(a, _LONGEST_DOUBT_S):
        hold(a, kind, a.now, a.until[kind])
