"""Turns one stream's samples and beats into `vitals` and `alarm` events."""

import math
from collections.abc import Sequence

import numpy as np

from drivers.source import Samples
from stream.beats.records import VENTRICULAR, Beats, Event
from stream.kernels.compile import Record, packet_kernel, small_step, step
from stream.kernels.network import Floats, fitted_model
from stream.rhythm import alarms, quality, seconds, shape, variability, vitals
from stream.rhythm.limits import ALARM_KINDS, AlarmLimits
from stream.rhythm.quality import QUALITIES

# An ST level is forgotten this long after the representative beat that gave it.
ST_LIFETIME_S = 30.0

_MOST_WAITING = 64
# A report is a row: the input index, the active alarms, the quality, and five vitals.
_COLUMNS = 8
_NO_VITALS = -1
_NO_SAMPLES = np.zeros(0)

_STATE = np.dtype(
    [
        ("ending", "?"),
        ("reported", "i8"),  # the active alarms in the last report
        # Beats wait here for the verdict on their second.
        ("waiting", "i8"),
        ("waiting_sample", "i8", _MOST_WAITING),
        ("waiting_label", "i8", _MOST_WAITING),
        ("waiting_rr_ms", "f8", _MOST_WAITING),
        ("waiting_unevenness", "f8", _MOST_WAITING),
        ("skipped", "?"),  # the last beat was not counted, so the next one's interval is wrong
        ("last_rr_ms", "f8"),
        ("last_amplitudes", "f8", 2),
        ("counted_second", "i8"),  # of the last beat that has left the queue
        ("alarms", alarms.ALARMS),
        ("quality", quality.QUALITY),
        ("shape", shape.SHAPE),
        ("vitals", vitals.VITALS),
        ("variability", variability.VARIABILITY),
        ("second", seconds.SECOND),
    ],
    align=True,
)


class RhythmMonitor:
    """A second is `fs` samples. Pauses are timed by `true_fs`, and rates by the beats' `rr_ms`."""

    def __init__(
        self,
        fs: float,
        *,
        calibrated: bool = True,
        rails: tuple[float, float] | None = None,
        limits: AlarmLimits | None = None,
        model: Floats | None = None,
    ) -> None:
        self._fs = fs
        self._model = fitted_model("shape") if model is None else model
        self._state = np.zeros(1, _STATE)
        seconds.start_seconds(self._state[0]["second"], fs)
        quality.start_quality(self._state[0]["quality"], calibrated, rails)
        alarms.start_alarms(self._state[0]["alarms"], limits or AlarmLimits())
        self.true_fs = fs
        self._reports = self._room_for(fs)
        self._active = 0
        self._st_mv: float | None = None
        self._st_until = 0.0

    @property
    def true_fs(self) -> float:
        return self._true_fs

    @true_fs.setter
    def true_fs(self, fs: float) -> None:
        self._state["alarms"]["true_fs"] = self._true_fs = float(fs)

    def push(
        self,
        samples: Samples,
        beats: Beats,
        templates: Sequence[Event],
        lead_off: bool,
        hum_free: Samples,
    ) -> list[Event]:
        """Take a raw block, the beats and templates emitted in it, and the block without mains."""
        reports = self._reports if len(samples) <= self._fs else self._room_for(len(samples))
        count = _watch(self._state, self._model, samples, hum_free, beats, lead_off, reports)
        return self._events(reports[:count], templates) if count or templates else []

    def flush(self, beats: Beats) -> list[Event]:
        """End the signal. Its last beats may start an alarm; none is ended for lack of signal."""
        self._state["ending"] = True
        return self.push(_NO_SAMPLES, beats, (), False, _NO_SAMPLES)

    def _room_for(self, samples: float) -> Samples:
        return np.empty((2 * math.ceil(samples / self._fs) + 4, _COLUMNS))

    def _events(self, reports: Samples, templates: Sequence[Event]) -> list[Event]:
        events: list[Event] = []
        pending = list(reversed(templates))
        for position, active, verdict, hr, rmssd, sdnn, pnn50, pvcs in reports.tolist():
            sample = int(position)
            while pending and pending[-1]["sample"] <= sample:
                self._note_st(pending.pop())
            if active != self._active:
                events += self._changes(sample, int(active))
            if verdict != _NO_VITALS:
                # NaN is the only value that differs from itself, and this test is the quickest.
                events.append(
                    {
                        "type": "vitals",
                        "sample": sample,
                        "hr_bpm": hr if hr == hr else None,
                        "rmssd_ms": rmssd if rmssd == rmssd else None,
                        "sdnn_ms": sdnn if sdnn == sdnn else None,
                        "pnn50_pct": pnn50 if pnn50 == pnn50 else None,
                        "pvc_per_min": pvcs if pvcs == pvcs else None,
                        "st_mv": self._st_mv if hr == hr and position < self._st_until else None,
                        "quality": QUALITIES[int(verdict)],
                    }
                )
        if pending:
            self._note_st(pending[0])
        return events

    def _note_st(self, template: Event) -> None:
        self._st_mv = template["st_mv"]
        self._st_until = template["sample"] + ST_LIFETIME_S * self._fs

    def _changes(self, sample: int, active: int) -> list[Event]:
        changed, self._active = active ^ self._active, active
        return [
            {"type": "alarm", "sample": sample, "kind": kind, "active": bool(active >> bit & 1)}
            for bit, kind in enumerate(ALARM_KINDS)
            if changed >> bit & 1
        ]


