"""Runs signals through the engine, and compares its alarms and vitals with what is true."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby
from math import inf
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from drivers.synthetic import synthesize
from scripts.fit.cases import VENTRICULAR, Case
from scripts.fit.folds import NO_FOLD, fold_of, left_out
from stream.analysis.scoring.ec57 import Counts
from stream.engine import Engine
from stream.rhythm.limits import AlarmLimits

Span = tuple[float, float]

FIBRILLATION, RUN = "ventricular_fibrillation", "ventricular_run"
RACING = "ventricular_tachycardia"
# The detector stays the shipped one. It has seen mitdb's DS1 and paced records, and svdb.
REFITTED = ("classifier", "shape", "rhythm")
SHORTEST_EPISODE_S = 4.0
IN_TIME_S = 10.0
# An alarm may start this long after the last beat of the run that it is for.
RUN_DELAY_S = 2.0
# The windows that end this long after an episode still hold some of it.
EPISODE_TAIL_S = 4.0


@dataclass(frozen=True)
class Watched:
    """The events of one signal. Times are in seconds."""

    events: list[dict[str, Any]]
    fs: float

    def alarms(self, *kinds: str) -> list[Span]:
        """When alarms of these kinds were active. One that never ended ends at infinity."""
        spans: list[Span] = []
        for kind in kinds:
            edges = [e["sample"] / self.fs for e in self.events if e.get("kind") == kind]
            spans += zip(edges[::2], [*edges[1::2], inf], strict=False)
        return sorted(spans)

    def kinds(self) -> set[str]:
        return {event["kind"] for event in self.events if event["type"] == "alarm"}

    def vital(self, name: str) -> list[Any]:
        """One value for each second."""
        return [event[name] for event in self.events if event["type"] == "vitals"]


def watch(samples: ArrayLike, fs: float, **options: Any) -> Watched:
    engine = Engine(fs, **options)
    return Watched(engine.push(samples).events + engine.flush().events, fs)


def watch_case(case: Case, leave_out: bool = False) -> Watched:
    """With `leave_out`, the `REFITTED` models are those that have not seen this record."""
    with left_out(fold_of(case.record) if leave_out else NO_FOLD, REFITTED):
        return watch(case.samples, case.fs)


def overlaps(span: Span, others: Iterable[Span]) -> bool:
    return any(first <= span[1] and span[0] <= last for first, last in others)


def episodes(case: Case, shortest_s: float = 0.0) -> list[Span]:
    """Of ventricular tachycardia, flutter or fibrillation."""
    spans = [(first / case.fs, last / case.fs) for first, last in case.spans(*VENTRICULAR)]
    return [(first, last) for first, last in spans if last - first >= shortest_s]


def episode_delays(case: Case, alarms: Sequence[Span]) -> list[float]:
    """From each episode's onset to an active alarm: 0 if one already is, infinity if none comes."""
    return [
        min((max(start - onset, 0.0) for start, end in alarms if end > onset), default=inf)
        for onset, _ in episodes(case, SHORTEST_EPISODE_S)
    ]


def episode_lapses(case: Case, alarms: Sequence[Span]) -> list[tuple[int, int]]:
    """For each episode, the seconds from its first alarm to its end, and how many had none."""
    lapses = []
    delays = episode_delays(case, alarms)
    for (onset, end), delay in zip(episodes(case, SHORTEST_EPISODE_S), delays, strict=True):
        times = np.arange(min(onset + delay + 0.01, end), end)
        lapses.append((len(times), sum(not overlaps((t, t), alarms) for t in times)))
    return lapses


def false_fibrillations(case: Case, watched: Watched) -> int:
    true = [(a / case.fs, b / case.fs + EPISODE_TAIL_S) for a, b in case.spans("VF", "VFL")]
    return sum(not overlaps(alarm, true) for alarm in watched.alarms(FIBRILLATION))


def false_asystoles(case: Case, watched: Watched) -> int:
    """Alarms that start anywhere but in a true pause of the alarm's length."""
    times = case.beats / case.fs
    long = np.flatnonzero(np.diff(times) >= AlarmLimits().asystole_s - 0.1)
    pauses = [(times[k], times[k + 1] + 0.5) for k in long]
    pauses = [pause for pause in pauses if not overlaps(pause, episodes(case))]
    return sum(not overlaps((start, start), pauses) for start, _ in watched.alarms("asystole"))


def _runs(case: Case, classes: str) -> list[Span]:
    runs = []
    beats = zip(case.beats / case.fs, case.labels, strict=True)
    for ventricular, group in groupby(beats, lambda beat: beat[1] in classes):
        times = [time for time, _ in group]
        if ventricular and len(times) >= AlarmLimits().ventricular_run_beats:
            runs.append((times[0], times[-1] + RUN_DELAY_S))
    return runs


def false_tachycardias(case: Case, watched: Watched) -> int:
    """Alarms where the reference has neither an episode nor three ventricular beats in a row."""
    true = _runs(case, "VF") + [(first, last + EPISODE_TAIL_S) for first, last in episodes(case)]
    return sum(not overlaps(alarm, true) for alarm in watched.alarms(RACING))


def run_counts(case: Case, watched: Watched) -> tuple[Counts, Counts]:
    """Reference runs with and without an alarm, and alarms with and without a reference run.

    A run that needs fusion beats to be long enough, and fibrillation, count neither way.
    """
    alarms, runs = watched.alarms(RUN), _runs(case, "V")
    found = sum(overlaps(run, alarms) for run in runs)
    true = sum(overlaps(alarm, runs) for alarm in alarms)
    excused = _runs(case, "VF") + episodes(case)
    false = sum(not overlaps(alarm, excused) for alarm in alarms)
    return Counts(tp=found, fn=len(runs) - found), Counts(tp=true, fp=false)


def step_response_s(to_bpm: float, step_s: float, fs: float = 250) -> float:
    """How long after the last beat at 80 bpm the rate comes within 5 % of `to_bpm`, to stay."""
    times = np.r_[np.arange(step_s, 0.2, -0.75), step_s + np.arange(1, 60) * 60 / to_bpm]
    rates = watch(synthesize(step_s + 20, fs, times_s=times).samples, fs).vital("hr_bpm")
    wrong = [k for k, rate in enumerate(rates) if not rate or abs(rate / to_bpm - 1) > 0.05]
    return wrong[-1] + 2 - step_s


def asystole_delay_s(case: Case, beat: int, line: ArrayLike) -> float:
    """Cut a recording 0.5 s after a beat, go on with `line`, and time the alarm from that beat."""
    last = case.beats[beat]
    cut = min(last + round(0.5 * case.fs), case.beats[beat + 1] - round(0.15 * case.fs))
    before = case.samples[max(0, cut - round(30 * case.fs)) : cut]
    after = np.asarray(line) - np.asarray(line)[0] + before[-1]
    alarms = watch(np.r_[before, after], case.fs).alarms("asystole")
    return alarms[0][0] - (len(before) - (cut - last)) / case.fs if alarms else inf
