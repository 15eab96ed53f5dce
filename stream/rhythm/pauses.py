"""Asystole and pauses: a quiet line, with contact, where a beat should be."""

import numpy as np

from stream.kernels.compile import Record, small_step, step
from stream.rhythm.alarms import ASYSTOLE, FIBRILLATION, PAUSE, hold, is_active
from stream.rhythm.quality import NOISY, has_contact, is_readable_now

# A T wave, or a last twitch, may come this long into a pause.
_SETTLING_S = 1.0
_BEATS_THAT_END_ASYSTOLE = 2
# A long interval is believed if nothing in it is over half as steep as the beats at its ends.
NOTHING_HIDDEN = 1 / 3

PAUSES = np.dtype(
    [
        ("last_beat", "i8"),  # input index of the latest R peak
        ("unreadable_at", "i8"),  # input index at which the signal was last absent or stuck
        ("beats_since_asystole", "i8"),
    ],
    align=True,
)


@small_step
def _quiet_since(p: Record, a: Record, quality: Record) -> int:
    return max(p.last_beat, p.unreadable_at, int(quality.loud_at - _SETTLING_S * a.true_fs))


@small_step
def asystole_due(p: Record, a: Record, quality: Record) -> int:
    """How many samples will have been taken when the current pause becomes asystole."""
    return _quiet_since(p, a, quality) + int(a.asystole_s * a.true_fs) + 1


@step
def watch_silence(p: Record, a: Record, quality: Record, second: Record, stirring: bool) -> None:
    """At the end of each second, and when asystole is due. `stirring`: it may be fibrillation."""
    due = a.now + 1 >= asystole_due(p, a, quality)
    if due and has_contact(quality) and not second.gap and not stirring:
        hold(a, ASYSTOLE, _quiet_since(p, a, quality), a.now)
        p.beats_since_asystole = 0


@step
def keep_asystole(p: Record, a: Record, quality: Record) -> None:
    """At the end of each second. One beat does not end asystole."""
    if not is_readable_now(quality) and quality.verdict != NOISY:
        p.unreadable_at = a.now
    elif (
        is_active(a, ASYSTOLE)
        and not is_active(a, FIBRILLATION)
        and p.beats_since_asystole < _BEATS_THAT_END_ASYSTOLE
    ):
        hold(a, ASYSTOLE, a.now, a.now)


@step
def watch_interval(p: Record, a: Record, quality: Record, beat: Record, before: Record) -> None:
    p.beats_since_asystole += beat.trusted
    long = beat.rr_ms >= 1000 * a.pause_s and beat.follows and beat.hidden < NOTHING_HIDDEN
    if long and has_contact(quality) and not (is_active(a, ASYSTOLE) or is_active(a, FIBRILLATION)):
        hold(a, PAUSE, before.sample, beat.sample)
