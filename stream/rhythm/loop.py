"""The kernel that takes samples and beats through quality, rhythm, vitals and alarms."""

import math

import numpy as np

from drivers.source import Samples
from stream.beats.records import Beats
from stream.kernels.compile import Record, packet_kernel, small_step, step
from stream.kernels.network import Floats
from stream.rhythm import (
    alarms,
    faults,
    pauses,
    quality,
    rates,
    recent,
    rhythm,
    runs,
    seconds,
    shape,
    variability,
    ventricles,
    vitals,
)
from stream.rhythm.alarms import is_active
from stream.rhythm.limits import AlarmLimits

# A report is a row that starts with an input index. Then come either `ALARM`, the kind, whether it
# is active and since when; or the quality, the rhythm, whether this is no ECG, and five vitals.
COLUMNS = 9
ALARM = -1

# While one of these sounds the rhythm is not normal, and in the first three it is nothing atrial.
_NOT_ATRIAL = sum(
    1 << k for k in (alarms.ASYSTOLE, alarms.FIBRILLATION, alarms.VENTRICULAR_TACHYCARDIA)
)
_TECHNICAL = sum(1 << k for k in (alarms.LEAD_IS_OFF, alarms.POOR_SIGNAL, alarms.NO_DATA))
_NOT_NORMAL = (1 << alarms.KINDS) - 1 - _TECHNICAL

_STATE = np.dtype(
    [
        ("ending", "?"),
        ("reported", "i8"),  # the active alarms in the last report
        ("counted", "i8"),  # beats. The later ones wait for the verdict on their second
        ("counted_second", "i8"),  # of the last of them
        ("skipped", "?"),  # the last beat was not taken, so the next one's interval is wrong
        ("verdict", "i8"),  # on the rhythm, with the alarms taken into account
        ("alarms", alarms.ALARMS),
        ("pauses", pauses.PAUSES),
        ("ventricles", ventricles.VENTRICLES),
        ("quality", quality.QUALITY),
        ("recent", recent.RECENT),
        ("shape", shape.SHAPE),
        ("rhythm", rhythm.RHYTHM),
        ("vitals", vitals.VITALS),
        ("variability", variability.VARIABILITY),
        ("second", seconds.SECOND),
    ],
    align=True,
)


def new_state(
    fs: float, calibrated: bool, rails: tuple[float, float] | None, limits: AlarmLimits
) -> Record:
    state = np.zeros(1, _STATE)
    s = state[0]
    seconds.start_seconds(s["second"], fs)
    quality.start_quality(s["quality"], calibrated, rails)
    alarms.start_alarms(s["alarms"], limits)
    recent.start_recent(s["recent"])
    s["pauses"]["last_beat"] = -1
    return state


@packet_kernel
def watch(
    state: Record,
    shapes: Floats,
    rhythms: Floats,
    raw: Samples,
    hum_free: Samples,
    beats: Beats,
    lead_off: bool,
    reports: Samples,
) -> int:
    """Run through a block, stopping at each beat, each second's end, and where asystole is due."""
    s = state[0]
    a, second = s.alarms, s.second
    done = taken = count = 0
    while done < len(raw) or s.ending:
        now = second.start + second.filled
        due = pauses.asystole_due(s.pauses, a, s.quality)
        run = min(len(raw) - done, second.length - second.filled)
        if due > now:
            run = min(run, due - now)
        if taken < len(beats):
            run = min(run, max(beats[taken].emitted + 1 - now, 1))
        seconds.absorb(second, raw, hum_free, done, run, lead_off)
        done, now = done + run, now + run
        a.now = now - 1
        while taken < len(beats) and (beats[taken].emitted < now or s.ending):
            _take(s, beats[taken])
            taken += 1

        finished = second.filled == second.length
        if finished or now == due:
            seconds.fill_cells(second)
            quality.listen(s.quality, second)
            if finished:
                _judge_second(s, shapes)
            pauses.watch_silence(s.pauses, a, s.quality, second, ventricles.is_stirring(a))
        if finished or s.ending:
            _count_beats(s, second.index - s.ending)
        if finished:
            _conclude(s, rhythms)
            seconds.next_second(second)
        count = _report(s, finished, reports, count)
        s.ending = False
    return count


