"""Makes a corrected history from the engine's. Every total then follows by itself."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from drivers.files import Recording
from stream.analysis.history import History, Mask, Reviewed, Rows
from stream.analysis.recording import Settings
from stream.analysis.review.corrections import Correction, Store, find_file
from stream.analysis.review.follow import follow_alarms, follow_rates, without
from stream.rhythm.limits import AlarmLimits
from stream.rhythm.quality import GOOD, NOISY

log = logging.getLogger(__name__)

# A correction finds its beat within this, since another method may place the R peak elsewhere.
REACH_S = 0.1
ADDED = -1


class Corrected(NamedTuple):
    history: History
    # Of each beat, its index among the engine's, or `ADDED`.
    origins: Rows
    noise: list[tuple[int, int]]
    # How many beats were to be relabelled or removed, but are not there.
    unmatched: int


class Reviewer:
    """For `analyze`. It reads the corrections at once, so that a bad file is told of early."""

    def __init__(
        self, recording: Recording, settings: Settings, warn: Callable[[str], None] = log.warning
    ) -> None:
        self._path, self._limits, self._warn = recording.path, settings.limits, warn
        self._corrections = Store(recording).load() if settings.reviewed else []
        if settings.reviewed and not self._corrections:
            warn(f"{self._path} has no corrections for this lead, so its results are unreviewed.")
        elif not settings.reviewed and find_file(self._path):
            log.info("%s has been reviewed. --reviewed applies the corrections.", self._path)

    def correct(self, history: History, first: int) -> History:
        corrected = apply(history, self._corrections, self._limits, first)
        if corrected.unmatched:
            self._warn(
                f"{corrected.unmatched} corrected beats of {self._path} were not found. "
                "Use the methods that its review had."
            )
        return corrected.history


def nearest(peaks: Rows, samples: Rows, reach: float) -> tuple[Rows, Mask]:
    """For each sample, the index of the nearest peak, and whether that is within reach."""
    if not len(peaks):
        return np.zeros(len(samples), int), np.zeros(len(samples), bool)
    after = np.minimum(np.searchsorted(peaks, samples), len(peaks) - 1)
    before = np.maximum(after - 1, 0)
    index = np.where(samples - peaks[before] <= peaks[after] - samples, before, after)
    return index, np.abs(peaks[index] - samples) <= reach


def apply(
    history: History, corrections: Sequence[Correction], limits: AlarmLimits, first: int = 0
) -> Corrected:
    """Apply them in order, to a history that starts at sample `first` of the recording."""
    origins, unmatched = np.arange(len(history.beats)), 0
    noise: list[tuple[int, int]] = []
    if not corrections:
        return Corrected(history, origins, noise, unmatched)
    peaks, labels = history.beats["sample"].copy(), history.beats["label"].copy()
    chosen = np.zeros(len(peaks), bool)
    for correction in corrections:
        action = correction["action"]
        if action in ("noise", "unmark"):
            stretch = (correction["start"] - first, correction["stop"] - first)
            noise = [part for span in noise for part in without(span, [stretch])]
            noise = sorted([*noise, stretch]) if action == "noise" else noise
            continue
        samples = np.unique(np.array(correction["samples"], np.int64)) - first
        samples = samples[(samples >= 0) & (samples < history.length)]
        index, found = nearest(peaks, samples, REACH_S * history.info.fs)
        if action == "remove":
            columns = (peaks, labels, origins, chosen)
            peaks, labels, origins, chosen = (np.delete(one, index[found]) for one in columns)
        else:
            labels[index[found]], chosen[index[found]] = correction["label"], True
        if action == "add":
            new = samples[~found]
            at = np.searchsorted(peaks, new)
            peaks, labels = np.insert(peaks, at, new), np.insert(labels, at, correction["label"])
            origins, chosen = np.insert(origins, at, ADDED), np.insert(chosen, at, True)
        else:
            unmatched += int(np.sum(~found))

    noise = [span for span in noise if span[1] > 0 and span[0] < history.length]
    beats = _beats(history, peaks, labels, origins)
    # A person's choice is not in doubt.
    beats["confidence"][chosen] = 1
    noisy = replace(history, seconds=_with_noise(history, noise))
    corrected = replace(noisy, beats=beats, reviewed=Reviewed(len(corrections), chosen))
    corrected = replace(corrected, seconds=follow_rates(history, corrected))
    corrected = replace(corrected, alarms=follow_alarms(history, corrected, noise, limits))
    return Corrected(corrected, origins, noise, unmatched)


def _beats(history: History, peaks: Rows, labels: Rows, origins: Rows) -> Rows:
    engine, added = history.beats, origins == ADDED
    beats = np.zeros(len(peaks), engine.dtype)
    beats[~added] = engine[origins[~added]]
    for name in ("sample", "emitted", "position"):
        beats[name][added] = peaks[added]
    for name in ("amplitude_mv", "form_factor"):
        beats[name][added] = np.nan
    beats["label"] = labels

    # Only a beat with a new neighbour before it gets a new interval.
    moved = np.flatnonzero(added[1:] | added[:-1] | (np.diff(origins) != 1)) + 1
    rr_ms = (beats["position"][moved] - beats["position"][moved - 1]) * 1000 / history.true_fs
    # The engine left an interval unknown if samples were missing in it.
    breaks = np.concatenate([[0, 0], np.cumsum(np.isnan(engine["rr_ms"][1:]))])
    breaks = np.concatenate([breaks, breaks[-1:]])
    since = np.searchsorted(engine["sample"], peaks[moved - 1], "right")
    until = np.searchsorted(engine["sample"], peaks[moved]) + 1
    whole = history.throughout(history.present, peaks[moved - 1], peaks[moved])
    beats["rr_ms"][moved] = np.where(whole & (breaks[until] == breaks[since]), rr_ms, np.nan)
    beats["rr_ms"][:1] = np.nan
    return beats


def _with_noise(history: History, noise: list[tuple[int, int]]) -> Rows:
    seconds = history.seconds.copy()
    for start, stop in noise if len(seconds) else ():
        part = seconds[history.second_of(start) : history.second_of(stop - 1) + 1]
        part["quality"][part["quality"] == GOOD] = NOISY
        part["hr_bpm"] = part["st_mv"] = np.nan
        part["rhythm"] = part["fibrillating"] = 0
    return seconds