@packet_kernel
def _watch(
    state: Record,
    model: Floats,
    raw: Samples,
    hum_free: Samples,
    beats: Beats,
    lead_off: bool,
    reports: Samples,
) -> int:
    """Run through a block, stopping at the end of each second and where asystole is due."""
    s = state[0]
    second = s.second
    done = taken = count = np.int64(0)
    while done < len(raw) or s.ending:
        now = second.start + second.filled
        due = alarms.asystole_due(s.alarms, s.quality)
        run = min(len(raw) - done, second.length - second.filled)
        if due > now:
            run = min(run, due - now)
        # A beat moves the time at which asystole is due, so it is a stop too.
        if taken < len(beats):
            run = min(run, max(beats[taken].emitted + 1 - now, 1))
        seconds.absorb(second, raw, hum_free, done, run, lead_off)
        done, now = done + run, now + run
        while taken < len(beats) and (beats[taken].emitted < now or s.ending):
            variability.take_beat(s.variability, beats[taken], second.fs)
            _queue(s, beats[taken])
            taken += 1

        finished = second.filled == second.length
        if finished or now == due:
            seconds.fill_cells(second)
            quality.listen(s.quality, second)
            if finished:
                _judge_second(s, model)
            alarms.watch_pause(s.alarms, s.quality, second)
        if finished or s.ending:
            _count_beats(s, second.index - s.ending)
        if finished:
            _update_vitals(s)
            seconds.next_second(second)
        if finished or s.alarms.active != s.reported:
            _report(s, now - 1, finished, reports[count])
            count += 1
        s.ending = False
    return int(count)


@step
def _queue(s: Record, beat: Record) -> None:
    if quality.is_p_wave(s.quality, beat.amplitude_mv):
        s.skipped = True
        return
    s.alarms.last_beat = beat.sample
    if s.waiting < _MOST_WAITING:
        s.waiting_sample[s.waiting] = beat.sample
        s.waiting_label[s.waiting] = beat.label
        s.waiting_rr_ms[s.waiting] = math.nan if s.skipped else beat.rr_ms
        s.waiting_unevenness[s.waiting] = _unevenness(s, beat) if beat.label == VENTRICULAR else 0
        s.waiting += 1
    s.last_rr_ms, s.skipped = beat.rr_ms, False
    s.last_amplitudes[0], s.last_amplitudes[1] = beat.amplitude_mv, s.last_amplitudes[0]


@small_step
def _unevenness(s: Record, beat: Record) -> float:
    """How much this beat and the two before it differ in spacing and, if it is known, in size."""
    one, two, three = beat.amplitude_mv, s.last_amplitudes[0], s.last_amplitudes[1]
    spacing = abs(math.log(beat.rr_ms / s.last_rr_ms))
    size = 0.6 * math.log(max(one, max(two, three)) / min(one, min(two, three)))
    return (spacing if spacing < math.inf else 0.0) + (size if size < math.inf else 0.0)


@step
def _judge_second(s: Record, model: Floats) -> None:
    a = s.alarms
    shape.judge_shape(s.shape, s.second.wave, model)
    fibrillating = alarms.is_active(a, alarms.FIBRILLATION) and s.shape.fibrillation > 0
    quality.judge_quality(s.quality, s.second, s.shape.noise, a.last_beat, fibrillating)
    alarms.count_down(a)
    alarms.watch_signal(a, s.quality, s.second, s.shape.fibrillation)


@step
def _count_beats(s: Record, judged: int) -> None:
    """Pass on the waiting beats, now that the seconds up to `judged` have their verdict."""
    fibrillating = alarms.is_active(s.alarms, alarms.FIBRILLATION)
    for k in range(s.waiting):
        time_s = s.waiting_sample[k] / s.second.fs
        own = min(int(time_s), judged)
        label = s.waiting_label[k] if quality.is_readable(s.quality, judged - own, 1) else 0
        unbroken = quality.is_readable(s.quality, judged - own, own - s.counted_second + 1)
        rr_ms = s.waiting_rr_ms[k] if unbroken else math.nan
        s.counted_second = own
        vitals.count_beat(s.vitals, time_s, 0 if fibrillating else label, rr_ms)
        follows = rr_ms < 1000 * quality.NO_RHYTHM_S
        alarms.watch_beat(s.alarms, s.quality, label, follows, s.waiting_unevenness[k])
    s.waiting = 0


@step
def _update_vitals(s: Record) -> None:
    a, readable = s.alarms, quality.is_readable_now(s.quality)
    present = readable or s.quality.verdict == quality.NOISY
    beating = present and not alarms.is_active(a, alarms.ASYSTOLE)
    fibrillating, good = alarms.is_active(a, alarms.FIBRILLATION), s.quality.verdict == quality.GOOD
    vitals.update_vitals(s.vitals, readable, beating, fibrillating)
    variability.end_second(s.variability, good, fibrillating, s.vitals.hr_bpm > 0)
    alarms.watch_rate(a, s.vitals.hr_bpm)


@step
def _report(s: Record, sample: int, with_vitals: bool, row: Samples) -> None:
    v, hrv = s.vitals, s.variability
    s.reported = s.alarms.active
    row[0], row[1], row[2] = sample, s.reported, s.quality.verdict if with_vitals else _NO_VITALS
    row[3], row[4], row[5] = v.hr_bpm, hrv.rmssd_ms, hrv.sdnn_ms
    row[6], row[7] = hrv.pnn50_pct, v.pvc_per_min
