"""Which alarms are active, and since when.

An alarm is *held*: each time its condition is met it is set to last a few seconds more, which keeps
it from flickering. The conditions are in `pauses`, `rates`, `runs`, `ventricles` and `faults`.
"""

from dataclasses import fields

import numpy as np

from stream.kernels.compile import Record, small_step, step
from stream.rhythm.limits import ALARM_KINDS, AlarmLimits

KINDS = len(ALARM_KINDS)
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
) = range(KINDS)
_HOLD_S = np.array([2, 6, 6, 5, 8, 6, 2, 6, 2, 8, 6, 6, 5, 15])  # in the order of ALARM_KINDS

ALARMS = np.dtype(
    [
        *((field.name, "f8") for field in fields(AlarmLimits)),
        ("true_fs", "f8"),
        ("now", "i8"),  # input index of the latest sample
        ("active", "i8"),  # bit k: ALARM_KINDS[k]
        ("seconds_left", "i8", KINDS),
        # Input indices between which the condition of each alarm was last met.
        ("since", "i8", KINDS),
        ("until", "i8", KINDS),
        ("streak", "f8", KINDS),  # how long, or for how many beats, a condition has been met
    ],
    align=True,
)


def start_alarms(alarms: Record, limits: AlarmLimits) -> None:
    for name, value in limits.in_force().items():
        alarms[name] = value


@small_step
def is_active(a: Record, kind: int) -> bool:
    return a.active >> kind & 1 != 0


@small_step
def ago(a: Record, seconds: float) -> int:
    return max(a.now + 1 - int(seconds * a.true_fs), 0)


@step
def hold(a: Record, kind: int, since: int, until: int) -> None:
    """The condition has been met between these input indices."""
    if not is_active(a, kind):
        a.since[kind] = min(max(since, a.until[kind]), a.now)
    a.until[kind] = min(max(until, a.since[kind], a.until[kind]), a.now)
    a.active |= 1 << kind
    a.seconds_left[kind] = _HOLD_S[kind]


@small_step
def prolong(a: Record, kind: int) -> None:
    if is_active(a, kind):
        hold(a, kind, a.now, a.now)


@step
def count_down(a: Record) -> None:
    """End a second, before its conditions are looked at."""
    for kind in range(KINDS):
        a.seconds_left[kind] -= 1
        if a.seconds_left[kind] == 0:
            a.active &= ~(1 << kind)
