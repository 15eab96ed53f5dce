"""The alarms for ventricular tachycardia and fibrillation, from the shape of the last seconds."""

import math

import numpy as np

from stream.beats.records import NORMAL, VENTRICULAR
from stream.kernels.compile import Record, small_step, step
from stream.rhythm.alarms import (
    EXTREME_TACHYCARDIA,
    FIBRILLATION,
    TACHYCARDIA,
    VENTRICULAR_RUN,
    VENTRICULAR_TACHYCARDIA,
    ago,
    hold,
    is_active,
    prolong,
)
from stream.rhythm.quality import is_readable, is_readable_now
from stream.rhythm.recent import ALIKE, KEPT, beat_ago, interval_s
from stream.rhythm.runs import RUNS
from stream.rhythm.seconds import WINDOW_S
from stream.rhythm.shape import RUN, UNLIKELY

# Each second adds its log-odds of fibrillation, within limits, to the evidence.
_MOST_ODDS = 4.0
_ENOUGH_EVIDENCE = 8.0
# The log-odds that start the alarm for tachycardia: if the last few beats were all ventricular, if
# all but one were, and whatever the beats. Then those that keep either alarm going.
_ODDS_WITH_RUN, _ODDS_WITH_MOST, _ODDS_ALONE = -0.7, -0.3, 2.6
_STILL_ODDS = -1.5
# A longer run needs less.
_LONG_RUN, _ODDS_WITH_LONG_RUN = 6, -2.5
# In a patient who always looks a little like it, more is needed: by this much for each unit that
# the log-odds have lately been above those of a plain second, and at most by this.
_PER_HABIT, _MOST_FOR_HABIT, _HABIT_RATE = 1.5, 2.5, 0.015
_FIBRILLATION_PER_HABIT = 0.5
# More is also needed for each unreadable second in the half minute before, up to a limit; and for
# beats that came no sooner than those before them, as conducted beats that turn wide do.
_PER_SPOILT_S, _MOST_FOR_NOISE, _FOR_SAME_RATE, _FASTER = 0.5, 2.5, 2.2, 1.08
# Beats that the classifier was unsure of are a sign of noise too.
_EARLIER_BEATS, _SURE, _PER_UNSURE = 12, 0.7, 0.45
_FASTEST_BPM = 350  # of a tachycardia; interference may be faster
# It takes the network about this long to see a run.
_SEEN_S = 2.5
# A tachycardia that has lasted this long goes on while its rate stays within this share.
_SUSTAINED_S, _SAME_RATE = 10, 0.12
# A shock or a chest compression spoils the signal. For so long, that does not end an alarm.
_LONGEST_SPOILT_S = 20
# A wave that repeats this well, this soon, has a rate of its own.
_REPEATS, _LONGEST_CYCLE_S = 0.55, 0.65

VENTRICLES = np.dtype(
    [
        ("runs", RUNS),
        ("racing", "?"),  # this second belongs to a ventricular tachycardia or to fibrillation
        ("racing_s", "i8"),  # seconds like that since the alarms were last off
        ("racing_bpm", "f8"),  # the waveform's rate in them
        ("spoilt_s", "i8"),  # unreadable seconds since the last of them
        ("habit", "f8"),  # a slow mean of how far the log-odds are above those of a plain second
        ("suspect_s", "i8"),  # seconds in a row with evidence of fibrillation
    ],
    align=True,
)


@small_step
def is_stirring(a: Record) -> bool:
    """Whether a quiet line may be fine fibrillation."""
    return a.streak[FIBRILLATION] >= _MOST_ODDS / 2


@step
def judge_racing(
    v: Record, a: Record, quality: Record, shape: Record, recent: Record, fs: float
) -> None:
    """Set `v.racing`, before the second's quality is judged."""
    bpm = wave_bpm(a, shape, fs)
    if is_active(a, VENTRICULAR_TACHYCARDIA) or is_active(a, FIBRILLATION):
        sustained = v.racing_s >= _SUSTAINED_S and abs(bpm / v.racing_bpm - 1) < _SAME_RATE
        v.racing = shape.ventricular > _STILL_ODDS or (sustained and not shape.plain)
    else:
        v.racing_s = 0
        v.racing = shape.ventricular > _ODDS_WITH_LONG_RUN and shape.ventricular > _odds_needed(
            v, quality, recent, shape.run_ago
        )
        v.habit += _HABIT_RATE * (min(max(shape.ventricular, UNLIKELY), 0.0) - UNLIKELY - v.habit)
    v.racing_s += v.racing
    if shape.ventricular > _STILL_ODDS and bpm > 0:
        v.racing_bpm = bpm


