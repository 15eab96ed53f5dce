"""When each alarm starts and ends.

An alarm is *held*: each time its condition is met it is set to last a few seconds more. Together
with a margin on the rate limits, that keeps it from flickering.
"""

from dataclasses import asdict, fields

import numpy as np

from stream.beats.records import UNKNOWN, VENTRICULAR
from stream.kernels.compile import Record, small_step, step
from stream.rhythm.limits import ALARM_KINDS, AlarmLimits
from stream.rhythm.quality import (
    LEAD_OFF,
    MISSING,
    NOISY,
    has_contact,
    is_readable,
    is_readable_now,
)

# NumPy integers, since Numba would compile a function anew for each Python constant it is given.
(
    ASYSTOLE,
    BRADYCARDIA,
    TACHYCARDIA,
    VENTRICULAR_RUN,
    FIBRILLATION,
    BIGEMINY,
    LEAD_IS_OFF,
    POOR_SIGNAL,
    NO_DATA,
    VENTRICULAR_TACHYCARDIA,
    EXTREME_BRADYCARDIA,
    EXTREME_TACHYCARDIA,
    PAUSE,
    ATRIAL_FIBRILLATION,
) = np.arange(len(ALARM_KINDS))
_KINDS = len(ALARM_KINDS)
_HOLD_S = np.array([2, 6, 6, 5, 8, 6, 2, 6, 2, 8, 6, 6, 5, 10])  # in the order of ALARM_KINDS

_RATE_SECONDS = 4  # beyond a limit, before the alarm starts
_RATE_MARGIN = 0.05  # back inside it, before the alarm ends
# A T wave, or a last twitch, may come this long into a pause.
_SETTLING_S = 1.0
_BEATS_THAT_END_ASYSTOLE = 2
# Artefacts pass for PVCs. So it takes more beats for a while after a burst of noise, and also if
# they are uneven, the more so in a restless signal.
_WARY_S, _WARY_BEATS = 8, 3
_MOST_DOUBT, _DOUBT_PER_UNREST = 1.6, 0.3

# Each second adds its log-odds of fibrillation, within limits, to the evidence.
_MOST_ODDS = 4.0
_ENOUGH_EVIDENCE = 8.0

ALARMS = np.dtype(
    [
        *((field.name, "f8") for field in fields(AlarmLimits)),
        ("true_fs", "f8"),
        ("active", "i8"),  # bit k: ALARM_KINDS[k]
        ("seconds_left", "i8", _KINDS),
        ("streak", "f8", _KINDS),  # how long, or for how many beats, a condition has been met
        ("last_beat", "i8"),  # input index of the latest R peak
        ("unreadable_at", "i8"),  # input index at which the signal was last absent or stuck
        ("beats_since_asystole", "i8"),
        ("was_ventricular", "?"),
    ],
    align=True,
)


def start_alarms(alarms: Record, limits: AlarmLimits) -> None:
    for name, value in asdict(limits).items():
        alarms[name] = value
    alarms["last_beat"] = -1


@small_step
def is_active(a: Record, kind: int) -> bool:
    return a.active >> kind & 1 != 0


@small_step
def _hold(a: Record, kind: int) -> None:
    a.active |= 1 << kind
    a.seconds_left[kind] = _HOLD_S[kind]


@step
def count_down(a: Record) -> None:
    """End a second, before its conditions are looked at."""
    for kind in range(_KINDS):
        a.seconds_left[kind] -= 1
        if a.seconds_left[kind] == 0:
            a.active &= ~(1 << kind)


@small_step
def asystole_due(a: Record, quality: Record) -> int:
    """How many samples will have been taken when the current pause becomes asystole."""
    start = max(a.last_beat, a.unreadable_at, int(quality.loud_at - _SETTLING_S * a.true_fs))
    return start + int(a.asystole_s * a.true_fs) + 1


@step
def watch_pause(a: Record, quality: Record, second: Record) -> None:
    """Called at the end of each second, and when asystole is due."""
    if (
        second.start + second.filled >= asystole_due(a, quality)
        and has_contact(quality)
        and not second.gap
        and a.streak[FIBRILLATION] < _MOST_ODDS / 2
    ):
        _hold(a, ASYSTOLE)
        a.beats_since_asystole = 0


