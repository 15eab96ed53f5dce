"""What a report keeps of the whole recording: a few bytes for each beat and each second."""

from bisect import bisect_left
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream.rhythm.quality import GOOD

Rows = NDArray[Any]

# These say something about the signal, and nothing about the heart.
TECHNICAL_ALARMS = ("lead_off", "poor_signal", "no_data")

BEAT_ROW = np.dtype([("sample", "i8"), ("rr_ms", "f8"), ("confidence", "f4"), ("label", "U1")])
# `sample` is where the second ends.
SECOND_ROW = np.dtype(
    [("sample", "i8"), ("hr_bpm", "f4"), ("st_mv", "f4"), ("quality", "u1"), ("fibrillating", "?")]
)


@dataclass(slots=True)
class Episode:
    """One alarm. `end` is None until it ends."""

    kind: str
    start: int
    in_fibrillation: bool
    end: int | None = None


class Log:
    """Rows in order of their `sample`."""

    def __init__(self, dtype: np.dtype) -> None:
        self._store = np.zeros(256, dtype)
        self.rows: Rows = self._store[:0]

    def extend(self, rows: Any) -> None:
        used = len(self.rows)
        end = used + len(rows)
        if end > len(self._store):
            self._store = np.resize(self._store, end + end // 2)
        self._store[used:end] = rows
        self.rows = self._store[:end]

    def between(self, start: int, stop: int) -> Rows:
        samples = self.rows["sample"]
        return self.rows[bisect_left(samples, start) : bisect_left(samples, stop)]


def trusted(seconds: Rows, starts: Rows, stops: Rows) -> Rows:
    """Whether beats can be trusted from each start to its stop: good signal, no fibrillation."""
    if not len(seconds):
        return np.ones(len(starts), bool)
    doubtful = (seconds["quality"] != GOOD) | seconds["fibrillating"]
    so_far = np.concatenate([[0], np.cumsum(doubtful)])
    first, last = np.minimum(np.searchsorted(seconds["sample"], [starts, stops]), len(seconds) - 1)
    return so_far[last + 1] == so_far[first]


def trusted_intervals(beats: Rows, seconds: Rows, fs: float) -> Rows:
    """Whether each beat's RR interval is known, and can be trusted from end to end."""
    peaks, rr_ms = beats["sample"], beats["rr_ms"]
    previous = np.round(peaks - np.nan_to_num(rr_ms) * fs / 1000)
    return np.isfinite(rr_ms) & trusted(seconds, previous, peaks)


def ventricular_groups(beats: Rows) -> tuple[Rows, Rows]:
    """The index of the first beat, and the size, of each unbroken group of V beats."""
    ventricular = beats["label"] == "V"
    continues = ventricular & np.isfinite(beats["rr_ms"])
    continues[1:] &= ventricular[:-1]
    continues[:1] = False
    starts = ventricular & ~continues
    return np.flatnonzero(starts), np.bincount(np.cumsum(starts)[ventricular] - 1)