@step
def _take(s: Record, beat: Record) -> None:
    second = s.second
    variability.take_beat(s.variability, beat, second.fs)
    seconds.fill_cells(second)
    steepest = recent.steepest_at(second, round(recent.place_of(second, beat.position)))
    is_p_wave = quality.is_p_wave(s.quality, beat.amplitude_mv, steepest)
    if not is_p_wave:
        s.pauses.last_beat = beat.sample
        recent.add_beat(s.recent, second, beat, math.nan if s.skipped else beat.rr_ms)
    s.skipped = is_p_wave


@step
def _judge_second(s: Record, model: Floats) -> None:
    a, q = s.alarms, s.quality
    shape.judge_shape(s.shape, s.second, s.recent, model)
    ventricles.judge_racing(s.ventricles, a, q, s.shape, s.recent, s.second.fs)
    familiar, racing = recent.is_familiar(s.recent), s.ventricles.racing
    quality.judge_quality(q, s.second, s.shape, s.pauses.last_beat, familiar, racing)
    alarms.count_down(a)
    ventricles.watch_fibrillation(s.ventricles, a, q, s.shape)
    pauses.keep_asystole(s.pauses, a, q)
    faults.watch_faults(a, q, s.second)


@step
def _count_beats(s: Record, judged: int) -> None:
    """Pass on the waiting beats, now that the seconds up to `judged` have their verdict."""
    a, q = s.alarms, s.quality
    fibrillating = is_active(a, alarms.FIBRILLATION)
    for ago in range(s.recent.count - s.counted - 1, -1, -1):
        beat = recent.beat_ago(s.recent, ago)
        own = min(int(beat.time_s), judged)
        beat.trusted = quality.is_readable(q, judged - own, 1)
        unbroken = quality.is_readable(q, judged - own, own - s.counted_second + 1)
        beat.follows = unbroken and beat.rr_ms < 1000 * quality.NO_RHYTHM_S
        s.counted_second = own
        label = beat.label if beat.trusted and not fibrillating else 0
        vitals.count_beat(s.vitals, beat.time_s, label, beat.rr_ms if unbroken else math.nan)
        runs.watch_labels(s.ventricles.runs, a, q, s.recent, ago)
        pauses.watch_interval(s.pauses, a, q, beat, recent.beat_ago(s.recent, ago + 1))
        rates.watch_extremes(a, s.recent, ago)
    s.counted = s.recent.count


@step
def _conclude(s: Record, model: Floats) -> None:
    """What the finished second and its beats add up to."""
    a, q, second = s.alarms, s.quality, s.second
    ventricles.watch_tachycardia(s.ventricles, a, q, s.shape, s.recent, second.fs)
    readable = quality.is_readable_now(q)
    present = (readable or q.verdict == quality.NOISY) and not q.foreign
    beating = present and not is_active(a, alarms.ASYSTOLE)
    fibrillating = is_active(a, alarms.FIBRILLATION)
    racing = s.ventricles.racing
    wave_bpm = ventricles.wave_bpm(a, s.shape, second.fs) if racing else math.nan
    vitals.update_vitals(s.vitals, readable, beating, fibrillating and racing, wave_bpm)
    rates.watch_rate(a, s.vitals.hr_bpm)

    rhythm.judge_rhythm(s.rhythm, s.recent, model, second.index + 1.0, s.shape.noise, present)
    s.verdict = rhythm.OTHER if a.active & _NOT_ATRIAL else s.rhythm.verdict
    rates.watch_atria(a, s.rhythm, s.verdict)
    if s.verdict == rhythm.NORMAL and a.active & _NOT_NORMAL:
        s.verdict = rhythm.OTHER
    irregular = fibrillating or s.verdict == rhythm.FIBRILLATION
    variability.end_second(s.variability, q.verdict == quality.GOOD, irregular, s.vitals.hr_bpm > 0)


@small_step
def _report(s: Record, with_vitals: bool, reports: Samples, count: int) -> int:
    a, v, hrv = s.alarms, s.vitals, s.variability
    changed, s.reported = a.active ^ s.reported, a.active
    for kind in range(alarms.KINDS if changed else 0):
        if changed >> kind & 1:
            row, active = reports[count], is_active(a, kind)
            row[0], row[1], row[2], row[3] = a.now, ALARM, kind, active
            row[4] = a.since[kind] if active else a.until[kind]
            count += 1
    if with_vitals:
        row = reports[count]
        row[0], row[1], row[2], row[3] = a.now, s.quality.verdict, s.verdict, s.quality.foreign
        row[4], row[5], row[6] = v.hr_bpm, hrv.rmssd_ms, hrv.sdnn_ms
        row[7], row[8] = hrv.pnn50_pct, v.pvc_per_min
    return count + with_vitals