@small_step
def _odds_needed(v: Record, quality: Record, recent: Record, latest: int) -> float:
    beats = _ventricular_beats(recent, latest)
    odds = _ODDS_WITH_RUN if beats == RUN else _ODDS_WITH_MOST if beats >= RUN - 1 else _ODDS_ALONE
    run = 0
    while run < _LONG_RUN and _is_ventricular(beat_ago(recent, run)):
        run += 1
    odds = _ODDS_WITH_LONG_RUN if run == _LONG_RUN else odds
    spoilt, run_s, earlier_s, unsure = 0, 0.0, 0.0, 0.0
    for k in range(WINDOW_S, 30):
        spoilt += not is_readable(quality, k, 1)
    for k in range(RUN - 1):
        run_s += interval_s(beat_ago(recent, latest + k), 0.0) / (RUN - 1)
    for k in range(RUN, RUN + _EARLIER_BEATS):
        earlier = beat_ago(recent, latest + k)
        earlier_s += interval_s(earlier, 1.0) / _EARLIER_BEATS
        unsure += earlier.confidence < _SURE
    same_rate = beats >= RUN - 1 and 1 / _FASTER < earlier_s / run_s < _FASTER
    doubt = min(_PER_HABIT * v.habit, _MOST_FOR_HABIT) + min(
        _PER_SPOILT_S * spoilt + _PER_UNSURE * unsure, _MOST_FOR_NOISE
    )
    return min(odds + doubt + _FOR_SAME_RATE * same_rate, _ODDS_ALONE + _MOST_FOR_HABIT)


@small_step
def _is_ventricular(beat: Record) -> bool:
    return beat.label == VENTRICULAR and beat.confidence > 0.5


@small_step
def _ventricular_beats(recent: Record, latest: int) -> float:
    """Among the oddest few. A beat of another shape counts a half if it is S or Q."""
    count = 0.0
    for k in range(latest, latest + RUN):
        beat = beat_ago(recent, k)
        odd = beat.label != NORMAL and beat.like_usual < ALIKE
        count += 1.0 if beat.label == VENTRICULAR else 0.5 * odd
    return count


@small_step
def wave_bpm(a: Record, shape: Record, fs: float) -> float:
    """The rate at which the waveform itself repeats; NaN if it does not."""
    cycle_s = shape.waveform.cycle_s * fs / a.true_fs
    regular = shape.waveform.repeats > _REPEATS and cycle_s < _LONGEST_CYCLE_S
    return 60 / cycle_s if regular else math.nan


@step
def watch_fibrillation(v: Record, a: Record, quality: Record, shape: Record) -> None:
    odds = shape.fibrillation if quality.may_fibrillate else UNLIKELY
    odds -= 0.0 if is_active(a, FIBRILLATION) or v.racing else _FIBRILLATION_PER_HABIT * v.habit
    evidence = a.streak[FIBRILLATION] + min(max(odds, -_MOST_ODDS), _MOST_ODDS)
    a.streak[FIBRILLATION] = min(max(evidence, 0.0), _ENOUGH_EVIDENCE)
    v.suspect_s = v.suspect_s + 1 if evidence > 0 else 0
    v.spoilt_s = 0 if v.racing and quality.may_fibrillate else v.spoilt_s + 1
    unclear = not is_readable_now(quality) or (v.racing_s >= _SUSTAINED_S and odds > UNLIKELY)
    if unclear and v.spoilt_s < _LONGEST_SPOILT_S and v.racing_s > _SEEN_S:
        prolong(a, FIBRILLATION)
        prolong(a, VENTRICULAR_TACHYCARDIA)
    if evidence >= _ENOUGH_EVIDENCE or (is_active(a, FIBRILLATION) and odds > _STILL_ODDS):
        hold(a, FIBRILLATION, ago(a, v.suspect_s + 1), ago(a, 1))
        # Beats come and go in fibrillation. The alarms that led into it should not.
        for kind in (VENTRICULAR_RUN, VENTRICULAR_TACHYCARDIA, TACHYCARDIA, EXTREME_TACHYCARDIA):
            prolong(a, kind)


@step
def watch_tachycardia(
    v: Record, a: Record, quality: Record, shape: Record, recent: Record, fs: float
) -> None:
    """At the end of a second, once its beats have been taken."""
    kind = VENTRICULAR_TACHYCARDIA
    if not (quality.may_fibrillate and v.racing):
        a.streak[kind] = 0
        return
    has_run = v.runs.end > ago(a, _SEEN_S + 1) and v.runs.beats >= RUN - 1
    # The detector may miss beats, which the waveform does not.
    bpm = np.fmax(60_000 / v.runs.ms if has_run else math.nan, wave_bpm(a, shape, fs))
    goes_on = not _has_normal_beat(recent, ago(a, 1.3))
    if a.streak[kind] and goes_on:
        a.streak[kind] += np.fmax(bpm, a.ventricular_tachycardia_bpm) / 60
    a.streak[kind] = max(a.streak[kind], RUN, v.runs.beats * has_run)

    enough = a.streak[kind] >= a.ventricular_tachycardia_beats
    fast = not (bpm < a.ventricular_tachycardia_bpm or wave_bpm(a, shape, fs) > _FASTEST_BPM)
    # Fibrillation that turns into tachycardia hands over before its own alarm ends.
    starts = (
        enough and fast and not (is_active(a, FIBRILLATION) and shape.fibrillation > _STILL_ODDS)
    )
    if starts or is_active(a, kind):
        since = v.runs.start if has_run and v.runs.start < v.runs.end else ago(a, _SEEN_S)
        hold(a, kind, since, v.runs.end if has_run and not goes_on else ago(a, 1))
        prolong(a, VENTRICULAR_RUN)


@small_step
def _has_normal_beat(recent: Record, since: int) -> bool:
    for k in range(KEPT):
        beat = beat_ago(recent, k)
        if beat.sample < since:
            break
        if beat.label == NORMAL and beat.like_usual > ALIKE:
            return True
    return False
