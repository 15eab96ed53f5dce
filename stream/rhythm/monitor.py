"""Turns one stream's samples and beats into `vitals` and `alarm` events."""

import math
from collections.abc import Sequence

import numpy as np

from drivers.source import Samples
from stream.beats.records import Beats, Event
from stream.kernels.network import fitted_model
from stream.rhythm.limits import ALARM_KINDS, AlarmLimits
from stream.rhythm.loop import ALARM, COLUMNS, new_state, watch
from stream.rhythm.quality import QUALITIES
from stream.rhythm.rhythm import FIBRILLATION
from stream.rhythm.verdict import RHYTHMS

# An ST level is forgotten this long after the representative beat that gave it.
ST_LIFETIME_S = 30.0

_NO_SAMPLES = np.zeros(0)
_RHYTHMS = (*RHYTHMS, None)


class RhythmMonitor:
    """A second is `fs` samples. Pauses are timed by `true_fs`, and rates by the beats' `rr_ms`."""

    def __init__(
        self,
        fs: float,
        *,
        calibrated: bool = True,
        rails: tuple[float, float] | None = None,
        limits: AlarmLimits | None = None,
    ) -> None:
        self._fs = fs
        self._shapes, self._rhythms = fitted_model("shape"), fitted_model("rhythm")
        self._state = new_state(fs, calibrated, rails, limits or AlarmLimits())
        self.true_fs = fs
        self._reports = self._room_for(fs)
        self._fibrillating = False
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
        count = watch(
            self._state, self._shapes, self._rhythms, samples, hum_free, beats, lead_off, reports
        )
        return self._events(reports[:count], templates) if count or templates else []

    def flush(self, beats: Beats, templates: Sequence[Event] = ()) -> list[Event]:
        """End the signal. Its last beats may start an alarm; none is ended for lack of signal."""
        self._state["ending"] = True
        return self.push(_NO_SAMPLES, beats, templates, False, _NO_SAMPLES)

    def _room_for(self, samples: float) -> Samples:
        return np.empty(((math.ceil(samples / self._fs) + 1) * (len(ALARM_KINDS) + 2), COLUMNS))

    def _events(self, reports: Samples, templates: Sequence[Event]) -> list[Event]:
        events: list[Event] = []
        pending = list(reversed(templates))
        for row in reports.tolist():
            sample = int(row[0])
            while pending and pending[-1]["sample"] <= sample:
                self._take_template(pending.pop())
            if row[1] == ALARM:
                events.append(
                    {
                        "type": "alarm",
                        "sample": sample,
                        "kind": ALARM_KINDS[int(row[2])],
                        "active": row[3] > 0,
                        "since": int(row[4]),
                    }
                )
                continue
            _, quality, rhythm, foreign, hr, rmssd, sdnn, pnn50, pvcs = row
            self._fibrillating = rhythm == FIBRILLATION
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
                    "st_mv": self._st_mv if hr == hr and sample < self._st_until else None,
                    "quality": QUALITIES[int(quality)],
                    "rhythm": _RHYTHMS[int(rhythm)],
                    "not_ecg": foreign > 0,
                }
            )
        while pending:
            self._take_template(pending.pop())
        return events

    def _take_template(self, template: Event) -> None:
        self._st_mv = template["st_mv"]
        self._st_until = template["sample"] + ST_LIFETIME_S * self._fs
        if self._fibrillating:  # what is left of its waves in a mean is no P wave
            template.update(pr_ms=None, p_onset=None, p_offset=None)