@step
def watch_beat(a: Record, quality: Record, label: int, follows: bool, unevenness: float) -> None:
    """`label` is 0 if not to be trusted. `follows`: no beat can have been lost before this one."""
    a.beats_since_asystole += label != 0
    if not follows:
        a.streak[VENTRICULAR_RUN] = a.streak[BIGEMINY] = 0
    if label == 0 or label == UNKNOWN:
        a.streak[BIGEMINY] = 0
        return
    ventricular = label == VENTRICULAR
    a.streak[VENTRICULAR_RUN] = a.streak[VENTRICULAR_RUN] + 1 if ventricular else 0
    a.streak[BIGEMINY] = a.streak[BIGEMINY] + 1 if ventricular != a.was_ventricular else 1
    a.was_ventricular = ventricular
    wary = not is_readable(quality, 0, _WARY_S)
    doubt = _DOUBT_PER_UNREST * quality.unrest + unevenness * (a.streak[VENTRICULAR_RUN] >= 3)
    extra = _WARY_BEATS if wary or doubt > _MOST_DOUBT else 0
    if a.streak[VENTRICULAR_RUN] >= a.ventricular_run_beats + extra:
        _hold(a, VENTRICULAR_RUN)
    alternates = ventricular and a.streak[BIGEMINY] >= 2 * a.bigeminy_cycles + extra
    if alternates and not is_active(a, FIBRILLATION):
        _hold(a, BIGEMINY)


@small_step
def weigh_fibrillation(evidence: float, odds: float) -> tuple[float, bool]:
    """The evidence after one more second, and whether it calls for the alarm."""
    evidence += min(max(odds, -_MOST_ODDS), _MOST_ODDS)
    return min(max(evidence, 0.0), _ENOUGH_EVIDENCE), evidence >= _ENOUGH_EVIDENCE


@step
def watch_signal(a: Record, quality: Record, second: Record, fibrillation_odds: float) -> None:
    """The alarms that the finished second's waveform decides."""
    verdict, readable = quality.verdict, is_readable_now(quality)
    odds = fibrillation_odds if quality.may_fibrillate else -_MOST_ODDS
    a.streak[FIBRILLATION], enough = weigh_fibrillation(a.streak[FIBRILLATION], odds)
    if enough or (is_active(a, FIBRILLATION) and odds > 0):
        _hold(a, FIBRILLATION)
        # Beats come and go in fibrillation. The alarms that led into it should not.
        for kind in (VENTRICULAR_RUN, TACHYCARDIA):
            if is_active(a, kind):
                _hold(a, kind)

    if not readable and verdict != NOISY:
        a.unreadable_at = second.start + second.length - 1
    elif (
        is_active(a, ASYSTOLE)
        and not is_active(a, FIBRILLATION)
        and a.beats_since_asystole < _BEATS_THAT_END_ASYSTOLE
    ):
        _hold(a, ASYSTOLE)

    absent = verdict >= LEAD_OFF
    off_s = second.lead_off / second.length
    lost_s = second.missing / second.length - off_s
    _watch_fault(a, LEAD_IS_OFF, off_s if verdict == LEAD_OFF else 0.0, a.lead_off_s, readable)
    _watch_fault(a, NO_DATA, lost_s if verdict == MISSING else 0.0, a.no_data_s, readable)
    _watch_fault(a, POOR_SIGNAL, 0.0 if readable or absent else 1.0, a.poor_signal_s, readable)


@step
def _watch_fault(a: Record, kind: int, faulty_s: float, limit_s: float, readable: bool) -> None:
    """Faulty time adds up and readable time takes away, so a fault that comes and goes counts."""
    a.streak[kind] = min(max(a.streak[kind] + faulty_s - readable, 0.0), limit_s)
    if faulty_s and (a.streak[kind] > limit_s - 0.02 or is_active(a, kind)):
        _hold(a, kind)


@step
def watch_rate(a: Record, hr_bpm: float) -> None:
    slow = a.bradycardia_bpm * (1 + _RATE_MARGIN * is_active(a, BRADYCARDIA))
    fast = a.tachycardia_bpm * (1 - _RATE_MARGIN * is_active(a, TACHYCARDIA))
    too_slow = hr_bpm < slow and not is_active(a, FIBRILLATION)
    for kind, beyond in ((BRADYCARDIA, too_slow), (TACHYCARDIA, hr_bpm > fast)):
        a.streak[kind] = a.streak[kind] + 1 if beyond else 0
        if a.streak[kind] >= _RATE_SECONDS or (beyond and is_active(a, kind)):
            _hold(a, kind)
