"""Gathers what a report shows while the recording passes by, and keeps little of the waveform.

The recording is examined a minute at a time, once everything about that minute is known. So the
report does not depend on the size of the blocks.
"""

import math
from dataclasses import dataclass, replace
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from drivers.source import Block, Samples, SignalInfo
from stream.analysis.report.highlights import RHYTHM_SAMPLE, STRIP_S, Moment, moments
from stream.analysis.report.history import (
    BEAT_ROW,
    SECOND_ROW,
    TECHNICAL_ALARMS,
    Episode,
    Log,
    trusted,
)
from stream.analysis.report.markup import duration
from stream.analysis.report.shapes import BeatSample
from stream.analysis.report.window import Window
from stream.rhythm.quality import QUALITIES

if TYPE_CHECKING:
    from stream.engine import Result

STEP_S = 60
# Signal, beats and quality are at hand for this long on both sides of the minute.
CONTEXT_S = 20
# An alarm sounds some seconds after its cause, so its strip is centred this long before it.
ALARM_LAG_S = 2
FIBRILLATION = "ventricular_fibrillation"
# Beats mean nothing in fibrillation, which begins up to this long before its alarm.
FIBRILLATION_LAG_S = 5


@dataclass(frozen=True, slots=True)
class Strip:
    moment: Moment
    start: int
    samples: Samples
    is_raw: bool


class Findings:
    def __init__(self, info: SignalInfo) -> None:
        self.info = info
        self.beats, self.seconds = Log(BEAT_ROW), Log(SECOND_ROW)
        self.episodes: list[Episode] = []
        # By label, and by whether the beats can be trusted.
        self.samples_of = {key: BeatSample(info.fs) for key in product("NSVQ", (True, False))}
        # By title, or by kind for the longest episode of an alarm.
        self.strips: dict[str, Strip] = {}
        self.qrs_ms: list[float] = []
        self._raw, self._clean = Window(), Window()
        self._active: dict[str, Episode] = {}
        self._unexamined: list[Episode] = []
        self._onsets: list[tuple[Episode, Strip]] = []
        self._examined = 0
        self._step, self._context = round(STEP_S * info.fs), round(CONTEXT_S * info.fs)

    @property
    def length(self) -> int:
        return self._raw.end

    def add(self, raw: Block | None, result: "Result") -> None:
        if raw is not None:
            self._raw.append(raw.samples)
        self._clean.append(result.clean)
        if len(result.beats):
            self.beats.extend(np.asarray(result.beats)[list(BEAT_ROW.names or ())])
        for event in result.events:
            if event["type"] == "vitals":
                self._note_vitals(event)
            elif event["type"] == "alarm":
                self._note_alarm(event)
            elif event["type"] == "template" and event["qrs_ms"] is not None:
                self.qrs_ms.append(event["qrs_ms"])
        while self._clean.end >= self._examined + self._step + self._context:
            self._examine_step()

    def finish(self) -> None:
        for episode in self._active.values():
            episode.end = self.length
        while self._examined < self.length:
            self._examine_step()

    def _note_vitals(self, event: dict[str, Any]) -> None:
        rate, st = (math.nan if event[key] is None else event[key] for key in ("hr_bpm", "st_mv"))
        quality = QUALITIES.index(event["quality"])
        self.seconds.extend([(event["sample"], rate, st, quality, FIBRILLATION in self._active)])

    def _note_alarm(self, event: dict[str, Any]) -> None:
        if event["active"]:
            episode = Episode(event["kind"], event["sample"], FIBRILLATION in self._active)
            self._active[episode.kind] = episode
            self.episodes.append(episode)
            self._unexamined.append(episode)
            if episode.kind == FIBRILLATION:
                self.seconds.rows["fibrillating"][-FIBRILLATION_LAG_S:] = True
        elif event["kind"] in self._active:
            self._active.pop(event["kind"]).end = event["sample"]

    def _examine_step(self) -> None:
        start, stop = self._examined, self._examined + self._step
        beats = self.beats.between(start - self._context, stop + self._context // 2)
        seconds = self.seconds.between(start - self._context, stop + self._context)
        if start == 0:
            # Shown if no beat is ever found, so that the user can see why.
            self.strips[RHYTHM_SAMPLE] = self._cut(
                Moment("Start of the recording", -1, 0), raw=True
            )
        for moment in moments(beats, seconds, start, stop, self.info.fs):
            if self._is_best(moment.title, moment.score):
                self.strips[moment.title] = self._cut(moment, raw=False)

        own = self.beats.between(start, stop)
        peaks, labels = own["sample"], own["label"]
        trust = trusted(seconds, peaks, peaks)
        for (label, is_trusted), sample in self.samples_of.items():
            sample.offer(peaks[(labels == label) & (trust == is_trusted)], self._clean)

        self._examine_alarms(stop)
        self._examined = stop
        for window in (self._raw, self._clean):
            window.forget_before(min(stop, window.end) - self._context)

    def _examine_alarms(self, stop: int) -> None:
        """Cut the onset of every episode, since only its end tells whether it is the longest."""
        while self._unexamined and self._unexamined[0].start < stop:
            episode = self._unexamined.pop(0)
            centre = episode.start - round(ALARM_LAG_S * self.info.fs)
            strip = self._cut(Moment(episode.kind, 0, centre), raw=episode.kind in TECHNICAL_ALARMS)
            self._onsets.append((episode, strip))
        onsets, self._onsets = self._onsets, []
        for episode, strip in onsets:
            if episode.end is None:
                self._onsets.append((episode, strip))
                continue
            length = episode.end - episode.start
            score = 0 if episode.in_fibrillation else length
            if self._is_best(episode.kind, score):
                lasted = duration(length / self.info.fs)
                moment = Moment(episode.kind, score, episode.start, lasted)
                self.strips[episode.kind] = replace(strip, moment=moment)

    def _is_best(self, key: str, score: float) -> bool:
        return key not in self.strips or score > self.strips[key].moment.score

    def _cut(self, moment: Moment, *, raw: bool) -> Strip:
        length = min(round(STRIP_S * self.info.fs), self.length)
        start = max(0, min(moment.centre - length // 2, self.length - length))
        return Strip(moment, start, (self._raw if raw else self._clean).cut(start, length), raw)
