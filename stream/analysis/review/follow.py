"""Brings the rates and the episodes of a recording into line with its corrected beats.

The engine saw the waveform too, so its findings stand unless a correction bears on them. Each is
worked out from the beats alone, before and after, and changes only where those two differ.
"""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from drivers.source import Samples
from stream.analysis.history import History, Mask, Rows, Span
from stream.rhythm.limits import AlarmLimits
from stream.rhythm.priority import RANKS
from stream.rhythm.quality import NO_RHYTHM_S
from stream.rhythm.vitals import RATE_SPAN_S

# A rate must be out of range this long to make a new episode.
_SUSTAINED_S = 5
# An alarm may start this long after the beats that raised it.
_LATE_S = 2
# What is left of an episode beside a stretch of noise must last this long.
_SHORTEST_REST_S = 2

Stretch = tuple[int, int]


def follow_rates(before: History, after: History) -> Rows:
    """The seconds of `after`, with a new rate in each whose beats have changed."""
    seconds = after.seconds.copy()
    # Noise takes away the rates within it, and leaves those beside it alone.
    old, new = _rates(before.beats, before), _rates(after.beats, before)
    changed = ~np.isclose(old, new, equal_nan=True) & after.readable
    seconds["hr_bpm"][changed] = new[changed]
    return seconds


def _rates(beats: Rows, history: History) -> Samples:
    """Of each second, as the vitals define it: over the pairs of intervals that fit in a span."""
    ends, peaks = history.seconds["sample"], beats["sample"]
    known = history.throughout(history.readable, peaks, peaks)
    known &= beats["rr_ms"] < 1000 * NO_RHYTHM_S
    if known.sum() < 2:
        return np.full(len(ends), np.nan)
    peaks, so_far_ms = peaks[known], np.concatenate([[0], np.cumsum(beats["rr_ms"][known])])
    count = np.searchsorted(peaks, ends, "right")
    fitting = count - np.searchsorted(so_far_ms, so_far_ms[count] - 1000 * RATE_SPAN_S)
    used = np.maximum(fitting // 2 * 2, 2)
    fresh = (count >= 2) & (ends - peaks[count - 1] <= NO_RHYTHM_S * history.true_fs)
    span_ms = np.where(fresh, so_far_ms[count] - so_far_ms[count - used], np.nan)
    return np.round(60_000 * used / span_ms, 1)


def follow_alarms(
    before: History, after: History, noise: Sequence[Stretch], limits: AlarmLimits
) -> list[Span]:
    was, now = _conditions(before, limits), _conditions(after, limits)
    alarms = []
    for kind in RANKS:
        own = [(span.start, span.end) for span in before.alarms if span.kind == kind]
        if kind in was:
            early = [(start - round(_LATE_S * before.true_fs), end) for start, end in own]
            gone = _meets(early, was[kind]) & ~_meets(early, now[kind])
            own = [span for span, is_gone in zip(own, gone, strict=True) if not is_gone]
            old = _meets(now[kind], was[kind]) | _meets(now[kind], early)
            own += [span for span, is_old in zip(now[kind], old, strict=True) if not is_old]
        if RANKS[kind].level != "technical":
            shortest = _SHORTEST_REST_S * before.true_fs
            own = [
                (start, end)
                for span in own
                for start, end in without(span, noise)
                if (start, end) == span or end - start >= shortest
            ]
        alarms += [Span(kind, *span) for span in sorted(own)]
    return alarms


def without(span: Stretch, holes: Iterable[Stretch]) -> list[Stretch]:
    """What is left of a span. The holes are in order."""
    (start, end), parts = span, []
    for first, stop in holes:
        if first < max(end, start + 1) and stop > start:
            parts += [(start, first)] * (first > start)
            if (start := stop) >= end:
                return parts
    return [*parts, (start, end)]


def _conditions(history: History, limits: AlarmLimits) -> dict[str, list[Stretch]]:
    """Where the beats alone show each kind of alarm."""
    beats, ends, bpm = history.beats, history.seconds["sample"], history.seconds["hr_bpm"]
    peaks, labels = beats["sample"], np.where(history.counted, beats["label"], "")
    rr_s = np.where(history.measured, beats["rr_ms"] / 1000, np.nan)
    is_v = history.pvcs
    paired = is_v & (np.roll(labels, 1) == "N")
    paired[:1] = False
    bpm = np.where(history.readable, bpm, np.nan)

    def longer(seconds: float) -> list[Stretch]:
        return [(int(peaks[k - 1]), int(peaks[k])) for k in np.flatnonzero(rr_s >= seconds)]

    def slower(limit: float) -> list[Stretch]:
        return _runs(bpm < limit, ends, _SUSTAINED_S)

    def faster(limit: float) -> list[Stretch]:
        return _runs(bpm > limit, ends, _SUSTAINED_S)

    def fast_runs(fewest: float) -> list[Stretch]:
        longest = 60 * history.true_fs / in_force["ventricular_tachycardia_bpm"]
        return [
            (start, end)
            for start, end in _runs(is_v, peaks, fewest)
            if end - start <= longest * np.ptp(np.searchsorted(peaks, [start, end]))
        ]

    # By the name of its limit, which is the kind and a unit.
    rules: dict[str, Callable[[float], list[Stretch]]] = {
        "ventricular_run_beats": lambda fewest: _runs(is_v, peaks, fewest),
        "ventricular_tachycardia_beats": fast_runs,
        "bigeminy_cycles": lambda cycles: _runs(paired | np.roll(paired, -1), peaks, 2 * cycles),
        "asystole_s": longer,
        "pause_s": longer,
        "bradycardia_bpm": slower,
        "extreme_bradycardia_bpm": slower,
        "tachycardia_bpm": faster,
        "extreme_tachycardia_bpm": faster,
    }
    in_force = limits.in_force()
    return {
        name.rpartition("_")[0]: rules[name](limit)
        for name, limit in in_force.items()
        if name in rules
    }


def _runs(mask: Mask, samples: Rows, fewest: float) -> list[Stretch]:
    firsts, afters = np.flatnonzero(np.diff(np.concatenate([[0], mask, [0]]))).reshape(-1, 2).T
    long = afters - firsts >= fewest
    return list(
        zip(samples[firsts[long]].tolist(), samples[afters[long] - 1].tolist(), strict=True)
    )


def _meets(spans: Sequence[Stretch], others: Sequence[Stretch]) -> Mask:
    """Of each span, whether it touches any of the others."""
    starts, ends = np.reshape(spans, (-1, 2)).T
    other_starts, other_ends = np.sort(np.reshape(others, (-1, 2)), axis=0).T
    begun = np.searchsorted(other_starts, ends, "right")
    return np.asarray(begun > np.searchsorted(other_ends, starts))
